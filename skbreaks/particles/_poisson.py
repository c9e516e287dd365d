"""Counts with a daily pattern."""

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable

from .._input.rows import Sample
from .._kernels.compiler import Floats, Integers
from .._support.parameters import integer
from .._support.records import public
from ._built_in import REAL, STATIONARY, VARIANCE, BuiltIn, Parameters, log_normal
from ._model import Ranges


@public("skbreaks.particles")
class HierarchicalPoisson(BuiltIn):
    """Counts whose log rate is daily + intraday + a daily pattern.

    The daily part is an autoregression that moves when the day changes, and the intraday part is
    one that moves at every row. At row n of a day the pattern is ``amplitude × sin(π n / period)``.

    An X that is read afresh finds its time of day from its index. If it has none, it must begin at
    the same time of day as the fitted rows did.

    Parameters
    ----------
    period : int, optional
        Rows in a day. ``None`` reads it from the index.
    day_start : int, optional
        A row of the fitted X, counted from 0, at which a day begins: the quietest time of day.
        ``None`` finds it by least squares on the log counts.
    daily_mean : float, optional
        The long-run mean of the daily part: the paper's φ₀ / (1 − φ₁).
    daily_persistence, intraday_persistence : float, optional
        Autoregressive coefficients.
    daily_variance, intraday_variance : float, optional
        Of their shocks.
    amplitude : float, optional
        The daily pattern's height, on the scale of the log rate.

    See Also
    --------
    skbreaks.PiecewiseReset : Its ``"poisson"`` family finds change points in counts.

    References
    ----------
    Höllwirth, H.-P. (2017). *Time series analysis with state space models*. Master's project,
    Barcelona Graduate School of Economics, section 5.2.

    Examples
    --------
    >>> from skbreaks.particles import HierarchicalPoisson
    >>> HierarchicalPoisson(24, amplitude=1.5)
    HierarchicalPoisson(period=24, amplitude=1.5)
    """

    parameters = {
        "period": integer(at_least=2),
        "daily_mean": REAL,
        "daily_persistence": STATIONARY,
        "daily_variance": VARIANCE,
        "intraday_persistence": STATIONARY,
        "intraday_variance": VARIANCE,
        "amplitude": REAL,
        "day_start": integer(at_least=0),
    }
    states = ("daily", "intraday")
    counts = True
    conjugate = ("daily_variance", "intraday_variance")

    def __init__(
        self,
        period: int | None = None,
        *,
        day_start: int | None = None,
        daily_mean: float | None = None,
        daily_persistence: float | None = None,
        daily_variance: float | None = None,
        intraday_persistence: float | None = None,
        intraday_variance: float | None = None,
        amplitude: float | None = None,
    ) -> None:
        super().__init__(
            period=period,
            day_start=day_start,
            daily_mean=daily_mean,
            daily_persistence=daily_persistence,
            daily_variance=daily_variance,
            intraday_persistence=intraday_persistence,
            intraday_variance=intraday_variance,
            amplitude=amplitude,
        )

    @staticmethod
    def initial(state: Floats, p: Parameters, shocks: Floats) -> None:
        _, mean, daily, daily_variance, intraday, intraday_variance, _, _ = p
        state[0] = mean + math.sqrt(daily_variance / (1 - daily**2)) * shocks[0]
        state[1] = math.sqrt(intraday_variance / (1 - intraday**2)) * shocks[1]

    @staticmethod
    def transition(state: Floats, p: Parameters, t: int, shocks: Floats) -> None:
        _, mean, daily, daily_variance, intraday, intraday_variance, _, _ = p
        if _hour(t, p) == 0:
            state[0] = mean + daily * (state[0] - mean) + math.sqrt(daily_variance) * shocks[0]
        state[1] = intraday * state[1] + math.sqrt(intraday_variance) * shocks[1]

    @staticmethod
    def log_density(y: float, state: Floats, p: Parameters, t: int, column: int) -> float:
        log_rate = _log_rate(state, p, t)
        return y * log_rate - np.exp(log_rate) - _log_factorial(y)

    @staticmethod
    def moments(state: Floats, p: Parameters, t: int, column: int) -> tuple[float, float]:
        rate = np.exp(_log_rate(state, p, t))
        return rate, rate

    @staticmethod
    def log_transition(state: Floats, previous: Floats, p: Parameters, t: int) -> float:
        _, mean, daily, daily_variance, intraday, intraday_variance, _, _ = p
        within = log_normal(state[1] - intraday * previous[1], intraday_variance)
        if _hour(t, p):
            return within if state[0] == previous[0] else -np.inf
        return within + log_normal(state[0] - mean - daily * (previous[0] - mean), daily_variance)

    @staticmethod
    def statistics(
        y: Floats, state: Floats, previous: Floats, p: Any, t: int, counts: Floats, squares: Floats
    ) -> None:
        _, mean, daily, _, intraday, _, _, _ = p
        if _hour(t, p) == 0:
            counts[0] += 1
            squares[0] += (state[0] - mean - daily * (previous[0] - mean)) ** 2
        counts[1] += 1
        squares[1] += (state[1] - intraday * previous[1]) ** 2

    def _ranges(self, sample: Sample) -> Ranges:
        period = vars(self)["period"] or _rows_in_a_day(sample.seasons)
        counts = sample.rows.values[:, 0]
        t = np.flatnonzero(~np.isnan(counts))
        logs, day_start = np.log(counts[t] + 0.5), vars(self)["day_start"]
        if day_start is None:
            day_start = _find_day_start(t, logs, period, vars(self)["amplitude"])
        # Starts come from a regression of the log counts on the pattern.
        day, pattern = _calendar(t - day_start, period)
        mean, amplitude = np.linalg.lstsq(np.column_stack([np.ones(len(t)), pattern]), logs)[0]
        rest = logs - mean - amplitude * pattern
        days = np.bincount(day, rest) / np.bincount(day)
        within = np.var(rest - days[day]) - np.mean(1 / (counts[t] + 1)) / 2
        ranges: Ranges = {
            "period": period,
            "daily_mean": (mean - 4, mean + 4, mean),
            "daily_persistence": (-0.99, 0.99, 0.5),
            "daily_variance": (1e-5, 25.0, np.clip(0.75 * np.var(days), 0.003, 5)),
            "intraday_persistence": (-0.99, 0.99, 0.4),
            "intraday_variance": (1e-5, 25.0, np.clip(0.75 * within, 0.003, 5)),
            "amplitude": (amplitude - 3, amplitude + 3, amplitude),
            "day_start": day_start,
        }
        return self._fixing(ranges)

    def _named(self, values: dict[str, float]) -> dict[str, Any]:
        return values | {name: round(values[name]) for name in ("period", "day_start")}

    def _cycle(self) -> int | None:
        return vars(self)["period"]


@register_jitable(forceinline=True, error_model="numpy")
def _hour(t: int, p: Parameters) -> float:
    period, elapsed = p[0], t - p[7]
    return elapsed - period * np.floor(elapsed / period)


@register_jitable(forceinline=True, error_model="numpy")
def _log_rate(state: Floats, p: Parameters, t: int) -> float:
    return state[0] + state[1] + p[6] * math.sin(math.pi * _hour(t, p) / p[0])


def _calendar(t: Integers, period: int) -> tuple[Integers, Floats]:
    """Each row's day, numbered among those that have rows, and its value of the pattern."""
    day, hour = np.divmod(t, period)
    return np.cumsum(np.diff(day, prepend=day[0]) > 0), np.sin(np.pi * hour / period)


def _find_day_start(t: Integers, logs: Floats, period: int, amplitude: float | None) -> int:
    """The start at which the pattern and a level for each day fit best, from coarse to fine."""

    def misfit(start: int) -> float:
        day, pattern = _calendar(t - start, period)
        sizes = np.bincount(day)
        y, x = (v - (np.bincount(day, v) / sizes)[day] for v in (logs, pattern))
        slope = max(float(x @ y), 0.0) / (x @ x + 1e-12) if amplitude is None else amplitude
        return float(np.sum((y - slope * x) ** 2) / max(len(t) - len(sizes), 1))

    step = -(-period // 48)
    best = min(range(0, period, step), key=misfit)
    while step > 1:
        step = -(-step // 2)
        best = min((best, best - step, best + step), key=misfit)
    return best % period


def _rows_in_a_day(seasons: tuple[float, ...]) -> int:
    for rows in seasons:  # the day is the season that fits seven times into another
        if float(rows).is_integer() and 7 * rows in seasons:
            return int(rows)
    raise ValueError(
        "X's index does not show how many rows make a day. Say so, as in "
        "HierarchicalPoisson(period=24)."
    )


@register_jitable(forceinline=True, error_model="numpy")
def _log_factorial(count: float) -> float:
    # Stirling's series from count + 8, good to 1e-11. Unlike lgamma, it leaves the loop too.
    x = count + 8
    rising = (x / x) * ((x - 1) / x) * ((x - 2) / x) * ((x - 3) / x)
    rising *= ((x - 4) / x) * ((x - 5) / x) * ((x - 6) / x) * ((x - 7) / x)
    r = 1 / (x * x)
    series = (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r / 1680))) / x
    return (x - 7.5) * np.log(x) - x + 0.5 * math.log(2 * math.pi) + series - np.log(rising)
