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
from scipy.optimize import minimize
from scipy.signal import lfilter
from scipy.stats import multivariate_normal

from skbreaks import GaussianDLM
from skbreaks.cointegration import IntermittentCointegration
from skbreaks.cointegration._kernels.intermittent import DRIFTS
from skbreaks.cointegration._learning import climb
from tests.cointegration.pairs import alternating, correcting, pair


def enumerate_paths(spread, variance, drift_unit, hazards):
    """The likelihood, and each row's probability of cointegration and mean of φ."""

    def density(phi, start, stop):
        errors = spread[max(start, 1) : stop] - phi * spread[max(start, 1) - 1 : stop - 1]
        return np.nanprod(np.exp(-(errors**2) / 2 / variance) / np.sqrt(2 * np.pi * variance))

    @cache
    def segment(start, stop, cointegrated):
        if not cointegrated:
            steps = np.diff(spread[max(start, 1) - 1 : stop])
            steps = steps[~np.isnan(steps)]
            noise = variance * np.eye(len(steps))
            drifts = [(p, noise + (size * drift_unit) ** 2) for p, size in DRIFTS if len(steps)]
            return sum(p * multivariate_normal(cov=c).pdf(steps) for p, c in drifts) or 1.0, 1.0
        mass = quad(density, -1, 1, (start, stop), epsabs=0)[0]
        return mass / 2, quad(lambda phi: phi * density(phi, start, stop), -1, 1)[0] / mass

    total, regimes, phis = 0.0, 0.0, 0.0
    for path in product([0, 1], repeat=len(spread)):
        moves = [hazards[1 - a] if a != b else 1 - hazards[1 - a] for a, b in pairwise(path)]
        weight, phi = np.prod(moves) / 2, []
        for cointegrated, run in groupby(path):
            length = len(list(run))
            mass, mean = segment(len(phi), len(phi) + length, cointegrated)
            weight, phi = weight * mass, phi + [mean] * length
        total += weight
        regimes, phis = regimes + weight * np.array(path), phis + weight * np.array(phi)
    return total, regimes / total, phis / total


@pytest.mark.parametrize(("gap", "hazard"), [([], 0.2), ([5], 0.2), ([], (0.05, 0.3))])
def test_the_posterior_agrees_with_enumeration(gap, hazard):
    X, y = pair(10, np.repeat([0.0, 1.0], 5), seed=1)
    y.iloc[gap] = np.nan
    model = IntermittentCointegration(hazard, max_hypotheses=None).fit(X, y)
    spread, engine = model.spread(X, y).to_numpy(), model._stream.tracks[0].engine
    given = model.noise_variance_, engine.drift_unit, np.broadcast_to(hazard, 2)
    likelihood, smoothed, phi = enumerate_paths(spread, *given)
    filtered = [enumerate_paths(spread[:n], *given)[1][-1] for n in range(1, 11)]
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


def test_em_ends_at_a_maximum_with_drift_response_and_volatility():
    X, y = runaway(120, growth=20.0)
    y += lfilter([-1.5], [1, -0.7], X["x0"].diff().fillna(0))
    track = IntermittentCointegration(max_hypotheses=None, tol=1e-10).fit(X, y)._stream.tracks[0]
    engine = track.engine
    assert engine.response is not None and engine.short_run is not None
    rows = track.restarted().pending._replace(values=np.column_stack([X, y]))

    def loss(p):
        trial = replace(engine, weights=np.append(p[:2], 1), response=p[2:3], variance=p[3])
        return -np.nansum(trial.advance(trial.start()[0], rows)[1])

    found = [*engine.weights[:2], *engine.response, engine.variance]
    assert loss(found) - minimize(loss, found, options={"maxiter": 3}).fun < 1e-5


def runaway(n, phi=1.0, drift=1.0, growth=1.0, seed=0):
    """A spread that reverts on two thirds of the rows, and then climbs ever more wildly."""
    X, _ = pair(n, seed=seed)
    shocks, calm = np.random.default_rng([1, seed]).standard_normal(n), 2 * n // 3
    wild = drift + np.geomspace(1, growth, n - calm) * shocks[calm:]
    spread = np.append(lfilter([1], [1, -0.7], shocks[:calm]), lfilter([1], [1, -phi], wild))
    return X, 2 * X["x0"] + spread


@pytest.mark.parametrize(
    "shape", [{}, {"drift": -5.0}, {"phi": 1.02, "growth": 30.0}], ids=["climb", "fall", "crisis"]
)
def test_a_spread_that_runs_away_is_not_cointegrated(shape):
    for seed in range(2):
        model = IntermittentCointegration().fit(*runaway(450, seed=seed, **shape))
        probability = model.cointegration_probability_
        assert probability[:300].mean() > 0.85 and probability[300:].mean() < 0.15
        assert model.coef_[0] == pytest.approx(2, abs=0.15)


def test_unrelated_walks_that_drift_are_seldom_cointegrated():
    walks = np.random.default_rng(0).normal(0.5, 1, (8, 300, 2)).cumsum(axis=1)
    fits = [IntermittentCointegration().fit(each[:, :1], each[:, 1]) for each in walks]
    assert np.mean([fit.cointegration_probability_ for fit in fits]) < 0.3


def test_the_ratio_is_the_long_run_one():
    X, y = pair(400, 0.7)
    slow = y + lfilter([-1.5], [1, -0.7], X["x0"].diff().fillna(0))
    model = IntermittentCointegration().fit(X, slow)
    assert_allclose([model.coef_, model.change_coef_], [[2], [-1.5]], atol=0.15)
    assert model.cointegration_probability_.mean() > 0.9
    assert IntermittentCointegration().fit(X, y).change_coef_ == 0


def test_a_changing_variance_streams_the_same_however_it_is_cut():
    X, y = runaway(450, growth=30.0)
    whole, pieces = (IntermittentCointegration().fit(X[:400], y[:400]) for _ in "ab")
    assert whole._stream.tracks[0].engine.short_run is not None
    parts = [slice(400, 401), slice(401, 433), slice(433, 450)]
    paths = [pieces.partial_fit(X[part], y[part]).filtered_probability_ for part in parts]
    assert_array_equal(pd.concat(paths), whole.partial_fit(X[400:], y[400:]).filtered_probability_)


@pytest.mark.parametrize("hazard", [(0.1,), (0.1, 0.7), "0.1"])
def test_a_bad_hazard_is_named(hazard):
    with pytest.raises(ValueError, match=r"'hazard'.*a pair"):
        IntermittentCointegration(hazard).fit(*pair())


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


@pytest.mark.parametrize("y_share", [0.0, 0.5, 1.0])
def test_the_relation_and_its_lapse_are_found_whichever_side_adjusts(y_share):
    random, ratios, right = np.random.default_rng(0), [], []
    for _ in range(5):
        rows = correcting(random, 400, y_share, pull=0.3)
        rows = np.vstack([rows, rows[-1] + random.standard_normal((150, 2)).cumsum(axis=0)])
        model = IntermittentCointegration().fit(rows[:, :1], rows[:, 1])
        ratios.append(model.coef_[0])
        right.append((model.cointegration_probability_ > 0.5) == (np.arange(550) < 400))
    assert_allclose(ratios, 1, atol=0.2)
    assert np.mean(right) > 0.85


def test_a_ratio_is_not_made_up_to_cancel_unequal_drifts():
    random = np.random.default_rng(0)
    draws = [random.normal([1, 0.3], 1, (300, 2)).cumsum(axis=0) for _ in range(20)]
    models = [IntermittentCointegration().fit(rows[:, :1], rows[:, 1]) for rows in draws]
    assert np.mean([model.cointegration_probability_ > 0.5 for model in models]) < 1 / 3
