"""The reset linear dynamical system."""

from dataclasses import replace
from typing import Any

from .._core.detector import Detector
from .._core.engine import Engine
from .._core.shared_state import SharedState, unshared
from .._input.rows import Sample
from .._kernels.compiler import Floats
from .._statespace.drift import drift_posterior
from .._statespace.segments import constant_hazard
from .._statespace.selection import MODEL, learn_outlier_rate
from .._support.parameters import BOOLEAN, RATE, optional
from .._support.records import public
from ..components import Component
from ._analysis import ResetLDSAnalysis
from ._base import (
    HAZARD,
    MAX_HYPOTHESES,
    OUTLIER_RATE,
    check_room,
    first_hazard,
    latest_rows,
    learn_hazard,
    series_variance,
)
from ._correlation import noise_covariance
from ._states import as_stated, broad_prior, correlation_of, fit_columns, system_attributes
from ._systems import SystemsEngine

# Of the wide values, 38% lie within 2.5 standard deviations and are no outliers to anyone. So this
# many of them make `OUTLIER_RATE` that are.
_WIDE_RATE = 0.008
_EVIDENCE_HYPOTHESES = 10  # enough to weigh one amount of drift against another


@public("skbreaks")
class ResetLDS(Detector):
    """Bayesian online change point detection for a state-space model, with a smoother.

    The model is a linear dynamical system (LDS) whose whole state is drawn afresh at each break.
    Between breaks the state follows ``model``. On each segment's first row, the series' first
    included, it is Gaussian with ``reset_mean`` and ``reset_covariance`` (Bracegirdle 2013, section
    3.3). Each column has its own state and variances, and all are reset at the same rows. Their
    noise may be correlated.

    Parameters
    ----------
    model : Component, "auto", "level" or "trend", default="auto"
        ``"auto"`` chooses level or trend, and the season, from the data and the index.
    reset_mean : array of shape (n_states,) or (n_columns, n_states), optional
        In the data's units. ``None`` learns it. The level and slope come first in the state, and
        then the other components in the model's order. A model with no level begins with an
        intercept.
    reset_covariance : float or array, optional
        One variance, one for each entry of the state, a matrix, or a matrix for each column.
        ``None`` learns it.
    noise_variance : float, optional
        In the data's units. ``None`` learns it.
    hazard : float, optional
        Prior probability of a break at each row. ``None`` learns it.
    outlier_rate : float, optional
        Prior probability that a value is an outlier. With 0, a spike is two breaks. ``None`` is
        0.005 for several columns, and for a lone series 0.008, or more if it shows more.
    max_hypotheses : int or None, default=20
        Run lengths kept at each row. ``None`` is exact, and takes quadratic time.
    lag : int, optional
        How many later rows may inform a row. 0 is causal. ``None`` uses all, and a stream then
        settles each row within 200 more.
    threshold : float, default=0.5
        An event is reported once its probability passes this.
    start, warm_up, max_events
        How a stream is continued, begun and logged, as in `GaussianDLM`.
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
    hazard_ : float
    noise_variance_ : float
        This and the next three have one for each column if there are several.
    parameters_ : dict
        Every parameter of the model by name, in the data's units.
    reset_mean_, reset_covariance_ : array
    noise_covariance_ : array of shape (n_columns, n_columns)
    loadings_, offsets_ : array of shape (n_columns,)
        With ``shared_state``: a column is its offset, plus its loading times the first's signal.
    log_likelihood_ : float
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
    PiecewiseReset : For segments without drift.
    SwitchResetLDS : For regimes that recur.

    References
    ----------
    Adams and MacKay (2007). Bayesian online changepoint detection. arXiv:0710.3742.

    Bracegirdle (2013). Inference in Bayesian Time-Series Models. PhD thesis, University College
    London, section 3.3.

    Examples
    --------
    >>> from skbreaks import ResetLDS
    >>> from skbreaks.datasets import load_nile
    >>> events = ResetLDS("level").fit(load_nile()).events_
    >>> events.loc[events["kind"] == "break", "position"].tolist()
    [28]
    """

    _analysis_type = ResetLDSAnalysis
    _joint = _has_components = True
    _rules = {
        "model": MODEL,
        "hazard": HAZARD,
        "shared_state": BOOLEAN,
        "outlier_rate": optional(RATE),
    }

    def __init__(
        self,
        model: Component | str = "auto",
        *,
        reset_mean: Any = None,
        reset_covariance: Any = None,
        noise_variance: float | None = None,
        hazard: float | None = None,
        outlier_rate: float | None = None,
        max_hypotheses: int | None = MAX_HYPOTHESES,
        lag: int | None = None,
        threshold: float = 0.5,
        start: str = "auto",
        warm_up: int | None = None,
        max_events: int = 1000,
        scale: str = "plain",
        adapt: bool = True,
        max_duration: int | str = "auto",
        target: str | None = None,
        shared_state: bool = False,
        alert_rate: float = 0.002,
    ) -> None:
        self.model = model
        self.reset_mean = reset_mean
        self.reset_covariance = reset_covariance
        self.noise_variance = noise_variance
        self.hazard = hazard
        self.outlier_rate = outlier_rate
        self.max_hypotheses = max_hypotheses
        self.lag = lag
        self.threshold = threshold
        self.start = start
        self.warm_up = warm_up
        self.max_events = max_events
        self.scale = scale
        self.adapt = adapt
        self.max_duration = max_duration
        self.target = target
        self.shared_state = shared_state
        self.alert_rate = alert_rate

    def _learn(self, sample: Sample) -> Engine[Any, Any]:
        rate = OUTLIER_RATE if self.outlier_rate is None else self.outlier_rate
        if self.shared_state and len(sample.names) > 1:
            return SharedState.learn(sample, self.model, rate, self._learn)
        check_room(sample, self.lag, self.max_hypotheses)
        hazard = first_hazard(self.hazard)
        runs = fit_columns(self.model, sample, self.noise_variance, rate, hazard)
        if self.outlier_rate is None and len(runs) == 1:
            rate = learn_outlier_rate(runs[0], hazard, _WIDE_RATE)
        spaces = tuple(run.space for run in runs)
        learnt = [broad_prior(run) for run in runs]
        priors = as_stated(learnt, spaces, self.reset_mean, self.reset_covariance)
        shared = constant_hazard(hazard), self.max_hypotheses, rate
        spread = series_variance(sample.rows)
        engine = SystemsEngine(
            *shared,
            sample.scaling.scale,
            (spaces,),
            (priors,),
            spread,
            correlation=correlation_of(runs),
        )
        rows = latest_rows(sample.rows)
        if self.hazard is None:
            engine = replace(engine, chain=constant_hazard(learn_hazard(engine.segments(rows))))
        if len(runs) > 1:
            return engine

        pruned = replace(engine, max_hypotheses=_EVIDENCE_HYPOTHESES)

        def log_evidence(values: Floats) -> float:
            segments = pruned.at(values).segments(rows)
            return float(segments.filter(segments.start()).log_density.sum())

        return replace(engine, rivals=drift_posterior(runs[0], log_evidence))

    def _learnt(self, engine: Any, head: Any) -> dict[str, Any]:
        engine, of_columns = unshared(engine)
        hazard = {"hazard_": float(engine.chain.switch[0, 0])}
        learnt = system_attributes(engine.spaces[0], engine.priors[0], engine.correlation)
        if of_columns:
            learnt |= noise_covariance(None, of_columns["noise_variance_"])
        return hazard | learnt | of_columns
