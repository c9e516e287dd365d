"""The part of a detector that changes it: learning from a table, and taking in further rows."""

from abc import abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import pandas as pd

from .._background.pattern import Request, split_model
from .._input.rows import Rows, Sample
from .._input.scaling import Scaling
from .._input.table import Table
from .._input.timeline import Grid, Placer, Timeline
from .._kernels.compiler import Floats
from .._results.shapes import BRIEF
from .._statespace.layout import input_columns
from .._statespace.selection import rows_needed, stated_model
from .._support.parallel import for_each
from .._support.randomness import draw_seed
from ..components import Calendar, Component, Seasonal
from .engine import Engine
from .estimator import Estimator
from .reading import Reading
from .relearning import History, Learner, follow
from .stream import Stream
from .track import Passage, Track
from .warmup import FULL, WarmUp, observed_so_far

WARM_UP = 30  # rows, unless the model needs more
WORTH_SENDING = 50  # rows of each series; fewer take less time to filter than to send to a process
_ALONE = {"n_jobs": None, "verbose": 0}
_FOUND_IN_STATE = 12  # rows; a model chooses seasons of up to so many among its own components


class Calibrated(Estimator):
    """Builds and extends the stream. A new detector overrides the hooks at the top."""

    _joint = False  # if so, one engine models all the series, rather than one engine each
    _has_components = False  # if so, its ``model`` is a sum of components, or a word for one
    _longest_in_state: float = 60  # rows in a stated season; a longer one joins the background
    warm_up: int | None
    max_events: int

    @abstractmethod
    def _learn(self, sample: Sample) -> Engine[Any, Any]:
        """Learn the parameters of one group of columns. Must not change the estimator."""

    def _learnt(self, engine: Any, head: Any) -> dict[str, Any]:
        """Public attributes of one group, such as ``model_``, in the data's units."""
        return {}

    def _input_columns(self) -> tuple[Hashable, ...]:
        """The columns of X that are regressors."""
        return input_columns(self._state_model()) if self._has_components else ()

    def _rows_needed(self) -> int:
        """The fewest observed values in a series from which the model can be learnt."""
        if not self._has_components:
            return 3
        parts = stated_model(vars(self)["model"]).parts
        long = [
            p.period
            for p in parts
            if p not in stated_model(self._state_model()).parts and isinstance(p, Seasonal)
        ]
        return rows_needed(self._state_model()) + int(sum(long))

    def _scaling(self, values: Floats) -> Scaling:
        """How one group's values (n, d) become standard."""
        return Scaling.of(values)

    def _check_values(self, table: Table) -> None:
        """Refuse values that the model cannot have produced, such as negative counts."""

    def _lag(self) -> int | None:
        """How many later rows may inform a row."""
        return getattr(self, "lag", 0)

    def _state_model(self) -> Component | str:
        """The ``model`` parameter, less what the background takes care of."""
        model = vars(self)["model"]
        return (
            split_model(model, self._longest_in_state)[0] if isinstance(model, Component) else model
        )

    def _request(self) -> Request | None:
        """What background to learn; None for a method that stays as plain as its paper."""
        model = vars(self)["model"] if self._has_components else "auto"
        stated = split_model(stated_model(model), self._longest_in_state)[1]
        if "scale" not in vars(self) and not stated:
            return None
        label = "calendar"
        if stated and not any(isinstance(part, Calendar) for part in stated):
            seasons = [part for part in stated_model(model).parts if isinstance(part, Seasonal)]
            label = "seasonal" if len(seasons) == 1 else f"seasonal_{vars(stated[0])['period']:g}"
        in_state = _FOUND_IN_STATE if self._has_components and model == "auto" else 0
        return Request(
            vars(self).get("scale", "plain"), stated, model == "auto", False, in_state, label
        )

    def _longest(self) -> int:
        """The most rows in one outlier."""
        longest = vars(self).get("max_duration", 1)
        return BRIEF if longest == "auto" else int(longest)

    def _background_learner(self) -> Learner | None:
        """How to learn a background and an engine; it holds no stream, so that it can be sent."""
        if (request := self._request()) is None:
            return None
        return Learner(request, self._unfitted()._learn_in_state, vars(self).get("adapt", False))

    def _learn_in_state(self, sample: Sample) -> Engine[Any, Any]:
        """`_learn`, by a copy whose model holds only what belongs in the engine's state."""
        if self._has_components and (model := self._state_model()) is not vars(self)["model"]:
            return self._unfitted().set_params(model=model)._learn(sample)
        return self._learn(sample)

    def _calibrate(self, table: Table, *, detailed: bool, first: int = 0) -> Reading:
        """Learn from the table and run a new stream through it, leaving the estimator unchanged."""
        self._check_enough(table)
        return self._calibrate_each([table], None, detailed=detailed, first=first)[0]

    def _calibrate_each(
        self, tables: list[Table], ids: list[Hashable] | None, *, detailed: bool, first: int = 0
    ) -> list[Reading]:
        """The same for tables that are long enough, with all their series shared among workers."""
        if not tables:
            return []
        seed = draw_seed(self.random_state) if hasattr(self, "random_state") else 0
        periods = partial(_periods_in, [getattr(self, "model", None)])
        opened = Timeline.open_each(tables, periods, first)
        samples = [
            self._samples(table, *each, seed) for table, each in zip(tables, opened, strict=True)
        ]
        tasks = [(sample, group, detailed) for each in samples for group, sample in each.items()]
        names = [
            ids[k] if ids else s.names[0] for k, each in enumerate(samples) for s in each.values()
        ]
        job = self._unfitted()._learn_and_run
        passages = iter(for_each(job, tasks, names, *self._how_parallel(), always_name=bool(ids)))
        readings = []
        for table, (timeline, grid), groups in zip(tables, opened, samples, strict=True):
            own, no_times = list(islice(passages, len(groups))), table.labels[:0].to_flat_index()
            inputs = self._locate_inputs(table)
            empty = Stream((), inputs, Timeline(first, None), no_times, self.max_events)
            stream = empty.advanced(timeline, grid, own)
            readings.append(Reading(table, grid, own, stream, table.columns))
        return readings

    def _samples(
        self, table: Table, timeline: Timeline, grid: Grid, seed: int
    ) -> dict[tuple[int, ...], Sample]:
        """What each engine learns from, by its columns."""
        inputs = self._locate_inputs(table)
        series = [column for column in range(len(table.columns)) if column not in inputs]
        seasons = timeline.clock.seasons() if timeline.clock else ()
        spacing = timeline.clock.spacing() if timeline.clock else None
        regressors = grid.values.take(inputs, axis=1)
        input_names = tuple(table.columns[column] for column in inputs)
        samples = {}
        for group in [tuple(series)] if self._joint else [(column,) for column in series]:
            values = grid.values.take(group, axis=1)
            scaling = Scaling.identity(len(group)) if self._request() else self._scaling(values)
            rows = Rows(
                scaling.standardise(values), regressors, grid.positions, values[:0], grid.times
            )
            names = tuple(table.columns[column] for column in group)
            samples[group] = Sample(rows, scaling, names, input_names, seasons, seed, spacing)
        return samples

    def _learn_and_run(self, sample: Sample, columns: tuple[int, ...], detailed: bool) -> Passage:
        settings = len(sample.input_names), self._lag(), self._threshold()
        if (learner := self._background_learner()) is None:
            track = Track.begin(self._learn(sample), columns, sample.scaling, *settings)
            return track.extend(sample.rows, whole=True, detailed=detailed)
        engine, stage, rows = learner.staged(sample, self._lag() is None)
        track = Track.begin(engine, columns, sample.scaling, *settings)
        track = replace(track, stage=stage, longest=self._longest())
        passage = track.run(rows, whole=True, detailed=detailed)
        history = History.after(sample, rows, passage.log_density, stage)
        return passage._replace(
            track=replace(passage.track, history=history),
            log_density=passage.log_density - stage.log_stretch(sample.rows.values),
        )

    def _extend(
        self,
        stream: Stream,
        table: Table,
        grid: Grid,
        *,
        whole: bool,
        detailed: bool,
        threshold: float | None = None,
    ) -> list[Passage]:
        threshold = threshold or self._threshold()
        learner = None if whole else self._background_learner()
        tasks = [
            (
                track if track.threshold == threshold else replace(track, threshold=threshold),
                stream.rows_for(track, grid),
                whole,
                detailed,
                learner,
            )
            for track in stream.tracks
        ]
        if len(tasks) == 1 and not whole:
            return [_extend_track(*tasks[0])]
        names = [table.columns[track.columns[0]] for track in stream.tracks]
        brief = len(grid.values) < WORTH_SENDING
        return for_each(_extend_track, tasks, names, *((1, 0) if brief else self._how_parallel()))

    def _append(
        self, stream: Stream, table: Table, threshold: float | None, placer: Placer, *, strict: bool
    ) -> tuple[Stream, Grid]:
        timeline, grid = placer.place(
            stream.timeline, table, partial(self._periods_of, stream), strict=strict
        )
        passages = self._extend(
            stream, table, grid, whole=False, detailed=False, threshold=threshold
        )
        return stream.advanced(timeline, grid, passages), grid

    def _append_while_warming(
        self,
        stream: Stream | None,
        warm_up: WarmUp,
        n_new: int,
        threshold: float | None = None,
        course: list[tuple[Grid, tuple[Track, ...] | None]] | None = None,
    ) -> tuple[Stream | None, WarmUp | None, Reading | None]:
        """Take in the last ``n_new`` rows kept, calibrating at counts that no cut affects.

        ``course`` is given each grid in turn, with the tracks after it if they were learnt from it.
        """
        warm_up = warm_up._replace(table=warm_up.table.in_order())
        table, reading, course = warm_up.table, None, [] if course is None else course
        done = len(table.values) - n_new
        if stream is not None:
            stream = replace(stream, latest_entries=())

        def run_to(stream: Stream, stop: int) -> Stream:
            later, grid = self._append(
                stream, table.rows(done, stop), threshold, Placer(), strict=False
            )
            course.append((grid, None))
            return replace(later, latest_entries=stream.latest_entries + later.latest_entries)

        while warm_up.calibrated_at < FULL and (due := warm_up.due()):
            rows = warm_up.calibration_rows(due)
            reading = self._calibrate(rows, detailed=False, first=warm_up.skipped)
            earlier = stream and run_to(stream, due)
            course.append((reading.grid, reading.stream.tracks))
            stream = reading.stream.succeeding(earlier) if earlier else reading.stream
            done, warm_up = due, warm_up._replace(calibrated_at=due)
        if stream is not None and done < len(table.values):
            stream = run_to(stream, len(table.values))
        return stream, warm_up if warm_up.calibrated_at < FULL else None, reading

    def _periods_of(self, stream: Stream) -> list[float]:
        """Of the seasons and cycles in a stream's models, in rows."""
        periods = {
            term.period
            for t in stream.tracks
            if t.stage
            for each in t.stage.backgrounds
            for term in each.terms
            if term.name == "rows"
        }
        models = [self._learnt(t.engine, t.head).get("model_") for t in stream.tracks]
        return sorted(periods.union(_periods_in(models)))

    def _start_warm_up(self, table: Table) -> WarmUp:
        needed = self._rows_needed()
        if self.warm_up is not None and self.warm_up < needed:
            raise ValueError(f"warm_up is {self.warm_up}, but this model needs {needed} rows.")
        return WarmUp(table, self.warm_up or max(WARM_UP, 2 * needed))

    def _attributes(self, stream: Stream, names: Sequence[Hashable]) -> dict[str, Any]:
        """What was learnt; with several engines, a dictionary by series for each attribute."""
        learnt = [self._learnt_by(track) for track in stream.tracks]
        if len(learnt) == 1:
            return learnt[0]
        series = [names[track.columns[0]] for track in stream.tracks]
        return {
            key: {name: each[key] for name, each in zip(series, learnt, strict=True)}
            for key in learnt[0]
        }

    def _learnt_by(self, track: Track) -> dict[str, Any]:
        learnt = self._learnt(track.engine, track.head)
        if track.stage is None:
            return learnt
        if isinstance(learnt.get("model_"), Component):
            stated = vars(self)["model"]
            new = [part for part in track.stage.components() if part not in learnt["model_"].parts]
            learnt["model_"] = (
                stated if isinstance(stated, Component) else sum(new, learnt["model_"])
            )
        scales = [background.scale.name for background in track.stage.backgrounds]
        if "scale" in vars(self):
            learnt["scale_"] = scales[0] if len(set(scales)) == 1 else scales
        return learnt

    def _locate_inputs(self, table: Table) -> tuple[int, ...]:
        inputs = tuple(_locate(column, table) for column in self._input_columns())
        if len(inputs) == len(table.columns):
            raise ValueError("Every column of X is a regressor. Include the series to model.")
        return inputs

    def _is_enough(self, table: Table) -> bool:
        return bool(observed_so_far(table)[-1].min() >= max(self._rows_needed(), 1))

    def _check_enough(self, table: Table) -> None:
        counts, needed = observed_so_far(table.in_order())[-1], self._rows_needed()
        for name, count in zip(table.columns, counts, strict=True):
            if not count:
                raise ValueError(f"Column {name!r} has no values. Drop it.")
            if count < needed:
                raise ValueError(
                    f"Column {name!r} has too few observed rows (n_samples={count}): this model "
                    f"needs at least {needed}. Give more rows, or choose a smaller model."
                )

    def _threshold(self) -> float:
        return getattr(self, "threshold", 0.5)

    def _unfitted(self, *, alone: bool = False) -> "Calibrated":
        """A copy that can be sent to another process. If ``alone``, it starts no workers there."""
        settings = self.get_params(deep=False)
        if alone:
            settings |= {name: value for name, value in _ALONE.items() if name in settings}
        return type(self)(**settings)

    def _how_parallel(self) -> tuple[int | None, int]:
        return getattr(self, "n_jobs", None), getattr(self, "verbose", 0)


def _periods_in(models: Sequence[Any]) -> list[float]:
    parts = (part for model in models for part in getattr(model, "parts", ()))
    return sorted({part.period for part in parts if getattr(part, "period", None)})


def _extend_track(
    track: Track, rows: Rows, whole: bool, detailed: bool, learner: Learner | None
) -> Passage:
    if learner and track.history:
        return follow(track, rows, learner)
    return track.extend(rows, whole=whole, detailed=detailed)


def _locate(column: Hashable, table: Table) -> int:
    if column in table.columns:
        return table.columns.index(column)
    places = table.places or range(len(table.columns))
    if table.named and pd.api.types.is_integer(column) and column in places:
        return places.index(column)  # type: ignore[arg-type]
    raise ValueError(
        f"The model's Regression names the column {column!r}, which X lacks. "
        f"X has {list(table.columns[:20])}."
    )
