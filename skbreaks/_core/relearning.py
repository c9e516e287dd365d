"""Keeping a stream's model right: refresh its pattern, and learn again when it stops fitting.

All of it happens at row counts that depend only on the rows so far, never on how they were cut into
calls, and from a history of bounded length.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._background.pattern import Request
from .._background.stage import Stage
from .._background.terms import DAY, WEEK, YEAR
from .._input.rows import Rows, Sample
from .._input.scaling import Scaling
from .._kernels.compiler import Floats
from .._results.events import change_of_model
from .._results.evidence import BREAK, Event
from .._support.records import stored_as
from .engine import Engine
from .track import Passage, Track
from .warmup import FULL

_CHECK = 100  # rows between two looks at the fit; a change must have lasted as long to be for good
_WATCHED = 400  # rows within which a change is sought
_CYCLES, _LONGEST_HISTORY = 5, 10_000  # the history holds so many of the longest period, or rows
_REFRESH = 256  # rows between two refreshes of a short pattern, at most
# A row's log density is held between these, about its usual value, so that no few rows decide.
_WORST, _BEST = -4.0, 1.0
_SLACK = 0.5  # a lasting loss of less than this for each row still fits
_QUIETER = 2.0  # and so does noise that has shrunk by less than this factor
_SUSPECT = 20.0  # the loss in log likelihood, beyond the slack, at which a new model is tried
_GAIN = 0.3  # for each row, which it must bring; about a third of that is overfitting
_SAME_BREAK = 30  # rows


class Learner(NamedTuple):
    """How an estimator gets from a sample in the data's units to a track."""

    request: Request
    learn: Callable[[Sample], Engine[Any, Any]]
    adapt: bool

    def staged(
        self, sample: Sample, hindsight: bool, n_before: int = 0, old: Stage | None = None
    ) -> tuple[Engine[Any, Any], Stage, Rows]:
        """The engine, the stage after the sample, and the engine's rows."""
        stage, scaling, patterns = Stage.learn(self.request, sample, n_before, old)
        after, rows = stage.remove(sample.rows, hindsight=hindsight, patterns=patterns)
        taken = {term.period for each in stage.backgrounds for term in each.terms}
        seasons = tuple(s for s in sample.seasons if not any(abs(s / p - 1) < 0.01 for p in taken))
        engine = self.learn(sample._replace(rows=rows, scaling=scaling, seasons=seasons))
        return engine, after, rows


@stored_as("history")
@dataclass(frozen=True)
class History:
    """A stream's latest rows, and how its model has fitted them. Counts are of all its rows."""

    sample: tuple[Any, ...]  # the fields of `Sample` after its rows and scaling
    rows: Rows  # in the data's units
    capacity: int
    fits: Floats  # (≤ watched, 3): the log density in standard units and the data's; the log step
    usual: tuple[float, float]  # the first and last of those, on average, where the model fits
    began: int  # the count at which the model's rows begin
    next_refresh: int
    next_search: int  # for a pattern
    next_fit: int  # of a model that was learnt from few rows; 0 if none is due
    previous: float = np.nan  # the newest standard value

    @classmethod
    def after(cls, sample: Sample, rows: Rows, log_density: Floats, stage: Stage) -> "History":
        """Once a model has been learnt from a sample, which it saw as ``rows``."""
        spacing, n = sample.spacing or np.inf, len(rows.values)
        longest = max(stage.longest_period, (WEEK if spacing < DAY else YEAR) / spacing)
        capacity = int(np.clip(_CYCLES * longest, FULL, _LONGEST_HISTORY))
        steps = _log_steps(rows.values, np.nan)
        return cls(
            tuple(sample[2:]),
            _latest(sample.rows, capacity),
            capacity,
            np.empty((0, 3)),
            _usual(log_density, steps),
            stage.n_rows - n,
            _refresh_after(stage),
            stage.n_rows + min(n, capacity),
            0,
        )


def follow(track: Track, new: Rows, learner: Learner) -> Passage:
    """Take in a stream's rows, stopping wherever its model is due to be looked at."""
    settled, densities, done = [], [], 0
    while done < len(new.values):
        assert track.stage is not None
        history, count = track.history, track.stage.n_rows
        stop = min(_next_check(track, count), max(history.next_refresh, count + 1))
        part = new.cut(done, done + stop - count)
        stage, rows = track.stage.remove(part)
        passage = replace(track, stage=stage).run(rows, whole=False, detailed=False)
        in_units = passage.log_density - stage.log_stretch(part.values)
        fits = np.column_stack(
            [passage.log_density, in_units, _log_steps(rows.values, history.previous)]
        )
        history = replace(
            history,
            rows=_latest(history.rows.then(part), history.capacity),
            fits=np.concatenate([history.fits, fits])[-_WATCHED:],
            previous=rows.values[-1, 0],
        )
        track, done = replace(passage.track, history=history), done + len(part.values)
        settled += passage.settled
        densities.append(in_units)
        if stage.n_rows == stop:
            track, events = _review(track, learner)
            settled += events
    return Passage(track, settled, np.concatenate(densities), [])


def _next_check(track: Track, count: int) -> int:
    """The next count at which the fit is looked at: if possible as rows settle, to share a pass."""
    lag, stride = track.pace
    due = count + lag + 1 - len(track.pending.values) if stride % _CHECK == 0 else 0
    return count + (due - count - 1) % _CHECK + 1


def _review(track: Track, learner: Learner) -> tuple[Track, list[Event]]:
    assert track.stage is not None
    history, stage, count = track.history, track.stage, track.stage.n_rows
    if count >= history.next_refresh:
        stage = stage.refreshed(_latest(history.rows, count - history.began))
        history = replace(history, next_refresh=_refresh_after(stage))
        track = replace(track, stage=stage, history=history)
    if not learner.adapt or _next_check(track, count) != count + _CHECK:
        return track, []
    if count >= history.next_search:
        n = len(history.rows.values)
        # The longer a model has fitted, the less likely is a pattern that it lacks.
        wait = max(n, count - history.began)
        history = replace(history, next_search=count + wait)
        track = replace(track, history=history)
        if _has_new_pattern(stage, history, learner) and (passage := _relearn(track, n, learner)):
            return passage.track, passage.settled
    if n_changed := _changed_rows(history):
        return _after_change(track, n_changed, learner)
    if 0 < history.next_fit <= count and (
        passage := _relearn(track, count - history.began, learner)
    ):
        return passage.track, passage.settled
    return track, []


def _changed_rows(history: History) -> int:
    """How many of the latest rows seem to follow another model, by two cumulative sums; or 0."""
    density, step = (history.fits[:, [0, 2]] - history.usual).T
    losses = (
        -np.clip(density, _WORST, _BEST) - _SLACK,
        -np.clip(step, _WORST, _BEST) - np.log(_QUIETER),
    )
    for loss in losses:
        totals = np.nancumsum(loss[::-1])
        n = int(totals.argmax()) + 1
        if n >= _CHECK and totals[n - 1] > _SUSPECT and totals[_CHECK // 2] > 0:
            return n
    return 0


def _after_change(track: Track, n: int, learner: Learner) -> tuple[Track, list[Event]]:
    """Learn from the latest rows, and if that fits them much better, go on so after a break."""
    history, passage = track.history, _relearn(track, n, learner)
    fits = history.fits[-n:]
    gains = np.clip(passage.log_density - fits[:, 1], _WORST, -_WORST) if passage else np.zeros(n)
    if (
        passage is None
        or np.nansum(gains) < _GAIN * np.count_nonzero(gains == gains) + _SUSPECT / 2
    ):
        calm = replace(history, fits=fits[:0], usual=_usual(fits[:, 0], fits[:, 2]))
        return replace(track, history=calm), []

    onset, frontier = int(history.rows.positions[-n]), passage.track.frontier
    row = min(max(onset, frontier), int(history.rows.positions[-1]))
    # Where its own rows begin the new model has seen nothing, and the old one's word stands.
    earlier = [e for e in track.provisional if e.row < onset - _SAME_BREAK]
    near = [e for e in track.provisional if e.kind == BREAK and abs(e.row - onset) <= _SAME_BREAK]
    if not near and track.backlog.taken < onset - _SAME_BREAK:
        near = [change_of_model(history.rows.values, n, min(onset, row), row)]
    reported = max((event.row for event in near[:1]), default=-1)
    later = [event for event in passage.settled if event.row > reported]
    backlog = passage.track.backlog._replace(taken=max(passage.track.backlog.taken, row))
    after = replace(passage.track, frontier=max(frontier, reported + 1), backlog=backlog)
    return after, earlier + near[:1] + later


def _relearn(track: Track, n: int, learner: Learner) -> Passage | None:
    """A new track through the latest rows, silent on those that have settled; if it can learn."""
    assert track.stage is not None
    history, count = track.history, track.stage.n_rows
    sample = _sample(history, n)
    n = len(sample.rows.values)
    if np.count_nonzero(sample.rows.values == sample.rows.values, axis=0).min() < _CHECK // 2:
        return None
    try:
        engine, stage, rows = learner.staged(sample, False, count - n, track.stage)
    except ValueError:  # too few rows for a stated model: the stream goes on as it was
        return None
    frontier = track.first_unsettled(int(rows.positions[-1]) + 1)
    fresh = replace(track.restarted(engine), stage=stage, frontier=frontier)
    passage = fresh.run(rows._replace(past=fresh.pending.past), whole=False, detailed=False)
    renewed = replace(
        History.after(sample, rows, passage.log_density, stage),
        rows=history.rows,
        next_search=history.next_search,
        next_fit=count + n if n < FULL else 0,
        previous=rows.values[-1, 0],
    )
    in_units = passage.log_density - stage.log_stretch(sample.rows.values)
    return Passage(replace(passage.track, history=renewed), passage.settled, in_units, [])


def _has_new_pattern(stage: Stage, history: History, learner: Learner) -> bool:
    request, sample = learner.request, _sample(history, history.capacity)
    enough = np.count_nonzero(sample.rows.values == sample.rows.values, axis=0).min() >= _CHECK
    if not enough or not stage.may_lack(request, sample):
        return False
    found = Stage.learn(request, sample, stage.n_rows - len(sample.rows.values), stage)[0]
    return any(
        {term[:2] for term in new.terms} - {term[:2] for term in old.terms}
        for new, old in zip(found.backgrounds, stage.backgrounds, strict=True)
    )


def _sample(history: History, n: int) -> Sample:
    rows = _latest(history.rows, n)
    return Sample(rows, Scaling.identity(rows.values.shape[1]), *history.sample)


def _latest(rows: Rows, n: int) -> Rows:
    surplus = len(rows.values) - n
    return rows.cut(surplus).copy() if surplus > 0 else rows


def _log_steps(values: Floats, previous: float) -> Floats:
    """Of the first column, and NaN where it has not moved: a flat stretch says nothing of noise."""
    steps = np.abs(values[:, 0] - np.append(previous, values[:-1, 0]))
    return np.log(np.where(steps > 1e-9, steps, np.nan))


def _usual(log_density: Floats, log_steps: Floats) -> tuple[float, float]:
    means = []
    for each in log_density[-FULL:], log_steps[-FULL:]:
        seen = each[each == each]
        middle = np.median(seen) if seen.size else np.nan
        means.append(float(np.maximum(seen, middle + _WORST).mean()) if seen.size else np.nan)
    return means[0], means[1]


def _refresh_after(stage: Stage) -> int:
    if not stage.longest_period:
        return np.iinfo(np.int64).max
    shortest = min(term.period for each in stage.backgrounds for term in each.terms)
    return stage.n_rows + int(max(min(shortest, FULL), min(stage.n_rows // 8, _REFRESH), 2))
