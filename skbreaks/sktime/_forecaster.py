"""An sktime forecaster."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from .._kernels.compiler import Floats
from .._support.records import public
from ._sources import DetectorSource, RelationSource, takes_regressors
from ._wrapper import COMMON_TAGS, Wrapper, naming_the_failure

_KEPT = 10_000  # rows for in-sample forecasts, or as many as were fitted if that is more
_ONE_DEVIATION = float(2 * ndtr(1.0) - 1)


@public("skbreaks.sktime")
class Forecaster(Wrapper, BaseForecaster):
    """Points, intervals, quantiles and variances from a skbreaks estimator.

    Exogenous ``X`` becomes a `~skbreaks.components.Regression` if the model has none. In-sample
    forecasts are one step ahead. The variance is that of a Gaussian with the same central 68%.

    Parameters
    ----------
    estimator : skbreaks detector or BayesianCointegration, default=PosteriorModeMixture()
    refit : bool, default=False
        Make ``update`` fit again on all the rows so far, instead of streaming the new ones.

    Attributes
    ----------
    estimator_ : skbreaks estimator
        The fitted copy.

    See Also
    --------
    Cleaner : Removes outliers ahead of any other forecaster.

    Examples
    --------
    >>> from skbreaks.datasets import load_nile
    >>> from skbreaks.sktime import Forecaster
    >>> Forecaster().fit(load_nile()).predict([1, 2]).round(-2).to_dict()
    {1971: 900.0, 1972: 900.0}
    """

    _tags = COMMON_TAGS | {
        "y_inner_mtype": "pd.DataFrame",
        "requires-fh-in-fit": False,
        "capability:pred_int": True,
        "capability:update": True,
        "capability:categorical_in_X": False,
    }

    def __init__(self, estimator: Any = None, refit: bool = False) -> None:
        self.estimator = estimator
        self.refit = refit
        super().__init__()
        self.set_config(remember_data=False)
        relation = hasattr(estimator, "spread")
        exogenous = relation or estimator is None or takes_regressors(estimator)
        self.set_tags(
            **{"capability:exogenous": exogenous, "capability:multivariate": not relation}
        )

    def fit(self, y: Any, X: Any = None, fh: Any = None) -> Self:
        """Fit a copy of the estimator to y, or to each series of a panel."""
        with naming_the_failure(self, y, X):
            return super().fit(y, X, fh)

    def _fit(self, y: pd.DataFrame, X: pd.DataFrame | None, fh: Any) -> Self:
        X = None if X is None else X.reindex(y.index)
        if hasattr(self.estimator, "spread"):
            self._source: Any = RelationSource.fit(self._new_estimator(), y, X)
        else:
            self._source = DetectorSource.fit(self._new_detector(), y, X)
        self.estimator_ = self._source.estimator
        self._chunks = [(y.copy(), X)]
        self._n_kept, self._room = len(y), max(len(y), _KEPT)
        self._end = self.cutoff
        return self

    def _update(self, y: pd.DataFrame, X: Any = None, update_params: bool = True) -> Self:
        y = y[y.index > self._end[0]]
        if y.empty:
            return self
        if (X is None) and self._chunks[0][1] is not None:
            raise ValueError("This forecaster was fitted with X, so update needs X too.")
        X = None if self._chunks[0][1] is None else X.reindex(y.index)
        if self.refit and update_params:
            return self._fit(*self._history((y, X)), None)
        self._source.update(y, X)
        self._chunks.append((y, X))
        self._n_kept += len(y)
        while not self.refit and self._n_kept - len(self._chunks[0][0]) >= self._room:
            self._n_kept -= len(self._chunks.pop(0)[0])
        self._end = self.cutoff
        return self

    def _predict(self, fh: Any, X: Any = None) -> pd.DataFrame:
        index, bands = self._bands(fh, X, [0.5])
        return pd.DataFrame(bands[0, 0], index, self._chunks[0][0].columns)

    def _predict_interval(self, fh: Any, X: Any, coverage: Sequence[float]) -> pd.DataFrame:
        index, bands = self._bands(fh, X, coverage)
        columns = self._get_columns("predict_interval", coverage=coverage)
        return pd.DataFrame(
            bands[:, 1:].transpose(2, 3, 0, 1).reshape(len(index), -1), index, columns
        )

    def _predict_quantiles(self, fh: Any, X: Any, alpha: Sequence[float]) -> pd.DataFrame:
        index, bands = self._bands(fh, X, [max(abs(2 * a - 1), 1e-9) for a in alpha])
        sides = np.array([band[2 if a > 0.5 else 1] for a, band in zip(alpha, bands, strict=True)])
        columns = self._get_columns("predict_quantiles", alpha=alpha)
        return pd.DataFrame(sides.transpose(1, 2, 0).reshape(len(index), -1), index, columns)

    def _predict_var(self, fh: Any = None, X: Any = None, cov: bool = False) -> pd.DataFrame:
        if cov:
            raise NotImplementedError("Only each step's own variance is available: use cov=False.")
        index, bands = self._bands(fh, X, [_ONE_DEVIATION])
        return pd.DataFrame(((bands[0, 2] - bands[0, 1]) / 2) ** 2, index, self._get_varnames())

    def _history(self, *more: tuple[pd.DataFrame, Any]) -> tuple[pd.DataFrame, Any]:
        ys, Xs = zip(*self._chunks, *more, strict=True)
        return pd.concat(ys), None if Xs[0] is None else pd.concat(Xs)

    def _bands(self, fh: Any, X: Any, coverages: Sequence[float]) -> tuple[pd.Index, Floats]:
        """The horizon's times, and (coverages, 3, times, series): mean, lower and upper."""
        index = fh.to_absolute_index(self.cutoff)
        # sktime can move its cutoff back, so steps are counted from the stream's own end.
        steps = fh.to_absolute(self.cutoff).to_relative(self._end).to_numpy().astype(np.int64)
        later = steps > 0
        bands = np.empty((len(coverages), 3, len(steps), self._chunks[0][0].shape[1]))
        if later.any():
            horizon = ForecastingHorizon(np.arange(1, steps.max() + 1), freq=self._end)
            future = self._future_inputs(X, horizon.to_absolute_index(self._end), index[later])
            for k, coverage in enumerate(coverages):
                ahead = self._source.ahead(int(steps.max()), future, coverage)
                bands[k][:, later] = ahead[:, steps[later] - 1]
        if not later.all():
            bands[:, :, ~later] = self._source.within(*self._history(), steps[~later], coverages)
        return index, bands

    def _future_inputs(self, X: Any, times: pd.Index, wanted: pd.Index) -> pd.DataFrame | None:
        """Regressors at every step. Steps outside the horizon affect nothing, and are filled in."""
        if self._chunks[0][1] is None:
            return None
        lacking = wanted if X is None else wanted[X.reindex(wanted).isna().any(axis=1)]
        if len(lacking):
            raise ValueError(f"This forecaster was fitted with X, so it needs X at {lacking[0]}.")
        return X.reindex(times).bfill()
