"""Dynamic linear models: a sum of components plus noise, one series at a time."""

from ._base import DLMAnalysis
from ._gaussian import GaussianDLM
from ._robust import RobustDLMAnalysis, RobustDLMDetector

__all__ = ["DLMAnalysis", "GaussianDLM", "RobustDLMAnalysis", "RobustDLMDetector"]
