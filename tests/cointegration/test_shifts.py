"""A relation with a trend, and with shifts in its spread."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.special import logsumexp

from skbreaks import BayesianCointegration, ShewhartChart
from skbreaks.cointegration import _shifts
from tests.cointegration.pairs import correcting, pair
from tests.cointegration.test_regressors import SHAPES

pytestmark = pytest.mark.filterwarnings("ignore:.*stationary by itself")


def shifted(n=300, shifts=None, slope=0.0, seed=0):
    X, y = pair(n, 0.6, seed)
    rows = np.arange(n)
    return X, y + slope * rows + sum(size * (rows >= row) for row, size in (shifts or {}).items())


def test_the_evidence_for_each_date_is_that_of_its_own_regression():
    random, n = np.random.default_rng(0), 30
    rows, roots = random.standard_normal((n, 2)).cumsum(axis=0), random.uniform(0.5, 1, n)
    roots[[0, 12]] = 0.0

    def evidence(phi, extra=None):
        terms = np.column_stack([np.ones(n), rows[:, 0], np.roll(rows[:, 0], 1)]) * roots[:, None]
        y, penalty = roots * (rows[:, 1] - phi * np.roll(rows[:, 1], 1)), 0.0
        if extra is not None:
            own = np.linalg.lstsq(terms, roots * extra)[1][0]
            penalty = np.log1p(_shifts._SIZE**2 * own * (n - 2) / (roots @ roots))
            terms = np.column_stack([terms, roots * extra])
        return -((n - 2) * np.log(np.linalg.lstsq(terms, y)[1][0]) + penalty) / 2

    for row in (5, 13, 24):
        at, after = np.arange(n) == row, np.arange(n) > row
        shift = logsumexp([evidence(phi, at + (1 - phi) * after) for phi in _shifts._PHI])
        rivals = [[evidence(phi), evidence(phi, at) - np.log(n - 2)] for phi in _shifts._PHI]
        assert _shifts._log_factors(rows, roots, 1)[row] == pytest.approx(shift - logsumexp(rivals))


def test_one_shift_is_found_dated_and_hides_no_relation():
    for seed in range(10):
        X, y = shifted(shifts={170: 10.0}, seed=seed)
        model = BayesianCointegration(max_breaks=1).fit(X, y)
        (event,) = model.events_.itertuples()
        assert (event.position, event.time, event.series) == (170, X.index[170], "y")
        assert event.size == pytest.approx(10, abs=1.5) and event.probability > 0.99
        assert model.is_cointegrated_ and abs(model.spread(X, y)[170:].mean()) < 0.3


def test_only_the_shifts_that_happened_are_kept():
    model = BayesianCointegration(max_breaks=4).fit(*shifted(400, {100: 6.0, 260: -6.0}))
    assert model.events_["position"].tolist() == [100, 260]
    X, y = shifted()
    calm, plain = (BayesianCointegration(max_breaks=most).fit(X, y) for most in (2, 0))
    assert calm.pvalue_ == pytest.approx(plain.pvalue_)
    assert_frame_equal(calm.events_, plain.events_)
    assert calm.events_.dtypes.equals(ShewhartChart().fit(y).events_.dtypes)


def test_a_large_shock_that_fades_is_no_shift():
    X, y = shifted()
    y.iloc[150:] += 15 * 0.6 ** np.arange(150)
    assert BayesianCointegration(max_breaks=1).fit(X, y).events_.empty


def test_a_trend_is_learnt_and_changes_nothing_else():
    level, rising = (BayesianCointegration(trend="ct").fit(*shifted(slope=s)) for s in (0, 0.3))
    assert rising.trend_coef_ == pytest.approx(level.trend_coef_ + 0.3)
    assert abs(level.trend_coef_) < 0.01 and rising.is_cointegrated_
    for name in ("coef_", "coef_interval_", "intercept_", "phi_"):
        assert_allclose(getattr(rising, name), getattr(level, name), rtol=0.02)
    assert BayesianCointegration().fit(*shifted()).trend_coef_ == 0


@pytest.mark.parametrize("freq", ["B", "MS", None])
def test_dated_rows_are_placed_on_the_trend_and_shifts(freq):
    X, y = shifted(300, {120: 8.0}, slope=0.5)
    X.index = y.index = pd.date_range("1990", periods=300, freq=freq) if freq else range(300)
    X, y = X.drop(X.index[[40, 41]]), y.drop(X.index[[40, 41]])
    model = BayesianCointegration(trend="ct", max_breaks=1).fit(X[20:250], y[20:250])
    whole = model.spread(X, y)
    assert whole.abs().max() < 6
    for part in (slice(0, 5), slice(100, 140), slice(270, 298), slice(119, 120)):
        assert_allclose(model.spread(X[part], y[part]), whole[part])


def test_undated_rows_begin_end_or_follow_the_stream():
    X, y = (part.to_numpy() for part in shifted(300, {120: 8.0}, slope=0.5))
    model = BayesianCointegration(trend="ct", max_breaks=1).fit(X[:200], y[:200])
    whole = model.spread(X, y)
    assert np.abs(whole).max() < 6
    for part in (slice(0, 50), slice(100, 200), slice(200, 300)):
        assert_allclose(model.spread(X[part], y[part]), whole[part])


def test_a_stream_finds_a_late_shift_however_it_is_cut_and_does_not_grow():
    X, y = shifted(6_500, {700: 5.0, 3_020: -7.0}, slope=0.01)
    y.iloc[[10, 2_000, 3_500]] = np.nan
    streams = [BayesianCointegration(trend="ct", max_breaks=3) for _ in "ab"]
    streams[0].partial_fit(X[:50], y[:50]).partial_fit(X[50:200], y[50:200])
    streams[0].partial_fit(X[200:], y[200:])
    sizes = []
    for part in np.array_split(np.arange(6_500), 13):
        streams[1].partial_fit(X.iloc[part], y.iloc[part])
        sizes.append(len(stored := pickle.dumps(streams[1])))
        streams[1] = pickle.loads(stored)
    assert_frame_equal(streams[0].events_, streams[1].events_)
    assert streams[0].events_[["position", "settled"]].values.tolist() == [[700, 1], [3_020, 1]]
    assert_allclose(
        streams[0].coef_, BayesianCointegration(**streams[0].get_params()).fit(X, y).coef_
    )
    assert sizes[-1] < 1.05 * sizes[-3]


@pytest.mark.parametrize("change", [{"trend": "ct"}, {"max_breaks": 1}])
def test_a_stream_refuses_another_model(change):
    X, y = shifted()
    model = BayesianCointegration().fit(X[:200], y[:200]).set_params(**change)
    with pytest.raises(ValueError, match="another trend or max_breaks"):
        model.partial_fit(X[200:], y[200:])


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=80)
@given(
    shapes=st.lists(st.sampled_from(list(SHAPES)), min_size=2, max_size=3),
    n=st.integers(6, 120),
    scale=st.sampled_from([1e-30, 1.0, 1e30]),
    trend=st.sampled_from(["c", "ct"]),
)
def test_no_series_gives_nan(shapes, n, scale, trend):
    random = np.random.default_rng(n)
    values = scale * np.column_stack([SHAPES[shape](random, n) for shape in shapes])
    values[6:][random.random(n - 6) < 0.1 * (n > 30)] = np.nan
    model = BayesianCointegration(trend=trend, max_breaks=2).fit(values[:, :-1], values[:, -1])
    results = [model.pvalue_, model.trend_coef_, *model.coef_interval_.flat, *model.events_["size"]]
    assert not np.isnan(results).any()


def test_rows_in_any_order_or_with_a_column_of_dates_give_the_same_relation():
    X, y = shifted(200, {120: 8.0}, slope=0.5)
    model = BayesianCointegration(trend="ct", max_breaks=1)
    spread, time = model.fit(X, y).spread(X, y), model.events_["time"][0]
    assert_allclose(model.fit(X[::-1], y[::-1]).spread(X[::-1], y[::-1]), spread[::-1])
    X, y = X.reset_index(names="date"), y.reset_index(drop=True)
    assert_allclose(model.fit(X, y).spread(X[150:160], y[150:160]), spread[150:160])
    assert model.events_["time"].tolist() == [time]


def test_a_shift_is_told_from_a_shock_when_only_x_closes_the_gap():
    random, outcomes = np.random.default_rng(0), []
    for _ in range(40):
        rows = correcting(random, 300, 0.0, pull=0.25)
        rows[180:, 1] += 15
        model = BayesianCointegration(max_breaks=1).fit(rows[:, :1], rows[:, 1])
        outcomes.append(model.is_cointegrated_ and model.events_["position"].tolist() == [180])
    assert np.mean(outcomes) >= 0.9
