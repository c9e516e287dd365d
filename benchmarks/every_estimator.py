"""Each estimator at its defaults, with one way to call detectors and regressors alike."""

import numpy as np
from sklearn.base import BaseEstimator

import skbreaks


def estimators(names=()):
    """One of each exported class, or of those named, with a fixed seed."""
    for name in names or skbreaks.__all__:
        member = getattr(skbreaks, name)
        if isinstance(member, type) and issubclass(member, BaseEstimator):
            yield member(random_state=0) if "random_state" in member().get_params() else member()


def arguments(estimator, values):
    """A regressor gets the values (n, 1) as its spread, about a relation to a random walk."""
    if not hasattr(estimator, "spread"):
        return (values,)
    X = np.random.default_rng(1).standard_normal(values.shape).cumsum(axis=0)
    return X, (2 * X + values)[:, 0]
