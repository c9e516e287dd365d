"""One call, with no settings needed."""

from typing import Any

import numpy as np

from ._core.analysis import Analysis
from .components import Component
from .dlm import RobustDLMDetector


def detect(
    series: Any,
    *,
    model: Component | str = "auto",
    threshold: float = 0.5,
    n_jobs: int | None = None,
) -> Analysis:
    """Find the outliers and breaks in a series."""
    if not hasattr(series, "columns") and not hasattr(series, "iloc") and np.ndim(series) == 1:
        series = np.reshape(series, (-1, 1))
    detector = RobustDLMDetector(model, threshold=threshold, random_state=0, n_jobs=n_jobs)
    return detector._analysis(detector._fit(series, detailed=True))
