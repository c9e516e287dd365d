"""Weighting and resampling, against their definitions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp, softmax
from scipy.stats import kstest

from skbreaks._kernels.resampling import (
    invert,
    multinomial_points,
    normalise,
    stratified_points,
    systematic_points,
)

SCHEMES = [systematic_points, stratified_points, multinomial_points]


def offspring(scheme, weights, n, generator):
    points, ancestors = np.empty(n), np.empty(n, dtype=np.int64)
    scheme(generator, points)
    invert(weights, points, ancestors)
    return np.bincount(ancestors, minlength=len(weights))


@given(seed=st.integers(0, 1000), offset=st.sampled_from([0.0, -1e5, 1e5]))
def test_weights_are_normalised_however_small_or_large(seed, offset):
    given = offset + 5 * np.random.default_rng(seed).standard_normal(30)
    given[3] = -np.inf
    log_weights, weights = given.copy(), np.empty(30)
    log_total, size = normalise(log_weights, weights)
    assert log_total == pytest.approx(logsumexp(given))
    assert_allclose(weights, softmax(given))
    assert_allclose(np.exp(log_weights), weights)
    assert size == pytest.approx(1 / np.sum(softmax(given) ** 2))


@given(seed=st.integers(0, 1000), n=st.integers(1, 50))
def test_inversion_is_a_search_of_the_cumulative_weights(seed, n):
    rng = np.random.default_rng(seed)
    weights, points, ancestors = rng.dirichlet(np.ones(n)), np.sort(rng.random(40)), np.arange(40)
    invert(weights, points, ancestors)
    assert_array_equal(ancestors, np.searchsorted(np.cumsum(weights), points, side="right"))


def test_a_particle_of_no_weight_is_never_chosen():
    weights, ancestors = np.array([0.0, 0.5, 0.0, 0.5 - 1e-12, 0.0]), np.arange(3)
    invert(weights, np.array([0.0, 0.5, 1 - 1e-16]), ancestors)
    assert ancestors.tolist() == [1, 3, 3]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_points_increase_and_are_uniform(scheme):
    rng, points = np.random.default_rng(0), np.empty((1000, 5))
    for row in points:
        scheme(rng, row)
    assert (np.diff(points) > 0).all()
    assert 0 <= points.min() < points.max() < 1
    assert kstest(points[np.arange(1000), rng.integers(5, size=1000)], "uniform").pvalue > 0.001


@pytest.mark.parametrize("scheme", SCHEMES)
def test_offspring_are_unbiased_and_vary_as_the_scheme_promises(scheme):
    rng, weights, n, runs = np.random.default_rng(0), np.array([0.03, 0.42, 0.17, 0.38]), 10, 3000
    counts = np.array([offspring(scheme, weights, n, rng) for _ in range(runs)])
    binomial = n * weights * (1 - weights)
    assert (np.abs(counts.mean(axis=0) - n * weights) < 4 * np.sqrt(binomial / runs)).all()
    if scheme is multinomial_points:
        assert_allclose(counts.var(axis=0), binomial, rtol=0.15)
    else:
        assert np.abs(counts - n * weights).max() < (1 if scheme is systematic_points else 2)
