"""What the values around some events say of their shape, whichever engine found them.

An engine has only the shapes of its model. It cuts a ramp into a staircase, and a slow return into
steps and turns. These functions take one column's values, with any gaps filled in.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._background.folding import median
from .._input.scaling import MEDIAN_STEP
from .._kernels.compiler import Flags, Floats
from .evidence import Event

LEFT_OVER = 0.2  # of its height, at most, once a departure has passed
STEADY = 8  # rows from which a level is read
_FLANK = 3 * STEADY  # rows on each side, through which the baseline goes
_REACHES = (40, 80), (8, 24)  # from an event to its flanks: for a slow return, then for a quick one
_NORMAL_DEVIATION = 0.6745  # the median absolute deviation of a standard normal value
# In the flanks' standard deviations: the least height of a departure, how far one of its rows is
# from the baseline, and how far a level that is read beside it may be.
_TALL, _AWAY, _ASTRAY = 5.0, 2.5, 1.5
_CLEAR = 2.4  # and the change between two flanks that is as likely a break as not
_FEWEST_ROWS = 3  # a shorter departure is the engine's to judge
_FLAT = 0.6  # of a stay's highest third, that its first and last keep
_QUIETEST = 0.005  # of a departure's height, the least noise: its way back never quite ends
_LULL = 2  # rows for which a departure may touch the baseline and go on
_OVERHANG = 10  # rows by which a ramp may begin before its first event, or end after its last
_EACH_EVENT = 5.0  # noise variances by which an event lowers the squared errors by chance


class Span(NamedTuple):
    """Some rows, and the size of what happened in them."""

    start: int
    stop: int
    size: float


def lasting_chance(values: Floats, start: int, stop: int, size: float) -> float:
    """The probability that the rows after a span differ from those before by up to ``size``."""
    before, after = values[max(start - 2 * STEADY, 0) : start], values[stop : stop + 2 * STEADY]
    if min(len(before), len(after)) < STEADY:
        return 0.0
    old, new = median(before), median(after)
    usual = median(np.abs(np.append(before - old, after - new))) / _NORMAL_DEVIATION
    change = min(abs(size), (new - old) * np.sign(size))
    return float(1 / (1 + (_CLEAR * usual / change) ** 8)) if change > usual / 2 else 0.0


def departure(values: Floats, event: Event) -> Span | None:
    """The rows about an event that leave a steady baseline, if they return to it and stay."""
    for before, after in _REACHES:
        low = max(event.row - before, 2 * STEADY)
        high = min(event.row + after, len(values) - 2 * STEADY)
        if not low <= event.row < high:
            return None
        first = max(low - 2 * _FLANK, 0)
        if flat := _about_baseline(values[first : high + 2 * _FLANK], low - first, high - first):
            span = _stretch_away(*flat, event.row - first, event.duration)
            if span and not _is_plateau(flat[0], span) and _is_steady_beside(*flat, span):
                return Span(first + span.start, first + span.stop, span.size)
    return None


def _about_baseline(values: Floats, low: int, high: int) -> tuple[Floats, float] | None:
    """The values less a line through their flanks, and the noise there; None across a shift.

    The line slopes only if the rows beyond ``low`` and ``high`` do so themselves.
    """
    before, after = slice(max(low - _FLANK, 0), low), slice(high, min(high + _FLANK, len(values)))
    apart = (after.start + after.stop - before.start - before.stop) / 2
    slope = (median(values[after]) - median(values[before])) / apart
    halves = [(side, len(side) // 2) for side in (values[:low], values[high:])]
    own = median(np.concatenate([(side[lag:] - side[:-lag]) / lag for side, lag in halves]))
    if abs(own - slope) > abs(own):
        slope = own = 0.0
    away = values - slope * np.arange(len(values))
    away -= median(away[before])
    rise = median(away[after])
    noise = median(np.abs(np.append(away[before], away[after] - rise))) / _NORMAL_DEVIATION
    noise = max(noise, _QUIETEST * np.abs(away).max())
    return None if abs(rise + (slope - own) * apart) > _CLEAR * noise else (away, noise)


def _stretch_away(away: Floats, noise: float, row: int, duration: int) -> Span | None:
    sizes = np.abs(away)
    start, stop = row - 1, row + duration + 1
    for _ in range(2):  # the tallest row may lie beyond the event's own
        peak = start + int(sizes[start:stop].argmax())
        if sizes[peak] <= _TALL * noise:
            return None
        marked = sizes > max(LEFT_OVER * sizes[peak], _AWAY * noise)
        start = min(peak, row + duration) if marked[row : peak + 1].all() else peak
        start = int(np.flatnonzero(~marked[: start + 1]).max(initial=-1)) + 1
        later = np.flatnonzero(marked[peak:])
        stop = peak + int(later[np.append(np.diff(later) > _LULL + 1, True).argmax()]) + 1
    is_own = start <= row + duration and row <= stop and stop - start >= _FEWEST_ROWS
    return Span(start, stop, float(away[peak])) if is_own else None


def _is_plateau(away: Floats, span: Span) -> bool:
    """Whether it is a stay at one level, which the engine's own shifts describe better."""
    own = away[span.start : span.stop] / span.size
    first, middle, last = map(median, np.array_split(own, 3))
    return len(own) > STEADY and min(first, last) > _FLAT * max(first, middle, last)


def _is_steady_beside(away: Floats, noise: float, span: Span) -> bool:
    """Whether the baseline holds on each side, as it does at no mere peak and in no random walk."""
    length, sides = span.stop - span.start, (away[: span.start][::-1], away[span.stop :])
    size = max(STEADY, length // 3)
    for side in sides:
        count = min(len(side) // size, 3)
        levels = np.median(side[: count * size].reshape(count, size), axis=1)
        if count < 2 or np.abs(levels).max() > max(LEFT_OVER * abs(span.size), _ASTRAY * noise):
            return False
    lag = min(length, _FLANK, min(map(len, sides)) - 1)
    wander = median(np.abs(np.concatenate([side[lag:] - side[:-lag] for side in sides])))
    return abs(span.size) > _TALL * wander / MEDIAN_STEP


def ramp(values: Floats, events: Sequence[Event], ordinary: Flags, free: range) -> Span | None:
    """One gradual shift, if it fits the rows about some shifts and turns as well as they do.

    Only the ``ordinary`` rows hold no outlier, and only the ``free`` ones no other break.
    """
    first, last = events[0].row, events[-1].row + events[-1].duration
    rows = np.arange(max(first - _FLANK, free.start), min(last + _FLANK, free.stop))
    rows = rows[ordinary[rows]]
    if len(rows) < 2 * STEADY:
        return None
    starts = np.arange(max(first - _OVERHANG, rows[0] + STEADY), first + _OVERHANG // 2)
    stops = np.arange(last - _OVERHANG // 2, min(last + _OVERHANG, rows[-1] + 2 - STEADY))
    start, stop = (each.ravel() for each in np.meshgrid(starts, stops))
    start, stop = start[stop > start + 1], stop[stop > start + 1]
    if not start.size:
        return None
    line = np.linalg.qr(np.vander(rows - first, 2))[0]

    def off_line(columns: Floats) -> Floats:
        return columns - line @ (line.T @ columns)

    y = off_line(values[rows])
    way = np.clip((rows[:, None] - start + 1) / (stop - start), 0.0, 1.0)
    # At an even pace, or slowing down as it arrives, or easing both in and out.
    ramps = off_line(np.hstack([way, way * (2 - way), way * way * (3 - 2 * way)]))
    products, squares = y @ ramps, (ramps**2).sum(axis=0)
    best = int((products**2 / squares).argmax())
    ours = y - ramps[:, best] * products[best] / squares[best]
    since = np.maximum(rows[:, None] - [event.row for event in events] + 1.0, 0.0)
    is_turn = [event.component == "slope" for event in events]
    given = off_line(np.where(is_turn, since, np.minimum(since, [e.duration for e in events])))
    theirs = y - given @ np.linalg.lstsq(given, y)[0]
    noise = min(median(np.abs(ours)), median(np.abs(theirs))) / _NORMAL_DEVIATION + 1e-300
    losses = [np.minimum(np.abs(errors) / noise, _TALL) ** 2 for errors in (ours, theirs)]
    if losses[0].sum() > losses[1].sum() + _EACH_EVENT * (len(events) - 1):
        return None
    size, best = float(products[best] / squares[best]), best % len(start)
    return Span(int(start[best]), int(stop[best]), size)
