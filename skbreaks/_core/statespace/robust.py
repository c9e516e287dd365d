"""Parameters and events learnt together, so that neither spoils the other."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._kernels.compiler import Floats
from .conditioning import resized
from .likelihood import maximise_likelihood
from .run import Run
from .search import find_shocks, log_prior
from .space import StateSpace

ENOUGH_ROWS = 5_000  # parameters are learnt from the latest so many observed rows
PRICE = 2.0  # in log likelihood, of a learnt parameter that turns out to be needed
_MOST_ROUNDS = 6
_LOOSE = 1e-5  # the optimiser's tolerance while the events are still changing
_LARGEST_STEP = 5.0  # in standard units, for the first guess


class RobustFit(NamedTuple):
    """A run at its best parameters and wide shocks."""

    run: Run
    log_posterior: float


def latest(run: Run) -> Run:
    """The part of a run from which parameters are learnt."""
    observed = np.flatnonzero(~np.isnan(run.y))
    return run.cut(observed[-ENOUGH_ROWS], None, None) if len(observed) > ENOUGH_ROWS else run


def fit_robustly(run: Run, prior: Floats) -> RobustFit:
    """Alternate between finding events and maximising the likelihood given them.

    Drift can stand in for breaks and breaks for drift, and each explanation sustains itself. So
    the alternation starts once from each, and the better end is kept.
    """
    tame = maximise_likelihood(replace(run, y=tamed(run.y)), tolerance=_LOOSE)
    supple = replace(run, space=tame.space)
    best = _alternate(supple, prior)

    space = best.run.space
    drifting = _drifting(space)
    if drifting and space.forecast_variance > 1.05 * space.noise_variance:
        values = space.values.copy()
        values[drifting] /= [6.0 ** (space.layout.parameters[i].growth or 0) for i in drifting]
        if 0 in space.free:
            values[0] = (space.noise_variance + space.forecast_variance) / 2
        best = max(best, _alternate(best.run.at(values), prior), key=lambda fit: fit.log_posterior)
    return best


def tamed(y: Floats) -> Floats:
    """The series with its gross steps cut down, from which a Gaussian fit is a fair first guess."""
    seen = ~np.isnan(y)
    steps = np.diff(y[seen])
    if not steps.size:
        return y
    usual = np.median(steps)
    limit = _LARGEST_STEP * max(np.quantile(np.abs(steps - usual), 0.9) / 2.3, 1e-3)
    if np.abs(steps - usual).max() <= limit:
        return y
    tame = y.copy()
    tame[seen] = np.concatenate([[0.0], np.cumsum(np.clip(steps, usual - limit, usual + limit))])
    return tame


def _alternate(run: Run, prior: Floats) -> RobustFit:
    for round_ in range(_MOST_ROUNDS):
        wide = find_shocks(run, prior, polish=False)
        if round_ and _same(wide, run.wide):
            # Moving events costs more than adding them, so it waits until the rest has settled.
            wide = find_shocks(run.with_wide(wide), prior) if wide[:, 1:].any() else wide
            if _same(wide, run.wide):
                break
        run = maximise_likelihood(run.with_wide(wide), warm=True, tolerance=_LOOSE)
        run = run.with_wide(resized(run))
    price = PRICE * np.count_nonzero(run.space.values[_drifting(run.space)])
    return RobustFit(run, run.filter().log_likelihood + log_prior(run.wide, prior) - price)


def _same(wide: Floats, other: Floats | None) -> bool:
    return other is not None and np.array_equal(wide > 0, other > 0)


def _drifting(space: StateSpace) -> list[int]:
    """The learnt variances whose shocks last."""
    return [i for i in space.free if (space.layout.parameters[i].growth or 0) > 1]
