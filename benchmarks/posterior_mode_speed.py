"""Speed of PosteriorModeMixture. Run ``python benchmarks/posterior_mode_speed.py``."""

import warnings

import numpy as np
from statsmodels.tsa.statespace.structural import UnobservedComponents
from timing import compare, duration, seconds

from skbreaks import PosteriorModeMixture
from skbreaks.components import Level, Seasonal, Trend

MONTHLY = Trend() + Seasonal(12)
HOURLY = Level() + Seasonal(24, harmonics=4) + Seasonal(168, harmonics=6)


def series(n, periods=(12,), seed=0):
    """A drifting level and seasons, with an outlier in 100 rows and a level shift in 250."""
    rng, t = np.random.default_rng(seed), np.arange(n)
    steps = 0.1 * rng.standard_normal(n)
    steps[rng.choice(n, n // 250, replace=False)] += 8 * rng.choice([-1, 1], n // 250)
    y = np.cumsum(steps) + sum(3 * np.sin(2 * np.pi * t / p) for p in periods)
    y[rng.choice(n, n // 100, replace=False)] += 10
    return (y + rng.standard_normal(n))[:, None]


def peer_fit(X):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return UnobservedComponents(X[:, 0], "lltrend", seasonal=12).fit(disp=False)


def fit(model, X):
    return PosteriorModeMixture(model).fit_transform(X)


if __name__ == "__main__":
    short = [series(250, seed=seed) for seed in range(10)]
    ours = seconds(lambda: [fit(MONTHLY, X) for X in short], repeats=3) / len(short)
    theirs = seconds(lambda: [peer_fit(X) for X in short], repeats=3) / len(short)
    compare("Robust fit and signal, 250 monthly rows", ours, "statsmodels' Gaussian fit", theirs)

    for n in (1_000, 10_000, 100_000):
        X = series(n)
        took = seconds(lambda X=X: fit(MONTHLY, X), repeats=1)
        print(f"{n:,} monthly rows: {duration(took)}, {duration(took / n)} a row")

    hourly = series(8 * 168, periods=(24, 168))
    print(f"Eight weeks of hours, two seasons: {duration(seconds(lambda: fit(HOURLY, hourly), 2))}")

    rows = series(1250)
    stream = PosteriorModeMixture(MONTHLY).fit(rows[:250])
    took = seconds(lambda: [stream.partial_fit(row[None]) for row in rows[250:]], repeats=1)
    print(f"One-row partial_fit, its share of smoothing included: {duration(took / 1000)}")
