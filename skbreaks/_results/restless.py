"""Which shifts matter in a restless series: one whose spikes and brief stays are ordinary.

Against the narrow core of such noise every small step is certain, yet few are the new normal. So
the shifts also compete as a least-squares segmentation of the values, in which whatever is left
out counts as noise (Yao 1988, Statistics & Probability Letters 6). Its penalty grows from nothing
with the weight of the series' tails.
"""

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import softmax

from .._kernels.compiler import Floats, Integers
from .evidence import BREAK, OUTLIER, Event

_LASTING = 51  # rows in the running median, which passes over any stay of under half as many
# Quantiles of the departures from it: by the first a value may pass its range and count in full,
# and the second is their usual size.
_MARGIN, _USUAL = 0.5, 0.8
# The penalty for a shift, in log likelihood, is this times the root of the rows, up to so many:
# a restless level makes neighbouring rows say much the same.
_PENALTY, _MOST_ROWS = 5.0, 5_000
_DOUBT = 0.1  # that penalty is known to within this share
_BY_CHANCE = 0.05  # a restlessness that is as likely chance as not
_ALONE = 0.2  # with so many others like it, a minor shift is as likely ordinary as not
_PLAIN = 6.0  # a shift of so many times the usual departures is as likely plain to see as not


def notable(
    events: list[Event], values: Floats, restlessness: float, threshold: float, longest: int
) -> list[Event]:
    """The events without the minor shifts. One that began a tall stay becomes an outlier."""
    shifts = [event for event in events if event.kind == BREAK and event.component == "level"]
    seen = np.flatnonzero(~np.isnan(values))
    if len(shifts) < 2 or not restlessness or len(seen) < 2 * _LASTING:
        return events
    rows = np.searchsorted(seen, [shift.row + shift.duration // 2 for shift in shifts])
    x, slow = _levelled(values[seen])
    margin, usual = np.quantile(np.abs(x - slow), [_MARGIN, _USUAL])
    low, high = slow.min() - margin, slow.max() + margin
    penalty = _PENALTY * restlessness * np.sqrt(min(len(x), _MOST_ROWS))
    plain = _plain(slow, rows, np.array([shift.size for shift in shifts]), usual)
    minor = 1 - np.maximum(_needed(x.clip(low, high), rows, penalty), plain).clip(max=1.0)
    # A shift near either end may be only a stay that is cut off, so it hardly counts as another.
    room = np.minimum(rows, len(x) - rows) / (_LASTING / 4)
    mass = minor * [shift.probability for shift in shifts] * room**4 / (1 + room**4)
    others = mass.sum() - mass
    minor *= others / (others + _ALONE)
    weights = 1 - minor * restlessness / (restlessness + _BY_CHANCE)

    chosen = set(shifts)
    kept = [event for event in events if event not in chosen]
    free = 0
    for shift, row, weight in zip(shifts, rows, weights.tolist(), strict=True):
        if shift.probability * weight > threshold:
            kept.append(shift._replace(probability=shift.probability * weight))
        elif row >= free and (stay := _tall_rows(x[row : row + longest], low, high, shift.size)):
            free = row + stay
            duration = int(seen[free - 1]) + 1 - shift.row
            kept = [e for e in kept if e.kind == BREAK or not 0 <= e.row - shift.row < duration]
            kept.append(shift._replace(kind=OUTLIER, component="noise", duration=duration))
    return sorted(kept)


def _levelled(x: Floats) -> tuple[Floats, Floats]:
    """The values and their running median, without any steady slope."""
    slow = median_filter(x, _LASTING, mode="reflect")
    line = np.median(slow[_LASTING:] - slow[:-_LASTING]) / _LASTING * np.arange(len(x))
    return x - line, slow - line


def _needed(x: Floats, rows: Integers, penalty: float) -> Floats:
    """The probability that a segmentation keeps each shift, when the weakest go first."""
    x, edges = x - x.mean(), np.r_[0, rows, len(x)]
    counts, sums = np.diff(edges).clip(1e-9), np.diff(np.append(0.0, x.cumsum())[edges])
    squares = [np.sum((x - np.repeat(sums / counts, np.diff(edges))) ** 2) + 1e-300]
    left, order = list(range(len(rows))), []
    while left:
        losses = np.diff(sums / counts) ** 2 / (1 / counts[1:] + 1 / counts[:-1])
        k = int(losses.argmin())
        counts[k + 1] += counts[k]
        sums[k + 1] += sums[k]
        counts, sums = np.delete(counts, k), np.delete(sums, k)
        squares.append(squares[-1] + losses[k])
        order.append(left.pop(k))
    merits = penalty * np.arange(len(squares)) - len(x) / 2 * np.log(squares)
    return softmax(merits / (_DOUBT * penalty)).cumsum()[np.argsort(order)]


def _plain(slow: Floats, rows: Integers, sizes: Floats, usual: float) -> Floats:
    """The probability that each shift stands out from how the running median wanders."""
    ahead, last = _LASTING // 2, len(slow) - 1
    wander = np.quantile(np.abs(slow[_LASTING:] - slow[:-_LASTING]), 0.5)
    change = slow[np.minimum(rows + ahead, last)] - slow[np.maximum(rows - ahead - 1, 0)]
    change = (change * np.sign(sizes)).clip(0.0, np.abs(sizes))
    needed = _PLAIN * (usual + wander)
    return 1 / (1 + (needed / np.maximum(change, needed / 1e3 + 1e-300)) ** 8)


def _tall_rows(x: Floats, low: float, high: float, size: float) -> int:
    """How many of the first values lie well beyond every lasting level, on the side of ``size``."""
    beyond = (x - high if size > 0 else low - x) > high - low
    return int(np.append(beyond, False).argmin())
