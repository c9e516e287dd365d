"""The backgrounds of one engine's columns, and where their stream has got to."""

from dataclasses import dataclass, replace

import numpy as np

from .._input.rows import N_NOTES, Rows, Sample
from .._input.scaling import Scaling
from .._kernels.compiler import Floats
from .._support.records import stored_as
from ..components import Component
from .background import Background, learn_background
from .pattern import Request, as_components, may_repeat, offered_terms
from .terms import MONTH, Moments

_PLAIN_SEASON = 12  # rows; a chosen pattern that is no longer is described as a `Seasonal`
Patterns = tuple[Floats | None, ...]  # of each column in hindsight, where that is known already


@stored_as("stage")
@dataclass(frozen=True)
class Stage:
    """Turns rows in the data's units into an engine's."""

    backgrounds: tuple[Background, ...]
    label: str  # of the pattern, among the components
    spacing: float | None
    first_time: int
    n_rows: int = 0  # that have passed
    # The count and time of the newest dated row, from which undated ones are taken to go on.
    dated: tuple[int, int] | None = None

    @classmethod
    def learn(
        cls, request: Request, sample: Sample, n_rows: int = 0, old: "Stage | None" = None
    ) -> tuple["Stage", Scaling, Patterns]:
        """From a sample in the data's units, after ``n_rows`` others; and the engine's units."""
        rows = sample.rows
        moments = Moments(n_rows + np.arange(len(rows.values)), rows.times)
        learnt = [
            learn_background(
                request, sample, column, moments, old.backgrounds[column] if old else None
            )
            for column in range(rows.values.shape[1])
        ]
        backgrounds, scalings, patterns = zip(*learnt, strict=True)
        first_time = old.first_time if old else 0 if rows.times is None else int(rows.times[0])
        stage = cls(backgrounds, request.label, sample.spacing, first_time, n_rows)
        return stage, Scaling(*map(np.concatenate, zip(*scalings, strict=True))), patterns

    @property
    def is_plain(self) -> bool:
        """Whether it only standardises."""
        return all(each.scale.power == 1 and not each.terms for each in self.backgrounds)

    @property
    def longest_period(self) -> float:
        """In rows; 0 without a pattern."""
        return max((t.period for each in self.backgrounds for t in each.terms), default=0.0)

    def remove(
        self, rows: Rows, *, hindsight: bool = False, patterns: Patterns = ()
    ) -> tuple["Stage", Rows]:
        """The stage after some rows, and those rows for the engine."""
        moments, (n, d) = self.moments(rows, self.n_rows), rows.values.shape
        values, notes, backgrounds = np.empty((n, d)), np.empty((n, d, N_NOTES)), []
        for column, background in enumerate(self.backgrounds):
            after, values[:, column], notes[:, column] = background.remove(
                rows.values[:, column], moments, hindsight, patterns[column] if patterns else None
            )
            backgrounds.append(after)
        n_rows = self.n_rows + n
        dated = self.dated if rows.times is None or not n else (n_rows - 1, int(rows.times[-1]))
        stage = Stage(tuple(backgrounds), self.label, self.spacing, self.first_time, n_rows, dated)
        return stage, rows._replace(values=values, notes=notes)

    def moments(self, rows: Rows, n_before: int) -> Moments:
        """When some rows are, that follow so many others."""
        counts = n_before + np.arange(len(rows.values))
        if rows.times is not None or self.spacing is None:
            return Moments(counts, rows.times)
        count, time = self.dated or (0, self.first_time)
        if self.spacing >= MONTH:  # from mid-month, steps of the mean length stay in their months
            time = int(np.datetime64(time, "s").astype("M8[M]").astype("M8[s]").astype(int))
            time += MONTH // 2
        return Moments(counts, time + ((counts - count) * self.spacing).astype(np.int64))

    def log_stretch(self, values: Floats) -> Floats:
        """For each row (n, d): what to take from a log density, to have it in the data's units."""
        total = np.zeros(len(values))
        for column, each in zip(values.T, self.backgrounds, strict=True):
            total += np.where(column == column, np.log(each.unit * each.scale.stretch(column)), 0.0)
        return total

    def refreshed(self, rows: Rows) -> "Stage":
        """With its tables learnt again from the latest rows."""
        moments = self.moments(rows, self.n_rows - len(rows.values))
        both = zip(self.backgrounds, rows.values.T, strict=True)
        return replace(self, backgrounds=tuple(b.refreshed(values, moments) for b, values in both))

    def may_lack(self, request: Request, sample: Sample) -> bool:
        """Whether the latest rows, in the data's units, show any sign of a term that it lacks."""
        offered = offered_terms(request, sample)
        moments = self.moments(sample.rows, self.n_rows - len(sample.rows.values))
        for each, values in zip(self.backgrounds, sample.rows.values.T, strict=True):
            known = {term[:2] for term in each.terms}
            lacking = [(term, stated) for term, stated in offered if term[:2] not in known]
            left = each.scale.apply(values) - sum(term.effect(moments) for term in each.terms)
            if any(stated for _, stated in lacking) or may_repeat(
                [term for term, _ in lacking], left, moments, request.searches
            ):
                return True
        return False

    def restarted(self) -> "Stage":
        """Before any row."""
        backgrounds = tuple(each.restarted() for each in self.backgrounds)
        return replace(self, backgrounds=backgrounds, n_rows=0, dated=None)

    def components(self) -> list[Component]:
        """The pattern as a user would state it."""
        terms = tuple(term for each in self.backgrounds for term in each.terms)
        return as_components(terms, _PLAIN_SEASON)
