"""Hotelling's chart: each row's Mahalanobis distance from the mean (Wanjohi 2014, 2.4.1)."""

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betainccinv, chdtr, chdtri
from sklearn.covariance import MinCovDet

from .._core.detector import Detector
from .._core.engine import Engine, Window
from .._core.warmup import WarmUp
from .._input.rows import Rows, Sample
from .._input.scaling import Scaling
from .._input.table import Table
from .._kernels.compiler import Flags, Floats
from .._results.evidence import NOISE, Effect, Estimates, Event, Evidence, Forecast, worst_errors
from .._support.limits import check_memory
from .._support.parameters import BOOLEAN
from .._support.records import public, stored_as
from ._analysis import HotellingAnalysis
from ._kernels.charts import mahalanobis

_RIDGE = 1e-10  # as a share of each variance, so that a repeated column leaves an inverse
_TRIMMED = 1e-4  # the share of rows in control that the robust fit sets aside
_MOST_SEARCHED = 1500  # rows given to the search for the least determinant


@stored_as("hotelling engine")
@dataclass(frozen=True)
class _Distance(Engine[None, None]):
    """Rows are independent, so there is no head."""

    mean: Floats
    covariance: Floats
    n_learnt: int  # rows behind those estimates
    limits: Floats  # (d + 1,) by the number of observed cells
    scaling: Scaling
    names: tuple[Hashable, ...]

    @property
    def block(self) -> int:
        return min(max(10**9 // len(self.mean) ** 3, 1), 100_000)

    def start(self) -> tuple[None, None]:
        return None, None

    def advance(self, head: None, rows: Rows) -> tuple[None, Floats]:
        return None, mahalanobis(rows.values - self.mean, self.covariance).log_density

    def judge(self, head: None, rows: Rows) -> tuple[None, Floats, Evidence[None]]:
        measured = mahalanobis(rows.values - self.mean, self.covariance)
        limit = self.limits[(rows.values == rows.values).sum(axis=1)]

        def measure(events: Sequence[Event]) -> list[Effect]:
            errors, scale, parts = measured.surprise, self.scaling.scale, measured.contribution
            return [worst_errors(errors[e.row], scale, parts[e.row]) for e in events]

        def conclude(events: Sequence[Event]) -> tuple[Estimates, None]:
            tables = {
                "statistic": measured.squared,
                "limits": {"lower": np.zeros(len(limit)), "upper": limit},
                "contributions": measured.contribution,
            }
            ones = np.ones((len(limit), 1))
            spread = np.sqrt(self.covariance.diagonal() / self.n_learnt)
            return Estimates(ones * self.mean, ones * spread, tables), None

        verdicts = [(row, 0) for row in (measured.squared > limit).nonzero()[0].tolist()]
        return None, measured.log_density, Evidence([NOISE], None, measure, conclude, verdicts)

    def forecast(
        self, anchor: None, head: None, window: Window, future: Rows, coverage: float
    ) -> Forecast:
        ones = np.ones(future.values.shape)
        variance = self.covariance.diagonal() * (1 + 1 / self.n_learnt)
        return Forecast.normal(ones * self.mean, ones * variance, coverage)


@public("skbreaks")
class HotellingChart(Detector):
    """Report as an outlier each row far from the mean of all the series, by Mahalanobis distance.

    It finds rows that break the correlation between series although each value looks ordinary. An
    event names the series that contributes most, and its ``size`` is that value less what the
    other series predict. A row with missing cells is judged on the rest.

    Parameters
    ----------
    significance : float, default=0.0027
        The probability that a new row in control raises an alarm. The limit allows for the error
        of the estimates, so fitted rows raise somewhat fewer if there are not many.
    robust : bool, default=False
        Leave outliers out of the mean and covariance, starting from
        `~sklearn.covariance.MinCovDet`. Otherwise those among the fitted rows can hide each other.
    start, warm_up, max_events
        As in `GaussianDLM`.
    target : {"outlier", "break", "any"}, optional
        Makes it a binary classifier of rows, for scikit-learn's scorers. See `predict`.

    Attributes
    ----------
    location_ : array of shape (n_series,)
    covariance_ : array of shape (n_series, n_series)
    limit_ : float
        For the squared distance of a row with no missing cell.
    log_likelihood_ : float
    events_ : DataFrame
        The newest events, in the columns of `Analysis`.
    labels_ : array of shape (n_rows,)
        The label of each row in the last ``fit`` or ``partial_fit``.
    alerts_ : tuple of Alert
        Those that the last ``partial_fit`` raised.

    See Also
    --------
    PiecewiseReset : Change points in a few of many columns.

    References
    ----------
    Wanjohi (2014). Online Detection of Outliers and Structural Breaks using Sequential Monte Carlo
    Methods. PhD thesis, University of Arkansas, section 2.4.

    Examples
    --------
    >>> import numpy as np
    >>> from skbreaks import HotellingChart
    >>> X = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], 500)
    >>> HotellingChart().fit(X).predict([[1.5, 1.5], [1.5, -1.5]])
    array([0, 1])
    """

    _analysis_type = HotellingAnalysis
    _classical = _sounds_alarms = _joint = True
    _rules = {"robust": BOOLEAN}

    def __init__(
        self,
        significance: float = 0.0027,
        *,
        robust: bool = False,
        start: str = "auto",
        warm_up: int | None = None,
        max_events: int = 1000,
        target: str | None = None,
    ) -> None:
        self.significance = significance
        self.robust = robust
        self.start = start
        self.warm_up = warm_up
        self.max_events = max_events
        self.target = target

    def _start_warm_up(self, table: Table) -> WarmUp:
        warm_up, width = super()._start_warm_up(table), len(table.columns)
        if self.warm_up is not None and self.warm_up <= width:
            raise ValueError(f"warm_up is {self.warm_up}, but {width} series need more rows.")
        return warm_up._replace(needed=self.warm_up or max(warm_up.needed, 3 * width))

    def _learn(self, sample: Sample) -> Engine[Any, Any]:
        values, floor = sample.rows.values[sample.rows.observed], sample.scaling.noise_floor
        n, d = values.shape
        check_memory(64 * d**2, f"The covariance of {d:,} series", "Chart fewer series at once.")
        if n <= d:
            raise ValueError(
                f"X has too few observed rows (n_samples={n}): the covariance of {d} series needs "
                f"at least {d + 1}. Give more rows or fewer series."
            )
        if self.robust:
            values, mean, covariance = _robust_moments(values, floor)
        else:
            mean, covariance = _moments(values, floor)
        n_learnt = max(int((~np.isnan(values)).sum(axis=0).min()), d + 1)
        limits = _limits(self.significance, n_learnt, d)
        return _Distance(mean, covariance, n_learnt, limits, sample.scaling, sample.names)

    def _learnt(self, engine: Any, head: None) -> dict[str, Any]:
        scale = engine.scaling.scale
        return {
            "location_": engine.scaling.restore(engine.mean),
            "covariance_": engine.covariance * np.outer(scale, scale),
            "limit_": float(engine.limits[-1]),
        }


def _limits(significance: float, n: int, d: int) -> Floats:
    """For a new row of m cells, (n − m) n / ((n² − 1) m) times the statistic is F(m, n − m)."""
    m = np.arange(1, d + 1)
    share = np.minimum(betainccinv(m / 2, (n - m) / 2, significance), 1 - 1e-15)
    limits = (n**2 - 1) / n * share / (1 - share)
    return np.append(limits[-1], limits)


def _moments(values: Floats, floor: Floats) -> tuple[Floats, Floats]:
    """The sample mean and covariance; by expectation-maximisation if cells are missing."""
    missing = np.isnan(values)
    mean, covariance = np.nanmean(values, axis=0), _floored(np.diag(np.nanvar(values, 0)), floor)
    if not missing.any():
        return mean, _floored((values - mean).T @ (values - mean) / (len(values) - 1), floor)
    values, likelihood = values[np.lexsort(missing.T)], -np.inf  # like rows share one sweep
    size = max(10**9 // len(mean) ** 3, 1)  # rows between chances to feel Ctrl-C
    for _ in range(200):
        centred = values - mean
        parts = [
            mahalanobis(centred[i : i + size], covariance) for i in range(0, len(values), size)
        ]
        filled = np.concatenate([part.filled for part in parts])
        step = filled.mean(axis=0)
        scatter = (filled - step).T @ (filled - step) + sum(part.doubt for part in parts)
        mean, covariance = mean + step, _floored(scatter / (len(values) - 1), floor)
        previous, likelihood = likelihood, sum(part.log_density.sum() for part in parts)
        if likelihood - previous < 1e-6 * len(values):
            break
    return mean, covariance


def _floored(covariance: Floats, floor: Floats) -> Floats:
    variances = covariance.diagonal()
    return covariance + np.diag(np.maximum(floor - variances, _RIDGE * variances))


def _robust_moments(values: Floats, floor: Floats) -> tuple[Floats, Floats, Floats]:
    """The rows in control, their mean and their covariance.

    The least-determinant estimate resists outliers but is too rough for a limit far in the tail.
    So all the rows that it finds plausible are taken back, until that set stops changing.
    """
    counts, d = (~np.isnan(values)).sum(axis=1), values.shape[1]
    cut = chdtri(d, _TRIMMED)
    kept_variance = chdtr(d + 2, cut) / chdtr(d, cut)
    mean, covariance = _least_determinant(values, floor)
    kept: Flags = np.zeros(len(values), dtype=bool)
    for _ in range(20):
        n = max(int(kept.sum()) or len(values) // 2, d + 2)
        plausible = (
            mahalanobis(values - mean, covariance).squared <= _limits(_TRIMMED, n, d)[counts]
        )
        if (plausible == kept).all():
            break
        kept = plausible
        if kept.sum() <= d or np.isnan(values[kept]).all(axis=0).any():
            return values, *_moments(values, floor)  # too few rows to spare any
        mean, covariance = _moments(values[kept], floor)
        covariance = covariance / kept_variance
    return values[kept], mean, covariance


def _least_determinant(values: Floats, floor: Floats) -> tuple[Floats, Floats]:
    """A start from the complete rows, or from each series alone if those are too few."""
    # The search fails where half the rows coincide, so spread ties by their rounding error.
    rng = np.random.default_rng(0)
    values = values + np.sqrt(3 * floor) * rng.uniform(-1, 1, values.shape)
    centre = np.nanmedian(values, axis=0)
    spread = np.maximum(1.4826 * np.nanmedian(np.abs(values - centre), axis=0), np.sqrt(floor))
    complete = (values[~np.isnan(values).any(axis=1)] - centre) / spread
    if len(complete) < max(5 * len(centre), 10):
        return centre, np.diag(spread**2)
    complete = np.clip(rng.permutation(complete)[:_MOST_SEARCHED], -1e4, 1e4)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of collinear series, which the floor allows for
        found = MinCovDet(random_state=0).fit(complete)
    covariance = _floored(found.covariance_ * np.outer(spread, spread), floor)
    return centre + spread * found.location_, covariance
