"""GaussianDLM against statsmodels."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.structural import UnobservedComponents

from skbreaks import GaussianDLM
from skbreaks.components import (
    Autoregressive,
    Custom,
    Cycle,
    LaggedCoefficients,
    Level,
    Regression,
    Seasonal,
    Trend,
)
from skbreaks.datasets import load_nile, make_series


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    series, _ = make_series(132, n_outliers=0, n_shifts=0, drift=0.3, period=12, random_state=0)
    frame = pd.DataFrame({"price": 10 + rng.standard_normal(132), "promo": rng.random(132) < 0.2})
    frame["sales"] = (
        500 + 40 * series + 3 * np.arange(132) - 20 * frame["price"] + 60 * frame["promo"]
    )
    frame.loc[[2, 30, 31, 32, 90], "sales"] = np.nan
    return frame.astype(float).set_axis(pd.period_range("2010-01", periods=132, freq="M"))


@pytest.mark.parametrize("harmonics", [None, 3])
def test_states_and_forecasts_equal_statsmodels(frame, harmonics):
    past, future = frame[:120], frame[120:][["price", "promo"]]
    model = Trend(150, 0.5) + Seasonal(12, harmonics, 4.0) + Regression(["price", "promo"])
    ours = GaussianDLM(model, noise_variance=1600).fit(past)
    season = {"freq_seasonal": [{"period": 12, "harmonics": 3}]} if harmonics else {"seasonal": 12}
    theirs = UnobservedComponents(
        past["sales"], "lltrend", exog=past[["price", "promo"]], mle_regression=False,
        use_exact_diffuse=True, **season,
    ).smooth([1600, 150, 0.5, 4.0])  # fmt: skip

    analysis, close = ours.analyze(past), {"rtol": 1e-6, "atol": 1e-6}
    pattern = theirs.freq_seasonal[0] if harmonics else theirs.seasonal
    for name, part in {"level": theirs.level, "slope": theirs.trend, "seasonal": pattern}.items():
        assert_allclose(analysis.components[name], part.smoothed, **close)
    # statsmodels' variances are inexact over its diffuse rows; dense algebra covers those.
    assert_allclose(
        analysis.components_std["level"][30:] ** 2, theirs.level.smoothed_cov[30:], **close
    )
    assert_allclose(analysis.coefficients, theirs.smoothed_state[-2:].T, **close)
    assert_allclose(analysis.components.drop(columns="slope").sum(axis=1), analysis.signal["sales"])

    forecast, expected = ours.forecast(12, future), theirs.get_forecast(12, exog=future)
    assert_allclose(forecast["mean"], expected.predicted_mean, **close)
    assert_allclose(forecast[["lower", "upper"]], expected.conf_int(), **close)


def test_nile_variances_are_those_of_durbin_and_koopman():
    fitted = GaussianDLM("level").fit(load_nile())
    assert fitted.noise_variance_ == pytest.approx(15099, rel=1e-3)
    assert fitted.parameters_["level_variance"] == pytest.approx(1469.1, rel=1e-3)
    assert fitted.log_likelihood_ == pytest.approx(-632.546, abs=1e-3)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(4))
def test_the_likelihood_is_at_least_statsmodels_maximum(seed):
    series, _ = make_series(150, n_outliers=0, n_shifts=0, drift=0.3, period=4, random_state=seed)
    peer = UnobservedComponents(series.to_numpy(), "lltrend", seasonal=4, use_exact_diffuse=True)
    ours = GaussianDLM(Trend() + Seasonal(4)).fit(series).parameters_
    assert peer.loglike(list(ours.values())) >= peer.fit(disp=False).llf - 1e-4


def test_a_lag_uses_exactly_that_many_later_rows():
    nile = load_nile()
    settings = {"model": Level(1469.1), "noise_variance": 15099}
    lagged = GaussianDLM(lag=3, **settings).fit_transform(nile)
    for row in (0, 27, 60, 98):
        expected = GaussianDLM(**settings).fit_transform(nile.iloc[: row + 4])[row]
        assert lagged[row] == pytest.approx(expected)


def autoregression(coefficients, n=1500):
    rng, values = np.random.default_rng(0), np.zeros(n)
    for t in range(len(coefficients), n):
        values[t] = coefficients @ values[t - len(coefficients) : t][::-1] + rng.standard_normal()
    return pd.Series(values + 50)


def test_an_autoregression_is_recovered():
    fitted = GaussianDLM(Autoregressive(1), noise_variance=0).fit(autoregression(np.array([0.7])))
    assert fitted.parameters_["autoregressive_pacf_1"] == pytest.approx(0.7, abs=0.06)
    assert fitted.forecast(60)["mean"].iloc[-1] == pytest.approx(50, abs=0.3)


def test_lagged_coefficients_are_recovered_and_forecast_like_an_autoregression():
    series = autoregression(np.array([0.5, -0.3]))
    fitted = GaussianDLM(LaggedCoefficients(2)).fit(series)
    assert_allclose(fitted.analyze(series).coefficients.mean(), [0.5, -0.3], atol=0.08)
    width = np.diff(fitted.forecast(2)[["lower", "upper"]]).ravel() / (2 * 1.96)
    assert_allclose(width, [1, np.hypot(1, 0.5)], rtol=0.1)


def test_a_cycles_period_is_learnt():
    radius, turn = 0.95, 2 * np.pi / 17
    series = autoregression(np.array([2 * radius * np.cos(turn), -(radius**2)]), 600)
    fitted = GaussianDLM(Level(0) + Cycle()).fit(series)
    assert fitted.parameters_["cycle_period"] == pytest.approx(17, rel=0.15)


def test_a_custom_block_equals_the_component_it_spells_out():
    custom = Custom([[1, 1], [0, 1]], [1, 0], np.diag([900.0, 4.0]))
    signals = [
        GaussianDLM(model, noise_variance=15000).fit_transform(load_nile())
        for model in (custom, Trend(900, 4))
    ]
    assert_allclose(*signals)


def test_a_coefficient_that_jumps_is_named_and_measured():
    rng = np.random.default_rng(0)
    x = 4 + rng.standard_normal(200)
    frame = pd.DataFrame({"x": x, "y": x * np.repeat([2.0, 5.0], 100) + rng.standard_normal(200)})
    events = GaussianDLM(Level(0) + Regression("x"), noise_variance=1).fit(frame).events_
    events = events[events["kind"] == "break"]
    assert events[["position", "component"]].to_numpy().tolist() == [[100, "x"]]
    assert events["size"][0] == pytest.approx(3, abs=0.2)


def test_forecast_asks_for_future_regressors(frame):
    fitted = GaussianDLM(Level() + Regression(["price", "promo"])).fit(frame)
    with pytest.raises(ValueError, match=r"3 rows of future values for \['price', 'promo'\]"):
        fitted.forecast(3)
