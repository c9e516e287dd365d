"""The same model with its events given, which makes it linear and Gaussian.

The table of rows has two more columns than in `state`, for the variances of each row's jump and
turn. Its factor includes the scale.
"""

import math

from ..._kernels.compiler import Floats, kernel, step
from .state import (
    FACTOR,
    FLOOR,
    STATE_SIZE,
    VALUE,
    Dynamics,
    State,
    error_variance,
    load,
    moved,
    opened,
    spread,
    store,
    updated,
)

JUMP, TURN = 4, 5
_ON_A_RIDGE = 3.0  # times what each axis alone could still gain, that all together might

# Smoothed results: means; the squared t statistics of the row's jump and turn; then variances.
LEVEL, SLOPE, AR, JUMPED, TURNED, JUMP_EVIDENCE, TURN_EVIDENCE = range(7)
LEVEL_VARIANCE, SLOPE_VARIANCE, AR_VARIANCE, SIGNAL_VARIANCE = range(7, N_RESULTS := 11)


@step
def _ahead(dynamics: Dynamics, x: State, rows: Floats, t: int) -> State:
    scale = rows[t, FACTOR]
    x = State(x.l, x.b, x.c, x.ll, x.lb, x.lc, x.bb + rows[t, TURN], x.bc, x.cc)
    level, ar = dynamics.level_drift * scale + rows[t, JUMP], dynamics.ar_shock * scale
    return moved(x, dynamics.damping, dynamics.persistence, level, dynamics.slope_drift * scale, ar)


@step
def _noise(dynamics: Dynamics, rows: Floats, t: int) -> float:
    return max(dynamics.noise * rows[t, FACTOR], rows[t, FLOOR])


@kernel
def profile(dynamics: Dynamics, rows: Floats) -> tuple[float, float]:
    """The log likelihood, less a constant, at the best factor on every variance; and that factor.

    The first row must have a value.
    """
    x = opened(dynamics, rows[0, VALUE], _noise(dynamics, rows, 0), rows[0, FACTOR])
    squares, product, logs, count = 1e-12, 1.0, 0.0, 1e-12
    for t in range(1, len(rows)):
        x = _ahead(dynamics, x, rows, t)
        v = rows[t, VALUE] - x.l - x.c
        if not math.isnan(v):
            inverse = 1.0 / error_variance(x, _noise(dynamics, rows, t))
            x = updated(x, v * inverse, inverse)
            squares, count, product = squares + v * v * inverse, count + 1.0, product * inverse
            if not 1e-100 < product < 1e100:
                product, logs = 1.0, logs + math.log(product)
    factor = squares / count
    return 0.5 * (logs + math.log(product) - count * math.log(factor)), factor


@kernel
def smooth(dynamics: Dynamics, rows: Floats, states: Floats, out: Floats) -> None:
    """Fill ``out`` (n, results). ``states`` (n + 1, 9) begins with the state before the rows, and
    receives the filter's after each (Durbin and Koopman 2012, section 4.4).
    """
    x, n = load(states, 0, 1), len(rows)
    d, p = dynamics.damping, dynamics.persistence
    for t in range(n):
        x = _ahead(dynamics, x, rows, t)
        v, inverse = rows[t, VALUE] - x.l - x.c, 0.0
        if math.isnan(v):
            v = 0.0
        else:
            inverse = 1.0 / error_variance(x, _noise(dynamics, rows, t))
        out[t, 0], out[t, 1] = v * inverse, inverse
        out[t, 2], out[t, 3], out[t, 4] = (
            (x.ll + x.lc) * inverse,
            (x.lb + x.bc) * inverse,
            (x.lc + x.cc) * inverse,
        )
        x = updated(x, v * inverse, inverse)
        store(states, STATE_SIZE * (t + 1), 1, x)

    r = State(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)  # the score, and the information N
    for t in range(n - 1, -1, -1):
        error, inverse, L, B, C = out[t, 0], out[t, 1], out[t, 2], out[t, 3], out[t, 4]
        x = load(states, STATE_SIZE * (t + 1), 1)
        out[t, LEVEL] = x.l + x.ll * r.l + x.lb * r.b + x.lc * r.c
        out[t, SLOPE] = x.b + x.lb * r.l + x.bb * r.b + x.bc * r.c
        out[t, AR] = x.c + x.lc * r.l + x.bc * r.b + x.cc * r.c
        out[t, LEVEL_VARIANCE] = x.ll - _quadratic(r, x.ll, x.lb, x.lc)
        out[t, SLOPE_VARIANCE] = x.bb - _quadratic(r, x.lb, x.bb, x.bc)
        out[t, AR_VARIANCE] = x.cc - _quadratic(r, x.lc, x.bc, x.cc)
        out[t, SIGNAL_VARIANCE] = spread(x) - _quadratic(r, x.ll + x.lc, x.lb + x.bc, x.lc + x.cc)

        u, D = error - L * r.l - B * r.b - C * r.c, inverse + _quadratic(r, L, B, C)
        NL = r.ll * L + r.lb * B + r.lc * C
        NB = r.lb * L + r.bb * B + r.bc * C
        NC = r.lc * L + r.bc * B + r.cc * C
        l, b, c = r.l + u, r.b, r.c + u
        ll, lb, lc = r.ll - 2.0 * NL + D, r.lb - NB, r.lc - NL - NC + D
        bb, bc, cc = r.bb, r.bc - NB, r.cc - 2.0 * NC + D
        r = State(
            l, l + d * b, p * c, ll, ll + d * lb, p * lc,
            ll + 2.0 * d * lb + d * d * bb, p * (lc + d * bc), p * p * cc,
        )  # fmt: skip
        out[t, JUMPED], out[t, TURNED] = rows[t, JUMP] * r.l, rows[t, TURN] * r.b
        out[t, JUMP_EVIDENCE] = out[t, JUMPED] * r.l / max(1.0 - rows[t, JUMP] * r.ll, 1e-12)
        out[t, TURN_EVIDENCE] = out[t, TURNED] * r.b / max(1.0 - rows[t, TURN] * r.bb, 1e-12)


@step
def _quadratic(N: State, l: float, b: float, c: float) -> float:
    return (
        N.ll * l * l
        + N.bb * b * b
        + N.cc * c * c
        + 2.0 * (N.lb * l * b + N.lc * l * c + N.bc * b * c)
    )


@step
def dynamics_at(point: Floats, first_slope: float, damping: float) -> Dynamics:
    """From the logarithms of three variances over the noise's, and the persistence's arctanh."""
    level, slope, ar = math.exp(point[0]), math.exp(point[1]), math.exp(point[2])
    total = 1.0 + level + slope + ar
    persistence = math.tanh(point[3] / 3.0) if ar else 0.0
    return Dynamics(
        1.0 / total, level / total, slope / total, ar / total, persistence, damping, first_slope
    )


@kernel
def climb(point: Floats, bounds: Floats, first_slope: float, to_beat: float, rows: Floats) -> float:
    """Move ``point`` to a peak of `profile`, by steps along each axis that halve when none gains.

    ``bounds`` is (4, 2). An entry of −∞ stays so. Return the log likelihood. It gives up once the
    peak must be under ``to_beat``: a parabola rises by at most an eighth of its fall at a step.
    """
    best, size = profile(dynamics_at(point, first_slope, 1.0), rows)[0], 2.0
    while size > 0.2:
        before, falls = best, 0.0
        for axis in range(4):
            direction, tries = size, 0
            while tries < 2 and point[axis] > -math.inf:
                old = point[axis]
                point[axis] = min(max(old + direction, bounds[axis, 0]), bounds[axis, 1])
                value = (
                    best
                    if point[axis] == old
                    else profile(dynamics_at(point, first_slope, 1.0), rows)[0]
                )
                if value > best + 1e-3:
                    best, tries = value, 1
                else:
                    point[axis], direction, tries = old, -direction, tries + 1
                    falls += best - value
        if not best - before >= 0.2:  # so that the search ends even if those are not finite
            if best + _ON_A_RIDGE * falls / 8 < to_beat:
                break
            size /= 2.0
    return best
