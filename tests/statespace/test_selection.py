"""What ``model="auto"`` chooses."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import logit

from skbreaks import GaussianDLM, ResetLDS, RobustDLMDetector
from skbreaks.components import Level, Seasonal, Trend
from skbreaks.datasets import make_series


def chosen(values, index=None):
    return GaussianDLM().fit(pd.Series(values, index)).model_


@pytest.mark.parametrize("seed", range(3))
def test_events_pass_for_neither_a_trend_nor_a_season(seed):
    assert chosen(make_series(drift=0.05, random_state=seed)[0]) == Level()


@pytest.mark.parametrize("period", [None, 4, 7, 12])
def test_a_trend_and_its_season_are_found_without_an_index(period):
    series = make_series(period=period, random_state=0)[0] + 0.2 * np.arange(300)
    assert chosen(series) == (Trend() + Seasonal(period) if period else Trend())


def test_hourly_data_get_a_day_and_a_week():
    hours = np.arange(24 * 7 * 6)
    waves = 3 * np.sin(2 * np.pi * hours / 24) + 2 * np.sin(2 * np.pi * hours / 168)
    values = waves + np.random.default_rng(0).standard_normal(len(hours))
    model = chosen(values, pd.date_range("2024-01-01", periods=len(hours), freq="h"))
    assert sorted(part.period for part in model.parts[1:]) == [24, 168]


def test_three_years_of_months_are_enough_for_their_season():
    series, _ = make_series(36, n_outliers=0, n_shifts=0, period=12, random_state=0)
    index = pd.period_range("2020-01", periods=36, freq="M")
    assert chosen(series.to_numpy(), index) == Level() + Seasonal(12)


@pytest.mark.parametrize(
    ("make", "usual"), [(ResetLDS, 0.008), (partial(RobustDLMDetector, random_state=0), 0.005)]
)
def test_a_doubtful_value_is_likelier_an_outlier_in_a_series_that_has_many(make, usual):
    clean = np.random.default_rng(0).standard_normal((300, 1))
    clean[150] = 3.5
    spiky = clean + 10 * (np.arange(300) % 20 == 5)[:, None]
    stated, learnt = (make("level", outlier_rate=rate) for rate in (usual, None))
    assert_allclose(learnt.fit(clean).predict_proba(clean), stated.fit(clean).predict_proba(clean))
    odds = [logit(each.fit(spiky).predict_proba(spiky)[150, 1]) for each in (stated, learnt)]
    assert np.exp(odds[1] - odds[0]) == pytest.approx(15 / 300 / usual, rel=0.4)
