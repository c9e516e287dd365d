"""The long-run ratios β, whichever series close the gap.

Least squares in levels is biased when x responds to the spread. One step of generalised least
squares in the error correction model of all the series,

    Δz[t] = a · (y − β·x)[t−1] + lagged Δz + functions of time + N(0, Σ),

mends that. It has the limit of Johansen's estimator without that one's outliers (Ahn and Reinsel
1990; Brüggemann and Lütkepohl 2005). Here z = (x, y), of m columns.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._kernels.compiler import Floats, kernel, routine
from .products import FIRST_LAG, LEVEL
from .squares import DEPENDENT, minimise

_ROWS_A_TERM = 5  # the lagged changes of all the series may use up one row in so many


class _Correction(NamedTuple):
    """The error correction model, given the spread."""

    left: Floats  # as from `beside_short_run`
    solution: Floats  # in proportion to Σ⁻¹ a
    squares: float  # of the lagged spread
    explained: float  # the part of them that the next changes of all the series explain
    own: float  # the part that the spread's own next change explains
    freedom: int  # 0 if the rows say nothing of a


@routine
def _correction(moments: Floats, n_known: int, lags: int, weights: Floats) -> _Correction:
    first, m = 1 + n_known, len(weights) - 1 - n_known
    left, squares, changes = np.empty((2 * m, 2 * m)), 0.0, 0.0
    freedom = beside_short_run(moments, lags, left)
    gram, solution, loading = np.zeros((m + 1, m + 1)), np.empty(m + 1), np.zeros(m)
    for a in range(m):
        for b in range(m):
            squares += weights[first + a] * left[a, b] * weights[first + b]
            changes += weights[first + a] * left[m + a, m + b] * weights[first + b]
            loading[a] += left[m + a, b] * weights[first + b]
            gram[a, b] = left[m + a, m + b]
        gram[a, m] = -loading[a]
    freedom += m - minimise(gram, m + 1, solution)  # a collinear column uses up none
    explained = pull = 0.0
    for a in range(m):
        explained += solution[a] * loading[a]
        pull += weights[first + a] * loading[a]
    if changes <= 0.0 or not DEPENDENT * squares < explained < (1.0 - DEPENDENT) * squares:
        return _Correction(left, solution, squares, explained, 0.0, 0)
    own = min(pull / changes * pull, explained)
    return _Correction(left, solution, squares, explained, own, freedom)


@routine
def foresight(moments: Floats, n_known: int, lags: int, weights: Floats) -> float:
    """Twice the log likelihood that a free a gains over the spread's own equation.

    It is large if the spread foretells which of the series will move. Among unrelated walks it is
    about χ², with a degree of freedom for each column of x, even if the spread seems to revert.
    """
    _, _, squares, explained, own, freedom = _correction(moments, n_known, lags, weights)
    return freedom * math.log((squares - own) / (squares - explained)) if freedom > 0 else 0.0


@routine
def correct_ratios(moments: Floats, n_known: int, lags: int, weights: Floats) -> None:
    """Improve the weights of x, unless the rows say nothing of β."""
    left, solution, squares, explained, _, freedom = _correction(moments, n_known, lags, weights)
    if freedom < 1:
        return
    first, m = 1 + n_known, len(left) // 2
    gram = np.zeros((m, m))

    # The changes, so combined, are the lagged spread plus the least noise. Regress them on x.
    for a in range(m - 1):
        gram[a, m - 1] = left[a, m - 1]
        for b in range(m):
            gram[a, m - 1] -= left[a, m + b] * solution[b] * (squares / explained)
        for b in range(m - 1):
            gram[a, b] = left[a, b]
    minimise(gram, m, weights[first:])


@kernel
def beside_short_run(moments: Floats, lags: int, left: Floats) -> int:
    """Fill in the products (2m, 2m) of z[t−1] and Δz[t] that a regression on the rest leaves.

    Return the degrees of freedom of the whole model.
    """
    d, m, n_steps = moments.shape[2], len(left) // 2, int(moments[LEVEL, LEVEL, 0, 0])
    lags = min(max(lags, 1), len(moments) - 2, n_steps // (_ROWS_A_TERM * m))
    first, size = d - m, (lags + 2) * d
    terms, columns, count = np.empty(size, np.int64), np.empty(size, np.int64), 0
    for is_kept in (False, True):
        for term, column in np.ndindex((lags + 2, d)):
            if is_kept == (term < FIRST_LAG and column >= first):
                terms[count], columns[count], count = term, column, count + 1
    gram = np.empty((size, size))
    for i, j in np.ndindex(gram.shape):
        gram[i, j] = moments[terms[i], terms[j], columns[i], columns[j]]
    rank, start = 0, size - 2 * m
    for i in range(start):
        if gram[i, i] > DEPENDENT * moments[terms[i], terms[i], columns[i], columns[i]]:
            rank += 1
            for j in range(i + 1, size):
                ratio = gram[i, j] / gram[i, i]
                for k in range(j, size):
                    gram[j, k] -= ratio * gram[i, k]
    for i, j in np.ndindex(left.shape):
        left[i, j] = gram[start + min(i, j), start + max(i, j)]
    for i in range(2 * m):
        term, column = terms[start + i], columns[start + i]
        if left[i, i] <= DEPENDENT * moments[term, term, column, column]:
            left[i, :] = left[:, i] = 0.0
    return n_steps - rank - m
