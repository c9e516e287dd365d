"""The classical test for outliers and level shifts under an autoregressive model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter, lfiltic

from .._core.detector import Detector
from .._core.engine import Engine, Window
from .._input.rows import Rows, Sample
from .._input.scaling import Scaling
from .._kernels.compiler import Floats
from .._results.evidence import (
    BREAK,
    OUTLIER,
    Channel,
    Effect,
    Estimates,
    Event,
    Evidence,
    Forecast,
)
from .._support.parameters import either, integer, number, one_of, optional
from .._support.records import public, stored_as
from ._autoregression import INNOVATIONAL, LEVEL, TEMPORARY, Autoregression
from ._kernels.autoregression import Recent, follow
from ._search import Fit, Intervention, Regression, Solution, learn

_COMPONENTS = ("noise", "level", "temporary", "innovation")
_LEARNT_FROM = 1000  # rows
_LONGEST_PERIOD = 168
_LONGEST_GAP = 20  # rows further apart tell little about each other

stored_as("recent values")(Recent)


@stored_as("intervention context")
class _Context(NamedTuple):
    """The latest settled rows, which fix the level that the window is tested against."""

    values: Floats
    known: tuple[Intervention, ...]  # with rows counted from the first of those values
    latest: float  # the last ordinary value, which is all that is left after a very long gap


@stored_as("intervention engine")
@dataclass(frozen=True)
class _Testing(Engine[Recent, _Context]):
    """The head serves only the score. Everything else comes from a regression on each window."""

    model: Autoregression
    sigma: float
    constant: float
    critical: float
    scaling: Scaling

    @property
    def window(self) -> int:
        return 2 * max(100, 2 * self.model.period)

    @property
    def smooths_whole_series(self) -> bool:
        return False  # each intervention found costs a pass over all the rows

    def stride(self, lag: int) -> int:
        return lag // 2

    @cached_property
    def _variances(self) -> Floats:
        return self._forecast_variances(self.window)

    def start(self) -> tuple[Recent, _Context]:
        recent = Recent(np.zeros(len(self.model.opening)), self.constant, 0, 0, 0)
        return recent, _Context(np.empty(0), (), 0.0)

    def advance(self, head: Recent, rows: Rows) -> tuple[Recent, Floats]:
        lags = -self.model.polynomial[1:]
        return follow(lags, self._variances, self.critical, head, rows.values.ravel())

    def smooth(self, anchor: _Context, head: Recent, window: Window) -> Evidence[_Context]:
        regression, every, solution, origin = self._examine(anchor, window)
        first, scale = len(anchor.values), float(self.scaling.scale[0])
        new = [k for k, (_, row) in enumerate(every) if row >= first]

        def measure(events: Sequence[Event]) -> list[Effect]:
            return [Effect(float(solution.sizes[k]) * scale) for k in new]

        def conclude(events: Sequence[Event]) -> tuple[Estimates, _Context]:
            after = self._settled(anchor, window, every) if window.n_settling else anchor
            if not window.detailed:
                return Estimates(), after
            lasting = [self._lasts(sort) for sort, _ in every]
            shifts = solution.effects[:, lasting].sum(axis=1)
            signal = origin + solution.baseline + shifts + solution.rest - solution.noise
            spread = self.sigma * regression.uncertainty([e for e in every if self._lasts(e[0])])
            return Estimates(signal[first:, None], spread[first:, None]), after

        channels = [
            Channel(BREAK if self._lasts(sort) else OUTLIER, name)
            for sort, name in enumerate(_COMPONENTS)
        ]
        verdicts = [(every[k][1] - first, every[k][0]) for k in new]
        return Evidence(channels, None, measure, conclude, verdicts)

    def forecast(
        self, anchor: _Context, head: Recent, window: Window, future: Rows, coverage: float
    ) -> Forecast:
        regression, every, solution, origin = self._examine(anchor, window)
        n, steps, polynomial = regression.n, len(future.values), self.model.polynomial
        mean = np.full(steps, origin)
        if len(polynomial) > 1:
            padded = np.pad(solution.rest, (len(polynomial), 0), "edge")
            state = lfiltic([1.0], polynomial, padded[::-1])
            mean += lfilter([1.0], polynomial, np.zeros(steps), zi=state)[0]
        slope = solution.baseline[-1] - solution.baseline[max(n - 2, 0)]
        mean += solution.baseline[-1] + slope * np.arange(1, steps + 1)
        shapes = self.model.shapes(n + steps - min([0, *(row for _, row in every)]))
        for (sort, row), size in zip(every, solution.sizes, strict=True):
            mean += size * shapes[sort, n - row : n + steps - row]
        unknown = max(head.n_unknown - head.n_surprises, 0)  # missing rows at the end
        unknown = min(unknown, 100_000)
        variance = self._forecast_variances(unknown + steps)[unknown:]
        return Forecast.normal(mean[:, None], variance[:, None], coverage)

    def _examine(
        self, anchor: _Context, window: Window
    ) -> tuple[Regression, list[Intervention], Solution, float]:
        """Test the window's rows. The regression is of the values less the origin returned."""
        values = np.concatenate([anchor.values, window.rows.values[:, 0]])
        observed = np.sort(values[~np.isnan(values)])
        origin = float(observed[len(observed) // 2]) if observed.size else anchor.latest
        regression = Regression(self.model, values - origin, anchor.known)
        found = regression.search(self.sigma, self.critical, len(anchor.values))
        return regression, [*anchor.known, *found], regression.solve(found), origin

    def _settled(self, anchor: _Context, window: Window, every: list[Intervention]) -> _Context:
        settling = window.rows.values[: window.n_settling, 0]
        if len(self.model.differencing) == 1 and np.isnan(settling).all():
            # A stationary series keeps its level through any gap, so a long one must not push
            # the observed rows out of the context.
            settling = settling[: _LONGEST_GAP - np.isnan(anchor.values[-_LONGEST_GAP:]).sum()]
        values = np.concatenate([anchor.values, settling])
        ordinary = np.setdiff1d(np.flatnonzero(~np.isnan(values)), [row for _, row in every])
        latest = float(values[ordinary[-1]]) if ordinary.size else anchor.latest
        start = max(len(values) - self.window // 2, 0)
        # A shift before the context is part of its level, but a fading effect may reach into it.
        known = tuple(
            (sort, row - start)
            for sort, row in every
            if start - (self.window if sort in (TEMPORARY, INNOVATIONAL) else 0)
            <= row
            < len(values)
        )
        return _Context(values[start:].copy(), known, latest)

    def _lasts(self, sort: int) -> bool:
        return sort == LEVEL or (sort == INNOVATIONAL and len(self.model.differencing) > 1)

    def _forecast_variances(self, steps: int) -> Floats:
        return self.sigma**2 * np.cumsum(self.model.shapes(steps)[INNOVATIONAL] ** 2)


@public("skbreaks")
class InterventionDetector(Detector):
    """Test each row for four sorts of intervention, under an autoregression on differences.

    This is the approach of X-12: take the most significant intervention, allow for it, test again,
    and refit the model without those found. An event's ``component`` names its sort.

    ================  ==========================================  ===============================
    ``component``     Effect                                      ``kind``
    ================  ==========================================  ===============================
    ``"noise"``       Additive outlier: one row alone             outlier
    ``"innovation"``  Innovational outlier: follows the dynamics  outlier; break if differenced
    ``"temporary"``   Temporary change: fades by ``decay``        outlier
    ``"level"``       Level shift: stays                          break
    ================  ==========================================  ===============================

    The model is learnt from the first 1,000 rows. Each row is tested with 100 to 200 later ones,
    or more under a long season. The signal is the one-step fit, with breaks and without outliers.

    Parameters
    ----------
    order : int or "auto", default="auto"
        Of the autoregression. ``"auto"`` chooses up to 6 by BIC.
    differences : 0, 1, 2 or "auto", default="auto"
        How many times the series is differenced.
    period : int, None or "auto", default="auto"
        The lag of a seasonal difference, up to 168. ``"auto"`` tries those that the index suggests.
    critical : float, default=4
        The t-statistic that an intervention must pass.
    decay : float, default=0.7
        The share of a temporary change that is left after each row.
    start, warm_up, max_events, n_jobs, verbose
        As in `GaussianDLM`.
    target : {"outlier", "break", "any"}, optional
        Makes it a binary classifier of rows, for scikit-learn's scorers. See `predict`.
    alert_rate : float, default=0.002
        A ceiling on the share of ordinary rows that open an alert. See `alerts_`.

    Attributes
    ----------
    coefficients_ : array
        Of the autoregression. This and the next three are dictionaries if X has several series.
    differences_ : int
    period_ : int or None
    sigma_ : float
        The standard deviation of the innovations.
    log_likelihood_ : float
    events_ : DataFrame
        The newest events, in the columns of `Analysis`.
    labels_ : array of shape (n_rows,)
        The label of each row in the last ``fit`` or ``partial_fit``.
    alerts_ : tuple of Alert
        Those that the last ``partial_fit`` raised.

    See Also
    --------
    PosteriorModeMixture : Gives probabilities, and a seasonal adjustment.

    References
    ----------
    Wanjohi (2014). Online Detection of Outliers and Structural Breaks using Sequential Monte Carlo
    Methods. PhD thesis, University of Arkansas, section 2.2.

    Examples
    --------
    >>> from skbreaks import InterventionDetector
    >>> from skbreaks.datasets import load_nile
    >>> InterventionDetector().fit(load_nile()).events_[["time", "component", "size"]].round()
       time component   size
    0  1899     level -248.0
    """

    _classical = True
    _rules = {
        "order": either(integer(at_least=0, at_most=50), one_of("auto")),
        "differences": either(integer(at_least=0, at_most=2), one_of("auto")),
        "period": optional(either(integer(at_least=2, at_most=_LONGEST_PERIOD), one_of("auto"))),
        "critical": number(at_least=1),
        "decay": number(above=0, below=1),
    }

    def __init__(
        self,
        order: int | str = "auto",
        differences: int | str = "auto",
        *,
        period: int | str | None = "auto",
        critical: float = 4.0,
        decay: float = 0.7,
        start: str = "auto",
        warm_up: int | None = None,
        max_events: int = 1000,
        n_jobs: int | None = None,
        verbose: int = 0,
        target: str | None = None,
        alert_rate: float = 0.002,
    ) -> None:
        self.order = order
        self.differences = differences
        self.period = period
        self.critical = critical
        self.decay = decay
        self.start = start
        self.warm_up = warm_up
        self.max_events = max_events
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.target = target
        self.alert_rate = alert_rate

    def _lag(self) -> None:
        return None

    def _rows_needed(self) -> int:
        stated = (self.order, self.differences, self.period)
        return 5 + 2 * sum(int(each) for each in stated if each not in ("auto", None))  # type: ignore

    def _learn(self, sample: Sample) -> Engine[Any, Any]:
        least = math.sqrt(sample.scaling.noise_floor[0])
        order = None if self.order == "auto" else int(self.order)

        def fit(differences: int, period: int, white_start: bool = False) -> Fit:
            model = Autoregression(np.empty(0), differences, period, self.decay)
            values = _learning_rows(sample.rows.values[:, 0], period)
            return learn(model, values, order, self.critical, least, white_start=white_start)

        def best(fits: list[Fit]) -> Fit:
            return min(fits, key=lambda each: round(each.criterion, 6))

        tried = (0, 1) if self.differences == "auto" else (int(self.differences),)
        periods = self._periods(sample)
        fits = [fit(differences, period) for period in periods for differences in tried]
        if 0 in tried and 0 in periods:
            fits.append(fit(0, 0, white_start=True))
        chosen = best(fits)
        if self.differences == "auto" and chosen.model.differences and not chosen.model.period:
            chosen = best([chosen, fit(2, 0)])
        settings = chosen.constant, float(self.critical), sample.scaling
        return _Testing(chosen.model, chosen.sigma, *settings)

    def _periods(self, sample: Sample) -> list[int]:
        if self.period != "auto":
            return [int(self.period or 0)]
        longest = min(_LONGEST_PERIOD, sample.rows.observed[:_LEARNT_FROM].sum() // 4)
        return [0, *(int(p) for p in sample.seasons if p == int(p) and 2 <= p <= longest)]

    def _learnt(self, engine: Any, head: Any) -> dict[str, Any]:
        return {
            "coefficients_": -engine.model.stationary[-1][1:],
            "differences_": engine.model.differences,
            "period_": engine.model.period or None,
            "sigma_": float(engine.sigma * engine.scaling.scale[0]),
        }


def _learning_rows(values: Floats, period: int) -> Floats:
    """The first rows from the first observed one on, with long gaps shortened by whole periods."""
    rows = np.flatnonzero(~np.isnan(values))[:_LEARNT_FROM]
    steps = np.diff(rows, prepend=rows[0])
    excess = np.maximum(steps - _LONGEST_GAP, 0)
    places = np.cumsum(steps - excess + excess % max(period, 1))
    kept = places < _LEARNT_FROM
    learnt = np.full(places[kept][-1] + 1, np.nan)
    learnt[places[kept]] = values[rows[kept]]
    return learnt
