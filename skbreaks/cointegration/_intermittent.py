"""One relation that holds during some periods, and lapses in others."""

from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._core.calibration import WARM_UP, Calibrated
from .._core.reading import Reading
from .._core.stream import Stream, event_table
from .._core.track import Passage
from .._core.warmup import WarmUp
from .._input.rows import Sample
from .._input.scaling import Scaling
from .._input.table import Table, read_table
from .._input.timeline import Grid, Timeline
from .._kernels.compiler import Floats
from .._statespace.segments import check_smoothing
from .._support.parameters import RATE, Rule, either, integer, number
from .._support.records import public
from ._base import SPARE_ROWS, CointegrationRegressor, joined, require_rows
from ._kernels.intermittent import STATE_SIZE
from ._learning import learn
from ._regimes import Regimes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PATHS = ("smoothed", "filtered", "phi", "spread")
_TWO_RATES = Rule(
    lambda pair: isinstance(pair, tuple | list) and len(pair) == 2 and all(map(RATE.accepts, pair)),
    "a pair of such numbers",
)


@public("skbreaks")
class IntermittentCointegration(CointegrationRegressor, Calibrated):
    """Find the periods during which a long-run relation between series holds.

    The spread ``ε = y − intercept_ − X @ coef_`` follows
    ``ε[t] = μ[t] + φ[t] ε[t−1] + θ·(ΔX[t] − its mean) + noise``. It alternates between cointegrated
    periods, each with μ = 0 and its own φ in (−1, 1), and random walks, each with φ = 1 and perhaps
    its own drift μ. One relation serves them all, and is learnt by EM. θ is zero, and the noise has
    one variance, unless the rows show otherwise. NaN marks a gap, and the steps into and out of it
    are left out. X as well as y may close the gap.

    Parameters
    ----------
    hazard : float or pair of float, default 0.01
        The prior probability, per row, that the regime changes. A pair gives that of leaving
        cointegration and that of entering it: ``(1 / 230, 1 / 15)`` expects 230 rows of it, then a
        lapse of 15.
    max_hypotheses : int or None, default 32
        Starting rows kept for each regime. None is exact, in time that grows as the length squared.
    max_iter : int, default 200
        The most rounds of EM.
    tol : float, default 1e-6
        EM stops when the log likelihood per row gains less.
    warm_up : int, optional
        Rows that `partial_fit` gathers before it first learns, if `fit` was not called: 30 unless X
        has many columns. It learns again each time their number doubles, until it has 1,000.
    max_events : int, default 1000
        How many of a stream's events are kept.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
    intercept_ : float
    change_coef_ : ndarray of shape (n_features,)
        θ. When X moves, y moves at once by ``coef_ + change_coef_``.
    noise_variance_ : float
        In y's units, squared. If the variance changes, this is that of the calmer rows.
    log_likelihood_ : float
        Of y given X on the rows learnt from, in y's units.
    n_iter_ : int
    cointegration_probability_, filtered_probability_ : Series or ndarray of shape (n_rows,)
        For each row of the last call: given later rows too, and given only those up to it.
    events_ : DataFrame
        The changes of regime.

    See Also
    --------
    BayesianCointegration : Tests a relation that holds throughout.

    References
    ----------
    Bracegirdle, C. (2013). *Inference in Bayesian time-series models*, section 5.5. PhD thesis,
    University College London.

    Examples
    --------
    >>> import numpy as np
    >>> random = np.random.default_rng(0)
    >>> x = random.standard_normal((300, 1)).cumsum(axis=0)
    >>> spread = random.standard_normal(300)
    >>> spread[200:] = spread[200:].cumsum()
    >>> model = IntermittentCointegration().fit(x, 2 * x[:, 0] + spread)
    >>> model.cointegration_probability_[[100, 250]].round(1)
    array([1., 0.])
    """

    _joint = True
    _rules = {
        "hazard": either(RATE, _TWO_RATES),
        "max_iter": integer(at_least=1),
        "tol": number(at_least=0),
    }
    _warm_up: WarmUp | None
    _latest: dict[str, Floats]  # the paths on the rows of the last call
    _latest_index: pd.Index | None
    _latest_time: pd.Index | None = None
    _target: Hashable  # y's name

    def __init__(
        self,
        hazard: float | tuple[float, float] = 0.01,
        *,
        max_hypotheses: int | None = 32,
        max_iter: int = 200,
        tol: float = 1e-6,
        warm_up: int | None = None,
        max_events: int = 1000,
    ) -> None:
        self.hazard = hazard
        self.max_hypotheses = max_hypotheses
        self.max_iter = max_iter
        self.tol = tol
        self.warm_up = warm_up
        self.max_events = max_events

    def fit(self, X: Any, y: Any) -> Self:
        """Learn the relation, judge each row's regime, and leave the stream at the last row."""
        self._check_parameters()
        regressors = read_table(X)
        table = joined(regressors, y)
        require_rows(table, _n_usable(table))
        reading = self._calibrate(table, detailed=True)
        found = reading.stream.latest_entries
        capacity = max(self.max_events, len(found) + len(reading.stream.provisional()))
        stream = replace(reading.stream, log=found, capacity=capacity)
        paths = _paths(reading.passages[0], reading.grid)
        results = _learnt_from(reading) | {"_latest": paths, "_latest_index": table.index}
        self._remember_columns(regressors)
        self._latest_time = table.time
        self.__dict__.update(results, _stream=stream, _warm_up=None, _target=table.columns[-1])
        return self

    def partial_fit(self, X: Any, y: Any) -> Self:
        """Append rows and judge them, in time and memory that do not grow with the stream.

        After `fit`, the relation stays as learnt.
        """
        self._check_parameters()
        regressors, started = read_table(X), hasattr(self, "_stream")
        if started:
            self._check_columns(regressors)
        table, learnt = joined(regressors, y), {}
        stream, warm_up = (self._stream, self._warm_up) if started else (None, None)
        if stream is not None and warm_up is None:
            timeline, grid = stream.timeline.place(table, strict=True)
            passages = self._extend(stream, table, grid, whole=False, detailed=True)
            stream, paths = stream.advanced(timeline, grid, passages), _paths(passages[0], grid)
        else:
            kept, n = warm_up.joined(table) if warm_up else self._gather(table), len(table.values)
            stream, warm_up, reading = self._append_while_warming(stream, kept, n)
            learnt = _learnt_from(reading) if reading else {}
            paths = _afresh(stream, kept.table) if stream else _before_learning(n)
            rows = np.arange(-n, 0) if table.order is None else np.argsort(table.order) - n
            paths = {name: path[rows] for name, path in paths.items()}
        if not started:
            self._remember_columns(regressors)
            self._target = table.columns[-1]
        self._latest_time = table.time
        self.__dict__.update(
            learnt, _stream=stream, _warm_up=warm_up, _latest=paths, _latest_index=table.index
        )
        return self

    @property
    def cointegration_probability_(self) -> Any:
        """For each row of the last `fit` or `partial_fit` call, given later rows too.

        Like the other paths, it is a Series if X or y had an index, and otherwise an array.
        """
        return self._path("smoothed")

    @property
    def filtered_probability_(self) -> Any:
        """The probability of cointegration on those rows, given the rows up to each.

        Only these suit a backtest, and only on rows later than those that the relation was learnt
        from.
        """
        return self._path("filtered")

    @property
    def phi_(self) -> Any:
        """The posterior mean of φ on those rows, over both regimes."""
        return self._path("phi")

    @property
    def change_coef_(self) -> Floats:
        """By how much y's first response to each column of X exceeds the long-run one."""
        check_is_fitted(self)
        assert self._stream is not None
        engine = self._stream.tracks[0].engine
        assert isinstance(engine, Regimes)
        return np.zeros_like(self.coef_) if engine.response is None else engine.response.copy()

    @property
    def events_(self) -> pd.DataFrame:
        """The stream's changes of regime, in the columns that detectors use.

        Each is a break on the first row where the new regime is the likelier. ``component`` names
        that regime, "cointegration" or "random walk", and ``size`` is the spread on that row. A row
        settles within 200 more.
        """
        check_is_fitted(self, "_stream")
        names = [self._target]  # events are filed under column 0, and belong to y
        if self._stream is None:
            assert self._warm_up is not None
            return event_table([], [], names, self._warm_up.table.labels[:0])
        return self._stream.events(names)

    def plot(self) -> "Figure":
        """Draw the spread, the probabilities and φ on the rows of the last call."""
        check_is_fitted(self)
        from ._plot import draw

        paths = pd.DataFrame(self._latest, self._latest_index)
        if self._latest_time is not None:
            paths = paths.set_axis(self._latest_time).sort_index(kind="stable")
        return draw(paths, self._target)

    def _regime_probabilities(self, X: Any, y: Any) -> pd.DataFrame:
        """The columns smoothed, filtered, phi and spread, with X and y read as a new series."""
        table = joined(self._read(X), y)
        assert self._stream is not None
        return pd.DataFrame(_afresh(self._stream, table), table.labels)

    def _path(self, name: str) -> Any:
        check_is_fitted(self, "_stream")
        path, index = self._latest[name].copy(), self._latest_index
        return path if index is None else pd.Series(path, index, name=name)

    def _gather(self, table: Table) -> WarmUp:
        needed = len(table.columns) - 1 + SPARE_ROWS
        if self.warm_up is not None and self.warm_up < needed:
            raise ValueError(f"warm_up is {self.warm_up}, but this relation needs {needed} rows.")
        return WarmUp(table.in_order(), self.warm_up or max(WARM_UP, 2 * needed))

    def _learn(self, sample: Sample) -> Regimes:
        n_rows = len(sample.rows.values)
        n_runs = 2 * (self.max_hypotheses or n_rows)
        check_smoothing(n_rows, n_runs, 8 * STATE_SIZE * n_runs)
        leave, enter = np.broadcast_to(self.hazard, 2).astype(float).tolist()
        return learn(sample.rows, (leave, enter), self.max_hypotheses, self.max_iter, self.tol)

    def _lag(self) -> None:
        return None

    def _scaling(self, values: Floats) -> Scaling:
        return Scaling.identity(values.shape[1])  # the spread is standardised, not the series


def _n_usable(table: Table) -> int:
    complete = ~np.isnan(Timeline.open(table)[1].values.sum(axis=1))
    return int(np.count_nonzero(complete[1:] & complete[:-1]) + complete.any())


def _learnt_from(reading: Reading) -> dict[str, Any]:
    engine = reading.stream.tracks[0].engine
    assert isinstance(engine, Regimes)
    return {
        "coef_": 0.0 - engine.weights[1:-1],
        "intercept_": float(engine.origin @ engine.weights[1:] - engine.weights[0]),
        "noise_variance_": float(engine.variance),
        "log_likelihood_": reading.log_likelihood(),
        "n_iter_": engine.n_iter,
    }


def _paths(passage: Passage, grid: Grid) -> dict[str, Floats]:
    """Each path on the rows that the user supplied."""
    pieces, n = passage.pieces, len(grid.values)
    return {
        name: np.concatenate([p.estimates.tables[name][: p.n_rows] for p in pieces])[-n:][
            grid.supplied
        ]
        for name in _PATHS
    }


def _afresh(stream: Stream, table: Table) -> dict[str, Floats]:
    track, grid = stream.tracks[0].restarted(), Timeline.open(table, stream.timeline.clock)[1]
    return _paths(track.extend(stream.rows_for(track, grid), whole=True, detailed=True), grid)


def _before_learning(n_rows: int) -> dict[str, Floats]:
    """The prior: even odds, and so a mean φ halfway between 0 and 1."""
    return {name: np.full(n_rows, 0.0 if name == "spread" else 0.5) for name in _PATHS}
