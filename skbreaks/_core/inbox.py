"""Rows that have been checked and wait for the engines.

Handing a row to an engine costs far more than filtering it. No result depends on how rows are cut
into calls, so they can wait until a result is read or a block has gathered. Only rows that plainly
continue their series are let in. Any other goes the long way at once, where it may warn or raise.
"""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._input.arrivals import Moments
from .._input.clock import JITTER, Clock, joined, raw, utc_offsets
from .._input.order import counts_of
from .._input.table import Table
from .._kernels.compiler import Flags, Floats, Integers, kernel
from .fleet import Fleet, Part

BLOCK = 256  # rows that may wait for each member, on average
_MOST_CALLS = 4096
_LONGEST_STRIDE = 1000
_NEVER = 2**62
_UNDATED = 0, 0, 0
# The columns of `Inbox.ends`. A step of 0 marks undated rows, and a negative one irregular times.
_N_ROWS, _TICK, _STEP, _PHASE, _LIMIT, _WAITING = range(6)


class Batch(NamedTuple):
    """The rows of one call, each member's in order of time."""

    members: Integers
    values: Floats
    stamps: pd.Index | None
    timed: bool  # whether the stamps are the table's `time`

    def take(self, rows: Integers | Flags) -> "Batch":
        """Some of the rows."""
        stamps = None if self.stamps is None else self.stamps[rows]
        return Batch(self.members[rows], self.values[rows], stamps, self.timed)


class Inbox(NamedTuple):
    """Immutable, so that a call which raises leaves it as it was. It is never pickled."""

    threshold: float  # as it was set when the rows came
    clock: Clock | None  # counts the ticks of every member that is let in
    zero: int | None  # its origin in nanoseconds since 1970, if it counts instants
    ends: Integers  # (members, 6): how far each has come, the waiting rows included
    batches: tuple[Batch, ...] = ()
    n_waiting: int = 0

    @classmethod
    def of(cls, fleet: Fleet, threshold: float) -> "Inbox":
        """An empty inbox."""
        clock = next((stream.timeline.clock for *_, stream in fleet.streams()), None)
        zero = None
        if clock is not None and clock.unit == "instant":
            counts, each = raw(clock.zero)
            zero = int(counts[0]) * each
        empty = cls(threshold, clock, zero, np.zeros((0, 6), dtype=np.int64))
        return empty.following(fleet, range(len(fleet.members)))

    def following(self, fleet: Fleet, members: Iterable[int]) -> "Inbox":
        """After the streams of some members, who have no rows waiting, have moved on."""
        ends = np.zeros((len(fleet.members), 6), dtype=np.int64)
        ends[: len(self.ends)] = self.ends
        for member in members:
            ends[member] = self._end_of(fleet.members[member])
        return self._replace(ends=ends)

    def suits(self, table: Table) -> bool:
        """Whether the table's rows can be joined to those that are waiting."""
        if not self.batches:
            return True
        batch, stamps = self.batches[-1], _stamps(table)
        if batch.stamps is None or stamps is None:
            return batch.stamps is stamps
        ours, theirs = batch.stamps.dtype, stamps.dtype
        return batch.timed == (table.time is not None) and (ours is theirs or ours == theirs)

    def is_open(self) -> bool:
        """Whether it has let in any member's rows, or could."""
        return bool(self.batches or self.ends[:, _LIMIT].any())

    def is_full(self) -> bool:
        """Whether the rows should now go to the engines."""
        return self.n_waiting >= BLOCK * len(self.ends) or len(self.batches) >= _MOST_CALLS

    def admitting(self, table: Table, members: Integers) -> tuple["Inbox", Moments | None, Flags]:
        """Let in the rows of each member that has only plain ones, and flag the others."""
        clock, times, n = self.clock, table.times, len(members)
        stamps = _stamps(table)
        refused = np.zeros(len(self.ends), dtype=np.bool_)
        counts, unit = members, _UNDATED
        if clock is not None and times is not None and _counts(clock, times):
            counts, unit = self._counted(clock, times)
        elif clock is not None and (clock.unit != "integer" or table.index is not None):
            return self, None, ~refused
        rows = np.arange(n) if table.order is None else table.order
        ends, placed = self.ends.copy(), np.empty((3, n), dtype=np.int64)
        n_in = _admit(members, counts, *unit, rows, self.ends, ends, refused, placed)
        if not n_in:
            return self, None, refused
        strides, positions, seconds = placed[0], placed[1], None
        if clock and unit is not _UNDATED:
            snaps = self.zero is not None and clock.regular and clock.origin is not None
            seconds = placed[2] if snaps else clock.seconds(times)
            if snaps and _zone(times) is not None:
                seconds += utc_offsets(times)
        batch = Batch(members, table.values, stamps, table.time is not None)
        moments = Moments(members, table.values, strides, seconds, positions, rows, stamps)
        if n_in < n or table.order is not None:
            rows = rows[~refused[members[rows]]]
            batch, seconds = batch.take(rows), None if seconds is None else seconds[rows]
            timing = strides[rows], seconds, positions[rows], rows, moments.stamps
            moments = Moments(batch.members, batch.values, *timing)
        waiting = (*self.batches, batch), self.n_waiting + n_in
        return Inbox(self.threshold, clock, self.zero, ends, *waiting), moments, refused

    def handing_over(self, chosen: Flags | None = None) -> tuple["Inbox", Batch | None]:
        """Without the rows of some members, by default all; and those rows."""
        if not self.batches or (chosen is not None and not self.ends[chosen, _WAITING].any()):
            return self, None
        members, values, stamps, timed = zip(*self.batches, strict=True)
        times = None if stamps[0] is None else joined(stamps)
        every = Batch(np.concatenate(members), np.concatenate(values), times, timed[0])
        ends = self.ends.copy()
        ends[slice(None) if chosen is None else chosen, _WAITING] = 0
        if chosen is None or (leaving := chosen[every.members]).all():
            return Inbox(*self[:3], ends), every
        left = every.take(~leaving)
        return Inbox(*self[:3], ends, (left,), len(left.values)), every.take(leaving)

    def _counted(self, clock: Clock, times: pd.Index) -> tuple[Integers, tuple[int, int, int]]:
        """Counts, with the numbers from which the kernel makes ticks of them."""
        if self.zero is None:
            return clock.ticks(times), (0, 0, 1)
        counts, each = raw(times)
        return counts, _unit(self.zero, each)

    def _end_of(self, parts: tuple[Part, ...]) -> tuple[int, ...]:
        """A member's row of `ends`. The limit is the row count of its next calibration."""
        stream, shared = parts[0].stream, self.clock
        if stream is None or not _alike(clock := stream.timeline.clock, shared):
            return (0,) * 6
        limit = min(part.warm_up.soonest() if part.warm_up else _NEVER for part in parts)
        if clock is None or shared is None:
            return stream.timeline.n_rows, 0, 0, 0, limit, 0
        tick = int(shared.ticks(clock.last)[0]) + clock.beyond * clock.step
        phase = int(shared.ticks(clock.zero)[0]) if clock.unit == "instant" else 0
        step = clock.step if clock.regular else -clock.step
        return stream.timeline.n_rows, tick, step, phase, limit, 0


def tables_in(batch: Batch, fleet: Fleet) -> Iterator[tuple[int, Table]]:
    """Each member of a batch, with its rows. Neighbours with the same times share one index."""
    time = batch.stamps if batch.timed else None
    table = Table(batch.values, fleet.columns, batch.stamps, time=time)
    counts, order = (
        None if time is None else counts_of(time),
        np.argsort(batch.members, kind="stable"),
    )
    before, own = order[:0], table
    for rows in np.split(order, np.flatnonzero(np.diff(batch.members[order])) + 1):
        same = counts is not None and np.array_equal(counts[rows], counts[before])
        own, before = own._replace(values=batch.values[rows]) if same else table.take(rows), rows
        yield int(batch.members[rows[0]]), own


@lru_cache
def _unit(zero: int, each: int) -> tuple[int, int, int]:
    start, rest = divmod(zero, each)
    return max(min(start, 2**63 - 1), -(2**63)), rest, each


def _stamps(table: Table) -> pd.Index | None:
    return table.stamps if table.ids is None else table.time


def _counts(clock: Clock, times: pd.Index) -> bool:
    """Whether the clock can count these times as they stand."""
    last = clock.last
    if times.dtype is last.dtype:
        return True
    if type(times) is pd.DatetimeIndex and type(last) is pd.DatetimeIndex:
        return _zone(times) is _zone(last) or str(times.tz) == str(last.tz)
    return times.dtype == last.dtype


def _zone(times: pd.Index) -> Any:
    return getattr(times.dtype, "tz", None)


def _alike(clock: Clock | None, shared: Clock | None) -> bool:
    """Whether one clock gives the same ticks and local times as another."""
    if clock is None or shared is None:
        return clock is shared
    snaps = [each.regular and each.origin is not None for each in (clock, shared)]
    if clock.unit != shared.unit or snaps[0] != snaps[1] or not _counts(shared, clock.last):
        return False
    if clock.unit in ("month", "day", "business day"):
        return clock.time_of_day == shared.time_of_day
    return clock.unit != "offset"


@kernel
def _admit(
    members: Integers,
    counts: Integers,
    start: int,
    rest: int,
    each: int,
    rows: Integers,
    before: Integers,
    ends: Integers,
    refused: Flags,
    placed: Integers,
) -> int:
    """Move the ends past the rows, and return the number let in.

    A row's tick is ``(count − start) · each − rest``, and an ``each`` of 0 means that it has none.
    ``placed`` (3, n) gets its stride, its position and, for instants, its snapped second in UTC. A
    member with any row that is not plain is refused, and keeps the end that it had before.
    """
    for row in rows:
        member = members[row]
        end = ends[member]
        n_rows, step, stride, late = end[_N_ROWS], abs(end[_STEP]), 1, 0
        plain = n_rows + 1 < end[_LIMIT]
        if step:
            span = (counts[row] - start) * each - rest - end[_TICK] if each else step
            plain = plain and abs(float(counts[row]) - float(start)) * each < _NEVER
            # A gap no longer than the stream itself cannot be taken for a mistyped date.
            plain = plain and span > 0 and span // step <= min(n_rows, _LONGEST_STRIDE)
            if end[_STEP] > 0:
                stride = (span + step // 2) // step
                plain = plain and stride > 0 and abs(span - stride * step) <= JITTER * step
                late = (end[_TICK] + span - end[_PHASE] + step // 2) % step - step // 2
                late = late if abs(late) <= JITTER * step else 0
            end[_TICK] += span
        refused[member] = refused[member] or not plain
        placed[0, row], placed[1, row] = stride, n_rows
        if each:
            second, part = divmod(counts[row], 10**9 // each)
            placed[2, row] = second + (part * each - late) // 10**9
        end[_N_ROWS] += 1
        end[_WAITING] += 1
    n_in = 0
    for member in members:
        if refused[member]:
            for column in range(ends.shape[1]):
                ends[member, column] = before[member, column]
        else:
            n_in += 1
    return n_in
