"""Event metrics, against brute force and cases worked on paper."""

import pickle
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import confusion_matrix
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

from skbreaks import BREAK, OUTLIER, GaussianDLM
from skbreaks.datasets import make_series
from skbreaks.metrics import (
    detection_delay,
    event_f1,
    event_precision,
    event_recall,
    event_scorer,
    false_alarm_rate,
    segment_cover,
)

positions = st.lists(st.integers(0, 39), unique=True, max_size=10)


def table(**by_kind):
    pairs = [(row, kind[:-1]) for kind, rows in by_kind.items() for row in rows]
    return pd.DataFrame(pairs, columns=["position", "kind"])


@settings(max_examples=60)
@given(positions, positions, st.integers(0, 6), st.integers(0, 6))
def test_matching_finds_as_many_pairs_as_an_assignment_solver(truth, found, early, late):
    lateness = np.subtract.outer(found, truth)
    allowed = (lateness >= -early) & (lateness <= late)
    pairs = allowed[linear_sum_assignment(allowed, maximize=True)].sum()
    margin = (early, late)
    assert event_precision(truth, found, margin=margin) == (pairs / len(found) if found else 1)
    assert event_recall(truth, found, margin=margin) == (pairs / len(truth) if truth else 1)
    f1 = 2 * pairs / (len(truth) + len(found)) if truth or found else 1
    assert event_f1(truth, found, margin=margin) == pytest.approx(f1)
    assert false_alarm_rate(truth, found, 40, margin=margin) == (len(found) - pairs) / 40


@settings(max_examples=40)
@given(positions, positions)
def test_cover_equals_its_definition_on_sets(truth, found):
    true, predicted = (
        [set(range(*ends)) for ends in pairwise(sorted({0, 40, *rows}))] for rows in (truth, found)
    )
    expected = sum(len(a) * max(len(a & b) / len(a | b) for b in predicted) for a in true) / 40
    assert segment_cover(truth, found, 40) == pytest.approx(expected)


def test_events_match_only_their_own_kind_and_series():
    truth, found = table(outliers=[10], breaks=[50]), table(outliers=[10, 50])
    assert event_f1(truth, found) == 0.5
    assert event_recall(truth, found, kind="outlier") == 1
    assert event_recall(truth, found, kind="break") == 0
    assert event_f1(truth, [10, 50]) == 1
    assert event_f1(truth.assign(series="a"), truth.assign(series=["a", "b"])) == 0.5
    assert segment_cover(truth, table(breaks=[50]), 100) == 1


def test_precision_is_against_any_annotator_and_recall_is_their_mean():
    annotators = {"a": [20, 60], "b": [20], "c": []}
    for truth in (annotators, list(annotators.values())):
        assert event_precision(truth, [20, 21, 60, 90]) == 0.5
        assert event_recall(truth, [20]) == pytest.approx((0.5 + 1 + 1) / 3)
        assert event_recall(truth, [], with_start=True) == pytest.approx((1 / 3 + 1 / 2 + 1) / 3)
    assert event_precision(annotators, table(breaks=[0, 90]), with_start=True) == 0.5


def test_delay_ignores_early_alarms_and_charges_for_misses():
    assert detection_delay([10, 30], [9, 13, 14, 31]) == 2
    assert detection_delay([10, 30], [31], max_delay=25) == 13
    assert detection_delay([10], [90], max_delay=25) == 25
    assert detection_delay({"a": [10], "b": []}, [14]) == 4
    assert detection_delay([], [5]) == 0


def test_an_analysis_brings_its_events_and_its_length():
    series, truth = make_series(random_state=0)
    analysis = GaussianDLM("level").fit(series).analyze(series)
    assert event_f1(truth, analysis) == event_f1(truth, analysis.events) > 0.5
    assert segment_cover(truth, analysis) == segment_cover(truth, analysis.events, 300)
    assert false_alarm_rate([], analysis) == len(analysis.events) / 300


def test_a_grid_search_tunes_a_threshold_on_row_labels():
    series, truth = make_series(400, n_outliers=12, n_shifts=0, random_state=0)
    y = np.zeros(400, dtype=int)
    y[truth["position"]] = np.where(truth["kind"] == "break", BREAK, OUTLIER)
    scoring = {"f1": event_scorer(margin=0), "false": event_scorer(false_alarm_rate)}
    search = GridSearchCV(
        GaussianDLM("level"),
        {"threshold": [0.003, 0.5]},
        scoring=pickle.loads(pickle.dumps(scoring)),
        refit="f1",
        cv=TimeSeriesSplit(2),
        error_score="raise",
    ).fit(series.to_frame(), y)
    assert search.best_params_ == {"threshold": 0.5}
    assert search.cv_results_["mean_test_false"][0] < search.cv_results_["mean_test_false"][1] <= 0
    assert confusion_matrix(y, search.predict(series.to_frame()))[OUTLIER, OUTLIER] >= 10


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: event_f1([3], [0, 0, 0, 2]), "one label a row"),
        (lambda: event_f1([3.5], [3]), "whole numbers"),
        (lambda: event_f1([3], [np.nan]), "whole numbers"),
        (lambda: event_f1([3], [True, False]), "flatnonzero"),
        (lambda: event_f1(pd.date_range("2024", periods=2), [3]), "get_indexer"),
        (lambda: event_f1(pd.DataFrame({"row": [3]}), [3]), "'position' column"),
        (lambda: event_f1(table(shifts=[3]), [3]), "kind 'shift'"),
        (lambda: event_f1({}, [3]), "at least one"),
        (lambda: event_f1([3], [3], margin=-1), "'margin'"),
        (lambda: segment_cover([3], [3]), "Give n_rows"),
        (lambda: segment_cover([3], [3, 10], 10), "end of the series"),
        (lambda: event_scorer(kind="shift"), "'kind'"),
        (lambda: event_scorer()(None, [[1.0]]), "true label"),
    ],
)
def test_bad_input_is_refused_with_a_remedy(call, message):
    with pytest.raises(ValueError, match=message):
        call()
