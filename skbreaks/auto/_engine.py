"""`AutoDetector`'s engine: a few rival models, averaged with weights that were learnt once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from .._core.engine import Engine, Window
from .._input.rows import Rows, Sample
from .._kernels.compiler import Floats
from .._results.evidence import NOISE, Channel, Effect, Estimates, Event, Evidence, Forecast
from .._support.records import stored_as
from ..components import Autoregressive, Component, Level, Trend
from ._evidence import CHANNELS, Findings
from ._forecast import LEVELS, damping_for, forecast
from ._habits import Habits
from ._kernels import jumps, linear
from ._kernels.jumps import Model
from ._kernels.runs import JUMP
from ._kernels.state import FACTOR, FLOOR, STATE_SIZE, VALUE, Dynamics, State
from ._learning import Allowed, learn, learning_rows, residuals
from ._passes import SHIFTS, ar_variance, filtered, is_patterned, no_runs, smoothed, table_of

stored_as("jump model")(Model)
stored_as("jump dynamics")(Dynamics)

_BY_CHANCE = (
    0.25  # the prior probability of a jump, at most, in the rows that one may be spread over
)


@stored_as("rivals' anchor")
class Anchor(NamedTuple):
    """The filters after the settled rows."""

    runs: Floats  # (rivals, runs.KEPT)
    state: Floats | None  # of the linear model; None before any value


@stored_as("rivals")
@dataclass(frozen=True)
class Rivals(Engine[Floats, Anchor]):
    """The head holds each rival's runs."""

    models: tuple[Model, ...]  # the best first
    weights: Floats
    forecast_weights: Floats
    habits: Habits
    residuals: Floats  # quantiles of their size at `LEVELS`, over the noise's standard deviation
    n_learnt: int
    damping: float  # of a slope, in forecasts
    center: float
    unit: float

    @classmethod
    def learn(cls, sample: Sample, allowed: Allowed) -> "Rivals":
        """From one column."""
        table = learning_rows(table_of(sample.rows))
        fits, weights, ahead = learn(table, allowed._replace(patterned=is_patterned(sample.rows)))
        errors, rough, correlated = residuals(table, fits[0])
        seen, best = ~np.isnan(errors), fits[0].model
        one_step = 1 - best.dynamics.ar_shock + ar_variance(best.dynamics)
        core = one_step * rough.scale * table[:, FACTOR] + table[:, FLOOR]
        jumping = float(fits[0].reports[:, JUMP].mean())
        habits = Habits.of(errors, rough.masked, errors + correlated, core, jumping)
        noise = np.maximum(best.dynamics.noise * rough.scale * table[:, FACTOR], table[:, FLOOR])
        sizes = np.abs(errors / np.sqrt(noise))[seen]
        quantiles = np.quantile(sizes, LEVELS) if best.tails[:, 0].any() else 0 * LEVELS
        units = float(sample.scaling.center[0]), float(sample.scaling.scale[0])
        models, damping = tuple(fit.model for fit in fits), damping_for(sample.spacing)
        return cls(models, weights, ahead, habits, quantiles, len(sizes), damping, *units)

    @property
    def block(self) -> int:
        return 50_000

    @property
    def channels(self) -> tuple[Channel, ...]:
        """Where jumps are frequent, one's probability is gathered from fewer rows."""
        rate = self.weights @ [model.rates[SHIFTS].sum() for model in self.models]
        reach = int(np.clip(_BY_CHANCE / (2 * rate), 2, CHANNELS[1].reach))
        return CHANNELS[0], CHANNELS[1]._replace(reach=reach), *CHANNELS[2:]

    def components(self) -> Component:
        """The best rival, as a user would state it."""
        dynamics = self.models[0].dynamics
        level = Trend() if dynamics.first_slope else Level()
        return level + Autoregressive() if dynamics.ar_shock else level

    def start(self) -> tuple[Floats, Anchor]:
        runs = np.array([no_runs() for _ in self.models])
        return runs, Anchor(runs, None)

    def advance(self, head: Floats, rows: Rows) -> tuple[Floats, Floats]:
        head, out = self._filter(head, table_of(rows), 1)
        return head, self._mixed(out[:, :, 0])

    def smooth(self, anchor: Anchor, head: Floats, window: Window) -> Evidence[Anchor]:
        return self.sweep(anchor, head, window, 0)[2]

    def sweep(
        self, anchor: Anchor, head: Floats, window: Window, n_seen: int
    ) -> tuple[Floats, Floats, Evidence[Anchor]]:
        table, n = table_of(window.rows), window.n_settling
        both = zip(self.models, anchor.runs, strict=True)
        passes = [smoothed(model, runs, table, n) for model, runs in both]
        reports = np.tensordot(self.weights, [each.reports for each in passes], 1)
        scale = self.models[0].first_scale / passes[0].reports[:, jumps.MEAN_PRECISION]
        findings = Findings(
            self.models[0], table, reports, scale, anchor.state, self.center, self.unit
        )

        def conclude(events: Sequence[Event]) -> tuple[Estimates, Anchor]:
            out, states = findings.fit(events)
            begun = anchor.state is not None or not np.isnan(table[:n, VALUE]).all()
            after = Anchor(
                np.array([p.middle for p in passes]), states[n].copy() if begun else None
            )
            return findings.estimates(out) if window.detailed else Estimates(), after

        evidence = Evidence(
            self.channels,
            findings.probability(self.habits),
            partial(findings.measure, self.habits),
            conclude,
            restlessness=self.habits.restlessness,
        )
        log_density = self._mixed(np.array([each.log_density[n_seen:] for each in passes]))
        return np.array([each.end for each in passes]), log_density, evidence

    def judge(self, head: Floats, rows: Rows) -> tuple[Floats, Floats, Evidence[None]]:
        table = table_of(rows)
        head, out = self._filter(head, table, jumps.FILTERED + STATE_SIZE)
        x = State(*out[0, :, jumps.FILTERED :].T)
        errors = table[:, VALUE] - x.l - x.c
        surprised = self.weights @ out[:, :, jumps.SURPRISED] * self.habits.rarity(errors)
        results = np.zeros((len(table), linear.N_RESULTS))
        results[:, [linear.LEVEL, linear.SLOPE, linear.AR]] = np.transpose(x[:3])
        variances = x.ll, x.bb, x.cc, x.ll + 2 * x.lc + x.cc
        results[:, linear.LEVEL_VARIANCE :] = np.transpose(variances)
        findings = Findings(self.models[0], table, out[0], errors, None, self.center, self.unit)
        evidence = Evidence(
            [NOISE],
            np.where(np.isnan(out[0, :, :1]), 0.0, surprised[:, None]),
            lambda events: [Effect(float(errors[event.row] * self.unit)) for event in events],
            lambda events: (findings.estimates(results), None),
        )
        return head, self._mixed(out[:, :, 0]), evidence

    def forecast(
        self, anchor: Anchor, head: Floats, window: Window, future: Rows, coverage: float
    ) -> Forecast:
        learnt = self.residuals, self.n_learnt, self.damping
        return forecast(
            self.models, self.forecast_weights, head, table_of(future), coverage, *learnt
        )

    def _filter(self, head: Floats, table: Floats, n_columns: int) -> tuple[Floats, Floats]:
        each = [
            filtered(m, runs, table, n_columns) for m, runs in zip(self.models, head, strict=True)
        ]
        return np.array([runs for runs, _ in each]), np.array([out for _, out in each])

    def _mixed(self, log_densities: Floats) -> Floats:
        """The rivals' average density, of (rivals, n)."""
        weights, log_densities = self.weights[self.weights > 0], log_densities[self.weights > 0]
        top = log_densities.max(axis=0)
        return top + np.log((weights[:, None] * np.exp(log_densities - top)).sum(axis=0))
