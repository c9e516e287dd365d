"""IntermittentCointegration: its posterior, its learning and its stream."""

from dataclasses import replace
from functools import cache
from itertools import groupby, pairwise, product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy.integrate import quad

from skbreaks import GaussianDLM
from skbreaks.cointegration import IntermittentCointegration
from skbreaks.cointegration._learning import climb
from tests.cointegration.pairs import alternating, pair


def enumerate_paths(spread, variance, hazard):
    """The likelihood, and each row's probability of cointegration and mean of φ."""

    def density(phi, start, stop):
        errors = spread[max(start, 1) : stop] - phi * spread[max(start, 1) - 1 : stop - 1]
        return np.nanprod(np.exp(-(errors**2) / 2 / variance) / np.sqrt(2 * np.pi * variance))

    @cache
    def segment(start, stop, cointegrated):
        if not cointegrated:
            return density(1.0, start, stop), 1.0
        mass = quad(density, -1, 1, (start, stop), epsabs=0)[0]
        return mass / 2, quad(lambda phi: phi * density(phi, start, stop), -1, 1)[0] / mass

    total, regimes, phis = 0.0, 0.0, 0.0
    for path in product([0, 1], repeat=len(spread)):
        weight, phi = np.prod([hazard if a != b else 1 - hazard for a, b in pairwise(path)]) / 2, []
        for cointegrated, run in groupby(path):
            length = len(list(run))
            mass, mean = segment(len(phi), len(phi) + length, cointegrated)
            weight, phi = weight * mass, phi + [mean] * length
        total += weight
        regimes, phis = regimes + weight * np.array(path), phis + weight * np.array(phi)
    return total, regimes / total, phis / total


@pytest.mark.parametrize("gap", [[], [5]])
def test_the_posterior_agrees_with_enumeration(gap):
    X, y = pair(10, np.repeat([0.0, 1.0], 5), seed=1)
    y.iloc[gap] = np.nan
    model = IntermittentCointegration(0.2, max_hypotheses=None).fit(X, y)
    spread = model.spread(X, y).to_numpy()
    likelihood, smoothed, phi = enumerate_paths(spread, model.noise_variance_, 0.2)
    filtered = [
        enumerate_paths(spread[:n], model.noise_variance_, 0.2)[1][-1] for n in range(1, 11)
    ]
    assert model.log_likelihood_ == pytest.approx(np.log(likelihood))
    assert_allclose(model.cointegration_probability_, smoothed, atol=1e-7)
    assert_allclose(model.filtered_probability_, filtered, atol=1e-7)
    assert_allclose(model.phi_, phi, atol=1e-6)


def test_em_never_lowers_the_likelihood():
    X, y = pair(90, np.repeat([0.3, 1.0, 0.6], 30), columns=2)
    track = IntermittentCointegration(max_hypotheses=None).fit(X, y)._stream.tracks[0]
    start = replace(track.engine, weights=np.array([5.0, -1, -3, 1]), variance=9.0)
    climbs = [climb(start, track.pending, n, tol=0) for n in range(1, 12)]
    # A round that lost likelihood would end the climb as converged.
    assert not any(each.converged for each in climbs)
    assert np.diff([each.log_likelihood for each in climbs]).min() > 0


def test_alternating_regimes_are_told_apart():
    accuracy = []
    for seed in range(6):
        X, y, truth = alternating(seed=seed)
        model = IntermittentCointegration().fit(X, y)
        accuracy.append(np.mean((model.cointegration_probability_ > 0.5) == truth))
        assert model.coef_[0] == pytest.approx(2, abs=0.05)
        assert model.phi_[truth].median() == pytest.approx(0.3, abs=0.15)
    assert min(accuracy) >= 0.9


def test_pruning_hardly_moves_the_probabilities():
    X, y, _ = alternating(cycles=2)
    pruned, exact = (IntermittentCointegration(max_hypotheses=k).fit(X, y) for k in (32, None))
    assert_allclose(pruned.cointegration_probability_, exact.cointegration_probability_, atol=0.05)


def test_events_mark_each_change_of_regime():
    X, y, truth = alternating()
    model = IntermittentCointegration(max_events=1).fit(X, y)
    events, changes = model.events_, np.flatnonzero(np.diff(truth)) + 1
    assert events["component"].tolist() == (["random walk", "cointegration"] * 3)[:5]
    assert ((events["earliest"] <= changes) & (changes <= events["latest"])).all()
    assert (events["probability"] > 0.9).all() and (events["series"] == "y").all()
    assert_array_equal(events["time"], X.index[events["position"]])
    crossings = np.flatnonzero(np.diff(model.cointegration_probability_ > 0.5)) + 1
    assert_array_equal(events["position"], crossings)
    assert events.dtypes.equals(GaussianDLM("level").fit(y).events_.dtypes)


@pytest.mark.parametrize("start", ["fit", "partial_fit"])
def test_a_stream_finds_the_same_events_however_it_is_cut(start):
    X, y, truth = alternating(cycles=5)
    whole, pieces = (getattr(IntermittentCointegration(), start)(X[:300], y[:300]) for _ in "ab")
    whole.partial_fit(X[300:], y[300:])
    for rows in np.array_split(np.arange(300, len(X)), 23):
        pieces.partial_fit(X.iloc[rows], y.iloc[rows])
    assert_frame_equal(pieces.events_, whole.events_, check_exact=True)
    assert_allclose(whole.events_["position"], np.flatnonzero(np.diff(truth)), atol=25)
    assert whole.events_["settled"].tolist() == [True] * 8 + [False]


def test_filtered_probabilities_never_look_ahead():
    X, y, _ = alternating(cycles=2)
    whole, rowwise = (IntermittentCointegration().fit(X[:300], y[:300]) for _ in "ab")
    as_they_came = [
        rowwise.partial_fit(X[t : t + 1], y[t : t + 1]).filtered_probability_
        for t in range(300, 520)
    ]
    filtered = whole.partial_fit(X[300:], y[300:]).filtered_probability_
    assert_allclose(pd.concat(as_they_came), filtered, atol=1e-12)
    assert_allclose(whole._regime_probabilities(X, y)["filtered"][300:], filtered, atol=1e-12)


def test_an_exact_relation_holds_throughout():
    X, _ = pair()
    with pytest.warns(UserWarning, match="exact linear relation"):
        model = IntermittentCointegration().fit(X, X["x0"])
    assert_allclose(model.cointegration_probability_, 1)
    assert model.events_.empty


def test_a_stream_recovers_from_a_gross_value():
    X, y = pair(600, 0.3)
    y.iloc[300] = 1e12
    model = IntermittentCointegration().fit(X[:200], y[:200]).partial_fit(X[200:], y[200:])
    assert model.cointegration_probability_[-200:].min() > 0.5


def test_the_plot_shows_names_as_typed():
    from matplotlib import pyplot

    X, y = pair()
    figure = IntermittentCointegration().fit(X, y.rename("$a_$")).plot()
    figure.canvas.draw()
    assert figure.axes[0].get_title("left") == "$a_$"
    pyplot.close(figure)
