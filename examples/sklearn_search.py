"""Choose a model inside a scikit-learn pipeline, by cross-validation and with no labels."""

import numpy as np
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer

from skbreaks import PosteriorModeMixture
from skbreaks.components import Level, Seasonal, Trend
from skbreaks.datasets import load_driver_deaths

deaths = load_driver_deaths().to_frame()
pipeline = Pipeline([("log", FunctionTransformer(np.log)), ("detector", PosteriorModeMixture())])
models = [Level(), Trend(), Level() + Seasonal(12), Trend() + Seasonal(12)]
search = GridSearchCV(pipeline, {"detector__model": models}, cv=TimeSeriesSplit(3), n_jobs=2)
search.fit(deaths)

for model, score in zip(models, search.cv_results_["mean_test_score"], strict=True):
    print(f"{score:6.2f}  {model}")
print(search.best_estimator_["detector"].events_[["time", "kind", "component", "size"]])
