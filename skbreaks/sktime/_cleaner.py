"""An sktime transformer that removes outliers and fills gaps."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sktime.transformations.base import BaseTransformer

from .._support.records import public
from ._follower import Follower
from ._wrapper import COMMON_TAGS, Wrapper, naming_the_failure


@public("skbreaks.sktime")
class Cleaner(Wrapper, BaseTransformer):
    """Replace outliers and missing values by the estimated signal, and leave the rest untouched.

    With an estimator whose ``lag`` is 0, no row is changed on account of a later one, apart from
    the parameters learnt in ``fit``.

    Parameters
    ----------
    estimator : skbreaks detector, default=PosteriorModeMixture()

    Attributes
    ----------
    estimator_ : skbreaks detector
        The fitted copy.

    See Also
    --------
    OutlierDetector : Reports the outliers without replacing them.

    Examples
    --------
    >>> from skbreaks.datasets import load_nile
    >>> from skbreaks.sktime import Cleaner
    >>> flow = load_nile()
    >>> flow[1950] += 1500
    >>> flow.index[Cleaner().fit_transform(flow) != flow].tolist()
    [1950]
    """

    _tags = COMMON_TAGS | {
        "X_inner_mtype": "pd.DataFrame",
        "capability:missing_values:removes": True,
        "capability:categorical_in_X": False,
        "transform-returns-same-time-index": True,
        "skip-inverse-transform": True,
    }

    def __init__(self, estimator: Any = None) -> None:
        self.estimator = estimator
        super().__init__()

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit a copy of the estimator to X, or to each series of a panel; ``y`` is ignored."""
        with naming_the_failure(self, X):
            return super().fit(X, y)

    def update(self, X: Any, y: Any = None, update_params: bool = True) -> Self:
        """Stream the rows of X that are new. That is no refit, so it ignores ``update_params``."""
        return super().update(X, y, update_params=True)

    def _fit(self, X: pd.DataFrame, y: Any = None) -> Self:
        self._follower = Follower.fit(self._new_detector(), X)
        self.estimator_ = self._follower.estimator
        return self

    def _update(self, X: pd.DataFrame, y: Any = None) -> Self:
        self._follower = self._follower.updated(X)
        return self

    def _transform(self, X: pd.DataFrame, y: Any = None) -> pd.DataFrame:
        judged, events = self._follower.answer(X)
        outliers, values = events[events["kind"] == "outlier"], judged.values.copy()
        estimator = self._follower.estimator
        for k, name in enumerate(estimator._series_names()):
            column = values[:, estimator._columns.index(name)]
            column[outliers["position"][outliers["series"] == name]] = np.nan
            np.copyto(column, judged.signal[:, k], where=np.isnan(column))
        return pd.DataFrame(values, X.index, X.columns)
