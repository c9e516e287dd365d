"""`AutoDetector` in one call."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from .._input.sources import is_labelled
from .._results.analysis import Analysis
from ..components import Component
from ._detector import AutoDetector


def detect(
    series: Any,
    *,
    model: Component | str = "auto",
    threshold: float = 0.5,
    n_jobs: int | None = None,
    time: Hashable | None = None,
    by: Hashable | None = None,
    joint: bool = False,
    scale: str = "auto",
    max_duration: int | str = "auto",
    verbose: int = 0,
) -> Analysis:
    """Find the outliers (anomalies) and breaks (change points) in a series, with no settings.

    It is ``AutoDetector(...).fit(series).analyze(series)``, computed once. The result's ``method``
    names the model that was chosen, and its ``model`` can be given to any estimator.

    Parameters
    ----------
    series : Series, DataFrame, list or array
        Rows are time steps, and NaN is unobserved. Each column is analysed on its own.
    model : Component, "auto", "level" or "trend", default="auto"
        State it to fix the components and keep to the data's own scale.
    threshold : float, default=0.5
        An event is reported once its probability passes this.
    n_jobs : int, optional
        Columns to analyse at once.
    time, by, joint, scale, max_duration, verbose
        As for `AutoDetector`.

    Returns
    -------
    Analysis
        Its ``events`` has one row for each outlier or break, and ``plot()`` draws them.

    See Also
    --------
    AutoDetector : The same as an estimator, which also streams and forecasts.

    References
    ----------
    Fearnhead and Liu (2007). On-line inference for multiple changepoint problems. Journal of the
    Royal Statistical Society B, 69.

    Examples
    --------
    >>> import skbreaks
    >>> skbreaks.detect(skbreaks.datasets.load_nile()).events[["time", "kind", "component"]]
       time   kind component
    0  1899  break     level
    """
    if not is_labelled(series):
        series = np.asanyarray(series)
        series = series[:, None] if series.ndim == 1 else series
    detector = AutoDetector(
        model,
        scale=scale,
        time=time,
        by=by,
        joint=joint,
        max_duration=max_duration,
        threshold=threshold,
        n_jobs=n_jobs,
        verbose=verbose,
    )
    return detector._analysis(detector._fit(series, detailed=True, watched=False))
