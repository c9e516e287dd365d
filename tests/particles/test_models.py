"""Writing a model, and what a faulty one is told."""

import math
import os
import pickle
import subprocess
import sys

import numba
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.special import gammaln
from sklearn.base import clone

from skbreaks import OUTLIER, ParticleFilter
from skbreaks.particles import CorrelatedLevels, HierarchicalPoisson, LocalLevel, Model
from skbreaks.particles._poisson import _log_factorial
from tests.particles.models import Rate, count_series, level_series

compiled = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="needs the compiler")


def fit(model, X=None, **settings):
    settings = {"n_particles": 100, "random_state": 0} | settings
    return ParticleFilter(model, **settings).fit(count_series(30) if X is None else X)


def altered(**members):
    return type("Altered", (Rate,), members)(persistence=0.8, variance=0.1)


def test_models_are_values():
    model = LocalLevel(1.0)
    assert model == LocalLevel(level_variance=1.0) != LocalLevel()
    assert len({model, LocalLevel(1.0), Rate()}) == 2
    assert clone(ParticleFilter(model)).model == pickle.loads(pickle.dumps(model)) == model
    with pytest.raises(AttributeError, match="immutable"):
        model.level_variance = 2.0


def test_a_fitted_users_model_resumes_in_a_new_process_from_cached_kernels(tmp_path):
    X = count_series(50)
    fitted = [fit(Rate(), X[:30], method="liu-west"), fit(LocalLevel(), X[:30])]
    (tmp_path / "before").write_bytes(pickle.dumps((fitted, X[30:])))
    script = (
        "import pathlib, pickle, sys; folder = pathlib.Path(sys.argv[1]);"
        "fitted, X = pickle.loads((folder / 'before').read_bytes());"
        "forecasts = [each.partial_fit(X).forecast(2) for each in fitted];"
        "(folder / 'after').write_bytes(pickle.dumps(forecasts))"
    )
    expected = [each.partial_fit(X[30:]).forecast(2) for each in fitted]
    environment = os.environ | {"NUMBA_DEBUG_CACHE": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    log = subprocess.check_output([sys.executable, "-c", script, tmp_path], env=environment)
    assert b"data saved" not in log
    for resumed, own in zip(pickle.loads((tmp_path / "after").read_bytes()), expected, strict=True):
        assert_frame_equal(resumed, own, check_exact=True)


@numba.njit
def _total(values):
    return values.sum()


class Trend(Model):
    """Two states, a helper, array arithmetic and bounded noise, with no transition density."""

    parameters = {"width": (0.1, 10.0)}
    states = ("level", "slope")

    def initial(state, p, shocks):
        state[:] = shocks * np.array([1.0, 0.3])

    def transition(state, p, t, shocks):
        state[0] = _total(state) + 0.2 * shocks[0]
        state[1] += 0.02 * shocks[1]

    def log_density(y, state, p, t, column):
        return -math.log(2 * p[0]) if abs(y - state[0]) < p[0] else -math.inf

    def moments(state, p, t, column):
        return state[0], p[0] ** 2 / 3


def test_a_model_may_allocate_call_helpers_and_rule_values_out():
    line = 0.2 * np.arange(150.0)
    X = pd.Series(line + np.random.default_rng(0).uniform(-2, 2, 150))
    X[100] += 50
    with pytest.warns(UserWarning, match="collapsed at row 100"):
        analysis = fit(Trend(), X, n_particles=2000).analyze(X)
    assert np.flatnonzero(analysis.labels == OUTLIER).tolist() == [100]
    assert np.abs(analysis.signal.iloc[:, 0] - line).mean() < 0.5
    assert analysis.log_likelihood == -np.inf


@compiled
def test_a_function_that_cannot_be_compiled_is_named():
    def log_density(y, state, p, t, column):
        return y * state[0] - math.exp(state[0]) - pd.Series([y]).sum()

    with pytest.raises(TypeError, match=r"cannot compile Altered\.log_density"):
        fit(altered(log_density=log_density))


def _past_the_end(state, p, t, shocks):
    state[1] = shocks[0]


def _own_randomness(state, p, t, shocks):
    state[0] += np.random.normal()  # noqa: NPY002


def _raises_later(state, p, t, shocks):
    if t == 5:
        raise ValueError("no state")


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"moments": None}, r"lacks the function moments\(state, p, t, column\)"),
        ({"initial": lambda self, state, p, shocks: None}, "initial must be .* without self"),
        ({"transition": _past_the_end}, "transition reads or writes past the end"),
        ({"transition": _own_randomness}, "transition draws random numbers of its own"),
        ({"transition": lambda state, p, t, shocks: state[0]}, "transition returns a value"),
        ({"transition": _raises_later}, "raised the exception|no state"),
        ({"log_density": lambda y, x, p, t, c: np.nan if t == 7 else 0.0}, "NaN or .* at row 7"),
        ({"parameters": {"persistence": (1, 0), "variance": (0, 1)}}, r"must be \(low, high\)"),
        ({"states": "level"}, "states must be a tuple"),
        ({"conjugate": ("noise",)}, "conjugate names"),
    ],
)
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_faulty_model_is_told_what_to_mend(members, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fit(altered(**members))


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Rate(rate=1), "no parameter 'rate'"),
        (lambda: Rate(variance=-1), "'variance' parameter of Rate"),
        (lambda: LocalLevel(noise_variance=0), "'noise_variance' parameter of LocalLevel"),
        (lambda: fit(LocalLevel), "an instance of a model"),
        (lambda: fit(Rate(), method="importance"), r"Write Rate\.log_transition"),
        (lambda: fit(Rate(), smoother="backward"), r"Write Rate\.log_transition"),
        (lambda: fit(Rate(), method="storvik"), r"Write Rate\.statistics"),
        (lambda: fit(HierarchicalPoisson(4), method="continuous"), "needs a scalar state"),
        (lambda: fit(HierarchicalPoisson()), "how many rows make a day"),
        (lambda: fit(CorrelatedLevels([1, 2])), "has 2 values, but X has 1"),
        (lambda: fit(CorrelatedLevels(1, -0.6), level_series(30).reshape(10, 3)), "above -0.5"),
        (lambda: fit(LocalLevel(), n_particles=10**8), "GiB.*Lower n_particles"),
    ],
)
def test_an_impossible_request_is_refused_with_the_remedy(attempt, message):
    with pytest.raises((TypeError, ValueError), match=message):
        attempt()


@pytest.mark.parametrize("value", [-1.0, 2.5])
def test_a_value_that_is_no_count_is_refused_by_row(value):
    X = pd.DataFrame({"hits": count_series(30)[:, 0]}, pd.date_range("2024", periods=30))
    fitted = fit(Rate(persistence=0.8, variance=0.1), X[:10])
    X.iloc[17] = value
    for method in (fitted.fit, fitted.partial_fit, fitted.score):
        with pytest.raises(ValueError, match=rf"Row 7 \(2024-01-18.*'hits' holds {value}"):
            method(X[10:])


def test_log_factorials_are_accurate():
    counts = np.array([0, 1, 2, 7, 100, 1e6, 1e15])
    assert_allclose(_log_factorial(counts), gammaln(counts + 1), rtol=1e-12, atol=1e-10)
