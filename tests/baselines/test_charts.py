"""The univariate charts, against a published table, plain formulas and simulation."""

import gc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal

from skbreaks.baselines import CUSUMChart, EWMAChart, ShewhartChart
from skbreaks.baselines._run_length import cusum_run_length, ewma_run_length

# Wanjohi (2014), table 2.1.
X = [-2.15, 0.95, 1.43, 0.40, 0.49, 1.42, 0.02, -1.15, 0.28, -1.24,
     0.07, -0.48, 0.88, 1.18, 0.62, 1.68, 1.53, 1.25, 2.53, 0.50]  # fmt: skip
S = [0.00, 0.45, 1.38, 1.28, 1.27, 2.19, 1.72, 0.06, 0.00, 0.00,
     0.00, 0.00, 0.38, 1.06, 1.18, 2.36, 3.39, 4.13, 6.17, 6.17]  # fmt: skip


def noise(n, seed=0):
    return np.random.default_rng(seed).standard_normal(n)


def analyze(chart, values):
    series = pd.Series(values)
    return chart.fit(series).analyze(series)


@pytest.mark.parametrize("restart", [False, True])
def test_cusum_reproduces_the_published_table(restart):
    analysis = analyze(CUSUMChart(0, 1, k=0.5, h=5, restart=restart), X)
    # The table was summed before its values were rounded, and runs on after the alarm.
    assert_allclose(analysis.statistic["upper"], [*S[:19], 0] if restart else S, atol=0.0101)
    assert analysis.statistic["lower"][0] == pytest.approx(-1.65)
    assert analysis.events[["position", "earliest", "latest"]].to_numpy().tolist() == [[18, 12, 18]]
    assert analysis.events["size"][0] == pytest.approx(np.mean(X[12:19]))


@given(seed=st.integers(0, 999), smoothing=st.floats(0.02, 1), sigma=st.floats(0.01, 100))
def test_ewma_and_its_exact_limits_follow_their_formulas(seed, smoothing, sigma):
    values = 5 + sigma * noise(60, seed)
    values[[0, 20, 21]] = np.nan
    chart = EWMAChart(5, sigma, smoothing, 2.0, limits="exact", restart=False)
    analysis, seen = analyze(chart, values), ~np.isnan(values)
    average = pd.Series([5, *values[seen]]).ewm(alpha=smoothing, adjust=False).mean()[1:]
    growth = 1 - (1 - smoothing) ** (2 * np.arange(1, len(average) + 1))
    half = 2 * sigma * np.sqrt(smoothing / (2 - smoothing) * growth)
    assert_allclose(analysis.statistic[seen], average)
    assert_allclose(analysis.limits[seen], np.column_stack([5 - half, 5 + half]))
    side = np.sign(average - 5).to_numpy() * (np.abs(average - 5) > half).to_numpy()
    assert_array_equal(analysis.labels[seen] > 0, (side != 0) & (side != np.append(0, side[:-1])))


def test_shewhart_reports_each_row_beyond_its_limits():
    values = 10 + 2 * noise(500)
    analysis = analyze(ShewhartChart(10, 2, width=2), values)
    rows = np.flatnonzero(np.abs(values - 10) > 4)
    assert_array_equal(analysis.events["position"], rows)
    assert_array_equal(analysis.events["earliest"], rows)
    assert_allclose(analysis.events["size"], values[rows] - 10)
    assert_allclose(analysis.statistic, values)
    assert analysis.events["probability"].isna().all()


def test_computed_run_lengths_match_the_known_ones():
    assert cusum_run_length(0.5, 5) == pytest.approx(465, abs=0.6)
    assert ewma_run_length(0.1, 2.7, False) == pytest.approx(370, abs=1.5)
    assert ewma_run_length(1.0, 3.0, True) == pytest.approx(370.398, abs=1e-3)


@pytest.mark.parametrize(
    ("chart", "expected"),
    [
        (ShewhartChart(0, 1), 370),
        (CUSUMChart(0, 1), 465),
        (EWMAChart(0, 1), 370),
        (ShewhartChart(0, 1, arl=100), 100),
        (CUSUMChart(0, 1, k=0.25, arl=200), 200),
        (CUSUMChart(0, 1, k=0, arl=50), 50),
        (CUSUMChart(0, 1, arl=200, recenter=True), 200),
        (EWMAChart(0, 1, 0.3, arl=200), 200),
        (EWMAChart(0, 1, 0.05, arl=50, limits="exact"), 50),
        (EWMAChart(0, 1, arl=200, recenter=True), 200),
    ],
    ids=str,
)
def test_simulated_run_lengths_are_as_promised(chart, expected):
    n = 4000 * expected  # 6% is then nearly four standard errors
    assert n / np.count_nonzero(chart.fit_predict(noise(n)[:, None])) == pytest.approx(
        expected, rel=0.06
    )


@pytest.mark.parametrize("chart", [CUSUMChart, EWMAChart])
def test_a_noiseless_step_is_one_break(chart):
    events = analyze(chart(), np.repeat([0.0, 1.0], [50, 53])).events
    assert events[["position", "earliest"]].to_numpy().tolist() == [[50, 50]]
    assert events["size"][0] == pytest.approx(1)


@pytest.mark.parametrize("chart", [CUSUMChart, EWMAChart])
def test_recentring_reports_a_shift_once_and_a_stated_target_stays(chart):
    values = noise(300) + np.repeat([0, 2, -4], 100)
    values[200:203] = np.nan
    moving = analyze(chart(arl=10_000), values)
    assert_allclose(moving.events["position"], [104, 204], atol=4)
    assert (moving.events["earliest"] <= moving.events["position"]).all()
    assert_allclose(moving.signal.iloc[[99, 199, 299], 0], [0, 2, -4], atol=0.3)
    fixed = analyze(chart(target=0, arl=10_000), values)
    assert len(fixed.events) > 20
    assert (fixed.signal == 0).all(axis=None)


@pytest.mark.parametrize("chart", [ShewhartChart, CUSUMChart, EWMAChart])
def test_estimates_ignore_outliers_and_shifts(chart):
    values = 7 + 2 * noise(2000)
    values[::50] = 1e12
    values[1200:] += 5
    fitted = chart().fit(values[:, None])
    assert (fitted.target_, fitted.sigma_) == pytest.approx((7, 2), abs=0.15)


def test_a_chart_with_nothing_to_learn_needs_no_warm_up():
    series = pd.Series([9.0, *noise(40), 9.0], pd.date_range("2024-01-01", periods=42))
    chart = ShewhartChart(0, 1)
    labels = [chart.partial_fit(series[row : row + 1]).labels_[0] for row in range(42)]
    assert labels == [0] * 41 + [1]  # the first dates wait for their spacing to be known
    assert chart.events_["position"].tolist() == [0, 41]
    assert ShewhartChart(0, 1).partial_fit([[9.0]]).labels_.tolist() == [1]


def test_the_plot_shows_both_sums_and_both_limits():
    figure = analyze(CUSUMChart(0, 1), X[:10]).plot()
    lines = [line.get_ydata() for line in figure.axes[1].lines]
    pyplot.close(figure)
    assert sorted(line[5].round(2) for line in lines) == [-5, 0, 2.19, 5]


@pytest.mark.parametrize(
    ("chart", "message"),
    [
        (CUSUMChart(k=4, arl=100), "Lower k or raise arl"),
        (CUSUMChart(k=0, arl=1e7), "Raise k"),
        (EWMAChart(restart=False, recenter=True), "must restart"),
        (EWMAChart(smoothing=0), "'smoothing'"),
        (ShewhartChart(sigma=0), "'sigma'"),
        (ShewhartChart(arl=1), "'arl'"),
    ],
)
def test_impossible_settings_are_refused(chart, message):
    with pytest.raises(ValueError, match=message):
        chart.fit(noise(30)[:, None])


@pytest.mark.parametrize("collecting", [True, False])
def test_a_fit_leaves_the_garbage_collector_as_it_was_even_if_it_raises(collecting):
    (gc.enable if collecting else gc.disable)()
    try:
        ShewhartChart().fit(np.random.default_rng(0).standard_normal((50, 1)))
        with pytest.raises(ValueError, match="no values"):
            ShewhartChart().fit(np.full((50, 1), np.nan))
        assert gc.isenabled() == collecting
    finally:
        gc.enable()
