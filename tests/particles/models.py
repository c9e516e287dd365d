"""Models as a user would write them, simulated data, and exact filters to compare with."""

import math

import numpy as np
from scipy.stats import norm, poisson

from skbreaks.particles import Model


class Rate(Model):
    """Counts whose log rate is an autoregression around 2. It has no optional function."""

    parameters = {"persistence": (0.0, 0.99), "variance": (1e-3, 10.0)}
    states = ("log_rate",)
    counts = True

    def initial(state, p, shocks):
        state[0] = 2 + shocks[0]

    def transition(state, p, t, shocks):
        persistence, variance = p
        state[0] = 2 + persistence * (state[0] - 2) + math.sqrt(variance) * shocks[0]

    def log_density(y, state, p, t, column):
        return y * state[0] - math.exp(state[0]) - math.lgamma(y + 1)

    def moments(state, p, t, column):
        return math.exp(state[0]), math.exp(state[0])


def level_series(n, seed=0, variance=1.4):
    steps, noise = np.random.default_rng(seed).standard_normal((2, n, 1))
    return np.cumsum(math.sqrt(variance) * steps, axis=0) + noise


def autoregression(rng, n, persistence, variance):
    path = math.sqrt(variance) * rng.standard_normal(n)
    for t in range(1, n):
        path[t] += persistence * path[t - 1]
    return path


def count_series(n, seed=0):
    rng = np.random.default_rng(seed)
    return rng.poisson(np.exp(2 + autoregression(rng, n, 0.8, 0.1)))[:, None].astype(float)


def grid_filter(y, grid, first, move, density):
    """Each row's predicted and filtered masses on a grid, and the log likelihood."""
    mass, predicted, filtered, total = first / first.sum(), [], [], 0.0
    for value in y:
        predicted.append(mass)
        mass = mass * (1.0 if np.isnan(value) else density(value))
        total += np.log(mass.sum())
        filtered.append(mass / mass.sum())
        mass = filtered[-1] @ move * (grid[1] - grid[0])
    return np.array(predicted), np.array(filtered), total


LOG_RATES = np.linspace(-4, 8, 601)


def exact_rate(y):
    """`grid_filter` for Rate(persistence=0.8, variance=0.1)."""
    x = LOG_RATES
    move = norm.pdf(x, 2 + 0.8 * (x[:, None] - 2), math.sqrt(0.1))
    return grid_filter(y, x, norm.pdf(x, 2), move, lambda count: poisson.pmf(count, np.exp(x)))
