"""How times count steps: the rows absent between them, and the times that follow."""

import datetime
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._kernels.compiler import Flags, Integers
from .._support.records import stored_as
from .dates import is_time

DAY = 86_400 * 10**9  # nanoseconds
JITTER = 0.3  # as a share of a step: a time that is no further off the grid is snapped to it
_NEAR_MIDNIGHT = 3 * 3600  # seconds; stamps that are due so near it may fall on either side
_CENTURY = 100 * 365 * 86_400  # seconds; nanoseconds overflow at three
_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_MONTH = 2_629_746  # seconds, on average


@stored_as("clock")
class Clock(NamedTuple):
    """How an index counts time. Times become whole ticks, of which one row takes ``step``."""

    unit: str  # "integer", "period", "month", "day", "business day", "instant" or "offset"
    step: int
    regular: bool  # if not, each row is one step after the last, whatever its time
    offset: Any  # what takes a date to the next row's; None for integers and periods
    last: pd.Index  # holds the latest time that was supplied
    beyond: int = 0  # rows since then that came without a time
    origin: pd.Index | None = None  # holds the point of the grid at which the stream began

    @property
    def zero(self) -> pd.Index:
        """A point of the grid, from which instants are counted."""
        return self.last if self.origin is None else self.origin

    @property
    def latest(self) -> Any:
        """The time of the newest row."""
        return self._replace(beyond=self.beyond - 1).future(1)[0] if self.beyond else self.last[0]

    def future(self, steps: int) -> pd.Index:
        """The times of the next rows."""
        anchor, skip, name = self.snapped(self.last), self.beyond + 1, self.last.name
        last = anchor[0]
        if self.unit == "integer":
            first = int(last) + skip * self.step
            return pd.RangeIndex(first, first + steps * self.step, self.step, name=name)
        if self.unit == "period":
            ordinals = last.ordinal + (skip + np.arange(steps)) * self.step
            return pd.PeriodIndex.from_ordinals(ordinals, freq=last.freq, name=name)
        if self.unit == "instant":
            counts = (skip + np.arange(steps)) * span_of(self.step)
            times = anchor.repeat(steps) + counts
            return type(times)(times, freq=pd.Timedelta(span_of(self.step)), name=name)
        zone = last.tz  # days and months follow the wall clock, which daylight saving moves
        first = (last.tz_localize(None) if zone else last) + skip * self.offset
        times = pd.date_range(first, periods=steps, freq=self.offset, name=name, unit=last.unit)
        if zone:
            return times.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
        return times

    def seasons(self) -> tuple[float, ...]:
        """The lengths in rows of the calendar's day, week and year, where data may follow them."""
        unit, step = self.unit, self.step
        if unit == "period":
            if not self.regular:
                return ()
            return self._of_periods().seasons()
        lengths = {
            "month": (12,),
            "day": (7, 365.25),
            "business day": (5, 260.9),
            "instant": (DAY // 24, DAY, 7 * DAY),
        }.get(unit, ())
        return tuple(length / step for length in lengths if self.regular and length >= 2 * step)

    def spacing(self) -> float | None:
        """The usual seconds between rows; None unless they are dated."""
        if self.unit == "integer":
            return None
        if self.unit in ("period", "offset"):
            usual = float(np.median(np.diff(local_seconds(self.future(30)))))
            months = round(usual / _MONTH)
            return float(months * _MONTH) if abs(usual / _MONTH - months) < 0.03 < months else usual
        return self.step * {"month": float(_MONTH), "instant": 1e-9}.get(self.unit, 86_400.0)

    def counts(self, times: pd.Index) -> bool:
        """Whether ``times`` is the sort of index that this clock reads."""
        if self.unit == "integer":
            return times.dtype.kind in "iu"
        if times.dtype == self.last.dtype:
            return True
        if is_time(times):
            zones = {getattr(index, "tz", None) is None for index in (times, self.last)}
            periods = self.unit == "period" or isinstance(times, pd.PeriodIndex)
            spans = times.dtype.kind != self.last.dtype.kind
            if len(zones) > 1 or spans or (periods and times.dtype != self.last.dtype):
                raise ValueError(
                    f"X's times have type {times.dtype}, but earlier rows had {self.last.dtype}. "
                    "Convert them, with tz_localize, to_period or to_timestamp."
                )
            return True
        return False

    def alike(self, times: pd.Index) -> pd.Index:
        """The same times in this clock's zone."""
        zone = getattr(self.last, "tz", None)
        return times if zone is None or times.tz == zone else times.tz_convert(zone)

    def ticks(self, times: pd.Index) -> Integers:
        """Times in this clock's zone as whole ticks. Only their differences have a meaning."""
        unit = self.unit
        if unit == "integer":
            return times.to_numpy(dtype=np.int64)
        if unit == "period":
            return times.asi8
        if unit == "instant":
            return _nanoseconds_since(self.zero, times)
        if unit == "offset":
            ends = min(times.min(), self.last[0]), times.max()
            grid = pd.date_range(*ends, freq=self.offset)
            return grid.searchsorted(times) - grid.searchsorted(self.last[0])
        days = self._days(times).astype("datetime64[D]")
        if unit == "business day":
            return np.busday_count(np.datetime64("1970-01-01"), days)
        return (days.astype("datetime64[M]") if unit == "month" else days).astype(np.int64)

    def strides(self, ticks: Integers, before: int) -> tuple[Integers, Flags]:
        """Steps to each row from the one before it, and whether it is too far off to be snapped."""
        if not self.regular:
            return np.ones(len(ticks), dtype=np.int64), np.zeros(len(ticks), dtype=bool)
        spans = ticks - np.concatenate(([before], ticks[:-1]))
        strides = np.maximum((spans + self.step // 2) // self.step, 1)
        return strides, np.abs(spans - strides * self.step) > JITTER * self.step

    def snapped(self, times: pd.Index) -> pd.Index:
        """Each time, or the point of the grid that it is a little off."""
        if self.origin is None or not self.regular or self.unit in ("period", "offset"):
            return times
        if self.unit == "integer":
            return times - off_grid(self.ticks(times) - self.origin[0], self.step)
        if self.unit == "instant":
            late = off_grid(self.ticks(times), self.step)
        else:
            within = times.asi8 % (10**9 // _NANOSECONDS[times.unit]) * _NANOSECONDS[times.unit]
            late = (local_seconds(times) - self.seconds(times)) * 10**9 + within
            late -= self.origin[0].microsecond * 10**3 + self.origin[0].nanosecond
        if not late.any():
            return times
        common = int(np.gcd.reduce(late))
        return times - late // common * span_of(common)

    def seconds(self, times: pd.Index) -> Integers | None:
        """`local_seconds` of the snapped times."""
        if self.origin is None or not self.regular or self.unit in ("integer", "period", "offset"):
            return local_seconds(times)
        if self.unit != "instant":
            return self._days(times) * 86_400 + self.time_of_day
        late = off_grid(self.ticks(times), self.step)
        if not np.count_nonzero(late):
            return local_seconds(times)
        counts, each = raw(times)
        return local_seconds(times) + (counts % (10**9 // each) * each - late) // 10**9

    @property
    def time_of_day(self) -> int:
        """In seconds: when the rows of a calendar are due."""
        return int(local_seconds(self.zero)[0]) % 86_400

    def _days(self, times: pd.Index) -> Integers:
        due = self.time_of_day
        early, late = due < _NEAR_MIDNIGHT, due > 86_400 - _NEAR_MIDNIGHT
        return (local_seconds(times) + _NEAR_MIDNIGHT * (early - late)) // 86_400

    def _of_periods(self) -> "Clock":
        """The clock on which these periods begin."""
        starts = self.future(30).to_timestamp()
        seconds = self.spacing() or 0.0
        if seconds >= _MONTH:
            return Clock("month", round(seconds / _MONTH), True, None, starts)
        if seconds >= 86_400:
            unit = "business day" if self.last.freqstr.endswith("B") else "day"
            return Clock(unit, round(seconds / 86_400), True, None, starts)
        return Clock("instant", (starts[1] - starts[0]).value, True, None, starts)


def span_of(nanoseconds: int) -> np.timedelta64:
    """In the coarsest unit that holds it, so that adding it leaves the unit of a date as it is."""
    unit, each = next(pair for pair in _NANOSECONDS.items() if not nanoseconds % pair[1])
    return np.timedelta64(nanoseconds // each, unit)  # type: ignore[call-overload]


def off_grid(ticks: Integers, step: Any) -> Integers:
    """How far each tick is past the nearest multiple of the step; 0 if that is more than jitter."""
    late = (ticks + step // 2) % step - step // 2
    return late * (np.abs(late) <= JITTER * step)


def as_times(index: pd.Index | None) -> pd.Index | None:
    """The index, if it holds times or rising integers; None if it only labels the rows."""
    if index is None or is_time(index):
        return index
    if isinstance(index, pd.MultiIndex | pd.CategoricalIndex):
        return None
    if index.dtype.kind in "iu":
        return (
            index
            if len(index) == 1 or (index.is_monotonic_increasing and index.is_unique)
            else None
        )
    if index.inferred_type not in ("date", "datetime"):
        return None
    zoned = getattr(index[0], "tzinfo", None) is not None
    return pd.DatetimeIndex(pd.to_datetime(list(index), utc=zoned), name=index.name)


def local_seconds(times: Any) -> Any:
    """What the local clock shows, in seconds since 1970; None for integers."""
    if isinstance(times, pd.PeriodIndex):
        return times.asfreq("s", "start").asi8
    if not is_time(times):
        return None
    counts, each = raw(times)
    return counts // (10**9 // each) + utc_offsets(times)


def raw(times: pd.Index) -> tuple[Integers, int]:
    """Dates or spans as counts, in UTC if they have a zone, and the nanoseconds in one count."""
    return times.asi8, _NANOSECONDS[times.unit]


def utc_offsets(times: pd.Index) -> Any:
    """The seconds by which each time's local clock is ahead of UTC; 0 if they have no zone."""
    zone = getattr(times.dtype, "tz", None)
    if zone is None:
        return 0
    counts, each = raw(times)
    per_second = 10**9 // each
    if len(counts) == 1 and 0 <= (second := int(counts[0]) // per_second) < 2**31:
        offset: Any = datetime.datetime.fromtimestamp(second, zone).utcoffset()  # far quicker
        return int(offset.total_seconds())
    return (raw(times.tz_localize(None))[0] - counts) // per_second


def _nanoseconds_since(zero: pd.Index, times: pd.Index) -> Integers:
    """In any unit and any century. Times that are centuries apart stay far apart, and no more."""
    (counts, each), (origin, in_origin) = raw(times), raw(zero)
    start, rest = divmod(int(origin[0]) * in_origin, each)
    limit = 2 * _CENTURY * (10**9 // each)
    return np.minimum(np.maximum(counts - start, -limit), limit) * each - rest


def joined(indexes: Sequence[pd.Index]) -> pd.Index:
    """Indexes of one type, end to end. pandas would take as long over each as a filter does."""
    first = indexes[0]
    if type(first) is not pd.DatetimeIndex:
        return first.append(list(indexes[1:]))
    counts = np.concatenate([index.asi8 for index in indexes])
    times = pd.DatetimeIndex(counts.view(f"datetime64[{first.unit}]"), name=first.name)
    return times if first.tz is None else times.tz_localize("UTC").tz_convert(first.tz)
