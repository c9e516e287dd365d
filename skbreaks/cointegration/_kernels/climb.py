"""EM for one model of the spread, and its Bayes factor against a random walk.

After Bracegirdle (2013), 5.3, 5.4, 7.3.1 and 7.3.2. A row is z = (1, x, y), measured from the
first complete row, and the spread is ε = b · z with b = (−α, −β, 1). With the pull δ = 1 − φ,

    Δε[t] = −δ ε[t−1] + γ[1] Δε[t−1] + ... + γ[p] Δε[t−p] + N(0, σ²),
    ε[first] ~ N(0, σ² / (1 − φ²)),   φ ~ U(−1, 1).

The rows enter through the ``moments`` of `products`.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._kernels.compiler import Floats, routine, step
from .persistence import stationary_pull
from .products import CHANGE, FIRST_LAG, LEVEL
from .squares import eliminate, minimise

ROUNDING = 1e-13  # a spread with less of its terms' sums of squares is rounding error
_LEAST_DAMPING = 0.1
_STRONG_DAMPING = 2.0  # that of MA(−0.5) steps, up to which the lags can be trusted
_TRIAL = 3  # rounds of EM in which a model must show promise


class Candidate(NamedTuple):
    """A model of the spread, and where its EM starts."""

    moments: Floats
    start: Floats  # b (d,)
    n_free: int  # the first weights are learnt, and the others stay as they start
    lags: int


class Summit(NamedTuple):
    """Where EM ended."""

    weights: Floats  # b (d,)
    short_run: Floats  # γ (p,)
    variance: float  # σ²
    pull: float  # the posterior mean of δ
    slope: float  # with `precision`, δ's posterior as in `persistence`
    precision: float
    log_likelihood: float
    log_bayes_factor: float
    n_iter: int


@step
def project(moments: Floats, weights: Floats, n_terms: int, products: Floats) -> None:
    """The sums of products of the spread's own terms."""
    for i in range(n_terms):
        for j in range(i, n_terms):
            total = 0.0
            for a in range(len(weights)):
                inner = 0.0
                for b in range(len(weights)):
                    inner += moments[i, j, a, b] * weights[b]
                total += weights[a] * inner
            products[i, j] = products[j, i] = total


@step
def _fit_short_run(products: Floats, pull: float, lags: int, gram: Floats, taps: Floats) -> float:
    """Regress Δε + δ ε on the lags. Put −γ in the taps, and return the sum of squares left."""
    for i in range(lags):
        for j in range(i, lags):
            gram[i, j] = products[FIRST_LAG + i, FIRST_LAG + j]
        gram[i, lags] = products[FIRST_LAG + i, CHANGE] + pull * products[FIRST_LAG + i, LEVEL]
    cross = 2.0 * products[LEVEL, CHANGE] + pull * products[LEVEL, LEVEL]
    gram[lags, lags] = products[CHANGE, CHANGE] + pull * cross
    minimise(gram, lags + 1, taps[FIRST_LAG:])
    return gram[lags, lags]


@step
def _fit_weights(
    model: Candidate, taps: Floats, doubt: float, gram: Floats, weights: Floats
) -> None:
    """The M step for α and β. The taps (⟨δ⟩, 1, −γ) turn terms into noise; ``doubt`` is var δ."""
    moments, _, n_free, lags = model
    for a in range(n_free):
        gram[a, n_free] = 0.0  # the columns that are held make up the response
        for b in range(a, len(weights)):
            total = doubt * moments[LEVEL, LEVEL, a, b]
            for i in range(lags + 2):
                inner = 0.0
                for j in range(lags + 2):
                    inner += taps[j] * moments[i, j, a, b]
                total += taps[i] * inner
            if b < n_free:
                gram[a, b] = total
            else:
                gram[a, n_free] += total * weights[b]
    gram[0, 0] += taps[LEVEL] * (2.0 - taps[LEVEL]) - doubt  # ⟨1 − φ²⟩, from the first row
    held = weights[n_free]
    minimise(gram, n_free + 1, weights)
    weights[n_free] = held


@step
def _squares(products: Floats, taps: Floats, lags: int, first: float) -> tuple[float, float, float]:
    """The exponent's sum of squares as c₀ − 2 c₁ δ + c₂ δ², given the first row's spread."""
    constant = linear = 0.0
    for i in range(CHANGE, lags + 2):
        linear -= taps[i] * products[LEVEL, i]
        for j in range(CHANGE, lags + 2):
            constant += taps[i] * taps[j] * products[i, j]
    return constant, linear - first * first, max(products[LEVEL, LEVEL] - first * first, 0.0)


@step
def _walk_log_likelihood(variance: float, n_steps: float, damping: float) -> float:
    """Of the same spread as a random walk (5.4.1), with a flat prior on its first row.

    That prior's width is a convention. In proportion to σ, it frees the Bayes factor of units.
    Near a unit root δ scales with the damping g = 1 − Σγ, which would multiply the factor by
    g^(3/2) whatever the evidence, so the width takes that out too.

    Strong damping marks a moving average whose tail outlasts the lags, and what they leave out
    looks like a pull. Beyond that point g is taken out twice, which by simulation is about enough.
    """
    first_row = 1.5 * math.log(max(damping, _LEAST_DAMPING) * max(damping / _STRONG_DAMPING, 1.0))
    return first_row - ((n_steps + 1.0) * math.log(2.0 * math.pi * variance) + n_steps) / 2.0


@routine
def climb(model: Candidate, n_steps: float, max_iter: int, tol: float, hope: float) -> Summit:
    """Run EM, giving up early on a log likelihood below ``hope``."""
    moments, weights, lags = model.moments, model.start.copy(), model.lags
    n_rows, n_terms, d = int(n_steps) + 1, lags + 2, len(weights)
    taps, products = np.ones(n_terms + 1), np.empty((n_terms, n_terms))
    gram = np.zeros((max(d, n_terms), max(d, n_terms)))
    project(moments, weights, n_terms, products)
    floor = ROUNDING * (products[LEVEL, LEVEL] + products[CHANGE, CHANGE]) / n_rows
    pull = -products[LEVEL, CHANGE] / max(products[LEVEL, LEVEL], floor)
    pull, doubt = min(max(pull, 1.0 / n_rows), 2.0 - 1.0 / n_rows), 0.0
    log_likelihood, n_iter = -math.inf, 0
    while True:
        _fit_short_run(products, pull, lags, gram, taps)
        constant, linear, quadratic = _squares(products, taps, lags, weights[0])
        expected = constant - 2.0 * linear * pull + quadratic * (pull * pull + doubt)
        variance = max(expected / n_rows, floor)  # equation 5.3

        slope, precision = linear / variance, quadratic / variance
        log_mass, pull, doubt = stationary_pull(slope, precision)
        previous, n_iter = log_likelihood, n_iter + 1
        normaliser = n_rows * math.log(2.0 * math.pi * variance)
        log_likelihood = log_mass - (constant / variance + normaliser) / 2.0
        hopeless = n_iter >= _TRIAL and log_likelihood < hope
        if log_likelihood - previous < tol or n_iter >= max_iter or hopeless:
            break
        taps[LEVEL] = pull
        _fit_weights(model, taps, doubt, gram, weights)
        project(moments, weights, n_terms, products)

    short_run, damping = np.empty(lags), 1.0
    for lag in range(lags):
        short_run[lag] = -taps[FIRST_LAG + lag]
        damping -= short_run[lag]
    walk = max(_fit_short_run(products, 0.0, lags, gram, taps) / n_steps, floor)
    evidence = log_likelihood, log_likelihood - _walk_log_likelihood(walk, n_steps, damping)
    return Summit(weights, short_run, variance, pull, slope, precision, *evidence, n_iter)


@routine
def sharpening(moments: Floats, first_x: int, summit: Summit) -> float:
    """What the log Bayes factor loses if β is integrated out, by Laplace's method, and not fitted.

    That is half the log of the ratio of β's precisions with the pull and without. It is slight
    unless x grows steadily, when a small change in β can take the trend out of any walk.
    """
    size, lags = moments.shape[2] - 1, len(summit.short_run)
    taps, grams = np.ones(lags + 2), np.zeros((2, size + 1, size + 1))
    for lag in range(lags):
        taps[FIRST_LAG + lag] = -summit.short_run[lag]
    for which in range(2):
        taps[LEVEL] = which * summit.pull
        for i, j, a, b in np.ndindex((lags + 2, lags + 2, size, size)):
            grams[which, a, b] += taps[i] * taps[j] * moments[i, j, a, b]
        eliminate(grams[which], size + 1)
    loss = 0.0
    for a in range(first_x, size):
        if grams[0, a, a] > 0.0 and grams[1, a, a] > 0.0:
            loss += math.log(grams[1, a, a] / grams[0, a, a]) / 2.0
    return loss
