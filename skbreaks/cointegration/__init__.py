"""Do two series move together, by what ratio, and during which periods?"""

from ._bayesian import BayesianCointegration
from ._screen import screen_pairs

__all__ = ["BayesianCointegration", "screen_pairs"]
