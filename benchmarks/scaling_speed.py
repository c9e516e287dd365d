"""Time and peak memory of ``fit`` on ten times the rows. Name estimators, or none for all."""

import sys
import time
import tracemalloc
import warnings

from every_estimator import arguments, estimators
from series import eventful
from timing import duration


def cost(estimator, n):
    given, times = arguments(estimator, eventful(n, drift=0)), []
    while len(times) < 5 and sum(times) < 2:
        start = time.perf_counter()
        estimator.fit(*given)
        times.append(time.perf_counter() - start)
    tracemalloc.start()  # it sees numpy's arrays and numba's
    estimator.fit(*given)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(times), peak


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The particles collapsed")
    print(
        "| Estimator | 10,000 rows | 100,000 rows | Time ratio | Memory ratio |\n"
        + "|---" * 5
        + "|"
    )
    for estimator in estimators(sys.argv[1:]):
        estimator.fit(*arguments(estimator, eventful(500)))
        (short, less), (long, more) = cost(estimator, 10_000), cost(estimator, 100_000)
        cells = duration(short), duration(long), f"{long / short:.1f}", f"{more / less:.1f}"
        print(f"| `{type(estimator).__name__}` |", " | ".join(cells), "|", flush=True)
