"""Hourly request counts with a daily pattern: find an outage and a burst, and forecast a day."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skbreaks import ParticleFilter
from skbreaks.particles import HierarchicalPoisson

rng = np.random.default_rng(0)
hours = pd.date_range("2024-03-04", periods=14 * 24, freq="h")
daily = rng.normal(3.0, 0.2, 14).repeat(24)
pattern = 1.5 * np.sin(np.pi * hours.hour / 24)
rate = np.exp(daily + pattern + rng.normal(0, 0.1, len(hours)))
requests = pd.Series(rng.poisson(rate), hours, name="requests")
requests["2024-03-14 13:00"] = 25  # most of an hour is lost at midday
requests["2024-03-16 23:00"] = 80  # ordinary by day, but not at night

model = ParticleFilter(HierarchicalPoisson(), random_state=0).fit(requests[: 9 * 24])
print({name: round(value, 3) for name, value in model.parameters_.items()})

analysis = model.analyze(requests[9 * 24 :])
print(analysis)
print(model.partial_fit(requests[9 * 24 :]).forecast(24).iloc[::6].round())

analysis.plot()
plt.show()
