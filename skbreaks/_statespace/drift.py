"""How much the level may drift, as a posterior rather than an estimate.

Drift that is learnt given a break is too little to explain that break away, so a probability under
it is too high. An honest one averages over the drift, each amount weighed by its likelihood with
the breaks summed out.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from .._kernels.compiler import Floats
from .._support.records import stored_as
from .conditioning import shocks_of
from .run import Run

FAINT = 0.02  # with no row likelier than this to hold a break, no rival would report one

_POINTS = 7
_RIVALS = 3  # stand for those points, since each costs a pass over every window
_SPAN = 2.0  # standard errors on either side
_STEADY = 2.0  # the prior weight of no drift at all, in standard errors
_NEGLIGIBLE = 0.03  # a posterior weight that is not worth a pass over the rows
_GROSS = 8.0  # forecast standard deviations, beyond which no drift could stand in for a break


@stored_as("weighted parameters")
class Rival(NamedTuple):
    """Values for a model's parameters, with their posterior probability."""

    values: Floats
    weight: float


def drift_posterior(run: Run, log_evidence: Callable[[Floats], float]) -> tuple[Rival, ...]:
    """From a fitted run with its events. There are no rivals if the level's drift is not learnt.

    The grid is even in the fourth root of the drift, whose standard error is about constant. So the
    prior is Jeffreys', with a share set apart for a level that is steady.
    """
    space, n = run.space, np.count_nonzero(~np.isnan(run.y))
    index, unit = space.learnt("level_variance"), 4 * n**2 / space.forecast_variance
    if index is None or run.wide is None:
        return ()
    shifts = shocks_of(run)[1][:, 0] ** 2
    as_drift = shifts[shifts < _GROSS**2 * space.forecast_variance].sum() / n
    low, high = (unit * (space.values[index] + np.array([0.0, as_drift]))) ** 0.25
    points, step = np.linspace(max(low - _SPAN, 0.0), high + _SPAN, _POINTS, retstep=True)

    def at(point: float) -> Floats:
        values = space.values.copy()
        values[index] = point**4 / unit
        return _with_noise(run, values)

    prior = np.log(np.where(points > 0, step, step / 2 + _STEADY))
    points, weights = quadrature(points, softmax(prior + [log_evidence(at(p)) for p in points]))
    kept = weights >= _NEGLIGIBLE
    shares = (weights[kept] / weights[kept].sum()).tolist()
    return tuple(map(Rival, map(at, points[kept]), shares))


def quadrature(points: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Gauss's rule: a few points and weights with the same first five moments as these many."""
    powers = np.vander(points - points @ weights, _RIVALS, increasing=True)
    basis = np.linalg.qr(np.sqrt(weights)[:, None] * powers)[0]
    nodes, vectors = np.linalg.eigh((basis.T * points) @ basis)
    return nodes, vectors[0] ** 2


def averaged(rivals: Sequence[Rival], each: Iterable[Floats]) -> Floats:
    """The posterior mean of what each rival gives."""
    return np.sum([rival.weight * own for rival, own in zip(rivals, each, strict=True)], axis=0)


def _with_noise(run: Run, values: Floats) -> Floats:
    """The values with the noise variance that suits their drift, by two steps of scoring."""
    for _ in range(2 if 0 in run.space.free else 0):
        smoothed = run.at(values).smooth()[1]
        score = np.sum(smoothed.noise_score**2 - smoothed.noise_information)
        change = score / max(np.sum(smoothed.noise_information**2), 1e-300)
        values[0] = max(values[0] + change, values[0] / 4, run.space.noise_floor)
    return values
