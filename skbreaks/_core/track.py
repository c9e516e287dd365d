"""One engine's passage through a stream: filter each row, and settle it once ``lag`` have followed.

Rows settle when the count of unsettled ones reaches a fixed size, never because a call ends. So
the result does not depend on how a stream is cut into calls.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._background.stage import Stage
from .._input.rows import Rows
from .._input.scaling import Scaling
from .._kernels.compiler import Floats, Integers
from .._results.events import Backlog, Pool
from .._results.evidence import OUTLIER, Estimates, Event, Evidence, Forecast
from .._results.restless import notable
from .._results.shapes import CONTEXT, SHIFTS, Shapes, bridged
from .._results.units import restored_estimates, restored_events, restored_forecast
from .._support.progress import reach
from .._support.records import stored_as
from .engine import Engine, Window


class Piece(NamedTuple):
    """What one window concluded."""

    estimates: Estimates
    probabilities: Floats | None  # (n, 2): outlier and break
    n_rows: int  # so many of its first rows count; a later window has the others


class Passage(NamedTuple):
    """What some rows brought about."""

    track: "Track"
    settled: list[Event]  # with each event's row replaced by its position in the stream
    log_density: Floats  # (n,) in the units of the rows that were given
    pieces: list[Piece]  # if detailed


@stored_as("track")
@dataclass(frozen=True)
class Track:
    """An engine with its states. Methods return a new track and leave this one as it is."""

    engine: Engine[Any, Any]
    columns: tuple[int, ...]  # of X
    scaling: Scaling  # the identity, if there is a stage
    lag: int | None
    threshold: float
    head: Any
    anchor: Any
    pending: Rows  # not yet settled
    backlog: Backlog
    held: tuple[Event, ...] | None = None  # unsettled events, as a whole-series smoother saw them
    stage: Stage | None = None  # the background, which rows pass through on their way to the engine
    longest: int = 1  # rows in an outlier
    history: Any = None  # a `relearning.History`, if the stage or the engine may be learnt again
    frontier: int = 0  # positions before this were settled under an earlier engine

    @classmethod
    def begin(
        cls,
        engine: Engine[Any, Any],
        columns: tuple[int, ...],
        scaling: Scaling,
        n_inputs: int,
        lag: int | None,
        threshold: float,
    ) -> "Track":
        """A track that has seen no row."""
        past = np.full((engine.memory, len(columns)), np.nan)
        nothing = Rows(past[:0], np.empty((0, n_inputs)), np.empty(0, dtype=np.int64), past)
        head, anchor = engine.start()
        return cls(engine, columns, scaling, lag, threshold, head, anchor, nothing, Backlog.empty())

    def restarted(self, engine: Engine[Any, Any] | None = None) -> "Track":
        """Before any row, with the same engine or another."""
        settings = self.scaling, self.pending.inputs.shape[1], self.lag, self.threshold
        track = self.begin(engine or self.engine, self.columns, *settings)
        return replace(track, stage=self.stage and self.stage.restarted(), longest=self.longest)

    @property
    def units(self) -> Scaling:
        """The engine's standard units, on the scale on which it measures its events."""
        if self.stage is None:
            return self.scaling
        center, unit = np.transpose([(each.center, each.unit) for each in self.stage.backgrounds])
        return self.scaling._replace(center=center, scale=unit)

    @property
    def pace(self) -> tuple[int, int]:
        """Once more than the first number of rows are pending, the second number settle."""
        lag = self.engine.window if self.lag is None else self.lag
        all_at_once = self.lag is None and self.engine.smooths_whole_series
        return lag, lag // 2 if all_at_once else self.engine.stride(lag)

    def first_unsettled(self, n_rows: int) -> int:
        """That row's position, in a stream of so many."""
        return max(int(self.pending.positions[0]), self.frontier) if self._waiting else n_rows

    @cached_property
    def provisional(self) -> tuple[Event, ...]:
        """Events among the unsettled rows, at their positions. Worked out only if asked for."""
        if self.held is not None:
            return self.held
        if not self._waiting:
            return ()
        return tuple(self._placed(self._look(detailed=False)[1], self.pending))

    def log_density(self, new: Rows) -> Floats:
        """Of each further row, given those before it."""
        if self.stage is None:
            return self.filter(self.head, self._continuing(new))[1]
        log_density = self.filter(self.head, self._continuing(self.stage.remove(new)[1]))[1]
        return log_density - self.stage.log_stretch(new.values)

    def filter(self, head: Any, rows: Rows) -> tuple[Any, Floats]:
        """Advance a head by blocks, between which Ctrl-C can be felt."""
        block, n = self.engine.block, len(rows.values)
        if n <= block:
            return self.engine.advance(head, rows)
        log_density = np.empty(n)
        for start in range(0, n, block):
            part = rows.cut(start, start + block)
            head, log_density[start : start + block] = self.engine.advance(head, part)
            reach(start + block, n)
        return head, log_density

    def extend(self, new: Rows, *, whole: bool = False, detailed: bool = False) -> Passage:
        """Take in rows. With ``whole`` and no lag, every row informs every other.

        If ``detailed``, the pieces cover all the rows that were pending and all the new ones.
        """
        if self.stage is None:
            return self.run(new, whole=whole, detailed=detailed)
        hindsight = whole and self.lag is None and not self.stage.n_rows
        stage, rows = self.stage.remove(new, hindsight=hindsight)
        passage = replace(self, stage=stage).run(rows, whole=whole, detailed=detailed)
        return passage._replace(log_density=passage.log_density - stage.log_stretch(new.values))

    def run(self, new: Rows, *, whole: bool, detailed: bool) -> Passage:
        """The same, for rows that are ready for the engine."""
        rows = self.pending.then(new)
        passage = self._run(rows, whole, detailed)
        if detailed and self.longest > 1:
            _bridge(passage, rows.positions)
        return passage

    def _run(self, rows: Rows, whole: bool, detailed: bool) -> Passage:
        seen = len(self.pending.values)
        if self.lag == 0 and (passage := self._judge_causally(rows, detailed)):
            return passage
        if whole and self.lag is None and self.engine.smooths_whole_series:
            return self._smooth_whole(rows, seen, detailed)

        lag, stride = self.pace
        head, anchor, backlog = self.head, self.anchor, self.backlog
        settled, densities, pieces = [], [], []
        first, n = 0, len(rows.values)
        while seen < n:
            stop = min(first + lag + 1, n)
            if stop - first > lag:
                window = _window(rows.cut(first, stop), backlog, stride, detailed)
                head, log_density, evidence = self._sweep(anchor, head, window, seen - first)
                events, piece, anchor, backlog = self._settle(evidence, window, backlog)
                settled += self._placed([e for e in events if e.row < stride], window.rows)
                pieces += [piece] if detailed else []
                first += stride
            else:
                head, log_density = self.filter(head, rows.cut(seen, stop))
            densities.append(log_density)
            reach(seen := stop, n)
        track = self._moved(head, anchor, _tail(rows, first), backlog)
        if detailed and first < n:
            evidence, events = track._look(detailed=True)
            estimates = self._restored(evidence.conclude(events)[0], track.pending)
            pieces.append(Piece(estimates, evidence.by_kind(), n - first))
            vars(track)["provisional"] = tuple(self._placed(events, track.pending))
        return Passage(track, settled, np.concatenate(densities), pieces)

    def forecast(self, inputs: Floats, coverage: float, times: Integers | None = None) -> Forecast:
        """Forecast one row for each row of future regressors, in the data's units."""
        steps, waiting = len(inputs), len(self.pending.values)
        blank = np.full((steps, len(self.columns)), np.nan)
        unseen = Rows(blank, inputs, np.zeros(steps, dtype=np.int64), blank[:0], times)
        future = self._continuing(self.stage.remove(unseen)[1] if self.stage else unseen)
        window, anchor = _window(self.pending, self.backlog, waiting, False), self.anchor
        if waiting and self.engine.forecasts_from_anchor:
            evidence = self.engine.smooth(anchor, self.head, window)
            anchor = self._settle(evidence, window, self.backlog)[2]
        bands = self.engine.forecast(anchor, self.head, window, future, coverage)
        if self.stage:
            return restored_forecast(self.stage, bands, future)
        return Forecast(*map(self.scaling.restore, bands))

    @property
    def _waiting(self) -> bool:
        return len(self.pending.values) > 0

    def _look(self, *, detailed: bool) -> tuple[Evidence[Any], list[Event]]:
        """Judge the unsettled rows on what has arrived so far."""
        window = _window(self.pending, self.backlog, 0, detailed)
        evidence = self.engine.smooth(self.anchor, self.head, window)
        return evidence, self._events(evidence, window, self.backlog)

    def _settle(
        self, evidence: Evidence[Any], window: Window, backlog: Backlog
    ) -> tuple[list[Event], Piece, Any, Backlog]:
        """All the window's events, and the piece, anchor and backlog of its settling rows."""
        pool, n = self._pool(window.rows, backlog), window.n_settling
        events, by_kind = self._events(evidence, window, backlog), evidence.by_kind()
        estimates, anchor = evidence.conclude(events)
        estimates = self._restored(estimates, window.rows)
        breaks = None if by_kind is None else by_kind[:, 1]
        values = (
            _after(backlog, window.rows.values[:n])[-CONTEXT:].copy() if self.longest > 1 else None
        )
        backlog = pool.after(n, breaks, [event for event in events if event.row < n])._replace(
            values=values
        )
        return events, Piece(estimates, by_kind, n), anchor, backlog

    def _judge_causally(self, rows: Rows, detailed: bool) -> Passage | None:
        head, settled, densities, pieces = self.head, [], [], []
        for start in range(0, len(rows.values), self.engine.block):
            part = rows.cut(start, start + self.engine.block)
            if (result := self.engine.judge(head, part)) is None:
                return None
            head, log_density, evidence = result
            reach(start + len(log_density), len(rows.values))
            events = self._pool(part, self.backlog).find_events(evidence, causal=True)
            settled += self._placed(events, part)
            densities.append(log_density)
            if detailed:
                estimates = self._restored(evidence.conclude(events)[0], part)
                pieces.append(Piece(estimates, evidence.by_kind(), len(log_density)))
        track = self._moved(head, self.anchor, _tail(rows, len(rows.values)), self.backlog)
        return Passage(track, settled, np.concatenate(densities), pieces)

    def _smooth_whole(self, rows: Rows, seen: int, detailed: bool) -> Passage:
        n_settling = max(len(rows.values) - self.engine.window // 2, 0)
        window = _window(rows, self.backlog, n_settling, detailed)
        head, log_density, evidence = self._sweep(self.anchor, self.head, window, seen)
        events, piece, anchor, backlog = self._settle(evidence, window, self.backlog)
        settled = self._placed([event for event in events if event.row < n_settling], rows)
        held = self._placed([event for event in events if event.row >= n_settling], rows)
        track = replace(
            self._moved(head, anchor, _tail(rows, n_settling), backlog), held=tuple(held)
        )
        pieces = [piece._replace(n_rows=len(rows.values))] if detailed else []
        return Passage(track, settled, log_density, pieces)

    def _sweep(
        self, anchor: Any, head: Any, window: Window, n_seen: int
    ) -> tuple[Any, Floats, Evidence[Any]]:
        """Filter the window's new rows and weigh them all, in one pass if the engine can."""
        if swept := self.engine.sweep(anchor, head, window, n_seen):
            return swept
        head, log_density = self.filter(head, window.rows.cut(n_seen))
        return head, log_density, self.engine.smooth(anchor, head, window)

    def _pool(self, rows: Rows, backlog: Backlog) -> Pool:
        return Pool(self.threshold, rows.observed, rows.positions, backlog)

    def _events(self, evidence: Evidence[Any], window: Window, backlog: Backlog) -> list[Event]:
        rows = window.rows
        events = self._pool(rows, backlog).find_events(evidence)
        if not events:
            return events
        values = rows.values * self.units.scale
        known = _after(backlog, rows.values) * self.units.scale
        shapes = Shapes(self.longest, known, rows.positions, window.opening, self.threshold)
        events = shapes.merged(events)
        return notable(events, values[:, 0], evidence.restlessness, self.threshold, self.longest)

    def _restored(self, estimates: Estimates, rows: Rows) -> Estimates:
        return restored_estimates(self.stage, estimates, rows) if self.stage else estimates

    def _placed(self, events: list[Event], rows: Rows) -> list[Event]:
        """Events with their positions for their rows, and in the data's units."""
        placed = []
        for event in restored_events(self.stage, events, rows) if self.stage else events:
            first = rows.positions.item(event.row)
            span = rows.positions.item(event.row + event.duration - 1) - first + 1
            if first >= self.frontier:
                same = first == event.row and span == event.duration
                placed.append(event if same else event._replace(row=first, duration=span))
        return placed

    def _continuing(self, rows: Rows) -> Rows:
        """Rows that follow the pending ones, with their past."""
        return rows._replace(past=self.pending.cut(len(self.pending.values)).past)

    def _moved(self, head: Any, anchor: Any, pending: Rows, backlog: Backlog) -> "Track":
        fixed = self.engine, self.columns, self.scaling, self.lag, self.threshold
        later = self.stage, self.longest, self.history, self.frontier
        return Track(*fixed, head, anchor, pending, backlog, None, *later)


def _bridge(passage: Passage, positions: Integers) -> None:
    """Take each outlier of several rows out of the pieces' signal and level, in place."""
    inside = np.zeros(len(positions), dtype=bool)
    for event in (*passage.settled, *passage.track.provisional):
        if event.kind == OUTLIER and event.duration > 1:
            inside[slice(*np.searchsorted(positions, [event.row, event.row + event.duration]))] = (
                True
            )
    if not inside.any():
        return
    each = [(piece.estimates, piece.n_rows) for piece in passage.pieces]
    known, cuts = each[0][0].tables.get("components", {}), np.cumsum([n for _, n in each])
    for column, unit in enumerate(passage.track.scaling.scale):
        signals = [
            estimates.signal[:n, column] for estimates, n in each if estimates.signal is not None
        ]
        key = next((k for name in SHIFTS for k in (name, (column, name)) if k in known), None)
        levels = [estimates.tables["components"][key][:n] for estimates, n in each if key]
        change = bridged(np.concatenate(levels) if key else np.concatenate(signals) * unit, inside)
        for k, part in enumerate(np.split(change, cuts[:-1])):
            if key and not np.shares_memory(levels[k], signals[k]):
                levels[k] += part
            signals[k] += part / unit


def _window(rows: Rows, backlog: Backlog, n_settling: int, detailed: bool) -> Window:
    return Window(rows, n_settling, detailed, not len(backlog.mass), backlog.taken)


def _after(backlog: Backlog, values: Floats) -> Floats:
    """Some values, following those that the backlog has."""
    return values if backlog.values is None else np.concatenate([backlog.values, values])


def _tail(rows: Rows, start: int) -> Rows:
    """The rows from ``start`` on, copied so that the earlier ones can be freed."""
    return rows.cut(start).copy() if start else rows
