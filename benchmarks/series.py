"""Series that several benchmarks time."""

import numpy as np


def eventful(n, periods=(), drift=0.1, seed=0, size=8):
    """A level and seasons in unit noise, with an outlier in 100 rows and a level shift in 250."""
    rng, t = np.random.default_rng(seed), np.arange(n)
    steps = drift * rng.standard_normal(n)
    steps[rng.choice(n, n // 250, replace=False)] += size * rng.choice([-1, 1], n // 250)
    y = np.cumsum(steps) + sum(3 * np.sin(2 * np.pi * t / period) for period in periods)
    y[rng.choice(n, n // 100, replace=False)] += 1.25 * size
    return (y + rng.standard_normal(n))[:, None]
