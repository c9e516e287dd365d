"""Simulated pairs."""

import numpy as np
import pandas as pd


def pair(n=200, phi=0.5, seed=0, columns=1, bounce=0.0):
    """Daily X and y = 3 + 2 ΣX + spread. ``phi`` may hold one value a row."""
    random = np.random.default_rng(seed)
    X = random.standard_normal((n, columns)).cumsum(axis=0)
    noise = random.standard_normal(n + 1)
    spread = noise[1:] + bounce * noise[:-1]
    for t, coefficient in enumerate(np.broadcast_to(phi, n)[1:], start=1):
        spread[t] += coefficient * spread[t - 1]
    index = pd.date_range("2024-01-01", periods=n)
    X = pd.DataFrame(X, index, [f"x{column}" for column in range(columns)])
    return X, (3 + 2 * X.sum(axis=1) + spread).rename("y")


def alternating(cycles=3, seed=0):
    """200 cointegrated rows, then 60 of random walk, repeated; also the truth of each row."""
    truth = np.tile(np.arange(260) < 200, cycles)
    return *pair(len(truth), np.where(truth, 0.3, 1.0), seed), truth
