"""Error densities (Durbin and Cordero 1993, section 4).

Each has unit variance, so that a model's variances mean the same under all of them. Each is also a
mixture of Gaussians over their variance, which is why reweighted smoothing always climbs.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from scipy.special import betaln, gammaln

from .._kernels.compiler import Floats
from .._kernels.gaussian import LOG_2PI
from .._support.parameters import BOOLEAN, check, number
from .._support.records import public

_NEAREST = 1e-4  # the general error's weight is held at its value this many deviations from zero


def log_normal(x: Floats, variance: Floats | float) -> Floats:
    """The log density of ``N(0, variance)``."""
    return -0.5 * (LOG_2PI + np.log(variance) + x * x / variance)


@dataclass(frozen=True)
class Density(ABC):
    """The density of an ordinary error, and whether a heavy tail is added to it."""

    wide: bool = field(default=True, kw_only=True)

    def __post_init__(self) -> None:
        check(type(self).__name__, "wide", self.wide, BOOLEAN)

    @abstractmethod
    def _evaluate(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the log density, and the paper's weight ``f(x)``: minus its slope, over x."""

    def _parts(self, n_parts: int) -> tuple[Floats, Floats]:
        """Weights and rising variances of a Gaussian mixture: this one, or its best likeness."""
        return _nearest_mixture(self, n_parts)


@public("skbreaks.dlm")
@dataclass(frozen=True)
class Normal(Density):
    """Gaussian errors.

    Parameters
    ----------
    wide : bool, default=True
        Add a heavy tail: a rare error of large variance, which is an outlier in the noise and a
        break in a component. ``False`` rules such events out.

    See Also
    --------
    skbreaks.PosteriorModeMixture : Takes it as ``noise_density`` or ``state_density``.

    Examples
    --------
    >>> from skbreaks import PosteriorModeMixture
    >>> unbroken_slope = PosteriorModeMixture("trend", state_density={"slope": Normal(wide=False)})
    """

    def _evaluate(self, x: Floats) -> tuple[Floats, Floats]:
        return log_normal(x, 1.0), np.ones_like(x)

    def _parts(self, n_parts: int) -> tuple[Floats, Floats]:
        return np.ones(1), np.ones(1)


@public("skbreaks.dlm")
@dataclass(frozen=True)
class NormalMixture(Density):
    """Errors from a mixture of any number of centred Gaussians.

    Parameters
    ----------
    weights : sequence of float, default=(0.75, 0.25)
        The probability of each part. They sum to 1.
    ratios : sequence of float, default=(1, 9)
        The parts' variances, relative to one another. The model's variance is that of the whole.
    wide : bool, default=True
        Add a heavy tail: a rare error of large variance, which is an outlier in the noise and a
        break in a component. ``False`` rules such events out.

    See Also
    --------
    skbreaks.PosteriorModeMixture : Takes it as ``noise_density`` or ``state_density``.

    Examples
    --------
    >>> NormalMixture([0.65, 0.34, 0.01], [1, 4, 100], wide=False).ratios
    (1.0, 4.0, 100.0)
    """

    weights: tuple[float, ...] = (0.75, 0.25)
    ratios: tuple[float, ...] = (1.0, 9.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("weights", "ratios"):
            values = np.atleast_1d(getattr(self, name)).tolist()
            for value in values:
                check("NormalMixture", name, value, number(above=0))
            object.__setattr__(self, name, tuple(map(float, values)))
        if len(self.weights) != len(self.ratios) or abs(sum(self.weights) - 1) > 1e-6:
            raise ValueError(
                "NormalMixture needs one weight for each ratio, and weights that sum to 1; got "
                f"weights={self.weights} and ratios={self.ratios}."
            )

    def _evaluate(self, x: Floats) -> tuple[Floats, Floats]:
        weights, variances = self._parts(0)
        joint = np.log(weights) + log_normal(x[..., None], variances)
        top = joint.max(axis=-1)
        shares = np.exp(joint - top[..., None])
        total = shares.sum(axis=-1)
        return top + np.log(total), shares @ (1 / variances) / total  # equation 12

    def _parts(self, n_parts: int) -> tuple[Floats, Floats]:
        order = np.argsort(self.ratios)
        weights, ratios = np.take(self.weights, order), np.take(self.ratios, order)
        return weights / weights.sum(), ratios / np.average(ratios, weights=weights)


@public("skbreaks.dlm")
@dataclass(frozen=True)
class StudentT(Density):
    """Errors from Student's t, scaled so that the model's variance is theirs.

    Parameters
    ----------
    degrees_of_freedom : float, default=8
        Above 2.
    wide : bool, default=True
        Add a heavy tail: a rare error of large variance, which is an outlier in the noise and a
        break in a component. ``False`` rules such events out.

    See Also
    --------
    skbreaks.PosteriorModeMixture : Takes it as ``noise_density`` or ``state_density``.

    Examples
    --------
    >>> from skbreaks import PosteriorModeMixture
    >>> heavy = PosteriorModeMixture(noise_density=StudentT(4))
    """

    degrees_of_freedom: float = 8.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check("StudentT", "degrees_of_freedom", self.degrees_of_freedom, number(above=2))

    def _evaluate(self, x: Floats) -> tuple[Floats, Floats]:
        nu = self.degrees_of_freedom
        constant = -betaln(nu / 2, 0.5) - np.log(nu - 2) / 2
        log_density = constant - (nu + 1) / 2 * np.log1p(x * x / (nu - 2))
        return log_density, (nu + 1) / (nu - 2 + x * x)  # equation 29


@public("skbreaks.dlm")
@dataclass(frozen=True)
class GeneralError(Density):
    """Errors whose log density falls with ``|x| ** shape``, between Laplace's and the Gaussian.

    Parameters
    ----------
    shape : float, default=1.5
        Above 1, and at most 2.
    wide : bool, default=True
        Add a heavy tail: a rare error of large variance, which is an outlier in the noise and a
        break in a component. ``False`` rules such events out.

    See Also
    --------
    skbreaks.PosteriorModeMixture : Takes it as ``noise_density`` or ``state_density``.

    Examples
    --------
    >>> from skbreaks import PosteriorModeMixture
    >>> peaked = PosteriorModeMixture(noise_density=GeneralError(1.2))
    """

    shape: float = 1.5

    def __post_init__(self) -> None:
        super().__post_init__()
        check("GeneralError", "shape", self.shape, number(above=1, at_most=2))

    def _evaluate(self, x: Floats) -> tuple[Floats, Floats]:
        # The constants that give unit variance; those printed under equation 30 do not.
        kappa = self.shape
        first, third = gammaln(1 / kappa), gammaln(3 / kappa)
        c = np.exp(kappa / 2 * (third - first))
        log_density = np.log(kappa / 2) + third / 2 - 1.5 * first - c * np.abs(x) ** kappa
        return log_density, c * kappa * np.maximum(np.abs(x), _NEAREST) ** (kappa - 2)  # eq. 31


NAMED = {
    "normal": Normal(),
    "mixture": NormalMixture(),
    "student": StudentT(),
    "general_error": GeneralError(),
}


@lru_cache(maxsize=64)
def _nearest_mixture(density: Density, n_parts: int) -> tuple[Floats, Floats]:
    """Minimise the Kullback-Leibler divergence, by EM over a quadrature grid."""
    grid = np.linspace(0.01, 7.99, 400)
    x = np.sinh(grid) / 10
    mass = np.exp(density._evaluate(x)[0]) * np.cosh(grid)
    mass /= mass.sum()
    weights, variances = (
        np.full(n_parts, 1 / n_parts),
        np.geomspace(0.25, 3.0**n_parts / 5, n_parts),
    )
    for _ in range(200):
        joint = np.log(weights) + log_normal(x[:, None], variances)
        shares = np.exp(joint - joint.max(axis=1, keepdims=True))
        shares *= (mass / shares.sum(axis=1))[:, None]
        weights = shares.sum(axis=0)
        variances = x**2 @ shares / weights
    order = np.argsort(variances)
    return weights[order], variances[order]
