"""BayesianCointegration on series that grow, adjust on both sides and change their volatility."""

import warnings

import numpy as np
import pytest
from numba import njit
from numpy.testing import assert_allclose
from statsmodels.datasets import macrodata
from statsmodels.regression.linear_model import OLS
from statsmodels.tsa.stattools import coint
from statsmodels.tsa.vector_ar.vecm import VECM

from skbreaks import BayesianCointegration
from skbreaks.cointegration._kernels.ratios import foresight
from skbreaks.cointegration._sums import Sums
from tests.cointegration.pairs import correcting, pair, shared_volatility

pytestmark = pytest.mark.filterwarnings("ignore:.*stationary by itself")


def fitted(rows, **settings):
    return BayesianCointegration(**settings).fit(rows[:, :-1], rows[:, -1])


def drifting(random, n=200):
    return random.normal(0.6, 1, (n, 2)).cumsum(axis=0)


@pytest.mark.parametrize(
    ("draw", "settings"),
    [
        (drifting, {}),
        (lambda random: random.normal([1, 0], 1, (200, 2)).cumsum(axis=0), {}),  # x alone grows
        (drifting, {"trend": "ct"}),
        (drifting, {"trend": "ct", "lags": 2}),
        (lambda random: correcting(random, 150, 1.0, pull=0.0), {"max_breaks": 1}),
        (lambda random: shared_volatility(random, 400), {}),
    ],
)
def test_unrelated_walks_pass_at_about_the_stated_rate(draw, settings):
    random = np.random.default_rng(0)
    calls = [fitted(draw(random), **settings).is_cointegrated_ for _ in range(500)]
    assert 0.02 <= np.mean(calls) <= 0.08


@pytest.mark.parametrize("growth", [0.0, 0.5])
@pytest.mark.parametrize("y_share", [1.0, 0.5, 0.0])
def test_whichever_side_adjusts_the_test_is_as_strong_and_the_interval_covers(y_share, growth):
    random, outcomes = np.random.default_rng(0), []
    for _ in range(300):
        rows = correcting(random, 250, y_share, growth)
        model, theirs = fitted(rows), coint(rows[:, 1], rows[:, 0], maxlag=2)[1]
        low, high = model.coef_interval_[0]
        assert low <= model.coef_[0] <= high
        outcomes.append([model.is_cointegrated_, theirs < 0.05, low < 1 < high])
    ours, theirs, covered = np.mean(outcomes, axis=0)
    assert ours >= theirs - 0.03
    assert 0.9 <= covered <= 0.99


@pytest.mark.parametrize("columns", [1, 3])
def test_foresight_is_the_likelihood_ratio_of_free_loadings(columns):
    random = np.random.default_rng(0)
    others = random.standard_normal((300, columns - 1)).cumsum(axis=0)
    rows = np.column_stack([others, correcting(random, 300, 0.0)])
    weights = np.concatenate([np.full(columns - 1, 0.1), [-1, 1]])
    changes = np.diff(rows, axis=0)
    rest = np.column_stack([np.ones(299), np.vstack([np.zeros(columns + 1), changes[:-1]])])
    level, freedom = rows[:-1] @ weights, 299 - rest.shape[1] - columns - 1
    whole, own = (
        OLS(level, np.column_stack([rest, part])).fit().ssr for part in (changes, changes @ weights)
    )
    moments = Sums.empty(columns + 1, 1).plus(rows).moments
    found = njit(lambda m, w: foresight(m, np.int64(0), np.int64(1), w))(moments, np.r_[0, weights])
    assert found == pytest.approx(freedom * np.log(own / whole))


def test_an_x_that_adjusts_is_found_more_often_than_by_engle_and_granger():
    random = np.random.default_rng(0)
    draws = [correcting(random, 250, 0.0) for _ in range(300)]
    ours = np.mean([fitted(rows).is_cointegrated_ for rows in draws])
    assert (
        ours
        >= np.mean([coint(rows[:, 1], rows[:, 0], maxlag=2)[1] < 0.05 for rows in draws]) + 0.06
    )


def test_when_x_adjusts_the_ratio_and_its_interval_approach_johansens():
    rows = correcting(np.random.default_rng(0), 20_000, 0.0)
    model, peer = fitted(rows, lags=1), VECM(rows[:, ::-1], k_ar_diff=1, deterministic="co").fit()
    ratio, error = -peer.beta[1, 0], peer.stderr_beta[1, 0]
    assert model.coef_[0] == pytest.approx(ratio, abs=0.1 * error)
    assert_allclose(
        model.coef_interval_[0], ratio + np.array([-1.96, 1.96]) * error, atol=0.1 * error
    )


def test_a_ratio_that_the_rows_do_not_bound_has_an_infinite_interval():
    X, y = pair(phi=0.5)
    with pytest.warns(UserWarning, match="collinear"):
        wide = BayesianCointegration().fit(X.assign(twice=2 * X["x0"]), y).coef_interval_
    assert_allclose(wide, [BayesianCointegration().fit(X, y).coef_interval_[0], [-np.inf, np.inf]])


def test_the_spread_of_consumption_on_gdp_is_centred():
    logs = np.log(macrodata.load_pandas().data[["realgdp", "realcons"]])
    X, y = logs[["realgdp"]], logs["realcons"]
    model = BayesianCointegration().fit(X, y)
    spread, zscore = model.spread(X, y), model.zscore(X, y)
    assert abs(zscore.mean()) < 0.5 and zscore.name == "zscore"
    assert_allclose(zscore, spread / spread.std(ddof=0))
    assert model.coef_[0] == pytest.approx(np.polyfit(X["realgdp"], y, 1)[0], abs=0.02)


def test_with_changing_volatility_a_stream_equals_a_fit_and_the_variance_is_the_average():
    random = np.random.default_rng(0)
    scale = np.tile(np.repeat([1.0, 5.0], 150), 3)
    x = (scale * random.standard_normal(900)).cumsum()
    rows = np.column_stack([x, x + scale * random.standard_normal(900)])
    rows[[200, 201, 500]] = np.nan
    whole, stream = fitted(rows), BayesianCointegration()
    for part in np.split(rows, [7, 150, 201, 202, 600]):
        stream.partial_fit(part[:, :1], part[:, 1])
    assert whole._sums.is_weighted
    for name in ("coef_", "coef_interval_", "log_bayes_factor_", "log_likelihood_"):
        assert_allclose(getattr(stream, name), getattr(whole, name), rtol=1e-8)
    assert whole.noise_variance_ == pytest.approx(np.mean(scale**2), rel=0.15)


def test_a_stationary_series_is_named_once_and_is_cointegrated_with_nothing():
    X, y = pair(400)
    returns = X["x0"].diff().rename("returns")
    with pytest.warns(UserWarning, match="stationary by itself: 'returns'"):
        model = BayesianCointegration().fit(returns[:300], y[:300])
    with warnings.catch_warnings(action="error"):
        model.partial_fit(returns[300:], y[300:])
        BayesianCointegration().fit(X, y)
    random = np.random.default_rng(0)
    draws = [np.column_stack([drifting(random)[:, 0], random.normal(size=200)]) for _ in range(200)]
    assert np.mean([fitted(rows).is_cointegrated_ for rows in draws]) <= 0.1


def test_an_exact_relation_has_no_zscore():
    X, _ = pair()
    with pytest.warns(UserWarning, match="exact"):
        model = BayesianCointegration().fit(X, 2 * X["x0"])
    assert_allclose(model.coef_interval_, [[2, 2]])
    with pytest.raises(ValueError, match="no scale"):
        model.zscore(X, X["x0"])
