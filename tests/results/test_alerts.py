"""Alerts and surprises: each incident once, from earlier rows only, and rarely on ordinary ones."""

import pickle
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import skbreaks
from skbreaks import Alert, AutoDetector, GaussianDLM, PosteriorModeMixture
from skbreaks.components import Calendar, Level, Regression
from tests.estimators import CASES

CHARTS = [case for case in CASES if case.name.endswith("Chart")]
OTHERS = list({type(c.estimator): c for c in CASES[::-1] if "Chart" not in c.name}.values())


def each(cases):
    return pytest.mark.parametrize(
        "model", [c.estimator for c in cases], ids=[c.name for c in cases]
    )


def plain(**settings):
    """Alerts do not depend on the engine, so most tests use the quickest."""
    return GaussianDLM("level", lag=0, **settings)


def copied(model):
    return pickle.loads(pickle.dumps(model))


def hourly(values):
    return pd.Series(values, pd.date_range("2024-01-01", periods=len(values), freq="h"), float)


def noise(n, seed=0):
    return np.random.default_rng(seed).standard_normal(n)


def raised(model, y, n_fitted):
    y = y[:, None] if y.ndim == 1 and isinstance(y, np.ndarray) else y
    return copied(model).fit(y[:n_fitted]).partial_fit(y[n_fitted:]).alerts_


def openings(alerts):
    return [alert.position for alert in alerts if alert.kind == "open"]


def incident(alerts, first, last=None):
    """The messages of the one incident that opened on some rows."""
    opened, closed = [a for a in alerts if first <= a.position <= (last or first)]
    assert opened.kind == "open"
    assert (opened.id, opened.position, opened.time) == (closed.id, closed.position, closed.time)
    return opened, closed


def assert_paired(alerts):
    """Each series' incidents are numbered from 1, and one closes before the next opens."""
    for name in {alert.series for alert in alerts}:
        own = [alert for alert in alerts if alert.series == name]
        assert [a.id for a in own] == [k // 2 + 1 for k in range(len(own))]
        assert [a.kind == "open" for a in own] == [k % 2 == 0 for k in range(len(own))]
        assert np.isfinite([(a.size, a.surprise) for a in own]).all()


@each(OTHERS)
def test_a_spike_and_a_shift_each_open_once_and_close_with_their_verdict(model):
    y = hourly(noise(480))
    y.iloc[340] += 20
    y.iloc[400:] -= 15
    alerts = raised(model, y.rename("load"), 300)
    assert_paired(alerts)
    for row, verdict, size in (340, "outlier", 20), (400, "break", -15):
        opened, closed = incident(alerts, row, row + 59)
        assert opened[2:5] == (row, y.index[row], "load")
        assert closed.kind == verdict
        assert [opened.size, closed.size] == pytest.approx([size, size], abs=3)
        assert closed.surprise >= opened.surprise > -np.log10(0.002)


def test_an_alert_opens_on_the_call_of_its_row_and_is_not_repeated():
    model = plain().fit(noise(300)[:, None])
    assert model.alerts_ == ()
    kinds = [[a.kind for a in model.partial_fit([[v]]).alerts_] for v in (0, 30, 0, 0, 0, 0)]
    assert kinds == [[], ["open"], [], [], ["outlier"], []]


def test_the_rows_after_a_spike_would_open_no_alert():
    y = noise(400)[:, None]
    y[350] += 100
    assert plain().fit(y[:300]).surprise(y[300:])[51:60].max() < -np.log10(0.002)


def test_max_duration_says_when_an_incident_has_lasted():
    y = noise(400)
    y[340:352] += 20
    for longest, verdict in (5, "break"), (20, "outlier"):
        alerts = raised(PosteriorModeMixture("level", max_duration=longest), y, 300)
        assert incident(alerts, 340)[1].kind == verdict


@each(CHARTS)
def test_a_charts_alerts_are_its_own_alarms(model):
    y = noise(400)[:, None]
    y[[250, 300]] += 12
    y[350:] += 3
    whole, single = copied(model).fit(y[:200]), copied(model).fit(y[:200])
    alerts = whole.partial_fit(y[200:]).alerts_
    assert openings(alerts) == (200 + np.flatnonzero(whole.labels_)).tolist() != []
    assert [a for row in y[200:] for a in single.partial_fit([row]).alerts_] == list(alerts)
    assert np.array_equal(np.diff([a.id for a in alerts]), np.arange(len(alerts) - 1) % 2)


def eventful(seed, n=420):
    rng = np.random.default_rng(seed)
    y = rng.standard_t(4, n) + 30 * (rng.random(n) < 0.01) + 5 * np.sin(np.arange(n) * np.pi / 12)
    y[rng.integers(n // 2, n - 60) :] += 25
    y[rng.random(n) < 0.05] = np.nan
    return y


def table_of(form, seed):
    """Rows in order of time, and the row at which each time begins."""
    if form == "undated":
        return np.column_stack([eventful(seed), eventful(seed + 1)]), np.arange(421)
    y = hourly(eventful(seed))
    y = y.drop(y.index[150:153]).drop(y.index[250:290])
    if form == "dated":
        return y, np.arange(len(y) + 1)
    late = hourly(eventful(seed + 1))[130:]
    panel = pd.concat({"a": y, "late": late}, names=["id", "time"]).sort_index(level="time")
    starts = np.flatnonzero(~panel.index.get_level_values("time").duplicated())
    return panel, np.append(starts, len(panel))


@pytest.mark.parametrize("form", ["undated", "dated", "panel"])
@pytest.mark.parametrize("n_fitted", [0, 100])
@given(seed=st.integers(0, 999), cuts=st.sets(st.integers(1, 370), min_size=1, max_size=8))
def test_no_cut_or_pickle_changes_an_alert(form, n_fitted, seed, cuts):
    """So no alert uses a later row: the first calls have not seen one."""
    X, starts = table_of(form, seed)
    whole = plain().fit(X[: starts[n_fitted]]) if n_fitted else plain()
    parted, alerts = copied(whole), []
    stops = sorted(stop for cut in cuts for stop in (cut, cut + 1) if stop > n_fitted)
    edges = np.unique(starts[[n_fitted, *stops, -1]])
    for k, (first, stop) in enumerate(pairwise(edges)):
        parted = (copied(parted) if k % 3 == 2 else parted).partial_fit(X[first:stop])
        alerts += parted.alerts_
    expected = whole.partial_fit(X[starts[n_fitted] :]).alerts_
    assert expected
    assert sorted(alerts, key=lambda a: a.series) == sorted(expected, key=lambda a: a.series)
    assert_paired(alerts)


def test_a_series_has_the_same_alerts_alone_and_in_a_fleet():
    panel = table_of("panel", 0)[0]
    together = AutoDetector("level").partial_fit(panel).alerts_
    for name in "a", "late":
        alone = AutoDetector("level").partial_fit(panel[name].rename(name)).alerts_
        assert [a for a in together if a.series == name] == list(alone) != []


@pytest.mark.parametrize(("factor", "shift"), [(1e-6, 0), (1e9, 0), (-1, 0), (1, 1e6)])
def test_the_units_change_no_alert(factor, shift):
    y = eventful(3)
    ours, theirs = raised(plain(), y, 100), raised(plain(), y * factor + shift, 100)
    assert [a[:3] for a in ours] == [a[:3] for a in theirs] != []
    assert [a.size * factor for a in ours] == pytest.approx([a.size for a in theirs])


def test_a_refused_call_loses_no_alert():
    y = hourly(eventful(1))
    model = plain().fit(y[:100])
    with pytest.raises(ValueError, match=r"after|before|later"):
        model.partial_fit(y[90:])
    assert model.partial_fit(y[100:]).alerts_ == raised(plain(), y, 100)


NOISES = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "cauchy": lambda rng, n: rng.standard_cauchy(n),
    "lognormal": lambda rng, n: rng.lognormal(size=n),
    "rare counts": lambda rng, n: rng.poisson(0.05, n).astype(float),
    "two modes": lambda rng, n: rng.standard_normal(n) + 20 * (rng.random(n) < 0.05),
    "random walk": lambda rng, n: rng.standard_normal(n).cumsum(),
    "trend": lambda rng, n: rng.standard_normal(n) + 0.5 * np.arange(n),
}


@pytest.mark.parametrize("rate", [0.0005, 0.002, 0.02])
@pytest.mark.parametrize("name", NOISES)
def test_the_rate_is_a_ceiling(name, rate):
    y = NOISES[name](np.random.default_rng(0), 21_000)
    assert len(openings(raised(plain(alert_rate=rate), y, 1000))) <= rate * 20_000


def test_a_run_of_incidents_does_not_deafen_the_monitor():
    y, rows = noise(2500), np.arange(1000, 2500, 60)
    y[rows] += 20.0 ** np.arange(1, len(rows) + 1)
    assert set(rows) <= set(openings(raised(plain(), y, 900)))


@pytest.mark.parametrize("rate", [0, 1, "often"])
def test_a_rate_must_be_a_share(rate):
    with pytest.raises((TypeError, ValueError), match="alert_rate"):
        plain(alert_rate=rate).fit(noise(100)[:, None])


def test_a_nightly_job_is_quiet_and_its_failure_is_not():
    y = hourly(noise(24 * 42))
    y[y.index.hour == 2] += 30
    y.iloc[failure := 24 * 35 + 2] -= 30
    alerts = raised(plain(), y, 24 * 21)
    assert [row for row in openings(alerts) if row % 24 == 2] == [failure]
    opened, closed = incident(alerts, failure)
    assert (closed.kind, opened.size) == ("outlier", pytest.approx(-30, abs=4))


def test_a_launch_from_zeros_is_one_break():
    y = np.append(np.zeros(400), 100 + 5 * noise(1000))
    alerts = raised(plain(), y, 300)
    closed = incident(alerts, 400, 440)[1]
    assert (closed.kind, closed.size) == ("break", pytest.approx(100, abs=5))
    assert len(openings(alerts)) <= 3


@pytest.mark.parametrize("name", ["trend", "random walk"])
@pytest.mark.parametrize("verdict", ["outlier", "break"])
def test_a_jump_is_measured_from_where_a_moving_series_was(name, verdict):
    y = NOISES[name](np.random.default_rng(0), 1700)
    y[1500 : 1501 if verdict == "outlier" else None] -= 30
    opened, closed = incident(raised(plain(), y, 1400), 1500, 1540)
    assert (opened.position, closed.kind) == (1500, verdict)
    assert [opened.size, closed.size] == pytest.approx([-30, -30], rel=0.25)


def test_a_trend_goes_on_through_a_gap():
    y = hourly(NOISES["trend"](np.random.default_rng(0), 1700))
    for rows in y.drop(y.index[1500:1560]), y.mask(y.index.isin(y.index[1500:1560])):
        assert not [row for row in openings(raised(plain(), rows, 1400)) if row >= 1500]


def test_louder_noise_is_reported_and_then_accepted():
    y = noise(3000) * np.where(np.arange(3000) < 1000, 1, 4)
    rows = np.array(openings(raised(plain(), y, 900)))
    assert np.any((rows >= 1000) & (rows < 1015))
    assert np.sum(rows >= 1300) <= 0.002 * 1700


def test_on_logarithms_a_fall_is_seen_and_sized_in_the_datas_units():
    y = 1000 * np.exp(0.5 * noise(500))
    y[450] = 1
    opened, closed = incident(raised(AutoDetector("level", scale="log"), y, 400), 450)
    assert closed.kind == "outlier"
    assert opened.size == pytest.approx(-1000, rel=0.5)


@pytest.mark.parametrize("scale", ["plain", "log"])
def test_what_a_regressor_explains_is_no_alert(scale):
    x = noise(500, 1)
    x[420] = 15
    y = 0.3 * x + 0.02 * noise(500)
    y[460] += 0.4
    X = pd.DataFrame({"y": np.exp(y) if scale == "log" else y, "x": x})
    model = PosteriorModeMixture(Level() + Regression(["x"]), scale=scale)
    alerts = raised(model, X, 400)
    assert 420 not in openings(alerts)
    size = X["y"][460] * -np.expm1(-0.4) if scale == "log" else 0.4
    assert incident(alerts, 460)[0].size == pytest.approx(size, rel=0.2)
    assert model.set_params(start="fresh").fit(X[:400]).surprise(X).argmax() == 460


@each(OTHERS + CHARTS)
def test_surprise_ranks_large_outliers_from_earlier_rows_alone(model):
    y = hourly(noise(600))
    y.iloc[[350, 450, 550]] += [8, 30, 1000]
    model = copied(model).fit(y[:300])
    surprise = model.surprise(y[300:])
    assert 0 <= surprise.min() <= surprise[:50].max() < surprise[50] < surprise[150] < surprise[250]
    assert np.array_equal(model.surprise(y[300:460]), surprise[:160])


def test_surprise_follows_the_order_of_x_and_agrees_with_the_alerts():
    panel, starts = table_of("panel", 2)
    history, rows = panel[: starts[200]], panel[starts[200] :]
    model, order = plain().fit(history), np.random.default_rng(0).permutation(len(rows))
    surprise = pd.Series(model.surprise(rows), rows.index)
    assert np.array_equal(model.surprise(rows.iloc[order]), surprise.iloc[order])
    assert not surprise[rows.isna()].any()
    opened = [a for a in model.partial_fit(rows).alerts_ if a.kind == "open"]
    assert [a.surprise for a in opened] == [surprise[a.series, a.time] for a in opened] != []


def test_a_pickle_older_than_alerts_gains_them():
    stored = Path(__file__).parents[1] / "stored/format_1/PosteriorModeMixture.pickle"
    whole, parted = (pickle.loads(stored.read_bytes()) for _ in range(2))
    assert whole.alerts_ == ()
    y = 500 + noise(200)
    y[[0, 150]] = np.nan, 540
    days = pd.date_range(whole.forecast(1).index[0], periods=200)
    X = pd.DataFrame({"y": y, "x": noise(200, 1)}, days)[whole.feature_names_in_]
    alerts = whole.partial_fit(X).alerts_
    assert [a.kind for a in alerts if a.time == days[150]] == ["open", "outlier"]
    assert sorted(parted.partial_fit(X[:1]).alerts_ + parted.partial_fit(X[1:]).alerts_) == sorted(
        alerts
    )


def test_an_alert_pickles_by_its_public_name():
    alert = raised(plain(), eventful(0), 100)[0]
    assert type(alert) is skbreaks.Alert is Alert
    assert copied(alert) == alert
    assert b"_results" not in pickle.dumps(alert)


def test_a_holiday_pages_nobody_once_it_is_stated():
    days = pd.date_range("2023-01-01", periods=500)
    closed = ["2023-04-10", "2023-05-29", "2024-04-01"]
    y = pd.Series(np.random.default_rng(0).standard_normal(500), days)
    y[[*closed, "2024-04-24"]] -= 30
    y["2024-04-01"] -= 40
    for holidays, expected in (closed, ["2024-04-24"]), (None, ["2024-04-01"]):
        model = AutoDetector(Level() + Calendar("week", holidays=holidays)).fit(y[:400])
        opened = [
            alert.time for alert in model.partial_fit(y[400:]).alerts_ if alert.kind == "open"
        ]
        assert opened[:1] == pd.to_datetime(expected).tolist()
