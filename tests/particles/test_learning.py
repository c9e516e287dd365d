"""Learning parameters, before the filter runs and while it does."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from skbreaks import GaussianDLM, ParticleFilter
from skbreaks.components import Level
from skbreaks.particles import (
    CorrelatedLevels,
    HierarchicalPoisson,
    LocalLevel,
    StochasticVolatility,
)
from skbreaks.particles._learning import continuous_likelihood, importance_likelihood
from tests.particles.models import Rate, autoregression, count_series, level_series

LEARNERS = ["continuous", "importance", "liu-west", "storvik"]
pytestmark = pytest.mark.filterwarnings("ignore:The particles collapsed")


class BadlyGuessed(LocalLevel):
    """Its search starts from a fifth of the true level variance."""

    def _ranges(self, sample):
        return {"level_variance": (0.01, 100.0, 0.28), "noise_variance": 1.0}


def sampler_for(X, n_particles=300):
    fitted = ParticleFilter(LocalLevel(1.4, 1.0), n_particles=n_particles, random_state=0).fit(X)
    return fitted._stream.tracks[0].engine.sampler


def exact_likelihood(X, variance):
    return GaussianDLM(Level(variance), noise_variance=1.0).fit(X).log_likelihood_


def largest_jump(likelihood, spacing):
    return np.abs(np.diff([likelihood(1.4 + spacing * k) for k in range(20)])).max()


def test_the_smooth_likelihoods_are_continuous_and_the_bootstrap_one_is_not():
    X = level_series(100)
    ratio = importance_likelihood(sampler_for(X), X)

    def by(method):
        model = ParticleFilter(method=method, n_particles=300, lag=None, random_state=0)
        return lambda value: model.set_params(model=LocalLevel(value, 1.0)).fit(X).log_likelihood_

    for likelihood in (by("continuous"), lambda variance: ratio(np.array([variance, 1.0]))):
        for spacing in (1e-2, 1e-4, 1e-6):
            assert 0 < largest_jump(likelihood, spacing) < 20 * spacing
    assert largest_jump(by("bootstrap"), 1e-4) > 0.1


def test_the_smooth_likelihoods_follow_the_exact_one():
    X = level_series(60)
    sampler = sampler_for(X, 5000)
    ratio = importance_likelihood(sampler, X)
    for variance in (1.2, 1.6):
        values, exact = np.array([variance, 1.0]), exact_likelihood(X, variance)
        moved = replace(sampler, setup=replace(sampler.setup, values=values))
        assert continuous_likelihood(moved, X) == pytest.approx(exact, abs=0.4)
        assert ratio(values) == pytest.approx(exact - exact_likelihood(X, 1.4), abs=0.2)


@pytest.mark.parametrize("model", [LocalLevel(noise_variance=1.0), BadlyGuessed()], ids=repr)
@pytest.mark.parametrize("method", LEARNERS)
def test_each_learner_scores_as_the_kalman_model_does(method, model):
    X = level_series(700)
    exact = GaussianDLM("level", noise_variance=1.0).fit(X[:500])
    fitted = ParticleFilter(model, method=method, random_state=0).fit(X[:500])
    assert fitted.score(X[500:]) == pytest.approx(exact.score(X[500:]), abs=0.03)
    error = fitted.parameters_["level_variance"] - exact.parameters_["level_variance"]
    assert abs(error) < 0.35  # two standard errors of the estimate itself


@pytest.mark.parametrize("method", LEARNERS)
def test_both_variances_are_learnt_in_the_datas_units(method):
    X = 1e4 + 50 * level_series(300, variance=0.3)
    exact = GaussianDLM("level").fit(X).parameters_
    fitted = ParticleFilter(method=method, n_particles=500, random_state=0).fit(X)
    assert fitted.parameters_ == pytest.approx(exact, rel=0.35)
    assert fitted.model_ == LocalLevel(**fitted.parameters_)


@pytest.mark.parametrize("method", LEARNERS)
def test_only_the_online_methods_go_on_learning(method):
    X = level_series(100)
    fitted = ParticleFilter(method=method, n_particles=200, random_state=0).fit(X[:50])
    before = fitted.parameters_
    assert (fitted.partial_fit(X[50:]).parameters_ != before) == (method in LEARNERS[2:])


def test_correlated_levels_are_recovered():
    rng, variances = np.random.default_rng(0), np.array([4.2, 2.8, 0.9])
    steps = np.sqrt(np.outer(variances, variances)) * (0.7 + 0.3 * np.eye(3))
    X = rng.multivariate_normal(np.zeros(3), steps, 400).cumsum(0) + rng.standard_normal((400, 3))
    model = CorrelatedLevels(noise_variance=1.0)
    learnt = ParticleFilter(model, n_particles=300, random_state=0).fit(X).model_
    assert_allclose(learnt.level_variances, variances, rtol=0.35)
    assert learnt.correlation == pytest.approx(0.7, abs=0.12)


def test_the_hierarchical_model_is_recovered_with_its_day_read_from_the_index():
    rng = np.random.default_rng(0)
    log_rate = 1.75 + autoregression(rng, 40, 0.6, 0.6).repeat(24)
    log_rate += autoregression(rng, 960, 0.3, 0.2) + 0.8 * np.sin(
        np.pi * (np.arange(960) % 24) / 24
    )
    X = pd.Series(rng.poisson(np.exp(log_rate)), pd.date_range("2024", periods=960, freq="h"))
    learnt = ParticleFilter(HierarchicalPoisson(), n_particles=300, random_state=0).fit(X).model_
    assert learnt.period == 24
    # Each tolerance is about three standard errors.
    assert learnt.daily_mean == pytest.approx(1.75, abs=0.9)
    assert learnt.daily_persistence == pytest.approx(0.6, abs=0.4)
    assert learnt.daily_variance == pytest.approx(0.6, abs=0.4)
    assert learnt.intraday_persistence == pytest.approx(0.3, abs=0.15)
    assert learnt.intraday_variance == pytest.approx(0.2, abs=0.06)
    assert learnt.amplitude == pytest.approx(0.8, abs=0.25)


@pytest.mark.parametrize("method", ["importance", "storvik"])
def test_stochastic_volatility_is_recovered(method):
    rng = np.random.default_rng(0)
    X = 0.01 * np.exp(autoregression(rng, 1000, 0.8, 0.3) / 2) * rng.standard_normal(1000)
    model = ParticleFilter(StochasticVolatility(), method=method, random_state=0)
    learnt = model.fit(X[:, None]).model_
    assert learnt.log_variance == pytest.approx(math.log(1e-4), abs=0.35)
    assert learnt.persistence == pytest.approx(0.8, abs=0.15)
    assert 0.1 < learnt.shock_variance < 0.6


@pytest.mark.parametrize("method", ["bootstrap", "liu-west"])
def test_a_users_parameters_are_learnt_from_their_bounds_alone(method):
    learnt = ParticleFilter(Rate(), method=method, random_state=0).fit(count_series(400)).model_
    assert learnt.persistence == pytest.approx(0.8, abs=0.15)
    assert learnt.variance == pytest.approx(0.1, abs=0.06)


@settings(max_examples=12)
@given(
    model=st.sampled_from([LocalLevel(), StochasticVolatility(), HierarchicalPoisson(4)]),
    method=st.sampled_from(["auxiliary", "importance", "liu-west", "storvik"]),
    lag=st.sampled_from([0, 1, 7, None]),
    rate=st.sampled_from([0.01, 5, 1e6]),
    n=st.integers(4, 30),
    seed=st.integers(0, 1000),
)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_any_setting_gives_finite_results_however_the_stream_is_cut(
    model, method, lag, rate, n, seed
):
    rng = np.random.default_rng(seed)
    X = rng.poisson(rate, (n + 12, 1)).astype(float)
    X[3:][rng.random(n + 9) < 0.2] = np.nan
    chosen = {"method": method, "lag": lag, "n_particles": 30, "random_state": seed}
    whole, cut = (ParticleFilter(model, **chosen).fit(X[:n]) for _ in range(2))
    whole.partial_fit(X[n:])
    for part in np.split(X[n:], [1, 5]):
        cut.partial_fit(part)
    assert_frame_equal(whole.forecast(2), cut.forecast(2), check_exact=True)
    analysis = whole.analyze(X)
    for table in (analysis.signal, analysis.components_std, analysis.probabilities):
        assert np.isfinite(table.to_numpy()).all()
