"""BayesianCointegration: its mathematics, its error rates and its degenerate cases."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.optimize import minimize
from scipy.signal import lfilter
from scipy.stats import norm
from statsmodels.tsa.ar_model import AutoReg

from skbreaks.cointegration import BayesianCointegration
from skbreaks.cointegration._null import pvalue
from tests.cointegration.pairs import pair

pytestmark = pytest.mark.filterwarnings("ignore:.*stationary by itself")


def log_joint(phi, spread, variance, short_run):
    """log p(φ, ε), written out."""
    changes = np.diff(spread)
    errors = spread[1:] - phi * spread[:-1]
    for lag, coefficient in enumerate(short_run, start=1):
        errors[lag:] -= coefficient * changes[:-lag]
    first = norm.logpdf(spread[0], scale=np.sqrt(variance / (1 - phi**2)))
    return np.log(0.5) + first + norm.logpdf(errors, scale=np.sqrt(variance)).sum()


@pytest.mark.parametrize(("phi", "lags"), [(0.5, 0), (1.0, 0), (-0.95, 0), (0.9, 2)])
def test_likelihood_and_posterior_agree_with_quadrature(phi, lags):
    X, y = pair(60, phi, columns=2)
    model = BayesianCointegration(lags).fit(X, y)
    given = model.spread(X, y).to_numpy(), model.noise_variance_, model.lag_coef_

    def density(phi):
        return np.exp(log_joint(phi, *given) - model.log_likelihood_)

    assert quad(density, -1, 1)[0] == pytest.approx(1, abs=1e-7)
    assert quad(lambda phi: phi * density(phi), -1, 1)[0] == pytest.approx(model.phi_, abs=1e-7)
    tails = [quad(density, -1, end)[0] for end in model.phi_interval_]
    assert_allclose(tails, [0.025, 0.975], atol=1e-5)


def test_the_bayes_factor_compares_the_same_spread_as_a_random_walk():
    X, y = pair(80, 0.8)
    model = BayesianCointegration(0).fit(X, y)
    changes = np.diff(model.spread(X, y))
    walk = norm.logpdf([0, *changes], scale=np.sqrt(np.mean(changes**2))).sum()
    assert model.log_bayes_factor_ == pytest.approx(model.log_likelihood_ - walk)


def test_em_ends_at_a_maximum():
    X, y = pair(60, 0.7)
    model, (nodes, weights) = (
        BayesianCointegration(1).fit(X, y),
        np.polynomial.legendre.leggauss(90),
    )
    x, y = X["x0"].to_numpy(), y.to_numpy()

    def loss(p):
        logs = [log_joint(phi, y - p[0] - p[1] * x, p[2], p[3:]) for phi in nodes]
        return -np.log(weights @ np.exp(logs))

    found = [model.intercept_, *model.coef_, model.noise_variance_, *model.lag_coef_]
    assert loss(found) - minimize(loss, found, options={"maxiter": 3}).fun < 1e-6


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("phi", [0.3, 0.95, 1.0])
def test_em_never_lowers_the_likelihood(phi):
    for seed in range(3):
        X, y = (part.to_numpy() for part in pair(80, phi, seed, columns=2, bounce=-0.4))
        fits = [BayesianCointegration(2, max_iter=n, tol=0).fit(X, y) for n in range(1, 12)]
        gains = np.diff([fit.log_likelihood_ for fit in fits])
        assert gains[0] > 0
        assert gains.min() > -1e-10


def rejections(n, columns=1, bounce=0.0, draws=2500):
    random, count = np.random.default_rng([7, n, columns]), 0
    for _ in range(draws):
        steps = random.standard_normal((n + 1, columns + 1))
        steps[1:, -1] += bounce * steps[:-1, -1]
        walks = steps[1:].cumsum(axis=0)
        count += BayesianCointegration().fit(walks[:, :-1], walks[:, -1]).is_cointegrated_
    return count / draws


@pytest.mark.filterwarnings("ignore:.*too few for lags")
@pytest.mark.parametrize(
    ("n", "columns"), [(10, 1), (50, 1), (300, 1), (2000, 1), (80, 5), (150, 10)]
)
def test_unrelated_walks_are_called_cointegrated_at_the_stated_rate(n, columns):
    assert 0.03 <= rejections(n, columns) <= 0.07


def test_lags_guard_against_bid_ask_bounce():
    assert rejections(500, bounce=-0.5) <= 0.11
    assert rejections(1000, bounce=-0.8, draws=1000) <= 0.09  # Engle and Granger's test has 0.12


def test_strong_bounce_gets_many_lags_and_a_short_series_few():
    long, short = (BayesianCointegration().fit(*pair(n, 1.0, bounce=-0.8)) for n in (2000, 60))
    assert long.lags_ == 16 and short.lags_ <= 6


def test_pvalues_fall_as_the_evidence_grows():
    for n_rows, columns, lags in [(4, 1, -1), (37, 5, 3), (10**7, 1, 0), (500, 20, 40)]:
        values = [pvalue(x, n_rows, columns, lags) for x in np.linspace(-40, 150, 200)]
        assert (np.diff(values) <= 0).all()
        assert 0 < values[-1] < 0.001 < 0.99 < values[0] <= 1


def test_the_relation_is_recovered():
    model = BayesianCointegration().fit(*pair(2000, 0.8, columns=3))
    assert_allclose(model.coef_, 2, atol=0.05)
    assert model.phi_ == pytest.approx(0.8, abs=0.04)
    assert model.half_life_ == pytest.approx(3.1, abs=0.7)
    assert model.is_cointegrated_ and model.log_bayes_factor_ > 0


@pytest.mark.parametrize("lags", ["auto", 0, 3])
def test_a_stream_equals_a_batch_fit(lags):
    X, y = pair(300, 0.9, bounce=-0.5, columns=2)
    y.iloc[[0, 140, 141, 199, 250]] = np.nan
    whole, stream = BayesianCointegration(lags).fit(X, y), BayesianCointegration(lags)
    for part in np.split(np.arange(300), [40, 139, 141, 142, 200, 201]):
        stream.partial_fit(X.iloc[part], y.iloc[part])
    for name in ("coef_", "intercept_", "phi_", "lag_coef_", "log_bayes_factor_", "pvalue_"):
        assert_allclose(getattr(stream, name), getattr(whole, name), rtol=1e-8)


def test_a_stream_refuses_more_lags_than_it_has_kept():
    X, y = pair()
    model = BayesianCointegration(1).fit(X[:100], y[:100]).set_params(lags=4)
    with pytest.raises(ValueError, match="keeps sums for 1 lags"):
        model.partial_fit(X[100:], y[100:])


@pytest.mark.parametrize("lags", [0, 2])
def test_the_spread_is_forecast_as_an_autoregression(lags):
    X, y = pair(200, 0.8, bounce=0.5)
    model = BayesianCointegration(lags).fit(X, y)
    changes = np.append(model.lag_coef_, 0) - np.insert(model.lag_coef_, 0, 0)
    taps = changes + model.phi_ * (np.arange(lags + 1) == 0)
    peer = AutoReg(model.spread(X, y).to_numpy(), lags + 1, trend="n")
    mean, variance = model._forecast_spread(np.zeros((300, 1)))
    assert_allclose(mean[:6], peer.predict(taps, 200, 205))
    assert variance[:2] == pytest.approx(model.noise_variance_ * np.array([1, 1 + taps[0] ** 2]))
    assert variance[-1] == pytest.approx(model.spread(X, y).var(), rel=0.15)

    model.partial_fit(X[-1:].shift(1, freq="D"), [np.nan])
    assert_allclose(model._forecast_spread(np.zeros((5, 1))), [mean[1:6], variance[1:6]])


def slow_to_follow(n, seed=0):
    """y moves by half of the first column's step at once, and by 2 in the long run."""
    X, y = pair(n, 0.8, seed, columns=2)
    return X, y + lfilter([-1.5], [1, -0.8], X["x0"].diff().fillna(0))


def test_a_first_response_unlike_the_long_run_one_hides_no_relation():
    X, y = slow_to_follow(2000)
    model, paper = (BayesianCointegration(lags).fit(X[:-1], y[:-1]) for lags in ("auto", 0))
    assert model.is_cointegrated_
    assert_allclose([model.coef_, model.change_coef_], [[2, 2], [-1.5, 0]], atol=0.07)
    assert abs(paper.coef_[0] - 2) > 1
    still, moved = (model._forecast_spread(np.add(X[-2:-1].to_numpy(), [d, 0]))[0] for d in (0, 1))
    assert moved - still == pytest.approx(model.change_coef_[0])


def test_with_that_response_the_fit_is_near_the_error_correction_regression():
    X, y = slow_to_follow(3000)
    model = BayesianCointegration().fit(X, y)
    assert model.lags_ == 0 or np.abs(model.lag_coef_).max() < 0.1
    terms = np.column_stack([np.ones(len(y)), X.shift(1), y.shift(1), X.diff()])[1:]
    (_, *levels, pull, first, second), squares, *_ = np.linalg.lstsq(terms, y.diff()[1:])
    assert_allclose(model.coef_, -np.array(levels) / pull, atol=0.01)
    assert_allclose(model.coef_ + model.change_coef_, [first, second], atol=0.01)
    assert model.noise_variance_ == pytest.approx(squares[0] / len(terms), rel=0.01)


def test_a_series_with_itself_is_an_exact_relation():
    X, _ = pair()
    with pytest.warns(UserWarning, match="exact linear relation"):
        model = BayesianCointegration().fit(X, 1e6 - 3 * X["x0"])
    assert model.is_exact_ and model.is_cointegrated_ and model.pvalue_ == 0
    assert (model.coef_[0], model.intercept_) == pytest.approx((-3, 1e6))


def test_a_constant_is_cointegrated_with_nothing():
    with pytest.warns(UserWarning, match="y is constant"):
        model = BayesianCointegration().fit(pair()[0], np.full(200, 0.1))
    assert (model.pvalue_, model.log_bayes_factor_, model.intercept_) == (1, 0, 0.1)


def test_lags_shrink_to_suit_few_rows():
    with pytest.warns(UserWarning, match="too few for lags=8"):
        assert BayesianCointegration(8).fit(*pair(20)).lags_ == 2


def test_more_columns_than_are_tabulated_are_refused():
    with pytest.raises(ValueError, match="at most 20"):
        BayesianCointegration().fit(*pair(columns=21))
