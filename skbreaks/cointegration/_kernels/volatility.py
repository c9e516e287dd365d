"""Weights that even out the changing volatility of some series' steps.

A spread that a wild spell has thrown far out, and another throws back, looks as if it reverts. So
the test weighs each step by the inverse of its variance, as do Boswijk and Zu (2022), whenever
that explains the steps better than a constant does. Each series' variance is forecast from earlier
steps, so that a stream can add to its sums, and the weight uses their geometric mean.
"""

import math

from ..._kernels.compiler import Floats, kernel
from .products import LEVEL, is_step
from .squares import DEPENDENT

# The rows of the state, which has a column for each series.
STATE_ROWS = 7
_COUNT, _MEAN, _SQUARES, _WEIGHTED_SQUARES, LOG_WEIGHTS, _RECENT, _UNIT = range(STATE_ROWS)

_MEMORY = 0.9  # of the moving average of squared steps
_STEADY = 0.05  # the long-run variance's share of the forecast, which bounds a flat spell's weight
_FIRST_STEPS = 10  # have equal weights, and set the unit of the others
_PENALTY = 3.0  # in log likelihood, so that steady series are seldom weighted


@kernel
def weigh_steps(rows: Floats, n_past: int, state: Floats, weights: Floats) -> None:
    """Find the weight (n,) of each step into ``rows[n_past:]``, and move the state past them."""
    for t in range(max(n_past, 1), len(rows)):
        if not is_step(rows, t):
            continue
        count, product, n_moving = state[_COUNT, 0] + 1.0, 1.0, 0
        share, steady = 1.0 / count, _STEADY / max(count - 1.0, 1.0)
        for a in range(rows.shape[1]):
            if state[_UNIT, a] > 0.0:
                forecast = steady * state[_SQUARES, a] + (1.0 - _STEADY) * state[_RECENT, a]
                product, n_moving = product * (forecast / state[_UNIT, a]), n_moving + 1
        log_weight = -math.log(product) / max(n_moving, 1)
        weight = weights[t] = 1.0 / math.sqrt(product) if n_moving == 2 else math.exp(log_weight)
        for a in range(rows.shape[1]):
            error = rows[t, a] - rows[t - 1, a] - state[_MEAN, a]
            square = error * error * (1.0 - share)  # Welford's
            state[_COUNT, a] = count
            state[_MEAN, a] += error * share
            state[_SQUARES, a] += square
            state[_WEIGHTED_SQUARES, a] += weight * square
            state[LOG_WEIGHTS, a] += log_weight
            state[_RECENT, a] += (1.0 - _MEMORY) * (square - state[_RECENT, a])
            usual = state[_SQUARES, a] * share
            moves = usual > DEPENDENT * state[_MEAN, a] ** 2
            if moves and count >= _FIRST_STEPS and state[_UNIT, a] == 0.0:
                state[_UNIT, a] = state[_RECENT, a] = usual


@kernel
def varies(state: Floats) -> bool:
    """Whether the steps are likelier with those weights than without."""
    gain = 0.0
    for a in range(state.shape[1]):
        if state[_UNIT, a] > 0.0:
            shrinkage = math.log(state[_SQUARES, a] / state[_WEIGHTED_SQUARES, a])
            gain += (state[_COUNT, a] * shrinkage + state[LOG_WEIGHTS, a]) / 2.0
    return gain > _PENALTY


@kernel
def normalise(moments: Floats, n_steps: int) -> None:
    """Scale weighted moments so that the mean weight is 1, and they count the steps."""
    cells, factor = moments.reshape(-1), n_steps / moments[LEVEL, LEVEL, 0, 0]
    for i in range(len(cells)):
        cells[i] *= factor
    moments[LEVEL, LEVEL, 0, 0] = n_steps
