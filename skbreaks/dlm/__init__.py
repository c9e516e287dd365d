"""Dynamic linear models: a sum of components plus noise, one series at a time."""

from ._base import DLMAnalysis
from ._densities import GeneralError, Normal, NormalMixture, StudentT
from ._gaussian import GaussianDLM
from ._posterior_mode import PosteriorModeAnalysis, PosteriorModeMixture
from ._robust import RobustDLMAnalysis, RobustDLMDetector

__all__ = [
    "DLMAnalysis",
    "GaussianDLM",
    "GeneralError",
    "Normal",
    "NormalMixture",
    "PosteriorModeAnalysis",
    "PosteriorModeMixture",
    "RobustDLMAnalysis",
    "RobustDLMDetector",
    "StudentT",
]
