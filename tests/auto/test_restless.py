"""Series whose spikes, stays or jumps are ordinary."""

import numpy as np
import pytest

from skbreaks import detect

ROWS = np.arange(600)


def spiky(seed):
    rng = np.random.default_rng(seed)
    return rng.standard_normal(600) + (rng.random(600) < 0.15) * rng.exponential(25, 600)


def breaks(values):
    return detect(values).events.query("kind == 'break'")["position"].tolist()


@pytest.mark.parametrize("seed", range(3))
def test_two_plain_shifts_of_different_sizes_both_stay(seed):
    values = spiky(seed) + 400 * (ROWS >= 200) + 30 * (ROWS >= 400)
    assert breaks(values) == pytest.approx([200, 400], abs=2)


@pytest.mark.parametrize("seed", range(3))
def test_a_spike_soon_after_a_step_does_not_hide_it(seed):
    values = np.random.default_rng(seed).standard_normal(600) + 10 * (ROWS >= 300)
    values[305] -= 10
    assert breaks(values) == [300]


def test_a_balance_that_jumps_every_few_rows_has_few_breaks():
    rng = np.random.default_rng(0)
    jumps = (rng.random(600) < 0.25) * rng.normal(0, 30, 600)
    assert len(breaks(jumps.cumsum() + 0.1 * rng.standard_normal(600))) < 15


@pytest.mark.parametrize("seed", range(3))
def test_zeros_between_bursts_are_not_outliers(seed):
    rng = np.random.default_rng(seed)
    values = (rng.random(600) < np.where(ROWS // 40 % 4, 0.02, 0.6)) * rng.exponential(50, 600)
    assert (values[detect(values).events.query("kind == 'outlier'")["position"]] > 0).all()


def test_a_walk_whose_growth_rate_changes_has_a_break_in_slope():
    found = []
    for seed in range(6):
        steps = np.random.default_rng(seed).standard_normal(300) + 2.0 * (ROWS[:300] >= 150)
        events = detect(steps.cumsum()).events.query("component == 'slope'")
        found.append(events["position"].tolist() == [pytest.approx(150, abs=25)])
    assert sum(found) >= 5
