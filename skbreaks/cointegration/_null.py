"""P-values, from the simulated distribution of the log Bayes factor among unrelated random walks.

The table is made by `_make_null_table`. It holds quantiles of `pivot` by lags, regressors and
spare rows (rows less regressors and trend), and is interpolated in all three.
"""

from functools import cache, lru_cache
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc, expit, logit

from .._kernels.compiler import Flags, Floats
from ._kernels.relation import AUTO, fit_relation

TABLE = "null_quantiles.npz"
LAGS = (AUTO, 0, 1, 4, 12)
REGRESSORS = (0, 1, 2, 3, 4, 6, 8, 10, 14, 20)
SHORT = (3, 4, 5, 6, 7, 8, 9, 10, 12, 14, 15, 17, 20, 25, 32, 45)  # spare rows
LONG = (64, 90, 130, 200, 400, 1000)
SPARE = (*SHORT, *LONG, np.inf)
TAILS = (0.995, 0.98, 0.95, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1, 0.05, 0.025, 0.01, 0.005)
_ODDS = logit(TAILS)
STATIONARY = 0.01  # the p-value below which a series is said to be stationary by itself
# That at which it is as likely as not. It is low, as a y that follows x inherits some of its pull.
_EVEN_ODDS = 5e-4
_WITHDRAWN = 0.12  # the share of the table's false rejections that such a y accounts for
# Weights from forecast variances leave some volatility behind. That hardly shows within the table,
# but by simulation the tail beyond it, where a screen decides, thins only so much as fast.
_WEIGHTED_THINNING = 0.7


def pivot(log_bayes_factor: Any, n_rows: int) -> Any:
    """The statistic whose null distribution settles as the series grows."""
    return log_bayes_factor + 1.5 * np.log(n_rows)


def pvalue(
    log_bayes_factor: float, n_rows: int, n_regressors: int, lags: int, trend: bool = False
) -> float:
    """How often unrelated random walks give a log Bayes factor as large."""
    tail = _tail(
        "trending" if trend else "directed", lags, n_regressors, n_rows - n_regressors - trend
    )
    return float(tail.beyond(pivot(log_bayes_factor, n_rows)))


def pair_pvalues(log_bayes_factors: Floats, n_rows: int, lags: int, weighted: Flags) -> Floats:
    """The same for the larger of a pair's two factors, one with each series as y."""
    statistic = pivot(log_bayes_factors, n_rows)
    thinning = np.where(weighted, _WEIGHTED_THINNING, 1.0)
    either, one = (
        _tail(name, lags, 1, n_rows - 1).beyond(statistic, thinning)
        for name in ("either", "directed")
    )
    return np.maximum(either, one)  # which extrapolation might not respect


def unit_root_pvalue(moments: Floats, column: int, lags: int, trend: bool = False) -> float:
    """The same test of one column of the moments by itself; 1 if it is a constant or a line."""
    kept = [*range(1 + trend), column]
    alone = fit_relation(moments.take(kept, axis=2).take(kept, axis=3), int(trend), lags)
    n_rows = int(moments[0, 0, 0, 0]) + 1
    return pvalue(alone.log_bayes_factor, n_rows, 0, lags, trend) if alone.summit.variance else 1.0


def beyond_y_alone(pvalue: Any, y_alone: Any, gain: Any, n_regressors: int) -> Any:
    """Raise a p-value as far as the spread may revert only because y does.

    A stationary y gives a stationary spread with any x, at β = 0. Twice the ``gain`` from x is then
    about χ², and that test too must be passed, to the degree that ``y_alone``, the p-value of y's
    own unit root, is small.
    """
    idle = chdtrc(n_regressors, 2 * np.maximum(gain, 0.0)) if n_regressors else 1.0
    pvalue = pvalue * (1 - _WITHDRAWN * (1 - pvalue))  # or the two tests would reject too seldom
    return np.maximum(pvalue, idle * _EVEN_ODDS / (_EVEN_ODDS + y_alone))


@cache
def _tables() -> dict[str, Floats]:
    with (files(__package__) / TABLE).open("rb") as file, np.load(file) as stored:
        return {name: stored[name].astype(float) for name in stored}


def _for_lags(table: Floats, lags: int) -> Floats:
    return table[0] if lags == AUTO else _between(table[1:], LAGS[1:], lags)


def _between(table: Floats, knots: Any, at: float) -> Floats:
    """Interpolate along the first axis."""
    place = float(np.interp(at, knots, np.arange(len(knots))))
    below = min(int(place), len(knots) - 2)
    return table[below] + (place - below) * (table[below + 1] - table[below])


class _Tail(NamedTuple):
    """One null distribution. Past its quantiles the log odds go on in a line."""

    quantiles: Floats
    lower_slope: float
    upper_slope: float

    def beyond(self, statistic: Any, thinning: Any = 1.0) -> Any:
        """The probability of a larger one."""
        above = np.maximum(statistic - self.quantiles[-1], 0) * self.upper_slope * thinning
        below = np.maximum(self.quantiles[0] - statistic, 0) * self.lower_slope
        return expit(np.interp(statistic, self.quantiles, _ODDS) - above + below)


@lru_cache
def _tail(name: str, lags: int, n_regressors: int, spare: int) -> _Tail:
    table = _for_lags(_tables()[name], lags)
    if name != "either":
        table = _between(table, np.sqrt(REGRESSORS), np.sqrt(n_regressors))
    quantiles = _between(table, -1 / np.array(SPARE), -1 / spare)
    # A log likelihood ratio's tail thins like exp(−x) in the end, so a steeper line would promise
    # too much.
    upper = min((_ODDS[-4] - _ODDS[-1]) / (quantiles[-1] - quantiles[-4]), 1.0)
    return _Tail(quantiles, (_ODDS[0] - _ODDS[2]) / (quantiles[2] - quantiles[0]), upper)
