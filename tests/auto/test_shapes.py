"""Events that take several rows, or come often. Each part of the model has a test that needs it."""

import numpy as np
import pandas as pd
import pytest

from skbreaks import (
    OUTLIER,
    AutoDetector,
    PosteriorModeMixture,
    ResetLDS,
    RobustDLMDetector,
    detect,
)
from skbreaks.components import Calendar, Level

MERGING = pytest.mark.parametrize(
    "make",
    [
        AutoDetector,
        PosteriorModeMixture,
        ResetLDS,
        lambda **settings: RobustDLMDetector(n_particles=300, random_state=0, **settings),
    ],
    ids=["auto", "mode", "reset", "robust"],
)


def noise(n, seed=0):
    return np.random.default_rng(seed).standard_normal(n)


def shapes(events):
    return events[["position", "kind", "duration"]].to_numpy().tolist()


def breaks(values):
    return detect(values).events.query("kind == 'break'")


@MERGING
def test_a_brief_outage_is_one_outlier_that_signal_and_forecast_ignore(make):
    X = noise(260)[:, None]
    X[180:187] -= 12
    fitted = make().fit(X)
    streamed = make().fit(X[:100]).partial_fit(X[100:183]).partial_fit(X[183:])
    for model in fitted, streamed:
        assert shapes(model.events_.query("170 < position < 200")) == [[180, "outlier", 7]]
        assert abs(model.forecast(1)["mean"].iloc[0]) < 1
    assert (fitted.labels_[180:187] == OUTLIER).all()
    assert np.abs(fitted.transform(X)).max() < 2
    assert (make(max_duration=1).fit(X).events_["duration"] == 1).all()


@MERGING
@pytest.mark.parametrize("height", [40, 11, -30])
def test_a_brief_episode_does_not_hide_the_shift_that_it_leaves(make, height):
    X = noise(300)[:, None]
    X[150:155] += height
    X[155:] += 4
    events = make().fit(X).events_.query("140 < position < 180")
    assert shapes(events) == [[150, "outlier", 5], [155, "break", 1]]
    assert events["size"].iloc[1] == pytest.approx(4, abs=1.2)


@MERGING
@pytest.mark.parametrize(
    "shape",
    [
        lambda t: 30 * 0.9 ** np.abs(t) * (t >= 0),
        lambda t: 25 * np.exp(-(((t - 10) / 7) ** 2)),
        lambda t: 15.0 * np.sign(2.5 - t) * ((t >= 0) & (t < 6)),
    ],
    ids=["slow fade", "bump", "up and down"],
)
def test_a_departure_of_any_shape_is_no_break(make, shape):
    X = (noise(400) + shape(np.arange(400) - 200))[:, None]
    for model in make(lag=None).fit(X), make(lag=None).fit(X[:120]).partial_fit(X[120:]):
        events = model.events_.query("185 < position < 235")  # by then it is within the noise
        assert set(events["kind"]) == {"outlier"}
        assert events["position"].iloc[0] == pytest.approx(200, abs=3)


@MERGING
def test_a_ramp_is_not_reported_as_a_staircase(make):
    X = (noise(400) + 20 * np.clip((np.arange(400) - 200) / 20, 0, 1))[:, None]
    [found] = make(lag=None).fit(X).events_.query("kind == 'break'").itertuples()
    assert found.position == pytest.approx(201, abs=4)
    assert found.duration == pytest.approx(20, abs=7)
    assert found.size == pytest.approx(20, abs=3)


@MERGING
def test_a_long_stay_is_two_breaks(make):
    X = noise(400)[:, None]
    X[150:230] += 10
    found = make().fit(X).events_.query("kind == 'break'")
    assert found["position"].tolist() == [150, 230]


@MERGING
def test_a_spike_that_fades_is_no_break(make):
    X = noise(300)[:, None]
    X[140:, 0] += 15 * 0.7 ** np.arange(160)
    events = make().fit(X).events_
    assert 140 in events["position"].tolist()
    assert (events["kind"] == "outlier").all()


@MERGING
def test_a_steep_ramp_is_one_break_with_its_whole_size(make):
    X = (noise(300) + 30 * np.clip((np.arange(300) - 149) / 3, 0, 1))[:, None]
    found = make().fit(X).events_.query("kind == 'break'")
    assert found["position"].tolist() == [pytest.approx(150, abs=2)]
    assert found["size"].iloc[0] == pytest.approx(30, rel=0.2)  # drift takes a part


def test_a_gentle_ramp_has_its_duration():
    found = breaks(noise(400) - 14 * np.clip((np.arange(400) - 180) / 14, 0, 1))
    assert found[["position", "size", "duration"]].to_numpy().tolist() == [
        pytest.approx([181, -14, 14], abs=3)
    ]


def test_a_staircase_and_a_line_that_turns_are_not_drift():
    starts = np.random.default_rng(1).integers(8, 20, 12).cumsum()
    stairs = 4.0 * np.searchsorted(starts, np.arange(starts[-1] + 12), side="right")
    assert breaks(stairs + noise(len(stairs)))["position"].tolist() == pytest.approx(starts, abs=1)
    line = np.interp(np.arange(900), [0, 220, 400, 650, 900], [0, 7, 0, 8, 0])
    found = breaks(line + noise(900))
    assert found["position"].tolist() == pytest.approx([220, 400, 650], abs=30)
    assert set(found["component"]) == {"slope"}


@pytest.mark.parametrize("count", [9, 11, 13])
def test_one_more_jump_hides_no_other(count):
    rows = np.random.default_rng(0).integers(12, 50, 13).cumsum()[:count]
    walk = (noise(500) + np.bincount(rows, minlength=500) * 13).cumsum()
    assert set(rows) <= set(breaks(walk)["position"])


def test_smooth_growth_and_a_slow_walk_are_drift():
    rows = np.arange(400)
    series = [15 / (1 + np.exp(5 - rows / 40)) + noise(400, seed) for seed in range(5)]
    series += [0.1 * noise(400, seed + 9).cumsum() + noise(400, seed) for seed in range(5)]
    assert sum(len(breaks(values)) > 0 for values in series) <= 1


def test_common_spikes_are_ordinary_and_a_far_taller_one_is_not():
    values = noise(1500) + 15 * (np.random.default_rng(1).random(1500) < 0.06)
    values[700] = 80
    assert detect(values).events["position"].tolist() == [700]


def test_among_heavy_tails_minor_shifts_give_way_to_the_main_one():
    rng, rows = np.random.default_rng(0), np.arange(600)
    values = noise(600) + 3 * (rows // 110 % 2) + 40 * (rows >= 300)
    values += (rng.random(600) < 0.15) * rng.exponential(25, 600)
    assert breaks(values)["position"].tolist() == [pytest.approx(300, abs=1)]


def test_the_chosen_model_can_be_given_to_another_estimator():
    index = pd.date_range("2024-01-01", periods=24 * 14, freq="h")
    series = pd.Series(20.0 * (index.hour > 11) + noise(len(index)), index)
    analysis = detect(series)
    assert analysis.model == Level() + Calendar("day")
    assert "break" not in PosteriorModeMixture(analysis.model).fit(series).events_["kind"].tolist()
    pd.testing.assert_frame_equal(
        analysis.events, AutoDetector().fit(series).analyze(series).events
    )


def test_forecasts_keep_the_scale_and_cover_the_future():
    rows, inside = np.arange(144), []
    for seed in range(8):
        values = np.exp(rows / 60 + 0.3 * np.sin(rows * np.pi / 6) + 0.05 * noise(144, seed))
        forecast = AutoDetector().fit(values[:132, None]).forecast(12)
        inside += [(forecast["lower"] < values[132:]) & (values[132:] < forecast["upper"])]
        ratio = forecast["upper"].iloc[0] / forecast["lower"].iloc[0]
        assert ratio == pytest.approx(np.exp(2 * 1.96 * 0.05), rel=0.05)
    assert np.mean(inside) > 0.88


def test_a_doubtful_value_is_likelier_an_outlier_after_several_others():
    calm = noise(300)[:, None]
    calm[150] = 3.6
    spiky = calm + 6 * np.isin(np.arange(300), [20, 55, 90, 190, 230, 270])[:, None]
    chances = [AutoDetector().fit(X).predict_proba(X)[150, 1] for X in (calm, spiky)]
    assert chances[1] > 1.5 * chances[0]
