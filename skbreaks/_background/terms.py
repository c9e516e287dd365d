"""The terms of a pattern, and the slot of each in which a row falls."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from dateutil.easter import easter

from .._kernels.compiler import Floats, Integers
from .._support.records import stored_as

HOUR, DAY, WEEK, YEAR = 3_600, 86_400, 604_800, 31_556_952
MONTH = YEAR // 12
_FINEST = 60  # seconds in a slot of the day; a week's slots are five times as long at the least
_LAST_DAYS = 3  # of a month, which are also counted from its end
_FEWEST_SLOTS = 24  # for a period that is not a whole number of rows
# The days from Easter Sunday on which an effect starts and stops. Trade feels it beforehand, as in
# X-13, and work stops from Good Friday to the Monday.
_EASTER_DAYS = {"easter": (-8, 0), "easter holidays": (-2, 2)}
_DAYS_BEFORE = np.cumsum([0, 31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30])  # each month, leap year

# The period of `components.Calendar` to which each term belongs.
PERIOD_OF = {
    "hour": "day",
    "day": "day",
    "weekend": "week",
    "week": "week",
    "month": "month",
    "month end": "month",
    "year": "year",
    "working days": "year",
    "leap day": "year",
    "easter": "year",
    "easter holidays": "year",
}
REGRESSORS = "working days", "leap day", *_EASTER_DAYS  # their table is one coefficient
PARTIAL = "weekend", "month end", "holidays"  # they apply to some rows only


class Moments(NamedTuple):
    """When some rows are."""

    counts: Integers  # of the rows before each
    times: Integers | None  # on the local clock, in seconds since 1970


@stored_as("term")
class Term(NamedTuple):
    """One table of effects, looked up by the clock or, if its name is "rows", by the row count."""

    name: str
    period: float  # in rows
    table: Floats
    step: float = 0.0  # seconds in a slot
    days: Integers | None = None  # the holidays, in days since 1970

    @property
    def is_economic(self) -> bool:
        """Whether it is the year of monthly or quarterly totals, which seldom stays the same."""
        return self.name == "year" and self.step >= MONTH

    def effect(self, moments: Moments) -> Floats:
        """What the table adds to each row."""
        if self.name in REGRESSORS:
            return self.table[0] * self.regressor(moments)
        slot = self.place(moments)[0]
        return np.where(slot >= 0, self.table[slot], 0.0)

    def place(self, moments: Moments) -> tuple[Integers, Integers]:
        """Each row's slot, or −1 where the term does not apply, and the number of its cycle."""
        size, times = len(self.table), moments.times
        if self.name == "rows":
            ticks = np.floor(moments.counts * (size / self.period) + 0.5).astype(np.int64)
            return ticks % size, ticks // size
        assert times is not None
        days = times // DAY
        if self.name in ("month", "month end", "year"):
            return self._in_calendar(days)
        length = {"hour": HOUR, "week": WEEK}.get(self.name, DAY)
        cycle, second = np.divmod(times + 3 * DAY, length)  # weeks begin on Monday
        slot = np.minimum(second // self.step, size - 1).astype(np.int64)
        if self.name == "weekend":
            return np.where(cycle % 7 >= 5, slot, -1), cycle
        if self.days is not None:
            return np.where(np.isin(days, self.days), slot, -1), cycle
        return slot, cycle

    def regressor(self, moments: Moments) -> Floats:
        """For monthly or quarterly totals: surplus working days, a leap day, or Easter's share."""
        assert moments.times is not None
        return _regressor(self.name, round(self.step / MONTH), moments.times.tobytes())

    def _in_calendar(self, days: Integers) -> tuple[Integers, Integers]:
        if self.name == "year" and self.step == WEEK:  # an ISO week belongs to its Thursday's year
            thursday = days - (days + 3) % 7 + 3
            years = _months(thursday) // 12
            return (thursday - _first_day(12 * years)) // 7, years
        months = _months(days)
        if self.name == "month":
            return days - _first_day(months), months
        if self.name == "month end":
            left = _first_day(months + 1) - 1 - days
            return np.where(left < _LAST_DAYS, left, -1), months
        if self.step > DAY:
            return months % 12 * len(self.table) // 12, months // 12
        return _DAYS_BEFORE[months % 12] + days - _first_day(months), months // 12


def row_term(period: float) -> Term:
    """A season of so many rows."""
    whole = period == int(period)
    return Term("rows", period, np.zeros(int(period) if whole else max(int(period), _FEWEST_SLOTS)))


def calendar_terms(spacing: float, year: float, holidays: Integers | None) -> list[Term]:
    """Every term that rows so many seconds apart can show, in the order in which to learn them.

    ``year`` is the rows in a year, which are fewer than the spacing suggests on business days.
    """

    def term(name: str, length: float, step: float, cycle: float | None = None) -> Term:
        period = (cycle or length) / YEAR * year
        period = round(period) if abs(period - round(period)) < 1e-3 * min(period, 50) else period
        return Term(name, period, np.zeros(int(np.ceil(length / step - 1e-6))), step)

    terms, slot = [], min(max(spacing, _FINEST), DAY)
    if 4 * spacing <= HOUR:
        terms.append(term("hour", HOUR, max(spacing, 1)))
    if 2 * spacing <= DAY:
        terms += [term("day", DAY, slot), term("weekend", DAY, slot, WEEK)]
    if spacing <= DAY:
        terms.append(term("week", WEEK, max(slot, 5 * _FINEST)))
    if holidays is not None:
        terms.append(term("holidays", DAY, slot, WEEK)._replace(days=holidays))
    if spacing <= DAY:
        terms += [term("month", 31 * DAY, DAY, MONTH)]
        terms += [term("month end", _LAST_DAYS * DAY, DAY, MONTH)]
        terms += [term("year", 366 * DAY, DAY, YEAR)]
    elif spacing == WEEK:
        terms.append(term("year", 53 * WEEK, WEEK, YEAR))
    elif spacing % MONTH == 0 and YEAR % spacing == 0 and spacing < YEAR:
        terms.append(term("year", YEAR, spacing))
        terms += [term(name, spacing, spacing, YEAR) for name in REGRESSORS]
    return terms


@lru_cache(maxsize=2 * len(REGRESSORS))  # the series of a table share their dates
def _regressor(name: str, span: int, times: bytes) -> Floats:
    months = _months(np.frombuffer(times, np.int64) // DAY) // span * span
    first, stop = (_first_day(months + later) for later in (0, span))
    if name == "working days":
        working = np.busday_count(first.astype("M8[D]"), stop.astype("M8[D]"))
        return working - 2.5 * (stop - first - working)
    if name == "leap day":
        usual = _first_day(months % 12 + span) - _first_day(months % 12)  # 1970 had none
        return (stop - first - usual).astype(float)
    years, which = np.unique(np.clip(months // 12 + 1970, 1583, 4099), return_inverse=True)
    sunday = np.array([easter(int(year)) for year in years], "M8[D]").astype(np.int64)[which]
    begins, ends = _EASTER_DAYS[name]
    overlap = np.minimum(stop, sunday + ends) - np.maximum(first, sunday + begins)
    return np.maximum(overlap, 0) / (ends - begins)


def _months(days: Integers) -> Integers:
    return days.astype("M8[D]").astype("M8[M]").astype(np.int64)


def _first_day(months: Integers) -> Integers:
    return months.astype("M8[M]").astype("M8[D]").astype(np.int64)
