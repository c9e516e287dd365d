"""Events as people see them: an outlier is whatever passes, and a break whatever lasts.

An engine explains a brief outage by two breaks, a fading spike by a break and some drift, and a
steep ramp by a break on each of its rows. Here each becomes one event, with a duration.
"""

from bisect import bisect
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._background.folding import filled
from .._kernels.compiler import Floats, Integers
from .evidence import BREAK, OUTLIER, Event
from .readings import LEFT_OVER, STEADY, departure, lasting_chance, ramp

BRIEF = 50  # rows; under ``max_duration="auto"``, a longer stay is never an outlier
CONTEXT = 64  # settled rows that a stream keeps, to show what its next events departed from
SHIFTS = "level", "mean"  # components whose breaks move the signal at once and for good
_MOVES = *SHIFTS, "slope"  # with the one that moves it gradually
_FADING = "autoregressive", "cycle"  # and those whose shocks die away by themselves
_OVERSHOT = 0.3  # a very short departure may leave so much more of its height, as a break
_STRETCH, _LEAST_STRETCH = 4, 20  # "beside" a departure: so many times its length, and rows more
_CROWDED = 0.3  # a short departure is not brief if more of the rows beside it are away as well
_PAUSE = 3  # rows between two parts of one event, at most
_LONGEST_TREAD = 20  # rows between two of the steps into which an engine cuts a ramp
_TAIL = 3  # times its duration, for which a departure may still be dying away


class Shapes(NamedTuple):
    """Merges the events among some rows."""

    longest: int  # rows in an outlier
    values: Floats  # (m + n, d), in the units of the events' sizes, from m rows before these
    positions: Integers
    opening: bool  # no row came before these
    threshold: float = 0.5

    def merged(self, events: list[Event]) -> list[Event]:
        """The events, in order of row, with those of one episode or one ramp made one."""
        if self.longest == 1 or not events:
            return events
        events = [e._replace(row=e.row + self._first) for e in events]
        return [e._replace(row=e.row - self._first) for e in self._merged(events)]

    @property
    def _first(self) -> int:
        """The first of the values that may hold an event."""
        return len(self.values) - len(self.positions)

    def _position(self, row: int) -> int:
        return int(self.positions[row - self._first])

    def _merged(self, events: list[Event]) -> list[Event]:
        events = [
            e._replace(kind=OUTLIER) if e.component.startswith(_FADING) else e for e in events
        ]
        passing = [e for e in events if e.kind == OUTLIER]
        lasting = [e for e in events if e.kind == BREAK and e.component not in _MOVES]
        moves = [e for e in events if e.kind == BREAK and e.component in _MOVES]
        for column in {event.column for event in moves}:
            own, values = [e for e in moves if e.column == column], self.values[:, column]
            if np.isnan(values).all():
                lasting += own
                continue
            values = filled(values)
            episodes, shifts = self._returns([e for e in own if e.component in SHIFTS], values)
            own = sorted(self._ramps(shifts) + [e for e in own if e.component not in SHIFTS])
            slow, own = self._passed(own, values)
            passing, own = _with_tails(self._joined(sorted(passing + episodes + slow)), own, values)
            lasting += self._gradual(own, passing, values)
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

    def _returns(self, shifts: list[Event], values: Floats) -> tuple[list[Event], list[Event]]:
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
                if share < LEFT_OVER + _OVERSHOT / (1 + ((stop - rows[first]) / STEADY) ** 4):
                    lasting = self._left_behind(values, rows[first], shifts[last], left)
                back = share < LEFT_OVER or lasting
                if back and self._is_brief(rows, levels - levels[first], rows[first], stop, height):
                    episodes.append(self._episode(shifts[first], stop, height))
                    others += lasting
                    first = last
                    break
            else:
                others.append(shifts[first])
            first += 1
        return episodes, others

    def _left_behind(self, values: Floats, start: int, back: Event, left: float) -> list[Event]:
        """A break where an episode ends, if its shifts leave a change that the values bear out."""
        stop = back.row + back.duration - 1
        chance = back.probability * lasting_chance(values, start, stop, left)
        if chance <= self.threshold:
            return []
        at = self._position(stop)
        return [
            back._replace(
                row=stop, probability=chance, earliest=at, latest=at, size=left, duration=1
            )
        ]

    def _is_brief(
        self, rows: Integers, levels: Floats, start: int, stop: int, height: float
    ) -> bool:
        """Whether the stretches on both sides of a departure stay where it began."""
        length = stop - start
        reach, n = _STRETCH * length + _LEAST_STRETCH, len(self.values)
        if (
            length > self.longest
            or (self.opening and start < length * (2 + length / STEADY))
            or n - stop < min(length, STEADY)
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

    def _passed(self, moves: list[Event], values: Floats) -> tuple[list[Event], list[Event]]:
        """The departures of any shape that some shifts and turns make up; and the other ones."""
        episodes: list[Event] = []
        others: list[Event] = []
        for move in moves:
            last = episodes[-1] if episodes else None
            lengths = _TAIL if move.component == "slope" else 1
            if last and move.row <= last.row + lengths * last.duration + _PAUSE:
                episodes[-1] = last._replace(latest=max(last.latest, move.latest))
                continue
            span = departure(values, move)
            if span is None or span.stop - span.start > self.longest or span.start < self._first:
                others.append(move)
                continue
            start = self._observed_from(span.start, move.column)
            while others and others[-1].row + others[-1].duration + _PAUSE >= start:
                others.pop()
            first = move._replace(row=start, earliest=self._position(start))
            episodes.append(self._episode(first, max(span.stop, start + 1), span.size))
        return episodes, others

    def _gradual(self, moves: list[Event], passing: list[Event], values: Floats) -> list[Event]:
        """Shifts and turns, with each group that one gradual shift fits as well made into that."""
        groups: list[list[Event]] = []
        for move in moves:
            if groups and self._may_continue(groups[-1], move):
                groups[-1].append(move)
            else:
                groups.append([move])
        if len(groups) == len(moves):
            return moves
        merged: list[Event] = []
        ordinary = ~covered(passing, len(values))
        for group, following in zip(groups, [*groups[1:], None], strict=True):
            low = merged[-1].row + merged[-1].duration if merged else 0
            high = following[0].row if following else len(values)
            span = ramp(values, group, ordinary, range(low, high)) if len(group) > 1 else None
            if span is None or span.stop - span.start > self.longest:
                merged += group
                continue
            start = self._observed_from(max(span.start, self._first), group[0].column)
            merged.append(
                group[0]._replace(
                    row=start,
                    component=next((e.component for e in group if e.component in SHIFTS), "level"),
                    probability=max(event.probability for event in group),
                    earliest=min(group[0].earliest, self._position(start)),
                    latest=max(group[-1].latest, self._position(start)),
                    size=span.size,
                    duration=max(span.stop - start, 1),
                )
            )
        return merged

    def _may_continue(self, group: list[Event], move: Event) -> bool:
        """Whether it might be the next step of a ramp, or the turn that ends one."""
        last = group[-1]
        if min(last.probability, move.probability) <= 0.5:  # or it would move a surer one's date
            return False
        if "slope" in (move.component, group[0].component):
            return move.row - group[0].row <= self.longest
        return last.size * move.size > 0 and move.row - last.row - last.duration < _LONGEST_TREAD

    def _observed_from(self, row: int, column: int) -> int:
        return row + int(np.isnan(self.values[row:, column][: self.longest]).argmin())

    def _episode(self, first: Event, stop: int, size: float) -> Event:
        latest = self._position(max(stop - 1, first.row))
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
                    both = self._episode(last._replace(probability=probability), stop, size)
                    joined[-1] = both._replace(latest=max(both.latest, last.latest, outlier.latest))
                    continue
            joined.append(outlier)
        return joined


def _with_tails(
    passing: list[Event], moves: list[Event], values: Floats
) -> tuple[list[Event], list[Event]]:
    """The outliers, having taken in the shifts that are only the last of their way back."""
    passing, others = list(passing), []
    long = [k for k, outlier in enumerate(passing) if outlier.duration > 1]
    for move in moves:
        n_before = bisect(long, move.row, key=lambda k: passing[k].row)
        if n_before and _is_tail(move, outlier := passing[long[n_before - 1]], values):
            passing[long[n_before - 1]] = outlier._replace(latest=max(outlier.latest, move.latest))
        else:
            others.append(move)
    return passing, others


def _is_tail(move: Event, outlier: Event, values: Floats) -> bool:
    return (
        move.component in SHIFTS
        and move.column == outlier.column
        and move.row - outlier.row < _TAIL * outlier.duration + _PAUSE
        and 0 < -move.size * outlier.size < 2 * LEFT_OVER * outlier.size**2
        and lasting_chance(values, outlier.row, move.row, move.size) < 0.5
    )


def _with_lead_in(shift: Event, outlier: Event | None) -> Event:
    """A break, begun earlier if the rows just before it had gone part of its way."""
    if outlier is None or shift.component not in SHIFTS or outlier.column != shift.column:
        return shift
    if not 0 < outlier.size * shift.size < shift.size**2 or outlier.duration > STEADY:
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
