"""From an engine's events to those that people see, on evidence that is written out."""

import numpy as np
import pytest

from skbreaks._results.events import Backlog, Pool
from skbreaks._results.evidence import BREAK, NOISE, OUTLIER, Channel, Effect, Event, Evidence
from skbreaks._results.restless import notable
from skbreaks._results.shapes import Shapes

ROWS = np.arange(300)


def shift(row, size, duration=1):
    return Event(row, BREAK, "level", 1.0, row, row, size, 0, duration)


def outline(events):
    return [(event.row, event.kind, event.duration) for event in events]


def merged(values, *events):
    return outline(Shapes(50, values[:, None], ROWS, True).merged(list(events)))


def test_a_shift_that_drift_takes_back_is_an_outlier_until_a_fifth_is_left():
    values = 10 * 0.8 ** np.abs(ROWS - 100) * (ROWS >= 100)
    assert merged(values, shift(100, 10.0)) == [(100, OUTLIER, 8)]
    assert merged(values + 5 * (ROWS >= 100), shift(100, 15.0)) == [(100, BREAK, 1)]


def test_a_stream_reads_a_departure_against_the_rows_before_its_window():
    values = (10 * 0.8 ** np.abs(ROWS - 62) * (ROWS >= 62))[:, None]
    found = Shapes(50, values, ROWS[60:], False).merged([shift(2, 10.0)])
    assert outline(found) == [(2, OUTLIER, 8)]
    assert (found[0].earliest, found[0].latest) == (62, 69)


def test_the_tip_of_a_peak_is_no_outlier():
    turn = Event(150, BREAK, "slope", 1.0, 150, 150, -2.0)
    assert merged(-np.abs(ROWS - 149.0), turn) == [(150, BREAK, 1)]


def test_steps_stay_steps_and_a_slope_between_two_turns_is_one_shift():
    noise = 0.1 * np.random.default_rng(0).standard_normal(300)
    steps = noise + (ROWS >= 100) + (ROWS >= 110)
    assert merged(steps, shift(100, 1.0), shift(110, 1.0)) == [(100, BREAK, 1), (110, BREAK, 1)]
    turns = [Event(row, BREAK, "slope", 1.0, row, row, size) for row, size in ((100, 1), (130, -1))]
    assert merged(noise + np.clip(ROWS - 99, 0, 30), *turns) == [(100, BREAK, 30)]


def test_the_last_of_a_way_back_is_no_shift_unless_it_goes_past_the_old_level():
    outlier = Event(100, OUTLIER, "noise", 1.0, 100, 109, 20.0, 0, 10)
    values = 20.0 * ((ROWS >= 100) & (ROWS < 110)) + 2.0 * ((ROWS >= 110) & (ROWS < 120))
    assert merged(values, outlier, shift(120, -2.0)) == [(100, OUTLIER, 10)]
    lower = values - 2.0 * (ROWS >= 110)
    assert merged(lower, outlier, shift(120, -2.0)) == [(100, OUTLIER, 10), (120, BREAK, 1)]


@pytest.mark.parametrize("duration", [30, 48, 120])
def test_a_ramp_of_any_length_stays_a_break(duration):
    values = np.clip(ROWS - 99.0, 0, duration)
    assert merged(values, shift(100, duration, duration)) == [(100, BREAK, duration)]


@pytest.mark.parametrize(
    ("size", "expected"),
    [(5.0, [(100, BREAK, 2)]), (-5.0, [(100, OUTLIER, 1), (101, BREAK, 1)])],
)
def test_an_outlier_on_the_way_to_a_shift_is_its_first_row(size, expected):
    outlier = Event(100, OUTLIER, "noise", 1.0, 100, 100, size)
    values = 10.0 * (ROWS > 100) + size * (ROWS == 100)
    assert merged(values, outlier, shift(101, 10.0)) == expected


def test_a_tall_stay_in_a_restless_series_becomes_an_outlier_and_does_not_vanish():
    values = np.random.default_rng(0).standard_normal(300) + 40 * ((ROWS >= 100) & (ROWS < 110))
    events = notable([shift(100, 40.0), shift(110, -40.0)], values, 0.9, 0.5, 50)
    assert outline(events) == [(100, OUTLIER, 10)]


def test_two_breaks_within_reach_do_not_share_one_probability():
    probability = np.zeros((300, 2))
    probability[[100, 104], 1] = 0.9, 0.8
    evidence = Evidence(
        [NOISE, Channel(BREAK, "level", 10)],
        probability,
        lambda events: [Effect(1.0) for _ in events],
        None,
    )
    events = Pool(0.5, ROWS >= 0, ROWS, Backlog.empty()).find_events(evidence)
    assert [(event.row, event.probability) for event in events] == [(100, 0.9), (104, 0.8)]


@pytest.mark.parametrize(("central", "row"), [(False, 100), (True, 102)])
def test_a_break_is_dated_at_its_likeliest_row_or_at_its_mean(central, row):
    probability = np.zeros((300, 2))
    probability[100:105, 1] = 0.35, 0.05, 0.1, 0.2, 0.3
    channels = [NOISE, Channel(BREAK, "level", 10, central)]
    evidence = Evidence(channels, probability, lambda events: [Effect(1.0)], None)
    [found] = Pool(0.5, ROWS >= 0, ROWS, Backlog.empty()).find_events(evidence)
    assert (found.row, found.earliest, found.latest) == (row, 100, 104)


def test_a_stay_cut_off_by_the_start_does_not_make_a_lone_shift_ordinary():
    rng = np.random.default_rng(0)
    values = (
        30.0 * ((rng.random(300) < 0.3) | (ROWS < 2)) + 9 * (ROWS >= 200) + rng.normal(size=300)
    )
    events = notable([shift(2, -30.0), shift(200, 9.0)], values, 0.99, 0.5, 50)
    assert outline(events) == [(200, BREAK, 1)]


def test_a_doubtful_shift_does_not_make_a_ramp_of_a_sure_one():
    values = np.clip((ROWS - 94) / 16, 0, 1) + 0.05 * np.random.default_rng(0).standard_normal(300)
    assert len(merged(values, shift(98, 0.5), shift(106, 0.5))) == 1
    assert len(merged(values, shift(98, 0.5)._replace(probability=0.2), shift(106, 0.5))) == 2
