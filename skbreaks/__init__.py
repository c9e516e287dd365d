"""Tell outliers from structural breaks in time series, in hindsight and as data arrive."""

from . import components, datasets, metrics
from ._core.analysis import Analysis
from ._core.events import BREAK, NORMAL, OUTLIER
from ._detect import detect
from .dlm import GaussianDLM, PosteriorModeMixture, RobustDLMDetector

__version__ = "0.1.0"

__all__ = [
    "BREAK",
    "NORMAL",
    "OUTLIER",
    "Analysis",
    "GaussianDLM",
    "PosteriorModeMixture",
    "RobustDLMDetector",
    "components",
    "datasets",
    "detect",
    "metrics",
]
