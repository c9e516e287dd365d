"""What the two regressors share: reading X with y, and using the long-run relation."""

import warnings
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import RegressorMixin, TransformerMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags, check_array, column_or_1d
from sklearn.utils.validation import check_is_fitted

from .._core.estimator import Estimator
from .._input.table import Table, read_table
from .._input.timeline import Timeline
from .._kernels.compiler import Floats

SPARE_ROWS = 3  # the fewest rows beyond the number of regressors


def joined(regressors: Table, y: Any) -> Table:
    """Check y against X, and append it as the last column."""
    if (
        regressors.time is not None
        and isinstance(y, pd.Series)
        and y.index.equals(regressors.index)
    ):
        target = _read_target(y.reset_index(drop=True))._replace(index=None)  # X tells the time
    else:
        target = _read_target(y)
    if len(target.values) != len(regressors.values):
        raise ValueError(
            f"X has {len(regressors.values)} rows and y has {len(target.values)}, so their "
            "indexes cannot match. Give one y for each row; for pandas objects, align them with "
            "X, y = X.align(y, join='inner', axis=0)."
        )
    index = target.index if regressors.index is None else regressors.index
    if index is not None and target.index is not None and not index.equals(target.index):
        pairs = enumerate(zip(index, target.index, strict=True))
        row = next((row for row, (ours, theirs) in pairs if not _same(ours, theirs)), None)
        if row is not None:
            raise ValueError(
                f"The indexes of X and y differ: row {row} is {index[row]} in X and "
                f"{target.index[row]} in y. Align them with X, y = X.align(y, join='inner', "
                "axis=0), or pass y.to_numpy() to pair the rows by position."
            )
    values = np.concatenate([regressors.values, target.values], axis=1)
    timed = regressors if regressors.time is not None else target
    columns = regressors.columns + target.columns
    return Table(values, columns, index, time=timed.time, order=timed.order)


def _same(first: Any, second: Any) -> bool:
    return (first == second) is True or (first == second) is np.True_


def _read_target(y: Any) -> Table:
    if y is None:
        raise ValueError("This regressor requires y to be passed, but the target y is None.")
    if isinstance(y, pd.DataFrame) and y.shape[1] == 1:
        y = y.iloc[:, 0]
    if isinstance(y, pd.Series):
        return read_table(y if y.name is not None else y.rename("y"))
    if np.ma.isMaskedArray(y):
        y = np.ma.filled(y.astype(float), np.nan)
    if not (type(y) is np.ndarray and y.ndim == 1 and y.dtype == np.float64):
        y = check_array(y, dtype=np.float64, ensure_2d=False, ensure_all_finite=False)
        y = column_or_1d(y, warn=True)
    try:
        return read_table(y[:, None])._replace(columns=("y",))
    except ValueError as error:
        raise ValueError(str(error).replace("Column 0", "y").replace("X has", "y has")) from None


def require_rows(table: Table, n_usable: int, n_known: int = 0) -> None:
    """Raise unless so many usable rows are enough to fit the table's last column on the others."""
    n_columns = len(table.columns) - 1
    needed = n_columns + n_known + SPARE_ROWS
    if n_usable >= needed:
        return
    if len(table.values) > 1 and (empty := np.isnan(table.values).all(axis=0)).any():
        name = table.columns[empty.argmax()]
        raise ValueError(f"Column {name!r} has no values, only NaN. Drop it, or supply its values.")
    gaps = (
        f", of which {n_usable} count: a row must be complete and follow a complete row"
        if 1 < len(table.values) != n_usable
        else ""
    )
    raise ValueError(
        f"A relation with {n_columns} column(s) of X needs at least {needed} rows; "
        f"got {len(table.values)} sample(s){gaps}. Supply more rows, or use fewer columns."
    )


def warn_if_degenerate(n_columns: int, rank: int, exact: bool, constant: bool) -> None:
    """Say what is wrong with data that leave nothing to test, or no single relation."""
    if rank < n_columns:
        warnings.warn(
            f"X is collinear: {n_columns - rank} of its {n_columns} column(s) are constant or "
            "linear in earlier ones, and get a coefficient of 0. Drop them.",
            stacklevel=3,
        )
    if constant:
        warnings.warn("y is constant, so there is no cointegration to find.", stacklevel=3)
    elif exact:
        warnings.warn(
            "y and X are in an exact linear relation, so there is no spread to model. Check "
            "whether one is a copy of the other.",
            stacklevel=3,
        )


def warn_if_stationary(names: Sequence[Hashable]) -> None:
    """Say that these series do not wander, as cointegrated ones must."""
    if names:
        listed = ", ".join(map(repr, names[:5])) + (", ..." if len(names) > 5 else "")
        warnings.warn(
            f"Each of these series looks stationary by itself: {listed}. Cointegration is a "
            "relation among non-stationary series. Leave such a series out, or pass its levels "
            "if it holds changes or returns.",
            stacklevel=3,
        )


class CointegrationRegressor(RegressorMixin, TransformerMixin, Estimator):
    """A long-run relation ``y = intercept_ + X @ coef_``, with rows as time steps."""

    coef_: Floats
    intercept_: float
    _timeline: Timeline

    def predict(self, X: Any) -> Floats:
        """The long-run relation at each row of X; NaN where the row has a gap."""
        return self._relation(self._read(X))

    def transform(self, X: Any) -> Floats:
        """The long-run relation, as one column."""
        return self.predict(X)[:, None]

    def spread(self, X: Any, y: Any) -> Any:
        """How far y stands above the relation: a Series for pandas input, else an array."""
        table = joined(self._read(X), y)
        spread = table.values[:, -1] - self._relation(table)
        return spread if table.index is None else pd.Series(spread, table.index, name="spread")

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """R² of the long-run relation, over the complete rows.

        Unrelated random walks often score well, so this is no test of cointegration.
        """
        table = joined(self._read(X), y)
        complete = ~np.isnan(table.values).any(axis=1)
        weights = None if sample_weight is None else np.asarray(sample_weight)[complete]
        observed, predicted = table.values[complete, -1], self._relation(table)[complete]
        return float(r2_score(observed, predicted, sample_weight=weights))

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The name of the one column of `transform`."""
        check_is_fitted(self)
        if input_features is not None:
            if not np.array_equal(
                input_features, getattr(self, "feature_names_in_", input_features)
            ):
                raise ValueError("input_features is not equal to feature_names_in_.")
            if len(input_features) != self.n_features_in_:
                raise ValueError(
                    "input_features should have length equal to number of features "
                    f"({self.n_features_in_}), got {len(input_features)}."
                )
        return np.array(["relation"], dtype=object)

    def _read(self, X: Any) -> Table:
        check_is_fitted(
            self,
            msg="This %(name)s is not fitted yet. Call fit, or give partial_fit more rows, first.",
        )
        table = read_table(X)
        self._check_columns(table)
        return table

    def _relation(self, table: Table) -> Floats:
        """On the rows of a table that begins with the columns of X."""
        return table.values[:, : len(self.coef_)] @ self.coef_ + self.intercept_

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
