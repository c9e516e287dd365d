"""The classical methods: control charts, and the iterated test for interventions."""

from ._analysis import ChartAnalysis, HotellingAnalysis
from ._charts import CUSUMChart, EWMAChart, ShewhartChart
from ._hotelling import HotellingChart
from ._intervention import InterventionDetector

__all__ = [
    "CUSUMChart",
    "ChartAnalysis",
    "EWMAChart",
    "HotellingAnalysis",
    "HotellingChart",
    "InterventionDetector",
    "ShewhartChart",
]
