"""A filter and smoother that sum over the dates of jumps, turns, ramps and passing episodes.

The filter is the mixture that `runs` describes. The smoother hands each run's posterior mass back
along its merges, in the shares in which it came (Kim 1994, Journal of Econometrics 60).

An episode is held in the autoregressive entry of the state, and a ramp in the slope. Each run also
learns the scale of all its variances, by a discounted gamma posterior (West and Harrison 1997,
section 10.8).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._kernels.compiler import Floats, kernel, step
from ..._kernels.gaussian import WIDE
from . import runs as r
from .noise import nearly_normal, student, wild
from .runs import GAP, LANE, N_BIRTHS, N_CALM, N_CANDIDATES, N_RUNS, WEIGHT
from .state import (
    FACTOR,
    FLOOR,
    FRESH,
    VALUE,
    Dynamics,
    error_variance,
    load,
    moved,
    opened,
    stationary,
    store,
    updated,
)

# What the smoother reports of each row: the probability of each birth, of being inside an episode
# or a ramp, and of noise outside the ordinary core; and the mean of one over the scale.
IN_EPISODE, IN_RAMP, IS_ODD, MEAN_PRECISION = range(N_BIRTHS, N_REPORTS := N_BIRTHS + 4)
# What the filter reports: the log density, the probability that the row is not ordinary, and then
# the state of the likeliest run that it did not begin.
LOG_DENSITY, SURPRISED, FILTERED = range(3)
N_NOTES = r.SIZE - r.NOTES

_EXTINCT = 1e-9  # a lighter run is dropped
_GROSS = 2.5  # beyond so many of its standard deviations, a wide shock widens to meet the value
_VAST = 1e8  # but by no more than this factor
_NEW_FREEDOM = 1.5  # of a scale that has just changed: next to nothing is known of it
FADE = 0.75  # the share of a fading episode that is left after a row
_RAGGED = 0.4  # the share of an episode's rows whose noise is in proportion to its size
# Variances for each unit of an episode's squared size: of that noise and of a fading episode's
# steps, and of a flat one's. The last is of a ramp's steps, for each unit of its squared slope.
_ROUGH, _FLAT_ROUGH, _RAMP_ROUGH = 0.1, 0.0005, 0.02
_EPISODE_END, _RAMP_END = 0.25, 0.12  # at each row: they last about five rows, and about ten


class Model(NamedTuple):
    """The parameters, in the units of the rows."""

    dynamics: Dynamics
    first_scale: float
    first_freedom: float
    memory: float  # rows over which the scale is learnt
    rates: Floats  # the probability of each birth at a calm row
    jump: float  # the size of a usual jump
    jump_variance: float
    turn_variance: float  # of a usual change in the slope
    outlier_rate: float
    tails: Floats  # (2, 3): the weight, centre and squared scale of two further parts of the noise
    longest: float  # rows in an episode


@step
def _set_apart(model: Model, runs: Floats) -> None:
    """Fill in how each candidate moves, which depends on its place alone."""
    dynamics = model.dynamics
    for i in range(N_CANDIDATES):
        keeps, shock, rough, lane = dynamics.persistence, dynamics.ar_shock, 0.0, LANE[i]
        if i < N_RUNS and lane == r.FLAT:
            keeps, rough = 1.0, _FLAT_ROUGH
        elif i < N_RUNS and lane == r.FADING:
            keeps, rough = FADE, _ROUGH
        elif N_RUNS <= i < r.FIRST[r.FADING] + r.TO_END:  # a flat episode ends at once
            keeps, shock = 0.0, stationary(dynamics)
        elif lane == r.FLAT or lane == r.FADING:  # a birth has had its shock already
            keeps = 1.0
        runs[r.KEEPS + i], runs[r.SHOCK + i], runs[r.ROUGH + i] = keeps, shock, rough
        runs[r.RAMPING + i] = _RAMP_ROUGH * (lane == r.RAMP)
        runs[r.PASSING + i] = lane == r.FLAT or lane == r.FADING


@step
def _end(model: Model, runs: Floats) -> None:
    """Split each episode and ramp into one that goes on and one that has ended."""
    for k in range(N_CALM, N_RUNS):
        ended, age = k + r.TO_END, runs[r.AGE + k]
        chance = _RAMP_END if LANE[k] == r.RAMP else 1.0 if age >= model.longest else _EPISODE_END
        runs[WEIGHT + ended] = runs[WEIGHT + k] * chance * (age > 1.5)
        runs[WEIGHT + k] -= runs[WEIGHT + ended]
        r.copy(runs, k, ended)
        runs[r.AGE + ended] = 0.0
        if LANE[k] == r.RAMP:
            runs[r.B + ended], runs[r.BB + ended] = runs[r.OLD_B + k], runs[r.OLD_BB + k]
            runs[r.LB + ended] = runs[r.BC + ended] = 0.0


@step
def _begin(model: Model, runs: Floats, y: float, factor: float, floor: float) -> None:
    """Give each birth the source's state, with its own shock added."""
    born, x, calm = r.FIRST_BIRTH, load(runs, r.SOURCE, GAP), 1.0
    runs[r.OLD_B + r.SOURCE], runs[r.OLD_BB + r.SOURCE] = x.b, x.bb
    for j in range(N_BIRTHS):
        r.copy(runs, r.SOURCE, born + j)
        runs[WEIGHT + born + j] = runs[WEIGHT + r.SOURCE] * model.rates[j]
        calm -= model.rates[j]
    for k in range(N_CALM):
        runs[WEIGHT + k] *= calm
    usual = runs[r.SCALE + r.SOURCE] * factor + floor
    gross = (
        0.0 if math.isnan(y) else ((y - x.l - x.b - model.dynamics.persistence * x.c) / _GROSS) ** 2
    )
    if gross > _VAST * usual:  # rounding would ruin such a variance, so the mean moves in its place
        error = y - x.l - x.b
        error -= math.copysign(_GROSS * math.sqrt(_VAST * usual), error)
        runs[r.L + born + r.JUMP] += error
        for j in (r.FLAT, r.FADING):
            runs[r.C + born + j] += error
        for j in (r.JUMP, r.FLAT, r.FADING):
            runs[WEIGHT + born + j] *= math.sqrt(_VAST * usual / gross)
        gross = _VAST * usual
    runs[r.L + born + r.USUAL_UP] += model.jump
    runs[r.L + born + r.USUAL_DOWN] -= model.jump
    runs[r.LL + born + r.USUAL_UP] += model.jump_variance
    runs[r.LL + born + r.USUAL_DOWN] += model.jump_variance
    runs[r.LL + born + r.JUMP] += max(WIDE * usual, gross)
    runs[r.CC + born + r.FLAT] += max(WIDE * usual, gross)
    runs[r.CC + born + r.FADING] += max(WIDE * usual, gross)
    runs[r.BB + born + r.TURN] += model.turn_variance
    runs[r.BB + born + r.STEEP_TURN] += max(usual, gross)
    runs[r.BB + born + r.RAMP] += max(2.0 * usual, gross)
    runs[r.FREEDOM + born + r.RESCALED] = _NEW_FREEDOM


@step
def _move(dynamics: Dynamics, runs: Floats, factor: float) -> None:
    for i in range(N_CANDIDATES):
        x, scale = load(runs, i, GAP), runs[r.SCALE + i] * factor
        rise = x.b - runs[r.OLD_B + i]
        level = dynamics.level_drift * scale + runs[r.RAMPING + i] * rise * rise
        ar = runs[r.SHOCK + i] * scale + runs[r.ROUGH + i] * x.c * x.c
        slope = dynamics.slope_drift * scale
        store(runs, i, GAP, moved(x, dynamics.damping, runs[r.KEEPS + i], level, slope, ar))
        runs[r.AGE + i] += 1.0
        runs[r.ODD + i] = 0.0


@step
def _observe(
    model: Model, runs: Floats, y: float, factor: float, floor: float, fresh: float
) -> None:
    """Weigh each candidate by a row, and condition its state and its scale on it.

    The noise is a mixture: a core, two learnt parts and outliers. They share the direction of the
    Kalman gain, so the posterior's mean and covariance need only one step.
    """
    noise, memory, outliers = model.dynamics.noise, model.memory, model.outlier_rate
    least = max(1e-12 * model.first_scale, 0.25 * (fresh == 1.0) * floor / factor)
    near_weight, near_centre, near_scale = model.tails[0, 0], model.tails[0, 1], model.tails[0, 2]
    far_weight, far_centre, far_scale = model.tails[1, 0], model.tails[1, 1], model.tails[1, 2]
    # An episode keeps the series' own tails, or a faint one would fit quiet rows better than none.
    ragged, near_scale = max(_RAGGED - near_weight, 0.0), near_scale * (near_weight > 0.0)
    for i in range(N_CANDIDATES):
        x, scale, freedom = load(runs, i, GAP), runs[r.SCALE + i], runs[r.FREEDOM + i]
        passing, h = runs[r.PASSING + i], noise * scale * factor
        h = h if h > floor else floor
        v, F = y - x.l - x.c, error_variance(x, h)
        w1 = near_weight + passing * ragged
        v1, v2 = v - near_centre * (1.0 - passing), v - far_centre
        i0, i2 = 1.0 / F, 1.0 / (F + far_scale)
        i1 = 1.0 / (F + near_scale + passing * _ROUGH * x.c * x.c)
        squared, vague = v * v * i0, 1.0 / (freedom + 1.0)
        core = (1.0 - outliers - w1 - far_weight) * nearly_normal(squared, vague) * math.sqrt(i0)
        near, far = w1 * student(v1, i1), far_weight * student(v2, i2)
        density = core + near + far + outliers * wild(v, WIDE * (scale * factor + floor)) + 1e-300
        inverse = 1.0 / density
        core, near, far = core * inverse, near * inverse, far * inverse

        # A scale that is little known follows a large error, and then the state need not.
        i0 = 1.0 / (F + h * vague * (squared - 1.0 if squared > 1.0 else 0.0))
        g0, g1, g2 = v * i0, v1 * i1, v2 * i2
        pull = core * g0 + near * g1 + far * g2
        shrink = core * (i0 - g0 * g0) + near * (i1 - g1 * g1) + far * (i2 - g2 * g2) + pull * pull
        store(runs, i, GAP, updated(x, pull, shrink if shrink > -i0 else -i0))

        learnt = core * fresh * (1.0 - passing)
        freedom += learnt
        scale *= 1.0 + learnt * (squared - 1.0) / freedom
        runs[r.SCALE + i] = scale if scale > least else least
        runs[r.FREEDOM + i] = freedom if freedom < memory else memory
        runs[WEIGHT + i] = runs[WEIGHT + i] * density if runs[WEIGHT + i] > 0.0 else 0.0
        runs[r.ODD + i] = (1.0 - core) * (1.0 - passing)


@step
def _open(model: Model, runs: Floats, y: float, factor: float, floor: float) -> None:
    """Start every run from the first value. Only one has any weight."""
    scale = model.first_scale * factor
    for i in range(N_RUNS):
        store(
            runs, i, GAP, opened(model.dynamics, y, max(model.dynamics.noise * scale, floor), scale)
        )
        runs[r.SCALE + i], runs[r.FREEDOM + i] = model.first_scale, model.first_freedom
        runs[r.ORDER + i], runs[WEIGHT + i] = i, i == 0


@step
def _describe(runs: Floats, out: Floats) -> None:
    """Report the filter's view, which takes a surprising row for an outlier."""
    best, ordinary = 0, 0.0
    for i in range(r.FIRST_BIRTH):
        ordinary += runs[WEIGHT + i] * (1.0 - runs[r.PASSING + i] - runs[r.ODD + i])
        if runs[WEIGHT + i] > runs[WEIGHT + best]:
            best = i
    out[SURPRISED] = 1.0 - ordinary
    store(out, FILTERED, 1, load(runs, best, GAP))
    out[FILTERED + 2] *= 1.0 - runs[r.PASSING + best]


@kernel
def filter_rows(
    model: Model, runs: Floats, rows: Floats, out: Floats, notes: NDArray[np.float32]
) -> None:
    """Advance ``runs`` in place, which are zeros before any row.

    ``out`` (n, 1) receives the log densities, or with more columns the filter's whole report.
    ``notes`` (n, notes) is filled for the smoother, unless it is empty.
    """
    _set_apart(model, runs)
    for t in range(len(rows)):
        y, factor, floor = rows[t, VALUE], rows[t, FACTOR], rows[t, FLOOR]
        out[t, LOG_DENSITY] = math.nan
        if runs[r.FREEDOM] > 0.0:
            r.gather_source(runs)
            _end(model, runs)
            _begin(model, runs, y, factor, floor)
            _move(model.dynamics, runs, factor)
            if not math.isnan(y):
                _observe(model, runs, y, factor, floor, rows[t, FRESH])
            total = 0.0
            for i in range(N_CANDIDATES):
                total += runs[WEIGHT + i]
            for i in range(N_CANDIDATES):
                weight = runs[WEIGHT + i] / total
                runs[WEIGHT + i] = weight if weight > _EXTINCT else 0.0
                runs[r.PRECISION + i] = model.first_scale / runs[r.SCALE + i]
            if not math.isnan(y):
                out[t, LOG_DENSITY] = math.log(total)
        elif not math.isnan(y):
            _open(model, runs, y, factor, floor)
        if out.shape[1] > 1:
            _describe(runs, out[t])
        if runs[r.PRECISION] > 0.0:
            r.reduce(runs)
        if len(notes):
            for j in range(N_NOTES):
                notes[t, j] = runs[r.NOTES + j]


@kernel
def smooth_rows(mass: Floats, notes: NDArray[np.float32], reports: Floats) -> None:
    """Hand the runs' weights, which begin ``mass``, back from the last row, filling ``reports``."""
    share, target, odd = r.SHARE - r.NOTES, r.TARGET - r.NOTES, r.ODD - r.NOTES
    precision, parent = r.PRECISION - r.NOTES, r.PARENT - r.NOTES
    for t in range(len(notes) - 1, -1, -1):
        born = oddness = mean = episode = ramp = 0.0
        for i in range(N_CANDIDATES):
            own = notes[t, share + i] * mass[int(notes[t, target + i])]
            mass[N_RUNS + i] = own = own if own > 1e-30 else 0.0
            if own:
                oddness += own * notes[t, odd + i]
                mean += own * notes[t, precision + i]
                episode += own * (LANE[i] == r.FLAT or LANE[i] == r.FADING)
                ramp += own * (LANE[i] == r.RAMP)
        for j in range(N_BIRTHS):
            reports[t, j] = mass[N_RUNS + r.FIRST_BIRTH + j]
            born += reports[t, j]
        reports[t, IN_EPISODE], reports[t, IN_RAMP] = episode, ramp
        reports[t, IS_ODD], reports[t, MEAN_PRECISION] = oddness, mean if mean else 1.0
        for k in range(N_CALM):
            mass[k] = mass[N_RUNS + k] + born * notes[t, parent + k]
        for k in range(N_CALM, N_RUNS):
            mass[k] = mass[N_RUNS + k] + mass[N_RUNS + k + r.TO_END]
