"""Control charts for one series: Shewhart (1926), CUSUM (Page 1954) and EWMA (Roberts 1959).

The formulas are those of Wanjohi (2014), section 2.1. Standard units here are deviations of the
noise from the target.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.detector import Detector
from .._core.engine import Engine, Window
from .._core.survey import Survey
from .._core.warmup import WarmUp
from .._input.rows import Rows, Sample
from .._input.scaling import Scaling
from .._input.table import Table
from .._kernels.compiler import Floats
from .._results.evidence import (
    BREAK,
    NOISE,
    OUTLIER,
    Channel,
    Effect,
    Estimates,
    Event,
    Evidence,
    Forecast,
)
from .._support.garbage import uncollected
from .._support.parameters import BOOLEAN, SHARED_RULES, either, number, one_of, optional
from .._support.records import public, stored_as
from ._analysis import ChartAnalysis
from ._estimates import stable_stretch, trimmed_deviation, trimmed_mean
from ._kernels import charts
from ._kernels.charts import Charted, Scheme, run_chart
from ._run_length import cusum_limit, ewma_width, shewhart_width

stored_as("chart scheme")(Scheme)


@stored_as("chart engine")
@dataclass(frozen=True)
class _Running(Engine[Floats, None]):
    """The head is the kernel's state vector."""

    scheme: Scheme
    kind: int  # of its alarms
    target: float
    sigma: float

    def start(self) -> tuple[Floats, None]:
        state = np.zeros(charts.STATE_SIZE)
        state[charts.LEARNT], state[charts.NARROWING] = -1.0, self.scheme.narrowing
        return state, None

    def advance(self, head: Floats, rows: Rows) -> tuple[Floats, Floats]:
        return self._run(head, rows)[:2]

    def judge(self, head: Floats, rows: Rows) -> tuple[Floats, Floats, Evidence[None]]:
        run = self._run(head, rows)
        alarms = (run.onset >= 0).nonzero()[0]

        def measure(events: Sequence[Event]) -> Iterator[Effect]:
            sizes, onsets = (run.size[alarms] * self.sigma).tolist(), run.onset[alarms].tolist()
            return (Effect(size, 0, None, onset) for size, onset in zip(sizes, onsets, strict=True))

        def conclude(events: Sequence[Event]) -> tuple[Estimates, None]:
            level, spread = run.lines[4, :, None], np.sqrt(run.lines[5, :, None])
            return Estimates(level, spread, self._tables(run)), None

        channel = Channel(BREAK, "level") if self.kind == BREAK else NOISE
        verdicts = [(row, 0) for row in alarms.tolist()]
        return run.state, run.log_density, Evidence([channel], None, measure, conclude, verdicts)

    def forecast(
        self, anchor: None, head: Floats, window: Window, future: Rows, coverage: float
    ) -> Forecast:
        ones = np.ones(future.values.shape)
        variance = 1.0 + head[charts.VARIANCE]
        return Forecast.normal(head[charts.LEVEL] * ones, variance * ones, coverage)

    def _run(self, head: Floats, rows: Rows) -> Charted:
        return run_chart(self.scheme, head, rows.values.ravel(), rows.positions)

    def _tables(self, run: Charted) -> dict[str, Any]:
        rise, fall, limit = run.lines[:3]
        if self.scheme.floor == 0:
            sums = {"upper": rise, "lower": 0.0 - fall}
            return {"statistic": sums, "limits": {"lower": -limit, "upper": limit}}
        rise, _, limit, centre = run.lines[:4] * self.sigma
        centre += self.target
        limits = {"lower": centre - limit, "upper": centre + limit}
        return {"statistic": centre + rise, "limits": limits}


class _Chart(Detector):
    """What the three charts share: all but their constants."""

    _analysis_type = ChartAnalysis
    _classical = _sounds_alarms = True
    _alarm_kind = BREAK
    _rules = {
        "target": either(number(above=-1e100, below=1e100), SHARED_RULES["target"]),
        "sigma": optional(number(above=1e-100, below=1e100)),
        "arl": optional(number(above=1, at_most=1e8)),
        "width": number(above=0),
        "k": number(at_least=0),
        "h": number(above=0),
        "smoothing": number(at_least=0.001, at_most=1),
        "limits": one_of("steady", "exact"),
        "restart": BOOLEAN,
        "recenter": either(BOOLEAN, one_of("auto")),
    }
    target: float | str | None
    sigma: float | None

    @abstractmethod
    def _scheme(self) -> Scheme:
        """The constants of the recursion."""

    @property
    def _level(self) -> float | None:
        """The level in control, if it is stated. A word as ``target`` names a class instead."""
        return None if isinstance(self.target, str) else self.target

    def _rows_needed(self) -> int:
        return 3 if self._level is None or self.sigma is None else 1

    def _start_warm_up(self, table: Table) -> WarmUp:
        if self.warm_up is not None or self._rows_needed() > 1:
            return super()._start_warm_up(table)
        # Nothing is left to learn but the spacing of dates.
        return WarmUp(table, 3 if table.labels.dtype.kind in "mM" else 1)

    def _scaling(self, values: Floats) -> Scaling:
        rough, observed = Scaling.of(values), values[~np.isnan(values)]
        target, sigma = self._level, self.sigma
        if sigma is None:
            steps = np.diff(observed) / (math.sqrt(2) * rough.scale[0])
            sigma = rough.scale[0] * trimmed_deviation(steps, math.sqrt(rough.noise_floor[0]))
        if target is None:
            deviations = (observed - rough.center[0]) / sigma
            stretch = stable_stretch(deviations, first=self._scheme().recenter)
            target = rough.center[0] + sigma * trimmed_mean(stretch)
        return Scaling(np.array([float(target)]), np.array([float(sigma)]), np.ones(1))

    def _learn(self, sample: Sample) -> Engine[Any, Any]:
        target, sigma = sample.scaling.center[0], sample.scaling.scale[0]
        return _Running(self._scheme(), self._alarm_kind, float(target), float(sigma))

    def _learnt(self, engine: Any, head: Floats) -> dict[str, Any]:
        return {"target_": engine.target, "sigma_": engine.sigma}


class _ShiftChart(_Chart):
    """A chart with a memory, which therefore has to restart."""

    restart: bool
    recenter: bool | str

    def _after_alarm(self) -> tuple[bool, bool]:
        """Whether to restart, and whether to re-centre."""
        if self.recenter == "auto":
            return bool(self.restart), bool(self.restart) and self._level is None
        if self.recenter and not self.restart:
            raise ValueError("A chart that re-centres must restart. Set restart=True.")
        return bool(self.restart), bool(self.recenter)


@public("skbreaks")
class ShewhartChart(_Chart):
    """Report as an outlier each row more than ``width`` standard deviations from the target.

    It is the quickest chart for large changes. It has no memory, so it is slow to see a small
    shift, and reports a large one as a run of outliers.

    Parameters
    ----------
    target : float or {"outlier", "break", "any"}, optional
        The level in control. ``None`` estimates it from the longest stretch without a shift.
        A string does so too, and makes the chart a binary classifier of rows. See `predict`.
    sigma : float, optional
        The noise's standard deviation. ``None`` estimates it from the steps between rows.
    width : float, default=3
        The limits' distance from the target, in standard deviations.
    arl : float, optional
        The average run length wanted: mean rows to a false alarm. It overrides ``width``.
    start, warm_up, max_events, n_jobs, verbose
        As in `GaussianDLM`.

    Attributes
    ----------
    target_, sigma_, width_ : float
        The values in use; dictionaries by column if X has several series.
    log_likelihood_ : float
    events_ : DataFrame
        The newest events, in the columns of `Analysis`.
    labels_ : array of shape (n_rows,)
        The label of each row in the last ``fit`` or ``partial_fit``.
    alerts_ : tuple of Alert
        Those that the last ``partial_fit`` raised.

    See Also
    --------
    CUSUMChart, EWMAChart : Quicker to see a small shift.

    References
    ----------
    Wanjohi (2014). Online Detection of Outliers and Structural Breaks using Sequential Monte Carlo
    Methods. PhD thesis, University of Arkansas, section 2.1.

    Examples
    --------
    >>> from skbreaks import ShewhartChart
    >>> ShewhartChart(target=10, sigma=1).fit_predict([[10.2], [14.0], [9.1]])
    array([0, 1, 0])
    """

    _alarm_kind = OUTLIER

    def __init__(
        self,
        target: float | str | None = None,
        sigma: float | None = None,
        width: float = 3.0,
        *,
        arl: float | None = None,
        start: str = "auto",
        warm_up: int | None = None,
        max_events: int = 1000,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.target = target
        self.sigma = sigma
        self.width = width
        self.arl = arl
        self.start = start
        self.warm_up = warm_up
        self.max_events = max_events
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _scheme(self) -> Scheme:
        width = float(self.width) if self.arl is None else shewhart_width(self.arl)
        return Scheme(-math.inf, 0.0, 1.0, 0.0, width, 0.0, True, False)

    def _learnt(self, engine: Any, head: Floats) -> dict[str, Any]:
        return super()._learnt(engine, head) | {"width_": engine.scheme.limit}

    def _fit(self, X: Any, *, detailed: bool, watched: bool = True) -> Survey:
        with uncollected():  # every row after a shift can be an event
            return super()._fit(X, detailed=detailed, watched=watched)


@public("skbreaks")
class CUSUMChart(_ShiftChart):
    """Report a break when deviations from the target, each less ``k``, add up to more than ``h``.

    The event sits on the alarm. Its ``earliest`` is the row at which that sum left zero, and its
    ``size`` the mean deviation since. A large outlier also raises an alarm.

    Parameters
    ----------
    target : float or {"outlier", "break", "any"}, optional
        The level in control. ``None`` estimates it from a stretch without a shift: the first if
        the chart re-centres, and otherwise the longest. A string estimates it too, and makes the
        chart a binary classifier of rows. See `predict`.
    sigma : float, optional
        The noise's standard deviation. ``None`` estimates it from the steps between rows.
    k : float, default=0.5
        Half the shift to be found soonest, in standard deviations.
    h : float, default=5
        The limit of either sum, in standard deviations.
    arl : float, optional
        The average run length wanted: mean rows to a false alarm. It overrides ``h``.
    restart : bool, default=True
        Start again after an alarm. If not, the statistic runs on, and raises one alarm each time
        it crosses a limit.
    recenter : bool or "auto", default="auto"
        After an alarm, take as the target the mean of the rows since. ``"auto"`` does so if the
        chart restarts and ``target`` is None.
    start, warm_up, max_events, n_jobs, verbose
        As in `GaussianDLM`.

    Attributes
    ----------
    target_, sigma_, h_ : float
        The values at the chart's start; dictionaries by column if X has several series.
    log_likelihood_ : float
    events_ : DataFrame
        The newest events, in the columns of `Analysis`.
    labels_ : array of shape (n_rows,)
        The label of each row in the last ``fit`` or ``partial_fit``.
    alerts_ : tuple of Alert
        Those that the last ``partial_fit`` raised.

    See Also
    --------
    EWMAChart : Finds a small shift about as soon.
    PiecewiseReset : Dates each change point, with a probability.

    References
    ----------
    Wanjohi (2014). Online Detection of Outliers and Structural Breaks using Sequential Monte Carlo
    Methods. PhD thesis, University of Arkansas, section 2.1.

    Examples
    --------
    >>> from skbreaks import CUSUMChart
    >>> chart = CUSUMChart(target=0, sigma=1).fit([[0.0]] * 10 + [[2.0]] * 5)
    >>> chart.events_[["position", "earliest", "size"]]
       position  earliest  size
    0        13        10   2.0
    """

    def __init__(
        self,
        target: float | str | None = None,
        sigma: float | None = None,
        k: float = 0.5,
        h: float = 5.0,
        *,
        arl: float | None = None,
        restart: bool = True,
        recenter: bool | str = "auto",
        start: str = "auto",
        warm_up: int | None = None,
        max_events: int = 1000,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.target = target
        self.sigma = sigma
        self.k = k
        self.h = h
        self.arl = arl
        self.restart = restart
        self.recenter = recenter
        self.start = start
        self.warm_up = warm_up
        self.max_events = max_events
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _scheme(self) -> Scheme:
        h = self.h if self.arl is None else cusum_limit(self.k, self.arl)
        return Scheme(0.0, 1.0, 1.0, float(self.k), float(h), 0.0, *self._after_alarm())

    def _learnt(self, engine: Any, head: Floats) -> dict[str, Any]:
        return super()._learnt(engine, head) | {"h_": engine.scheme.limit}


@public("skbreaks")
class EWMAChart(_ShiftChart):
    """Report a break when an exponentially weighted moving average strays from the target.

    The event sits on the alarm. Its ``earliest`` is the row at which the average last crossed the
    centre line, and its ``size`` the mean deviation since. A large outlier also raises an alarm.

    Parameters
    ----------
    target : float or {"outlier", "break", "any"}, optional
        The level in control. ``None`` estimates it from a stretch without a shift: the first if
        the chart re-centres, and otherwise the longest. A string estimates it too, and makes the
        chart a binary classifier of rows. See `predict`.
    sigma : float, optional
        The noise's standard deviation. ``None`` estimates it from the steps between rows.
    smoothing : float, default=0.1
        The weight of the newest row. Less suits smaller shifts.
    width : float, default=2.7
        The limits' distance from the target, in standard deviations of the average.
    arl : float, optional
        The average run length wanted: mean rows to a false alarm. It overrides ``width``.
    limits : "steady" or "exact", default="steady"
        Exact limits start narrow and widen to the steady ones, so they react sooner after a start.
    restart : bool, default=True
        Start again after an alarm. If not, the statistic runs on, and raises one alarm each time
        it crosses a limit.
    recenter : bool or "auto", default="auto"
        After an alarm, take as the target the mean of the rows since. ``"auto"`` does so if the
        chart restarts and ``target`` is None.
    start, warm_up, max_events, n_jobs, verbose
        As in `GaussianDLM`.

    Attributes
    ----------
    target_, sigma_, width_ : float
        The values at the chart's start; dictionaries by column if X has several series.
    log_likelihood_ : float
    events_ : DataFrame
        The newest events, in the columns of `Analysis`.
    labels_ : array of shape (n_rows,)
        The label of each row in the last ``fit`` or ``partial_fit``.
    alerts_ : tuple of Alert
        Those that the last ``partial_fit`` raised.

    See Also
    --------
    CUSUMChart : Finds a small shift about as soon.
    ShewhartChart : For single large values.

    References
    ----------
    Wanjohi (2014). Online Detection of Outliers and Structural Breaks using Sequential Monte Carlo
    Methods. PhD thesis, University of Arkansas, section 2.1.

    Examples
    --------
    >>> from skbreaks import EWMAChart
    >>> from skbreaks.datasets import load_nile
    >>> chart = EWMAChart(arl=1000).fit(load_nile())
    >>> chart.events_["time"].tolist(), round(chart.width_, 2)
    ([1902], 3.06)
    """

    def __init__(
        self,
        target: float | str | None = None,
        sigma: float | None = None,
        smoothing: float = 0.1,
        width: float = 2.7,
        *,
        arl: float | None = None,
        limits: str = "steady",
        restart: bool = True,
        recenter: bool | str = "auto",
        start: str = "auto",
        warm_up: int | None = None,
        max_events: int = 1000,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.target = target
        self.sigma = sigma
        self.smoothing = smoothing
        self.width = width
        self.arl = arl
        self.limits = limits
        self.restart = restart
        self.recenter = recenter
        self.start = start
        self.warm_up = warm_up
        self.max_events = max_events
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _scheme(self) -> Scheme:
        weight, exact = float(self.smoothing), self.limits == "exact"
        width = self.width if self.arl is None else ewma_width(weight, self.arl, exact)
        limit = float(width * _steady_deviation(weight))
        return Scheme(-math.inf, 1 - weight, weight, 0.0, limit, float(exact), *self._after_alarm())

    def _learnt(self, engine: Any, head: Floats) -> dict[str, Any]:
        width = engine.scheme.limit / _steady_deviation(engine.scheme.gain)
        return super()._learnt(engine, head) | {"width_": width}


def _steady_deviation(smoothing: float) -> float:
    return math.sqrt(smoothing / (2 - smoothing))
