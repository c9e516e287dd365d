"""Scores that compare the events a detector found with the true ones.

Every function takes ``truth`` and then ``found``. Each may be

- an `~skbreaks.Analysis`;
- a table with a ``position`` column, such as ``events_`` or the truth of
  `~skbreaks.datasets.make_series`;
- the points, segments or row labels that a detector of `skbreaks.sktime` returns;
- plain row positions, counted from 0.

``truth`` may also be a dictionary or list of those, one for each annotator. Where both sides have a
``kind`` or a ``series`` column, an event matches only those of its own kind and series.

Row labels, as ``predict`` gives them, go to `sklearn.metrics` unchanged. Those scores count a
break found one row late as both a miss and a false alarm, which these do not.
"""

import inspect
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ._kernels.compiler import Integers
from ._results.analysis import Analysis
from ._results.evidence import BREAK, NORMAL, OUTLIER
from ._support.parameters import check, integer, one_of, optional

__all__ = [
    "detection_delay",
    "event_f1",
    "event_precision",
    "event_recall",
    "event_scorer",
    "false_alarm_rate",
    "segment_cover",
]

Margin = int | tuple[int, int]
_KINDS = ("outlier", "break")


def event_precision(
    truth: Any, found: Any, *, margin: Margin = 5, kind: str | None = None, with_start: bool = False
) -> float:
    """The share of found events that match a true one, of any annotator; 1 if none was found.

    Parameters
    ----------
    truth, found, margin, kind, with_start
        As in `event_f1`.

    Returns
    -------
    float
        From 0 to 1. Greater is better.

    See Also
    --------
    event_recall : Counts the misses instead.
    false_alarm_rate : Counts false events for each row.

    Examples
    --------
    >>> event_precision([50], [48, 51])
    0.5
    """
    annotators, alarms = _read_both(truth, found, kind, with_start)
    return _precision(annotators, alarms, _window(margin))


def event_recall(
    truth: Any, found: Any, *, margin: Margin = 5, kind: str | None = None, with_start: bool = False
) -> float:
    """The share of true events that were found, averaged over annotators; 1 if there is none.

    Parameters
    ----------
    truth, found, margin, kind, with_start
        As in `event_f1`.

    Returns
    -------
    float
        From 0 to 1. Greater is better.

    See Also
    --------
    event_precision : Counts the false events instead.
    detection_delay : How soon the events were found.

    Examples
    --------
    >>> event_recall({"first": [50], "second": [50, 80]}, [48])
    0.75
    """
    annotators, alarms = _read_both(truth, found, kind, with_start)
    return _recall(annotators, alarms, _window(margin))


def event_f1(
    truth: Any, found: Any, *, margin: Margin = 5, kind: str | None = None, with_start: bool = False
) -> float:
    """The harmonic mean of `event_precision` and `event_recall`.

    Events are paired one to one, in as many pairs as the margin allows.

    Parameters
    ----------
    truth, found : Analysis, DataFrame or positions
        ``truth`` may also be a dictionary or list of these, one for each annotator.
    margin : int or (int, int), default=5
        By how many rows a found event may miss. A pair gives the rows early and the rows late:
        ``(0, 20)`` suits a control chart, whose alarm follows the change.
    kind : "outlier" or "break", optional
        Score only events of this kind. Plain positions are taken to be of it.
    with_start : bool, default=False
        Count row 0 as a break on both sides, as the Turing change point benchmark does.

    Returns
    -------
    float
        From 0 to 1. Greater is better.

    See Also
    --------
    segment_cover : Compares segments, and needs no margin.
    event_scorer : The same as a scikit-learn scorer.

    References
    ----------
    van den Burg and Williams (2020). An evaluation of change point detection algorithms.
    arXiv:2003.06222.

    Examples
    --------
    >>> event_f1([50, 80], [52, 81])
    1.0
    >>> event_f1([50, 80], [52, 81], margin=1)
    0.5
    """
    annotators, alarms = _read_both(truth, found, kind, with_start)
    window = _window(margin)
    precision, recall = _precision(annotators, alarms, window), _recall(annotators, alarms, window)
    return 2 * precision * recall / (precision + recall) if precision + recall else 0.0


def false_alarm_rate(
    truth: Any,
    found: Any,
    n_rows: int | None = None,
    *,
    margin: Margin = 5,
    kind: str | None = None,
) -> float:
    """Found events that match no true one, of any annotator, per row.

    Parameters
    ----------
    truth, found, margin, kind
        As in `event_f1`.
    n_rows : int, optional
        The length of the series. It may be left out if ``found`` is an Analysis.

    Returns
    -------
    float
        False alarms for each row. Less is better.

    See Also
    --------
    detection_delay : What a lower rate costs.

    Examples
    --------
    >>> false_alarm_rate([50], [51, 52, 300], n_rows=1000)
    0.002
    """
    annotators, alarms = _read_both(truth, found, kind)
    length = _length(n_rows, truth, found, [*annotators, alarms])
    return (len(alarms) - _n_pairs(_union(annotators), alarms, _window(margin))) / length


def segment_cover(truth: Any, found: Any, n_rows: int | None = None) -> float:
    """How well the segments between found breaks cover the true ones, from 0 to 1.

    Each true segment scores its best Jaccard overlap with a found one. The scores are averaged by
    length, and then over annotators. Outliers are ignored, and a break in any series ends a
    segment.

    Parameters
    ----------
    truth, found
        As in `event_f1`.
    n_rows : int, optional
        The length of the series. It may be left out if ``found`` is an Analysis.

    Returns
    -------
    float
        From 0 to 1. Greater is better.

    See Also
    --------
    event_f1 : Compares the change points themselves.

    References
    ----------
    van den Burg and Williams (2020). An evaluation of change point detection algorithms.
    arXiv:2003.06222.

    Examples
    --------
    >>> segment_cover([50], [50], n_rows=100), segment_cover([50], [], n_rows=100)
    (1.0, 0.5)
    """
    annotators, alarms = _read_both(truth, found, "break")
    length = _length(n_rows, truth, found, [*annotators, alarms])
    *true_edges, edges = (np.union1d(e["position"], [0, length]) for e in [*annotators, alarms])
    return float(np.mean([_cover(each, edges) for each in true_edges]))


def detection_delay(
    truth: Any, found: Any, *, max_delay: int = 50, kind: str | None = None
) -> float:
    """The mean number of rows from a true event to the first alarm at or after it.

    An alarm counts only for the latest true event before it. A missed event counts as
    ``max_delay``, so that a detector gains nothing by ignoring hard ones. With no true event the
    delay is 0. A detector that looks ahead dates an event earlier than it learns of it: to measure
    its delay, pass as ``found`` the rows at which a stream first reported each event.

    Parameters
    ----------
    truth, found, kind
        As in `event_f1`.
    max_delay : int, default=50
        The most rows that one event can count for.

    Returns
    -------
    float
        In rows. Less is better.

    See Also
    --------
    false_alarm_rate : What a shorter delay costs.

    Examples
    --------
    >>> detection_delay([50, 200], [54], max_delay=20)
    12.0
    """
    check("detection_delay", "max_delay", max_delay, integer(at_least=1))
    annotators, alarms = _read_both(truth, found, kind)
    means = []
    for events in annotators:
        delays = []
        for true, raised in _comparable(events, alarms):
            first = np.append(raised, np.inf)[np.searchsorted(raised, true)]
            in_time = first < np.append(true[1:], np.inf)
            delays += np.where(in_time, np.minimum(first - true, max_delay), max_delay).tolist()
        means += [np.mean(delays)] if delays else []
    return float(np.mean(means)) if means else 0.0


def event_scorer(metric: Callable[..., float] = event_f1, **settings: Any) -> Callable[..., float]:
    """Make a ``scoring`` argument for `~sklearn.model_selection.GridSearchCV` and its like.

    The search's ``y`` holds each row's true label: ``NORMAL``, ``OUTLIER`` or ``BREAK``. Greater is
    better, so delays and false-alarm rates are negated. Leave the estimator's ``target`` as None.

    Parameters
    ----------
    metric : function of this module, default=event_f1
    **settings
        Passed to the metric, such as ``margin`` and ``kind``.

    Returns
    -------
    callable
        ``scorer(estimator, X, y)``, which gives a float.

    See Also
    --------
    event_f1 : The default metric, and its settings.

    Examples
    --------
    >>> import numpy as np
    >>> from skbreaks import OUTLIER, GaussianDLM
    >>> X, y = np.random.default_rng(0).normal(size=(100, 1)), np.zeros(100)
    >>> X[40], y[40] = 9.0, OUTLIER
    >>> event_scorer(margin=0)(GaussianDLM().fit(X), X, y)
    1.0
    """
    if not callable(metric):
        raise ValueError(f"metric must be a function, such as event_f1; got {metric!r}.")
    scorer = _Scorer(metric, settings)
    scorer.compare(np.zeros(1), np.zeros(1))  # a search would turn a bad setting into NaN scores
    return scorer


@dataclass(frozen=True)
class _Scorer:
    metric: Callable[..., float]
    settings: dict[str, Any]

    def __call__(self, estimator: Any, X: Any, y: Any = None) -> float:
        if y is None:
            raise ValueError("An event scorer needs each row's true label: call fit(X, y).")
        return self.compare(np.asarray(y), np.asarray(estimator.predict(X)))

    def compare(self, true: Any, predicted: Any) -> float:
        if true.shape != predicted.shape or not np.isin(true, (NORMAL, OUTLIER, BREAK)).all():
            raise ValueError("y must hold one label a row: NORMAL (0), OUTLIER (1) or BREAK (2).")
        needs_length = "n_rows" in inspect.signature(self.metric).parameters
        settings = self.settings | ({"n_rows": len(true)} if needs_length else {})
        value = self.metric(_from_labels(true), _from_labels(predicted), **settings)
        return -value if self.metric in (detection_delay, false_alarm_rate) else value


def _from_labels(labels: Any) -> pd.DataFrame:
    rows = np.flatnonzero(labels)
    kinds = np.where(labels[rows] == BREAK, "break", "outlier")
    return pd.DataFrame({"position": rows, "kind": kinds})


def _precision(
    annotators: list[pd.DataFrame], alarms: pd.DataFrame, window: tuple[int, int]
) -> float:
    return _n_pairs(_union(annotators), alarms, window) / len(alarms) if len(alarms) else 1.0


def _recall(annotators: list[pd.DataFrame], alarms: pd.DataFrame, window: tuple[int, int]) -> float:
    shares = [_n_pairs(e, alarms, window) / len(e) if len(e) else 1.0 for e in annotators]
    return float(np.mean(shares))


def _n_pairs(events: pd.DataFrame, alarms: pd.DataFrame, window: tuple[int, int]) -> int:
    """Windows have one width, so giving each event its earliest free alarm pairs the most."""
    (early, late), count = window, 0
    for true, raised in _comparable(events, alarms):
        free = 0
        for position, first in zip(true, np.searchsorted(raised, true - early), strict=True):
            free = max(free, first)
            if free < len(raised) and raised[free] <= position + late:
                count, free = count + 1, free + 1
    return count


def _cover(true_edges: Integers, edges: Integers) -> float:
    """Two segments overlap in exactly one piece of the partition that both sets of edges make."""
    pieces = np.union1d(true_edges, edges)
    own, other = (np.searchsorted(e, pieces[:-1], side="right") - 1 for e in (true_edges, edges))
    shared, lengths = np.diff(pieces), np.diff(true_edges)
    best = np.zeros(len(lengths))
    np.maximum.at(best, own, shared / (lengths[own] + np.diff(edges)[other] - shared))
    return float(best @ lengths / true_edges[-1])


def _comparable(events: pd.DataFrame, alarms: pd.DataFrame) -> Iterator[tuple[Integers, Integers]]:
    """Sorted positions of the true events and of the alarms, for each kind and series."""
    keys = [key for key in ("kind", "series") if key in events and key in alarms]
    groups: dict[Any, tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
    for side, table in enumerate((events, alarms)):
        for position, *group in zip(*(table[key] for key in ["position", *keys]), strict=True):
            groups[tuple(group)][side].append(position)
    for true, raised in groups.values():
        yield np.sort(np.array(true, dtype=np.int64)), np.sort(np.array(raised, dtype=np.int64))


def _union(annotators: list[pd.DataFrame]) -> pd.DataFrame:
    if len(annotators) == 1:
        return annotators[0]
    marked = [events for events in annotators if len(events)] or annotators
    return pd.concat(marked, join="inner").drop_duplicates()


def _read_both(
    truth: Any, found: Any, kind: str | None, with_start: bool = False
) -> tuple[list[pd.DataFrame], pd.DataFrame]:
    check("a metric", "kind", kind, optional(one_of(*_KINDS)))
    if isinstance(truth, Mapping):
        if not truth or "position" in truth:
            raise ValueError(
                "A dictionary as truth maps each annotator, at least one, to their events. Pass a "
                "table of events as a DataFrame."
            )
        each = list(truth.values())
    elif isinstance(truth, list | tuple) and truth and not any(map(np.isscalar, truth)):
        each = list(truth)
    else:
        each = [truth]
    annotators = [_read(events, "truth", kind, with_start) for events in each]
    return annotators, _read(found, "found", kind, with_start)


def _read(events: Any, name: str, kind: str | None, with_start: bool) -> pd.DataFrame:
    """A table of ``position``, with ``kind`` and ``series`` where they are known."""
    if isinstance(events, Analysis):
        events = events.events
    if isinstance(events, pd.DataFrame) and "position" not in events:
        events = _from_sktime(events)
    if isinstance(events, pd.DataFrame):
        if "position" not in events:
            raise ValueError(f"{name} needs a 'position' column, but has {list(events.columns)}.")
        table = events[[key for key in ("position", "kind", "series") if key in events]]
        table = table.assign(position=_positions(table["position"], name))
    else:
        table = pd.DataFrame({"position": _positions(events, name)})
        if table["position"].duplicated().any():
            raise ValueError(
                f"{name} repeats a position. If it holds one label a row, pass the positions "
                "instead: np.flatnonzero(labels == BREAK)."
            )
    if "kind" in table:
        if unknown := set(table["kind"]) - set(_KINDS):
            raise ValueError(f"{name} has the kind {unknown.pop()!r}; use 'outlier' or 'break'.")
        table = table if kind is None else table[table["kind"] == kind]
    if with_start:
        start = pd.DataFrame({"position": [0], "kind": "break", "series": None})[table.columns]
        table = pd.concat([start, table[table["position"] > 0]])
    return table


def _from_sktime(table: pd.DataFrame) -> pd.DataFrame:
    """Events from what a wrapper returns: points, segments, or a label for each row."""
    if "ilocs" not in table and list(table.columns) != ["labels"]:
        return table
    if table.index.nlevels > 1:
        ids = table.index.droplevel(-1).to_flat_index()
        found = [
            (position, key)
            for key, own in table.reset_index(drop=True).groupby(ids, sort=False)
            for position in _from_sktime(own)["position"]
        ]
        return pd.DataFrame(found, columns=["position", "series"]).astype({"position": np.int64})
    if "ilocs" not in table:
        labels = table["labels"].to_numpy()
        numbered = (np.diff(labels) >= 0).all()  # segments, rather than flags
        return pd.DataFrame(
            {"position": np.flatnonzero(np.diff(labels, prepend=0) if numbered else labels)}
        )
    if any(isinstance(cell, pd.Interval) for cell in table["ilocs"][:1]):
        starts = np.array([span.left for span in table["ilocs"]])
        return pd.DataFrame({"position": starts[starts > 0]})
    return pd.DataFrame({"position": table["ilocs"].to_numpy(dtype=np.int64)})


def _positions(values: Any, name: str) -> Integers:
    array = np.asarray(sorted(values) if isinstance(values, set | frozenset) else values)
    numeric = array.ndim == 1 and (array.dtype.kind in "iuf" or not array.size)
    if not numeric or not all(value >= 0 and float(value).is_integer() for value in array.tolist()):
        raise ValueError(
            f"{name} must be an Analysis, a table of events, or a list of row positions: whole "
            "numbers from 0. Turn dates into positions with X.index.get_indexer, and a mask with "
            "np.flatnonzero."
        )
    return array.astype(np.int64)


def _window(margin: Margin) -> tuple[int, int]:
    early, late = margin if isinstance(margin, tuple | list) and len(margin) == 2 else (margin,) * 2
    for rows in (early, late):
        check("a metric", "margin", rows, integer(at_least=0))
    return early, late  # type: ignore[return-value]


def _length(n_rows: int | None, truth: Any, found: Any, tables: list[pd.DataFrame]) -> int:
    if n_rows is None:
        lengths = [len(side.data) for side in (found, truth) if isinstance(side, Analysis)]
        if not lengths:
            raise ValueError("Give n_rows, the length of the series, or pass an Analysis as found.")
        n_rows = lengths[0]
    check("a metric", "n_rows", n_rows, integer(at_least=1))
    last = max(table["position"].to_numpy().max(initial=0) for table in tables)
    if last >= n_rows:
        raise ValueError(
            f"An event is at position {last}, but the series has {n_rows} rows. Positions count "
            "rows from 0, and the end of the series is not a break."
        )
    return n_rows
