"""Alerts: what deserves attention now, given each series' own past.

The monitor runs beside the engines and needs none of them. So a whole fleet's rows take one
compiled call, and the engines can wait until their events are read.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._background.scales import PLAIN, Scale
from .._background.terms import DAY, HOUR, WEEK
from .._input.arrivals import Arrivals
from .._kernels.compiler import Flags, Floats, Integers
from .._support.records import public, stored_as
from ._kernels import watch as w

ALERT_RATE = 0.002  # the default
_CYCLES = 3  # of the longer period, in a ring
_LONGEST_PERIOD = 2016  # rows: a week of five minutes
_FIRST_ROWS = 30  # from which a series' first level and spread are read
_LEARNT_ROWS = 20_000  # of a history; a gauge has forgotten any that are older
_UNDATED, _NOTHING = np.empty(0, dtype=np.int64), np.empty(0)


@public("skbreaks")
@stored_as("alert")
class Alert(NamedTuple):
    """One of the two messages that an incident gives. Neither is ever revised.

    Attributes
    ----------
    id : int
        Counts the series' own incidents, from 1. Both messages have the same.
    kind : "open", "outlier" or "break"
        ``"open"`` comes at once. ``"outlier"`` follows when the incident has passed, or ``"break"``
        when it has become the new normal.
    position, time
        Of the row that opened the incident, as in ``events_``.
    series : label
    size : float
        In the data's units: the departure at opening, an outlier's greatest, or a break's shift.
    surprise : float
        −log₁₀ of the share of ordinary rows that are as unusual; at closing, the greatest.

    See Also
    --------
    AutoDetector : Like every detector, it has ``alerts_`` after each ``partial_fit``.

    Examples
    --------
    >>> import skbreaks
    >>> flow = skbreaks.datasets.load_nile()
    >>> flow[1970] += 2000
    >>> (alert,) = skbreaks.AutoDetector().fit(flow[:-1]).partial_fit(flow[-1:]).alerts_
    >>> alert.kind, alert.position
    ('open', 99)
    """

    id: int
    kind: str
    position: int
    time: Any
    series: Hashable
    size: float
    surprise: float


class Outlook(NamedTuple):
    """What the monitor needs to be told of a series."""

    spacing: float | None  # seconds between rows
    periods: Sequence[float]  # of its seasons, in rows
    longest: int  # rows after which an incident has lasted
    scale: Scale = PLAIN


@stored_as("monitor")
class Monitor(NamedTuple):
    """Immutable. Its arrays have a row for each series, by its number."""

    states: Floats = np.empty((0, w.SIZE))
    rings: Floats = np.empty((0, 0))
    coefficients: Floats = np.empty((0, 0))  # of the regressors
    seen: Integers = _UNDATED  # the position of each one's last row; −1 if it has not begun
    opened: dict[int, tuple[int, Any]] = {}  # the position and time of each open incident

    def taking(
        self,
        records: Iterable[Arrivals],
        rate: float,
        outlook: Callable[[int, Any], Outlook],
        names: Sequence[Hashable],
    ) -> tuple["Monitor", list[Alert], list[Floats]]:
        """The monitor after some rows, their alerts, and the surprise of each record's entries.

        Rows that a series is learnt from raise none. It begins afresh with them, unless it has an
        open incident.
        """
        draft, limit = self._copied(len(names)), -math.log10(rate)
        alerts: list[Alert] = []
        surprises = []
        for arrivals in records:
            series, learning = arrivals.series, arrivals.tracks is not None
            if learning:
                draft.seen[series[draft.states[series, w.AGE] == 0]] = -1
            new = draft.seen.take(series) < 0
            if np.count_nonzero(new):
                draft = draft._begin(arrivals, new, outlook)
            draft.seen.put(series, arrivals.positions)  # each series' last entry is put last
            entries = draft._entries(arrivals)
            if learning:
                new &= arrivals.positions > draft.seen[series] - _LEARNT_ROWS
                entries = [each[new] if len(each) else each for each in entries]
                n_incidents = draft.states[entries[0], w.N_INCIDENTS]
            out = np.zeros((len(entries[0]), w.N_RESULTS))
            n_alerts = w.watch(draft.states, draft.rings, *entries, limit, out)  # type: ignore[call-arg]
            if learning:
                draft.states[entries[0], w.AGE] = 0.0
                draft.states[entries[0], w.N_INCIDENTS] = n_incidents
            elif n_alerts:
                alerts += _alerts(arrivals, out, draft.opened, names)
            surprises.append(out[:, w.SURPRISE])
        return draft, alerts, surprises

    def forgetting(self, series: Integers) -> "Monitor":
        """With some series to begin afresh."""
        seen = self.seen.copy()
        seen[series[series < len(seen)]] = -1
        return self._replace(seen=seen)

    def _copied(self, n_series: int) -> "Monitor":
        """A draft, with room for any new series. The methods below may write to it."""
        states, rings, coefficients, seen, opened = self
        if n_series <= len(seen):
            coefficients = coefficients.copy() if coefficients.size else coefficients
            return Monitor(states.copy(), rings.copy(), coefficients, seen.copy(), opened.copy())
        return Monitor(
            _grown(states, n_series, 0, 0.0),
            _grown(rings, n_series, 0, np.nan),
            _grown(coefficients, n_series, 0, 0.0),
            np.append(seen, np.full(n_series - len(seen), -1)),
            opened.copy(),
        )

    def _entries(self, arrivals: Arrivals) -> list[Any]:
        """What the kernel is told of them."""
        series, inputs = arrivals.series, arrivals.inputs
        explained = (inputs * self.coefficients[series]).sum(axis=1) if inputs.size else _NOTHING
        seconds = _UNDATED if arrivals.seconds is None else arrivals.seconds
        return [series, arrivals.values, explained, arrivals.strides, seconds]

    def _begin(
        self, arrivals: Arrivals, new: Flags, outlook: Callable[[int, Any], Outlook]
    ) -> "Monitor":
        """Start the series of some entries. Rows that may raise alerts are not looked ahead at."""
        states, rings, coefficients, seen, opened = self
        if coefficients.shape[1] < arrivals.inputs.shape[1]:
            coefficients = _grown(coefficients, len(seen), arrivals.inputs.shape[1], 0.0)
        order = np.flatnonzero(new)
        order = order[np.argsort(arrivals.series[order], kind="stable")]
        numbers, starts = np.unique(arrivals.series[order], return_index=True)
        for number, entries in zip(numbers.tolist(), np.split(order, starts[1:]), strict=True):
            known, values = outlook(number, (arrivals.tracks or {}).get(number)), _NOTHING
            if arrivals.tracks is not None:
                entries = entries[~np.isnan(arrivals.values[entries])][-_LEARNT_ROWS:]
                values = known.scale.apply(arrivals.values[entries])
                if (inputs := arrivals.inputs[entries]).size:
                    coefficients[number] = _coefficients(values, inputs)
                    values = values - inputs @ coefficients[number]
            n_incidents = states[number, w.N_INCIDENTS]
            states[number] = _first_state(known, values[values == values])
            states[number, w.N_INCIDENTS] = n_incidents
        if (length := int(states[numbers, w.RING].max())) > rings.shape[1]:
            rings = _grown(rings, len(seen), length, np.nan)
        rings[numbers] = np.nan
        return Monitor(states, rings, coefficients, seen, opened)


def _alerts(
    arrivals: Arrivals, out: Floats, opened: dict[int, tuple[int, Any]], names: Sequence[Hashable]
) -> list[Alert]:
    """From the kernel's results, keeping ``opened`` up to date."""
    alerts = []
    for entry in np.flatnonzero(out[:, w.VERDICT] + out[:, w.OPENED]).tolist():
        result, series = out[entry].tolist(), int(arrivals.series[entry])
        number, name = int(result[w.NUMBER]), names[series]
        if result[w.VERDICT]:
            kind = "break" if result[w.VERDICT] == w.LASTED else "outlier"
            measures = result[w.CLOSED_SIZE], result[w.CLOSED_SURPRISE]
            alerts.append(
                Alert(number - int(result[w.OPENED]), kind, *opened.pop(series), name, *measures)
            )
        if result[w.OPENED]:
            opened[series] = int(arrivals.positions[entry]), arrivals.time(entry)
            measures = result[w.OPENED_SIZE], result[w.SURPRISE]
            alerts.append(Alert(number, "open", *opened[series], name, *measures))
    return alerts


def _first_state(outlook: Outlook, values: Floats) -> Floats:
    state, spacing = np.zeros(w.SIZE), outlook.spacing
    periods = [round(period) for period in outlook.periods]
    if spacing is not None and spacing <= DAY:
        state[w.TICK_SECONDS] = spacing
        lengths = (
            HOUR * (_LONGEST_PERIOD * spacing < DAY),
            DAY,
            WEEK,
            52 * WEEK * (spacing == DAY),
        )
        calendar = [round(length / spacing) for length in lengths if length % spacing == 0]
        periods = [p for p in periods if spacing < DAY or p not in (5, 261, 365)] + calendar
    periods = sorted([p for p in dict.fromkeys(periods) if 2 <= p <= _LONGEST_PERIOD][:2])
    state[w.SHORT : w.SHORT + len(periods)] = periods
    state[[w.RING, w.LONGEST]] = _CYCLES * max(periods, default=0), outlook.longest
    state[[w.POWER, w.OFFSET, w.LEAST]] = outlook.scale[1:]
    state[w.LEVEL] = np.nan  # then the first value stands in
    if (first := values[:_FIRST_ROWS]).size:
        state[w.LEVEL] = level = np.median(first)
        state[w.SPREAD] = np.median(np.abs(first - level))
    return state


def _coefficients(values: Floats, inputs: Floats) -> Floats:
    """By least squares on changes, without the largest errors, so that events do not sway them."""
    x, y = np.diff(inputs, axis=0), np.diff(values)
    usable = ~np.isnan(x).any(axis=1)
    x, y, coefficients = x[usable], y[usable], np.zeros(inputs.shape[1])
    kept = np.ones(len(y), dtype=bool)
    for _ in range(2 if len(y) else 0):
        coefficients = np.linalg.lstsq(x[kept], y[kept])[0].astype(float)
        errors = np.abs(y - x @ coefficients)
        kept = errors <= 5 * np.median(errors)
    return coefficients


def _grown(array: Any, n_rows: int, n_columns: int, blank: float) -> Any:
    larger = np.full((n_rows, max(n_columns, array.shape[1])), blank, dtype=array.dtype)
    larger[: len(array), : array.shape[1]] = array
    return larger
