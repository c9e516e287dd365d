"""Learning an intermittent relation by EM (Bracegirdle 2013, section 5.5.5)."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._input.rows import Rows
from .._kernels.compiler import Flags, Floats
from ._base import warn_if_degenerate
from ._kernels.climb import Summit
from ._kernels.intermittent import COINTEGRATED
from ._kernels.relation import fit_relation
from ._kernels.squares import least_weights
from ._regimes import Regimes
from ._short_run import ShortRun, fit_short_run
from ._sums import Sums

_TRIAL_ROWS = 3_000  # the starts are compared on the latest so many steps
_TRIAL_ROUNDS = 4
_TRIAL_HYPOTHESES = 8  # enough to rank the starts
_STRETCHES, _LONG_STRETCHES = 8, 3  # that give starts without θ, and with it
_LEAST_STRETCH = 20  # rows beyond the number of columns
_LEVELS_PENALTY = 3.0  # further log odds against β from the levels, which suits chance spells too
_ROUNDING = 1e-6  # steps that differ by less, in proportion, are those of a straight line


class Climb(NamedTuple):
    """Where EM has come to."""

    engine: Regimes
    log_likelihood: float
    converged: bool


class Steps(NamedTuple):
    """The terms of each step that counts, over its volatility, in columns for (θ, 1, x, y)."""

    level: Floats
    change: Floats


def learn(
    rows: Rows, hazards: tuple[float, float], max_hypotheses: int | None, max_iter: int, tol: float
) -> Regimes:
    """Climb from the best of several starts.

    Excursions bias a fit to all the rows, and EM can then settle on slow reversion everywhere. So
    fits to shorter stretches are tried too, some of which may lie within one regime. So are fits
    with θ, for a y that follows x slowly; without it, β would be drawn to the short-run ratio.

    If x alone closes the gap, y given x is a random walk. So some starts learn β from the levels
    instead, and compete on what they gain over a random walk of their own spread.
    """
    values = rows.values
    whole, rank, sums = _fit_throughout(values)
    origin, movement = np.nan_to_num(sums.origin), sums.moments[1, 1, -1, -1] / max(sums.n_rows, 1)
    warn_if_degenerate(values.shape[1] - 1, rank, not whole.variance, not movement)
    if not whole.variance or not movement:  # nothing to learn, and no doubt of the regime
        variance = 1e-12 * movement or 1.0
        return Regimes(origin, whole.weights, variance, 0.0, max_hypotheses, float(movement > 0))

    short_run, varies = fit_short_run(values)
    first = Regimes(
        origin, whole.weights, whole.variance, hazards[0], max_hypotheses, recovery=hazards[1],
        drift_unit=short_run.calm if varies else np.sqrt(whole.variance),
        short_run=short_run if varies else None,
    )  # fmt: skip
    rows = rows._replace(past=np.full((first.memory, len(origin)), np.nan))
    steps = np.flatnonzero(~np.isnan(np.diff(values.sum(axis=1))))[-_TRIAL_ROWS:]
    trial = rows.cut(int(steps[0]), int(steps[-1]) + 2)
    starts = [first, *_local_starts(first, trial.values, rank)]
    slow = _slow_starts(replace(first, growth=sums.growth()), trial.values, short_run)
    n_plain, n_given_x = len(starts), len(starts) + len(slow)
    starts += slow + [replace(first, weights=start.weights) for start in slow]
    starts = [_with_own_variance(start, trial) for start in starts]
    best = 0
    if len(starts) > 1:
        few = min(max_hypotheses or _TRIAL_HYPOTHESES, _TRIAL_HYPOTHESES)
        climbs = [
            climb(replace(start, max_hypotheses=few), trial, _TRIAL_ROUNDS, tol, i >= n_given_x)
            for i, start in enumerate(starts)
        ]
        scores = np.array([each.log_likelihood for each in climbs])
        # BIC, and odds of e to 1 against each ratio that differs from the steps' own.
        scores[n_plain:] -= rank * (np.log(len(steps)) / 2 + 1) + _growth_penalty(trial.values)
        scores[n_given_x:] -= _LEVELS_PENALTY
        best = int(np.round(scores - scores[0], 6).argmax())
        starts = [replace(each.engine, max_hypotheses=max_hypotheses) for each in climbs]
    engine, _, converged = climb(starts[best], rows, max_iter, tol, best >= n_given_x)
    if not converged:
        message = f"EM had not converged after {max_iter} rounds. Raise max_iter."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return _without_bias(engine, rows, rank) if best >= n_given_x else engine


def climb(engine: Regimes, rows: Rows, max_iter: int, tol: float, in_levels: bool = False) -> Climb:
    """Run EM until the mean log density gains less than ``tol``.

    If ``in_levels``, the relation is learnt from those, and the likelihood gains `_handicap`.
    """
    steps, counted = _steps(engine, rows)
    n_responses = steps.level.shape[1] - len(engine.weights)
    floor, best = 1e-12 * engine.variance, Climb(engine, -np.inf, False)
    for n_iter in range(1, max_iter + 1):
        segments = engine.segments(rows)
        result = segments.smooth(segments.start())
        log_likelihood = float(np.nansum(engine.in_data_units(rows, segments, result.log_density)))
        log_likelihood += _handicap(steps, engine.weights) if in_levels else 0.0
        gain = log_likelihood - best.log_likelihood
        if gain < 0:  # in EM proper, only merged hypotheses or rounding can do this
            return best._replace(converged=True)
        best = Climb(replace(engine, n_iter=n_iter), log_likelihood, gain < tol * len(steps.level))
        if best.converged:
            break
        units = [1.0, 1.0, np.sqrt(engine.variance), engine.variance]
        found, variance = maximise(steps, result.rows.moments[counted] * units, in_levels)
        engine = replace(
            engine,
            weights=found[n_responses:],
            response=found[:n_responses] if n_responses else None,
            variance=max(variance, floor),
        )
    return best


def _without_bias(engine: Regimes, rows: Rows, rank: int) -> Regimes:
    """Least squares in levels is biased, so fit the cointegrated rows as a lasting relation."""
    segments = engine.segments(rows)
    holds = segments.smooth(segments.start()).rows.regimes[:, [COINTEGRATED]] > 0.5
    for stretch in _stretches(np.where(holds, rows.values, np.nan), 1):
        engine = _fitted_to(engine, stretch, rank, lags=1) or engine
    return engine


def _growth_penalty(values: Floats) -> float:
    """Occam's, for a β that the steps leave free to cancel any drift in y with the growth of x."""
    moves = np.diff(values, axis=0)
    moves = moves[~np.isnan(moves.sum(axis=1)), :-1]
    growth = moves.mean(axis=0) ** 2
    # Capped at a growth of one standard deviation a row, or a straight line would pay without end.
    share = np.divide(growth, np.maximum(moves.var(axis=0), growth), where=growth > 0, out=growth)
    return float(np.log1p(len(moves) * share.max())) / 2


def _handicap(steps: Steps, weights: Floats) -> float:
    """The log likelihood by which this spread's random walk falls short of the likeliest one's.

    With it added, a spread's likelihood is that of all the series, but for a term that all share.
    """
    change, least = steps.change - steps.change.mean(axis=0), np.empty(len(weights))
    least_weights(change.T @ change, least)
    own, best = (np.mean((change @ each) ** 2) for each in (weights, least))
    return len(change) * float(np.log(own / best)) / 2 if own > best > _ROUNDING**2 * own else 0.0


def maximise(steps: Steps, moments: Floats, in_levels: bool = False) -> tuple[Floats, float]:
    """The M step: the weights and mean square of the least ⟨(Δε + δ ε − μ)²⟩.

    ``moments`` (n, 4) holds the means of δ, δ², μ and μ². In each regime, δ or μ is zero. If
    ``in_levels``, the weights are those of the least ⟨(δ ε)²⟩.
    """
    pull, pull_square, drift, drift_square = moments.T
    pull_doubt, drift_doubt = np.maximum([pull_square - pull**2, drift_square - drift**2], 0.0)
    errors = steps.change + pull[:, None] * steps.level
    errors[:, -1] -= drift  # y's weight is 1
    gram = errors.T @ errors + (pull_doubt * steps.level.T) @ steps.level
    gram[:-1, -1] += (pull * drift) @ steps.level[:, :-1]
    weights = np.empty(len(gram))
    least_weights((pull_square * steps.level.T) @ steps.level if in_levels else gram, weights)
    level = steps.level @ weights
    doubt = level * (pull_doubt * level + 2 * pull * drift) + drift_doubt
    return weights, float(np.mean((errors @ weights) ** 2 + doubt))


def _steps(engine: Regimes, rows: Rows) -> tuple[Steps, Flags]:
    """The steps that count, and which those are."""
    both = np.concatenate([rows.past[-1:], rows.values]) - engine.origin
    both = np.column_stack([np.ones(len(both)), both])
    level, change = both[:-1], np.diff(both, axis=0)
    if engine.growth is not None:
        moves = change[:, 1:-1] - engine.growth
        moves[:, np.nanmax(np.abs(moves), axis=0) <= _ROUNDING * np.abs(engine.growth)] = 0.0
        level, change = np.hstack([np.zeros_like(moves), level]), np.hstack([-moves, change])
    counted = ~np.isnan(change.sum(axis=1))
    scale = engine.volatility(rows)[counted, None]
    return Steps(level[counted] / scale, change[counted] / scale), counted


def _with_own_variance(engine: Regimes, rows: Rows) -> Regimes:
    """With the variance that its spread would have as a random walk."""
    weights = np.append(() if engine.response is None else engine.response, engine.weights)
    variance = float(np.mean((_steps(engine, rows)[0].change @ weights) ** 2))
    return replace(engine, variance=max(variance, 1e-12 * engine.variance))


def _fit_throughout(values: Floats, lags: int = 0) -> tuple[Summit, int, Sums]:
    """A lasting relation, which with no lags is the paper's; the rank of x; and the rows' sums."""
    sums = Sums.empty(values.shape[1], lags).plus(values)
    relation = fit_relation(sums.moments, 0, lags)
    return relation.summit, relation.rank, sums


def _stretches(values: Floats, most: int) -> list[Floats]:
    """Up to so many parts of the rows, each with enough that are complete."""
    least = _LEAST_STRETCH + values.shape[1]
    parts = np.array_split(values, max(min(most, len(values) // least), 1))
    return [part for part in parts if 2 * np.sum(~np.isnan(np.diff(part.sum(axis=1)))) >= least]


def _fitted_to(engine: Regimes, stretch: Floats, rank: int, lags: int = 0) -> Regimes | None:
    """With the relation that these rows hold throughout, unless they are degenerate."""
    summit, own_rank, sums = _fit_throughout(stretch, lags)
    if not summit.variance or own_rank != rank:
        return None
    weights = summit.weights
    weights[0] += weights[1:] @ (engine.origin - sums.origin)
    return replace(engine, weights=weights)


def _local_starts(engine: Regimes, values: Floats, rank: int) -> list[Regimes]:
    parts = [part for part in _stretches(values, _STRETCHES) if len(part) < len(values)]
    return [start for part in parts if (start := _fitted_to(engine, part, rank))]


def _slow_starts(engine: Regimes, values: Floats, short_run: ShortRun) -> list[Regimes]:
    """Starts with β from least squares in levels, and θ from the steps."""
    starts, parts = [], _stretches(values, _LONG_STRETCHES)
    for stretch in [values, *parts] if len(parts) > 1 else parts:
        levels = np.column_stack([np.ones(len(stretch)), stretch - engine.origin])
        levels, weights = levels[~np.isnan(levels.sum(axis=1))], np.empty(levels.shape[1])
        least_weights(levels.T @ levels, weights)
        response = weights[1:-1] - short_run.weights[1:-1]
        starts.append(replace(engine, weights=weights, response=response))
    return starts
