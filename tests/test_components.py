"""Components are values."""

import pickle

import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

from skbreaks import GaussianDLM, RobustDLMDetector, components
from skbreaks.components import (
    Autoregressive,
    Custom,
    Cycle,
    LaggedCoefficients,
    Level,
    Regression,
    Seasonal,
    Trend,
)
from skbreaks.datasets import load_nile, make_series

MODELS = [
    Level(2.0),
    Trend(slope_variance=0) + Seasonal(12) + Seasonal(52.18, harmonics=3),
    Cycle(damping=0.9) + Autoregressive(2) + LaggedCoefficients(3) + Regression(["a", "b"]),
    Custom([[0.5]], [1], [[2.0]], "echo"),
]


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_a_model_prints_clones_and_pickles_as_itself(model):
    copies = eval(repr(model), vars(components)), pickle.loads(pickle.dumps(model))
    assert {model, *copies, clone(GaussianDLM(model)).model} == {model}
    with pytest.raises(AttributeError):
        model.variance = 1


def test_order_does_not_matter_to_a_sum():
    assert Seasonal(7) + Level() == Level() + Seasonal(7) != Level() + Seasonal(6)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Level(-1), "'variance' parameter of Level"),
        (lambda: Level() + Trend(), "two levels"),
        (lambda: Seasonal(7.5), "Give harmonics"),
        (lambda: Seasonal(12, harmonics=7), "at most 6"),
        (lambda: Custom([[1, 0]], [1]), "1 by 1"),
        (lambda: Custom([[1]], [1], [[-1]]), "semidefinite"),
        (lambda: GaussianDLM(Seasonal(8760)).fit(load_nile()), "harmonics=10"),
        (
            lambda: GaussianDLM(Level() + Regression("rain")).fit(load_nile()),
            "'rain', which X lacks",
        ),
        (lambda: GaussianDLM(Trend() + Seasonal(12)).fit(load_nile()[:10]), "at least 15"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize(
    "detector", [GaussianDLM(), RobustDLMDetector(n_particles=100, random_state=0)]
)
def test_a_parallel_grid_search_over_whole_models_needs_no_labels(detector):
    series, _ = make_series(120, n_outliers=1, n_shifts=0, period=4, random_state=0)
    grid = {"model": [Level(), Level() + Seasonal(4), Level() + Seasonal(5)]}
    search = GridSearchCV(detector, grid, cv=TimeSeriesSplit(), n_jobs=2).fit(series.to_frame())
    assert search.best_params_ == {"model": Level() + Seasonal(4)}
