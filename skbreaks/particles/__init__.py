"""Models for `ParticleFilter`: non-Gaussian, nonlinear, or your own.

A model says how a hidden state starts, how it moves, and how likely an observation is given the
state. A parameter left as ``None`` is learnt. To write a model, subclass `Model`.
"""

from ._filter import ParticleAnalysis, ParticleFilter
from ._levels import CorrelatedLevels, LocalLevel
from ._model import Model
from ._poisson import HierarchicalPoisson
from ._volatility import StochasticVolatility

__all__ = [
    "CorrelatedLevels",
    "HierarchicalPoisson",
    "LocalLevel",
    "Model",
    "ParticleAnalysis",
    "ParticleFilter",
    "StochasticVolatility",
]
