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
