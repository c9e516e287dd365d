"""What `AutoDetector` carries into the future."""

import numpy as np
import pandas as pd
import pytest

from skbreaks import AutoDetector


def noise(n, seed=0):
    return np.random.default_rng(seed).standard_normal(n)


def mean(values, steps):
    return AutoDetector().fit(pd.Series(values)).forecast(steps)["mean"].to_numpy()


@pytest.mark.parametrize("seed", range(3))
def test_a_late_spike_is_ignored_and_a_shift_that_has_lasted_is_kept(seed):
    rows = np.arange(120)
    assert np.abs(mean(noise(120, seed) + 12 * (rows == 119), 6)).max() < 1
    assert mean(noise(120, seed) + 12 * (rows >= 112), 6) == pytest.approx(12, abs=1.5)


def test_a_slope_that_has_been_changing_is_damped_by_the_year_and_a_steady_one_is_not():
    bending = (1 + 0.1 * noise(200).cumsum()).cumsum() + 0.1 * noise(200, 1)
    kept = {}
    for freq in "MS", "QS":
        index = pd.date_range("1950", periods=200, freq=freq)
        steps = np.diff(mean(pd.Series(bending, index), 10))
        kept[freq] = steps[-1] / steps[0]
    assert 0 < kept["QS"] < kept["MS"] < 0.9
    assert np.diff(mean(np.arange(200) + noise(200), 30))[-1] == pytest.approx(1, abs=0.2)


def test_a_shift_of_three_rows_is_forecast_in_full_and_not_halfway():
    shift = 10 * (np.arange(120) >= 117)
    ends = [mean(noise(120, seed) + shift, 12)[-1] for seed in range(10)]
    assert np.mean(ends) == pytest.approx(10, abs=1)


def test_a_turn_in_the_last_rows_is_carried_on_only_in_part():
    rise = 10.0 * np.maximum(np.arange(120) - 115, 0)
    slopes = np.diff(mean(noise(120) + rise, 12))
    assert 0 < slopes[0] < 5
    assert slopes[-1] == pytest.approx(0, abs=0.1)


def test_the_drift_of_a_short_walk_is_hedged():
    slopes = [np.diff(mean((noise(100, seed) + 0.5).cumsum(), 24))[-1] for seed in range(10)]
    assert 0.1 < np.mean(slopes) < 0.3
