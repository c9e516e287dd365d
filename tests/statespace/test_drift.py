"""Probabilities that allow for the doubt about the level's drift."""

import numpy as np
import pytest
from scipy.special import softmax

from skbreaks import PosteriorModeMixture, ResetLDS
from skbreaks._statespace.drift import quadrature
from skbreaks.components import Level


def walks(count, n=150):
    rng = np.random.default_rng(0)
    return 0.2 * rng.standard_normal((count, n, 1)).cumsum(axis=1) + rng.normal(size=(count, n, 1))


def mean_step(fitted):
    track = fitted._stream.tracks[0]
    return sum(w * np.sqrt(values[1]) for values, w in track.engine.rivals) * track.units.scale[0]


def test_the_posterior_of_the_drift_is_near_that_on_a_fine_grid():
    X, roots = walks(1)[0], np.linspace(0.05, 0.9, 60)  # fourth roots of the variance
    settings = {"noise_variance": 1, "hazard": 0.005}
    fits = [ResetLDS(Level(root**4), **settings).fit(X) for root in roots]
    exact = softmax([fitted.log_likelihood_ for fitted in fits]) @ roots**2
    for make in (ResetLDS, PosteriorModeMixture):
        assert mean_step(make("level", **settings).fit(X)) == pytest.approx(exact, rel=0.2)


@pytest.mark.parametrize("make", [ResetLDS, PosteriorModeMixture])
def test_a_break_that_drift_could_explain_is_less_sure_than_under_the_estimated_drift(make):
    rng, estimated, averaged = np.random.default_rng(0), [], []
    for X in rng.standard_normal((20, 100, 1)) + np.repeat([[0.0], [1.0]], 50, axis=0):
        fitted = make("level").fit(X)
        drift, noise = (fitted.parameters_[name] for name in ("level_variance", "noise_variance"))
        known = make(Level(drift), noise_variance=noise).fit(X)
        if drift < 1e-4:  # it was learnt given the break
            estimated.append(known.predict_proba(X)[45:56, 2].sum())
            averaged.append(fitted.predict_proba(X)[45:56, 2].sum())
    assert len(estimated) >= 3
    assert np.mean(averaged) < np.mean(estimated) - 0.1


@pytest.mark.parametrize("sharpness", [0.1, 3.0, 500.0])
def test_a_few_rivals_keep_the_moments_of_the_grid(sharpness):
    points = np.linspace(0.0, 6.0, 7)
    weights = softmax(-sharpness * np.abs(points - 2))
    nodes, shares = quadrature(points, weights)
    assert len(nodes) == 3
    assert shares @ np.vander(nodes, 6) == pytest.approx(weights @ np.vander(points, 6))
