"""Do two series move together, by what ratio, and during which periods?"""

from ._bayesian import BayesianCointegration
from ._intermittent import IntermittentCointegration
from ._screen import screen_pairs

__all__ = ["BayesianCointegration", "IntermittentCointegration", "screen_pairs"]
