"""The estimator that chooses its own model."""

from collections.abc import Hashable
from typing import Any

from .._background.pattern import Request
from .._core.detector import Detector
from .._core.engine import Engine
from .._core.survey import Survey
from .._input.rows import Sample
from .._results.analysis import Analysis
from .._statespace.selection import MODEL, stated_model
from .._support.parameters import BOOLEAN
from .._support.records import public
from ..components import Autoregressive, Calendar, Component, Level, Seasonal, Trend
from ..dlm import PosteriorModeMixture
from ..reset import ResetAnalysis
from ..reset._engine import ResetEngine
from ._engine import Rivals
from ._joint import joint_model, learn_joint
from ._learning import Allowed

_SCALE_NAMES = {"log": "logarithms", "counts": "counts"}


@public("skbreaks")
class AutoDetector(Detector):
    """Anomaly and change point detection with no settings, in hindsight and in a stream.

    It learns what is ordinary for each series: a scale, seasons and calendar patterns, and the size
    and shape of the noise. It then fits several candidate models to what remains: a level that
    jumps, drifts or both, and a slope that drifts or turns. Probabilities and forecasts average
    over them, by Bayesian model averaging. No random numbers are used.

    Parameters
    ----------
    model : Component, "auto", "level" or "trend", default="auto"
        State it to fix the components. A model with a regression, a cycle, several seasons or a
        fixed variance is fitted as by `PosteriorModeMixture`.
    scale : "auto", "plain", "log" or "counts", default="auto"
        What is modelled: the values, their logarithms, or the square roots of counts. ``"auto"``
        chooses, unless ``model`` is stated. Results are always in the data's units.
    time : label, optional
        The column of X that holds the time, where there is a choice.
    by : label, optional
        The column of a long table that says which series each row belongs to.
    joint : bool, default=False
        Model the columns together, so that a change in several at once is one event. The analysis
        is then a `reset.ResetAnalysis`, whose ``changes`` names the columns that each event moved.
    max_duration : int or "auto", default="auto"
        The most rows that a departure may last and still be one outlier. ``"auto"`` allows 50, if
        it is brief beside the stretches on either side. 1 reports each row and each shift by
        itself.
    adapt : bool, default=True
        When the model stops fitting a stream, report one break and learn again from the rows since.
    lag : int, optional
        How many later rows may inform a row. 0 is causal, and reports every event as an outlier.
        ``None`` uses all, and a stream then settles each row within 200 more.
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
        The best candidate. This and ``scale_`` are dictionaries if X has several series.
    scale_ : "plain", "log" or "counts"
    log_likelihood_ : float
        Of the fitted rows, in the data's units.
    events_ : DataFrame
        The newest events, in the columns of `Analysis`.
    labels_ : array of shape (n_rows,)
        The label of each row in the last ``fit`` or ``partial_fit``.
    alerts_ : tuple of Alert
        Those that the last ``partial_fit`` raised.

    See Also
    --------
    detect : The same in one call, for hindsight alone.
    PosteriorModeMixture, RobustDLMDetector, ResetLDS : One stated method each.

    References
    ----------
    Fearnhead and Liu (2007). On-line inference for multiple changepoint problems. Journal of the
    Royal Statistical Society B, 69.

    Examples
    --------
    >>> import skbreaks
    >>> nile = skbreaks.datasets.load_nile()
    >>> monitor = skbreaks.AutoDetector().fit(nile[:80]).partial_fit(nile[80:])
    >>> monitor.events_[["time", "kind", "component"]]
       time   kind component
    0  1899  break     level
    """

    model_: Any
    scale_: Any
    _has_components = True
    _rules = {"model": MODEL, "joint": BOOLEAN}

    def __init__(
        self,
        model: Component | str = "auto",
        *,
        scale: str = "auto",
        time: Hashable | None = None,
        by: Hashable | None = None,
        joint: bool = False,
        max_duration: int | str = "auto",
        adapt: bool = True,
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
        self.scale = scale
        self.time = time
        self.by = by
        self.joint = joint
        self.max_duration = max_duration
        self.adapt = adapt
        self.lag = lag
        self.threshold = threshold
        self.start = start
        self.warm_up = warm_up
        self.max_events = max_events
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.target = target
        self.alert_rate = alert_rate

    @property
    def _joint(self) -> bool:  # type: ignore[override]
        return bool(self.joint)

    @property
    def _longest_in_state(self) -> float:  # type: ignore[override]
        return 0 if self._allowed() else Detector._longest_in_state

    def _request(self) -> Request:
        request, auto = super()._request(), self.model == "auto"
        assert request is not None
        return request._replace(
            scale="plain" if self.scale == "auto" and not auto else self.scale,
            searches=auto,
            left_to_engine=0,
            label="seasonal" if auto else request.label,
        )

    def _allowed(self) -> Allowed | None:
        """Which of the rivals the model leaves open; None if it has a part that they lack."""
        if self.model == "auto":
            return Allowed(longest=self._longest())
        parts = stated_model(self.model).parts
        seasons = [part for part in parts if isinstance(part, Seasonal)]
        known = Level(), Trend(), Autoregressive(), *(Seasonal(int(s.period)) for s in seasons)
        if len(seasons) > 1 or not all(isinstance(p, Calendar) or p in known for p in parts):
            return None
        return Allowed(
            Trend() not in parts, Trend() in parts, Autoregressive() in parts, self._longest()
        )

    def _learn(self, sample: Sample) -> Engine[Any, Any]:
        if len(sample.names) > 1:
            return learn_joint(sample, self._state_model())
        if allowed := self._allowed():
            return Rivals.learn(sample, allowed)
        return PosteriorModeMixture(self._state_model())._learn(sample)

    def _learnt(self, engine: Any, head: Any) -> dict[str, Any]:
        if isinstance(engine, Rivals):
            return {"model_": engine.components()}
        is_joint = isinstance(engine, ResetEngine)
        return {"model_": joint_model(engine) if is_joint else engine.model.space.model}

    def _analysis(self, survey: Survey) -> Analysis:
        engines = (passage.track.engine for _, _, passage in survey.passages())
        kind = ResetAnalysis if any(isinstance(e, ResetEngine) for e in engines) else Analysis
        return survey.analysis(kind, self._describe(), self.model_)

    def _describe(self) -> str:
        def text(model: Component, scale: Any) -> str:
            scale = scale if isinstance(scale, str) else "plain"  # joint columns may differ
            return f"{model}, on {_SCALE_NAMES[scale]}" if scale in _SCALE_NAMES else str(model)

        model, scale = self.model_, self.scale_
        if not isinstance(model, dict):
            return text(model, scale)
        return "; ".join(f"{name}: {text(model[name], scale[name])}" for name in model)
