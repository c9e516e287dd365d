"""A Gaussian over a level, its slope and an autoregressive part, held in registers.

    level[t] = level[t−1] + slope[t−1] + drift
    slope[t] = damping · slope[t−1] + drift
    ar[t]    = persistence · ar[t−1] + shock
    y[t]     = level[t] + ar[t] + noise

These are the steps of `_kernels.gaussian` written out for three entries, which is several times
faster. The letters ``l``, ``b`` and ``c`` stand for the three, and pairs of them for covariances.
"""

from typing import NamedTuple

from ..._kernels.compiler import Floats, step

STATE_SIZE = 9
_SLIGHTEST = 1e-13  # the least noise, as a share of the state's variance

# Columns of the table of rows: the value; the factor on an ordinary row's variances; the least
# variance that its noise can have; and 1 unless it merely repeats the value before it.
VALUE, FACTOR, FLOOR, FRESH = range(4)


class State(NamedTuple):
    """The mean and the covariance."""

    l: float
    b: float
    c: float
    ll: float
    lb: float
    lc: float
    bb: float
    bc: float
    cc: float


class Dynamics(NamedTuple):
    """An ordinary row. Variances are relative to a scale that the filters supply."""

    noise: float
    level_drift: float
    slope_drift: float
    ar_shock: float
    persistence: float
    damping: float
    first_slope: float  # the slope's variance on the first row; 0 for a model without one


@step
def load(cells: Floats, i: int, gap: int) -> State:
    """Read a state whose entries lie ``gap`` apart, from ``i`` on."""
    return State(
        cells[i], cells[i + gap], cells[i + 2 * gap],
        cells[i + 3 * gap], cells[i + 4 * gap], cells[i + 5 * gap],
        cells[i + 6 * gap], cells[i + 7 * gap], cells[i + 8 * gap],
    )  # fmt: skip


@step
def store(cells: Floats, i: int, gap: int, x: State) -> None:
    """Write one likewise."""
    cells[i], cells[i + gap], cells[i + 2 * gap] = x.l, x.b, x.c
    cells[i + 3 * gap], cells[i + 4 * gap], cells[i + 5 * gap] = x.ll, x.lb, x.lc
    cells[i + 6 * gap], cells[i + 7 * gap], cells[i + 8 * gap] = x.bb, x.bc, x.cc


@step
def stationary(dynamics: Dynamics) -> float:
    """The variance of the autoregressive part."""
    return dynamics.ar_shock / (1.0 - dynamics.persistence * dynamics.persistence)


@step
def opened(dynamics: Dynamics, y: float, noise: float, scale: float) -> State:
    """The state given the first value alone, under a flat prior on the level."""
    cc = scale * stationary(dynamics)
    return State(y, 0.0, 0.0, noise + cc, 0.0, -cc, scale * dynamics.first_slope, 0.0, cc)


@step
def moved(x: State, d: float, p: float, level: float, slope: float, ar: float) -> State:
    """The next row's, under damping ``d``, persistence ``p`` and shocks of the given variances."""
    return State(
        x.l + x.b, d * x.b, p * x.c,
        x.ll + 2.0 * x.lb + x.bb + level, d * (x.lb + x.bb), p * (x.lc + x.bc),
        d * d * x.bb + slope, d * p * x.bc, p * p * x.cc + ar,
    )  # fmt: skip


@step
def spread(x: State) -> float:
    """The variance of the signal, ``level + ar``."""
    total = x.ll + 2.0 * x.lc + x.cc
    return total if total > 0.0 else 0.0


@step
def error_variance(x: State, noise: float) -> float:
    """That of a row's error. With less noise, rounding could turn a variance negative."""
    least = _SLIGHTEST * (x.ll + x.cc)
    return spread(x) + (noise if noise > least else least)


@step
def updated(x: State, pull: float, shrink: float) -> State:
    """Condition on a row. With normal noise, ``pull`` is ``v / F`` and ``shrink`` is ``1 / F``."""
    L, B, C = x.ll + x.lc, x.lb + x.bc, x.lc + x.cc
    return State(
        x.l + L * pull, x.b + B * pull, x.c + C * pull,
        x.ll - L * L * shrink, x.lb - L * B * shrink, x.lc - L * C * shrink,
        x.bb - B * B * shrink, x.bc - B * C * shrink, x.cc - C * C * shrink,
    )  # fmt: skip
