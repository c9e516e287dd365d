"""Clean a series and then forecast it, with the model chosen by sktime's grid search."""

import numpy as np
from sktime.datasets import load_airline
from sktime.forecasting.compose import TransformedTargetForecaster
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.forecasting.naive import NaiveForecaster
from sktime.split import ExpandingWindowSplitter

from skbreaks import GaussianDLM
from skbreaks.components import Level, Seasonal, Trend
from skbreaks.sktime import Cleaner, Forecaster

passengers = np.log(load_airline())
train, test, horizon = passengers[:-12].copy(), passengers[-12:], np.arange(1, 13)
train.iloc[[40, 85, 126]] += np.array([0.6, -0.7, 0.5])  # three months were recorded wrongly

pipeline = TransformedTargetForecaster(
    [("clean", Cleaner()), ("forecast", Forecaster(GaussianDLM()))]
)
grid = {"forecast__estimator__model": [Level(), Trend(), Trend() + Seasonal(12)]}
folds = ExpandingWindowSplitter(horizon, initial_window=96, step_length=12)
search = ForecastingGridSearchCV(pipeline, folds, grid, backend=None).fit(train)
print(search.best_params_)

forecasters = {
    "cleaned first": search,
    "not cleaned": search.best_forecaster_.steps[-1][1].clone().fit(train),
    "seasonal naive": NaiveForecaster(sp=12).fit(train),
}
for name, forecaster in forecasters.items():
    print(f"{name}: mean absolute error {(forecaster.predict(horizon) - test).abs().mean():.3f}")
