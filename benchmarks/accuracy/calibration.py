"""Are stated probabilities honest? Events by their probability, and the share of them that is real.

No model in the package generates these series. The number of events differs from one to the next,
their sizes are uniform and reach down to where they cannot be seen, and most of the
backgrounds are not what the estimators suppose.
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import skbreaks

EDGES = [0.5, 0.65, 0.8, 0.95, 1.0]
MARGIN = 5  # rows by which a break may be misplaced; an outlier must be on its own row
BACKGROUNDS = "steady", "slow walk", "fast walk", "wave", "bending trend", "autocorrelated", "t"


def background(rng, n, name):
    """Noise of unit variance, about a level that has no break."""
    noise, steps = rng.standard_normal((2, n))
    match name:
        case "slow walk":
            return noise + rng.uniform(0.02, 0.15) * steps.cumsum()
        case "fast walk":
            return noise + rng.uniform(0.15, 0.5) * steps.cumsum()
        case "wave":
            phase = np.arange(n) / rng.uniform(150, 600) + rng.random()
            return noise + rng.uniform(0.3, 1.5) * np.sin(2 * np.pi * phase)
        case "bending trend":
            return noise + np.cumsum(rng.normal(0, 0.02) + 0.002 * steps.cumsum())
        case "autocorrelated":
            memory = rng.uniform(0, 0.6)
            return lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise)
        case "t":
            return rng.standard_t(10, n) * np.sqrt(0.8)
    return noise


def simulate(seed):
    """100 to 400 rows, with up to three shifts of 0.5 to 3.5 and four outliers of 2 to 6."""
    rng = np.random.default_rng([16, seed])
    n = rng.integers(100, 401)
    y = background(rng, n, BACKGROUNDS[seed % len(BACKGROUNDS)])
    counts = {"break": rng.integers(4), "outlier": rng.integers(5)}
    truth = {kind: rng.integers(10, n - 10, count) for kind, count in counts.items()}
    for row in truth["break"]:
        y[row:] += rng.choice([-1, 1]) * rng.uniform(0.5, 3.5)
    for row in truth["outlier"]:
        y[row] += rng.choice([-1, 1]) * rng.uniform(2, 6)
    return y, truth


def judged(estimator, seed):
    """The events of one series, likeliest first. Each true event makes one of them real."""
    y, truth = simulate(seed)
    events = estimator.fit(y[:, None]).events_.sort_values("probability", ascending=False)
    left, real = {kind: list(rows) for kind, rows in truth.items()}, []
    for row, kind in zip(events["position"], events["kind"], strict=True):
        nearest = min(left[kind], key=lambda true: abs(true - row), default=-np.inf)
        real.append(abs(nearest - row) <= MARGIN * (kind == "break"))
        if real[-1]:
            left[kind].remove(nearest)
    return events.assign(real=np.array(real, dtype=bool), seed=seed)


def reliability(events):
    """For each kind of event, and for both together."""
    events = pd.concat([events, events.assign(kind="either")], ignore_index=True)
    groups = events.groupby(["kind", pd.cut(events["probability"], EDGES)], observed=True)
    return groups.agg(
        events=("real", "size"), stated=("probability", "mean"), real=("real", "mean")
    )


def main(data=None, draws=2000):
    makers = {
        "PosteriorModeMixture": skbreaks.PosteriorModeMixture,
        "ResetLDS": skbreaks.ResetLDS,
        "RobustDLMDetector": partial(skbreaks.RobustDLMDetector, random_state=0),
        "AutoDetector": skbreaks.AutoDetector,
    }
    for name, make in makers.items():
        events = pd.concat([judged(make(), seed) for seed in range(draws)])
        print(f"{name}\n{reliability(events).round(2).to_string()}", flush=True)
