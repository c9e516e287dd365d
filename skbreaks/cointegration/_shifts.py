"""Dating shifts in the spread's mean, as in model C of Gregory and Hansen (1996).

For a given φ, the regression of y[t] − φ y[t−1] on the same filter of the other columns is linear,
so running sums give the evidence for a shift on every row at once. It is summed over a grid of φ.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logsumexp, softmax

from .._core.stream import Entry
from .._input.timeline import Grid
from .._kernels.compiler import Floats, Integers
from .._results.events import Backlog, Pool
from .._results.evidence import BREAK, Channel, Effect, Estimates, Evidence
from .._support.records import stored_as
from ._kernels import volatility
from ._kernels.climb import ROUNDING
from ._kernels.squares import DEPENDENT
from ._sums import Sums

WINDOW = 1_000  # a stream searches between one and two times so many of its latest steps
_PHI = (-0.5, 0.0, 0.3, 0.5, 0.65, 0.8, 0.9, 0.95, 0.98, 0.995)
_LEAST_STAY = 5  # rows at each mean; a shorter departure is an outlier
_SIZE = 10.0  # the prior standard deviation of a shift, in those of the noise
_LOG_ODDS = -1.0  # of each further shift, beforehand
_MOST_FROM_X = 4.0  # in log odds: x's steps may settle a doubt, but cannot alone make a shift
_CHANNELS = (Channel(BREAK, "level"),)


@stored_as("shift search")
class Search(NamedTuple):
    """The latest steps of a stream, on which shifts may still be found or moved."""

    settled: Sums  # of the earlier steps, with a column for each settled shift
    entries: tuple[Entry, ...]  # of those shifts
    values: Floats  # (n, series)
    positions: Integers  # (n,)
    labels: pd.Index  # (n,)

    @classmethod
    def open(cls, empty: Sums, grid: Grid, most: int) -> "Search":
        """Search all of a first call's rows together."""
        search = cls(empty, (), grid.values, grid.positions, _labels(grid))
        n = len(grid.values)
        return search._settle(n, most) if n >= 2 * WINDOW else search

    def plus(self, grid: Grid, most: int) -> "Search":
        """With further rows. Shifts settle at counts of steps that no cut of the stream affects."""
        search = self._replace(
            values=np.concatenate([self.values, grid.values]),
            positions=np.concatenate([self.positions, grid.positions]),
            labels=self.labels.append(_labels(grid)),
        )
        while len(search.values) >= 2 * WINDOW:
            search = search._settle(2 * WINDOW, most)
        return search

    def conclude(self, most: int) -> tuple[Sums, tuple[Entry, ...]]:
        """The sums of the whole stream, and the entry of each shift that has a column in them."""
        found = self._find(len(self.values), most)
        sums = self.settled.with_shifts(list(found)).plus(self.values)
        return sums, (*self.entries, *found.values())

    def _settle(self, n_seen: int, most: int) -> "Search":
        """Keep the last `WINDOW` of the steps seen, and fix any shift before the middle of them."""
        end, cut = self.settled.elapsed + n_seen, n_seen - WINDOW
        found = self._find(n_seen, most)
        found = {step: entry for step, entry in found.items() if step < end - WINDOW // 2}
        sums = self.settled.with_shifts(list(found)).plus(self.values[:cut])
        kept = self.values[cut:], self.positions[cut:], self.labels[cut:]
        return Search(sums, (*self.entries, *found.values()), *kept)

    def _find(self, n: int, most: int) -> dict[int, Entry]:
        """The new shifts among the first n steps, by step."""
        first, values = self.settled.elapsed, self.values[:n]
        known = self.settled.known(first + np.arange(n))
        earlier = [step - first for step in self.settled.shifts]
        rows, probability = date_shifts(known, values, earlier, most - len(earlier))
        if not rows:
            return {}
        evidence = Evidence(
            _CHANNELS,
            probability[:, None],
            lambda events: [Effect(0.0)] * len(events),  # the relation's fit gives the sizes
            lambda events: (Estimates(), None),
            [(row, 0) for row in rows],
        )
        pool = Pool(0.5, ~np.isnan(values.sum(axis=1)), self.positions[:n], Backlog.empty())
        entries = {}
        for row, event in zip(rows, pool.find_events(evidence), strict=True):
            position = int(self.positions[row])
            entries[first + row] = Entry(
                position, 0, event._replace(row=position), self.labels[row]
            )
        return entries


def _labels(grid: Grid) -> pd.Index:
    """For each step, the label of its row or of the next one supplied."""
    return pd.Index(grid.labels).to_flat_index().take(grid.positions - grid.positions[0])


def date_shifts(
    known: Floats, values: Floats, earlier: list[int], most: int
) -> tuple[list[int], Floats]:
    """The rows of up to ``most`` shifts, in order, and each row's probability (n,) of one.

    Shifts are added one by one, each followed by a new dating of the others, and the likeliest
    number is kept. ``known`` (n, j) holds the functions of time, among them the ``earlier`` shifts.
    """
    complete, probability = np.flatnonzero(~np.isnan(values.sum(axis=1))), np.zeros(len(values))
    if most <= 0 or len(complete) < 2 * _LEAST_STAY + values.shape[1] + known.shape[1]:
        return [], probability
    state, weights = np.zeros((volatility.STATE_ROWS, values.shape[1])), np.zeros(len(values))
    volatility.weigh_steps(np.ascontiguousarray(values), 0, state, weights)
    roots = np.sqrt(weights / weights.max()) if volatility.varies(state) else np.sign(weights)
    steps = np.arange(len(values))[:, None]

    def log_odds(others: list[int]) -> Floats:
        """For a shift on each row, against there being only the others."""
        allowed = complete[_LEAST_STAY : 1 - _LEAST_STAY]
        for row in (*earlier, *others):
            allowed = allowed[np.abs(allowed - row) >= _LEAST_STAY]
        odds = np.full(len(values), -np.inf)
        rows = np.hstack([known, steps >= np.array(others), values])
        terms = np.nan_to_num(rows - rows[complete[0]]), roots, values.shape[1] - 1
        factors = _log_factors(*terms) + _log_factors_from_x(*terms)
        odds[allowed] = factors[allowed] - np.log(len(complete)) + _LOG_ODDS
        return odds

    rows: list[int] = []
    best, total, highest = rows, 0.0, 0.0
    while len(rows) < most and np.isfinite(gain := logsumexp(odds := log_odds(rows))):
        rows, total = [*rows, int(odds.argmax())], total + gain
        for which in range(len(rows) - 1):
            rows[which] = int(log_odds(rows[:which] + rows[which + 1 :]).argmax())
        if total > highest:
            best, highest = sorted(rows), total
    for row in best:
        odds = log_odds([other for other in best if other != row])
        probability += expit(logsumexp(odds)) * softmax(odds)
    return best, probability


def _log_factors(rows: Floats, roots: Floats, n_x: int) -> Floats:
    """The log Bayes factor (n,) for a shift from each row on, given each step's root weight.

    Its rival is no shift, but perhaps one large shock on that row, which fades like any other. So
    heavy tails do not pass for shifts.
    """
    n, n_steps = len(rows), np.count_nonzero(roots)
    before = np.concatenate([rows[:1], rows[:-1]])
    changes = (rows - before)[:, -1 - n_x : -1]  # y's first response to x may be any
    without: list[float] = []
    shifted: list[Floats] = []
    struck: list[Floats] = []
    variance = _SIZE**2 * n_steps / max(float(roots @ roots), DEPENDENT)
    for phi in _PHI:
        filtered = roots[:, None] * np.column_stack([np.ones(n), changes, rows - phi * before])
        basis, y = _orthonormal(filtered[:, :-1]), filtered[:, -1]
        errors = y - basis @ (y @ basis)
        squares, floor = errors @ errors, ROUNDING * (y @ y) + np.finfo(float).tiny
        terms = roots[:, None] * np.column_stack([errors, roots, basis])
        later = np.cumsum(terms[::-1], axis=0)[::-1] - terms
        without.append(-n_steps * np.log(max(squares, floor)) / 2)
        # So filtered, a shift is 1 on its own row and 1 − φ on each later one, and a shock 0 there.
        for factors, lasting in ((shifted, 1 - phi), (struck, 0.0)):
            products = terms + lasting * later
            own = terms[:, 1] + lasting**2 * later[:, 1] - (products[:, 2:] ** 2).sum(axis=1)
            own = np.maximum(own, DEPENDENT * n)
            left = np.maximum(squares - products[:, 0] ** 2 / own, floor)
            factors.append(-(n_steps * np.log(left) + np.log1p(variance * own)) / 2)
    rival = np.logaddexp(logsumexp(without), logsumexp(struck, axis=0) - np.log(n_steps))
    return logsumexp(shifted, axis=0) - rival


def _log_factors_from_x(rows: Floats, roots: Floats, n_x: int) -> Floats:
    """What x's steps add to those factors (n,), if some x closes the gap.

    Where only x does, y is a random walk, in which a shift and a shock look alike. But x then
    answers to a new mean. The rivals are that it answers to the old, or only changes its growth.
    """
    n, n_steps = len(rows), max(int(np.count_nonzero(roots)), 1)
    before = np.concatenate([rows[:1], rows[:-1]])
    changes = roots[:, None] * (rows - before)[:, -1 - n_x : -1]
    floor = ROUNDING * (changes**2).sum(axis=0) + np.finfo(float).tiny

    def log_likelihoods(columns: Floats) -> tuple[Floats, Floats]:
        """Of each x (n_x,), and with a new constant after each row (n, n_x), less BIC's penalty."""
        basis = _orthonormal(roots[:, None] * columns)
        errors = changes - basis @ (basis.T @ changes)
        terms = roots[:, None] * np.column_stack([errors, roots, basis])
        later = np.cumsum(terms[::-1], axis=0)[::-1] - terms
        own = np.maximum(later[:, n_x] - (later[:, n_x + 1 :] ** 2).sum(axis=1), DEPENDENT * n)
        squares = (errors**2).sum(axis=0)
        left = squares - later[:, :n_x] ** 2 / own[:, None]
        plain, shifted = (-n_steps * np.log(np.maximum(s, floor)) / 2 for s in (squares, left))
        return plain, shifted - np.log(n_steps) / 2

    walk, bent = log_likelihoods(np.ones((n, 1)))
    old, new = log_likelihoods(np.column_stack([np.ones(n), before]))
    penalty = (n_x + 1) * np.log(n_steps)  # BIC's for the levels, whose information grows as n²
    rival = logsumexp([walk, bent.max(axis=0), old - penalty], axis=0)
    factor = logsumexp(new - penalty - rival, axis=1)
    return np.logaddexp(0.0, factor) - np.logaddexp(0.0, factor - _MOST_FROM_X)


def _orthonormal(columns: Floats) -> Floats:
    """A basis for these columns, whatever their units."""
    columns = columns / np.maximum(np.linalg.norm(columns, axis=0), np.finfo(float).tiny)
    sizes, directions = np.linalg.eigh(columns.T @ columns)
    kept = sizes > DEPENDENT
    return columns @ (directions[:, kept] / np.sqrt(sizes[kept]))
