"""Variance regimes over an unbroken state."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._core.detector import Detector
from .._core.engine import Engine
from .._input.rows import Sample
from .._statespace.segments import Segments, constant_hazard
from .._statespace.selection import MODEL
from .._support.parameters import number
from .._support.records import public
from ..components import Component
from ._analysis import HeteroskedasticAnalysis
from ._base import (
    HAZARD,
    MAX_HYPOTHESES,
    OUTLIER_RATE,
    check_room,
    first_hazard,
    latest_rows,
    learn_hazard,
)
from ._correlation import noise_covariance
from ._kernels.innovations import Follower
from ._kernels.outliers import RowOutliers
from ._states import broad_prior, correlation_of, fit_columns, gathered
from ._volatility import VolatilityEngine

_MEDIAN_SQUARE = 0.455  # of a standard normal value
_LEAST_FACTOR = 0.1  # the usual regime has at least this share of the series' learnt variances
_FREEDOMS = np.inf, 12.0, 6.0, 4.0, 3.0  # degrees of freedom to try, evenly spaced in 1 / ν
_SHIFTS = 0.1  # for each outlier; being rarer, a shift needs a later row to confirm it


@public("skbreaks")
class HeteroskedasticLDS(Detector):
    """Regimes of volatility, over a state that goes on unbroken (Bracegirdle 2013, chapter 4).

    One precision divides the noise and drift variances of every column. At a break it is drawn
    afresh from a gamma distribution centred on the series' usual volatility. Events have the
    component ``"variance"``, and their size is the change in the volatility. A shift in the level
    is a break too. Forecasts revert to the long-run volatility.

    Inference is by Bayesian online change point detection, with a smoother.

    Parameters
    ----------
    model : Component, "auto", "level" or "trend", default="auto"
        ``"auto"`` chooses level or trend, and the season, from the data and the index.
    noise_variance : float, optional
        At a precision of 1, in the data's units. ``None`` learns it.
    precision_shape : float, default=1.5
        The shape of that gamma distribution, above 1. A larger one expects regimes to differ less.
    hazard : float, optional
        Prior probability of a break at each row. ``None`` learns it.
    outlier_rate : float, default=0.005
        Prior probability that a value is an outlier.
    max_hypotheses : int or None, default=20
        Run lengths kept at each row. ``None`` keeps all, and takes quadratic time.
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
    target : {"outlier", "break", "any"}, optional
        Makes it a binary classifier of rows, for scikit-learn's scorers. See `predict`.
    alert_rate : float, default=0.002
        A ceiling on the share of ordinary rows that open an alert. See `alerts_`.

    Attributes
    ----------
    model_ : Component
    hazard_, precision_rate_ : float
    noise_variance_ : float
        This and the next have one for each column if there are several.
    parameters_ : dict
        Every parameter of the model by name, at a precision of 1 and in the data's units.
    noise_covariance_ : array of shape (n_columns, n_columns)
    degrees_of_freedom_ : float
        Of the errors within a regime; infinite if they are Gaussian.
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
    PiecewiseReset : Its ``"variance"`` family does this for a constant mean.

    References
    ----------
    Adams and MacKay (2007). Bayesian online changepoint detection. arXiv:0710.3742.

    Bracegirdle (2013). Inference in Bayesian Time-Series Models. PhD thesis, University College
    London, chapter 4.

    Examples
    --------
    >>> import numpy as np
    >>> from skbreaks import HeteroskedasticLDS
    >>> X = np.random.default_rng(0).normal(0, np.repeat([1, 3], 200))[:, None]
    >>> volatility = HeteroskedasticLDS().fit(X).analyze(X).volatility
    >>> volatility.iloc[[100, 300], 0].round().tolist()
    [1.0, 3.0]
    """

    _analysis_type = HeteroskedasticAnalysis
    _joint = _has_components = True
    _rules = {"model": MODEL, "hazard": HAZARD, "precision_shape": number(above=1)}

    def __init__(
        self,
        model: Component | str = "auto",
        *,
        noise_variance: float | None = None,
        precision_shape: float = 1.5,
        hazard: float | None = None,
        outlier_rate: float = OUTLIER_RATE,
        max_hypotheses: int | None = MAX_HYPOTHESES,
        lag: int | None = None,
        threshold: float = 0.5,
        start: str = "auto",
        warm_up: int | None = None,
        max_events: int = 1000,
        scale: str = "plain",
        adapt: bool = True,
        target: str | None = None,
        alert_rate: float = 0.002,
    ) -> None:
        self.model = model
        self.noise_variance = noise_variance
        self.precision_shape = precision_shape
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
        self.target = target
        self.alert_rate = alert_rate

    def _learn(self, sample: Sample) -> Engine[Any, Any]:
        check_room(sample, self.lag, self.max_hypotheses)
        shift_rate = _SHIFTS * RowOutliers.at(self.outlier_rate, len(sample.names)).rate
        runs = fit_columns(self.model, sample, self.noise_variance, self.outlier_rate, shift_rate)
        first = tuple(Follower(*broad_prior(run), 1.0) for run in runs)
        shared = constant_hazard(first_hazard(self.hazard)), self.max_hypotheses, self.outlier_rate
        spaces, correlation = tuple(run.space for run in runs), correlation_of(runs)
        engine = VolatilityEngine(*shared, spaces, first, np.ones(2), correlation, shift_rate)

        passed = engine.in_hindsight(first, latest_rows(sample.rows))
        squares = passed.white[~np.isnan(passed.white)] ** 2
        usual = max(np.median(squares) / _MEDIAN_SQUARE if squares.size else 1.0, _LEAST_FACTOR)
        engine = replace(engine, prior=self.precision_shape * np.array([1.0, usual]))

        def with_tails(freedom: float) -> tuple[float, VolatilityEngine]:
            trial = replace(engine, freedom=freedom)
            if self.hazard is None:
                trial = replace(trial, chain=constant_hazard(learn_hazard(trial.segments(passed))))
            segments = trial.segments(passed)
            return segments.filter(segments.start()).log_density.sum(), trial

        # Brief regimes can mimic heavy tails, so the two compete on their likelihood.
        best = with_tails(_FREEDOMS[0])
        for freedom in _FREEDOMS[1:] if self.outlier_rate else ():
            if (heavier := with_tails(freedom))[0] <= best[0]:
                break
            best = heavier
        engine = best[1]
        return replace(engine, long_run=_long_run(engine.segments(passed)))

    def _learnt(self, engine: Any, head: Any) -> dict[str, Any]:
        each = [
            {"noise_variance_": parameters["noise_variance"], "parameters_": parameters}
            for parameters in (space.parameters() for space in engine.spaces)
        ]
        learnt = each[0] if len(each) == 1 else gathered(each)
        return (
            learnt
            | noise_covariance(engine.correlation, learnt["noise_variance_"])
            | {
                "model_": engine.spaces[0].model,
                "hazard_": float(engine.chain.switch[0, 0]),
                "degrees_of_freedom_": engine.freedom,
                "precision_rate_": float(engine.prior[1]),
            }
        )


def _long_run(segments: Segments) -> float:
    """The mean variance over the rows, other than outliers."""
    rows = segments.smooth(segments.start()).rows
    ordinary = (rows.outlier < 0.5) & (rows.reset < 0.5)
    return float(rows.moments[ordinary | ~ordinary.any(), 1].mean())
