"""Forecasts that allow for events to come, and average over the runs and the rivals."""

from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from .._background.terms import YEAR
from .._kernels.compiler import Floats
from .._kernels.gaussian import WIDE
from .._results.evidence import Forecast
from ._kernels import runs as r
from ._kernels.jumps import Model
from ._kernels.state import FACTOR, FLOOR
from ._passes import TURNS

# The share of a doubtful slope that is lost in a year; and the least and most in one step.
_YEARLY_DAMPING, _DAMPINGS = 0.4, (0.035, 0.12)
_LEANING = 4  # the power on the odds that a departure lasts, for the point forecast
_NEW_TURN = 6  # rows after which half of a turn is carried on
LEVELS = np.array([0.0, 0.5, 0.8, 0.9, 0.95, 0.99, 1.0])  # of the residuals' kept quantiles


def damping_for(spacing: float | None) -> float:
    """The share of a doubtful slope that is lost at each step of so many seconds."""
    return float(np.clip(_YEARLY_DAMPING * (spacing or 0.0) / YEAR, *_DAMPINGS))


def forecast(
    models: Sequence[Model],
    weights: Floats,
    head: Floats,
    future: Floats,
    coverage: float,
    residuals: Floats,
    n_learnt: int,
    damping: float,
) -> Forecast:
    """For the table of future rows. ``residuals`` are quantiles of their size, over the noise's."""
    doubt = min(2 * float(weights @ [not model.dynamics.first_slope for model in models]), 1.0)
    # A slope is damped if it has been changing, or as far as there is doubt that it exists.
    moments = np.array(
        [
            _moments(model, runs, future, damping * (1.0 if _bends(model) else doubt), coverage)
            for model, runs in zip(models, head, strict=True)
        ]
    )
    mean, variance, noise = np.tensordot(weights, moments, 1)
    variance += weights @ (moments[:, 0] - mean) ** 2
    quantile = stdtrit(max(n_learnt // 2, 2), 0.5 + coverage / 2)
    tail = max(quantile, np.interp(coverage, LEVELS, residuals))
    half_width = np.sqrt(quantile**2 * variance + tail**2 * noise)[:, None]
    return Forecast(mean[:, None], mean[:, None] - half_width, mean[:, None] + half_width)


def _bends(model: Model) -> bool:
    return bool(model.dynamics.slope_drift or model.turn_variance)


def _moments(
    model: Model, runs: Floats, future: Floats, damping: float, coverage: float
) -> tuple[Floats, Floats, Floats]:
    """The signal's mean and variance at each future row, and the noise's variance."""
    dynamics, lanes = model.dynamics, r.LANE[: r.N_RUNS]
    fields = runs.reshape(-1, r.GAP)[:, : r.N_RUNS]

    def field(start: int) -> Floats:
        return fields[start // r.GAP]

    # With no row after it, a surprise is taken for an outlier.
    weights = field(r.WEIGHT) * ((field(r.AGE) > 1) | (lanes < r.JUMP))
    alive = weights > 0
    if not alive.any():
        return np.zeros(len(future)), np.ones(len(future)), np.ones(len(future))
    weights, fields, lanes = weights[alive] / weights.sum(), fields[:, alive], lanes[alive]
    calm, ramping = lanes < r.FLAT, lanes == r.RAMP
    slope = np.where(ramping, field(r.OLD_B), field(r.B))
    slope_variance = weights @ np.where(ramping, field(r.OLD_BB), field(r.BB))

    steps = np.arange(1, len(future) + 1)
    reach, left = np.cumsum((1 - damping) ** (steps - 1.0)), dynamics.persistence**steps
    paths = field(r.L) + np.outer(reach, slope) + np.outer(left, field(r.C) * calm)
    # A turn that has just been seen is carried on in part, and for no longer than it has lasted.
    turn, age = (slope - field(r.OLD_B)) * np.isin(lanes, TURNS), field(r.AGE)
    carried = np.minimum.outer(reach, age) * (age**2 / (age**2 + _NEW_TURN**2))
    paths -= turn * (reach[:, None] - carried)
    # Halfway between a shift and its passing lies a future that neither brings. So the forecast
    # leans to the likelier, as a median would, and the interval still allows for both.
    lasting = float(weights @ calm)
    leaning = weights * np.where(calm, lasting, 1 - lasting) ** _LEANING
    mean, scale = paths @ leaning / leaning.sum(), float(weights @ field(r.SCALE))
    variance = (paths - mean[:, None]) ** 2 @ weights + weights @ field(r.LL)
    variance += 2 * reach * (weights @ (field(r.LB) * calm)) + reach**2 * slope_variance
    variance += left * (weights @ (calm * (2 * field(r.LC)))) + left**2 * (
        weights @ (calm * field(r.CC))
    )

    rates = model.rates
    usual = (rates[r.USUAL_UP] + rates[r.USUAL_DOWN]) * (model.jump**2 + model.jump_variance)
    # Gross jumps widen an interval only as their chance nears the share that it may leave out.
    gross = rates[r.JUMP] * np.minimum(steps * rates[r.JUMP] / (1 - coverage), 1.0)
    level = dynamics.level_drift * scale + usual + WIDE * scale * gross
    turning = dynamics.slope_drift * scale + rates[r.TURN] * model.turn_variance
    variance += steps * level + turning * np.cumsum(np.append(0.0, steps[:-1]) ** 2)
    variance += dynamics.ar_shock * scale * np.cumsum(np.append(1.0, left[:-1]) ** 2)
    noise = np.maximum(dynamics.noise * scale * future[:, FACTOR], future[:, FLOOR])
    return mean, np.maximum(variance, 0.0), noise
