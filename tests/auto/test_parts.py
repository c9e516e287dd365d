"""For each part of the model that no plainer test needs, a kind of series that it is there for."""

import numpy as np
import pytest
from scipy.signal import lfilter

from skbreaks import AutoDetector, detect
from skbreaks.components import Autoregressive, Level

ROWS = np.arange(400)


def generators(count=10):
    return map(np.random.default_rng, range(count))


def noises(n=400):
    return [rng.standard_normal(n) for rng in generators()]


def n_breaks(values):
    return (detect(values).events["kind"] == "break").sum()


def test_a_modest_blip_is_one_outlier_from_its_first_row():
    for noise in noises():
        events = detect(noise + 3.5 * ((ROWS >= 200) & (ROWS < 206))).events.query("position > 190")
        assert events[["position", "kind"]].to_numpy().tolist() == [[200, "outlier"]]
        assert events["duration"].iloc[0] == pytest.approx(6, abs=1)


def test_a_shock_that_fades_in_a_drifting_series_is_no_break():
    shock = 9 * 0.8 ** np.abs(ROWS - 200) * (ROWS >= 200)
    assert not sum(n_breaks(e + shock + 0.05 * e[::-1].cumsum()) for e in noises())


def test_a_stream_that_had_no_slope_can_turn():
    X = (noises()[0] + 3.0 * np.maximum(ROWS - 350, 0))[:, None]
    events = AutoDetector(adapt=False).fit(X[:300]).partial_fit(X[300:]).events_
    assert events.query("kind == 'break'")["component"].tolist() == ["slope"]


def test_forecast_intervals_follow_noise_that_has_slowly_grown():
    size = np.exp(np.arange(1500) / 500)
    for noise in noises(1500)[:3]:
        model = AutoDetector().fit((noise * size)[:, None])
        assert model.forecast(1)["upper"].iloc[0] == pytest.approx(1.96 * size[-1], rel=0.25)
        assert "variance" not in model.events_["component"].tolist()


def test_correlated_noise_is_modelled_as_such():
    assert detect(lfilter([1], [1, -0.6], noises()[0])).model == Level() + Autoregressive()


def test_a_seasonal_walk_is_not_cut_into_steps():
    season = 4 * np.sin(np.arange(200) * np.pi / 6)
    assert not sum(n_breaks(e + season + 0.35 * e[::-1].cumsum()) for e in noises(200))


def test_a_louder_core_among_far_taller_spikes_is_no_break():
    spikes = [(rng.random(400) < 0.15) * rng.exponential(40, 400) for rng in generators()]
    both = zip(noises(), spikes, strict=True)
    assert sum(n_breaks(e[::-1] * np.where(ROWS < 200, 1, 2.5) + tall) for e, tall in both) <= 2


def test_plain_steps_are_kept_beside_a_far_greater_one():
    steps = np.repeat([0, 25, 0, 900], 100)
    for rng in generators(3):
        spikes = (rng.random(400) < 0.12) * rng.exponential(200, 400)
        assert n_breaks(rng.standard_normal(400) + spikes + steps) == 3
