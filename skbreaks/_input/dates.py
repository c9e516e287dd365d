"""Dates however they are spelt: as objects, as text, or as the digits of an integer."""

import contextlib
import re
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._kernels.compiler import Integers

NO_TIME = pd.NaT.value
NUMBERS = "numbers"  # the spelling of integers that are not dates
DIGITS = "digits", "weeks", "months", "quarters"  # the spellings of integers that are
_TIME_INDEXES = pd.DatetimeIndex, pd.PeriodIndex, pd.TimedeltaIndex
_YEARS = 1800, 2199  # outside these, the first digits of an integer are not taken for a year
_SAMPLED = 20  # cells, of which over half must look like dates for the text to be read as dates
_PIVOT = 69  # the POSIX rule for years of two digits: from this one on they are in the 1900s
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_TRIPLE = re.compile(r"(\d{1,2})[-/.] ?(\d{1,2})[-/.] ?(\d{4}|\d{2})(?:\.?,?[ T]+(\d.*))?\.?$")
_OFFSET = re.compile(r"(?:Z|[+-]\d\d(?::?\d\d)?)$")
_PARSED = pd.to_datetime(["2000-01-01"]).dtype  # what this version of pandas makes of text
_PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d{1,6})?)?)?", re.ASCII)
_ORDERS = {"month first": (2, 0, 1), "day first": (2, 1, 0), "year first": (0, 1, 2)}


class Dates(NamedTuple):
    """Cells read as time."""

    times: pd.Index  # NaT where a cell is blank
    spelling: str | None = None  # what a later call needs, to read a lone row in the same way


class MixedTextError(ValueError):
    """Text that is mostly dates, but not wholly."""


def is_time(index: pd.Index) -> bool:
    """Whether an index already holds dates, periods or time spans."""
    return isinstance(index, _TIME_INDEXES)


def read_dates(cells: pd.Index, spelling: str | None = None) -> Dates | None:
    """The cells as times, or None if they are something else."""
    if is_time(cells):
        return Dates(cells)
    if cells.dtype.kind in "iuf":
        return None if spelling == NUMBERS else _from_numbers(cells, spelling)
    if cells.dtype.kind in "bc" or isinstance(cells, pd.MultiIndex):
        return None
    if len(cells) == 1 and (time := plain_date(cells[0], cells.name)) is not None:
        return Dates(time)
    try:
        codes, distinct = pd.factorize(cells.to_numpy(dtype=object))
    except TypeError:  # lists and their like
        return None
    found = _from_objects(distinct, spelling, cells.name)
    return found and found._replace(times=_spread(found.times, codes).rename(cells.name))


def plain_date(cell: Any, name: Any) -> pd.Index | None:
    """A lone time stamp, or ISO text with no zone, as an index; None for anything else."""
    if type(cell) is pd.Timestamp:
        return pd.DatetimeIndex([cell] if cell.tz else np.array([cell.asm8]), name=name)
    if type(cell) is str and _PLAIN_ISO.fullmatch(cell):
        with contextlib.suppress(ValueError):
            return pd.DatetimeIndex(np.array([cell], _PARSED), name=name)
    return None


def looks_like_date(text: Any) -> bool:
    """Whether this is text that spells a date."""
    return isinstance(text, str) and _reader(text.strip()) is not None


def _spread(times: pd.Index, codes: Integers) -> pd.Index:
    return times.take(codes, allow_fill=True, fill_value=pd.NaT)


def _from_objects(cells: np.ndarray, spelling: str | None, name: Any) -> Dates | None:
    kind = pd.api.types.infer_dtype(cells)
    if kind in ("date", "datetime", "datetime64"):
        zones = {str(getattr(cell, "tzinfo", None)) for cell in cells}
        return Dates(pd.DatetimeIndex(pd.to_datetime(list(cells), utc=len(zones) > 1)))
    if kind in ("period", "timedelta", "timedelta64"):
        return Dates(times) if is_time(times := pd.Index(list(cells))) else None
    if kind not in ("string", "mixed", "time"):
        return None
    stripped = [str(cell).strip() for cell in cells]
    text = [cell for cell in stripped if cell]
    found = _from_text(text, spelling, name) if text else None
    if found is None or len(text) == len(cells):
        return found
    filled = np.array(list(map(bool, stripped)))
    return found._replace(times=_spread(found.times, np.where(filled, filled.cumsum() - 1, -1)))


def _from_text(text: list[str], spelling: str | None, name: Any) -> Dates | None:
    if all(cell.isascii() and cell.isdigit() and len(cell) < 19 for cell in text):
        return read_dates(pd.Index(list(map(int, text))), spelling)
    sample = [_reader(cell) for cell in text[:: max(len(text) // _SAMPLED, 1)]]
    if 2 * sample.count(None) >= len(sample) + (len(sample) == 2):
        return None
    if set(sample) == {_iso} and (times := _iso(text)) is not None:
        return Dates(times)
    readers = [_reader(cell) for cell in text]
    where = "The index" if name is None else repr(name)
    if None not in readers:
        if _triples in readers:
            return _in_likeliest_order(text, spelling, where)
        read = readers[0] if len(set(readers)) == 1 else _any_spelling
        assert read is not None
        times = read(text)
        if times is None and read is _iso:
            times = _any_spelling(text)
        if times is not None:
            return Dates(times)
        if read is _short_months:
            raise MixedTextError(f"{where} holds dates with no year, such as {text[0]!r}. Add it.")
    odd = (c for c, read in zip(text, readers, strict=True) if read is None or read([c]) is None)
    cell = next(odd, text[-1])
    heading = " If it is a heading, read the file from that line." * (cell == text[0])
    raise MixedTextError(
        f"{where} holds dates, and also {cell!r}, which does not read as one of them. Correct "
        f"that cell, or drop its row.{heading}"
    )


def _parsed(text: list[str], layout: str) -> pd.Index | None:
    """Times whose offsets from UTC differ, as across daylight saving, are given in UTC."""
    offsets = {found[0] for cell in text if (found := _OFFSET.search(cell[10:]))}
    try:
        return pd.to_datetime(text, format=layout, utc=len(offsets) > 1)
    except (ValueError, OverflowError):
        return None


def _iso(text: list[str]) -> pd.Index | None:
    return _parsed(text, "ISO8601")


def _any_spelling(text: list[str]) -> pd.Index | None:
    return _parsed(text, "mixed")


def _triples(text: list[str]) -> pd.Index | None:
    return _any_spelling(text)


def _numbers_in(text: list[str]) -> tuple[Integers, Integers]:
    """The year and the other number of each cell, in whichever order they stand."""
    pairs = np.array([re.findall(r"\d+", cell)[:2] for cell in text]).astype(np.int64)
    return pairs.max(axis=1), pairs.min(axis=1)


def _months(text: list[str]) -> pd.Index | None:
    return _calendar(*_numbers_in(text))


def _quarters(text: list[str]) -> pd.Index | None:
    year, quarter = _numbers_in(text)
    return _calendar(year, 3 * quarter - 2)


def _weeks(text: list[str]) -> pd.Index | None:
    return _mondays(*_numbers_in(text))


def _short_months(text: list[str]) -> pd.Index | None:
    """Jan-23, as spreadsheets show a month. None if 23 seems to be a day."""
    times = _parsed(text, "%b-%y")
    if times is None:
        return None
    # Days read as years keep their month from each distinct cell to the next.
    months = times.unique().month
    return times if 2 * np.count_nonzero(np.diff(months)) >= len(months) - 1 else None


def _spans(text: list[str]) -> pd.Index | None:
    try:
        return pd.to_timedelta([cell + ":00" * (cell.count(":") == 1) for cell in text])
    except ValueError:
        return None


_Reader = Callable[[list[str]], pd.Index | None]
_READERS: list[tuple[re.Pattern[str], _Reader]] = [
    (re.compile(pattern, re.IGNORECASE), reader)
    for pattern, reader in [
        (r"\d{4}[-/.]\d{1,2}[-/.]\d{1,2}([ T].*)?$|\d{8}T\d{4}", _iso),
        (_TRIPLE.pattern, _triples),
        (r"\d{4}[-/ ]?M\d{1,2}$|\d{4}[-/](0?\d|1[0-2])$|\d{1,2}[-/]\d{4}$", _months),
        (r"\d{4}[-/ ]?Q[1-4]$|Q[1-4][-/ ]?\d{4}$", _quarters),
        (r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)-\d\d$", _short_months),
        (r"\d{4}-?W\d{1,2}$", _weeks),
        (r"(\d+ days? \+?)?\d{1,3}:\d\d(:\d\d(\.\d+)?)?$|\d+ days?$", _spans),
        (rf"(\w+,? )?(\d{{1,2}}\w{{0,2}}[-/. ]*)?{_MONTH}[-/., ].*\d{{4}}", _any_spelling),
        (rf"\d{{1,2}}[-/ ]{_MONTH}[-/ ]\d\d\b|\d{{4}}[-/ ]{_MONTH}([-/ ]\d|$)", _any_spelling),
    ]
]


def _reader(text: str) -> _Reader | None:
    return next((reader for pattern, reader in _READERS if pattern.match(text)), None)


def _in_likeliest_order(text: list[str], spelling: str | None, where: str) -> Dates:
    """Dates such as 03/04/2023, whose order one cell with a day above 12 settles for all."""
    matches = [_TRIPLE.match(cell) for cell in text]
    orders = [spelling] if spelling in _ORDERS else list(_ORDERS)
    if any(match and len(match[3]) == 4 for match in matches):
        orders = [order for order in orders if order != "year first"]
    tried = {order: _in_order(text, matches, _ORDERS[order]) for order in orders if order}
    fitting = {order: times for order, times in tried.items() if times is not None}
    remedy = "Convert them with pandas.to_datetime(..., format=...)."
    if not fitting:
        known = f"with the {spelling}, as earlier rows were" if spelling in _ORDERS else "alike"
        raise MixedTextError(
            f"{where} holds dates, from {text[0]!r} to {text[-1]!r}, that cannot all be read "
            f"{known}. {remedy}"
        )
    best = min(fitting, key=lambda order: _unevenness(fitting[order]))
    if best != "year first":  # which is rare, and fits nearly any dates with a short year
        fitting.pop("year first", None)
    rivals = [order for order, times in fitting.items() if not times.equals(fitting[best])]
    if rivals:
        row = int((fitting[best] != fitting[rivals[0]]).argmax())
        warnings.warn(
            f"{where} holds dates such as {text[row]!r}, which may have the {best} or the "
            f"{rivals[0]}. They are read with the {best}. {remedy}",
            stacklevel=2,
        )
    return Dates(fitting[best], best if rivals or len(fitting) == 1 else None)


def _in_order(text: list[str], matches: list[Any], order: tuple[int, ...]) -> pd.Index | None:
    year, month, day = (place + 1 for place in order)
    years = {int(match[year]) for match in matches if match}
    unbroken = {_PIVOT - 1, _PIVOT} <= years  # so the years before the pivot are in the 1900s too
    pivot = max(set(range(_PIVOT)) - years, default=0) if unbroken else _PIVOT
    cells = list(text)
    for row, match in enumerate(matches):
        if match:
            if int(match[month]) > 12 or int(match[day]) > 31:
                return None
            number = int(match[year])
            number += 0 if number > 99 else 1900 if number >= pivot else 2000
            cells[row] = f"{number}-{match[month]:0>2}-{match[day]:0>2} {match[4] or ''}".strip()
    times = _iso(cells)
    return _any_spelling(cells) if times is None else times


def _unevenness(times: pd.Index) -> tuple[float, int]:
    """The longest gap over the usual one, and then the whole span. The true order has both low."""
    gaps = np.diff(np.unique(times.asi8))
    return (round(gaps.max() / np.median(gaps)), int(gaps.sum())) if gaps.size else (1, 0)


def _from_numbers(cells: pd.Index, spelling: str | None) -> Dates | None:
    """Integers such as 20230131, 202301, 2023013123, the weeks 202352 or the quarters 20234."""
    if cells.dtype.kind != "f" and len(cells) and not cells.hasnans and cells[0] < 10 * _YEARS[0]:
        return None
    codes, distinct = pd.factorize(cells)
    numbers = distinct.to_numpy(dtype=np.float64)
    if not numbers.size or not (10 * _YEARS[0] <= numbers.min() <= numbers.max() < 1e14):
        return None
    whole = numbers.astype(np.int64)
    if (whole != numbers).any():
        return None
    n_digits = len(str(whole[0]))
    year, rest = np.divmod(whole, 10 ** (n_digits - 4))
    if year.min() < _YEARS[0] or year.max() > _YEARS[1]:
        return None
    # Row numbers run through these too, so weeks and quarters must show the turn of a year.
    turns = spelling in DIGITS or year.min() < year.max()
    if n_digits == 5 and turns:
        times, found = _calendar(year, 3 * rest - 2), "quarters"
    elif n_digits == 6 and turns and (spelling == "weeks" or 13 < rest.max() <= 53):
        times, found = None if spelling == "months" else _mondays(year, rest), "weeks"
    elif n_digits == 6:
        times, found = _calendar(year, rest), "months"
    elif n_digits in (8, 10, 12, 14):
        times, found = _digits(whole, n_digits), "digits"
    else:
        return None
    return None if times is None else Dates(_spread(times, codes).rename(cells.name), found)


def _digits(whole: Integers, n_digits: int) -> pd.Index | None:
    date, clock = np.divmod(whole * 10 ** (14 - n_digits), 10**6)
    hour, minute, second = clock // 10**4, clock // 100 % 100, clock % 100
    days = _calendar(date // 10**4, date // 100 % 100, date % 100)
    if days is None or hour.max() > 23 or max(minute.max(), second.max()) > 59:
        return None
    return days + (3600 * hour + 60 * minute + second).astype("timedelta64[s]")


def _calendar(year: Integers, month: Integers, day: Any = 1) -> pd.Index | None:
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    if month.min() < 1 or month.max() > 12 or (days.astype("datetime64[M]") != months).any():
        return None
    return pd.DatetimeIndex(days.astype("datetime64[us]"))


def _mondays(year: Integers, week: Integers) -> pd.Index | None:
    """The first day of each ISO week. Week 1 is the one that holds 4 January."""
    if week.min() < 1 or week.max() > 53:
        return None
    fourth = (year - 1970).astype("datetime64[Y]").astype("datetime64[D]") + 3
    first = np.busday_offset(fourth, 0, roll="backward", weekmask="Mon")
    return pd.DatetimeIndex((first + 7 * (week - 1)).astype("datetime64[us]"))
