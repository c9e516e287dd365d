"""Random walks seen through Gaussian noise."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from .._input.rows import Sample
from .._input.scaling import Scaling
from .._kernels.compiler import Floats
from .._support.parameters import Rule, either
from .._support.records import public
from ._built_in import POSITIVE, STATIONARY, VARIANCE, BuiltIn, Parameters, log_normal
from ._model import Ranges

_VARIANCES = Rule(
    lambda value: isinstance(value, tuple) and all(map(POSITIVE.accepts, value)),
    "one such number for each column",
)


def _level_ranges(column: Floats) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Bounds and starts for a local level's two variances, from its steps over one and two rows."""
    values = column[~np.isnan(column)]
    scaling = Scaling.of(values[:, None])
    floor = float(scaling.noise_floor[0] * scaling.scale[0] ** 2)
    # The mean square of a step over h rows is h × level variance + 2 × noise variance.
    one, two = (float(np.mean((values[h:] - values[:-h]) ** 2)) for h in (1, 2))
    one = max(one, 2 * floor)
    level = min(max(two - one, 0.02 * one), 0.8 * one)
    noise = max((one - level) / 2, floor)
    return (1e-5 * one, 100 * one, level), (max(1e-3 * one, floor), 100 * one, noise)


@public("skbreaks.particles")
class LocalLevel(BuiltIn):
    """A random walk seen through Gaussian noise, with a diffuse start.

    Parameters
    ----------
    level_variance, noise_variance : float, optional
        In the data's units. ``None`` learns it.

    See Also
    --------
    skbreaks.GaussianDLM : Solves this model exactly.
    CorrelatedLevels : Several such series.

    References
    ----------
    Höllwirth, H.-P. (2017). *Time series analysis with state space models*. Master's project,
    Barcelona Graduate School of Economics, section 2.1.

    Examples
    --------
    >>> from skbreaks.particles import LocalLevel
    >>> LocalLevel(noise_variance=1.0)
    LocalLevel(noise_variance=1.0)
    """

    parameters = {"level_variance": VARIANCE, "noise_variance": POSITIVE}
    states = ("level",)
    diffuse = True
    conjugate = ("level_variance", "noise_variance")

    def __init__(
        self, level_variance: float | None = None, noise_variance: float | None = None
    ) -> None:
        super().__init__(level_variance=level_variance, noise_variance=noise_variance)

    @staticmethod
    def initial(state: Floats, p: Parameters, shocks: Floats) -> None:
        state[0] += math.sqrt(p[1]) * shocks[0]

    @staticmethod
    def transition(state: Floats, p: Parameters, t: int, shocks: Floats) -> None:
        state[0] += math.sqrt(p[0]) * shocks[0]

    @staticmethod
    def log_density(y: float, state: Floats, p: Parameters, t: int, column: int) -> float:
        return log_normal(y - state[0], p[1])

    @staticmethod
    def moments(state: Floats, p: Parameters, t: int, column: int) -> tuple[float, float]:
        return state[0], p[1]

    @staticmethod
    def log_transition(state: Floats, previous: Floats, p: Parameters, t: int) -> float:
        return log_normal(state[0] - previous[0], p[0])

    @staticmethod
    def statistics(
        y: Floats, state: Floats, previous: Floats, p: Any, t: int, counts: Floats, squares: Floats
    ) -> None:
        counts[0] += 1
        squares[0] += (state[0] - previous[0]) ** 2
        if not math.isnan(y[0]):
            counts[1] += 1
            squares[1] += (y[0] - state[0]) ** 2

    def _ranges(self, sample: Sample) -> Ranges:
        level, noise = _level_ranges(sample.rows.values[:, 0])
        return self._fixing({"level_variance": level, "noise_variance": noise})


@public("skbreaks.particles")
class CorrelatedLevels(BuiltIn):
    """One local level for each column, whose steps share a correlation.

    The columns share one noise variance, so they should be in the same units.

    Parameters
    ----------
    level_variances : float or sequence of float, optional
        Of each column's steps.
    correlation : float, optional
        Between the steps of any two columns.
    noise_variance : float, optional

    See Also
    --------
    LocalLevel : One such series.

    References
    ----------
    Höllwirth, H.-P. (2017). *Time series analysis with state space models*. Master's project,
    Barcelona Graduate School of Economics, section 5.1.

    Examples
    --------
    >>> from skbreaks.particles import CorrelatedLevels
    >>> CorrelatedLevels([4.2, 2.8, 0.9], correlation=0.7)
    CorrelatedLevels(level_variances=(4.2, 2.8, 0.9), correlation=0.7)
    """

    # In ``p`` the order is the correlation, the noise variance, and then the level variances.
    parameters = {
        "level_variances": either(POSITIVE, _VARIANCES),
        "correlation": STATIONARY,
        "noise_variance": POSITIVE,
    }
    joint = True
    diffuse = True
    conjugate = ("noise_variance",)

    def __init__(
        self,
        level_variances: float | Sequence[float] | None = None,
        correlation: float | None = None,
        noise_variance: float | None = None,
    ) -> None:
        several = np.ndim(level_variances) == 1  # type: ignore[arg-type]
        super().__init__(
            level_variances=tuple(np.ravel(level_variances).tolist())  # type: ignore[arg-type]
            if several
            else level_variances,
            correlation=correlation,
            noise_variance=noise_variance,
        )

    @staticmethod
    def initial(state: Floats, p: Parameters, shocks: Floats) -> None:
        for j in range(len(p) - 2):
            state[j] += math.sqrt(p[1]) * shocks[j]

    @staticmethod
    def transition(state: Floats, p: Parameters, t: int, shocks: Floats) -> None:
        # The correlation matrix has eigenvalue 1 + (d − 1)ρ along the mean, and 1 − ρ across it.
        d, mean = len(p) - 2, 0.0
        for j in range(d):
            mean += shocks[j] / d
        along, across = math.sqrt(1 + (d - 1) * p[0]), math.sqrt(1 - p[0])
        for j in range(d):
            state[j] += math.sqrt(p[2 + j]) * (along * mean + across * (shocks[j] - mean))

    @staticmethod
    def log_density(y: float, state: Floats, p: Parameters, t: int, column: int) -> float:
        return log_normal(y - state[column], p[1])

    @staticmethod
    def moments(state: Floats, p: Parameters, t: int, column: int) -> tuple[float, float]:
        return state[column], p[1]

    @staticmethod
    def log_transition(state: Floats, previous: Floats, p: Parameters, t: int) -> float:
        d = len(p) - 2
        along, across = 1 + (d - 1) * p[0], 1 - p[0]
        total, squares, log_determinant = 0.0, 0.0, np.log(along) + (d - 1) * np.log(across)
        for j in range(d):
            move = (state[j] - previous[j]) * (1 / math.sqrt(p[2 + j]))
            total += move
            squares += move * move
            log_determinant += np.log(2 * math.pi * p[2 + j])
        shared = total * total / d
        return -0.5 * (log_determinant + shared / along + (squares - shared) / across)

    @staticmethod
    def statistics(
        y: Floats, state: Floats, previous: Floats, p: Any, t: int, counts: Floats, squares: Floats
    ) -> None:
        for j in range(len(y)):
            if not math.isnan(y[j]):
                counts[0] += 1
                squares[0] += (y[j] - state[j]) ** 2

    def _ranges(self, sample: Sample) -> Ranges:
        values, given = sample.rows.values, vars(self)
        d, variances = values.shape[1], given["level_variances"]
        least = -1 / max(d - 1, 1)
        if given["correlation"] is not None and given["correlation"] <= least:
            raise ValueError(
                f"{d} columns cannot share a correlation of {given['correlation']}. It must be "
                f"above {least:.3g}."
            )
        if isinstance(variances, tuple) and len(variances) != d:
            raise ValueError(
                f"level_variances has {len(variances)} values, but X has {d} columns. Give one for "
                "each column."
            )
        levels, noises = zip(*map(_level_ranges, values.T), strict=True)
        low, high, start = np.array(noises).T
        shared: Ranges = {
            "correlation": (0.99 * least, 0.99, 0.0) if d > 1 else 0.0,
            "noise_variance": (low.min(), high.max(), float(np.median(start))),
        }
        own = levels if variances is None else np.broadcast_to(variances, d).tolist()
        return self._fixing(shared) | {f"level_variances[{j}]": own[j] for j in range(d)}

    def _state_names(self, sample: Sample) -> tuple[Hashable, ...]:
        return sample.names

    def _named(self, values: dict[str, float]) -> dict[str, Any]:
        rho, noise, *levels = values.values()
        return {"level_variances": tuple(levels), "correlation": rho, "noise_variance": noise}
