"""Events that are taken as given while drift and noise are learnt."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d

from .._background.folding import filled, median
from .._input.scaling import MEDIAN_STEP
from .._kernels.compiler import Flags, Floats
from ._kernels import jumps
from ._kernels.state import FACTOR, FLOOR, FRESH, VALUE
from ._passes import SHIFTS, TURNS, free_shocks, given

STRETCHES = 8  # of a series, from each of which to the next a slope is measured
_GROSS = 5.0  # standard deviations, for the events from which learning starts


class Rough(NamedTuple):
    """Events taken as given, and the scale of each row."""

    scale: Floats
    masked: Flags
    jumped: Flags
    turned: Flags

    def table(self, table: Floats) -> Floats:
        shocks = (free_shocks(table, self.scale, where) for where in (self.jumped, self.turned))
        return given(table, self.scale, self.masked, *shocks)


def gross_events(table: Floats) -> Rough:
    """Gross outliers and jumps, by running medians."""
    seen = ~np.isnan(table[:, VALUE])
    x = filled(table[:, VALUE])
    steps = np.diff(x, prepend=x[0])
    steps -= median_filter(steps, 21, mode="mirror") * (
        abs(median(steps)) > median(np.abs(steps)) / 2
    )
    moving = np.flatnonzero(seen & (table[:, FRESH] > 0))[1:]
    scale = np.ones(len(x))
    if moving.size:
        sizes = steps[moving] ** 2 / table[moving, FACTOR] / MEDIAN_STEP**2
        local = uniform_filter1d(median_filter(sizes, 61, mode="mirror"), 61, mode="mirror")
        scale = np.interp(np.arange(len(x)), moving, np.maximum(local, median(sizes) / 100))
    scale = np.maximum(scale, table[:, FLOOR].min())
    limit = _GROSS * np.sqrt(scale * table[:, FACTOR] + table[:, FLOOR])
    middle = median_filter(x, 5, mode="mirror")
    masked = np.abs(x - middle) > limit + 2 * abs(median(np.diff(x, prepend=x[0])))
    masked &= np.count_nonzero(seen & ~masked) > 2
    calm = np.diff(np.where(masked, middle, x), prepend=middle[0] if masked[0] else x[0])
    jumped = np.abs(calm - median_filter(calm, 9, mode="mirror")) > 1.2 * limit
    return Rough(scale, masked, jumped, np.zeros(len(x), dtype=bool))


def likely_events(reports: Floats, first_scale: float, least: float = 0.5) -> Rough:
    """From the smoother's reports."""
    masked = reports[:, jumps.IS_ODD] + reports[:, jumps.IN_EPISODE] > 0.5
    masked &= np.count_nonzero(~masked) > len(masked) // 4 + 2
    jumped = _peaks(reports[:, SHIFTS].sum(axis=1), 2, least) | (reports[:, jumps.IN_RAMP] > 0.5)
    turned = _peaks(reports[:, TURNS].sum(axis=1), 15, least)
    return Rough(first_scale / reports[:, jumps.MEAN_PRECISION], masked, jumped, turned)


def _peaks(probability: Floats, reach: int, least: float) -> Flags:
    """The likeliest row of each neighbourhood whose total passes ``least``."""
    if probability.sum() <= least:
        return np.zeros(len(probability), dtype=bool)
    width = 2 * reach + 1
    total = width * uniform_filter1d(probability, width, mode="constant")
    return (probability == maximum_filter1d(probability, width)) & (total > least)


def stretch_slopes(table: Floats, rough: Rough) -> Floats:
    """The slope from each stretch of the rows to the next, without the events."""
    x = filled(np.where(rough.masked, np.nan, table[:, VALUE]))
    x = np.cumsum(np.diff(x, prepend=x[0]) * ~rough.jumped)
    span = max(len(x) // STRETCHES, 1)
    means = x[: len(x) // span * span].reshape(-1, span).mean(axis=1)
    return np.diff(means) / span if len(means) > 1 else np.ones(1)
