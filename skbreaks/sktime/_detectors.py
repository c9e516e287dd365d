"""sktime detectors: change points, anomalies and segments."""

from collections.abc import Callable, Hashable
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
import pandas as pd
from sktime.datatypes import convert_to
from sktime.detection.base import BaseDetector

from .._support.parallel import for_each
from .._support.records import public
from ._follower import Follower
from ._regimes import RegimeFollower
from ._wrapper import COMMON_TAGS, Wrapper, instances, is_panel


class _EventDetector(Wrapper, BaseDetector):
    """One follower for each series of a panel, which sktime's base class does not provide for."""

    _tags = COMMON_TAGS | {"learning_type": "unsupervised", "capability:update": True}
    _kind = "break"
    _followers: dict[Hashable, Any]

    def __init__(self, estimator: Any = None) -> None:
        self.estimator = estimator
        super().__init__()

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit a copy of the estimator to X, or to each series of a panel; ``y`` is ignored."""
        frames = instances(self._check_X(X))
        tasks = [(self._fitter(), frame) for frame in frames.values()]
        fitted = self._each(_call, tasks, list(frames))
        self._hold(dict(zip(frames, fitted, strict=True)))
        self._is_fitted = True
        return self

    def update(self, X: Any, y: Any = None) -> Self:
        """Stream the rows of X that are new, at a cost that does not grow with the stream."""
        pairs = self._pairs(X)
        updated = for_each(_updated, list(pairs.values()), list(pairs), 1, 0)
        self._hold(self._followers | dict(zip(pairs, updated, strict=True)))
        return self

    def update_predict(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Stream X, and return the events that it brings to light, so that each is given once.

        An event that is confirmed only after its own row has passed sits on the row that confirms
        it. Its own row is in ``estimator_.events_``.
        """
        X, tables = self._check_X(X), {}
        pairs = self._pairs(X)
        if not all(hasattr(follower, "news") for follower, _ in pairs.values()):
            return self.update(X).predict(X)
        found = for_each(_news, list(pairs.values()), list(pairs), 1, 0)
        self._hold(self._followers | {key: f for key, (f, _) in zip(pairs, found, strict=True)})
        for (key, (_, frame)), (_, events) in zip(pairs.items(), found, strict=True):
            tables[key] = self._sparse(SimpleNamespace(labels=frame.index), events)
        return _stacked(tables, X, "event_no")

    def predict(self, X: Any) -> pd.DataFrame:
        """Return the events' row numbers, in a column ``ilocs``."""
        return self._by_series(X, self._sparse, "event_no")

    def predict_scores(self, X: Any) -> pd.DataFrame:
        """Return each event's probability, or for a classical method its absolute size."""
        return self._by_series(X, self._scores, "event_no")

    def predict_points(self, X: Any) -> pd.DataFrame:
        """Return the events' row numbers, in a column ``ilocs``."""
        return self._by_series(X, self._points, "event_no")

    def predict_segments(self, X: Any) -> pd.DataFrame:
        """Return the runs of rows between events; none if there is no event."""
        return self._by_series(X, self._segments, "event_no")

    def transform(self, X: Any) -> pd.DataFrame:
        """Return a label for each row, on X's index."""
        return self._by_series(X, self._dense, None)

    def transform_scores(self, X: Any) -> pd.DataFrame:
        """Return each row's own probability of such an event, on X's index."""
        return self._by_series(X, self._dense_scores, None)

    def fit_transform(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Fit, and return a label for each row."""
        return self.fit(X).transform(X)

    def _fitter(self) -> tuple[Any, ...]:
        return Follower.fit, self._new_detector()

    def _hold(self, followers: dict[Hashable, Any]) -> None:
        self._followers = followers
        fitted = {key: follower.estimator for key, follower in followers.items()}
        self.estimator_ = fitted.get(None, fitted)

    def _check_X(self, X: Any) -> pd.DataFrame:
        if isinstance(X, pd.Series | pd.DataFrame):
            return pd.DataFrame(X)
        if isinstance(X, list) or np.ndim(X) == 3:
            return convert_to(X, "pd-multiindex", as_scitype="Panel")
        return convert_to(X, "pd.DataFrame", as_scitype="Series")

    def _pairs(self, X: Any) -> dict[Hashable, tuple[Any, pd.DataFrame]]:
        self.check_is_fitted()
        frames = instances(self._check_X(X))
        if unknown := [key for key in frames if key not in self._followers]:
            what = "a lone series" if unknown[0] is None else f"the series {unknown[0]!r}"
            raise ValueError(f"X holds {what}, which fit did not see. Fit to it first.")
        return {key: (self._followers[key], frame) for key, frame in frames.items()}

    def _each(self, job: Callable[..., Any], tasks: list[Any], keys: list[Hashable]) -> list[Any]:
        settings = getattr(self.estimator, "n_jobs", None), getattr(self.estimator, "verbose", 0)
        return for_each(job, tasks, keys, *settings)

    def _by_series(self, X: Any, result: Callable[..., Any], inner: str | None) -> pd.DataFrame:
        X = self._check_X(X)
        pairs = self._pairs(X)
        answers = self._each(_answer, list(pairs.values()), list(pairs))
        tables = {key: result(*answer) for key, answer in zip(pairs, answers, strict=True)}
        return _stacked(tables, X, inner)

    def _own(self, events: pd.DataFrame) -> pd.Series:
        """The score of each event of this kind, by position; a row counts only once."""
        own = events[events["kind"] == self._kind]
        return own["probability"].fillna(own["size"].abs()).groupby(own["position"]).max()

    def _points(self, judged: Any, events: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame({"ilocs": self._own(events).index.to_numpy(dtype=np.int64)})

    def _sparse(self, judged: Any, events: pd.DataFrame) -> pd.DataFrame:
        return self._points(judged, events)

    def _scores(self, judged: Any, events: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame({"scores": self._own(events).to_numpy(dtype=float)})

    def _segments(self, judged: Any, events: pd.DataFrame) -> pd.DataFrame:
        points = self._own(events).index.to_numpy(dtype=np.int64)
        edges = np.unique([0, *points, len(judged.labels)]) if points.size else points
        return pd.DataFrame({"ilocs": pd.IntervalIndex.from_breaks(edges, closed="left")})

    def _dense(self, judged: Any, events: pd.DataFrame) -> pd.DataFrame:
        flags = np.isin(np.arange(len(judged.labels)), self._own(events).index)
        return pd.DataFrame({"labels": flags.astype(np.int64)}, judged.labels)

    def _dense_scores(self, judged: Any, events: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame({"scores": judged.scores[:, int(self._kind == "break")]}, judged.labels)


def _stacked(tables: dict[Hashable, Any], X: pd.DataFrame, inner: str | None) -> pd.DataFrame:
    """One table for each series of X, as one. Without ``inner``, they have X's own rows."""
    if not is_panel(X):
        return tables[None]
    stacked = pd.concat(tables, names=[*X.index.names[:-1], inner or X.index.names[-1]])
    return stacked if inner else stacked.reindex(X.index)


def _news(follower: Any, frame: pd.DataFrame) -> Any:
    return follower.news(frame)


def _call(fitter: tuple[Any, ...], frame: pd.DataFrame) -> Any:
    return fitter[0](*fitter[1:], frame)


def _updated(follower: Any, frame: pd.DataFrame) -> Any:
    return follower.updated(frame)


def _answer(follower: Any, frame: pd.DataFrame) -> Any:
    return follower.answer(frame)


@public("skbreaks.sktime")
class BreakDetector(_EventDetector):
    """An sktime change point detector that reports a skbreaks detector's breaks.

    Parameters
    ----------
    estimator : skbreaks detector, default=PosteriorModeMixture()

    Attributes
    ----------
    estimator_ : skbreaks detector
        The fitted copy; for a panel, a dictionary of them by series.

    See Also
    --------
    Segmenter : The segments between those breaks.
    OutlierDetector : The outliers instead.

    Examples
    --------
    >>> from skbreaks.datasets import load_nile
    >>> from skbreaks.sktime import BreakDetector
    >>> BreakDetector().fit_predict(load_nile())
       ilocs
    0     28
    """

    _tags = {"task": "change_point_detection"}


@public("skbreaks.sktime")
class OutlierDetector(_EventDetector):
    """An sktime anomaly detector that reports a skbreaks detector's outliers.

    Parameters
    ----------
    estimator : skbreaks detector, default=PosteriorModeMixture()

    Attributes
    ----------
    estimator_ : skbreaks detector
        The fitted copy; for a panel, a dictionary of them by series.

    See Also
    --------
    Cleaner : Replaces those outliers.
    BreakDetector : The change points instead.

    Examples
    --------
    >>> from skbreaks.datasets import load_nile
    >>> from skbreaks.sktime import OutlierDetector
    >>> flow = load_nile()
    >>> flow[1950] += 1500
    >>> OutlierDetector().fit_transform(flow).query("labels == 1").index.tolist()
    [1950]
    """

    _tags = {"task": "anomaly_detection"}
    _kind = "outlier"


@public("skbreaks.sktime")
class Segmenter(_EventDetector):
    """An sktime segmenter that cuts a series at a skbreaks estimator's breaks.

    Segments are numbered in order, and a series with no break has none. Around
    `~skbreaks.IntermittentCointegration` they always cover the series, and are labelled 1 where it
    is cointegrated and 0 where it is not.

    Parameters
    ----------
    estimator : skbreaks detector or IntermittentCointegration, default=PosteriorModeMixture()
    target : column label, optional
        For `~skbreaks.IntermittentCointegration`, the column that is regressed on the others.

    Attributes
    ----------
    estimator_ : skbreaks estimator
        The fitted copy; for a panel, a dictionary of them by series.

    See Also
    --------
    BreakDetector : The change points themselves.

    Examples
    --------
    >>> from skbreaks.datasets import load_nile
    >>> from skbreaks.sktime import Segmenter
    >>> Segmenter().fit_predict(load_nile())
           ilocs  labels
    0    [0, 28)       0
    1  [28, 100)       1
    """

    _tags = {"task": "segmentation"}

    def __init__(self, estimator: Any = None, target: Hashable | None = None) -> None:
        self.target = target
        super().__init__(estimator)

    def _fitter(self) -> tuple[Any, ...]:
        if hasattr(self.estimator, "_regime_probabilities"):
            return RegimeFollower.fit, self._new_estimator(), self.target
        if self.target is not None:
            raise ValueError("target applies only to IntermittentCointegration. Leave it out.")
        return super()._fitter()

    def _sparse(self, judged: Any, events: pd.DataFrame) -> pd.DataFrame:
        return self._segments(judged, events)

    def _segments(self, judged: Any, events: pd.DataFrame) -> pd.DataFrame:
        labels = self._dense(judged, events)["labels"].to_numpy()
        starts = np.flatnonzero(np.diff(labels, prepend=-1))
        if not hasattr(judged, "regimes") and self._own(events).empty:
            starts = starts[:0]
        spans = pd.IntervalIndex.from_breaks(np.append(starts, len(labels)), closed="left")
        return pd.DataFrame({"ilocs": spans, "labels": labels[starts]})

    def _scores(self, judged: Any, events: pd.DataFrame) -> pd.DataFrame:
        """Of the break that opens each segment; the first is certain to open."""
        starts = [span.left for span in self._segments(judged, events)["ilocs"]]
        return pd.DataFrame({"scores": self._own(events).reindex(starts).fillna(1.0).to_numpy()})

    def _dense(self, judged: Any, events: pd.DataFrame) -> pd.DataFrame:
        if hasattr(judged, "regimes"):
            return pd.DataFrame({"labels": judged.regimes}, judged.labels)
        return super()._dense(judged, events).cumsum()
