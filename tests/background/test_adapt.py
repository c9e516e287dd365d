"""A stream learns again when its model stops fitting, and only then."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from skbreaks import AutoDetector, PiecewiseReset, PosteriorModeMixture, ResetLDS, RobustDLMDetector
from skbreaks.components import Calendar

ROWS = np.arange(1300)
NOISE = np.random.default_rng(0).standard_normal(1300)
EVERY = pytest.mark.parametrize(
    "make",
    [
        AutoDetector,
        PosteriorModeMixture,
        ResetLDS,
        PiecewiseReset,
        lambda **settings: RobustDLMDetector(n_particles=100, random_state=0, **settings),
    ],
    ids=["auto", "mode", "reset", "piecewise", "robust"],
)


def streamed(model, values):
    return model.fit(values[:300, None]).partial_fit(values[300:, None])


@EVERY
@pytest.mark.parametrize(
    "values",
    [np.where(ROWS < 450, 0, 200 + 20 * NOISE), NOISE * np.where(ROWS < 450, 1, 4)],
    ids=["launch", "louder"],
)
def test_a_lasting_change_is_reported_and_then_ordinary(make, values):
    events = streamed(make(), values).events_
    assert events["position"].between(440, 480).any()
    assert (events["position"] > 800).sum() <= 4


@EVERY
def test_after_the_noise_shrinks_a_small_spike_stands_out(make):
    values = NOISE * np.where(ROWS < 450, 1, 0.05)
    values[1100] = 1
    assert 1100 in streamed(make(), values).events_["position"].tolist()


@EVERY
def test_a_stream_that_still_fits_is_untouched(make):
    values = NOISE + 8 * (ROWS >= 700) + 12 * (ROWS == 500)
    ours, fixed = streamed(make(), values), streamed(make(adapt=False), values)
    assert_frame_equal(ours.events_, fixed.events_, check_exact=True)


def test_a_fixed_value_is_kept_and_a_learnt_one_is_brought_up_to_date():
    values = NOISE * np.where(ROWS < 450, 1, 4)
    assert streamed(
        PosteriorModeMixture(noise_variance=1), values
    ).noise_variance_ == pytest.approx(1)
    assert streamed(PosteriorModeMixture(), values).noise_variance_ == pytest.approx(16, rel=0.25)


def test_a_stream_picks_up_a_pattern():
    index = pd.date_range("2024-01-01", periods=1300, freq="h")
    series = pd.Series(NOISE + 20 * (index.hour == 3), index)
    model = AutoDetector().fit(series[:30]).partial_fit(series[30:])
    assert Calendar("day") in model.model_.parts
    assert (model.events_["position"] > 300).sum() <= 1


@settings(max_examples=4)
@given(cuts=st.sets(st.integers(301, 899), min_size=1, max_size=6), lag=st.sampled_from([None, 0]))
def test_cutting_and_pickling_across_a_relearning_change_nothing(cuts, lag):
    X = pd.Series(NOISE * np.where(ROWS < 450, 1, 5), pd.date_range("2024", periods=1300, freq="h"))
    X = (X + 9 * (X.index.hour < 8))[:900]
    fitted = pickle.dumps(PosteriorModeMixture(lag=lag).fit(X[:300]))
    whole, cut = pickle.loads(fitted).partial_fit(X[300:]), pickle.loads(fitted)
    for start, stop in zip([300, *sorted(cuts)], [*sorted(cuts), 900], strict=True):
        cut = pickle.loads(pickle.dumps(cut.partial_fit(X[start:stop])))
    assert whole.noise_variance_ > 10
    assert_frame_equal(whole.events_, cut.events_, check_exact=True)
    assert_frame_equal(whole.forecast(24), cut.forecast(24), check_exact=True)


def test_a_stream_picks_up_a_nightly_spike():
    index = pd.date_range("2024-01-01", periods=288 * 8, freq="5min")
    noise = np.random.default_rng(0).standard_normal(len(index))
    series = pd.Series(noise + 30 * (np.arange(len(index)) % 288 == 250), index)
    model = AutoDetector().fit(series[:200]).partial_fit(series[200:])
    assert model.forecast(288)["mean"].iloc[250] == pytest.approx(30, abs=3)
