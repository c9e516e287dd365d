"""The heavy-tailed model that both of `RobustDLMDetector`'s methods sample."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import gammainc

from .._core.engine import Window
from .._kernels.compiler import Floats, Integers
from .._kernels.gaussian import WIDE
from .._results.evidence import (
    Anchor,
    Effect,
    Estimates,
    Event,
    Evidence,
)
from .._statespace._kernels.kalman import Belief, proper
from .._statespace.run import Run
from .._statespace.space import StateSpace
from .._support.records import stored_as
from ._evidence import channels_of, effects, estimates, given
from ._kernels.mixture_particles import Tails
from ._kernels.tallies import Tally

FREEDOMS = np.geomspace(1.5, 60, 16)  # the degrees of freedom that Student's tails may have
_CELLS = 3.0 ** np.arange(-1, 6)  # values of 1/ω
_STEEP, _STEEP_SHARE = 40.0, 0.2  # slope changes vary so much in size that they get a wider case
_MOST_PRIOR_ROWS = 200.0  # behind the common scale, so that a stream can still revise it


@stored_as("heavy tails")
@dataclass(frozen=True)
class HeavyTails:
    """A model with a prior on its variances, centred on the values that ``space`` holds."""

    space: StateSpace
    spread: Floats  # prior deviation of each parameter's logarithm; 0 if it is fixed
    scale_rows: float  # the weight, in rows, of the prior on the common scale; 0 if that is fixed
    student: bool
    outlier_rate: float
    hazard: float
    tempered: bool = False  # see `Tails`; a stream that was stored without it goes on so

    @classmethod
    def around(cls, run: Run, student: bool, outlier_rate: float, hazard: float) -> "HeavyTails":
        """Centre the prior on a robust fit, about as tightly as all its rows allow.

        Under a looser one, a turbulent opening would raise the variances and hide its own events.
        """
        space, n = run.space, int(np.count_nonzero(~np.isnan(run.y)))
        parameters, values = space.layout.parameters, space.values.copy()
        variances = [i for i, parameter in enumerate(parameters) if parameter.growth is not None]
        free = [i for i in variances if i in space.free]
        for i in free:  # an estimate of zero says only that the rows were too few to show it
            least = (3 / (n + 6)) ** max(parameters[i].growth or 0, 1) / 4
            values[i] = max(values[i], least * space.forecast_variance)
        # Rounding keeps the last digits of the data from steering the random draws.
        values[list(space.free)] = [float(f"{values[i]:.2e}") for i in space.free]
        scaled = all(i in free or values[i] == 0 for i in variances) and 0 in free
        spread = np.zeros(len(values))
        spread[free] = _log_errors(run.at(values))[free]
        if 0 in free and 2 * values[0] > space.forecast_variance:
            spread[0] = 0.0 if scaled else 0.3
        rows = min(n / 2, _MOST_PRIOR_ROWS) + 2 if scaled else 0.0
        return cls(
            space.with_values(values), spread, rows, student, outlier_rate, hazard, tempered=True
        )

    @property
    def channels(self) -> list[str]:
        """The noise, and then each way to break."""
        return ["noise", *self.space.channel_names]

    @cached_property
    def drift_channel(self) -> Integers:
        """(k,): the channel that each ordinary shock belongs to."""
        layout = self.space.layout
        overlap = [np.abs(c.directions @ layout.drift.T).max(axis=0) for c in layout.channels]
        return 1 + np.argmax(overlap, axis=0).astype(np.int64)

    @cached_property
    def ordinary(self) -> Floats:
        """(C,): each channel's usual variance, on the scale of its wide one."""
        space = self.space
        variance = np.full(len(self.channels), 1e-9 * space.forecast_variance)
        weights = np.array([1.0] + [channel.weight for channel in space.layout.channels])
        np.maximum.at(variance, self.drift_channel, space.drift_variance)
        variance[0] = space.noise_variance
        return variance / weights

    @cached_property
    def arrays(self) -> Tails:
        """The same, for the kernels."""
        space, n_ways = self.space, len(self.channels) - 1
        wide, each = WIDE * space.forecast_variance, self.hazard / n_ways
        cases = [(-1, 0.0, 1 - self.outlier_rate - self.hazard), (0, wide, self.outlier_rate)]
        for channel, name in enumerate(space.channel_names, start=1):
            steep = _STEEP_SHARE * (name == "slope")
            cases.append((channel, wide, each * (1 - steep)))
            cases += [(channel, wide * _STEEP, each * steep)] if steep else []
        owner, variance, prior = map(np.array, zip(*cases, strict=True))

        cells: Any = np.ones(1)
        cell_prior: Any = np.ones((1, 1))
        center = np.log(np.maximum(np.abs(space.values), 1e-300))
        center[0] = np.log(space.noise_variance)
        bounds = center[:, None] + np.outer(self.spread > 0, [-8.0, 16.0])
        if self.student:
            half = FREEDOMS[:, None] / 2
            below = gammainc(half, half / np.sqrt(_CELLS[1:] * _CELLS[:-1]))  # ω is Gamma(ν/2, ν/2)
            cells, cell_prior = _CELLS, -np.diff(below, prepend=1.0, append=0.0)
            bounds = np.vstack([bounds, [[0.0, len(FREEDOMS) - 1.0]] * len(self.channels)])
        least_scale = min(space.noise_floor / space.noise_variance, 1.0) if self.scale_rows else 0.0
        return Tails(
            space.transition, space.layout.drift, space.layout.drift_parameters,
            self.drift_channel, space.break_directions, space.break_channel,
            owner, variance, prior, cells, cell_prior, bounds, len(center), least_scale,
            self.tempered,
        )  # fmt: skip

    def first_belief(self, level: float) -> Belief:
        """A proper but very vague start around the first value, as a sampler cannot be diffuse."""
        space, start = self.space, self.space.start
        vague = 1e4 * max(1.0, 100 * space.forecast_variance) * space.layout.diffuse
        covariance = start.covariance + np.diag(vague)
        return proper(level * space.layout.constant, covariance, start.vague)

    def inflation(self, ratios: Floats, multiplier: Floats) -> Floats:
        """`Run.inflation` from each parameter's ratio to its centre, and multipliers (n, C)."""
        parameters = np.concatenate([[0], self.space.layout.drift_parameters])
        return multiplier[:, np.concatenate([[0], self.drift_channel])] * ratios[parameters]

    def evidence(
        self, run: Run, window: Window, smoothed: Tally, ratios: Floats, tables: dict[str, Any],
        anchor_after: Callable[[Run], Anchor],
    ) -> Evidence[Anchor]:  # fmt: skip
        """From samples of a window. ``anchor_after`` is given the run with the events in it."""
        inflation = self.inflation(ratios, smoothed.multiplier)
        plain = Run(run.space, run.y, run.design, run.before, None, inflation)
        # The tail of an event that has settled still belongs in the signal.
        taken = (window.rows.positions <= window.taken)[:, None] & (smoothed.probability > 0.5)

        def with_events(events: Sequence[Event]) -> Run:
            run = given(plain, events, smoothed.variance)
            assert run.wide is not None
            np.copyto(run.wide, smoothed.variance, where=taken)
            return run

        def measure(events: Sequence[Event]) -> list[Effect]:
            return effects(with_events(events), events)

        def conclude(events: Sequence[Event]) -> tuple[Estimates, Anchor]:
            run = with_events(events)
            if not window.detailed:
                return Estimates(), anchor_after(run)
            found = estimates(run, run.smooth(readouts=True)[1])
            found.tables.update(tables, weights=self.by_channel(smoothed.weight))
            return found, anchor_after(run)

        return Evidence(channels_of(self.space), smoothed.probability, measure, conclude)

    def by_channel(self, values: Floats) -> dict[str, Any]:
        """Name the last axis."""
        return dict(zip(self.channels, values.T, strict=True))


def _log_errors(run: Run) -> Floats:
    """The standard error of each variance's logarithm, up to 1, from each row's own information."""
    space, smoothed = run.space, run.smooth(run.space.layout.drift)[1]
    drift = ((space.drift_variance * smoothed.information) ** 2).sum(axis=0)
    information = np.bincount(space.layout.drift_parameters, drift, len(space.values)) / 2
    information[0] = ((space.noise_variance * smoothed.noise_information) ** 2).sum() / 2
    return np.round((1 + information) ** -0.5, 2).clip(0.01)
