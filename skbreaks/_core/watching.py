"""Handing a detector's rows to its monitor, and reading alerts and surprises from it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._background.scales import PLAIN
from .._background.terms import DAY
from .._input.arrivals import Arrivals
from .._kernels.compiler import Floats
from .._results.alerts import ALERT_RATE, Alert, Monitor, Outlook
from .._results.evidence import BREAK
from ..components import Calendar
from .fleet import Fleet, Leg
from .preview import Previewing
from .track import Track

_LASTED = 40  # rows after which an incident is the new normal, unless ``max_duration`` says


class Watching(Previewing):
    """No method here changes the estimator."""

    _sounds_alarms = False  # if so, its events are its alerts, as a control chart's are
    _monitor = Monitor()  # for a pickle that is older than alerts, too
    _alerts: tuple[Alert, ...] = ()
    _surprises: dict[tuple[int, int], float] = {}  # a chart's last rows', by series and position

    def _watched(
        self, fleet: Fleet, monitor: Monitor, records: Sequence[Arrivals]
    ) -> dict[str, Any]:
        """The changes that follow from some rows."""
        monitor, alerts, each = self._shown(fleet, monitor, records)
        if not self._sounds_alarms:
            return {"_monitor": monitor, "_alerts": tuple(alerts)}
        surprises: dict[tuple[int, int], float] = {}
        for record, surprise in zip(records, each, strict=True):
            if record.tracks is None:
                places = zip(record.series.tolist(), record.positions.tolist(), strict=True)
                surprises.update(zip(places, surprise.tolist(), strict=True))
        return {"_monitor": monitor, "_surprises": surprises}

    def _shown(
        self, fleet: Fleet, monitor: Monitor, records: Sequence[Arrivals]
    ) -> tuple[Monitor, list[Alert], list[Floats]]:
        """`Monitor.taking`. A stated holiday is like no other day, so its rows count as missing."""
        settings = vars(self)
        for part in getattr(settings.get("model"), "parts", ()):
            if isinstance(part, Calendar) and part.holidays:
                records = [_without_days(record, part.holidays) for record in records]
        rate = settings.get("alert_rate", ALERT_RATE)
        return monitor.taking(records, rate, partial(self._outlook, fleet), fleet.names)

    def _alarms(self) -> tuple[Alert, ...]:
        """A chart's alarms on the last call's rows. Each is its own verdict, and closes at once."""
        alerts: list[Alert] = []
        for member, part, stream in self._fleet.streams() if self._surprises else ():
            for count, entry in stream.counted():
                number = int(self._fleet.number(member, part.columns[entry.column]))
                if (surprise := self._surprises.get((number, entry.position))) is not None:
                    rest = (
                        entry.position,
                        entry.time,
                        self._fleet.names[number],
                        entry.event.size,
                        surprise,
                    )
                    verdict = "break" if entry.event.kind == BREAK else "outlier"
                    alerts += [Alert(count, "open", *rest), Alert(count, verdict, *rest)]
        return tuple(alerts)

    def _surprise(self, X: Any) -> Floats:
        table, fleet, found = self._shares(X)
        greatest, records, shares = np.zeros(len(table.values)), [], []
        monitor = self._monitor
        for share, fitted, own in found:
            if fitted is None:
                continue
            stream, _, grid = self._open(fitted, own, self.start, untimed_follows=True)
            records.append(fleet.arrivals_of(Leg(share.member, share.columns, grid, None)))
            shares.append(share)
            if stream is not fitted:
                monitor = monitor.forgetting(records[-1].series)
        each = self._shown(fleet, monitor, records)[2]
        for share, record, own_surprise in zip(shares, records, each, strict=True):
            width = len(fleet.series_in(share.columns))
            moment = np.searchsorted(record.rows[::width], np.arange(len(share.rows)), "right") - 1
            by_row = own_surprise.reshape(-1, width).max(axis=1)[moment]
            greatest[share.rows] = np.maximum(greatest[share.rows], by_row)
        return greatest

    def _outlook(self, fleet: Fleet, number: int, track: Track | None) -> Outlook:
        member, rank = divmod(number, len(fleet.modelled))
        part = next(part for part in fleet.members[member] if fleet.modelled[rank] in part.columns)
        stream, column = part.stream, part.columns.index(fleet.modelled[rank])
        assert stream is not None
        track = track or next(each for each in stream.tracks if column in each.columns)
        clock, scale = stream.timeline.clock, PLAIN
        if track.stage and vars(self).get("scale") != "auto":
            scale = track.stage.backgrounds[track.columns.index(column)].scale
        spacing = clock.spacing() if clock else None
        periods = self._periods_of(replace(stream, tracks=(track,)))
        if clock and spacing and spacing > 86_400:
            periods += clock.seasons()
        longest = vars(self).get("max_duration", "auto")
        return Outlook(spacing, periods, _LASTED if longest == "auto" else longest, scale)


def _without_days(record: Arrivals, days: Sequence[Any]) -> Arrivals:
    if record.seconds is None:
        return record
    closed = np.isin(record.seconds // DAY, np.array(days, "M8[D]").astype(np.int64))
    return record._replace(values=np.where(closed, np.nan, record.values))
