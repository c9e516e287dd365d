"""The level and noise of a process in control, from rows that may hold outliers and shifts."""

import math

import numpy as np
from scipy.special import chdtr, ndtri

from .._kernels.compiler import Floats

_TRIM = 3.5  # deviations beyond which a value is set aside
_KEPT_VARIANCE = chdtr(3, _TRIM**2) / chdtr(1, _TRIM**2)  # of a standard normal so trimmed
_CLIP = 2.5  # in the search for a shift, so that no one or two rows can make one
_SHIFT = 4.0  # standard errors


def trimmed_deviation(errors: Floats, least: float) -> float:
    """The standard deviation of errors about zero, without the gross ones.

    It is nearly as precise as the plain estimate on Gaussian errors, where the median absolute
    deviation would need almost three times the rows. Ties do not bring it to zero.
    """
    sizes = np.abs(errors)
    moves = sizes[sizes > least]
    if not moves.size:
        return least
    deviation = float(np.median(moves) / ndtri(0.75))
    for _ in range(20):
        previous, kept = deviation, sizes[sizes <= _TRIM * deviation]
        deviation = max(math.sqrt(kept @ kept / max(len(kept), 1) / _KEPT_VARIANCE), least)
        if deviation == previous:
            break
    return deviation


def stable_stretch(values: Floats, *, first: bool) -> Floats:
    """Cut values, in standard deviations, at their clearest shift until none is left.

    Each cut keeps the earlier part if ``first``, and otherwise the longer.
    """
    while (n := len(values)) > 3:
        scores = np.clip(values - np.median(values), -_CLIP, _CLIP)
        before = np.arange(1, n)
        gaps = np.abs(np.cumsum(scores - scores.mean())[:-1]) / np.sqrt(before * (1 - before / n))
        cut = int(gaps.round(6).argmax()) + 1
        if gaps[cut - 1] < _SHIFT:
            break
        values = values[:cut] if first or 2 * cut >= n else values[cut:]
    return values


def trimmed_mean(values: Floats) -> float:
    """The mean of values, in standard deviations, without those far from their median."""
    middle = np.sort(values)[(len(values) - 1) // 2]
    return float(values[np.abs(values - middle) <= _TRIM].mean())
