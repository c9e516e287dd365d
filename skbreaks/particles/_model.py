"""The interface that every model implements, built in or not."""

import copy
from collections.abc import Callable, Hashable, Mapping
from typing import Any, ClassVar

from .._input.rows import Sample
from .._support.parameters import Rule, check, number, optional
from .._support.records import public

# A parameter's fixed value, or its (low, high) or (low, high, start).
Ranges = dict[str, float | tuple[float, ...]]


@public("skbreaks.particles")
class Model:
    """A state-space model. Subclass it to write your own, which then runs compiled.

    The subclass writes plain functions of one particle, without ``self``, in the Python that numba
    compiles. ``state`` is an array, ``p`` is the tuple of parameters in the order declared, ``t``
    counts time steps from 0 at the stream's first row, or at X's if that is read afresh, and
    ``shocks`` holds standard normal draws, which must be the only source of randomness.

    ``initial(state, p, shocks)``
        Write the state at the first row.
    ``transition(state, p, t, shocks)``
        Move the state from row ``t - 1`` to row ``t``, in place.
    ``log_density(y, state, p, t, column)``
        Return the log density of one observed value, with all its constants.
    ``moments(state, p, t, column)``
        Return that value's mean and variance. The mean is the signal. The variance only guides the
        integration of the density, so a squared scale will do where it is infinite.
    ``log_transition(state, previous, p, t)``, optional
        Return the log density of a move. It allows ``method="importance"`` and backward smoothing.
    ``statistics(y, state, previous, p, t, counts, squares)``, optional
        For the k-th name in ``conjugate``, add 1 to ``counts[k]`` and the square to ``squares[k]``
        for each normal residual that has this variance. ``y`` is the whole row, and may hold NaN.
        It allows ``method="storvik"``.

    Parameters
    ----------
    **values : float or None
        Parameters to fix. The others are learnt.

    Attributes
    ----------
    parameters : dict
        For each name, the bounds ``(low, high)`` within which it is learnt, or ``(low, high,
        start)``. It is searched on a logarithmic scale if ``low`` is positive.
    states : tuple of str, default=("state",)
        The names of the state's entries.
    n_shocks : int, optional
        By default, one for each state.
    counts : bool, default=False
        Whether the observations are whole numbers from 0 up.
    joint : bool, default=False
        Whether one state explains all the columns, which are independent given it. If not, each
        column is modelled on its own and ``column`` is 0.
    diffuse : bool, default=False
        Whether nothing is known of the state before the first observed row. ``initial`` then finds
        that row in the first entries of ``state``, and draws given it. The row is not scored.
    conjugate : tuple of str, default=()
        The variances that ``statistics`` covers.

    See Also
    --------
    skbreaks.ParticleFilter : Fits and runs a model.

    Examples
    --------
    >>> import math
    >>> from skbreaks.particles import Model
    >>> class DriftingRate(Model):
    ...     parameters = {"variance": (1e-5, 1.0)}
    ...     states = ("log_rate",)
    ...     counts = True
    ...
    ...     def initial(state, p, shocks):
    ...         state[0] = 2.0 * shocks[0]
    ...
    ...     def transition(state, p, t, shocks):
    ...         state[0] += math.sqrt(p[0]) * shocks[0]
    ...
    ...     def log_density(y, state, p, t, column):
    ...         return y * state[0] - math.exp(state[0]) - math.lgamma(y + 1)
    ...
    ...     def moments(state, p, t, column):
    ...         return math.exp(state[0]), math.exp(state[0])
    >>> DriftingRate(variance=0.01)
    DriftingRate(variance=0.01)
    """

    parameters: ClassVar[Mapping[str, Any]] = {}
    states: ClassVar[tuple[str, ...]] = ("state",)
    n_shocks: ClassVar[int | None] = None
    counts: ClassVar[bool] = False
    joint: ClassVar[bool] = False
    diffuse: ClassVar[bool] = False
    conjugate: ClassVar[tuple[str, ...]] = ()

    initial: ClassVar[Callable[..., None]]
    transition: ClassVar[Callable[..., None]]
    log_density: ClassVar[Callable[..., float]]
    moments: ClassVar[Callable[..., tuple[float, float]]]
    log_transition: ClassVar[Callable[..., float]]
    statistics: ClassVar[Callable[..., None]]

    def __init__(self, **values: Any) -> None:
        owner = type(self).__name__
        if unknown := [name for name in values if name not in self.parameters]:
            raise TypeError(
                f"{owner} has no parameter {unknown[0]!r}. It has {list(self.parameters)}."
            )
        for name in self.parameters:
            check(owner, name, values.get(name), optional(self._rule(name)))
            vars(self)[name] = values.get(name)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(
            f"A model is immutable. Make another: {type(self).__name__}({name}={value!r})."
        )

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash((type(self), *vars(self).items()))

    def __repr__(self) -> str:
        given = (f"{name}={value!r}" for name, value in vars(self).items() if value is not None)
        return f"{type(self).__name__}({', '.join(given)})"

    def _rule(self, name: str) -> Rule:
        """The values at which a parameter may be fixed."""
        bounds = self.parameters[name]
        valid = isinstance(bounds, tuple | list) and len(bounds) in (2, 3)
        valid = valid and all(map(number().accepts, bounds))
        if not (valid and bounds[0] < bounds[1] and bounds[0] <= bounds[-1] <= bounds[1]):
            raise ValueError(
                f"{type(self).__name__}.parameters[{name!r}] must be (low, high) or (low, high, "
                f"start), all finite, with low < high and the start between them; got {bounds!r}."
            )
        return number(at_least=bounds[0], at_most=bounds[1])

    def _ranges(self, sample: Sample) -> Ranges:
        """Each entry of ``p``. The built-in models take bounds and starts from the data."""
        return self._fixing({name: tuple(bounds) for name, bounds in self.parameters.items()})

    def _fixing(self, ranges: Ranges) -> Ranges:
        """The ranges, with those of the given parameters replaced by their values."""
        given = {name: value for name, value in vars(self).items() if value is not None}
        return {name: given.get(name, bounds) for name, bounds in ranges.items()}

    def _state_names(self, sample: Sample) -> tuple[Hashable, ...]:
        return self.states

    def _named(self, values: dict[str, float]) -> dict[str, Any]:
        """The entries of ``p`` as keywords of the constructor."""
        return values

    def _cycle(self) -> int | None:
        """Once all is fixed: the rows after which the model repeats, if it follows the clock."""
        return None

    def _with(self, values: dict[str, Any]) -> "Model":
        """A copy with these parameters fixed."""
        fixed = copy.copy(self)
        vars(fixed).update(values)
        return fixed
