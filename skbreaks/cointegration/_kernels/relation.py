"""Estimating and testing a cointegrating relation from sums of products.

Three models of the spread compete, each fitted by `climb`.

1. The paper's: y follows x at once by the long-run ratio β. The steps then reveal β, so the test
   is nearly as strong as if β were known.
2. y's first response is another, β + θ. The spread's equation gains θ · (Δx − its mean). Taking
   out the mean keeps steady growth from passing into the intercept.
3. x too may close the gap. The steps then mislead about β, which is taken from least squares in
   levels, as by Engle and Granger, and after the test is freed of its bias by `ratios`.

The likelier of the first two, in which only y adjusts, shares the Bayes factor with the third. The
third's share is larger if the spread foretells which series will move, which chance seldom does.

Between the constant and x, a row may hold ``n_known`` functions of time: a trend, and shifts.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._kernels.compiler import Floats, kernel, routine, step
from ..._kernels.gaussian import dot
from .climb import ROUNDING, Candidate, Summit, climb, project, sharpening
from .products import CHANGE, FIRST_LAG, LEVEL, without_changes
from .ratios import correct_ratios, foresight
from .squares import DEPENDENT, eliminate, minimise

AUTO = -1  # in place of a number of lags
FIRST_AUTO = -2  # the choice of them with which a stream stored in format 1 goes on
# Lags that are chosen unasked number at most one in so many rows: up to 12, and then up to 16.
USUAL_AUTO_LAGS, MOST_AUTO_LAGS = 12, 16
_ROWS_A_LAG, _ROWS_A_FURTHER_LAG = 10, 40
MAX_ITER, TOLERANCE = 500, 1e-8  # of EM, by default
_LONGEST_RESPONSE = 200  # rows; after so many, a response is taken to decay geometrically

# Log prior odds against the third model, for each column of x. Among unrelated walks, least squares
# gains about this much from each, so that the models share the false rejections. On few rows the
# other models have little more power, and take a smaller share.
_LEVELS_PENALTY = 1.9
_HALF_PENALTY_ROWS = 80
# In the test, those odds are lower by the first of these without `foresight`, and higher by the
# second with it. The gain is bounded, since a change in x's growth can pass for foresight too.
_WITHOUT_FORESIGHT, _WITH_FORESIGHT = 0.6, 1.0
_CHANCE_FORESIGHT = 6.0  # with 2 more for each column of x, about the 99.5% point of its χ²


class Relation(NamedTuple):
    """A fitted relation."""

    summit: Summit  # of the chosen model; its variance is 0 for an exact relation
    response: Floats  # θ (k,)
    log_bayes_factor: float  # against a random walk, over all the models
    gain: float  # of the chosen model's log factor over its own with β = 0
    rank: int  # of the columns of x, beside the constant and the functions of time


class Contest(NamedTuple):
    """The model that the rows favour."""

    model: Candidate
    summit: Summit
    responds: bool  # whether it has θ
    log_bayes_factor: float
    rank: int


def fit_relation(
    moments: Floats, n_known: int, lags: int, max_iter: int = MAX_ITER, tol: float = TOLERANCE
) -> Relation:
    """Fit the models, and describe the one that the rows favour."""
    d = moments.shape[2]
    weights, short_run, response = np.empty(d), np.empty(len(moments)), np.empty(d - 2 - n_known)
    arrays = weights, short_run, response
    lags, numbers, evidence = _fit_into(moments, n_known, lags, max_iter, tol, arrays)
    return Relation(Summit(weights, short_run[:lags], *numbers), response, *evidence)


@kernel
def _fit_into(
    moments: Floats, n_known: int, lags: int, max_iter: int, tol: float, arrays: tuple[Floats, ...]
) -> Any:
    rounds = max(max_iter, MAX_ITER)  # max_iter limits the estimate, and must not sway the choice
    contest = compare(moments, n_known, lags, rounds, tol)
    relation = describe(moments, n_known, contest, max_iter, tol)
    summit = relation.summit
    for which, found in enumerate((summit.weights, summit.short_run, relation.response)):
        for i in range(len(found)):
            arrays[which][i] = found[i]
    return len(summit.short_run), summit[2:], relation[2:]


@kernel
def log_bayes_factor(moments: Floats, n_known: int, lags: int) -> float:
    """The test's statistic alone."""
    return compare(moments, n_known, lags, int(np.int64(MAX_ITER)), TOLERANCE).log_bayes_factor


@routine
def describe(
    moments: Floats, n_known: int, contest: Contest, max_iter: int, tol: float
) -> Relation:
    """The relation of the model that won."""
    d, n_steps, rounds = moments.shape[2], moments[LEVEL, LEVEL, 0, 0], max(max_iter, MAX_ITER)
    model, best, responds, factor, rank = contest
    response, gain = np.zeros(d - 2 - n_known), 0.0
    if best.variance == 0.0:
        return Relation(best, response, factor, math.inf, rank)
    if rank:
        only_y = np.zeros(d)
        only_y[-1] = 1.0
        alone = Candidate(model.moments, only_y, 1 + n_known, model.lags)
        gain = best.log_bayes_factor - climb(alone, n_steps, rounds, tol, -np.inf).log_bayes_factor
    in_levels = model.n_free < d - 1
    if in_levels:
        correct_ratios(moments, n_known, model.lags, model.start)
    if in_levels or best.n_iter > max_iter:
        best = climb(model, n_steps, max_iter, tol, -math.inf)
    if responds:
        _fit_response(moments, best, np.empty((d, d)), response)
    return Relation(best, response, factor, gain, rank)


@routine
def compare(moments: Floats, n_known: int, lags: int, rounds: int, tol: float) -> Contest:
    """Fit the three models, or with no lags only the paper's."""
    d, n_steps = moments.shape[2], moments[LEVEL, LEVEL, 0, 0]
    n_rows, start = int(n_steps) + 1, np.zeros(d)
    gram = np.empty((max(d, len(moments)), max(d, len(moments))))
    n_fitted, exact = _least_squares(moments, gram, start)
    rank = max(n_fitted - n_known, 0)
    if exact:
        summit = Summit(start, np.zeros(0), 0.0, 1.0, 0.0, 0.0, math.inf, math.inf, 1)
        return Contest(Candidate(moments, start, d - 1, lags), summit, False, math.inf, rank)

    has_rivals = lags != 0 and rank > 0
    lags = _settle_lags(moments, start, lags, affordable_lags(n_rows, n_fitted), gram)
    model = Candidate(moments, start, d - 1, lags)
    best = climb(model, n_steps, rounds, tol, -math.inf)
    factor, responds = best.log_bayes_factor, False
    if has_rivals and affordable_lags(n_rows, n_fitted + rank) > 0:
        penalty = rank * (math.log(n_rows) / 2.0 + 1.0)  # BIC, and odds of e to 1 against each θ
        other = Candidate(without_changes(moments, 1 + n_known, lags), start, d - 1, lags)
        rival = climb(other, n_steps, rounds, tol, best.log_likelihood + penalty - 1.0)
        if rival.log_likelihood > best.log_likelihood + penalty:
            model, best, factor, responds = other, rival, rival.log_bayes_factor - penalty, True
    if has_rivals:
        loss = 0.0 if responds else sharpening(moments, 1 + n_known, best)
        other = Candidate(moments, start, 1 + n_known, lags)
        rival = climb(other, n_steps, rounds, tol, -math.inf)
        maturity = n_rows / (n_rows + _HALF_PENALTY_ROWS)
        in_levels = rival.log_bayes_factor - rank * _LEVELS_PENALTY * maturity
        if in_levels > factor:
            model, best, responds = other, rival, False
        odds = (foresight(moments, n_known, lags, start) - _CHANCE_FORESIGHT) / 2.0 - rank
        either = np.logaddexp(-_WITHOUT_FORESIGHT * maturity, odds + _WITH_FORESIGHT)
        factor = np.logaddexp(factor - loss, in_levels + either - np.logaddexp(0.0, odds))
    return Contest(model, best, responds, factor, rank)


@step
def _least_squares(moments: Floats, gram: Floats, weights: Floats) -> tuple[int, bool]:
    """Regress y in levels; return the regressors' rank, and whether nothing is left over."""
    d = len(weights)
    for a in range(d):
        for b in range(a, d):
            before = moments[LEVEL, LEVEL, a, b] + moments[LEVEL, CHANGE, a, b]
            gram[a, b] = before + moments[CHANGE, LEVEL, a, b] + moments[CHANGE, CHANGE, a, b]
    gram[0, 0] += 1.0
    rank = minimise(gram, d, weights) - 1
    size = 0.0
    for a in range(d):
        squares = moments[LEVEL, LEVEL, a, a] + moments[CHANGE, CHANGE, a, a]
        size += weights[a] * squares * weights[a]
    return rank, gram[d - 1, d - 1] <= ROUNDING * size


@kernel
def affordable_lags(n_rows: int, rank: int) -> int:
    """The most lags that leave enough rows to test the relation."""
    return max((n_rows - rank - 5) // 5, 0)


@kernel
def lags_to_try(n_rows: int) -> int:
    """The most lags that are chosen unasked."""
    usual = min(max(n_rows // _ROWS_A_LAG, 1), USUAL_AUTO_LAGS)
    return max(usual, min(n_rows // _ROWS_A_FURTHER_LAG, MOST_AUTO_LAGS))


@routine
def _settle_lags(moments: Floats, weights: Floats, lags: int, affordable: int, gram: Floats) -> int:
    """The lags asked for, or else chosen for the spread with these weights."""
    most, n_steps = min(affordable, len(moments) - 2), moments[LEVEL, LEVEL, 0, 0]
    if lags >= 0:
        return min(lags, most)
    tried = lags_to_try(int(n_steps) + 1) if lags == AUTO else int((n_steps + 1.5) ** (1.0 / 3.0))
    most, products = min(most, tried), np.empty(moments.shape[:2])
    project(moments, weights, most + 2, products)
    best, needed = _least_aic(products, most, n_steps, gram)
    if lags == FIRST_AUTO:
        return min(best + 2, most) if best else 0
    if not needed:  # idle lags cost power
        return 0
    # AIC stops short on the long tail of a moving average, and what it leaves out looks like a
    # pull. That is worst where changes tend to reverse, as under bid-ask bounce.
    return min(2 + (2 * best if gram[1, most + 1] < 0.0 else best), most)


@step
def _least_aic(products: Floats, most: int, n_steps: float, gram: Floats) -> tuple[int, bool]:
    """The best number of lags in the spread's Dickey-Fuller regression, and whether any are needed.

    They are needed if some are worth twice AIC's penalty. The gram matrix is left reduced.
    """
    last = most + 1
    for i in range(last + 1):
        for j in range(i, last + 1):
            row = CHANGE if i == last else i + (i > 0)
            gram[i, j] = products[row, CHANGE if j == last else j + (j > 0)]
    left = gram[last, last]
    eliminate(gram, last + 1)
    best, least, without, needed = 0, math.inf, 0.0, False
    for lags in range(most + 1):
        if gram[lags, lags] > 0.0:
            left -= gram[lags, last] / gram[lags, lags] * gram[lags, last]
        if left <= DEPENDENT * products[CHANGE, CHANGE]:
            break  # the lags would explain the spread away
        criterion = n_steps * math.log(left) + 2.0 * lags
        if criterion < least:
            best, least = lags, criterion
        if lags == 0:
            without = criterion
        needed |= criterion + 2.0 * lags < without
    return best, needed


@step
def _fit_response(moments: Floats, summit: Summit, gram: Floats, response: Floats) -> None:
    """Find θ, by regressing on Δx and a constant what the pull and the lags leave of Δε."""
    k, count = len(response), moments[LEVEL, LEVEL, 0, 0]
    first = len(summit.weights) - 1 - k
    for a in range(k):
        x = first + a
        mean = moments[LEVEL, CHANGE, 0, x] / count
        for b in range(a, k):
            total = moments[LEVEL, CHANGE, 0, first + b]
            gram[a, b] = moments[CHANGE, CHANGE, x, first + b] - mean * total
        gram[a, k] = 0.0
        for j in range(len(summit.short_run) + 2):
            tap = summit.pull if j == LEVEL else 1.0
            tap = -summit.short_run[j - FIRST_LAG] if j >= FIRST_LAG else tap
            total = dot(moments[LEVEL, j, 0], summit.weights)
            gram[a, k] += tap * (dot(moments[CHANGE, j, x], summit.weights) - mean * total)
        if gram[a, a] <= DEPENDENT * moments[CHANGE, CHANGE, x, x]:
            gram[a, a] = 0.0  # a straight line, whose steps differ only by rounding
    minimise(gram, k + 1, gram[k + 1])
    for a in range(k):
        response[a] = -gram[k + 1, a]


@kernel
def half_life(pull: float, short_run: Floats) -> float:
    """Rows until the response to a shock first falls to a half; log ½ / log |φ| without lags."""
    changes = np.zeros(len(short_run) + 1)  # the latest first
    changes[0] = level = 1.0
    for row in range(_LONGEST_RESPONSE):
        change = -pull * level
        for lag in range(len(short_run) - 1, -1, -1):
            change += short_run[lag] * changes[lag]
            changes[lag + 1] = changes[lag]
        changes[0] = change
        decay = abs(1.0 + change / level)
        if decay == 0.0:
            return float(row)
        if decay * abs(level) <= 0.5 or (row == _LONGEST_RESPONSE - 1 and decay < 1.0):
            return row + math.log(0.5 / abs(level)) / math.log(decay)
        level += change
        if abs(level) > 1e100:
            break
    return math.inf
