"""Fitting one series with each of many others, as `BayesianCointegration` would."""

import math

import numpy as np

from ..._kernels.compiler import Floats, kernel, routine
from .products import CHANGE, add_steps, add_weighted_steps, swap_pair
from .relation import AUTO, MAX_ITER, TOLERANCE, compare, describe, half_life, lags_to_try
from .volatility import STATE_ROWS, normalise, varies, weigh_steps

N_RESULTS = 7


@kernel
def screen(first: Floats, others: Floats, lags: int, least_rows: int, results: Floats) -> None:
    """Fit each of the other series (a row) with the first, both ways round, and keep the stronger.

    For each, the result holds: the rows used, whether the first is y, β, the half-life, the log
    Bayes factor, its gain from x, and whether the steps were weighted. The last five are NaN if the
    rows are too few or a series is constant on them.
    """
    results[:] = np.nan
    zero, rounds = int(np.int64(0)), int(np.int64(MAX_ITER))  # literals would compile twice
    for other in range(len(others)):
        result, rows = results[other], _overlap(others[other], first)
        most = lags_to_try(len(rows)) if lags == AUTO else lags
        moments = np.zeros((most + 2, most + 2, 3, 3))
        n_steps = add_steps(rows, zero, moments) if len(rows) else 0
        result[0], result[1] = n_steps + (n_steps > 0), 1.0
        moving = moments[CHANGE, CHANGE, 1, 1] > 0.0 and moments[CHANGE, CHANGE, 2, 2] > 0.0
        if result[0] < least_rows or not moving:
            continue
        volatility, weights = np.zeros((STATE_ROWS, 2)), np.empty(len(rows))
        weigh_steps(rows, zero, volatility, weights)
        result[6] = lags != 0 and varies(volatility)
        if result[6]:
            moments[:] = 0.0
            add_weighted_steps(rows, zero, weights, moments)
            normalise(moments, n_steps)
        swapped = moments.copy()
        swap_pair(swapped)
        contest = compare(moments, zero, lags, rounds, TOLERANCE)
        rival = compare(swapped, zero, lags, rounds, TOLERANCE)
        if rival.log_bayes_factor > contest.log_bayes_factor:
            moments, contest, result[1] = swapped, rival, 0.0
        best = describe(moments, zero, contest, rounds, TOLERANCE)
        summit = best.summit
        result[2], result[3] = -summit.weights[1], half_life(summit.pull, summit.short_run)
        result[4], result[5] = best.log_bayes_factor, best.gain


@routine
def _overlap(first: Floats, second: Floats) -> Floats:
    """Two series as rows, from the first to the last that both have, measured from the first."""
    start, stop = 0, len(first)
    while start < stop and math.isnan(first[start] + second[start]):
        start += 1
    while start < stop and math.isnan(first[stop - 1] + second[stop - 1]):
        stop -= 1
    rows = np.empty((stop - start, 2))
    for t in range(start, stop):
        rows[t - start, 0], rows[t - start, 1] = first[t] - first[start], second[t] - second[start]
    return rows
