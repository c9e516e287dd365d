"""Any skbreaks estimator as an sktime detector, transformer or forecaster.

One class cannot meet both libraries' checks: scikit-learn's ``predict`` gives a value for each row,
and sktime's a table of events. So these wrap an estimator, and their ``update`` is its
``partial_fit``.
"""

from ._cleaner import Cleaner
from ._detectors import BreakDetector, OutlierDetector, Segmenter
from ._forecaster import Forecaster

__all__ = ["BreakDetector", "Cleaner", "Forecaster", "OutlierDetector", "Segmenter"]
