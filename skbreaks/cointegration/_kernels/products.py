"""Sums of products of levels, changes and lagged changes, from which a relation is fitted.

A row is z = (1, x, y), measured from the first complete row.

The *terms* of a step are z[t−1], Δz[t], Δz[t−1], ..., in that order. ``moments`` (L, L, d, d)
holds at [i, j, a, b] the sum over steps of term i's column a times term j's column b. A step
counts if both its rows are complete, and an unobserved lagged difference stands at its mean, 0.
So every number of lags explains the same steps, from one array.
"""

import math

import numpy as np

from ..._kernels.compiler import Floats, kernel, routine, step
from .squares import DEPENDENT

LEVEL, CHANGE, FIRST_LAG = 0, 1, 2
_CACHED_ROWS = 256  # the terms of so many steps stay in the processor's cache


@step
def is_step(rows: Floats, t: int) -> bool:
    """Whether this row and the one before are both complete."""
    total = 0.0
    for a in range(rows.shape[1]):
        total += rows[t, a] + rows[t - 1, a]
    return not math.isnan(total)


@kernel
def add_steps(rows: Floats, n_past: int, moments: Floats) -> int:
    """Add to the moments the steps into ``rows[n_past:]``, and count them. Rows hold (x, y)."""
    n, d, n_terms = len(rows), moments.shape[2], len(moments)
    pad = n_terms
    level, change = np.zeros((d, n)), np.zeros((d, pad + n))
    counted = np.zeros((d, n))  # the changes of the steps that count
    for t in range(1, n):
        if not is_step(rows, t):
            continue
        level[0, t] = counts = 1.0 if t >= n_past else 0.0
        for a in range(1, d):
            change[a, pad + t] = rows[t, a - 1] - rows[t - 1, a - 1]
            level[a, t] = counts * rows[t - 1, a - 1]
            counted[a, t] = counts * change[a, pad + t]

    new = np.zeros(moments.shape)
    for a in range(d):
        for b in range(a, d):
            new[LEVEL, LEVEL, a, b] = new[LEVEL, LEVEL, b, a] = np.dot(level[a], level[b])
    for j in range(CHANGE, n_terms):
        for b in range(1, d):
            lagged = change[b, pad + 1 - j : pad + 1 - j + n]
            for a in range(d):
                new[LEVEL, j, a, b] = np.dot(level[a], lagged)
                if a:
                    new[CHANGE, j, a, b] = np.dot(counted[a], lagged)
    _shift_lags(level[0], change, new)
    for i in range(n_terms):
        for j in range(i, n_terms):
            for a in range(d):
                for b in range(a if i == j else 0, d):
                    moments[i, j, a, b] += new[i, j, a, b]
                    moments[j, i, b, a] = moments[i, j, a, b]
    return int(new[LEVEL, LEVEL, 0, 0])


@step
def _shift_lags(counts: Floats, change: Floats, moments: Floats) -> None:
    """Fill in products of two lags: one lag further back, a sum differs only where runs end."""
    n, n_terms, d = len(counts), len(moments), len(change)
    for t in range(n):
        edge = (counts[t + 1] if t + 1 < n else 0.0) - counts[t]
        if edge == 0.0:
            continue
        now = n_terms + t + FIRST_LAG
        for a in range(1, d):
            for b in range(1, d):
                for i in range(FIRST_LAG, n_terms):
                    for j in range(i, n_terms):
                        moments[i, j, a, b] += edge * change[a, now - i] * change[b, now - j]
    for a in range(1, d):
        for b in range(1, d):
            for i in range(FIRST_LAG, n_terms):
                for j in range(i, n_terms):
                    moments[i, j, a, b] += moments[i - 1, j - 1, a, b]


@kernel
def add_weighted_steps(rows: Floats, n_past: int, weights: Floats, moments: Floats) -> None:
    """The same as `add_steps`, with a weight (n,) for the step into each row."""
    n_terms, d = len(moments), moments.shape[2]
    n, m = len(rows), d - 1
    roots, change = np.zeros(n), np.zeros((m, n_terms + n))
    for t in range(1, n):
        if is_step(rows, t):
            roots[t] = math.sqrt(weights[t]) if t >= n_past else 0.0
            for a in range(m):
                change[a, n_terms + t] = rows[t, a] - rows[t - 1, a]
    # A step's terms: 1, the levels, then the changes from the latest back. 1 has no changes.
    gram = np.zeros((1 + n_terms * m, 1 + n_terms * m))
    for start in range(max(n_past, 1), n, _CACHED_ROWS):
        own = roots[start : start + _CACHED_ROWS]
        terms = np.empty((len(gram), len(own)))
        for t in range(len(own)):
            terms[0, t] = own[t]
            for a in range(m):
                terms[1 + a, t] = own[t] * rows[start + t - 1, a] if own[t] else 0.0
        for j, a in np.ndindex((n_terms - 1, m)):
            lagged, term = change[a, n_terms + start - j :], terms[1 + (j + 1) * m + a]
            for t in range(len(own)):
                term[t] = own[t] * lagged[t]
        part = np.dot(terms, terms.T)
        for i, j in np.ndindex(gram.shape):
            gram[i, j] += part[i, j]
    for i, j, a, b in np.ndindex(moments.shape):
        if (a or i == LEVEL) and (b or j == LEVEL):
            moments[i, j, a, b] += gram[i * m + a, j * m + b]


@routine
def without_changes(moments: Floats, first_x: int, lags: int) -> Floats:
    """The moments of what is left by a regression on Δx less its mean."""
    n_terms, d, count = lags + 2, moments.shape[2], moments[LEVEL, LEVEL, 0, 0]
    swept, column = np.empty((n_terms, n_terms, d, d)), np.empty((n_terms, d))
    for i, j, a, b in np.ndindex(swept.shape):
        swept[i, j, a, b] = moments[i, j, a, b]
    for x in range(first_x, d - 1):
        mean = moments[LEVEL, CHANGE, 0, x] / count
        pivot = swept[CHANGE, CHANGE, x, x] - count * mean * mean
        if pivot > DEPENDENT * moments[CHANGE, CHANGE, x, x]:
            for i, a in np.ndindex(column.shape):
                centred = swept[i, CHANGE, a, x] - mean * swept[i, LEVEL, a, 0]
                column[i, a] = centred / math.sqrt(pivot)
            for i, j, a, b in np.ndindex(swept.shape):
                swept[i, j, a, b] -= column[i, a] * column[j, b]
    return swept


@kernel
def swap_pair(moments: Floats) -> None:
    """Make x and y change places in the moments of a pair."""
    for i in range(len(moments)):
        for j in range(len(moments)):
            cell = moments[i, j]
            for a in range(3):
                cell[a, 1], cell[a, 2] = cell[a, 2], cell[a, 1]
            for b in range(3):
                cell[1, b], cell[2, b] = cell[2, b], cell[1, b]
