"""Online detection with a heavy-tailed dynamic linear model."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._core.detector import Detector
from .._core.engine import Engine
from .._input.rows import Sample
from .._statespace.selection import HAZARD, MODEL, OUTLIER_RATE, fit_model, learn_outlier_rate
from .._support.limits import check_memory
from .._support.parameters import RATE, integer, one_of, optional
from .._support.records import public
from ..components import Component
from ._base import DLMAnalysis, learnt_attributes
from ._gibbs import Gibbs
from ._smc import LONGEST_LAG, SequentialMonteCarlo
from ._tails import HeavyTails

_USUAL_LAG = 20


@public("skbreaks.dlm")
@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class RobustDLMAnalysis(DLMAnalysis):
    """An `Analysis` by `RobustDLMDetector`.

    Attributes
    ----------
    weights : DataFrame
        For the noise and for each component, the posterior mean of its ordinary variance over its
        variance at that row. It is near 1 on an ordinary row, and near 0 at an event.
    filtered_weights : DataFrame or None
        The same, given no later row. None under ``method="gibbs"``.
    effective_sample_size : Series or None
        Of the particles once each row was weighed. None under ``method="gibbs"``.

    See Also
    --------
    DLMAnalysis : The attributes that it inherits.

    Examples
    --------
    >>> from skbreaks import RobustDLMDetector
    >>> from skbreaks.datasets import load_nile
    >>> nile = load_nile()
    >>> analysis = RobustDLMDetector(random_state=0).fit(nile).analyze(nile)
    >>> int(analysis.weights["level"].idxmin())
    1899
    """

    weights: pd.DataFrame
    filtered_weights: pd.DataFrame | None = None
    effective_sample_size: pd.Series | pd.DataFrame | None = None


@public("skbreaks")
class RobustDLMDetector(Detector):
    """Online anomaly and change point detection by a dynamic linear model with heavy tails.

    The method is that of Wanjohi (2014), with a Kalman filter in each particle. A surprising row
    raises an event at once, and the rows after it decide whether it was an outlier or a break.
    Variances go on being learnt while streaming.

    Parameters
    ----------
    model : Component, "auto", "level" or "trend", default="auto"
        ``"auto"`` chooses level or trend, and the season, from the data and the index.
    tails : "mixture" or "student", default="mixture"
        ``"mixture"`` gives each row a small chance of one large shock. ``"student"`` also makes the
        ordinary shocks Student's t, with degrees of freedom learnt for each component.
    method : "smc" or "gibbs", default="smc"
        Sequential Monte Carlo, or the slower Gibbs sampler, in which every row informs every other
        and so ``lag`` does not apply.
    noise_variance : float, optional
        In the data's units. ``None`` learns it.
    outlier_rate : float, optional
        Prior probability of an outlier at each row. ``None`` is 0.005, or under mixture tails more
        for a series that shows more.
    hazard : float, default=0.005
        The same for a break.
    n_particles : int, default=1000
        More give less Monte Carlo error, and take longer in proportion.
    n_draws : int, default=1000
        Sweeps of the Gibbs sampler.
    lag : int or None, default=20
        How many later rows may inform a row. 0 is causal, and ``None`` means 100.
    threshold : float, default=0.5
        An event is reported once its probability passes this.
    start : "auto", "stream" or "fresh", default="auto"
        Whether the X given to ``predict`` and its like continues the stream. ``"auto"`` says so
        when its time begins after the stream's end.
    warm_up : int, optional
        Rows that ``partial_fit`` gathers before an unfitted detector calibrates.
    max_events : int, default=1000
        Events kept in ``events_``.
    random_state : int or Generator, optional
        Give an integer for results that repeat.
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
    alert_rate : float, default=0.002
        A ceiling on the share of ordinary rows that open an alert. See `alerts_`.

    Attributes
    ----------
    model_ : Component
        The model used. This and the next three are dictionaries by column if X has several series.
    noise_variance_ : float
    parameters_ : dict
        Every parameter of the model by name, in the data's units, as of the newest row.
    degrees_of_freedom_ : dict or None
        For the noise and each component, under Student tails.
    log_likelihood_ : float
        Of the fitted rows, given those that start the state.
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
    PosteriorModeMixture : Much the same model without random numbers, and faster in hindsight.

    References
    ----------
    Wanjohi (2014). Online Detection of Outliers and Structural Breaks using Sequential Monte Carlo
    Methods. PhD thesis, University of Arkansas, chapters 3 to 6.

    Examples
    --------
    >>> from skbreaks import RobustDLMDetector
    >>> from skbreaks.datasets import load_nile
    >>> monitor = RobustDLMDetector(random_state=0).fit(load_nile())
    >>> monitor.events_[["time", "kind", "component"]]
       time   kind component
    0  1899  break     level
    """

    _analysis_type = RobustDLMAnalysis
    _learns_online = True
    _has_components = True
    _rules = {
        "model": MODEL,
        "outlier_rate": optional(RATE),
        "tails": one_of("mixture", "student"),
        "method": one_of("smc", "gibbs"),
        "n_draws": integer(at_least=1),
    }

    def __init__(
        self,
        model: Component | str = "auto",
        *,
        tails: str = "mixture",
        method: str = "smc",
        noise_variance: float | None = None,
        outlier_rate: float | None = None,
        hazard: float = HAZARD,
        n_particles: int = 1000,
        n_draws: int = 1000,
        lag: int | None = _USUAL_LAG,
        threshold: float = 0.5,
        start: str = "auto",
        warm_up: int | None = None,
        max_events: int = 1000,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
        scale: str = "plain",
        adapt: bool = True,
        max_duration: int | str = "auto",
        target: str | None = None,
        alert_rate: float = 0.002,
    ) -> None:
        self.model = model
        self.tails = tails
        self.method = method
        self.noise_variance = noise_variance
        self.outlier_rate = outlier_rate
        self.hazard = hazard
        self.n_particles = n_particles
        self.n_draws = n_draws
        self.lag = lag
        self.threshold = threshold
        self.start = start
        self.warm_up = warm_up
        self.max_events = max_events
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.scale = scale
        self.adapt = adapt
        self.max_duration = max_duration
        self.target = target
        self.alert_rate = alert_rate

    def _lag(self) -> int | None:
        if self.method == "smc":
            return self.lag
        if self.lag not in (None, _USUAL_LAG):
            raise ValueError(
                f"method='gibbs' lets every row inform every other, so it cannot keep to "
                f"lag={self.lag}. Leave lag alone, or use method='smc'."
            )
        return None

    def _learn(self, sample: Sample) -> Engine[Any, Any]:
        rate = OUTLIER_RATE if self.outlier_rate is None else self.outlier_rate
        run = fit_model(self.model, sample, self.noise_variance, rate, self.hazard).run
        if self.outlier_rate is None and self.tails == "mixture":  # Student's tails are learnt too
            rate = learn_outlier_rate(run, self.hazard)
        tails = HeavyTails.around(run, self.tails == "student", rate, self.hazard)
        depth = 1 + (LONGEST_LAG if self.lag is None else self.lag) * (self.method == "smc")
        m = tails.space.layout.n_states
        check_memory(
            8 * self.n_particles * (3 * m * m + 2 * depth * (m + 4)),
            f"{self.n_particles:,} particles of {m} states with lag={self.lag}",
            "Lower n_particles or lag, or choose a smaller model.",
        )
        online = SequentialMonteCarlo(tails, self.n_particles, depth, sample.seed)
        return online if self.method == "smc" else Gibbs(online, self.n_draws)

    def _learnt(self, engine: Any, head: Any) -> dict[str, Any]:
        online = engine.online if isinstance(engine, Gibbs) else engine
        freedoms: dict[Hashable, float] | None = None
        if online.tails.student:
            freedoms = dict(zip(online.tails.channels, online.freedoms(head).tolist(), strict=True))
        return learnt_attributes(online.present_space(head)) | {"degrees_of_freedom_": freedoms}
