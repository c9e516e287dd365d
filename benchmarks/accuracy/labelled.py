"""`AutoDetector` on public labelled series.

Each ``.npz`` file of the data folder holds ``NAME.y`` (values), ``NAME.marks`` and, for dated
series, ``NAME.t`` (Unix seconds). The marks are:

- ``jmh``: the row at which to add a step.
- ``copy_number``: each labelled region's first row, stop and number of changes.
- ``nab``: each labelled window's first and last row.
- ``x13``: each outlier's row, 1 if it is a level shift, and its t statistic.
- ``competitions``: the future values. A monthly series has "monthly" in its name.
"""

import warnings

import numpy as np
import pandas as pd

from skbreaks import AutoDetector, detect
from skbreaks.metrics import event_f1

from ..peers import METHODS

RIVALS = ["skbreaks.detect", "ruptures Binseg, l2", "ruptures Binseg, rbf"]


def each(path):
    with np.load(path) as file:
        for name in (key[:-2] for key in file.files if key.endswith(".y")):
            index = pd.to_datetime(file[name + ".t"], unit="s") if name + ".t" in file else None
            yield name, pd.Series(file[name + ".y"], index, float), file[name + ".marks"]


def change_points(find, values):
    return find(np.asarray(values)).query("kind == 'break'")["position"].to_numpy()


def timings(find, data):
    """Steady benchmark timings, as they are and with a step of 1.5 times their central 80%."""
    scores = []
    for _, y, (row,) in each(data / "jmh.npz"):
        stepped = y.to_numpy(copy=True)
        stepped[row:] += 1.5 * np.ptp(y.quantile([0.1, 0.9]))
        scores.append(
            (event_f1([row], change_points(find, stepped), margin=5), len(change_points(find, y)))
        )
    return dict(zip(("timings, F1", "timings, false breaks"), np.mean(scores, axis=0), strict=True))


def copy_number(find, data):
    """The share of labelled regions with the wrong number of changes."""
    errors = []
    for _, y, regions in each(data / "copy_number.npz"):
        counts = np.diff(np.searchsorted(change_points(find, y), regions[:, :2]))[:, 0]
        errors.extend(counts != regions[:, 2])
    return {"copy number, error": np.mean(errors)}


def telemetry(data):
    n_events = n_rows = 0
    hit = []
    for name, y, windows in each(data / "nab.npz"):
        if not name.startswith("artificial"):
            rows = detect(y).events["position"]
            n_events, n_rows = n_events + len(rows), n_rows + len(y)
            hit += [rows.between(*window).any() for window in windows]
    return {"events in 1,000 rows": 1000 * n_events / n_rows, "windows with one": np.mean(hit)}


def official_statistics(data):
    agreed, n_events = [], 0
    for _, y, marks in each(data / "x13.npz"):
        events = detect(y).events
        n_events += len(events)
        for row, is_shift, statistic in marks:
            near = events["kind"][events["position"].between(row - 1, row + 1)]
            agreed += [(near == ("break" if is_shift else "outlier")).any()] * int(
                abs(statistic) >= 5
            )
    return {"X-13's clear outliers named alike": np.mean(agreed), "events": n_events}


def histories(data):
    """Each competition series with its dates, its period and its future."""
    for name, y, future in each(data / "competitions.npz"):
        period, freq = (12, "MS") if "monthly" in name else (4, "QS")
        yield y.set_axis(pd.date_range("1980", periods=len(y), freq=freq)), period, future


def ets(y, period, steps):
    """Exponential smoothing, with its trend and season chosen by the corrected AIC."""
    from statsmodels.tsa.api import ETSModel

    trends = {"trend": None}, {"trend": "add"}, {"trend": "add", "damped_trend": True}
    seasons = [("add", None), ("add", "add")] + [("mul", "mul")] * bool(y.min() > 0)
    with warnings.catch_warnings(action="ignore"):
        fits = [
            ETSModel(y, error, seasonal=season, seasonal_periods=period, **trend).fit(disp=False)
            for trend in trends
            for error, season in seasons
        ]
    return min(fits, key=lambda fit: np.nan_to_num(fit.aicc, nan=np.inf)).forecast(steps)


def disturbed(data):
    """Every fourth series, with an outlier or a shift of 5 MASE units in its last four rows."""
    rng = np.random.default_rng(0)
    for y, period, future in list(histories(data))[::4]:
        unit = y.diff(period).abs().mean()
        for kind in "outlier", "shift":
            row, changed = len(y) - rng.integers(1, 5), y.copy()
            changed.iloc[row : row + 1 if kind == "outlier" else None] += 5 * unit
            yield kind, changed, period, future + 5 * unit * (kind == "shift"), unit


def late_events(data):
    errors = {}
    for kind, y, period, future, unit in disturbed(data):
        ours = AutoDetector().fit(y).forecast(len(future))["mean"]
        for name, mean in ("AutoDetector", ours), ("ETS", ets(y, period, len(future))):
            errors.setdefault(f"late {kind}, {name}", []).append(
                np.abs(future - mean).mean() / unit
            )
    return {name: np.mean(values) for name, values in errors.items()}


def competitions(data):
    scores = []
    for y, period, future in histories(data):
        table, unit = AutoDetector().fit(y).forecast(len(future)), y.diff(period).abs().mean()
        missed = np.abs(future - future.clip(table["lower"], table["upper"]))
        interval = table["upper"] - table["lower"] + 2 / 0.05 * missed
        scores.append(
            [
                np.abs(future - table["mean"]).mean() / unit,
                np.mean(missed == 0),
                interval.mean() / unit,
            ]
        )
    return dict(zip(("MASE", "cover", "MSIS"), np.mean(scores, axis=0), strict=True))


def main(data):
    if data is None:
        return
    rivals = {name: timings(METHODS[name], data) for name in RIVALS}
    rivals[RIVALS[0]] |= copy_number(METHODS[RIVALS[0]], data)
    print(pd.DataFrame(rivals).round(2).to_string())
    for study in (telemetry, official_statistics, competitions, late_events):
        print(pd.Series(study(data)).round(2).to_string())
