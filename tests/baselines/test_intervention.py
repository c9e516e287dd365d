"""The iterated test, against dense generalised least squares, statsmodels and known truths."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz
from scipy.signal import lfilter
from statsmodels.regression.linear_model import burg
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.arima_process import arma_acovf

from skbreaks.baselines import InterventionDetector
from skbreaks.baselines._autoregression import SORTS, Autoregression
from skbreaks.baselines._search import Regression
from skbreaks.datasets import load_driver_deaths, load_nile

reflections = st.lists(st.floats(-0.9, 0.9), max_size=3).map(np.array)


def noise(n, seed=0):
    return np.random.default_rng(seed).standard_normal(n)


def disturbed(component, seed, coefficient=-0.5, size=8.0):
    pulse = size * (np.arange(150) == 75)
    decay = {"noise": 0, "level": 1, "temporary": 0.7, "innovation": coefficient}[component]
    return lfilter([1], [1, -coefficient], noise(150, seed)) + lfilter([1], [1, -decay], pulse)


def found(values, **settings):
    events = InterventionDetector(**settings).fit(pd.Series(values)).events_
    return list(zip(events["position"], events["component"], strict=True))


@settings(max_examples=20)
@given(reflections, st.integers(0, 2), st.sampled_from([0, 4]))
def test_the_fast_statistics_equal_dense_algebra(reflections, differences, period):
    model, n = Autoregression(reflections, differences, period, 0.7), 20
    D = np.diff(np.eye(n), differences, axis=0)
    D = D[period:] - D[:-period] if period else D
    covariance = toeplitz(arma_acovf(model.stationary[-1], [1], len(D)))
    precision = D.T @ np.linalg.solve(covariance, D)
    y = noise(n)
    for sort in SORTS:
        X = np.tril(toeplitz(model.shapes(n)[sort]))
        assert_allclose(model.correlate(model.whiten(y))[sort], X.T @ precision @ y, atol=1e-6)
        assert_allclose(model.energies(n)[sort], np.diag(X.T @ precision @ X), atol=1e-6)


def test_the_first_choice_and_its_size_equal_exhaustive_least_squares_with_gaps():
    model, y = Autoregression(np.array([0.6]), 0, 0, 0.7), disturbed("temporary", 0, 0.6)[50:100]
    y[[3, 4, 26, 40]] = np.nan
    seen = np.flatnonzero(~np.isnan(y))
    root = np.linalg.cholesky(toeplitz(arma_acovf([1, -0.6], [1], 50))[np.ix_(seen, seen)])
    fits = {}
    for sort, decay in enumerate([0.0, 1.0, 0.7, 0.6]):
        for row in seen[1:]:
            shape = (seen >= row) * decay ** np.maximum(seen - row, 0)
            X = np.linalg.solve(root, np.column_stack([shape, np.ones(len(seen))]))
            weights, squares = np.linalg.lstsq(X, np.linalg.solve(root, y[seen]))[:2]
            fits[sort, row] = squares[0], weights[0]
    best, regression = min(fits, key=fits.get), Regression(model, y)
    assert regression.search(1.0, 4.0, most=1) == [best]
    assert regression.solve([best]).sizes[0] == pytest.approx(fits[best][1])


def test_coefficients_equal_those_of_statsmodels_burg():
    y = lfilter([1], [1, -0.5, 0.3], noise(300))
    model = Autoregression(np.empty(0), 0, 0, 0.7).refitted(y, None, 6)
    assert_allclose(-model.stationary[-1][1:], burg(y, 2, demean=False)[0])


@pytest.mark.parametrize("differences", [0, 1])
def test_forecasts_equal_those_of_statsmodels(differences):
    y = lfilter([1], [1, -0.5, 0.3], noise(150)) + 2
    y = y.cumsum() if differences else y
    y[[60, 148, 149]] = np.nan
    fitted = InterventionDetector(2, differences).fit(y[:, None])
    peer = ARIMA(y, order=(2, differences, 0), trend="ct"[differences])
    with peer.fix_params(dict(zip(["ar.L1", "ar.L2"], fitted.coefficients_, strict=True))):
        mean = peer.fit().params[0]
    expected = peer.filter([mean, *fitted.coefficients_, fitted.sigma_**2]).get_forecast(5)
    assert_allclose(fitted.forecast(5)[["lower", "upper"]], expected.conf_int(), atol=0.01)


def test_the_nile_fell_in_1899():
    events = InterventionDetector().fit(load_nile()).events_
    assert events[["time", "kind", "component"]].to_numpy().tolist() == [[1899, "break", "level"]]


def test_the_seat_belt_law_is_found_under_a_seasonal_difference():
    fitted = InterventionDetector(critical=3.5).fit(np.log(load_driver_deaths()))
    assert fitted.period_ == 12
    assert pd.Period("1983-02") in fitted.events_["time"].tolist()


@pytest.mark.parametrize("component", ["noise", "level", "temporary", "innovation"])
def test_each_sort_is_named(component):
    assert sum((75, component) in found(disturbed(component, seed)) for seed in range(10)) >= 9


def test_a_random_walk_is_differenced_and_its_jump_is_a_break():
    y = noise(300).cumsum() + 10 * (np.arange(300) >= 200)
    y[100] += 8
    assert InterventionDetector().fit(y[:, None]).differences_ == 1
    assert found(y) == [(100, "noise"), (200, "level")]


def test_events_on_either_side_of_a_windows_edge_are_reported_once():
    y, rows = noise(900), np.arange(900)
    y += 6 * (rows >= 99) - 6 * (rows >= 200) + 5 * (rows >= 701)
    y += lfilter([1], [1, -0.7], 1e4 * (rows == 399))
    expected = [(99, "level"), (200, "level"), (399, "temporary"), (701, "level")]
    assert found(y, critical=5) == expected


def test_the_level_is_remembered_through_a_gap_longer_than_the_window():
    y = np.concatenate([noise(150), np.full(500, np.nan), noise(50, 1) + 4])
    assert found(y) == [(650, "level")]
    walk = noise(150).cumsum() + np.arange(150)
    fitted = InterventionDetector(0, 1).fit(np.append(walk, np.full(500, np.nan))[:, None])
    assert fitted.forecast(1)["mean"].iloc[0] > walk[-10]


def test_the_score_recovers_after_a_shift():
    y = disturbed("level", 0, 0.5, size=50.0)
    assert InterventionDetector().fit(y[:100, None]).score(y[100:, None]) > -1.7


@settings(max_examples=25)
@given(
    seed=st.integers(0, 10**6),
    n=st.sampled_from([22, 60, 330]),
    missing=st.sampled_from([0, 0.3, 0.9]),
    differences=st.sampled_from(["auto", 0, 1, 2]),
    order=st.sampled_from(["auto", 0, 2]),
    period=st.sampled_from([None, 4]),
)
def test_rough_series_give_finite_results(seed, n, missing, differences, order, period):
    rng = np.random.default_rng(seed)
    y = rng.standard_cauchy(n) ** rng.integers(1, 4)
    y = [y, y.cumsum(), np.sign(y), np.arange(n) ** 2.0][rng.integers(4)]
    y[rng.permutation(n)[: min(int(missing * n), n - 21)]] = np.nan
    fitted = InterventionDetector(order, differences, period=period).fit(y[:, None])
    analysis = fitted.analyze(y[:, None])
    for part in (analysis.signal, analysis.signal_std, analysis.events["size"], fitted.forecast(3)):
        assert np.isfinite(part.to_numpy()).all()
    assert not np.isnan(y[analysis.events["position"]]).any()
    assert np.isfinite(fitted.transform(np.full((2, 1), np.nan))).all()
    assert np.isfinite(fitted.transform([[1.0]])).all()
