"""What a model is made of.

A series is read as a sum of components plus noise, so a model is written as a sum. Components are
immutable values. A variance left as ``None`` is learnt; a number fixes it, in the data's units.

>>> Trend(slope_variance=0) + Seasonal(12)
Trend(slope_variance=0) + Seasonal(period=12)

References
----------
Durbin and Koopman (2012). Time Series Analysis by State Space Methods, second edition, chapter 3.
"""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from ._support.parameters import VARIANCE, check, integer, number, one_of, optional

__all__ = [
    "Autoregressive",
    "Calendar",
    "Component",
    "Custom",
    "Cycle",
    "LaggedCoefficients",
    "Level",
    "Regression",
    "Seasonal",
    "Sum",
    "Trend",
]


@dataclass(frozen=True, repr=False)
class Component:
    """The base of every component, and of sums of them.

    See Also
    --------
    Custom : A component of your own, given by its matrices.

    Examples
    --------
    >>> (Level() + Seasonal(7)).parts
    (Level(), Seasonal(period=7))
    """

    @property
    def parts(self) -> tuple["Component", ...]:
        """The components that this model adds together."""
        return (self,)

    def __add__(self, other: "Component") -> "Sum":
        if not isinstance(other, Component):
            return NotImplemented
        return Sum(self.parts + other.parts)

    def __repr__(self) -> str:
        given = (f.name for f in fields(self) if getattr(self, f.name) != f.default)
        settings = ", ".join(f"{name}={getattr(self, name)!r}" for name in given)
        return f"{type(self).__name__}({settings})"

    def __post_init__(self) -> None:
        for field in fields(self):
            if field.name.endswith("variance"):
                self._check(field.name, VARIANCE)

    def _check(self, name: str, rule: Any) -> None:
        check(type(self).__name__, name, getattr(self, name), rule)


@dataclass(frozen=True, repr=False, eq=False)
class Sum(Component):
    """Components added together, as ``+`` returns them. Their order does not affect equality.

    Parameters
    ----------
    terms : tuple of Component
        No two alike, and at most one `Level` or `Trend`.

    Examples
    --------
    >>> Level() + Seasonal(7) == Seasonal(7) + Level()
    True
    """

    terms: tuple[Component, ...]

    def __post_init__(self) -> None:
        if sum(isinstance(part, Level | Trend) for part in self.terms) > 1:
            raise ValueError(f"{self} has two levels. Keep one: Trend() includes a level.")
        if len(set(self.terms)) < len(self.terms):
            raise ValueError(f"{self} repeats a component. Keep one of each.")

    @property
    def parts(self) -> tuple[Component, ...]:
        """The components that this model adds together."""
        return self.terms

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sum) and set(self.terms) == set(other.terms)

    def __hash__(self) -> int:
        return hash(frozenset(self.terms))

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.terms))


@dataclass(frozen=True, repr=False)
class Level(Component):
    """A level that drifts as a random walk: the local level model.

    Parameters
    ----------
    variance : float, optional
        Of the level's step from one row to the next. 0 holds it constant between breaks.

    See Also
    --------
    Trend : A level with a slope.

    Examples
    --------
    >>> from skbreaks import GaussianDLM
    >>> from skbreaks.datasets import load_nile
    >>> model = GaussianDLM(Level(variance=1000)).fit(load_nile())
    >>> round(model.parameters_["level_variance"])
    1000
    """

    variance: float | None = None


@dataclass(frozen=True, repr=False)
class Trend(Component):
    """A level that moves by a slope, both drifting as random walks: the local linear trend.

    Parameters
    ----------
    level_variance, slope_variance : float, optional
        Of each one's step. ``level_variance=0`` gives a smooth trend.

    See Also
    --------
    Level : The same without a slope.

    Examples
    --------
    >>> from skbreaks import GaussianDLM
    >>> from skbreaks.datasets import load_nile
    >>> nile = load_nile()
    >>> list(GaussianDLM(Trend(level_variance=0)).fit(nile).analyze(nile).components)
    ['level', 'slope']
    """

    level_variance: float | None = None
    slope_variance: float | None = None


@dataclass(frozen=True, repr=False)
class Seasonal(Component):
    """A pattern that repeats, sums to zero over a period, and may change slowly.

    Parameters
    ----------
    period : float
        In rows, at least 2. A fractional period needs ``harmonics``.
    harmonics : int, optional
        Describe the pattern by this many sine waves, which suits long periods. ``None`` gives each
        step of the period an effect of its own.
    variance : float, optional
        Of the pattern's change at each row.

    See Also
    --------
    Calendar : A pattern that follows dates, with holidays.
    Cycle : An oscillation whose period is not exact.

    Examples
    --------
    >>> monthly = Trend() + Seasonal(12)
    >>> daily = Level() + Seasonal(7) + Seasonal(365.25, harmonics=3)
    """

    period: float
    harmonics: int | None = None
    variance: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("period", number(at_least=2))
        self._check("harmonics", optional(integer(at_least=1, at_most=int(self.period // 2))))
        if self.harmonics is None and self.period != int(self.period):
            raise ValueError(
                f"A period of {self.period} rows is not whole. Give harmonics, such as "
                f"Seasonal({self.period}, harmonics={min(3, int(self.period // 2))})."
            )


@dataclass(frozen=True, repr=False, init=False)
class Calendar(Component):
    """A pattern of any shape, looked up by the local clock. X must have dates.

    It is learnt robustly, follows slow change, and costs the same for each row however long its
    periods are.

    Parameters
    ----------
    *periods : "day", "week", "month" or "year"
        ``"month"`` is the day of the month. Weekly rows go through a ``"year"`` by ISO week, and
        monthly totals also allow for working days and Easter. With none given, those are used that
        improve the fit to cycles that they were not learnt from.
    holidays : list of dates, optional
        Days that share one effect. Include future ones for streams and forecasts.

    See Also
    --------
    Seasonal : A period counted in rows, which needs no dates.

    Examples
    --------
    >>> Level() + Calendar("day", "week")
    Level() + Calendar('day', 'week')
    """

    periods: tuple[str, ...] = ()
    holidays: Any = None

    def __init__(self, *periods: str, holidays: Any = None) -> None:
        for period in periods:
            check("Calendar", "periods", period, one_of("day", "week", "month", "year"))
        object.__setattr__(self, "periods", tuple(dict.fromkeys(periods)))
        object.__setattr__(self, "holidays", None if holidays is None else _as_days(holidays))

    def __repr__(self) -> str:
        holidays = [] if self.holidays is None else [f"holidays=<{len(self.holidays)} days>"]
        return f"Calendar({', '.join([*map(repr, self.periods), *holidays])})"


def _as_days(dates: Any) -> tuple[str, ...]:
    """Local dates as sorted text, which any release can store and compare."""
    single = isinstance(dates, str) or not isinstance(dates, Iterable)
    days = set()
    for date in [dates] if single else dates:
        try:
            stamp = pd.NaT if pd.api.types.is_number(date) else pd.Timestamp(str(date))
        except ValueError:
            stamp = pd.NaT
        if stamp is pd.NaT:
            raise ValueError(
                f"Calendar's holidays must be dates such as '2024-12-25'; got {date!r}."
            )
        days.add(stamp.date().isoformat())
    return tuple(sorted(days))


@dataclass(frozen=True, repr=False)
class Cycle(Component):
    """A damped oscillation whose amplitude and phase drift, such as a business cycle.

    Parameters
    ----------
    period : float, optional
        In rows, above 2. ``None`` learns it.
    damping : float, optional
        The share of the amplitude that survives each row, in (0, 1]. ``None`` learns it.
    variance : float, optional
        Of the shocks that keep it going.

    See Also
    --------
    Seasonal : A pattern with an exact period.

    Examples
    --------
    >>> business_cycle = Trend(level_variance=0) + Cycle(period=24)
    """

    period: float | None = None
    damping: float | None = None
    variance: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("period", optional(number(above=2)))
        self._check("damping", optional(number(above=0, at_most=1)))


@dataclass(frozen=True, repr=False)
class Autoregressive(Component):
    """A stationary autoregression, for noise that is correlated from row to row.

    Parameters
    ----------
    order : int, default=1
        The number of coefficients. They and the variance are learnt.

    See Also
    --------
    LaggedCoefficients : An autoregression whose coefficients change.

    Examples
    --------
    >>> from skbreaks import GaussianDLM
    >>> from skbreaks.datasets import load_nile
    >>> nile = load_nile()
    >>> list(GaussianDLM(Level(0) + Autoregressive(1)).fit(nile).analyze(nile).components)
    ['level', 'autoregressive']
    """

    order: int = 1

    def __post_init__(self) -> None:
        self._check("order", integer(at_least=1))


@dataclass(frozen=True, repr=False)
class LaggedCoefficients(Component):
    """A regression of the series on its own past, with coefficients that drift.

    Parameters
    ----------
    order : int, default=1
        How many earlier rows enter. A row with one of them missing teaches nothing.

    See Also
    --------
    Autoregressive : Correlated noise, with constant coefficients.
    skbreaks.JumpARDetector : Change points in a first-order coefficient.

    Examples
    --------
    >>> from skbreaks import SwitchResetLDS
    >>> switching_autoregression = SwitchResetLDS(LaggedCoefficients(2), n_regimes=3)
    """

    order: int = 1

    def __post_init__(self) -> None:
        self._check("order", integer(at_least=1))


@dataclass(frozen=True, repr=False)
class Regression(Component):
    """A regression on other columns of X, which are then inputs rather than series.

    Parameters
    ----------
    columns : label or list of labels
        Their names, or their numbers if X is an array. Coefficients are constant between breaks.

    See Also
    --------
    skbreaks.BayesianCointegration : For a relation between series that are not stationary.

    Examples
    --------
    >>> from skbreaks import GaussianDLM
    >>> rng = np.random.default_rng(0)
    >>> X = pd.DataFrame({"temperature": rng.normal(15, 5, 200)})
    >>> X["sales"] = 100 + 3 * X["temperature"] + rng.standard_normal(200)
    >>> model = GaussianDLM(Level() + Regression("temperature")).fit(X)
    >>> model.forecast(2, pd.DataFrame({"temperature": [10, 20]}))["mean"].round().tolist()
    [130.0, 160.0]
    """

    columns: Any

    def __post_init__(self) -> None:
        single = isinstance(self.columns, str) or not isinstance(self.columns, Iterable)
        columns: tuple[Hashable, ...] = (self.columns,) if single else tuple(self.columns)
        if not columns or len(set(columns)) < len(columns):
            raise ValueError(f"Regression needs one or more distinct columns, got {columns}.")
        object.__setattr__(self, "columns", columns)


@dataclass(frozen=True, repr=False)
class Custom(Component):
    """Any linear Gaussian block: ``state = transition @ state + shock``, seen via ``observation``.

    It starts from its stationary distribution if it has one, and diffuse otherwise.

    Parameters
    ----------
    transition : array-like of shape (m, m)
    observation : array-like of shape (m,)
    covariance : array-like of shape (m, m), optional
        Of the shock. ``None`` learns one variance for each state.
    name : str, default="custom"
        What tables and events call it.

    See Also
    --------
    skbreaks.particles.Model : For a model that is nonlinear or not Gaussian.

    Examples
    --------
    >>> damped_trend = Custom([[1, 1], [0, 0.9]], [1, 0], name="damped trend")
    """

    transition: Any
    observation: Any
    covariance: Any = None
    name: str = "custom"

    def __post_init__(self) -> None:
        observation = np.asarray(self.observation, dtype=float).ravel()
        if not observation.size or not np.isfinite(observation).all():
            raise ValueError("Custom's observation must hold one finite number for each state.")
        object.__setattr__(self, "observation", tuple(observation.tolist()))
        self._freeze_square("transition")
        if self.covariance is not None:
            covariance = self._freeze_square("covariance")
            slack = 1e-10 * np.abs(covariance).max()
            lopsided = np.abs(covariance - covariance.T).max() > slack
            if lopsided or np.linalg.eigvalsh(covariance)[0] < -slack:
                raise ValueError("Custom's covariance must be symmetric and positive semidefinite.")

    def _freeze_square(self, name: str) -> np.ndarray:
        matrix = np.atleast_2d(np.asarray(getattr(self, name), dtype=float))
        size = len(self.observation)
        if matrix.shape != (size, size) or not np.isfinite(matrix).all():
            raise ValueError(
                f"Custom's {name} must be a finite {size} by {size} matrix, to match its "
                f"observation; got shape {matrix.shape}."
            )
        object.__setattr__(self, name, tuple(map(tuple, matrix.tolist())))
        return matrix
