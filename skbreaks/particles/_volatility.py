"""Returns whose variance drifts."""

import math
from typing import Any

import numpy as np

from .._input.rows import Sample
from .._kernels.compiler import Floats
from .._support.records import public
from ._built_in import REAL, STATIONARY, VARIANCE, BuiltIn, Parameters, log_normal
from ._model import Ranges


@public("skbreaks.particles")
class StochasticVolatility(BuiltIn):
    """Gaussian returns whose log variance is an autoregression.

    Parameters
    ----------
    log_variance : float, optional
        The long-run mean of the log variance.
    persistence : float, optional
        Its autoregressive coefficient.
    shock_variance : float, optional
        The variance of its shocks.
    mean : float, optional
        Of the returns. ``None`` takes that of the fitted rows.

    See Also
    --------
    skbreaks.HeteroskedasticLDS : For volatility that changes in steps.

    Examples
    --------
    >>> from skbreaks.particles import StochasticVolatility
    >>> StochasticVolatility(persistence=0.95, mean=0.0)
    StochasticVolatility(persistence=0.95, mean=0.0)
    """

    parameters = {
        "log_variance": REAL,
        "persistence": STATIONARY,
        "shock_variance": VARIANCE,
        "mean": REAL,
    }
    states = ("log_variance",)
    conjugate = ("shock_variance",)

    def __init__(
        self,
        log_variance: float | None = None,
        persistence: float | None = None,
        shock_variance: float | None = None,
        mean: float | None = None,
    ) -> None:
        super().__init__(
            log_variance=log_variance,
            persistence=persistence,
            shock_variance=shock_variance,
            mean=mean,
        )

    @staticmethod
    def initial(state: Floats, p: Parameters, shocks: Floats) -> None:
        usual, persistence, variance, _ = p
        state[0] = usual + math.sqrt(variance / (1 - persistence**2)) * shocks[0]

    @staticmethod
    def transition(state: Floats, p: Parameters, t: int, shocks: Floats) -> None:
        usual, persistence, variance, _ = p
        state[0] = usual + persistence * (state[0] - usual) + math.sqrt(variance) * shocks[0]

    @staticmethod
    def log_density(y: float, state: Floats, p: Parameters, t: int, column: int) -> float:
        return -0.5 * (math.log(2 * math.pi) + state[0] + (y - p[3]) ** 2 * np.exp(-state[0]))

    @staticmethod
    def moments(state: Floats, p: Parameters, t: int, column: int) -> tuple[float, float]:
        return p[3], np.exp(state[0])

    @staticmethod
    def log_transition(state: Floats, previous: Floats, p: Parameters, t: int) -> float:
        usual, persistence, variance, _ = p
        return log_normal(state[0] - usual - persistence * (previous[0] - usual), variance)

    @staticmethod
    def statistics(
        y: Floats, state: Floats, previous: Floats, p: Any, t: int, counts: Floats, squares: Floats
    ) -> None:
        usual, persistence, _, _ = p
        counts[0] += 1
        squares[0] += (state[0] - usual - persistence * (previous[0] - usual)) ** 2

    def _ranges(self, sample: Sample) -> Ranges:
        values, mean = sample.rows.values[:, 0], vars(self)["mean"]
        mean = float(np.nanmean(values)) if mean is None else mean
        size = max(float(np.nanmean(np.abs(values - mean))), 1e-12 * abs(mean)) or 1e-5
        usual = 2 * math.log(1.25 * size)  # a normal's deviation is 1.25 times its mean size
        ranges: Ranges = {
            "log_variance": (usual - 5, usual + 5, usual),
            "persistence": (-0.999, 0.999, 0.9),
            "shock_variance": (1e-4, 4.0, 0.05),
            "mean": mean,
        }
        return self._fixing(ranges)
