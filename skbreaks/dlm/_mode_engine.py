"""`PosteriorModeMixture`'s inference: the collapsed filter at the head, and the mode behind it."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._core.engine import Engine, Window
from .._input.rows import Rows
from .._kernels.compiler import Floats
from .._results.evidence import (
    BREAK,
    Effect,
    Estimates,
    Event,
    Evidence,
    Forecast,
)
from .._statespace._kernels.kalman import Belief
from .._statespace._kernels.shocks import GROSS
from .._statespace.conditioning import forecast_moments
from .._statespace.drift import FAINT, Rival, averaged
from .._statespace.run import Run
from .._statespace.search import Findings, weigh_events
from .._statespace.space import StateSpace
from .._support.records import stored_as
from ._collapsed import TwoFilters, cases_of, first_bank, leader, vague_variance
from ._errors import MixtureModel
from ._evidence import channels_of, effects, estimates, given
from ._kernels.collapsed import Bank, Cases, Collapsed, collapsed_filter
from ._mode import Mode, climb, log_mass, shocks_in, wide_shares
from ._outlook import Outlook


@stored_as("posterior mode engine")
@dataclass(frozen=True)
class PosteriorMode(Engine[Bank, Belief]):
    """The head is a `Bank`, and the anchor the belief under the settled rows' quasi-variances."""

    model: MixtureModel
    max_iter: int
    tol: float
    n_iterations: int  # that the mode of the rows learnt from took
    rivals: tuple[Rival, ...] = ()  # over which probabilities are averaged
    outlook: Outlook | None = None  # without one, forecasts suppose no further event

    forecasts_from_anchor = True

    @property
    def memory(self) -> int:
        return self.model.space.layout.n_lags

    @property
    def window(self) -> int:
        periods = [channel.period for channel in self.model.space.layout.channels]
        return int(np.clip(4 * max(periods, default=1), 200, 1000))

    @property
    def block(self) -> int:
        n_cases = len(self._cases.rate) * (len(self._cases.drift) + 1)
        return max(10**8 // (n_cases * (100 + self.model.space.layout.n_states**2)), 10)

    @cached_property
    def _cases(self) -> Cases:
        return cases_of(self.model, vague_variance(self.model.space))

    @cached_property
    def _two_filters(self) -> TwoFilters:
        return TwoFilters(self.model)

    @cached_property
    def _rival_spaces(self) -> list[StateSpace]:
        return [self.model.space.with_values(rival.values) for rival in self.rivals]

    def start(self) -> tuple[Bank, Belief]:
        space = self.model.space
        return first_bank(space, len(self.model.rates), 0.0, vague_variance(space)), space.start

    def advance(self, head: Bank, rows: Rows) -> tuple[Bank, Floats]:
        space = self.model.space
        filtered = self._filter(head, rows, space.readouts[:0])
        return filtered.bank, filtered.log_density

    def smooth(self, anchor: Belief, head: Bank, window: Window) -> Evidence[Belief]:
        run = Run.over(self.model.space, window.rows, anchor)
        found = self._search(run)

        def measure(events: Sequence[Event]) -> list[Effect]:
            wide = _with_events(run, found, events, window)
            return effects(given(run, events, np.maximum(found.variance, wide)), events)

        def conclude(events: Sequence[Event]) -> tuple[Estimates, Belief]:
            mode = self._climb(run.with_wide(_with_events(run, found, events, window))).run
            after = mode.belief_after(window.n_settling) if window.n_settling else anchor
            if not window.detailed:
                return Estimates(), after
            return self._estimates(mode, mode.smooth(readouts=True)[1]), after

        return Evidence(channels_of(run.space), found.probability, measure, conclude)

    def judge(self, head: Bank, rows: Rows) -> tuple[Bank, Floats, Evidence[None]]:
        model, space = self.model, self.model.space
        y, design = space.design(rows)
        filtered = self._filter(head, rows, space.readouts)
        residual = np.nan_to_num(y - filtered.mean[:, 0])

        def measure(events: Sequence[Event]) -> list[Effect]:
            return [Effect(float(residual[event.row]) * space.scale) for event in events]

        def conclude(events: Sequence[Event]) -> tuple[Estimates, None]:
            # The newest row is never yet a break, so only the noise has a quasi-variance.
            wide = np.maximum(model.wide, residual**2 / GROSS**2)
            quasi = model.errors[0].evaluate(residual, wide)[1] / space.noise_variance
            inflation = np.ones((len(y), len(model.errors)))
            inflation[:, 0] = np.where(np.isnan(y), 1.0, quasi)
            run = Run(space, y, design, None, np.zeros_like(filtered.probability), inflation)
            return self._estimates(run, filtered), None

        evidence = Evidence(channels_of(space), filtered.probability, measure, conclude)
        return filtered.bank, filtered.log_density, evidence

    def forecast(
        self, anchor: Belief, head: Bank, window: Window, future: Rows, coverage: float
    ) -> Forecast:
        space = self.model.space
        belief = anchor if len(window.rows.values) else leader(head, space)
        if self.outlook is not None:
            return self.outlook.forecast(space, belief, future, coverage)
        return Forecast.normal(*forecast_moments(space, belief, future), coverage)

    def _filter(self, head: Bank, rows: Rows, readouts: Floats) -> Collapsed:
        y, design = self.model.space.design(rows)
        if rows.noise_factor is None:
            return self._filter_alike(head, y, design, readouts)
        root = np.sqrt(rows.noise_factor)  # divided by this, every row has the ordinary noise
        filtered = self._filter_alike(head, y / root, design / root[:, None], readouts)
        filtered.mean[:, :1] *= root[:, None]
        filtered.variance[:, :1] *= root[:, None] ** 2
        return filtered._replace(log_density=filtered.log_density - np.log(root))

    def _filter_alike(self, head: Bank, y: Floats, design: Floats, readouts: Floats) -> Collapsed:
        layout = self.model.space.layout
        if head.n_unknown < layout.diffuse.sum() or np.isnan(y).all():
            return collapsed_filter(self._cases, head, y, design, readouts, False)
        # The vague start is centred on the first value, once that has come.
        first = int(np.isnan(y).argmin())
        designs = (design[:first], design[first:]) if len(design) > 1 else (design, design)
        blank = collapsed_filter(self._cases, head, y[:first], designs[0], readouts, False)
        head = blank.bank._replace(mean=np.tile(y[first] * layout.constant, (len(head.mean), 1)))
        rest = collapsed_filter(self._cases, head, y[first:], designs[1], readouts, False)
        return Collapsed(rest.bank, *map(np.concatenate, zip(blank[1:], rest[1:], strict=True)))

    def _search(self, run: Run) -> Findings:
        """Choose among the modes, starting from the two filters."""
        model, prior = self.model, self.model.search_prior
        start = run.with_wide(shocks_in(model, run, self._two_filters.states(run)))
        assert start.wide is not None
        if start.wide.any() and not log_mass(start, prior) > log_mass(run, prior):
            start = run
        found = weigh_events(start, prior)
        if self.rivals and found.probability[:, 1:].max(initial=0.0) > FAINT:
            known = run.with_wide(found.wide)
            rivals = (replace(known, space=space) for space in self._rival_spaces)
            each = (weigh_events(rival, prior, polish=False).probability for rival in rivals)
            found = found._replace(probability=averaged(self.rivals, each))
        shares = wide_shares(model, run.with_wide(found.wide), self.max_iter, self.tol)
        return found._replace(probability=found.probability * shares)

    def _climb(self, run: Run) -> Mode:
        mode = climb(self.model, run, self.max_iter, self.tol)
        if not mode.converged:
            warnings.warn(
                f"The posterior mode did not converge in {self.max_iter} iterations, so the signal "
                "may be imprecise. Raise max_iter or tol.",
                ConvergenceWarning,
                stacklevel=2,
            )
        return mode

    def _estimates(self, run: Run, moments: Any) -> Estimates:
        assert run.wide is not None
        assert run.inflation is not None
        space, found = self.model.space, estimates(run, moments)
        tables = found.tables
        seasons = [part for name, part in tables["components"].items() if is_season(name)]
        filled = np.where(np.isnan(run.y), moments.mean[:, 0], run.y)
        tables["seasonally_adjusted"] = filled * space.scale + space.center - sum(seasons)
        tables["quasi_variances"] = self.model.quasi_variances(run.inflation, run.wide)
        return found


def is_season(component: str) -> bool:
    """Whether a component's name is one that `Seasonal` gives."""
    stem, _, period = component.partition("_")
    return stem == "seasonal" and (not period or period[0].isdigit())


def _with_events(run: Run, found: Findings, events: Sequence[Event], window: Window) -> Floats:
    """The shocks that were found, brought into line with the events that are reported."""
    wide, reported = found.wide.copy(), given(run, events, found.variance).wide
    assert reported is not None
    # At an edge a break counts as an outlier.
    observed = np.flatnonzero(~np.isnan(run.y))
    edges = [(observed[-1], observed[-1:])] if observed.size else []
    if observed.size > 1 and window.opening:
        edges.append((observed[0], observed[:2]))
    for row, rows in edges:
        if wide[rows, 1:].any():
            wide[row, 0], wide[rows, 1:] = wide[rows].max(), 0.0
    # An event whose probability is spread over rows or kinds may be likely, and yet no one shock.
    for event in events:
        first = np.searchsorted(window.rows.positions, event.earliest)
        stop = np.searchsorted(window.rows.positions, event.latest, side="right")
        if not wide[first:stop, int(event.kind == BREAK) :].any():
            wide[event.row] = reported[event.row]
    return wide
