"""Learning rival models of one series, and weighing them.

They are one family. Each has a level that jumps now and then, and they differ in what else it does:
nothing, drift, or follow a slope that drifts or turns. Rates and sizes are learnt by EM, on the
likelihood summed over the events' dates; drift and correlation by the Gaussian one given the
events.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d

from .._background.folding import filled, median
from .._kernels.compiler import Floats
from ._kernels import jumps, linear, noise
from ._kernels import runs as r
from ._kernels.jumps import Model
from ._kernels.state import FACTOR, FLOOR, FRESH, VALUE, Dynamics
from ._passes import filtered, linear_fit, no_runs, smoothed
from ._rough import STRETCHES, Rough, gross_events, likely_events, stretch_slopes

_LEARNT_ROWS = 5_000  # the latest so many that are not mere repeats
_FLAT_END = 100  # rows of a flat ending that are learnt from
_PENALTY = 2.0  # in log likelihood, for each parameter
# Small jumps and gentle turns are drift by another name, and claim more. So turns pay this much
# extra, and jumps this much times the logarithm of how far they fall short of the usual size, and
# this much for each. A series with a season is seldom still between events, and there both pay
# more.
_TURNS_PENALTY, _SMALL_JUMPS, _EACH_JUMP, _PATTERNED = 2.0, 1.5, 0.1, 5.0
_HOPELESS = 10.0  # a rival that starts so far behind the best is not refined
# EM's later steps gain about this share of its last. It stops if that leaves it so far behind.
_STILL_TO_GAIN, _OUT_OF_REACH = 1 / 3, 7.0
_SHORT, _TELLING_ROWS = 500, 3  # a shorter series' evidence on its trend counts as so many rows'
# Where the squared mean of the stretches' slopes is so many times their variance, the doubt that a
# trend will hold is halved.
_STEADY = 50.0
_SLIGHT = 0.02  # a rival with less weight is dropped
_QUARTILE_STEP = 0.4506  # the lower quartile of |x − y| for independent standard normal x and y

# The prior rate of each birth, as if seen over so many rows.
_RATES, _PRIOR_ROWS = np.zeros(r.N_BIRTHS), 300.0
_RATES[[r.JUMP, r.FLAT, r.FADING]] = 0.002, 0.001, 0.001
_RATES[[r.STEEP_TURN, r.RESCALED, r.RAMP]] = 0.0001, 0.0005, 0.0003
_USUAL_RATE, _USUAL_JUMP = 1 / 70, 2.5  # where the search for frequent jumps starts
_TURN_RATE = 0.003
_MOST_OUTLIERS = 0.03  # of the rows; more would be the noise's own shape
_MEMORIES = 1000.0, 60.0, 15.0  # rows over which the noise's scale is learnt
_FIRST_FREEDOM = 25.0  # rows' worth of knowledge of the first scale

# Of the logarithms of the level's, the slope's and the autoregressive variance over the noise's,
# and of the persistence as `linear.dynamics_at` reads it.
_BOUNDS = np.array([[-12.0, 7.0], [-24.0, 5.0], [-4.0, 7.0], [0.6, 5.5]])
_STARTS = np.array([-3.0, -9.0, 1.0, 2.0])
_NO_TAILS = np.array([[0.0, 0.0, 1.0], [0.0, 0.0, 1.0]])


class Allowed(NamedTuple):
    """What a stated model leaves open."""

    level: bool = True  # without a slope
    trend: bool = True
    correlation: bool = True
    longest: int = 50  # rows in an episode
    patterned: bool = False  # whether a season was taken from the series


@dataclass(frozen=True)
class Fit:
    """A model, and what it makes of the rows."""

    model: Model
    log_likelihood: float
    reports: Floats
    penalty: float

    @property
    def merit(self) -> float:
        return self.log_likelihood - self.penalty

    @cached_property
    def events(self) -> Rough:
        """Those that are likelier than not."""
        return self.possible_events(0.5)

    def possible_events(self, least: float) -> Rough:
        """Those with at least this probability."""
        return likely_events(self.reports, self.model.first_scale, least)


def learning_rows(table: Floats) -> Floats:
    """The latest rows that teach enough, from the first with a value."""
    seen = ~np.isnan(table[:, VALUE])
    moving = np.flatnonzero(seen & (table[:, FRESH] > 0))
    first, stop = int(moving[-_LEARNT_ROWS:][0]), int(moving[-1]) + _FLAT_END
    table, seen = table[first:stop], seen[first:stop]
    if len(table) > 2 * _LEARNT_ROWS:  # the middle of a long gap or flat stretch teaches nothing
        table = table[maximum_filter1d(seen & (table[:, FRESH] > 0), 21)][-2 * _LEARNT_ROWS :]
    return np.ascontiguousarray(table[np.isnan(table[:, VALUE]).argmin() :])


def learn(table: Floats, allowed: Allowed) -> tuple[list[Fit], Floats, Floats]:
    """The rivals that matter, the best first, with their weights for events and for forecasts."""
    rough = gross_events(table)
    level, trend = (_structure(table, rough, allowed, slope) for slope in (False, True))
    sloped = not allowed.level or (allowed.trend and trend[2] > level[2])
    blank = Model(
        level[0], 1.0, _FIRST_FREEDOM, _MEMORIES[0], _RATES, 0.0, 0.0, 0.0,
        noise.OUTLIER_RATE, _NO_TAILS, float(allowed.longest),
    )  # fmt: skip
    if allowed.longest == 1:
        blank = blank._replace(rates=_RATES * (np.arange(r.N_BIRTHS) < r.FLAT))
    first = _with_noise(table, _run(table, _drifting(blank, trend if sloped else level)), allowed)
    short = len(table) < _SHORT
    fits, base = [first], first.model._replace(rates=blank.rates)
    if allowed.level and allowed.trend and abs(trend[2] - level[2]) < _HOPELESS * (1 + 2 * short):
        other = _structure(table, first.events, allowed, not sloped)
        fits.append(_run(table, _drifting(base, other)))
    extra = _PATTERNED * allowed.patterned
    if allowed.level and _wanders(level[0]):
        stepping = _stepping(table, base, rough, allowed, max(fit.merit for fit in fits) + extra)
        fits += [replace(fit, penalty=fit.penalty + extra) for fit in stepping]
    # Turns that could pay the extra penalty would have shown as a drifting slope.
    may_turn = trend[0].slope_drift > 0 if extra else _wanders(trend[0])
    if allowed.trend and may_turn and trend[2] > level[2] - _HOPELESS:
        walks, best = level[0].level_drift > level[0].noise, max(fit.merit for fit in fits)
        turning = _turning(table, base, first.events, trend[0], walks, best + extra)
        fits += [replace(fit, penalty=fit.penalty + extra) for fit in turning]

    fits.sort(key=lambda fit: -fit.merit)
    merits = np.array([fit.merit - fits[0].merit for fit in fits])
    weights = np.exp(merits) * (np.exp(merits) > _SLIGHT * np.exp(merits).sum())
    ahead = weights / weights.sum()
    has_slope = np.array([fit.model.dynamics.first_slope > 0 for fit in fits])
    if short and (rival := int((has_slope != has_slope[0]).argmax())):
        # One-step errors say little of whether a trend will hold for years, so they count for less.
        # A slope that has held in every stretch of the history says more.
        slopes = stretch_slopes(table, fits[0].events)
        steady = slopes.mean() ** 2 / (slopes.var() + 1e-12) * len(slopes) / STRETCHES
        odds = np.exp(merits[rival] * min(_TELLING_ROWS / len(table), 1.0))
        odds /= 1 + (steady / _STEADY) ** 2 * has_slope[0]
        ahead = np.where(has_slope == has_slope[0], ahead, 0.0)
        ahead /= ahead.sum() * (1 + odds)
        ahead[rival] = odds / (1 + odds) * (odds > _SLIGHT)
    kept = np.flatnonzero(weights + ahead)
    return [fits[k] for k in kept], weights[kept] / weights.sum(), ahead[kept] / ahead.sum()


def _run(table: Floats, model: Model) -> Fit:
    passed, dynamics = smoothed(model, no_runs(), table), model.dynamics
    drifts = dynamics.level_drift, dynamics.slope_drift, dynamics.ar_shock, dynamics.first_slope
    count = float(np.count_nonzero(drifts) + (dynamics.ar_shock > 0) + any(drifts[:3]))
    count += 2 * (model.jump > 0) + (model.turn_variance > 0) + (model.memory < _MEMORIES[0])
    count += 2.5 * int(np.count_nonzero(model.tails[:, 0]))
    penalty = _PENALTY * count + _TURNS_PENALTY * (model.turn_variance > 0)
    if model.jump:  # small jumps are drift by another name, so their prior is low
        noise_size = np.sqrt(model.first_scale / median(passed.reports[:, jumps.MEAN_PRECISION]))
        penalty += _EACH_JUMP * passed.reports[:, [r.USUAL_UP, r.USUAL_DOWN]].sum()
        penalty += _SMALL_JUMPS * max(np.log(_USUAL_JUMP * noise_size / model.jump), 0.0)
    return Fit(model, float(np.nansum(passed.log_density)), passed.reports, penalty)


def _structure(
    table: Floats, rough: Rough, allowed: Allowed, sloped: bool
) -> tuple[Dynamics, float, float]:
    """The best drifts and correlation given some events, the first scale, and a penalised fit."""
    wider = rough.table(table)
    wider = wider[np.isnan(wider[:, VALUE]).argmin() :]
    first_slope = 0.0
    if sloped:
        first_slope = float(np.mean(stretch_slopes(table, rough) ** 2) + 1e-15) / median(
            rough.scale
        )
    best: tuple[Dynamics, float, float] | None = None
    for correlated, bending, drifting in product(
        (False, True)[: 1 + (allowed.correlation and len(wider) > 20)],
        (False, True)[: 1 + sloped],
        (False, True),
    ):
        if correlated and ((bending and drifting) or (best and not _wanders(best[0]))):
            continue
        point = np.where([drifting, bending, correlated, correlated], _STARTS, -np.inf)
        count = drifting + bending + 2 * correlated
        penalty = _PENALTY * (count + (count > 0) + sloped)
        to_beat = best[2] + penalty if best else -np.inf
        fit = linear.climb(point, _BOUNDS, first_slope, to_beat, wider) - penalty
        if best is None or fit > best[2]:
            best = _dynamics(point, first_slope), 0.0, fit
    assert best is not None
    factor = linear.profile(best[0], wider)[1]
    scale = max(factor * median(rough.scale[:50]), float(table[:, FLOOR].min()))
    return best[0]._replace(first_slope=first_slope * median(rough.scale) / scale), scale, best[2]


def _dynamics(point: Floats, first_slope: float) -> Dynamics:
    return Dynamics._make(
        map(
            float,
            getattr(linear.dynamics_at, "py_func", linear.dynamics_at)(point, first_slope, 1.0),
        )
    )


def _wanders(dynamics: Dynamics) -> bool:
    return dynamics.noise < 1.0


def _drifting(base: Model, structure: tuple[Dynamics, float, float]) -> Model:
    return base._replace(dynamics=structure[0], first_scale=structure[1])


def _with_noise(table: Floats, fit: Fit, allowed: Allowed) -> Fit:
    """Learn the shape of the noise, how fast its size changes, and the rest again given those."""
    rough, sloped = fit.events, fit.model.dynamics.first_slope > 0
    if rough.masked.any() or rough.jumped.any():
        model = _drifting(_with_rates(fit), _structure(table, rough, allowed, sloped))
        fit = _better(fit, _run(table, model))
    if shaped := _with_tails(table, fit):
        for _ in range(2):
            structure = _structure(table, shaped.events, allowed, sloped)
            rival = _run(table, _drifting(_with_rates(shaped), structure))
            shaped = _better(shaped, _with_tails(table, rival) or rival)
        fit = _better(fit, shaped)
    return _with_memory(table, fit)


def _with_memory(table: Floats, fit: Fit) -> Fit:
    """With a shorter memory of the noise's scale, for as long as that gains."""
    model, least, enough = fit.model, fit.log_likelihood, fit.log_likelihood + _PENALTY
    for memory in _MEMORIES[1:]:
        if len(table) < 2 * memory:
            continue
        rival = model._replace(memory=memory)
        log_likelihood = float(np.nansum(filtered(rival, no_runs(), table)[1]))
        if log_likelihood < least:
            break
        if log_likelihood > enough:
            model, least = rival, log_likelihood
    return fit if model is fit.model else _run(table, model)


def _better(holder: Fit, rival: Fit) -> Fit:
    return rival if rival.merit > holder.merit else holder


def residuals(table: Floats, fit: Fit) -> tuple[Floats, Rough, Floats]:
    """Each value less the signal; the events behind that; and the autoregressive part."""
    rough = fit.events
    out = linear_fit(fit.model.dynamics, rough.table(table))[0]
    return table[:, VALUE] - out[:, linear.LEVEL] - out[:, linear.AR], rough, out[:, linear.AR]


def _with_tails(table: Floats, fit: Fit) -> Fit | None:
    """With skew, a second mode or heavy tails in the noise, if the residuals suggest any."""
    errors, rough, _ = residuals(table, fit)
    core = rough.scale * table[:, FACTOR] + table[:, FLOOR]
    model = fit.model._replace(rates=np.minimum(fit.model.rates, 5 * _RATES))
    if not model.tails[
        :, 0
    ].any():  # a second mode may so far have passed for jumps, or for the core
        plain = table[:, VALUE] - median_filter(filled(table[:, VALUE]), 15, mode="mirror")
        steps = np.abs(np.diff(table[(table[:, FRESH] == 1) & ~np.isnan(errors), VALUE]))
        narrow = (np.quantile(steps, 0.25) / _QUARTILE_STEP) ** 2 if len(steps) > 30 else np.inf
        if narrow < median(core) / 4:
            errors, core = plain, narrow + table[:, FLOOR]
            model = model._replace(first_scale=float(max(narrow, table[:, FLOOR].min())))
        elif np.mean(fit.reports[:, : r.N_BIRTHS].sum(axis=1)) > 0.03:
            errors = plain
    usable = ~np.isnan(errors) & (table[:, FRESH] > 0)
    errors, core = errors[usable], core[usable]
    far = errors[errors**2 > 6 * core]
    if len(far) < 5 + 0.01 * len(errors):
        return None
    centre, spread, share = median(far), median(far**2), len(far) / len(errors)
    rivals, work = [], np.empty((2, 4))
    for weights in (0.0, 0.0), (2 * share, 0.0), (share, share / 2):
        tails = np.array([[weights[0], 0.0, spread / 4], [weights[1], centre, spread / 4]])
        tails[:, 0] = np.minimum(tails[:, 0], 0.4)
        rate, gain = noise.learn_tails(errors, core, tails, work)
        rivals.append((gain - 2.5 * _PENALTY * np.count_nonzero(weights), rate, tails))
    _, rate, tails = max(rivals, key=lambda rival: rival[0])
    if not tails[:, 0].any():
        return None
    return _run(table, model._replace(tails=tails, outlier_rate=rate))


def _with_rates(fit: Fit) -> Model:
    """One step of EM for how often each thing happens."""
    model, n = fit.model, len(fit.reports)
    counts = fit.reports[:, : r.N_BIRTHS].sum(axis=0)
    rates = np.where(
        _RATES > 0, (counts + _PRIOR_ROWS * _RATES) / (n + _PRIOR_ROWS), (counts + 0.25) / n
    )
    model = model._replace(rates=np.minimum(rates, 0.1) * (model.rates > 0))
    if model.tails[:, 0].any():  # the rate of outliers is then learnt with them
        return model
    usual, prior_rows = noise.OUTLIER_RATE, noise.OUTLIER_PRIOR_ROWS
    rate = (fit.reports[:, jumps.IS_ODD].sum() + prior_rows * usual) / (n + prior_rows)
    return model._replace(outlier_rate=float(np.clip(rate, usual, _MOST_OUTLIERS)))


def _stepping(
    table: Floats, base: Model, rough: Rough, allowed: Allowed, to_beat: float
) -> list[Fit]:
    """Models whose level often jumps by some usual size: with white noise, and with any drift."""
    scale = median(rough.scale[:50])
    rates = base.rates.copy()
    rates[[r.USUAL_UP, r.USUAL_DOWN]] = _USUAL_RATE
    model = base._replace(
        dynamics=Dynamics(1.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0),
        first_scale=scale,
        rates=rates,
        jump=_USUAL_JUMP * scale**0.5,
        jump_variance=scale,
    )
    fit = _run(table, model)
    if fit.merit < to_beat - 2 * _HOPELESS - len(table) / 100:
        return []
    for _ in range(4):
        before, fit = fit.merit, _better(fit, _run(table, _with_jumps(table, fit)))
        if fit.merit + _STILL_TO_GAIN * (fit.merit - before) < to_beat - _OUT_OF_REACH:
            return [fit]
        if fit.merit < before + 0.3:
            break
    structure = _structure(table, fit.events, allowed, False)
    return [fit, _run(table, _drifting(fit.model, structure))] if _wanders(structure[0]) else [fit]


def _with_jumps(table: Floats, fit: Fit) -> Model:
    """The next rates, and the usual jump from the sizes of those that may have happened."""
    model, rough = _with_rates(fit), fit.possible_events(0.2)
    out = linear_fit(model.dynamics, rough.table(table))[0]
    usual = fit.reports[:, r.USUAL_UP] + fit.reports[:, r.USUAL_DOWN]
    weights = 5 * uniform_filter1d(usual, 5, mode="constant")[rough.jumped].clip(1e-9)
    if not weights.size:
        return model
    sizes, scale = np.abs(out[rough.jumped, linear.JUMPED]), median(rough.scale)
    jump = float(np.average(sizes, weights=weights))
    # One imagined jump, a third of the size away, keeps a few alike from seeming exact.
    spread = (weights @ (sizes - jump) ** 2 + jump**2 / 9) / (weights.sum() + 1)
    spread = max(spread - scale * 2 * len(sizes) / len(table), spread / 4)
    return model._replace(
        jump=jump, jump_variance=float(spread), first_scale=median(rough.scale[:80])
    )


def _turning(
    table: Floats, base: Model, rough: Rough, trend: Dynamics, walks: bool, to_beat: float
) -> list[Fit]:
    """A line that turns now and then, by about as much as a drifting slope would have.

    The series may drift about it, if it does about that slope or ``walks`` more than it scatters.
    """
    wider = rough._replace(turned=np.zeros(len(table), dtype=bool)).table(table)
    wider = wider[np.isnan(wider[:, VALUE]).argmin() :]
    point = np.where([trend.level_drift > 0 or walks, True, False, False], _STARTS, -np.inf)
    linear.climb(point, _BOUNDS, trend.first_slope, -np.inf, wider)
    smooth = _dynamics(point, trend.first_slope)
    factor, rates = linear.profile(smooth, wider)[1], base.rates.copy()
    rates[r.TURN] = rate = max(_TURN_RATE, min(1.5 / len(table), 0.05))
    left = 1 - smooth.slope_drift
    drift = smooth.level_drift / left
    model = base._replace(
        dynamics=Dynamics(1 - drift, drift, 0.0, 0.0, 0.0, 1.0, trend.first_slope),
        first_scale=max(factor * left * median(rough.scale[:50]), float(table[:, FLOOR].min())),
        rates=rates,
        turn_variance=smooth.slope_drift * factor * median(rough.scale) / rate,
    )
    fit = _run(table, model)
    if fit.merit < to_beat - _HOPELESS:
        return []
    likely = fit.possible_events(0.3)
    turns = linear_fit(model.dynamics, likely.table(table))[0][likely.turned, linear.TURNED]
    variance = (turns @ turns + model.turn_variance) / (len(turns) + 1)
    return [_better(fit, _run(table, _with_rates(fit)._replace(turn_variance=float(variance))))]
