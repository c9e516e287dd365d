"""`PiecewiseReset`'s inference, and how its parameters are learnt."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.stats import nbinom

from .._core.engine import Window
from .._input.rows import Rows, Sample
from .._kernels.compiler import Floats
from .._kernels.runlength import Runs, Summary
from .._results.evidence import (
    BREAK,
    Channel,
    Effect,
    Estimates,
    Event,
    Forecast,
)
from .._statespace.blocks import REACH
from .._statespace.segments import Segments, Sizes, Smoothed, constant_hazard
from .._support.records import stored_as
from ._base import (
    MAX_HYPOTHESES,
    OUTLIER_RATE,
    clipped_mean_square,
    first_hazard,
    latest_rows,
    learn_hazard,
    likeliest_hazard,
    robust_variance,
)
from ._correlation import Correlation
from ._engine import Anchor, Change, ResetEngine, deviation, each_column
from ._kernels import subsets
from ._kernels.outliers import Contamination, RowOutliers
from ._kernels.piecewise import (
    DEVIATION,
    SIGNAL,
    SIGNAL_SQUARED,
    SLOPE,
    SLOPE_SQUARED,
    VARIANCE,
    Counts,
    Levels,
    Lines,
)

_LEAST_JUMP = 9.0  # a new level's prior variance is at least so many times the noise's
_SHAPE = 2.0  # of a segment's precision: as if four rows had shown the usual noise
_SPAN = 10  # rows over which a slope is measured
_NOISE_ROUNDS = 3
_SUSPECT = 3.0  # standard deviations, within which a value is not what made its row an outlier


@stored_as("piecewise engine")
@dataclass(frozen=True)
class PiecewiseEngine(ResetEngine):
    family: str
    center: Floats  # (d,)
    noise: Floats  # (d,) the noise variance: of all segments, or of a usual one
    prior: Floats  # (d, W) the state of a new segment

    @property
    def reach(self) -> int:
        return REACH if self.family == "mean" and not self._by_subsets else 2 * REACH

    def segments(self, rows: Rows) -> Segments:
        y, outliers = np.ascontiguousarray(rows.values), Contamination.at(self.outlier_rate)
        if self._by_subsets:
            return self._subsets(y)
        model: Any
        if self.family == "mean":
            model = Levels(y, self.prior, self.noise, outliers)
        elif self.family == "poisson":
            model = Counts(y, self.prior, RowOutliers.at(self.outlier_rate, len(self.noise)).cell)
        else:
            model = Lines(y, self.prior, outliers, np.empty((4, len(self.noise))))
        sizes = Sizes(self.prior.size + len(self.prior), self.prior.size, self.prior.size)
        return self.together(Segments(model, sizes, len(y), self.chain, self.max_hypotheses))

    def describe(self, rows: Rows, smoothed: Summary, filtered: Summary) -> Estimates:
        moments, scale = self.by_column(smoothed.moments), self.scale
        signal = moments[..., SIGNAL]
        std = deviation(signal, moments[..., SIGNAL_SQUARED])

        def components(c: int) -> dict[str, Any]:
            means = {"level": signal[:, c] * scale[c] + self.center[c]}
            stds = {"level": std[:, c] * scale[c]}
            if self.family == "linear":
                means["slope"] = moments[:, c, SLOPE] * scale[c]
                stds["slope"] = deviation(*moments[:, c, [SLOPE, SLOPE_SQUARED]].T) * scale[c]
            return {"components": means, "components_std": stds}

        tables = each_column(len(scale), components)
        causal = self.signal(filtered.moments) * scale + self.center
        tables["filtered_signal"] = causal
        tables["volatility"] = self._volatility(moments) * scale
        return Estimates(signal, std, tables)

    def changes(self, before: Floats, after: Floats) -> dict[str, Change]:
        before, after, scale = self.by_column(before), self.by_column(after), self.scale
        old, new = self._volatility(before), self._volatility(after)
        noise = np.hypot(old, new) / np.sqrt(2)
        if self._by_subsets:  # the posterior mean is shrunk towards no change
            own = after[:, subsets.OWN_MEAN]
            after = np.column_stack([own, own**2 + after[:, subsets.OWN_VARIANCE]])
        # A change's strength is about the root of twice the evidence that one row gives for it.
        expected = before[:, SLOPE] if self.family == "linear" else 0.0
        changes = {"level": Change.between(before, after, SIGNAL, scale, noise, expected)}
        if self.family not in ("mean", "poisson"):
            error = np.hypot(
                deviation(old, before[:, VARIANCE]), deviation(new, after[:, VARIANCE])
            )
            strength = np.sqrt(2) * np.log(new / old)
            changes["variance"] = Change((new - old) * scale, error * scale, strength)
        if self.family == "linear":
            changes["slope"] = Change.between(before, after, SLOPE, scale, noise / _SPAN)
        return changes

    def ahead(self, runs: Runs, future: Rows, coverage: float) -> Forecast:
        alive = runs.weights[0] > 0
        weights = runs.weights[0, alive]
        parts, h = (
            self._parts(runs.states[0, alive]),
            np.arange(1, len(future.values) + 1)[:, None, None],
        )
        if self.family == "mean":
            means, variances = parts[0] + 0.0 * h, parts[1] + self.noise
        elif self.family == "poisson":
            means = parts[0] / parts[1] + 0.0 * h
            variances = means * (1 + 1 / parts[1])
        else:
            level, slope, P, C, S, a, b = parts
            noise = b / (a - 1)
            means, variances = level + h * slope, noise * (1 + P + 2 * h * C + h**2 * S)
            if self.family != "linear":  # once the segment ends, the noise is the usual one
                variances += (1 - self.chain.stay[0] ** h) * (self.noise - noise)
        mean = weights @ means
        variance = weights @ (variances + (means - mean[:, None]) ** 2)
        if self.family != "poisson":
            return Forecast.normal(mean, variance, coverage)
        p = np.minimum(mean / variance, 1 - 1e-9)
        return Forecast(mean, *nbinom.interval(coverage, mean * p / (1 - p), p))

    @property
    def _by_subsets(self) -> bool:
        return self.family == "mean" and self.correlation is not None

    @property
    def _channels(self) -> list[Channel]:
        # Many columns reveal shifts so faint in each that their timing has several modes.
        noise, level = super()._channels
        return [noise, level._replace(central=self._by_subsets)]

    def _effect(
        self, event: Event, window: Window, smoothed: Smoothed, anchor: Anchor
    ) -> tuple[Effect, Floats]:
        if self._by_subsets and event.kind == BREAK:  # the likeliest run has seen the most rows
            at = window.rows.positions
            own = (event.earliest <= at) & (at <= event.latest) & window.rows.observed
            event = event._replace(row=int(np.where(own, smoothed.rows.reset, -1.0).argmax()))
        return super()._effect(event, window, smoothed, anchor)

    def _subsets(self, y: Floats) -> Segments:
        assert self.correlation is not None
        d, whitening = len(self.noise), self.correlation.whitening()
        priors = [self.prior[:, 1] / self.noise]
        if not self.correlation.independent:
            priors.append(whitening.matrix**2 @ priors[0])
        outliers = RowOutliers.at(self.outlier_rate, d)
        model = subsets.Subsets.over(y, self.noise, np.array(priors), outliers, whitening)
        n_moments = d * subsets.N_MOMENTS
        sizes = Sizes(len(priors) * (d + 1) * subsets.WIDTH, n_moments, n_moments)
        return Segments(model, sizes, len(y), self.chain, self.max_hypotheses)

    def _parts(self, states: Floats) -> Floats:
        """From k runs' states to (W, k, d), in the order of the prior's entries."""
        if not self._by_subsets:
            return np.moveaxis(self.by_column(states[:, : self.prior.size]), 2, 0)
        bank = self.by_column(states[:, : len(self.noise) * subsets.WIDTH])
        mean, variance = bank[..., subsets.MEAN], bank[..., subsets.VARIANCE]
        return np.array([mean * np.sqrt(self.noise), variance * self.noise])

    def _volatility(self, moments: Floats) -> Floats:
        if self.family == "mean":
            return np.broadcast_to(np.sqrt(self.noise), moments.shape[:-1])
        if self.family == "poisson":
            return np.sqrt(moments[..., SIGNAL])
        return moments[..., DEVIATION]


def learn_piecewise(
    sample: Sample,
    family: str = "mean",
    noise_variance: float | None = None,
    hazard: float | None = None,
    outlier_rate: float = OUTLIER_RATE,
    max_hypotheses: int | None = MAX_HYPOTHESES,
) -> PiecewiseEngine:
    """The engine of `PiecewiseReset`, whose arguments these are."""
    center, scale, floor = sample.scaling
    columns, rows = [y[~np.isnan(y)] for y in sample.rows.values.T], latest_rows(sample.rows)
    pairs = zip(columns, floor, strict=True)
    noise = np.array([clipped_mean_square(_errors(family, y), least) for y, least in pairs])
    correlation = None
    if len(columns) > 1 and family != "poisson":
        errors = _errors(family, rows.values[rows.observed])
        correlation = Correlation.learn(errors / np.sqrt(noise))

    def build(rate: float, noise: Floats) -> PiecewiseEngine:
        prior = np.array(
            [_segment_prior(family, *pair) for pair in zip(columns, noise, strict=True)]
        )
        shared = constant_hazard(rate), max_hypotheses, outlier_rate, scale
        return PiecewiseEngine(*shared, family, center, noise, prior, correlation=correlation)

    noise = noise if noise_variance is None else noise_variance / scale**2
    engine = build(first_hazard(hazard), noise)
    if family == "mean" and noise_variance is None:
        for _ in range(_NOISE_ROUNDS if correlation is None else 1):
            segments = engine.segments(rows)
            smoothed = segments.smooth(segments.start())
            rate = likeliest_hazard(smoothed) if hazard is None else hazard
            engine = build(rate, np.maximum(_residual_noise(engine, rows, smoothed), floor))
        if correlation is not None:  # many columns leave little doubt, and make each round dear
            return engine
    if hazard is None:
        engine = replace(engine, chain=constant_hazard(learn_hazard(engine.segments(rows))))
    return engine


def _errors(family: str, y: Floats) -> Floats:
    """Values with the noise's covariance: differences, which neither breaks nor trends affect."""
    if family == "linear":
        return np.diff(y, 2, axis=0) / np.sqrt(6)
    return y if family == "variance" else np.diff(y, axis=0) / np.sqrt(2)


def _segment_prior(family: str, y: Floats, noise: float) -> list[float]:
    """For one column, from the moments of its observed values."""
    spread = float(robust_variance(y))
    if family == "poisson":
        highest = 10 * np.quantile(y, 0.9, method="nearest") + 10
        mean = (np.minimum(y, highest).sum() + 0.5) / len(y)
        shape = float(np.clip(mean**2 / max(spread - mean, 1e-9), 0.5, 2.0))
        return [shape, shape / mean]
    level = max(spread, _LEAST_JUMP * noise)
    if family == "mean":
        return [0.0, level]
    if family == "variance":
        middle = np.clip(y, -4 * spread**0.5, 4 * spread**0.5).mean()
        return [middle, 0.0, 0.0, 0.0, 0.0, _SHAPE, _SHAPE * noise]
    slope, span = 0.0, min(_SPAN, len(y) - 1)
    if family == "linear":
        slope = max(np.quantile((y[span:] - y[:-span]) ** 2, 0.8), noise) / span**2
    return [0.0, 0.0, level / noise, 0.0, slope / noise, _SHAPE, _SHAPE * noise]


def _residual_noise(engine: PiecewiseEngine, rows: Rows, smoothed: Smoothed) -> Floats:
    """One step of EM for the noise of the ``"mean"`` family, with outliers left out."""
    signal, square = np.moveaxis(engine.by_column(smoothed.rows.moments), 2, 0)[:2]
    squares = np.minimum((rows.values - signal) ** 2 + square - signal**2, 25 * engine.noise)
    suspect = squares > _SUSPECT**2 * engine.noise  # of a row with an outlier, the others count
    weights = (1.0 - smoothed.rows.outlier[:, None] * suspect) * ~np.isnan(squares)
    return (np.nansum(weights * squares, axis=0) + engine.noise) / (weights.sum(axis=0) + 1)
