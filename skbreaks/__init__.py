"""Tell outliers from structural breaks in time series, in hindsight and as data arrive."""

from . import components, datasets
from ._core.analysis import Analysis
from ._core.events import BREAK, NORMAL, OUTLIER
from .dlm import GaussianDLM

__version__ = "0.1.0"

__all__ = [
    "BREAK",
    "NORMAL",
    "OUTLIER",
    "Analysis",
    "GaussianDLM",
    "components",
    "datasets",
]
