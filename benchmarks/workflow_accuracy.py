"""What the sktime wrappers do for forecasts."""

import warnings

import numpy as np
import pandas as pd
from sktime.datasets import load_airline
from sktime.forecasting.exp_smoothing import ExponentialSmoothing
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.forecasting.naive import NaiveForecaster
from sktime.split import ExpandingWindowSplitter

from skbreaks import PosteriorModeMixture
from skbreaks.components import Level, Seasonal, Trend
from skbreaks.sktime import Cleaner, Forecaster

HORIZON = np.arange(1, 13)
PASSENGERS = np.log(load_airline())
TRAIN, TEST = PASSENGERS[:-12], PASSENGERS[-12:]


def error(forecaster, history):
    return (forecaster.fit(history).predict(HORIZON) - TEST).abs().mean()


def grid_search():
    grid = {"estimator__model": [Level(), Trend(), Trend() + Seasonal(12)]}
    folds = ExpandingWindowSplitter(HORIZON, initial_window=96, step_length=12)
    search = ForecastingGridSearchCV(Forecaster(PosteriorModeMixture()), folds, grid, backend=None)
    ratio = error(search, TRAIN) / error(NaiveForecaster(sp=12), TRAIN)
    print(f"Log air passengers: {search.best_params_}; {ratio:.2f} of the seasonal naive error")


def cleaning(draws=50):
    """One month in twenty is moved by 0.4, which is about ten one-step deviations."""
    rng, errors = np.random.default_rng(0), []
    smoothing = ExponentialSmoothing(trend="add", seasonal="add", sp=12)
    for _ in range(draws):
        spoilt = TRAIN + rng.choice([-0.4, 0, 0.4], len(TRAIN), p=[0.025, 0.95, 0.025])
        pair = {"alone": smoothing, "behind Cleaner": Cleaner() * smoothing}
        errors.append({name: error(each, spoilt) for name, each in pair.items()})
    means = pd.DataFrame(errors).mean().round(4).to_dict()
    print(f"ExponentialSmoothing's error: {means}; with no outlier {error(smoothing, TRAIN):.4f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    grid_search()
    cleaning()
