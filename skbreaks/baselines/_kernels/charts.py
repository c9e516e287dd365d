"""Control charts: one recursion for the Shewhart, CUSUM and EWMA charts, and Hotelling's distance.

Each univariate chart keeps a statistic ``s`` for a rise and another for a fall. With ``z`` the
row's deviation from the centre line in standard deviations, or its negative for a fall,

    s ← max(floor, decay · s + gain · z − allowance),

and an alarm sounds when ``s`` passes the limit.

========  =====  =====  ====  =========
chart     floor  decay  gain  allowance
========  =====  =====  ====  =========
Shewhart  −∞     0      1     0
CUSUM     0      1      1     k
EWMA      −∞     1 − λ  λ     0
========  =====  =====  ====  =========
"""

import math
from typing import NamedTuple

import numpy as np

from ..._kernels.compiler import Floats, Integers, kernel, step
from ..._kernels.gaussian import LOG_2PI, log_normal


class Scheme(NamedTuple):
    """A chart's constants, in standard deviations."""

    floor: float
    decay: float
    gain: float
    allowance: float
    limit: float
    narrowing: float  # 1 if the limits start narrow and widen as the statistic does; else 0
    restart: bool
    recenter: bool


# The state is one vector, as a stream copies it at every call.
LEVEL = 0  # the centre line
VARIANCE = 1  # of that estimate
LEARNT = 2  # rows averaged into the level since the last alarm; −1 while the level is fixed
NARROWING = 3  # the share of its steady variance that the statistic has yet to gain
RISE, FALL = 4, 9  # each is followed by:
_ONSET = 1  # the position at which the statistic last left zero
_TOTAL = 2  # the sum of the values since then
_COUNT = 3  # their number
_BEYOND = 4  # 1 while the statistic stays past its limit
STATE_SIZE = 14


class Charted(NamedTuple):
    """A chart over n rows."""

    state: Floats  # after the last row
    log_density: Floats  # (n,)
    lines: Floats  # (6, n): rise, fall, limit, centre; then the level after the row, its variance
    onset: Integers  # (n,) where an alarm's shift began; −1 on a row with no alarm
    size: Floats  # (n,) of that shift


@step
def _follow(scheme: Scheme, state: Floats, side: int, z: float, y: float, position: int) -> None:
    """Move one side's statistic, and keep account of its present excursion from zero."""
    if state[side] <= 0.0 or scheme.decay == 0.0:
        state[side + _ONSET] = position
        state[side + _TOTAL] = state[side + _COUNT] = 0.0
    state[side] = max(scheme.floor, scheme.decay * state[side] + scheme.gain * z - scheme.allowance)
    state[side + _TOTAL] += y
    state[side + _COUNT] += 1.0


@step
def _learn_level(state: Floats, y: float) -> float:
    """Average a row into a new level; return its deviation, which is standard normal.

    These deviations are independent too (the self-starting chart), so the run length holds after
    re-centring. The rows that raised the alarm are left out, as they were picked for being extreme.
    """
    n, error = state[LEARNT], y - state[LEVEL]
    state[LEVEL] = y if n == 0.0 else state[LEVEL] + error / (n + 1.0)
    state[LEARNT], state[VARIANCE] = n + 1.0, 1.0 / (n + 1.0)
    return error * math.sqrt(n / (n + 1.0))


def run_chart(scheme: Scheme, before: Floats, y: Floats, positions: Integers) -> Charted:
    """Chart standardised values (n,). A missing row leaves the statistics as they were."""
    n = len(y)
    out = Charted(before.copy(), np.empty(n), np.empty((6, n)), np.empty(n, np.int64), np.empty(n))
    _chart(scheme, y, positions, out)
    return out


@kernel
def _chart(scheme: Scheme, y: Floats, positions: Integers, out: Charted) -> None:
    n, (state, log_density, lines, onset, size) = len(y), out
    known, peak = math.nan, 0.0  # a variance of the level, and the log density's peak under it
    for t in range(n):
        centre, observed = state[LEVEL], not math.isnan(y[t])
        log_density[t], onset[t], size[t] = math.nan, -1, 0.0
        narrowing = state[NARROWING] * scheme.decay**2
        limit = scheme.limit * math.sqrt(1.0 - narrowing) if narrowing > 1e-17 else scheme.limit
        if observed:
            if state[VARIANCE] != known:
                known, peak = state[VARIANCE], log_normal(0.0, 1.0 + state[VARIANCE])
            log_density[t] = peak - 0.5 * (y[t] - centre) ** 2 / (1.0 + known)
            z = y[t] - centre if state[LEARNT] < 0.0 else _learn_level(state, y[t])
            _follow(scheme, state, RISE, z, y[t], positions[t])
            _follow(scheme, state, FALL, -z, y[t], positions[t])
            state[NARROWING] = narrowing if narrowing > 1e-17 else 0.0
        lines[0, t], lines[1, t], lines[2, t], lines[3, t] = state[RISE], state[FALL], limit, centre

        count = 1.0
        for side in (RISE, FALL):
            if observed:
                if state[side] > limit and not state[side + _BEYOND]:
                    onset[t], count = int(state[side + _ONSET]), state[side + _COUNT]
                    size[t] = state[side + _TOTAL] / count - centre
                state[side + _BEYOND] = state[side] > limit and not scheme.restart
        if onset[t] >= 0 and scheme.restart:
            state[RISE] = state[FALL] = 0.0
            state[NARROWING] = scheme.narrowing
            if scheme.recenter:
                state[LEVEL], state[VARIANCE], state[LEARNT] = centre + size[t], 1.0 / count, 0.0
        lines[4, t], lines[5, t] = state[LEVEL], state[VARIANCE]


class Distances(NamedTuple):
    """Rows (n, d) measured against a Gaussian of mean zero, each on its observed cells."""

    squared: Floats  # (n,) Mahalanobis distance; 0 on an empty row
    log_density: Floats  # (n,); NaN on an empty row
    surprise: Floats  # (n, d): a cell less what the row's other cells predict; 0 if missing
    contribution: Floats  # (n, d): the fall in the distance if the cell is left out
    filled: Floats  # (n, d): the rows, with each missing cell at its conditional mean
    doubt: Floats  # (d, d): the conditional covariances of the missing cells, summed over rows


@step
def _sweep(S: Floats, k: int) -> float:
    """Condition a symmetric matrix on variable ``k``, and return the variance that it had left.

    After sweeping a set o, block (o, o) is −Σₒₒ⁻¹, block (m, o) regresses the others on them, and
    block (m, m) is the others' conditional covariance.
    """
    pivot = S[k, k]
    for i in range(len(S)):
        if i != k:
            factor = S[i, k] / pivot
            for j in range(len(S)):
                if j != k:
                    S[i, j] -= factor * S[k, j]
    for i in range(len(S)):
        S[i, k] = S[k, i] = S[i, k] / pivot
    S[k, k] = -1.0 / pivot
    return pivot


@step
def _condition(covariance: Floats, row: Floats, S: Floats) -> float:
    """Sweep the row's observed cells into ``S``; return the log determinant of 2π Σₒₒ."""
    for i in range(len(S)):
        for j in range(len(S)):
            S[i, j] = covariance[i, j]
    total = 0.0
    for k in range(len(S)):
        if not math.isnan(row[k]):
            total += LOG_2PI + math.log(_sweep(S, k))
    return total


def mahalanobis(rows: Floats, covariance: Floats) -> Distances:
    """Measure centred rows, sweeping the covariance again only when the missing cells change."""
    n, d = rows.shape
    surprise, contribution, filled = np.zeros((3, n, d))
    out = Distances(np.zeros(n), np.empty(n), surprise, contribution, filled, np.zeros((d, d)))
    _measure(rows, covariance, out)
    return out


@kernel
def _measure(rows: Floats, covariance: Floats, out: Distances) -> None:
    (n, d), (squared, log_density, surprise, contribution, filled, doubt) = rows.shape, out
    S, normaliser = np.empty((d, d)), 0.0
    for t in range(n):
        changed, n_observed = t == 0, 0
        for j in range(d):
            if not math.isnan(rows[t, j]):
                filled[t, j], n_observed = rows[t, j], n_observed + 1
            changed = changed or math.isnan(rows[t, j]) != math.isnan(rows[t - 1, j])
        if changed:
            normaliser = _condition(covariance, rows[t], S)
        for i in range(d):
            total = 0.0
            for j in range(d):
                if not math.isnan(rows[t, j]):
                    total += S[i, j] * rows[t, j]
                elif math.isnan(rows[t, i]):
                    doubt[i, j] += S[i, j]
            if math.isnan(rows[t, i]):
                filled[t, i] = total
            else:
                squared[t] -= total * rows[t, i]
                surprise[t, i] = total / S[i, i]
                contribution[t, i] = -total * surprise[t, i]
        log_density[t] = -0.5 * (normaliser + squared[t]) if n_observed else math.nan
