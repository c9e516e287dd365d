"""What a series does so often that it is no event: its usual spikes, and its restlessness."""

from typing import NamedTuple

import numpy as np

from .._kernels.compiler import Flags, Floats
from .._support.records import stored_as

# Departures of one size are ordinary once a series has had so many, and so many more for each row.
_COMMON, _COMMON_RATE = 16.0, 0.001
_SAME_SIZE = 0.7  # a spike of at least this share of another's height counts as one like it
# Residuals count up to so many of the core's standard deviations. This share of them, the largest,
# and at least so many, do not count at all: a few outliers must not hide a shift.
_WIDEST, _SPARED_SHARE, _SPARED = 30.0, 0.03, 8
_NOTABLE = 4.5  # a change is as likely minor as not at so many of the excess's standard deviations
_CEASELESS = 0.1  # with gross jumps on this share of its rows, a series is half restless


@stored_as("habits")
class Habits(NamedTuple):
    """From the rows that were learnt from."""

    heights: Floats  # of the tallest departures, sorted, with their signs
    common: float  # a departure is as likely ordinary as not, when there were so many like it
    excess: float  # the variance that heavy tails add to the residuals' core
    restlessness: float  # from 0 to 1: that as a share of the whole, or more if jumps never cease

    @classmethod
    def of(cls, errors: Floats, odd: Flags, swings: Floats, core: Floats, jumps: float) -> "Habits":
        """From residuals; ``swings`` about the level; their core's variance; the rate of jumps."""
        first_of_run = odd & ~np.append(False, odd[:-1]) & ~np.isnan(errors)
        heights = np.sort(run_heights(errors, odd)[first_of_run])
        common = _COMMON + _COMMON_RATE * len(errors)
        if len(heights) > (2 * (most := int(3 * common))):
            heights = np.append(heights[:most], heights[-most:])
        squares = np.sort(np.minimum(swings**2 / core, _WIDEST**2)[~np.isnan(swings)])
        usual = squares[: -max(int(_SPARED_SHARE * len(squares)), _SPARED)]
        excess = max(float(usual.sum()) / max(len(usual), 1) - 1, 0.0)
        ceaseless = 1 - 1 / (1 + (jumps / _CEASELESS) ** 8)
        restlessness = max(excess / (excess + 1), ceaseless)
        return cls(heights, common, excess * float(np.median(core)), restlessness)

    @property
    def has_spikes(self) -> bool:
        """Whether there were enough departures for `rarity` to differ from 1 by a thousandth."""
        return len(self.heights) > 0.3 * self.common

    def rarity(self, errors: Floats) -> Floats:
        """The probability that departures of these sizes are not ordinary for the series."""
        below = np.searchsorted(self.heights, _SAME_SIZE * np.nan_to_num(errors))
        alike = np.where(errors > 0, len(self.heights) - below, below)
        return 1 / (1 + (alike / self.common) ** 6)

    def clears(self, strength: float) -> float:
        """The probability that a lone change of this strength is more than restlessness."""
        return 1 / (1 + min(_NOTABLE * self.excess**0.5 / (strength + 1e-12), 1e3) ** 12)


def run_heights(errors: Floats, odd: Flags) -> Floats:
    """The errors, with each run of odd rows given that of its tallest."""
    rows = np.flatnonzero(odd & ~np.isnan(errors))
    if not rows.size:
        return errors
    starts = np.flatnonzero(np.diff(rows, prepend=-2) > 1)
    high, low = (each.reduceat(errors[rows], starts) for each in (np.maximum, np.minimum))
    heights = errors.copy()
    heights[rows] = np.repeat(np.where(high > -low, high, low), np.diff(starts, append=len(rows)))
    return heights
