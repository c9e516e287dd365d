"""Hotelling's chart, against dense algebra and simulation."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from skbreaks.baselines import HotellingChart


def correlated(n, d=3, seed=0):
    rng = np.random.default_rng(seed)
    return 3 * rng.standard_normal((n, 1)) + rng.standard_normal((n, d))


@given(seed=st.integers(0, 999), d=st.integers(1, 5))
def test_distance_limit_contributions_and_score_equal_dense_algebra(seed, d):
    history = correlated(40, d, seed) * 3.0 ** np.arange(d)
    chart = HotellingChart(0.01).fit(history)
    mean, covariance = history.mean(axis=0), np.atleast_2d(np.cov(history.T))
    assert_allclose(chart.covariance_, covariance, rtol=1e-8)
    X = history[:12] * 1.5
    X[:, 1:][np.random.default_rng(seed).random((12, d - 1)) < 0.3] = np.nan

    def distance(row, cells):
        error = (row - mean)[cells]
        return error @ np.linalg.solve(covariance[np.ix_(cells, cells)], error)

    analysis, densities = chart.analyze(X), []
    for t, row in enumerate(X):
        cells = np.flatnonzero(~np.isnan(row))
        m, whole = len(cells), distance(row, cells)
        limit = stats.f.isf(0.01, m, 40 - m) * (40**2 - 1) * m / ((40 - m) * 40)
        falls = [whole - distance(row, cells[cells != j]) for j in range(d)]
        assert_allclose([analysis.statistic[t], analysis.limits["upper"][t]], [whole, limit], 1e-6)
        assert_allclose(analysis.contributions.iloc[t], falls, atol=1e-6)
        marginal = stats.multivariate_normal(mean[cells], covariance[np.ix_(cells, cells)])
        densities.append(marginal.logpdf(row[cells]))
    assert chart.score(X) == pytest.approx(np.mean(densities), rel=1e-6)


@pytest.mark.parametrize(("robust", "missing"), [(False, 0), (True, 0), (False, 0.2), (True, 0.2)])
def test_the_false_alarm_rate_matches_the_level(robust, missing):
    X = correlated(420_000)
    X[:, 1:][np.random.default_rng(1).random((len(X), 2)) < missing] = np.nan
    chart = HotellingChart(robust=robust).fit(X[:20_000])
    assert chart.predict(X[20_000:]).mean() == pytest.approx(0.0027, rel=0.2)


def test_the_limit_allows_for_a_short_history():
    samples = correlated(200 * 215).reshape(200, 215, 3)
    rates = [HotellingChart(0.1).fit(X[:15]).predict(X[15:]).mean() for X in samples]
    assert np.mean(rates) == pytest.approx(0.1, abs=0.02)  # a chi-squared limit gives 0.23


def test_an_alarm_names_the_column_that_broke_the_correlation():
    frame = pd.DataFrame(correlated(300, 4), columns=list("abcd"))
    frame.loc[100] = [4.0, 4.0, -2.0, 4.0]
    event = HotellingChart().fit(frame).events_.set_index("position").loc[100]
    assert (event["series"], event["size"]) == ("c", pytest.approx(-6, abs=0.5))


def test_the_robust_fit_unmasks_a_cluster_of_outliers():
    X = correlated(300)
    X[::5, 0] += 12
    assert HotellingChart().fit_predict(X)[::5].mean() < 0.1
    assert HotellingChart(robust=True).fit_predict(X)[::5].all()


@pytest.mark.parametrize("robust", [False, True])
def test_repeated_and_constant_columns_are_charted(robust):
    X = correlated(200)
    X = np.column_stack([X, X[:, 0], np.ones(200)])
    chart = HotellingChart(robust=robust).fit(X)
    assert chart.labels_.sum() <= 2
    assert chart.predict(X[:2] + np.array([0, 0, 0, 0.1, 0])).all()


def test_many_series_need_more_rows():
    X = correlated(130, 40)
    with pytest.raises(ValueError, match="40 series needs at least 41"):
        HotellingChart().fit(X[:40])
    assert HotellingChart().partial_fit(X).covariance_.shape == (40, 40)
