"""`detect` beside its peers, on a million rows, and in a new process with and without a cache."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from skbreaks import AutoDetector, detect

from ..peers import binseg, rbeast
from ..series import eventful
from ..timing import compare, duration, seconds


def against_rbeast():
    for title, periods in (("no season", []), ("a season", [12])):
        many = [eventful(1000, periods, seed=seed)[:, 0] for seed in range(5)]
        ours = seconds(lambda m=many: [detect(y) for y in m], repeats=2) / 5
        theirs = seconds(lambda m=many, p=periods: [rbeast(y, *p) for y in m], repeats=2) / 5
        compare(f"detect, 1,000 rows with {title}", ours, "Rbeast", theirs)


def against_ruptures():
    rng, rbf = np.random.default_rng(0), binseg("rbf", 2)
    timings = [100 + rng.standard_t(2, 500) + 6 * (np.arange(500) > 200) for _ in range(10)]
    ours, theirs = (seconds(lambda f=f: list(map(f, timings)), 2) / 10 for f in (detect, rbf))
    compare("detect, 500 heavy-tailed rows", ours, "ruptures, rbf", theirs)


def against_statsmodels():
    from statsmodels.tsa.api import UnobservedComponents
    from statsmodels.tsa.seasonal import MSTL

    index = pd.date_range("2024", periods=4032, freq="5min")
    y = pd.Series(eventful(len(index), [288])[:, 0], index)
    theirs = seconds(lambda: MSTL(y, periods=288).fit(), 2)
    compare("detect, two weeks of five minutes", seconds(lambda: detect(y), 2), "MSTL", theirs)
    months = pd.date_range("2000", periods=300, freq="MS")
    fleet = pd.DataFrame({k: 100 + eventful(300, [12], seed=k)[:, 0] for k in range(1000)}, months)
    ours = seconds(lambda: AutoDetector().fit(fleet).events_, 1) / 1000
    models = [UnobservedComponents(fleet[k], "lltrend", seasonal=12) for k in range(50)]
    theirs = seconds(lambda: [model.fit(disp=False) for model in models], 1) / 50
    compare("AutoDetector, 300 months", ours, "UnobservedComponents", theirs)


def million_rows():
    y, start = eventful(1_000_000), time.perf_counter()
    counts = detect(y).events["kind"].value_counts().to_dict()
    print(f"detect, 1,000,000 rows: {duration(time.perf_counter() - start)}; {counts}")


def first_run():
    example = Path(__file__).resolve().parents[2] / "examples" / "nile.py"
    with tempfile.TemporaryDirectory() as folder:
        options = {"cwd": folder, "env": os.environ | {"NUMBA_CACHE_DIR": folder}}
        for cache in ("empty", "warm", "warm"):
            start = time.perf_counter()
            subprocess.run([sys.executable, example], check=True, capture_output=True, **options)
            print(f"The Nile example, cache {cache}: {duration(time.perf_counter() - start)}")


def main():
    for study in (against_rbeast, against_ruptures, against_statsmodels, million_rows, first_run):
        study()
