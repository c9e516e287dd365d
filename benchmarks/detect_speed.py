"""`detect` beside Rbeast, on a million rows, and in a new process with and without a cache."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from peers import rbeast
from series import eventful
from timing import compare, duration, seconds

from skbreaks import detect


def against_rbeast():
    for title, periods in (("no season", []), ("a season", [12])):
        many = [eventful(1000, periods, seed=seed)[:, 0] for seed in range(5)]
        ours = seconds(lambda m=many: [detect(y) for y in m], repeats=2) / 5
        theirs = seconds(lambda m=many, p=periods: [rbeast(y, *p) for y in m], repeats=2) / 5
        compare(f"detect, 1,000 rows with {title}", ours, "Rbeast", theirs)


def million_rows():
    y, start = eventful(1_000_000), time.perf_counter()
    counts = detect(y).events["kind"].value_counts().to_dict()
    print(f"detect, 1,000,000 rows: {duration(time.perf_counter() - start)}; {counts}")


def first_run():
    example = Path(__file__).resolve().parent.parent / "examples" / "nile.py"
    with tempfile.TemporaryDirectory() as folder:
        options = {"cwd": folder, "env": os.environ | {"NUMBA_CACHE_DIR": folder}}
        for cache in ("empty", "warm", "warm"):
            start = time.perf_counter()
            subprocess.run([sys.executable, example], check=True, capture_output=True, **options)
            print(f"The Nile example, cache {cache}: {duration(time.perf_counter() - start)}")


if __name__ == "__main__":
    for study in (against_rbeast, million_rows, first_run):
        study()
