"""Robust smoothing, seasonal adjustment and forecasts by the posterior mode."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from .._core.detector import Detector
from .._core.engine import Engine
from .._core.shared_state import SharedState, unshared
from .._input.rows import Sample
from .._statespace.drift import drift_posterior
from .._statespace.layout import layout_of
from .._statespace.run import check_smoothable
from .._statespace.selection import MODEL, stated_model
from .._support.parameters import BOOLEAN, RATE, Rule, either, integer, number, one_of, optional
from .._support.records import public
from ..components import Component
from ._base import DLMAnalysis, learnt_attributes
from ._densities import NAMED, Density
from ._errors import WIDE_WEIGHT, MixtureModel
from ._mode import climb, log_evidence
from ._mode_engine import PosteriorMode, is_season
from ._mode_likelihoods import LIKELIHOODS, MixtureContest, learn
from ._outlook import Outlook

_DENSITY = either(
    one_of(*NAMED), Rule(lambda value: isinstance(value, Density), "a density from skbreaks.dlm")
)
_BY_COMPONENT = Rule(
    lambda value: isinstance(value, Mapping) and all(map(_DENSITY.accepts, value.values())),
    "a dictionary of those by component",
)


@public("skbreaks.dlm")
@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PosteriorModeAnalysis(DLMAnalysis):
    """An `Analysis` by `PosteriorModeMixture`, whose plot shows the decomposition.

    Attributes
    ----------
    quasi_variances : DataFrame
        The variance that the mode gives the noise and each component's shock at each row, in the
        data's units. It is near the learnt one on an ordinary row, and far above it at an event.
    seasonally_adjusted : Series
        The data less every seasonal component, with outliers kept and gaps filled by the signal.
        With several series it is a DataFrame.

    See Also
    --------
    DLMAnalysis : The attributes that it inherits.

    Examples
    --------
    >>> from skbreaks import PosteriorModeMixture
    >>> from skbreaks.datasets import load_driver_deaths
    >>> deaths = load_driver_deaths()
    >>> adjusted = PosteriorModeMixture().fit(deaths).analyze(deaths).seasonally_adjusted
    >>> bool(adjusted.diff().std() < deaths.diff().std())
    True
    """

    quasi_variances: pd.DataFrame
    seasonally_adjusted: pd.Series | pd.DataFrame

    def _panels(self, series: Hashable) -> dict[str, pd.DataFrame]:
        components = self._of(self.components, series)
        panels = {name: components[[name]] for name in components if len(components.columns) > 1}
        if any(map(is_season, components)):
            both = {"data": self._of(self.seasonally_adjusted, series)}
            both |= {"signal": components["level"]} if "level" in components else {}
            panels.pop("level", None)
            panels = {"adjusted": pd.DataFrame(both)} | panels
        irregular = self.data[series].to_numpy() - self.signal[series].to_numpy()
        return panels | {"irregular": pd.DataFrame({"data": irregular})}


@public("skbreaks")
class PosteriorModeMixture(Detector):
    """Robust smoothing, seasonal adjustment and forecasts, with anomalies and change points.

    The method is that of Durbin and Cordero (1993). Each error's density has a rare heavy tail, and
    the signal is the mode of the states' posterior, found by iterated Kalman smoothing. ``score``
    and ``lag=0`` use a collapsed mixture filter. Nothing is random.

    Parameters
    ----------
    model : Component, "auto", "level" or "trend", default="auto"
        ``"auto"`` chooses level or trend, and the season, from the data and the index.
    noise_density : str or density, default="normal"
        Of the ordinary noise: ``"normal"``, ``"mixture"``, ``"student"`` or ``"general_error"``.
        To set a shape or drop the heavy tail, give a `Normal`, `NormalMixture`, `StudentT` or
        `GeneralError` from `skbreaks.dlm`.
    state_density : str, density or dict, default="normal"
        The same for the components' shocks. A dictionary such as ``{"level": "student"}`` sets them
        one by one, and leaves the rest normal.
    likelihood : "conditional", "innovations", "laplace" or "collapsed", default="conditional"
        What the variances maximise. ``"conditional"`` is the Gaussian likelihood given the events.
        The others are the paper's three approximations, in order; they are slower.
    noise_variance : float, optional
        Of the ordinary noise, in the data's units. ``None`` learns it.
    outlier_rate : float, default=0.01
        Prior probability of an outlier at each row.
    hazard : float, optional
        Prior probability of a break at each row. The components share it, and those whose breaks
        are harder to date get less. ``None`` gives the level the paper's 0.01.
    max_iter : int, default=500
        Smoothing passes after which the iteration stops, with a ``ConvergenceWarning``.
    tol : float, default=1e-4
        The iteration has converged once no error moves by this share of its standard deviation.
    lag : int, optional
        How many later rows may inform a row. 0 is causal, and reports every event as an outlier.
        ``None`` uses all, and a stream then settles each row within 200 more, or four periods of a
        long season, up to 1,000.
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
    scale : "plain", "log", "counts" or "auto", default="plain"
        Model the values, their logarithms, or the square roots of counts; ``"auto"`` chooses.
        Events, signals and forecasts are in the data's units, and parameters on that scale.
    adapt : bool, default=True
        When the model stops fitting a stream, report one break and learn again from the rows since.
    max_duration : int or "auto", default="auto"
        The most rows that a departure may last and still be one outlier. ``"auto"`` allows 50, if
        it is brief beside the stretches on either side. 1 reports each row and each shift by
        itself.
    target : {"outlier", "break", "any"}, optional
        Makes it a binary classifier of rows, for scikit-learn's scorers. See `predict`.
    shared_state : bool, default=False
        Take the columns for readings of one state, each with its own offset, loading and noise,
        such as several sensors on one quantity. Breaks, ``parameters_`` and any value that you fix
        are then in the first column's units, and ``noise_variance`` is that of a pooled row.
    alert_rate : float, default=0.002
        A ceiling on the share of ordinary rows that open an alert. See `alerts_`.

    Attributes
    ----------
    model_ : Component
        The model used. This and the next two are dictionaries by column if X has several series.
    noise_variance_ : float
    parameters_ : dict
        Every parameter of the model by name, in the data's units.
    n_iter_ : int
        Smoothing passes that the mode took while learning; with several series, the most.
    loadings_, offsets_ : array of shape (n_columns,)
        With ``shared_state``: a column is its offset, plus its loading times the first's signal.
    log_likelihood_ : float
        Of the fitted rows under the collapsed filter, given those that start the state.
    scale_ : "plain", "log" or "counts"
        The scale that was stated or chosen.
    events_ : DataFrame
        The newest events, in the columns of `Analysis`.
    labels_ : array of shape (n_rows,)
        The label of each row in the last ``fit`` or ``partial_fit``.
    alerts_ : tuple of Alert
        Those that the last ``partial_fit`` raised.

    See Also
    --------
    RobustDLMDetector : Goes on learning its variances in a stream.
    GaussianDLM : The same components without heavy tails.

    References
    ----------
    Durbin and Cordero (1993). Handling structural shifts, outliers and heavy-tailed distribution
    in state space time series models. US Bureau of the Census, report RR-93/03.

    Examples
    --------
    >>> import numpy as np
    >>> from skbreaks import PosteriorModeMixture
    >>> from skbreaks.components import Seasonal, Trend
    >>> from skbreaks.datasets import load_driver_deaths
    >>> model = PosteriorModeMixture(Trend() + Seasonal(12)).fit(np.log(load_driver_deaths()))
    >>> model.events_[["time", "kind", "component"]].tail(1).to_numpy().tolist()
    [[Period('1983-02', 'M'), 'break', 'level']]
    """

    _analysis_type = PosteriorModeAnalysis
    _has_components = True
    _rules = {
        "model": MODEL,
        "noise_density": _DENSITY,
        "state_density": either(_DENSITY, _BY_COMPONENT),
        "likelihood": one_of(*LIKELIHOODS),
        "hazard": optional(RATE),
        "max_iter": integer(at_least=1),
        "tol": number(above=0),
        "shared_state": BOOLEAN,
    }

    def __init__(
        self,
        model: Component | str = "auto",
        *,
        noise_density: Density | str = "normal",
        state_density: Density | str | Mapping[str, Density | str] = "normal",
        likelihood: str = "conditional",
        noise_variance: float | None = None,
        outlier_rate: float = WIDE_WEIGHT,
        hazard: float | None = None,
        max_iter: int = 500,
        tol: float = 1e-4,
        lag: int | None = None,
        threshold: float = 0.5,
        start: str = "auto",
        warm_up: int | None = None,
        max_events: int = 1000,
        n_jobs: int | None = None,
        verbose: int = 0,
        scale: str = "plain",
        adapt: bool = True,
        max_duration: int | str = "auto",
        target: str | None = None,
        shared_state: bool = False,
        alert_rate: float = 0.002,
    ) -> None:
        self.model = model
        self.noise_density = noise_density
        self.state_density = state_density
        self.likelihood = likelihood
        self.noise_variance = noise_variance
        self.outlier_rate = outlier_rate
        self.hazard = hazard
        self.max_iter = max_iter
        self.tol = tol
        self.lag = lag
        self.threshold = threshold
        self.start = start
        self.warm_up = warm_up
        self.max_events = max_events
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.scale = scale
        self.adapt = adapt
        self.max_duration = max_duration
        self.target = target
        self.shared_state = shared_state
        self.alert_rate = alert_rate

    @property
    def _joint(self) -> bool:  # type: ignore[override]
        return bool(self.shared_state)

    def _learn(self, sample: Sample) -> Engine[Any, Any]:
        if self.shared_state and len(sample.names) > 1:
            return SharedState.learn(sample, self.model, self.outlier_rate, self._learn)
        check_smoothable(layout_of(stated_model(self.model)), len(sample.rows.values))
        mixture = partial(
            MixtureModel.build,
            noise=_density(self.noise_density),
            state=self._state_densities(),
            outlier_rate=self.outlier_rate,
            hazard=self.hazard,
        )
        contest = MixtureContest(sample, self.noise_variance, mixture=mixture)
        fit = contest.choose() if self.model == "auto" else contest.fit(stated_model(self.model))
        settings = self.max_iter, self.tol
        model, run = learn(self.likelihood, mixture(fit.run.space), fit.run, *settings)
        n_iterations = climb(model, run, *settings).n_iterations
        rivals = drift_posterior(run, lambda v: log_evidence(run.at(v), model.search_prior))
        return PosteriorMode(
            model, *settings, n_iterations, rivals, Outlook.learn(model, run, rivals)
        )

    def _learnt(self, engine: Any, head: Any) -> dict[str, Any]:
        engine, of_columns = unshared(engine)
        return learnt_attributes(engine.model.space) | of_columns

    def _attributes(self, stream: Any, names: Any) -> dict[str, Any]:
        n_iter = max(unshared(track.engine)[0].n_iterations for track in stream.tracks)
        return super()._attributes(stream, names) | {"n_iter_": n_iter}

    def _state_densities(self) -> Density | dict[str, Density]:
        if not isinstance(self.state_density, Mapping):
            return _density(self.state_density)
        known = [channel.name for channel in layout_of(stated_model(self.model)).channels]
        known += ["slope", "seasonal"] if self.model == "auto" else []
        if unknown := [name for name in self.state_density if name not in known]:
            raise ValueError(
                f"state_density names the component {unknown[0]!r}, which the model lacks. "
                f"Choose from {known}."
            )
        return {name: _density(value) for name, value in self.state_density.items()}


def _density(value: Density | str) -> Density:
    return NAMED[value] if isinstance(value, str) else value
