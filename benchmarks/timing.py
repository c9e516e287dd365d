"""Timing for the benchmarks, which report ratios to a peer measured in the same run."""

import time
from collections.abc import Callable


def seconds(work: Callable[[], object], repeats: int = 5, budget: float = 10.0) -> float:
    """The least time that the work takes, after one call that may compile."""
    work()
    times: list[float] = []
    while len(times) < repeats and sum(times) < budget:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def in_turns(*works: Callable[[], object], turns: int = 5) -> list[float]:
    """`seconds` for rivals, taken in turns so that the machine's slow spells fall on all."""
    rounds = [[seconds(work, repeats=2, budget=1) for work in works] for _ in range(turns)]
    return [min(times) for times in zip(*rounds, strict=True)]


def duration(value: float) -> str:
    """Seconds, in the unit that suits them."""
    for unit, size in (("s", 1.0), ("ms", 1e-3), ("µs", 1e-6)):
        if value >= size:
            return f"{value / size:.3g} {unit}"
    return f"{value * 1e9:.3g} ns"


def compare(work: str, ours: float, peer: str, theirs: float) -> None:
    """Print one line of a comparison."""
    ratio = theirs / ours
    print(f"{work}: {duration(ours)}; {peer}: {duration(theirs)}; {ratio:.3g} times as fast")
