"""Classic series with known events, and a simulator."""

from ._classic import load_coal_disasters, load_driver_deaths, load_nile, load_uk_gas
from ._economic import load_us_income_consumption
from ._simulated import make_series

__all__ = [
    "load_coal_disasters",
    "load_driver_deaths",
    "load_nile",
    "load_uk_gas",
    "load_us_income_consumption",
    "make_series",
]
