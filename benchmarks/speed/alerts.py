"""A monitor's cost: a row with ``alerts_`` read, a fleet, and a stream of a million rows.

Every time includes the engines' deferred work, which reading ``events_`` at the end flushes.
"""

import copy
import pickle
import time

import numpy as np
import pandas as pd

from skbreaks import AutoDetector, GaussianDLM, PosteriorModeMixture

from ..timing import compare, duration
from .tables import extend, hourly, stacked

HISTORY = 1000


def monitored(model, calls):
    """Processor seconds to take the calls."""
    start = time.process_time()
    for rows in calls:
        _ = model.partial_fit(rows).alerts_
    _ = model.events_
    return time.process_time() - start


def lone(make, n=2048):
    y = hourly(HISTORY + 300 + n, 1).iloc[:, 0]
    model, rows = make().fit(y[:HISTORY]), [y[k : k + 1] for k in range(HISTORY, len(y))]
    monitored(model, rows[:300])
    turns = [(monitored(copy.copy(model), rows[300:]) / n, extend()) for _ in range(3)]
    ours, theirs = np.min(turns, axis=0)
    compare(f"{make.__name__}, a dated row", ours, "extend", theirs)


def fleet(make, n_series=1000, n=1024):
    wide = hourly(HISTORY + n, n_series)
    model = make().fit(stacked(wide[:HISTORY]))
    each = monitored(model, [stacked(wide[k : k + 1]) for k in range(HISTORY, len(wide))])
    compare(f"{make.__name__}, each of {n_series:,}", each / n / n_series, "extend", extend())
    print(f"  {len(pickle.dumps(model)) / n_series / 1000:.1f} kB each", flush=True)


def long_stream(make, n=1_000_000, call=5000):
    """Hours with a daily cycle, a spike in each 1,000 rows and a shift in each 10,000."""
    row = np.arange(n)
    values = np.random.default_rng(0).standard_normal(n) + 3 * np.sin(row * np.pi / 12)
    values += 12 * (row % 1000 == 300) + 8 * (row // 10_000 % 2)
    y = pd.Series(values, pd.date_range("1970", periods=n, freq="h"))
    model, log = make(max_events=50).fit(y[:call]), []
    for start in range(call, n, call):
        took = monitored(model, [y[start : start + call]])
        log.append((took / call, len(pickle.dumps(model)) / 1000))
    for name, part in zip(["first", "last"], np.array_split(log, 10)[::9], strict=True):
        each, size = np.median(part, axis=0)
        print(f"{make.__name__}, {name} tenth of {n:,} rows: {duration(each)}, {size:.1f} kB")


def main():
    for make in AutoDetector, PosteriorModeMixture, GaussianDLM:
        lone(make)
    fleet(AutoDetector)
    long_stream(AutoDetector)
