"""A chart's average run length in control, and the limit that gives a wanted one.

The run length from each value of the statistic obeys an integral equation, which Gauss-Legendre
quadrature turns into a small linear system. The noise is standard normal throughout.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri, roots_legendre

from .._kernels.compiler import Floats

_WIDEST = 200.0  # standard deviations; the linear system grows with the limit


def cusum_run_length(k: float, h: float) -> float:
    """Of the two-sided chart, whose alarm rate is the sum of its sides'.

    One side is a series of sequential tests, each from zero until the sum leaves (0, h). Its run
    length is a test's mean length over the chance that a test ends above h.
    """
    nodes, weights = _quadrature(h)
    sums, weights = h * (nodes + 1) / 2, h * weights / 2
    origins = np.append(0.0, sums)
    moves = _normal(sums - origins[:, None] + k) * weights
    at_once = np.column_stack([np.ones(len(origins)), ndtr(origins - k - h)])
    later = np.linalg.solve(np.eye(len(sums)) - moves[1:], at_once[1:])
    length, alarm = at_once[0] + moves[0] @ later
    return float(length / max(alarm, 1e-300) / 2)


def ewma_run_length(smoothing: float, width: float, exact: bool) -> float:
    """From a start on the centre line, with limits that widen row by row if ``exact``."""
    decay = 1 - smoothing
    steady = width / math.sqrt(smoothing * (2 - smoothing))  # in units of the average's own step
    nodes, weights = _quadrature(2 * steady)

    def moves(origins: Floats, limit: float) -> Floats:
        return _normal(limit * nodes - decay * origins[:, None]) * (limit * weights)

    length, points, mass = 0.0, np.zeros(1), np.ones(1)
    narrowing = decay**2 if exact else 0.0
    while True:  # carry forward the mass that has not yet raised an alarm
        limit = steady * math.sqrt(1 - narrowing) if narrowing > 1e-4 else steady
        length, mass, points = length + mass.sum(), mass @ moves(points, limit), limit * nodes
        narrowing *= decay**2
        if limit == steady:
            break
    remaining = np.linalg.solve(np.eye(len(nodes)) - moves(points, steady), np.ones(len(nodes)))
    return float(length + mass @ remaining)


def shewhart_width(arl: float) -> float:
    """The width that gives this run length."""
    return float(-ndtri(0.5 / arl))


@lru_cache(maxsize=256)
def cusum_limit(k: float, arl: float) -> float:
    """The ``h`` that gives this run length."""
    if (least := cusum_run_length(k, 0.0)) >= arl:
        raise ValueError(
            f"With k={k} the run length exceeds {least:.4g} whatever h is, so arl={arl} is out of "
            "reach. Lower k or raise arl."
        )
    high = 4.0
    while cusum_run_length(k, high) < arl:
        if high >= _WIDEST:
            raise ValueError(f"With k={k}, arl={arl} needs h above {_WIDEST:g}. Raise k, or set h.")
        high = min(2 * high, _WIDEST)
    return _solve(lambda h: cusum_run_length(k, h), arl, high)


@lru_cache(maxsize=256)
def ewma_width(smoothing: float, arl: float, exact: bool) -> float:
    """The width that gives this run length. Smoothing only lengthens the Shewhart chart's."""
    high = shewhart_width(arl) + 0.01
    return _solve(lambda width: ewma_run_length(smoothing, width, exact), arl, high)


def _solve(run_length: Callable[[float], float], arl: float, high: float) -> float:
    return float(brentq(lambda limit: math.log(run_length(limit) / arl), 0.0, high, xtol=1e-7))


def _quadrature(span: float) -> tuple[Floats, Floats]:
    """Nodes and weights on (−1, 1), enough for a standard normal density across ``span``."""
    return roots_legendre(20 + math.ceil(2.2 * span))


def _normal(x: Floats) -> Floats:
    return np.exp(-0.5 * x**2) / math.sqrt(2 * math.pi)
