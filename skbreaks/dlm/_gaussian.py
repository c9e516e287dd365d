"""The plain Kalman model."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._core.detector import Detector
from .._core.engine import Engine, Window
from .._input.rows import Rows, Sample
from .._kernels.compiler import Floats
from .._kernels.gaussian import WIDE
from .._results.evidence import (
    BREAK,
    NOISE,
    Channel,
    Effect,
    Estimates,
    Event,
    Evidence,
    Forecast,
)
from .._statespace._kernels.kalman import Belief
from .._statespace._kernels.shocks import weigh_shocks
from .._statespace.conditioning import forecast_moments
from .._statespace.likelihood import maximise_likelihood
from .._statespace.run import Run
from .._statespace.search import log_prior_odds, weigh_events
from .._statespace.selection import HAZARD, MODEL, OUTLIER_RATE, fit_model, stated_model
from .._statespace.space import StateSpace
from .._support.records import public, stored_as
from ..components import Component
from ._base import DLMAnalysis, learnt_attributes
from ._evidence import channels_of, effects, estimates, given

_Anchor = tuple[Belief, Belief]  # plain, and given the settled events


@stored_as("gaussian engine")
@dataclass(frozen=True)
class _Kalman(Engine[Belief, _Anchor]):
    """The head is the plain filter."""

    space: StateSpace
    outlier_rate: float
    hazard: float

    @property
    def memory(self) -> int:
        return self.space.layout.n_lags

    @property
    def block(self) -> int:
        return max(10**8 // (100 + self.space.layout.n_states**2), 100)

    @cached_property
    def _prior(self) -> Floats:
        prior = log_prior_odds(self.space, self.outlier_rate, self.hazard)
        # A changed pattern costs several times the whole fit to look for.
        prior[1:][[channel.period > 1 for channel in self.space.layout.channels]] = -np.inf
        return prior

    def start(self) -> tuple[Belief, _Anchor]:
        return self.space.start, (self.space.start, self.space.start)

    def advance(self, head: Belief, rows: Rows) -> tuple[Belief, Floats]:
        filtered = Run.over(self.space, rows, head).filter()
        return filtered.belief, filtered.log_density

    def smooth(self, anchor: _Anchor, head: Belief, window: Window) -> Evidence[_Anchor]:
        plain, eventful = (Run.over(self.space, window.rows, belief) for belief in anchor)
        found, n = weigh_events(eventful, self._prior), window.n_settling

        def measure(events: Sequence[Event]) -> list[Effect]:
            return effects(given(eventful, events, found.variance), events)

        def conclude(events: Sequence[Event]) -> tuple[Estimates, _Anchor]:
            after = anchor
            if n:
                after = plain.belief_after(n), eventful.with_wide(found.wide).belief_after(n)
            if not window.detailed:
                return Estimates(), after
            return estimates(plain, plain.smooth(readouts=True)[1]), after

        return Evidence(channels_of(self.space), found.probability, measure, conclude)

    def judge(self, head: Belief, rows: Rows) -> tuple[Belief, Floats, Evidence[None]]:
        run = Run.over(self.space, rows, head)
        filtered = run.filter(readouts=True)
        known = ~np.isnan(filtered.log_density)
        error = np.where(known, run.y - filtered.forecast, 0.0)
        information = known / filtered.forecast_variance
        wide = np.array([WIDE * self.space.forecast_variance])
        scores = (error * information)[:, None], information[:, None, None]
        evidence = weigh_shocks(*scores, np.arange(2), wide, np.zeros((len(error), 1)))[0]
        rates = np.array([self.outlier_rate, self.hazard])
        against = (1 - rates.sum()) * np.exp(-np.minimum(evidence, 700.0))
        probabilities = known[:, None] * rates / (rates.sum() + against)
        weighed = Evidence(
            [NOISE, Channel(BREAK, "level")],
            probabilities,
            lambda events: [Effect(float(error[e.row]) * self.space.scale) for e in events],
            lambda events: (estimates(run, filtered), None),
        )
        return filtered.belief, filtered.log_density, weighed

    def forecast(
        self, anchor: _Anchor, head: Belief, window: Window, future: Rows, coverage: float
    ) -> Forecast:
        return Forecast.normal(*forecast_moments(self.space, head, future), coverage)


@public("skbreaks")
class GaussianDLM(Detector):
    """The plain Kalman model, with an exact diffuse start and maximum-likelihood variances.

    Its variances, signal, forecasts and score are those of the Gaussian model, which an outlier
    drags and a break blurs. Its events are the shocks that this model fails to explain, seasonal
    breaks aside. For results that events do not spoil, use `RobustDLMDetector` or
    `PosteriorModeMixture`.

    Parameters
    ----------
    model : Component, "auto", "level" or "trend", default="auto"
        ``"auto"`` chooses level or trend, and the season, from the data and the index.
    noise_variance : float, optional
        In the data's units. ``None`` learns it.
    outlier_rate, hazard : float, default=0.005
        Prior probability, at each row, of an outlier and of a break.
    lag : int, optional
        How many later rows may inform a row. 0 is causal. ``None`` uses all, and a stream then
        settles each row within 200 more.
    threshold : float, default=0.5
        An event is reported once its probability passes this.
    start : "auto", "stream" or "fresh", default="auto"
        Whether the X given to ``predict`` and its like continues the stream. ``"auto"`` says so
        when its time begins after the stream's end.
    warm_up : int, optional
        Rows that ``partial_fit`` gathers before an unfitted detector calibrates.
    max_events : int, default=1000
        Events kept in ``events_``.
    n_jobs : int, optional
        Series to run at once.
    verbose : int, default=0
        Show a progress bar, over the series or over the rows of a lone one.
    target : {"outlier", "break", "any"}, optional
        Makes it a binary classifier of rows, for scikit-learn's scorers. See `predict`.
    alert_rate : float, default=0.002
        A ceiling on the share of ordinary rows that open an alert. See `alerts_`.

    Attributes
    ----------
    model_ : Component
        The model used. This and the next two are dictionaries by column if X has several series.
    noise_variance_ : float
    parameters_ : dict
        Every parameter of the model by name, in the data's units.
    log_likelihood_ : float
        Of the fitted rows, given those that start the state.
    events_ : DataFrame
        The newest events, in the columns of `Analysis`.
    labels_ : array of shape (n_rows,)
        The label of each row in the last ``fit`` or ``partial_fit``.
    alerts_ : tuple of Alert
        Those that the last ``partial_fit`` raised.

    See Also
    --------
    PosteriorModeMixture, RobustDLMDetector : The same components, unspoilt by outliers and breaks.

    References
    ----------
    Durbin and Koopman (2012). Time Series Analysis by State Space Methods, second edition.

    Examples
    --------
    >>> from skbreaks import GaussianDLM
    >>> from skbreaks.datasets import load_nile
    >>> model = GaussianDLM("level").fit(load_nile())
    >>> {name: round(value, -1) for name, value in model.parameters_.items()}
    {'noise_variance': 15100.0, 'level_variance': 1470.0}
    """

    _analysis_type = DLMAnalysis
    _has_components = True
    _longest_in_state = float("inf")
    _rules = {"model": MODEL}

    def __init__(
        self,
        model: Component | str = "auto",
        *,
        noise_variance: float | None = None,
        outlier_rate: float = OUTLIER_RATE,
        hazard: float = HAZARD,
        lag: int | None = None,
        threshold: float = 0.5,
        start: str = "auto",
        warm_up: int | None = None,
        max_events: int = 1000,
        n_jobs: int | None = None,
        verbose: int = 0,
        target: str | None = None,
        alert_rate: float = 0.002,
    ) -> None:
        self.model = model
        self.noise_variance = noise_variance
        self.outlier_rate = outlier_rate
        self.hazard = hazard
        self.lag = lag
        self.threshold = threshold
        self.start = start
        self.warm_up = warm_up
        self.max_events = max_events
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.target = target
        self.alert_rate = alert_rate

    def _learn(self, sample: Sample) -> Engine[Any, Any]:
        model = stated_model(self.model)
        if self.model == "auto":
            model = fit_model("auto", sample, self.noise_variance).run.space.model
        space = StateSpace.build(model, sample, self.noise_variance)
        space = maximise_likelihood(Run.over(space, sample.rows)).space
        return _Kalman(space, self.outlier_rate, self.hazard)

    def _learnt(self, engine: Any, head: Any) -> dict[str, Any]:
        return learnt_attributes(engine.space)
