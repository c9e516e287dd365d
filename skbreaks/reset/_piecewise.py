"""Segments within which the parameters are constant."""

from typing import Any

import numpy as np

from .._background.pattern import Request
from .._core.detector import Detector
from .._core.engine import Engine
from .._input.rows import Sample
from .._input.scaling import Scaling
from .._input.table import Table
from .._kernels.compiler import Floats
from .._support.parameters import number, one_of, optional
from .._support.records import public
from ._analysis import PiecewiseAnalysis
from ._base import HAZARD, MAX_HYPOTHESES, OUTLIER_RATE, check_room
from ._correlation import noise_covariance
from ._piecewise_engine import learn_piecewise


@public("skbreaks")
class PiecewiseReset(Detector):
    """Change points between segments whose parameters are constant, each with a probability.

    Each segment draws its parameters afresh from a prior that is set by moments of the data
    (Bracegirdle 2013, section 3.5). This is Bayesian online change point detection, with a
    smoother. All columns share their change points, and their noise may be correlated. With
    ``"mean"``, a break may move any few of them, which the analysis names in ``changes``.
    Such a break is dated at its posterior mean.

    Parameters
    ----------
    family : {"mean", "variance", "mean-variance", "linear", "poisson"}, default="mean"
        What a segment has of its own: a mean; a variance; both; a straight line and a variance;
        or the rate of a count.
    noise_variance : float, optional
        In the data's units. Where segments have their own variances, the usual one. ``None``
        learns it. Counts have none.
    hazard : float, optional
        Prior probability of a break at each row. ``None`` learns it.
    outlier_rate : float, default=0.005
        Prior probability that a value is an outlier; after an outlier, it is 0.25. With 0, a spike
        is two breaks.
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
    target : {"outlier", "break", "any"}, optional
        Makes it a binary classifier of rows, for scikit-learn's scorers. See `predict`.
    alert_rate : float, default=0.002
        A ceiling on the share of ordinary rows that open an alert. See `alerts_`.

    Attributes
    ----------
    hazard_ : float
    noise_variance_ : float, or array with one for each column
        For counts, the mean rate.
    noise_covariance_ : array of shape (n_columns, n_columns)
    log_likelihood_ : float
        Of all the fitted rows in the data's units, so that families can be compared.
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
    ResetLDS : For a series that drifts between its change points.

    References
    ----------
    Adams and MacKay (2007). Bayesian online changepoint detection. arXiv:0710.3742.

    Bracegirdle (2013). Inference in Bayesian Time-Series Models. PhD thesis, University College
    London, section 3.5.

    Examples
    --------
    >>> from skbreaks import PiecewiseReset
    >>> from skbreaks.datasets import load_coal_disasters
    >>> events = PiecewiseReset("poisson").fit(load_coal_disasters()).events_
    >>> events["kind"][0], bool(events["size"][0] < -1)
    ('break', True)
    """

    _analysis_type = PiecewiseAnalysis
    _joint = True
    _rules = {
        "hazard": HAZARD,
        "family": one_of("mean", "variance", "mean-variance", "linear", "poisson"),
        "noise_variance": optional(number(above=0)),
    }

    def __init__(
        self,
        family: str = "mean",
        *,
        noise_variance: float | None = None,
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
        self.family = family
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
        self.target = target
        self.alert_rate = alert_rate

    def _request(self) -> Request | None:
        if self.family != "poisson":
            return super()._request()
        if self.scale not in ("plain", "auto"):
            raise ValueError("family='poisson' models the counts as they are. Leave scale alone.")
        return None

    def _scaling(self, values: Floats) -> Scaling:
        counts = self.family == "poisson"
        return Scaling.identity(values.shape[1]) if counts else Scaling.of(values)

    def _check_values(self, table: Table) -> None:
        if self.family != "poisson":
            return
        if self.noise_variance is not None:
            raise ValueError("A count's variance is its rate. Leave noise_variance as None.")
        wrong = np.argwhere((table.values < 0) | (table.values % 1 > 0))
        if wrong.size:
            row, column = wrong[0]
            raise ValueError(
                f"family='poisson' needs counts, but column {table.columns[column]!r} holds "
                f"{table.values[row, column]:g} in row {row}. Choose another family."
            )

    def _learn(self, sample: Sample) -> Engine[Any, Any]:
        check_room(sample, self.lag, self.max_hypotheses)
        settings = self.noise_variance, self.hazard, self.outlier_rate, self.max_hypotheses
        return learn_piecewise(sample, self.family, *settings)

    def _learnt(self, engine: Any, head: Any) -> dict[str, Any]:
        noise = engine.noise * engine.scale**2
        if self.family == "poisson":
            noise = engine.prior[:, 0] / engine.prior[:, 1]
        return noise_covariance(engine.correlation, noise) | {
            "hazard_": float(engine.chain.switch[0, 0]),
            "noise_variance_": float(noise[0]) if len(noise) == 1 else noise,
        }

    def _describe(self) -> str:
        return f"PiecewiseReset with {self.family} segments"
