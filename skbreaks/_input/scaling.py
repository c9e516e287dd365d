"""Standard units, in which every engine works, so that results ignore the data's own."""

from typing import NamedTuple

import numpy as np

from .._kernels.compiler import Floats
from .._support.records import stored_as

MEDIAN_STEP = 0.9539  # the median of |x − y| for independent standard normal x and y
_LEAST_NOISE = 1e-10
# The largest step is at most so many units, not counting those above a gap of so many times.
_WIDEST, _APART = 1e6, 1e3


@stored_as("scaling")
class Scaling(NamedTuple):
    """For each column: ``standard = (value − center) / scale``."""

    center: Floats
    scale: Floats
    noise_floor: Floats  # the least noise variance worth believing, in standard units

    @classmethod
    def of(cls, values: Floats) -> "Scaling":
        """Measure columns (n, d), each with an observed value, unswayed by outliers and breaks."""
        measures = np.array([_measure(column[~np.isnan(column)]) for column in values.T])
        return cls(*(measure.copy() for measure in measures.T))

    @classmethod
    def identity(cls, n_columns: int) -> "Scaling":
        """Leave the data as they are, as counts need."""
        return cls(np.zeros(n_columns), np.ones(n_columns), np.full(n_columns, _LEAST_NOISE))

    def standardise(self, values: Floats) -> Floats:
        """From the data's units to standard ones."""
        return (values - self.center) / self.scale

    def restore(self, values: Floats) -> Floats:
        """From standard units to the data's."""
        return values * self.scale + self.center


def _measure(values: Floats) -> tuple[float, float, float]:
    ordered = np.sort(values)
    center = float(ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2
    steps = np.abs(np.diff(values))
    # Ties say nothing of the scale, and nor do values that differ in their last bits alone.
    moves = steps[steps > 4 * np.spacing(np.abs(values[1:]))]
    if not moves.size:
        return center, abs(center) or 1.0, _LEAST_NOISE
    scale = _usual_size(moves) / MEDIAN_STEP
    # Values on a grid carry rounding noise. A series that hardly ever moves is taken at its word.
    gaps = np.diff(ordered)
    rounding = (gaps[gaps > 0].min() / scale) ** 2 / 12
    roughness = np.mean(np.minimum(steps / scale, 1e6) ** 2) / 2
    return center, scale, max(min(rounding, roughness), _LEAST_NOISE)


def _usual_size(moves: Floats) -> float:
    """Their median, unless they dwindle through every order of magnitude, as a pure decay's do."""
    ordered = np.sort(moves)
    upper = ordered[len(moves) // 2 :]
    connected = np.append(upper[1:] / _APART < upper[:-1], False).argmin()
    median = float(ordered[(len(moves) - 1) // 2] + upper[0]) / 2
    return max(median, float(upper[connected]) / _WIDEST)
