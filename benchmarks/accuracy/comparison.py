"""Compare every detector that skbreaks exports, at one false-alarm rate. Prints a Markdown table.

Each detector keeps its defaults but for one setting, which is tuned until it reports 2 events in
1,000 rows of series that have none. It is tuned apart for a steady level and for a drifting one.
"""

import time

import numpy as np
import pandas as pd
from sklearn.base import clone

from skbreaks.datasets import make_series
from skbreaks.metrics import event_recall

from ..every_estimator import estimators

ROWS = 300
RATE = 0.002  # false alarms a row
DRIFT = 0.2  # the level's step, in standard deviations
MARGINS = {"outlier": 0, "break": (5, 20)}  # a chart's alarm comes after the change
SCENARIOS = {
    "Outliers": {"n_outliers": 4, "outlier_size": (3, 6)},
    "Small shifts": {"n_shifts": 2, "shift_size": (1, 1.5)},
    "Large shifts": {"n_shifts": 2},
    "Slope changes": {"n_slope_changes": 2},
    "Mixed": {"n_outliers": 3, "n_shifts": 2},
    "Mixed, drift": {"n_outliers": 3, "n_shifts": 2, "drift": DRIFT},
}
# The classical methods' settings, from the most alarms to the fewest.
RANGES = {"arl": (20, 1e8), "significance": (0.05, 1e-12), "critical": (2.5, 6)}
LEAST_THRESHOLD = 0.01


def simulate(count, seed, **events):
    """Series with their true events."""
    rng, settings = np.random.default_rng(seed), {"n_outliers": 0, "n_shifts": 0} | events
    return [make_series(ROWS, **settings, random_state=rng) for _ in range(count)]


def run(detector, cases):
    """The events found in each series."""
    return [detector.fit(series).events_ for series, _ in cases]


def matched(detector, clean):
    """A copy of the detector that raises false alarms at the wanted rate."""
    allowed, detector = round(RATE * ROWS * len(clean)), clone(detector)
    if "threshold" in detector.get_params():
        found = pd.concat(run(detector.set_params(threshold=LEAST_THRESHOLD), clean))
        ranked = np.sort(np.append(found["probability"], [LEAST_THRESHOLD] * (allowed + 1)))[::-1]
        return detector.set_params(threshold=float(ranked[allowed - 1 : allowed + 1].mean()))
    name = next(name for name in RANGES if name in detector.get_params())
    (loose, strict), tried = RANGES[name], {}
    for _ in range(5 if name == "critical" else 9):
        middle = float(np.sqrt(loose * strict))
        excess = sum(map(len, run(detector.set_params(**{name: middle}), clean))) - allowed
        loose, strict = (middle, strict) if excess > 0 else (loose, middle)
        tried[middle] = abs(excess)
    return detector.set_params(**{name: min(tried, key=tried.get)})


def pooled_f1(cases, found):
    """Over the events of all the series together. An event must be of the right kind."""
    hits = sum(
        event_recall(truth, events, margin=margin, kind=kind) * (truth["kind"] == kind).sum()
        for (_, truth), events in zip(cases, found, strict=True)
        for kind, margin in MARGINS.items()
    )
    return 2 * hits / (sum(len(truth) for _, truth in cases) + sum(map(len, found)))


def on_clean_history(detector, clean):
    """False alarms in 1,000 unseen rows, and the share of later shifts flagged within ten rows."""
    rng, detector = np.random.default_rng(3), clone(detector).set_params(start="stream")
    alarms, flagged = 0, []
    for series, _ in clean:
        alarms += len(detector.fit(series).events_)
        for shift in (-1.5, 1.5) * 2:
            later = pd.Series(shift + rng.standard_normal(10), range(ROWS, ROWS + 10))
            flagged.append(detector.predict(later).any())
    return 1000 * alarms / (ROWS * len(clean)), np.mean(flagged)


def measure(detector, count):
    """One row of the table."""
    tuned = {drift: matched(detector, simulate(count, 0, drift=drift)) for drift in (0, DRIFT)}
    row, start = {}, time.process_time()
    for seed, (name, settings) in enumerate(SCENARIOS.items(), start=10):
        cases = simulate(count, seed, **settings)
        row[name] = f"{pooled_f1(cases, run(tuned[settings.get('drift', 0)], cases)):.2f}"
    each = (time.process_time() - start) / (count * len(SCENARIOS))
    false_alarms, early = on_clean_history(tuned[0], simulate(count, 1))
    extras = {"Early": f"{early:.2f}", "False alarms": f"{false_alarms:.1f}"}
    return {"Detector": f"`{type(detector).__name__}`", **row, **extras, "ms": f"{1e3 * each:.0f}"}


def main(data):
    detectors = [each for each in estimators() if hasattr(each, "analyze")]
    for number, detector in enumerate(detectors):
        row = measure(detector, 30)
        if not number:
            print("|", " | ".join(row), "|\n|" + "---|" * len(row))
        print("|", " | ".join(row.values()), "|", flush=True)
