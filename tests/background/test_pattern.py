"""Patterns, scales and noise that are ordinary for their series."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skbreaks import AutoDetector, GaussianDLM, PiecewiseReset, PosteriorModeMixture, detect
from skbreaks._background.scales import COUNTS, Scale
from skbreaks._background.terms import DAY, WEEK, Moments, calendar_terms
from skbreaks.components import Calendar, Level, Seasonal


def noise(n, seed=0):
    return np.random.default_rng(seed).standard_normal(n)


def positions(series):
    return detect(series).events["position"].tolist()


def test_slots_agree_with_pandas():
    index = pd.date_range("2019-12-01", periods=800)
    moments = Moments(np.arange(800), index.as_unit("s").asi8)
    slots = {term.name: term.place(moments)[0] for term in calendar_terms(DAY, 365.25, None)}
    assert_array_equal(slots["week"], index.day_of_week)
    assert_array_equal(slots["month"], index.day - 1)
    assert_array_equal(slots["month end"] == 0, index.is_month_end)
    (year,) = calendar_terms(WEEK, 52.18, None)
    assert_array_equal(year.place(moments)[0], index.isocalendar()["week"] - 1)


@settings(max_examples=20)
@given(st.floats(0, 1e9), st.sampled_from([COUNTS, Scale("log", 0.0, least=0.01)]))
def test_a_scale_can_be_undone(value, scale):
    assert_allclose(scale.undo(scale.apply(np.array(value))), value, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("make", [AutoDetector, PosteriorModeMixture, PiecewiseReset])
def test_office_hours_are_ordinary_through_a_change_of_clocks_and_are_forecast(make):
    index = pd.date_range("2024-10-07", periods=24 * 42, freq="h", tz="America/Chicago")
    mean = 10.0 + 30 * ((index.hour >= 9) & (index.hour < 18) & (index.day_of_week < 5))
    series = pd.Series(mean + noise(len(index)), index)
    series.iloc[490] += 15
    fitted = make().fit(series[:-168])
    assert fitted.events_.query("size.abs() > 5")["position"].tolist() == [490]
    assert (fitted.events_["kind"] == "outlier").all()
    assert_allclose(fitted.forecast(168)["mean"], mean[-168:], atol=3)


def test_the_night_that_a_job_fails_is_the_event():
    index = pd.date_range("2024-03-01", periods=96 * 15, freq="15min")
    series = pd.Series(noise(len(index)) + 25 * (np.arange(len(index)) % 96 == 9), index)
    series.iloc[96 * 8 + 9] -= 25
    assert detect(series).events.query("size.abs() > 5")["position"].tolist() == [96 * 8 + 9]


def test_month_ends_and_stated_holidays():
    index = pd.date_range("2020-01-01", periods=900)
    assert not positions(pd.Series(noise(900) + 12 * index.is_month_end, index))
    holidays = index[[30, 111, 290, 301, 466, 610, 777, 895]]
    series = pd.Series(noise(900) - 20 * index.isin(holidays), index)
    fitted = GaussianDLM(Level() + Calendar(holidays=holidays)).fit(series[:890])
    assert_allclose(fitted.forecast(10)["mean"], -20.0 * (np.arange(10) == 5), atol=1.5)
    assert "calendar" in fitted.analyze(series[:890]).components


def test_monthly_totals_allow_for_working_days_and_easter():
    index = pd.date_range("2005-01-01", periods=192, freq="MS")
    days = np.array([len(pd.bdate_range(day, day + pd.offsets.MonthEnd())) for day in index])
    easter = pd.DatetimeIndex([day + pd.offsets.Easter() for day in index[::12]])
    before = (easter.values[:, None] - np.arange(1, 9) * np.timedelta64(1, "D")).ravel()
    share = pd.Series(1 / 8, before).resample("MS").sum().reindex(index, fill_value=0).to_numpy()
    mean = 3.0 * (days - 2.5 * (index.days_in_month - days)) + 15 * share
    analysis = detect(pd.Series(mean + noise(192), index))
    assert np.std(analysis.signal.iloc[:, 0] - mean) < 2 < np.std(mean) / 4
    terms = AutoDetector().fit(analysis.data)._stream.tracks[0].stage.backgrounds[0].terms
    assert {"working days", "easter"} <= {term.name for term in terms}


def monthly_sums(daily_effect, noise_size, freq="MS"):
    days = pd.date_range("2005-01-01", "2020-12-31")
    totals = pd.Series(100 + daily_effect(days), days).resample(freq).sum()
    return totals + noise_size * noise(len(totals))


@pytest.mark.parametrize("freq", ["MS", "QS"])
def test_a_leap_day_is_no_outlier_in_a_total(freq):
    totals = monthly_sums(lambda days: np.zeros(len(days)), 8.0, freq)
    assert not positions(totals)
    ahead = AutoDetector().fit(totals[:"2019"]).forecast(2)["mean"]
    assert_allclose(ahead, totals["2020":][:2], atol=40)  # the day is worth 100


def test_a_stoppage_from_good_friday_to_easter_monday_is_no_outlier():
    def closed(days):
        sundays = pd.DatetimeIndex([day + pd.offsets.Easter() for day in days[days.is_year_start]])
        return -100.0 * sum(days.isin(sundays + pd.Timedelta(days=k)) for k in range(-2, 2))

    assert not positions(monthly_sums(closed, 20.0))


def test_totals_that_ignore_the_days_seldom_get_a_regressor():
    index = pd.date_range("2005-01-01", periods=144, freq="MS")
    rng, season = np.random.default_rng(0), 5.0 * (index.month.to_numpy() % 5)
    loudness = np.where(index.month.isin([3, 4]), 3.0, 1.0)
    frame = pd.DataFrame((season + loudness * rng.standard_normal((60, 144))).T, index)
    models = AutoDetector().fit(frame).model_.values()
    assert sum(Calendar("year") in model.parts for model in models) <= 6


def test_a_long_season_without_dates_follows_slow_change():
    rows = np.arange(100 * 14)
    mean = (5 + rows / 200) * ((rows % 100 < 30) - 0.3)
    analysis = detect(mean + noise(len(rows)), model=Level() + Seasonal(100))
    # The table lags behind, so its edges, of 5 to 12, may still leave small shifts.
    assert (analysis.events.query("kind == 'break'")["size"].abs() < 2.5).all()
    assert np.std(analysis.signal[0] - mean) < 0.55  # a fixed table would leave 0.9


def test_uneven_shifts_are_no_season():
    levels = np.repeat([0, 3] * 4, [31, 22, 38, 27, 33, 24, 40, 29])
    assert all(detect(levels + noise(244, seed)).model == Level() for seed in range(4))


def test_rare_counts_coarse_readings_and_two_modes_are_ordinary():
    rng, rows = np.random.default_rng(0), np.arange(1000)
    assert len(positions(rng.poisson(0.05, 1000))) <= 1
    coarse = detect(np.round(3 * np.sin(rows / 150) + 0.03 * noise(1000)))
    assert set(coarse.events["component"]) <= {"slope"}  # the wave turns, and never steps
    assert not positions(2.5 * rows)
    timings = np.where(rng.random(400) < 0.35, 70, 30) * (1 + 0.02 * noise(400))
    events = detect(timings * np.where(rows[:400] < 250, 1, 1.2)).events
    assert events.query("kind == 'break'")["position"].tolist() == [250]


def test_small_counts_get_no_pattern_by_chance():
    index = pd.date_range("2022", periods=400)
    counts = np.random.default_rng(0).poisson(np.where(np.arange(400) < 250, 0.8, 0), (6, 400))
    assert all(detect(pd.Series(each, index)).model == Level() for each in counts)


def test_a_flat_stretch_does_not_set_the_noise():
    assert positions(np.r_[50 + noise(600), np.zeros(6000)]) == [600]


def test_noise_that_follows_the_clock_hides_no_spike_in_the_quiet_hours():
    index = pd.date_range("2024-01-01", periods=24 * 40, freq="h")
    busy = index.hour >= 12
    series = pd.Series(np.where(busy, 30 + 5 * noise(960), noise(960)) - 50, index)
    series.iloc[24 * 20 + 2] += 9
    assert 24 * 20 + 2 in positions(series)
    assert np.count_nonzero(busy[positions(series)]) <= 0.01 * busy.sum()


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="X has no dates"):
        detect(noise(100), model=Level() + Calendar())
    with pytest.raises(ValueError, match="cannot show a pattern within a day"):
        detect(pd.Series(noise(100), pd.date_range("2024", periods=100)), model=Calendar("day"))
    with pytest.raises(ValueError, match="scale='log' does not allow"):
        detect(noise(100), scale="log")
    with pytest.raises(ValueError, match="holidays must be dates"):
        Calendar(holidays=["soon"])


@pytest.mark.parametrize("row", [15, 24, 40])
def test_a_large_shift_does_not_hide_a_short_series_season(row):
    rows = np.arange(72)
    analysis = detect(3 * np.sin(rows * np.pi / 6) + noise(72) + 15 * (rows >= row))
    assert "Seasonal" in analysis.method
    assert analysis.events.query("kind == 'break'")["position"].tolist() == [row]
