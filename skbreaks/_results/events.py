"""From evidence to events: the one place where they are made.

Evidence for a break is usually shared among neighbouring rows, so a threshold on single rows
misses clear breaks. A break is therefore grown from its most likely row, and reported once with the
total of the rows it took. An outlier belongs to one row.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._kernels.compiler import Flags, Floats, Integers
from .._support.records import stored_as
from .evidence import BREAK, OUTLIER, Channel, Effect, Event, Evidence

LONGEST_REACH = 50
_CERTAIN = 0.99  # a break that has gathered this much takes no more rows
_ANOTHER = 1.25  # a row that would lift the total above this belongs to another break
_RETURN = 2  # rows after an outlier of several, in which a break is only its return
_NEGLIGIBLE = 0.02  # as a share of the likeliest row


@stored_as("backlog")
class Backlog(NamedTuple):
    """What pooling remembers of the settled rows."""

    mass: Floats  # break probability of the latest observed ones, where no event has taken it
    positions: Integers  # of those rows
    taken: int  # the last position inside a settled break
    gap: int = 0  # missing rows since the last observed one
    gap_mass: float = 0.0  # break probability of the last of them
    passing: int = -1  # the last position inside a settled outlier of several rows
    values: Floats | None = None  # of the latest ones, in standard units

    @classmethod
    def empty(cls) -> "Backlog":
        """Before any row."""
        return cls(np.empty(0), np.empty(0, dtype=np.int64), -1)


class Pool(NamedTuple):
    """Finds the events among some rows."""

    threshold: float
    observed: Flags
    positions: Integers
    backlog: Backlog

    def find_events(self, evidence: Evidence[Any], *, causal: bool = False) -> list[Event]:
        """The events with their sizes, in order of row.

        If ``causal``, each row was judged with none after it, and so cannot yet be a break.
        """
        if evidence.verdicts is not None:
            events = self._decided(evidence)
        else:
            assert evidence.probability is not None
            lasting = [k for k, channel in enumerate(evidence.channels) if channel.kind == BREAK]
            breaks = evidence.probability[:, lasting]
            outlier = np.delete(evidence.probability, lasting, axis=1).sum(axis=1)
            if causal or not lasting:
                events = self._outliers(outlier + breaks.sum(axis=1))
            else:
                events = self._pooled(outlier, breaks, [evidence.channels[k] for k in lasting])
        events = [event for event in events if self.positions[event.row] > self.backlog.passing]
        if not events:
            return events
        # One at a time, as the garbage collector's cost grows with the objects that are alive.
        for k, effect in zip(range(len(events)), evidence.measure(events), strict=True):
            events[k] = _with_effect(events[k], effect)
        if evidence.verdicts is not None:
            return events
        return [event for event in events if event.probability > self.threshold]

    def _decided(self, evidence: Evidence[Any]) -> list[Event]:
        """Events on the rows that the method chose, each with any probability that lies around."""
        assert evidence.verdicts is not None
        fences = [-1, *(row for row, _ in evidence.verdicts), len(self.positions)]
        events = []
        for (row, k), ((low, _), (_, high)) in zip(
            evidence.verdicts, pairwise(pairwise(fences)), strict=True
        ):
            probability, first, last = np.nan, row, row
            if evidence.probability is not None:
                mass = evidence.probability[low + 1 : high, k]
                first, last = (low + 1 + end for end in _around(mass, row - low - 1))
                probability = min(float(evidence.probability[first : last + 1, k].sum()), 1.0)
            bounds = int(self.positions[first]), int(self.positions[last])
            events.append(Event(row, *evidence.channels[k][:2], probability, *bounds))
        return events

    def _pooled(self, outlier: Floats, breaks: Floats, channels: Sequence[Channel]) -> list[Event]:
        """From the probability of an outlier (n,), and of a break in each channel (n, c)."""
        n_back = len(self.backlog.mass)
        total = outlier.sum() + breaks.sum() + self.backlog.mass.sum()
        if total <= self.threshold and not self.backlog.gap:
            return []
        rows = np.flatnonzero(self.observed)
        if not rows.size:
            return []
        spikes, shares = outlier[rows], self._onto_observed(breaks, rows)
        shares[self.positions[rows] <= self.backlog.taken] = 0.0
        # At an edge a break cannot be told from an outlier, and is reported as one.
        spikes[-1] += shares[-1].sum()
        shares[-1] = 0.0
        if not n_back and len(rows) > 1:
            spikes[0] += shares[:2].sum()
            shares[:2] = 0.0

        mass = np.concatenate([self.backlog.mass, shares.sum(axis=1)])
        positions = np.concatenate([self.backlog.positions, self.positions[rows]])
        reaches = np.minimum([channel.reach for channel in channels], LONGEST_REACH)
        free = np.ones(len(mass), dtype=bool)
        events = []
        for peak in self._peaks(mass, spikes, int(reaches.max(initial=0))):
            own = peak - n_back
            if not free[peak]:
                continue
            reach = int(reaches[shares[own].argmax()])
            if mass[max(peak - reach, 0) : peak + reach + 1].sum() + spikes[own] <= self.threshold:
                continue
            first, last = _grow(mass, free, peak, reach)
            total = mass[first : last + 1].sum()
            if total < spikes[own] or min(total + spikes[own], 1.0) <= self.threshold:
                continue
            by_component = shares[max(first - n_back, 0) : last + 1 - n_back].sum(axis=0)
            probability = min(float(total + spikes[own]), 1.0)
            bounds = int(positions[first]), int(positions[last])
            channel, row = channels[by_component.argmax()], own
            if channel.central:  # among the unsettled rows, and not on an outlier
                usable = np.concatenate([np.zeros(n_back, dtype=bool), spikes <= self.threshold])
                row = _centre(mass, usable, peak, first, last) - n_back
            events.append(Event(int(rows[row]), BREAK, channel.component, probability, *bounds))
            free[first : last + 1] = False
            mass[first : last + 1] = spikes[own] = 0.0

        either = np.zeros(len(outlier))
        either[rows] = np.where(spikes > mass[n_back:], spikes + mass[n_back:], 0.0)
        return sorted(events + self._outliers(either))

    def _outliers(self, probability: Floats) -> list[Event]:
        """Report as an outlier each observed row whose own probability passes the threshold."""
        probability = np.minimum(probability, 1.0)
        rows = np.flatnonzero((probability > self.threshold) & self.observed)
        found = zip(rows.tolist(), probability[rows].tolist(), self.positions[rows], strict=True)
        return [Event(row, OUTLIER, "noise", p, int(at), int(at)) for row, p, at in found]

    def after(self, n_rows: int, breaks: Floats | None, events: Sequence[Event]) -> Backlog:
        """The backlog once the first rows have settled, with their events and break mass (n,)."""
        rows = np.flatnonzero(self.observed[:n_rows])
        if breaks is None or not n_rows:
            return self.backlog
        gap = n_rows - 1 - int(rows[-1]) if rows.size else self.backlog.gap + n_rows
        trailing = gap, float(breaks[n_rows - 1]) if gap else 0.0
        if not rows.size:
            return Backlog(*self.backlog[:3], *trailing, self.backlog.passing)
        ends = (e.latest for e in events if e.kind == OUTLIER and e.duration > 1)
        passing = max([self.backlog.passing, *ends])
        returned = passing + _RETURN * (passing >= 0)
        taken = max([self.backlog.taken, returned, *(e.latest for e in events if e.kind == BREAK)])
        if not len(self.backlog.mass) and events and events[0].row == rows[0]:
            # An outlier in the very first row has counted the second row's break mass.
            taken = max(taken, int(self.positions[self.observed][:2][-1]))
        mass = self._onto_observed(breaks[:, None], rows)[:, 0]
        for event in events:  # an outlier has counted its own row's break mass
            mass[np.searchsorted(rows, event.row)] = 0.0
        mass = np.concatenate([self.backlog.mass, mass])[-LONGEST_REACH:]
        positions = np.concatenate([self.backlog.positions, self.positions[rows]])[-LONGEST_REACH:]
        return Backlog(np.where(positions > taken, mass, 0.0), positions, taken, *trailing, passing)

    def _onto_observed(self, breaks: Floats, rows: Integers) -> Floats:
        """Move a break during a gap to the first observed row after it."""
        if len(rows) == len(breaks):
            moved = breaks.copy()
        else:
            moved = np.add.reduceat(breaks[: rows[-1] + 1], np.concatenate([[0], rows[:-1] + 1]))
        if self.backlog.gap and moved[0].any():
            # The gap's settled rows are each as likely as its last, which is the best informed.
            each = breaks[rows[0] - 1].sum() if rows[0] else self.backlog.gap_mass
            moved[0] += min(self.backlog.gap * each, 1.0) * moved[0] / moved[0].sum()
        return moved

    def _peaks(self, mass: Floats, spikes: Floats, reach: int) -> list[int]:
        """Unsettled rows that could be the heart of a break, the likeliest first."""
        own = np.arange(len(mass) - len(spikes), len(mass))
        running = np.concatenate([[0.0], np.cumsum(mass)])
        near = running[np.minimum(own + reach + 1, len(mass))] - running[np.maximum(own - reach, 0)]
        enough = (near + spikes > self.threshold) & (mass[own] * 2 * (2 * reach + 1) > near)
        candidates = own[enough & (mass[own] > 0)]
        return candidates[np.argsort(-mass[candidates].round(9), kind="stable")].tolist()


def change_of_model(values: Floats, n: int, onset: int, position: int) -> Event:
    """The break with which a stream's last n values (rows, d) began to need another model."""
    component, size, column = _difference(values, n)
    return Event(position, BREAK, component, 1.0, onset, position, size, column)


def _difference(values: Floats, n: int) -> tuple[str, float, int]:
    """What sets the last n rows apart from as many before, by how much, and in which column."""
    best = -1.0, ("variance", 0.0, 0)
    for column, series in enumerate(values.T):
        before, after = (part[part == part] for part in (series[-2 * n : -n], series[-n:]))
        if min(len(before), len(after)) < 2:
            continue
        rise = after.mean() - before.mean()
        old, new = (np.diff(part).std() / np.sqrt(2) for part in (before, after))
        turn = np.diff(after).mean() - np.diff(before).mean()
        swing = np.std(after - np.linspace(0, turn * len(after), len(after))) - before.std()
        for weight, component, size in (
            (abs(rise), "level", rise),
            (2 * abs(new - old), "variance", new - old),
            (abs(turn) * len(after), "slope", turn),
            (abs(swing), "seasonal", swing),
        ):
            if (weight := weight / (old + new + 1e-300)) > best[0]:
                best = weight, (component, float(size), column)
    return best[1]


def _with_effect(event: Event, effect: Effect) -> Event:
    row, kind, component, probability, earliest, latest = event[:6]
    probability = min(probability * effect.weight, 1.0)
    earliest = earliest if effect.onset is None else effect.onset
    return Event(
        row,
        kind,
        effect.component or component,
        probability,
        earliest,
        latest,
        *effect[:2],
        effect.duration,
    )


def _grow(mass: Floats, free: Flags, peak: int, reach: int) -> tuple[int, int]:
    """The first and last rows of the break around ``peak``, taking likelier rows sooner."""
    low, high = max(peak - reach, 0), min(peak + reach + 1, len(mass))
    first = last = peak
    total = mass[peak]
    for row in (low + np.argsort(-mass[low:high].round(9), kind="stable")).tolist():
        if total >= _CERTAIN or mass[row] < _NEGLIGIBLE * mass[peak]:
            break
        start, end = min(first, row), max(last, row)
        wider = mass[start : end + 1].sum()
        if wider <= _ANOTHER and free[start : end + 1].all():
            first, last, total = start, end, wider
    return first, last


def _centre(mass: Floats, usable: Flags, peak: int, first: int, last: int) -> int:
    """The plausible row nearest a break's mean, which is far out less often than its mode."""
    rows = np.arange(first, last + 1)
    mean = round(float(np.average(rows, weights=mass[rows])), 9)
    rows = rows[(rows == peak) | (usable[rows] & (mass[rows] >= _NEGLIGIBLE * mass[peak]))]
    return int(rows[np.abs(rows - mean).argmin()])


def _around(mass: Floats, row: int) -> tuple[int, int]:
    """The first and last of the run of rows about this one that may hold the same event."""
    faint = np.flatnonzero(mass < _NEGLIGIBLE * mass[row])
    first, stop = faint[faint < row].max(initial=-1) + 1, faint[faint > row].min(initial=len(mass))
    return int(first), int(stop) - 1
