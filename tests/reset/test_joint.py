"""The reset models on several columns: correlated noise, and changes in only some of them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal, norm

from skbreaks import HeteroskedasticLDS, PiecewiseReset, ResetLDS, SwitchResetLDS, detect
from skbreaks.reset._correlation import Correlation
from skbreaks.reset._kernels.whitening import whiten_rows


def correlated(n, d, correlation=0.5, seed=0):
    rng = np.random.default_rng(seed)
    shared = correlation**0.5 * rng.standard_normal((n, 1))
    return shared + (1 - correlation) ** 0.5 * rng.standard_normal((n, d))


def changes(estimator, X):
    return estimator.fit(X).analyze(X).changes


@pytest.mark.parametrize("make", [PiecewiseReset, ResetLDS, SwitchResetLDS, HeteroskedasticLDS])
def test_correlated_noise_is_learnt_and_raises_no_break(make):
    fitted = make().fit(correlated(500, 6) * np.arange(1, 7))
    assert "break" not in set(fitted.events_["kind"])
    if make is not SwitchResetLDS:
        relative = fitted.noise_covariance_ / np.outer(np.arange(1, 7), np.arange(1, 7))
        assert_allclose(relative, 0.5 + 0.5 * np.eye(6), atol=0.25)


@given(seed=st.integers(0, 1000))
def test_whitened_rows_have_the_gaussian_density_of_their_observed_cells(seed):
    rng = np.random.default_rng(seed)
    matrix = np.corrcoef(rng.standard_normal((5, 9)))
    rows = np.where(rng.random((6, 5)) < [0, 0.4, 0.4, 0.4, 0.4], np.nan, rng.normal(size=(6, 5)))
    white, log_stretch = np.empty((6, 5)), np.empty(6)
    whiten_rows(Correlation(matrix).whitening(), rows, np.ones((6, 5)), white, log_stretch)
    expected = [
        multivariate_normal(cov=matrix[np.ix_(seen, seen)]).logpdf(row[seen])
        for row, seen in zip(rows, ~np.isnan(rows), strict=True)
    ]
    assert_allclose(np.nansum(norm.logpdf(white), axis=1) + log_stretch, expected)


def test_shrinkage_beats_the_sample_correlation_with_more_columns_than_rows():
    errors, truth = correlated(40, 60), 0.5 + 0.5 * np.eye(60)
    matrix = Correlation.learn(errors).matrix
    assert np.linalg.eigvalsh(matrix).min() > 0.25
    assert np.linalg.norm(matrix - truth) < np.linalg.norm(np.corrcoef(errors.T) - truth)
    assert Correlation.learn(correlated(40, 60, 0.0)).independent


def mean_date(X, moved, correlation):
    """The posterior mean of one shift's row, by enumeration, given its direction and the noise."""
    n, d = X.shape
    covariance = correlation + (1 - correlation) * np.eye(d)
    weights = np.linalg.solve(covariance, np.isin(np.arange(d), moved))
    y = X @ weights / np.sqrt(weights @ covariance @ weights)
    rows = np.arange(1, n)
    information = rows * (n - rows) / n
    log_odds = ((y - y.mean()).cumsum()[:-1] ** 2 / information - np.log(information)) / 2
    return np.average(rows, weights=np.exp(log_odds - log_odds.max()))


@pytest.mark.parametrize("correlation", [0.0, 0.5])
@pytest.mark.parametrize("moved", [[7], [3, 20, 41], list(range(25))], ids=len)
def test_a_shift_in_some_of_many_columns_is_one_break_that_names_them(moved, correlation):
    X = correlated(200, 50, correlation)
    X[80:, moved] += 1.5
    found = changes(PiecewiseReset(), X).query("kind == 'break'")
    assert found["position"].unique().tolist() == [
        pytest.approx(mean_date(X, moved, correlation), abs=1)
    ]
    assert set(moved) <= set(found["series"])
    assert len(found) <= len(moved) + 1
    assert found["size"].median() == pytest.approx(1.5, abs=0.4)


@pytest.mark.parametrize("make", [PiecewiseReset, ResetLDS, HeteroskedasticLDS])
def test_a_value_that_goes_against_its_neighbours_is_an_outlier(make):
    X = pd.DataFrame(correlated(300, 4, 0.95), columns=list("abcd"))
    X.loc[150] = -1.0, -1.0, 2.0, -1.0  # no column is unusual alone
    found = changes(make(), X)
    assert found[["position", "series", "kind"]].to_numpy().tolist() == [[150, "c", "outlier"]]


@settings(max_examples=3)
@given(cut=st.integers(101, 399))
def test_cutting_a_joint_stream_changes_nothing(cut):
    X = correlated(400, 5)
    X[200:, :2] += 2
    X[np.random.default_rng(1).random(X.shape) < 0.05] = np.nan
    whole = PiecewiseReset().fit(X[:100]).partial_fit(X[100:])
    parts = PiecewiseReset().fit(X[:100]).partial_fit(X[100:cut]).partial_fit(X[cut:])
    assert whole.events_.query("kind == 'break'")["position"].tolist() == [
        pytest.approx(200, abs=2)
    ]
    pd.testing.assert_frame_equal(whole.events_, parts.events_)


@pytest.mark.parametrize("make", [HeteroskedasticLDS, lambda: PiecewiseReset("variance")])
@pytest.mark.parametrize("ending", [slice(None), slice(-40)], ids=["wild", "calm"])
def test_a_volatility_forecast_reverts(make, ending):
    deviation = np.tile(np.repeat([1, 4], [170, 30]), 5)
    X = (deviation * np.random.default_rng(0).standard_normal(1000))[ending, None]
    width = make().fit(X).forecast(400).eval("upper - lower").to_numpy() / (2 * 1.96)
    assert width[0] == pytest.approx(deviation[ending][-1], rel=0.3)
    assert width[-1] == pytest.approx(X.std(), rel=0.25)


@pytest.mark.parametrize("level", [0.0, 1.0], ids=["signed", "positive"])
def test_detect_reports_a_shift_in_a_few_columns_once_and_names_them(level):
    X = correlated(200, 20) + 100 * level
    X[80:, :3] += 2
    found = detect(X, joint=True).changes.query("kind == 'break'")
    assert found["series"].tolist() == [0, 1, 2]
    assert_allclose(found[["position", "size"]], [[80, 2]] * 3, atol=1)


def test_detect_does_not_cut_columns_that_drift_together_into_steps():
    X = 0.3 * correlated(300, 3, seed=1).cumsum(axis=0) + correlated(300, 3)
    X[150:] += 10
    assert detect(X, joint=True).events.query("kind == 'break'")["position"].tolist() == [150]


def test_a_chance_correlation_does_not_turn_a_shift_into_drift():
    X = np.random.default_rng(28).standard_normal((200, 50))  # its forecast errors show one
    X[80:, :3] += 1.2
    assert len(detect(X, joint=True).events.query("kind == 'break'")) == 1


def test_one_column_with_a_trend_does_not_cut_the_drift_of_many_into_steps():
    X = 0.1 * correlated(200, 30, seed=1).cumsum(axis=0) + correlated(200, 30)
    X[:, 0] += 0.1 * np.arange(200)
    assert detect(X, joint=True).events.query("kind == 'break'").empty


def test_named_changes_are_in_the_datas_units_on_logarithms():
    X = 100 * np.exp(0.02 * correlated(200, 3))
    X[80:, :2] *= 1.5
    assert_allclose(changes(PiecewiseReset(scale="log"), X)["size"], [50, 50], rtol=0.1)
