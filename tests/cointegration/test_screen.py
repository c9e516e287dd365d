"""screen_pairs."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from statsmodels.stats.multitest import multipletests

from skbreaks.cointegration import BayesianCointegration, screen_pairs
from tests.cointegration.pairs import shared_volatility


def prices(n=300, seed=0):
    random = np.random.default_rng(seed)
    index = pd.bdate_range("2020-01-01", periods=n)
    frame = pd.DataFrame(random.standard_normal((n, 5)).cumsum(axis=0), index, list("abcde"))
    return frame.assign(f=10 + 2 * frame["b"] + random.standard_normal(n))


def test_the_related_pair_ranks_first():
    pairs = screen_pairs(prices())
    assert len(pairs) == 15 and pairs["pvalue"].is_monotonic_increasing
    assert {pairs["x"][0], pairs["y"][0]} == {"b", "f"}
    assert pairs["adjusted_pvalue"][0] < 1e-6
    assert_allclose(pairs["adjusted_pvalue"], multipletests(pairs["pvalue"], method="fdr_bh")[1])


@pytest.mark.parametrize("lags", ["auto", 2])
def test_each_row_is_the_stronger_of_two_fits_despite_gaps_and_listings(lags):
    frame = prices().drop(prices().index[[100, 101, 180]])
    frame.iloc[:70, 1] = frame.iloc[250:, 2] = frame.iloc[::11, 5] = np.nan
    for row in screen_pairs(frame, lags=lags).itertuples():
        ours = BayesianCointegration(lags).fit(frame[row.x], frame[row.y])
        other = BayesianCointegration(lags).fit(frame[row.y], frame[row.x])
        expected = ours.coef_[0], ours.half_life_, ours.log_bayes_factor_
        assert_allclose([row.hedge_ratio, row.half_life, row.log_bayes_factor], expected, rtol=1e-6)
        assert other.log_bayes_factor_ < ours.log_bayes_factor_
        assert row.pvalue > ours.pvalue_ * (
            1 if row.pvalue > 1e-9 else 0.9999
        )  # far out, they meet


def test_choosing_y_does_not_raise_the_error_rate():
    random = np.random.default_rng(0)
    tables = [screen_pairs(random.standard_normal((120, 4)).cumsum(axis=0)) for _ in range(500)]
    assert 0.03 <= (pd.concat(tables)["pvalue"] < 0.05).mean() <= 0.07


def test_shared_volatility_makes_few_discoveries():
    random = np.random.default_rng(0)
    tables = [screen_pairs(shared_volatility(random, 400, 12)) for _ in range(100)]
    assert 0.02 <= (pd.concat(tables)["pvalue"] < 0.05).mean() <= 0.08
    assert np.mean([table["adjusted_pvalue"].min() < 0.05 for table in tables]) <= 0.12


def test_a_stationary_column_is_named_and_pairs_with_nothing():
    frame = prices().assign(returns=np.random.default_rng(1).standard_normal(300))
    with pytest.warns(UserWarning, match="stationary by itself: 'returns'"):
        pairs = screen_pairs(frame)
    found = pairs[pairs["adjusted_pvalue"] < 0.05]
    assert {*found["x"], *found["y"]} == {"b", "f"}


def test_order_units_and_threads_change_nothing(capsys):
    frame = prices()
    expected = screen_pairs(frame)
    assert_frame_equal(screen_pairs(frame, n_jobs=2, verbose=True), expected, check_exact=True)
    assert "5/5" in capsys.readouterr().err
    changed = screen_pairs((frame * [1, 1e6, 1e-6, 1, 3, -1] + 5).iloc[:, ::-1])
    assert_frame_equal(*(t.drop(columns="hedge_ratio") for t in (changed, expected)), rtol=1e-5)


def test_pairs_that_cannot_be_tested_come_last():
    frame = prices()[["a", "b", "c"]].assign(flat=1.0)
    frame.iloc[:150, 0] = frame.iloc[150:, 1] = np.nan
    with pytest.warns(UserWarning, match="4 pair.* not tested"):
        pairs = screen_pairs(frame)
    assert pairs["hedge_ratio"].isna().tolist() == [False] * 2 + [True] * 4
    assert (pairs["pvalue"][2:] == 1).all()


def test_a_copy_is_reported_as_exact():
    with pytest.warns(UserWarning, match="'a' and 'copy', are in an exact linear relation"):
        pairs = screen_pairs(prices().assign(copy=prices()["a"]))
    assert pairs.loc[0, ["hedge_ratio", "pvalue"]].tolist() == [1, 0]


@pytest.mark.parametrize(
    ("frame", "settings", "message"),
    [
        (prices()[["a"]], {}, "at least 2 columns"),
        (prices(5), {}, "10 rows"),
        (prices().assign(g=np.nan), {}, "'g' has no values"),
        (prices().assign(g="text"), {}, "'g' holds string"),
        (prices(), {"lags": -1}, "'lags' parameter"),
        (np.zeros((10, 20_000)), {}, "GiB"),
    ],
)
def test_bad_input_is_named(frame, settings, message):
    with pytest.raises(ValueError, match=message):
        screen_pairs(frame, **settings)


@pytest.mark.filterwarnings("ignore:.*stationary by itself")
def test_the_far_tail_of_p_values_holds_under_shared_volatility():
    random = np.random.default_rng(0)
    tables = [screen_pairs(shared_volatility(random, 300, 30)) for _ in range(200)]
    assert np.mean([table["adjusted_pvalue"].min() < 0.05 for table in tables]) <= 0.08
