"""Linear dynamical systems as segments: the engine of `ResetLDS` and `SwitchResetLDS`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._core.engine import Window
from .._input.rows import Rows
from .._kernels.compiler import Floats, Integers
from .._kernels.gaussian import compressed
from .._kernels.runlength import Chain, Runs, Summary
from .._results.evidence import (
    Estimates,
    Forecast,
)
from .._statespace._kernels.kalman import proper
from .._statespace.blocks import REACH
from .._statespace.conditioning import forecast_moments
from .._statespace.drift import FAINT, Rival, averaged
from .._statespace.segments import Segments, Sizes, Smoothed
from .._statespace.space import StateSpace
from .._support.records import stored_as
from ._engine import Anchor, Change, ResetEngine, deviation, each_column, probabilities
from ._kernels.outliers import Contamination
from ._kernels.systems import Dynamics, Systems, state_width
from ._states import ResetPrior, state_units


class Matrices(NamedTuple):
    """One column's system in one regime, named as in `Dynamics`."""

    transition: Floats
    shocks: Floats
    shock_variance: Floats
    noise: float
    reset_mean: Floats
    reset_covariance: Floats
    level: Floats
    lags: Integers  # (m,) how many rows back is the value that an entry multiplies; 0 for none
    readouts: Floats
    spread: float
    settled: float


def stack_dynamics(
    grid: Sequence[Sequence[Matrices]], outlier_rate: float, *, adds: bool = False
) -> Dynamics:
    """Join the systems of each regime and column. A smaller state is padded with zeros."""

    def stacked(name: str) -> Any:
        return padded([[getattr(system, name) for system in row] for row in grid])

    transition, lags = stacked("transition"), stacked("lags").astype(np.int64)
    return Dynamics(
        compressed(transition),
        compressed(transition.swapaxes(2, 3)),
        compressed(stacked("shocks")),
        *map(stacked, ("shock_variance", "noise", "reset_mean", "reset_covariance", "level")),
        lag_of=lags - 1,
        readouts=stacked("readouts"),
        spread=stacked("spread"),
        settled=stacked("settled"),
        n_lags=int(lags.max()),
        adds=adds,
        outliers=Contamination.at(outlier_rate),
    )  # type: ignore[misc]


def padded(grid: Sequence[Sequence[Any]]) -> Floats:
    """Arrays by regime and column as one, each filled out with zeros to the largest shape."""
    shape = np.max([np.shape(array) for row in grid for array in row], axis=0).astype(int)
    joined = np.zeros((len(grid), len(grid[0]), *shape))
    for s, row in enumerate(grid):
        for c, array in enumerate(row):
            joined[s, c, ...][tuple(slice(size) for size in np.shape(array))] = array
    return joined


def system_segments(
    dynamics: Dynamics,
    y: Floats,
    design: Floats,
    chain: Chain,
    max_hypotheses: int | None,
    noise_factor: Floats | None = None,
) -> Segments:
    """The segment model over the rows ``y`` (n, d)."""
    _, d, n_readouts, m = dynamics.readouts.shape
    room = np.empty(m), np.empty((m, m)), np.empty((4, d))
    factor = np.ones(1) if noise_factor is None else noise_factor
    model = Systems(np.ascontiguousarray(y), design, factor, dynamics, *room)
    sizes = Sizes(
        d * state_width(m, dynamics.n_lags), d * m * (m + 1), d * (2 + 2 * n_readouts + m)
    )
    return Segments(model, sizes, len(y), chain, max_hypotheses)


def collapsed(dynamics: Dynamics, runs: Runs, regime: int, column: int) -> tuple[Floats, ...]:
    """A regime's state as one Gaussian, and its likeliest earlier values with their variances."""
    m = dynamics.reset_mean.shape[2]
    alive = runs.weights[regime] > 0
    weights = runs.weights[regime, alive] / runs.weights[regime].sum()
    width = state_width(m, dynamics.n_lags)
    states = runs.states[regime, alive, column * width : (column + 1) * width]
    mean = weights @ states[:, :m]
    apart = states[:, :m] - mean
    covariance = (weights @ states[:, m : m + m * m]).reshape(m, m) + (apart.T * weights) @ apart
    return mean, covariance, *states[weights.argmax(), state_width(m, 0) :].reshape(2, -1)


@stored_as("reset systems engine")
@dataclass(frozen=True)
class SystemsEngine(ResetEngine):
    """Each regime has a model of each column, and a prior for the state at a reset."""

    spaces: tuple[tuple[StateSpace, ...], ...]  # by regime, then by column
    priors: tuple[tuple[ResetPrior, ...], ...]
    spread: Floats  # (d,) the variance of each series
    rivals: tuple[Rival, ...] = ()  # for a lone series, over which probabilities are averaged

    @property
    def memory(self) -> int:
        return self._dynamics.n_lags

    @property
    def reach(self) -> int:
        channels = [channel for row in self.spaces for channel in row[0].layout.channels]
        return max([REACH * len(self.spaces[:2]), *(channel.reach for channel in channels)])

    @cached_property
    def _alike(self) -> bool:
        """Whether the state means the same in every regime, so that it can be averaged."""
        layouts = [row[0].layout for row in self.spaces]
        return len({(layout.n_states, *layout.readouts) for layout in layouts}) == 1

    @cached_property
    def _dynamics(self) -> Dynamics:
        grid = [
            list(map(self._matrices, spaces, priors, self.spread))
            for spaces, priors in zip(self.spaces, self.priors, strict=True)
        ]
        return stack_dynamics(grid, self.outlier_rate)

    def _matrices(self, space: StateSpace, prior: ResetPrior, spread: float) -> Matrices:
        layout = space.layout
        lags = np.zeros(layout.n_states, dtype=np.int64)
        lags[layout.lag_states] = np.arange(1, layout.n_lags + 1)
        drift = space.transition, layout.drift, space.drift_variance, space.noise_variance
        readouts = space.readouts[1:] if self._alike else space.readouts[:0]
        return Matrices(
            *drift, *prior, layout.constant, lags, readouts, spread, space.forecast_variance
        )

    def segments(self, rows: Rows) -> Segments:
        designs = [[space.design(rows, c)[1] for c, space in enumerate(row)] for row in self.spaces]
        n = max(len(row[0]) for row in designs)
        design = padded([[np.broadcast_to(z, (n, z.shape[1])) for z in row] for row in designs])
        y = np.where(np.isnan(rows.inputs).any(axis=1, keepdims=True), np.nan, rows.values)
        settings = self.chain, self.max_hypotheses, rows.noise_factor
        return self.together(system_segments(self._dynamics, y, design, *settings))

    def at(self, values: Floats) -> "SystemsEngine":
        """The model of a lone series with one regime, at other parameter values."""
        return replace(self, spaces=((self.spaces[0][0].with_values(values),),), rivals=())

    def _probabilities(self, anchor: Anchor, window: Window, smoothed: Smoothed) -> Floats:
        if not self.rivals or smoothed.rows.reset.max() < FAINT:
            return probabilities(smoothed.rows, window)
        each = (e.segments(window.rows).smooth(anchor.runs).rows for e in self._rival_engines)
        return averaged(self.rivals, (probabilities(rows, window) for rows in each))

    @cached_property
    def _rival_engines(self) -> list["SystemsEngine"]:
        return [self.at(rival.values) for rival in self.rivals]

    def describe(self, rows: Rows, smoothed: Summary, filtered: Summary) -> Estimates:
        (mean, std, states), causal = self._read(smoothed.moments), self._read(filtered.moments)

        def tables_of(c: int) -> dict[str, Any]:
            space = self.spaces[0][c]
            if not self._alike:
                names = "components", "components_std", "coefficients", "coefficients_std"
                return {name: {} for name in (*names, "states", "filtered_states")}
            tables = space.tables(space.design(rows, c)[1], mean[:, c], std[:, c] ** 2)
            units, origin = state_units(space)
            for name, path in (("states", states), ("filtered_states", causal[2])):
                tables[name] = dict(enumerate((path[:, c] @ units.T + origin).T))
            return tables

        tables = each_column(len(self.scale), tables_of)
        signal = causal[0][..., 0] * self.scale + [space.center for space in self.spaces[0]]
        tables["filtered_signal"] = signal
        if len(self.spaces) > 1:
            tables["regimes"] = dict(enumerate(smoothed.regimes.T))
            tables["filtered_regimes"] = dict(enumerate(filtered.regimes.T))
        return Estimates(mean[..., 0], std[..., 0], tables)

    def changes(self, before: Floats, after: Floats) -> dict[str, Change]:
        (old, old_std, old_state), (new, new_std, new_state) = map(self._read, (before, after))
        errors, spaces = np.hypot(old_std, new_std), self.spaces[0]
        if len(self.spaces) > 1 or not spaces[0].layout.channels:
            moved = new[:, 0] - old[:, 0]
            change = Change(moved * self.scale, errors[:, 0] * self.scale, moved)
            return {"regime" if len(self.spaces) > 1 else "level": change}
        layout, changes = spaces[0].layout, {}
        shocks = [new_state[c] - s.transition @ old_state[c] for c, s in enumerate(spaces)]
        noise = np.sqrt([space.forecast_variance for space in spaces])
        for k, way in enumerate(layout.channels, start=1):
            size = np.array([s.break_size(k, x) for s, x in zip(spaces, shocks, strict=True)])
            unit = np.array([space.unit_of(way.name) for space in spaces])
            usual = unit * noise * (way.weight * len(way.directions)) ** 0.5
            error = unit * errors[:, 1 + list(layout.readouts).index(way.name)]
            changes[way.name] = Change(size, error, size / usual)
        return changes

    def ahead(self, runs: Runs, future: Rows, coverage: float) -> Forecast:
        weights = runs.weights.sum(axis=1)
        regimes = np.flatnonzero(weights).tolist()
        shape = len(regimes), *future.values.shape
        means, variances = np.empty(shape), np.empty(shape)
        for i, c in np.ndindex(len(regimes), len(self.scale)):
            space = self.spaces[regimes[i]][c]
            mean, covariance, lags, _ = collapsed(self._dynamics, runs, regimes[i], c)
            m, own = space.layout.n_states, future.values[:, :1]
            rows = future._replace(values=own, past=lags[::-1, None].copy())
            belief = proper(mean[:m].copy(), covariance[:m, :m].copy())
            means[i, :, c], variances[i, :, c] = np.hstack(forecast_moments(space, belief, rows)).T
        mean = np.tensordot(weights[regimes], means, 1)
        variance = np.tensordot(weights[regimes], variances + (means - mean) ** 2, 1)
        return Forecast.normal(mean, variance, coverage)

    def _read(self, moments: Floats) -> tuple[Floats, Floats, Floats]:
        """By column: the mean and the deviation of the signal and each readout, and the state."""
        moments, m = self.by_column(moments), self._dynamics.reset_mean.shape[2]
        mean, square = moments[..., :-m:2], moments[..., 1:-m:2]
        return mean, deviation(mean, square), moments[..., -m:]
