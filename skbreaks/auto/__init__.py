"""`AutoDetector` and `detect`: candidate models of a series, weighed by their evidence."""

from ._detector import AutoDetector
from ._function import detect

__all__ = ["AutoDetector", "detect"]
