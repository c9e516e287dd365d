"""The posterior mode by iterated Kalman smoothing (Durbin and Cordero 1993, section 2).

The posterior has a mode for almost every set of events, and the iteration climbs the one on which
it starts. Their heights are no guide, as a narrow density is tall wherever a variance is small. So
the two collapsed filters propose a set, the search mends it by comparing the modes' mass, and the
iteration starts there.

A slope, a season or a coefficient breaks in directions along which it does not drift. Such a shock
is zero or wide with nothing between, and the iteration leaves that choice as the search made it.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from .._kernels.compiler import Floats
from .._statespace._kernels.shocks import GROSS
from .._statespace.blocks import REACH
from .._statespace.run import Run
from .._statespace.search import log_prior, weigh_events
from ._densities import log_normal
from ._errors import MixtureModel

_NARROW = 0.01  # the paper's ratio of a narrow variance to a wide one
_TAIL = 2.5  # deviations beyond which an error is in the tail of its ordinary density


class Mode(NamedTuple):
    """Where the iteration stopped."""

    run: Run  # the Gaussian model, with the quasi-variances, whose smoothed state is the mode
    errors: Floats  # (n, errors) at the mode
    variances: Floats  # (n, errors): their quasi-variances
    wide: Floats  # (n, channels): the wide part's variance in each cell
    n_iterations: int
    converged: bool


def shocks_in(model: MixtureModel, run: Run, states: Floats) -> Floats:
    """The wide variances (n, channels) that a rough state path (n, m) calls for."""
    space, prior = model.space, model.search_prior
    noise = np.nan_to_num(run.y - (states * run.design).sum(axis=1))
    moves = np.zeros_like(states)
    moves[1:] = states[1:] - states[:-1] @ space.transition.T
    member = space.break_channel[:, None] == np.arange(1, len(prior))
    shocks = moves @ np.linalg.pinv(space.break_directions)
    squares = np.column_stack([noise**2, shocks**2 @ member])
    sizes = np.append(1, member.sum(axis=0))

    # A rough path is rougher than any drift, so its narrow part is at least the paper's.
    narrow = np.full(len(prior), _NARROW * model.wide)
    for error in model.errors:
        if error.loading:
            narrow[error.channel] = max(narrow[error.channel], error.variance / error.loading)
    narrow[sizes > 1] *= sizes[sizes > 1]
    wide = np.maximum(model.wide, squares / sizes / GROSS**2)
    log_odds = prior + (squares * (1 / narrow - 1 / wide) - sizes * np.log(wide / narrow)) / 2
    log_odds[np.isnan(run.y)] = -np.inf
    # One event disturbs the path on several rows; only the clearest break among them is kept.
    breaks = log_odds[:, 1:]
    best = np.pad(breaks.max(axis=1, initial=0.0), REACH)
    nearby = np.lib.stride_tricks.sliding_window_view(best, 2 * REACH + 1).max(axis=1)
    breaks[breaks < nearby[:, None]] = -np.inf
    return np.where(log_odds > 0, wide, 0.0)


def log_mass(run: Run, prior: Floats) -> float:
    """The log posterior probability of a run's shocks, up to a constant."""
    return run.filter().log_likelihood + log_prior(run.wide, prior)


def log_evidence(run: Run, prior: Floats) -> float:
    """The log likelihood with the shocks summed out, starting the search from the run's own.

    It is the likeliest set's mass over its posterior probability, taken cell by cell.
    """
    found = weigh_events(run, prior, polish=False)
    present, probability = found.wide > 0, found.probability
    moved = maximum_filter1d(present[:, 1:].any(axis=1), 4 * REACH + 1)  # those same breaks
    others = probability[:, 0] @ ~present[:, 0] + probability[~moved, 1:].sum()
    own = np.log(np.maximum(probability[present], 1e-3)).sum()
    return log_mass(run.with_wide(found.wide), prior) - own + others


def climb(model: MixtureModel, run: Run, max_iter: int, tol: float) -> Mode:
    """Iterate from the run's wide shocks until no error moves by ``tol`` of its deviation."""
    assert run.wide is not None
    space, kinds, start = model.space, model.errors, run.wide
    wide = np.where(start > 0, start, model.wide)
    usual = np.array([kind.variance for kind in kinds])
    variances = np.column_stack([k.variance + k.loading * start[:, k.channel] for k in kinds])
    # A Gaussian error with no wide part keeps its variance.
    active = [k for k, kind in enumerate(kinds) if kind.loading or model.heavy[kind.channel]]
    missing, previous = np.isnan(run.y), None
    factor = 1.0 if run.inflation is None else run.inflation[:, 0]  # the noise is in units of this
    for iteration in range(1, max_iter + 1):
        inflation, added = variances / usual, start.copy()
        for k in active:
            if kinds[k].loading:  # as a sum, which holds even if the ordinary variance is zero
                inflation[:, k] = np.minimum(inflation[:, k], 1.0)
                excess = np.maximum(variances[:, k] - usual[k], 0.0)
                added[:, kinds[k].channel] = excess / kinds[k].loading
        inflation[:, 0] *= factor
        added[:, 0] *= factor
        run = Run(space, run.y, run.design, run.before, added, inflation)
        smoothed = run.smooth(space.layout.drift, second_order=False)[1]
        scores = np.column_stack([smoothed.noise_score * np.sqrt(factor), smoothed.score])
        errors = variances * scores  # equation 7
        converged = previous is not None and bool(
            np.all((errors - previous) ** 2 <= tol**2 * variances)
        )
        if converged or iteration == max_iter:
            break
        previous = errors
        for k in active:
            variances[:, k] = kinds[k].evaluate(errors[:, k], wide[:, kinds[k].channel])[1]
        variances[missing, 0] = usual[0]
    return Mode(run, errors, variances, wide, iteration, converged)


def log_density_ratio(model: MixtureModel, mode: Mode) -> float:
    """Of the errors at the mode: their own density over the Gaussian that stands in for it."""
    assert mode.run.wide is not None
    total, unmixed = 0.0, set(np.flatnonzero(model.rates).tolist())
    for k, kind in enumerate(model.errors):
        errors = mode.errors[:, k]
        ratio = kind.evaluate(errors, mode.wide[:, kind.channel])[0]
        ratio -= log_normal(errors, mode.variances[:, k])
        total += ratio.sum() if k else ratio[~np.isnan(mode.run.y)].sum()
        unmixed -= {kind.channel} if kind.loading else set()
    for channel in unmixed:
        rate = model.rates[channel]
        total += np.where(mode.run.wide[:, channel] > 0, np.log(rate), np.log1p(-rate)).sum()
    return float(total)


def wide_shares(model: MixtureModel, run: Run, max_iter: int, tol: float) -> Floats:
    """The share (n, channels) of a large error's probability that a heavy tail leaves to an event.

    The search takes ordinary errors to be Gaussian, so it calls every large one an event.
    """
    assert run.wide is not None
    shares = np.ones_like(run.wide) * (model.rates > 0)
    if not any(model.heavy):
        return shares
    mode = climb(model, run, max_iter, tol)
    for k, kind in enumerate(model.errors):
        if not (kind.rate and model.heavy[kind.channel]):
            continue
        errors, wide = mode.errors[:, k], mode.wide[:, kind.channel]
        share = np.exp(kind.log_wide(errors, wide) - kind.evaluate(errors, wide)[0])  # equation 35
        if not k:
            shares[:, 0] = np.where(errors**2 > _TAIL**2 * kind.variance, share, 1.0)
            continue
        for row in np.flatnonzero(run.wide[:, kind.channel]):  # its neighbours share its doubt
            shares[max(row - REACH, 0) : row + REACH + 1, kind.channel] = share[row]
    return shares
