"""Events as people see them: an outlier is whatever passes, and a break whatever lasts.

An engine explains a brief outage by two breaks, a fading spike by a break and some drift, and a
steep ramp by a break on each of its rows. Here each becomes one event, with a duration.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._kernels.compiler import Floats, Integers
from .evidence import BREAK, OUTLIER, Event

BRIEF = 50  # rows; under ``max_duration="auto"``, a longer stay is never an outlier
SHIFTS = "level", "mean"  # components whose breaks move the signal at once and for good
_FADING = "autoregressive", "cycle"  # and those whose shocks die away by themselves
_LEFT_OVER = 0.2  # of its height, at most, once a departure has passed
_OVERSHOT = 0.3  # a very short one may leave this share more, which is then a break
_STRETCH, _LEAST_STRETCH = 4, 20  # "beside" a departure: so many times its length, and rows more
_CROWDED = 0.3  # a short departure is not brief if more of the rows beside it are away as well
# What an episode leaves is as likely a break as not at so many median deviations of the rows beside.
_CLEAR = 3.5
_PAUSE = 3  # rows between two parts of one event, at most
_STEADY = 8  # rows from which the level before or after a spike is read


class Shapes(NamedTuple):
    """Merges the events among some rows."""

    longest: int  # rows in an outlier
    values: Floats  # (n, d), in the units of the events' sizes
    positions: Integers
    opening: bool  # no row came before these
    threshold: float = 0.5

    def merged(self, events: list[Event]) -> list[Event]:
        """The events, in order of row, with those of one episode or one ramp made one."""
        if self.longest == 1 or not events:
            return events
        events = [
            e._replace(kind=OUTLIER) if e.component.startswith(_FADING) else e for e in events
        ]
        passing = [e for e in events if e.kind == OUTLIER]
        lasting = [e for e in events if e.kind == BREAK and e.component not in SHIFTS]
        for column in {event.column for event in events}:
            own = [e for e in events if e.kind == BREAK and e.component in SHIFTS]
            episodes, shifts = self._returns([e for e in own if e.column == column], column)
            for shift in self._ramps(shifts):
                spike = self._fading(shift, column)
                (episodes if spike else lasting).append(spike or shift)
            passing += episodes
        passing = self._joined(sorted(passing))
        ending = {e.row + e.duration: e for e in passing}
        lasting = [_with_lead_in(e, ending.get(e.row)) for e in lasting]
        inside, ramps = (
            covered([e for e in some if e.duration > 1], len(self.values))
            for some in (passing, lasting)
        )
        lasting = [e for e in lasting if e.component in SHIFTS or not inside[e.row]]
        starts = {e.row for e in lasting}
        return sorted(lasting + [e for e in passing if not ramps[e.row] and e.row not in starts])

    def _returns(self, shifts: list[Event], column: int) -> tuple[list[Event], list[Event]]:
        """The runs of shifts that soon come back to where they began; and the other shifts."""
        rows = np.array([shift.row for shift in shifts], dtype=np.int64)
        levels = np.cumsum([0.0, *(shift.size for shift in shifts)])
        episodes, others, first = [], [], 0
        while first < len(shifts):
            for last in range(
                first + 1, int(np.searchsorted(rows, rows[first] + self.longest + 1))
            ):
                away = levels[first + 1 : last + 1] - levels[first]
                height = float(away[np.abs(away).argmax()])
                usual = np.average(np.abs(away), weights=np.diff(rows[first : last + 1]) + 1e-9)
                left = float(levels[last + 1] - levels[first])
                stop = shifts[last].row + shifts[last].duration - 1
                lasting, share = [], abs(left) / (usual + 1e-300)
                if share < _LEFT_OVER + _OVERSHOT / (1 + ((stop - rows[first]) / _STEADY) ** 4):
                    lasting = self._left_behind(rows[first], shifts[last], left)
                back = share < _LEFT_OVER or lasting
                if back and self._is_brief(rows, levels - levels[first], rows[first], stop, height):
                    episodes.append(self._episode(shifts[first], stop, height))
                    others += lasting
                    first = last
                    break
            else:
                others.append(shifts[first])
            first += 1
        return episodes, others

    def _left_behind(self, start: int, back: Event, left: float) -> list[Event]:
        """A break where an episode ends, if its shifts leave a change that the values bear out."""
        stop, values = back.row + back.duration - 1, self.values[:, back.column]
        sides = values[max(start - 2 * _STEADY, 0) : start], values[stop : stop + 2 * _STEADY]
        before, after = (side[~np.isnan(side)] for side in sides)
        if min(len(before), len(after)) < _STEADY:
            return []
        old, new = np.median(before), np.median(after)
        usual = np.median(np.abs(np.append(before - old, after - new)))
        change = min(abs(left), (new - old) * np.sign(left))
        if change <= usual:
            return []
        chance = float(back.probability / (1 + (_CLEAR * usual / change) ** 8))
        if chance <= self.threshold:
            return []
        at = int(self.positions[stop])
        return [back._replace(row=stop, probability=chance, earliest=at, size=left, duration=1)]

    def _is_brief(
        self, rows: Integers, levels: Floats, start: int, stop: int, height: float
    ) -> bool:
        """Whether the stretches on both sides of a departure stay where it began."""
        length = stop - start
        reach, n = _STRETCH * length + _LEAST_STRETCH, len(self.values)
        if (
            length > self.longest
            or (self.opening and start < length * (2 + length / _STEADY))
            or n - stop < min(length, _STEADY)
        ):
            return False
        beside = np.r_[max(start - reach, 0) : start, stop : min(stop + reach, n)]
        away = np.abs(levels[np.searchsorted(rows, beside, side="right")]) > abs(height) / 2
        return bool(away.mean() <= _CROWDED / (1 + length / _LEAST_STRETCH))

    def _ramps(self, shifts: list[Event]) -> list[Event]:
        """Shifts, with each that closely follows one of the same sign added to it."""
        merged: list[Event] = []
        for shift in shifts:
            last = merged[-1] if merged else None
            if (
                last
                and last.size * shift.size > 0
                and shift.row - last.row - last.duration < _PAUSE
            ):
                merged[-1] = last._replace(
                    size=last.size + shift.size,
                    probability=max(last.probability, shift.probability),
                    latest=shift.latest,
                    duration=max(shift.row + shift.duration - last.row, last.duration),
                )
            else:
                merged.append(shift)
        return merged

    def _fading(self, shift: Event, column: int) -> Event | None:
        """A shift as an outlier, if the values soon slide back to a steady level and stay."""
        values, row = self.values[:, column], shift.row
        before = values[max(row - 2 * _STEADY, 0) : row]
        after = values[row : row + min(self.longest, 3 * _STEADY) + 3 * _STEADY]
        if len(before) < 2 * _STEADY or np.isnan(before).any():
            return None
        if len(after) < shift.duration + 3 * _STEADY or not shift.size:
            return None
        away = (after - np.median(before[_STEADY:])) / shift.size
        length = int(np.argmax(away[shift.duration :] < _LEFT_OVER)) + shift.duration
        steady = (before[:_STEADY] - np.median(before[_STEADY:])) / shift.size
        later = away[length : length + 3 * _STEADY]
        if len(later) < 3 * _STEADY or np.mean(away[length // 2 : length]) > 1 - 2 * _LEFT_OVER:
            return None
        blocks = np.median(np.append(later, steady).reshape(-1, _STEADY), axis=1)
        faded = (np.abs(blocks) < _LEFT_OVER).all()
        return self._episode(shift, row + length, shift.size) if faded else None

    def _episode(self, first: Event, stop: int, size: float) -> Event:
        latest = max(int(self.positions[stop - 1]), int(self.positions[first.row]))
        return first._replace(
            kind=OUTLIER, component="noise", size=size, latest=latest, duration=stop - first.row
        )

    def _joined(self, outliers: list[Event]) -> list[Event]:
        """Outliers, with each that touches the one before made part of it."""
        joined: list[Event] = []
        for outlier in outliers:
            last = joined[-1] if joined else None
            if last is not None:
                stop = max(outlier.row + outlier.duration, last.row + last.duration)
                gap = outlier.row - last.row - last.duration
                allowed = min(_PAUSE, (last.duration + outlier.duration - 1) // 2)
                if gap < 0 or (gap <= allowed and stop - last.row <= self.longest):
                    size = max(last.size, outlier.size, key=abs)
                    probability = max(last.probability, outlier.probability)
                    joined[-1] = self._episode(last._replace(probability=probability), stop, size)
                    continue
            joined.append(outlier)
        return joined


def _with_lead_in(shift: Event, outlier: Event | None) -> Event:
    """A break, begun earlier if the rows just before it had gone part of its way."""
    if outlier is None or shift.component not in SHIFTS or outlier.column != shift.column:
        return shift
    if not 0 < outlier.size * shift.size < shift.size**2 or outlier.duration > _STEADY:
        return shift
    duration = outlier.duration + shift.duration
    return shift._replace(row=outlier.row, earliest=outlier.earliest, duration=duration)


def covered(events: Sequence[Event], n_rows: int) -> np.ndarray:
    """Which rows lie inside one of the events."""
    inside = np.zeros(n_rows, dtype=bool)
    for event in events:
        inside[event.row : event.row + event.duration] = True
    return inside


def bridged(level: Floats, inside: np.ndarray) -> Floats:
    """What to add to a level for it to go straight across the rows inside outliers."""
    outside = np.flatnonzero(~inside)
    if not outside.size:
        return np.zeros(len(level))
    return np.interp(np.arange(len(level)), outside, level[outside]) - level
