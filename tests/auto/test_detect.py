"""`detect` on series whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.signal import lfilter

from skbreaks import OUTLIER, detect
from skbreaks.components import Level, Regression
from skbreaks.datasets import load_driver_deaths, load_nile, make_series

ROWS = np.arange(300)


def noise(seed=0, n=300):
    return np.random.default_rng(seed).standard_normal(n)


def breaks(analysis):
    events = analysis.events[analysis.events["kind"] == "break"]
    return list(zip(events["position"], events["component"], strict=True))


def test_the_nile_has_one_break_however_it_is_passed():
    nile = load_nile()
    assert detect(nile).events[["position", "time", "kind"]].to_numpy().tolist() == [
        [28, 1899, "break"]
    ]
    for series in (nile.tolist(), nile.to_numpy(), nile.to_frame(), nile * 1e-9, 1e9 - nile):
        assert breaks(detect(series)) == [(28, "level")]


def test_the_result_repeats_exactly_and_columns_are_independent():
    frame = pd.DataFrame({name: make_series(random_state=name)[0] for name in range(3)})
    events = detect(frame, n_jobs=2).events
    assert_frame_equal(events, detect(frame).events, check_exact=True)
    own = events[events["series"] == 1].reset_index(drop=True)
    assert_frame_equal(own, detect(frame[1]).events, check_exact=True)


def test_a_growing_season_is_read_on_logarithms_and_reported_in_the_datas_units():
    clean = np.exp(3 + ROWS / 100 + 0.3 * np.sin(2 * np.pi * ROWS / 12) - 0.4 * (ROWS >= 200))
    values = clean * np.exp(0.02 * noise())
    values[100] *= 1.5
    analysis = detect(values)
    assert "logarithms" in analysis.method
    assert_allclose(analysis.signal[0], clean, rtol=0.03)
    assert_allclose(analysis.components[["level", "seasonal"]].sum(axis=1), analysis.signal[0])
    assert analysis.events["position"].tolist() == [100, 200]
    assert_allclose(
        analysis.events["size"], [0.5 * clean[100], clean[200] * (1 - np.exp(0.4))], rtol=0.15
    )


def test_counts_are_recognised_and_a_change_of_rate_is_found():
    analysis = detect(np.random.default_rng(0).poisson(np.where(ROWS < 150, 2, 9)))
    assert "counts" in analysis.method
    assert breaks(analysis) == [(pytest.approx(150, abs=2), "level")]
    assert analysis.events["size"].iloc[0] == pytest.approx(7, abs=1)


def test_a_change_of_variance_is_one_break_and_not_a_crowd_of_outliers():
    analysis = detect(noise() * np.where(ROWS < 150, 1, 4))
    assert breaks(analysis) == [(pytest.approx(150, abs=6), "variance")]
    assert len(analysis.events) <= 2


def test_a_change_of_slope_is_named():
    values = noise() + 0.1 * ROWS - 0.3 * np.maximum(ROWS - 180, 0)
    assert breaks(detect(values)) == [(pytest.approx(181, abs=5), "slope")]


def test_a_short_burst_is_outliers_and_not_two_breaks():
    values = noise()
    values[100:103] += 12
    analysis = detect(values)
    assert not breaks(analysis)
    assert (analysis.labels[100:103] == OUTLIER).all()


def test_frequent_clear_shifts_are_all_found():
    # At equal spacing they would be a season.
    starts = np.random.default_rng(0).integers(8, 22, 18).cumsum()
    values = noise() + 6 * (np.searchsorted(starts, ROWS, side="right") % 2)
    assert detect(values).events.query("probability > 0.9")["position"].tolist() == starts.tolist()


@pytest.mark.parametrize(
    "design",
    [
        lambda rng: lfilter([1], [1, -0.6], rng.standard_normal(300)),
        lambda rng: rng.standard_normal(300).cumsum() + rng.standard_normal(300),
        lambda rng: np.exp(ROWS / 80 + rng.normal(0, 0.03, 300)),
        lambda rng: rng.poisson(0.7, 300),
        lambda rng: rng.standard_t(3, 300),
    ],
    ids=["correlated", "random walk", "growth", "sparse counts", "heavy tails"],
)
def test_series_without_a_break_rarely_get_one(design):
    rng = np.random.default_rng(0)
    assert sum(bool(breaks(detect(design(rng)))) for _ in range(10)) <= 2


def test_the_seat_belt_law_is_found():
    assert (169, "level") in breaks(detect(load_driver_deaths()))


@pytest.mark.filterwarnings("error")
def test_degenerate_series_give_finite_and_sensible_results():
    assert breaks(detect([0] * 50 + [1] * 53)) == [(50, "level")]
    assert breaks(detect(noise(n=15) + 10 * (ROWS[:15] >= 8))) == [(8, "level")]
    for values in ([3.0] * 40, ROWS, [1, 2, 4], [0] * 60 + [1]):
        analysis = detect(values)
        assert not breaks(analysis)
        assert np.isfinite(analysis.signal.to_numpy()).all()
        assert np.isfinite(analysis.log_likelihood)


def test_gross_events_and_gaps_disturb_nothing_else():
    series, _ = make_series(random_state=0)
    series[np.random.default_rng(0).random(300) < 0.1] = np.nan
    series[[110, 250]] = series.ffill()[[110, 250]]
    expected = detect(series).labels.copy()
    series[110] = 1e12
    series[250:] += 1e6
    expected[[110, 250]] = 1, 2
    assert detect(series).labels.tolist() == expected.tolist()


def test_a_stated_model_is_kept():
    frame = pd.DataFrame({"x": noise(1), "y": 5 * noise(1) + noise() + 4 * (ROWS >= 100)})
    analysis = detect(frame, model=Level() + Regression("x"))
    assert analysis.method == "Level() + Regression(columns=('x',))"
    assert breaks(analysis) == [(100, "level")]


def test_one_modest_shift_is_seldom_taken_for_drift():
    found = [breaks(detect(noise(seed) + 1.5 * (ROWS >= 180))) for seed in range(20)]
    assert sum(each == [(pytest.approx(180, abs=15), "level")] for each in found) >= 16


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kept", [0.4, 0.9])
def test_a_load_average_that_decays_towards_zero_gives_finite_results(seed, kept):
    rng = np.random.default_rng(seed)
    load = lfilter([1], [1, -kept], np.bincount(rng.integers(0, 1000, 3), [5, 0.1, 300], 1000))
    load[rng.random(1000) < 0.4] = np.nan
    analysis = detect(load)
    assert np.isfinite(analysis.events[["probability", "size"]]).all(axis=None)
    assert np.abs(analysis.signal).max(axis=None) < 600


def test_sparse_counts_that_take_off_have_a_break():
    counts = np.random.default_rng(0).poisson(0.3 + 7.0 * np.maximum(ROWS[:108] - 92, 0))
    assert any(88 < row < 100 for row, _ in breaks(detect(counts)))
