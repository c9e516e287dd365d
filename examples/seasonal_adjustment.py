"""Seasonally adjust UK road casualties, finding the seat-belt law with no dummy placed by hand."""

import matplotlib.pyplot as plt
import numpy as np

from skbreaks import PosteriorModeMixture
from skbreaks.components import Seasonal, Trend
from skbreaks.datasets import load_driver_deaths

log_deaths = np.log(load_driver_deaths())
model = PosteriorModeMixture(Trend() + Seasonal(12)).fit(log_deaths)
analysis = model.analyze(log_deaths)
print(analysis)
print(np.exp(analysis.seasonally_adjusted["1982-11":"1983-04"]).round())
print(np.exp(model.forecast(3)[["mean", "lower", "upper"]]).round())

analysis.plot()
plt.show()
