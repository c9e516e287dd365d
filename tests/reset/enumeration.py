"""Every segmentation of a short series, by dense algebra: the slow twin of the run-length kernels.

A *segment* function takes a regime and the rows ``first:stop``. It returns their log likelihood,
and an array of posterior moments with one row for each of them.
"""

from functools import cache
from itertools import groupby, pairwise, product
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import gammaln, logsumexp
from scipy.stats import multivariate_normal, multivariate_t


class Truth(NamedTuple):
    log_likelihood: float
    breaks: np.ndarray
    regimes: np.ndarray
    run_length: np.ndarray
    moments: np.ndarray


def segmentations(n, hazard):
    """Each way to cut n rows, as its log prior and its (regime, first, stop) triples."""
    for cuts in product([False, True], repeat=n - 1):
        edges = [0, *(np.flatnonzero(cuts) + 1), n]
        log_prior = np.log(np.where(cuts, hazard, 1 - hazard)).sum()
        yield log_prior, [(0, *span) for span in pairwise(edges)]


def regime_paths(n, transition):
    """The same for every path of a Markov chain that starts uniformly."""
    for path in product(range(len(transition)), repeat=n):
        log_prior = np.log(transition[path[:-1], path[1:]]).sum() - np.log(len(transition))
        runs = [(regime, list(rows)) for regime, rows in groupby(range(n), path.__getitem__)]
        yield log_prior, [(regime, rows[0], rows[-1] + 1) for regime, rows in runs]


def enumerate_all(paths, segment):
    """Average over the paths, whose segments are independent."""
    segment, paths = cache(segment), list(paths)
    scores = np.array([prior + sum(segment(*s)[0] for s in spans) for prior, spans in paths])
    n_regimes = 1 + max(regime for _, spans in paths for regime, _, _ in spans)
    weights = np.exp(scores - logsumexp(scores))
    labels, ages, moments = [], [], []
    for _, spans in paths:
        labels.append(np.concatenate([np.full(stop - first, s) for s, first, stop in spans]))
        ages.append(np.concatenate([np.arange(stop - first) for _, first, stop in spans]))
        moments.append(np.concatenate([segment(*span)[1] for span in spans]))
    breaks = weights @ (np.array(ages) == 0)
    breaks[0] = 0.0
    regimes = np.tensordot(weights, np.eye(n_regimes)[np.array(labels)], 1)
    return Truth(
        logsumexp(scores), breaks, regimes, weights @ ages, np.tensordot(weights, moments, 1)
    )


def state_prior(n, transition, drift, mean, covariance):
    """The joint mean and covariance of the states on n rows, from those on the first."""
    powers = [np.linalg.matrix_power(transition, k) for k in range(n)]
    carry = np.block([[powers[t - s] * (s <= t) for s in range(n)] for t in range(n)])
    shocks = block_diag(covariance, *[drift] * (n - 1))
    return carry[:, : len(mean)] @ mean, carry @ shocks @ carry.T


def condition(y, design, noise, mean, covariance):
    """The log likelihood, and for each row the signal, its mean square and the state."""
    n, seen, Z = len(y), ~np.isnan(y), block_diag(*design)
    log_likelihood = 0.0
    if seen.any():
        total = (Z @ covariance @ Z.T + np.diag(np.broadcast_to(noise, n)))[np.ix_(seen, seen)]
        log_likelihood = multivariate_normal(Z[seen] @ mean, total).logpdf(y[seen])
        gain = np.linalg.solve(total, Z[seen] @ covariance).T
        mean = mean + gain @ (y[seen] - Z[seen] @ mean)
        covariance = covariance - gain @ Z[seen] @ covariance
    square = (Z @ mean) ** 2 + np.diag(Z @ covariance @ Z.T)
    return log_likelihood, np.column_stack([Z @ mean, square, mean.reshape(n, -1)])


def linear_system(y, design, noise, *system):
    """`condition` for one segment of the system that `state_prior` takes."""
    design = np.broadcast_to(design, (len(y), np.shape(design)[-1]))
    return condition(y, design, noise, *state_prior(len(y), *map(np.asarray, system)))


def normal_gamma(y, X, mean, covariance, shape, rate):
    """A regression with unknown precision λ: the signal, its mean square, and E λ^(−½)."""
    seen = ~np.isnan(y)
    signal, spread, log_likelihood = X @ mean, X @ covariance @ X.T, 0.0
    if seen.any():
        total, error = (spread + np.eye(len(y)))[np.ix_(seen, seen)], (y - signal)[seen]
        log_likelihood = multivariate_t(shape=total * rate / shape, df=2 * shape).logpdf(error)
        gain = np.linalg.solve(total, spread[seen]).T
        signal, spread = signal + gain @ error, spread - gain @ spread[seen]
        shape, rate = shape + seen.sum() / 2, rate + error @ np.linalg.solve(total, error) / 2
    root = np.full(len(y), rate**0.5 * np.exp(gammaln(shape - 0.5) - gammaln(shape)))
    square = signal**2 + np.diag(spread) * rate / (shape - 1)
    return log_likelihood, np.column_stack([signal, square, root])


def gamma_poisson(y, shape, rate):
    """Counts with one unknown rate: its mean and mean square."""
    counts = y[~np.isnan(y)]
    a, b = shape + counts.sum(), rate + len(counts)
    log_likelihood = shape * np.log(rate) - gammaln(shape) - a * np.log(b) + gammaln(a)
    moments = np.tile([a / b, a * (a + 1) / b**2], (len(y), 1))
    return log_likelihood - gammaln(counts + 1).sum(), moments


def side_by_side(columns):
    """Join the results of columns that are independent given the segment: moments (n, d, R)."""
    likelihoods, moments = zip(*columns, strict=True)
    return sum(likelihoods), np.stack(moments, axis=1)
