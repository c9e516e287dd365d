"""One series' background: learning it, taking it away from rows, and putting it back."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from .._input.rows import FACTOR, FLOOR, FRESH, N_NOTES, OFFSET, Sample
from .._input.scaling import Scaling
from .._kernels.compiler import Floats
from .._support.records import stored_as
from .folding import filled, folded_share, learn_term
from .pattern import Request, choose_terms, offered_terms, relearn_terms, roughness
from .scales import COUNTS, Scale, candidate_scales
from .terms import PARTIAL, REGRESSORS, Moments, Term
from .totals import airline_loss

_SCALE_PENALTY = 2.0  # the gain in log likelihood for which the simplest scale is given up
_NOISE_PENALTY = 10.0  # and that for which the noise is taken to follow the clock
_YEARS_TO_JUDGE = 3  # of totals, from which their scale is chosen before their pattern
_LONGEST_REPEAT = 30  # rows, after which a repeated reading counts for no less
_LIVE_ROWS = 10  # so many rows of noise show that a series has some
_COARSE_LEVELS = 5  # with so many distinct readings on a grid, each is taken to have been rounded
# The least noise of counts on their square roots: half the Poisson variance, or for rare ones
# enough that a single count is ordinary.
_COUNT_NOISE, _RARE_COUNT_NOISE = 0.5, 0.2
_QUIETEST = 0.01  # in standard units, the least variance that a time of day is measured to have
_TINY = 1e-10  # in standard units, the least variance of any noise


@stored_as("background")
@dataclass(frozen=True)
class Background:
    """``value = scale.undo(pattern + center + unit * standard)``, and facts of the noise."""

    scale: Scale
    terms: tuple[Term, ...]
    center: float
    unit: float
    rounding: float  # the variance that it adds to a reading, in the data's units
    coarse: float  # from 0 to 1, the belief that readings lie on a grid because they were rounded
    noiseless: (
        float  # likewise that a repeated value shows there to be no noise, and no stuck sensor
    )
    least_noise: float  # a variance on this scale
    n_learnt: int  # observed rows
    loudness: Term | None = None  # of the logarithm of the noise's variance
    last: float = np.nan  # the newest value
    n_repeats: int = 0  # of it

    def remove(
        self, values: Floats, moments: Moments, hindsight: bool, pattern: Floats | None = None
    ) -> tuple["Background", Floats, Floats]:
        """The background after some values (n,); those in standard units; and `Rows.notes`.

        In ``hindsight`` the pattern is learnt from the rows themselves, if they are enough, or
        is the ``pattern`` that has just been.
        """
        scaled, terms = self.scale.apply(values), self.terms
        if hindsight and pattern is not None:
            effects = [pattern]
        elif hindsight and terms:
            relearnt, effects = relearn_terms(terms, scaled, moments, self.n_learnt)
            terms = tuple(relearnt)
        else:
            effects = [term.effect(moments) for term in terms]
        notes = np.empty((len(values), N_NOTES))
        notes[:, OFFSET] = sum(effects)
        notes[:, FACTOR] = np.exp(self.loudness.effect(moments)) if self.loudness else 1.0
        repeats, last, n_repeats = self._repeats(values)
        usual = self.scale.undo(np.array(self.center))
        rounding = (
            self.rounding / self.scale.stretch(np.where(values == values, values, usual)) ** 2
        )
        # A reading that stays the same has the same rounding error, and tells less each time.
        floor = np.maximum(rounding * (1.0 + self.coarse * repeats) ** 2, self.least_noise)
        notes[:, FLOOR] = np.maximum(floor / self.unit**2, _TINY)
        notes[:, FRESH] = np.where(repeats == 0, 1.0, self.noiseless)
        standard = (scaled - notes[:, OFFSET] - self.center) / self.unit
        return replace(self, terms=terms, last=last, n_repeats=n_repeats), standard, notes

    def restore(self, standard: Floats, offset: Floats | float) -> Floats:
        """From standard units to the data's."""
        return self.scale.undo(standard * self.unit + self.center + offset)

    def refreshed(self, values: Floats, moments: Moments) -> "Background":
        """With its tables learnt again from the latest values."""
        if not self.terms:
            return self
        terms = relearn_terms(self.terms, self.scale.apply(values), moments, self.n_learnt)[0]
        return replace(self, terms=tuple(terms))

    def restarted(self) -> "Background":
        """Before any row."""
        return replace(self, last=np.nan, n_repeats=0)

    def _repeats(self, values: Floats) -> tuple[Floats, float, int]:
        """How many times in a row each value has already been read; and that of the last."""
        seen, repeats = np.flatnonzero(values == values), np.zeros(len(values))
        if self.scale == COUNTS or not seen.size:  # equal counts are separate events
            return repeats, self.last, self.n_repeats
        readings, order = values[seen], np.arange(len(seen))
        moved = readings != np.append(self.last, readings[:-1])
        run = order - np.maximum.accumulate(np.where(moved, order, -1 - self.n_repeats))
        repeats[seen] = np.minimum(run, _LONGEST_REPEAT)
        return repeats, float(readings[-1]), int(repeats[seen[-1]])


class _Option(NamedTuple):
    """A series on one of the scales that it might have."""

    scale: Scale
    values: Floats
    floor: float  # the least variance of their noise
    penalty: float  # what makes a loss on this scale comparable with those on others

    @classmethod
    def of(
        cls, scale: Scale, values: Floats, rounding: float, simplest: Scale, economic: bool
    ) -> "_Option":
        scaled, stretch = scale.apply(values), scale.stretch(values[~np.isnan(values)])
        floor = np.mean(rounding / stretch**2) + _TINY * Scaling.of(scaled[:, None]).scale[0] ** 2
        # Monthly and quarterly totals grow in proportion as often as not.
        free = scale == simplest or (economic and scale.power == 0)
        return cls(scale, scaled, float(floor), np.log(stretch).sum() + _SCALE_PENALTY * (not free))

    def airline_loss(self, period: int) -> float:
        n_seen = np.count_nonzero(~np.isnan(self.values))
        return self.penalty + n_seen * airline_loss(self.values, period, self.floor)


def learn_background(
    request: Request, sample: Sample, column: int, moments: Moments, old: Background | None = None
) -> tuple[Background, Scaling, Floats | None]:
    """Choose the scale and the pattern of one column, whose values are in the data's units.

    An ``old`` background of the same series competes too, since its tables rest on more rows. Also
    return the scaling of what is left for the engine, and the pattern as hindsight has it, unless
    the engine takes a part of that over.
    """
    values, offered = sample.rows.values[:, column], offered_terms(request, sample)
    seen = values[~np.isnan(values)]
    rounding, coarse = _rounding(seen)
    scales = _scales(request, values, sample.names[column], old)
    year = next((term for term, _ in offered if term.is_economic), None)
    options = [_Option.of(scale, values, rounding, scales[0], year is not None) for scale in scales]
    if year and len(options) > 1 and len(seen) >= _YEARS_TO_JUDGE * year.period:
        options = [min(options, key=lambda option: option.airline_loss(round(year.period)))]
    rivals = []
    for scale, scaled, floor, penalty in options:
        fits = [choose_terms(offered, scaled, moments, floor, request.searches)]
        if old and old.terms and old.scale.name == scale.name:
            fits.append(relearn_terms(old.terms, scaled, moments, old.n_learnt))
        for terms, effects in fits:
            loss = penalty
            if len(options) > 1 or len(fits) > 1:
                # Details of one and of two rows are three quarters of all.
                loss += roughness(scaled - sum(effects), 2, floor) * 4 / 3
            rivals.append((loss, scale, terms, effects))
    _, scale, terms, effects = min(rivals, key=lambda rival: rival[0])

    stated = {term.name for term, is_stated in offered if is_stated}
    kept = [
        k
        for k, term in enumerate(terms)
        if term.period > request.left_to_engine or term.name in stated
    ]
    pattern = sum((effects[k] for k in kept), np.zeros(len(values)))
    is_whole, terms = len(kept) == len(terms), [terms[k] for k in kept]
    adjusted = scale.apply(values) - pattern
    scaling = Scaling.of(adjusted[:, None])
    center, unit, least_noise = float(scaling.center[0]), float(scaling.scale[0]), 0.0
    if scale == COUNTS:
        least_noise = float(np.clip(6 * seen.mean(), _RARE_COUNT_NOISE, _COUNT_NOISE))
        rounding = 0.0
    elif terms:  # a pattern without noise leaves only rounding error, which is no unit
        least_noise = _TINY * float(np.var(sum(effects)))
    unit = max(unit, np.sqrt(least_noise))
    floor = max(float(scaling.noise_floor[0]), least_noise / unit**2)
    loudness = _loudness(terms, (adjusted - center) / unit, moments)
    background = Background(
        scale,
        tuple(terms),
        center,
        unit,
        rounding,
        coarse,
        _noiseless(seen),
        least_noise,
        len(seen),
        loudness,
    )
    scaling = Scaling(np.array([center]), np.array([unit]), np.array([floor]))
    return background, scaling, pattern if is_whole else None


def _scales(
    request: Request, values: Floats, name: Hashable, old: Background | None
) -> list[Scale]:
    if old is not None and request.scale != "auto":  # a stream's later values are never refused
        return [old.scale]
    return candidate_scales(request.scale, values, name)


def _rounding(seen: Floats) -> tuple[float, float]:
    """The variance of rounding, on the finest grid that the values show; and `Background.coarse`.

    A series with only two or three readings may be a switch, and is taken at its word.
    """
    ordered = np.sort(seen)
    gaps = np.diff(ordered)
    gaps = gaps[gaps > 4 * np.spacing(np.abs(ordered[1:]))]
    if not gaps.size:
        return 0.0, 0.0
    step = gaps.min()
    n_moves = np.count_nonzero(np.abs(np.diff(seen)) > step / 2)
    flicker = n_moves / (2 * len(seen)) * n_moves / (n_moves + _LIVE_ROWS)
    n_levels = 1 + np.count_nonzero(gaps < 1.5 * step)
    coarse = float(np.clip((n_levels - 2) / (_COARSE_LEVELS - 2), 0.0, 1.0))
    return float(step**2 / 12 * min(max(coarse, 12 * flicker), 1.0)), coarse


def _noiseless(seen: Floats) -> float:
    """Falls from a half to 0 as more rows move that follow two which moved: no event does that."""
    moved = np.diff(seen) != 0
    return max(1 - np.count_nonzero(moved[2:] & moved[1:-1] & moved[:-2]) / _LIVE_ROWS, 0.0) / 2


def _loudness(terms: list[Term], standard: Floats, moments: Moments) -> Term | None:
    """How the noise's variance follows the clock, if it does."""
    whole = [term for term in terms if term.name not in (*PARTIAL, *REGRESSORS)]
    if not whole:
        return None
    x = filled(standard)
    steps = np.abs(np.diff(x, prepend=x[0]))
    squares = np.minimum(steps, np.append(steps[1:], np.inf)) ** 2 + (x - median_filter(x, 5)) ** 2
    logs = np.where(np.isnan(standard), np.nan, np.log(squares + _QUIETEST))
    best, best_gain = None, _NOISE_PENALTY
    for term in whole:
        share = folded_share(term, logs, moments)
        hopeless = share < -np.expm1(-4 * best_gain / len(x))
        if not hopeless and (learnt := learn_term(term, logs, moments)):
            spreads = np.nanvar(logs), np.nanvar(logs - learnt[1])
            # Neighbouring squares share their rows, so they count for half.
            gain = len(x) / 4 * np.log((spreads[0] + _TINY) / (spreads[1] + _TINY))
            if gain > best_gain:
                best, best_gain = learnt[0], gain
    return best
