"""The iterated test for interventions, and the choice of a model around it.

Once whitened, the problem is ordinary regression. Each round tests every sort of intervention at
every row, given those already found, and takes the most significant. A missing value is an
additive outlier whose row is known.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import orth

from .._kernels.compiler import Floats
from ._autoregression import ADDITIVE, SORTS, Autoregression
from ._estimates import trimmed_deviation

Intervention = tuple[int, int]  # its sort and its row

_PREFERENCE = 1 - 1e-7 * np.arange(len(SORTS))[:, None]  # settles ties between sorts
_SPANNED = 1e-8  # a shape with no more than this share of its energy left cannot be tested
_MOST_ORDER = 6
_ROUNDS = 6


class Solution(NamedTuple):
    """A series taken apart."""

    sizes: Floats  # (k,) of the interventions
    effects: Floats  # (n, k)
    baseline: Floats  # (n,)
    rest: Floats  # (n,) the series less those two, with its gaps filled
    noise: Floats  # (n,) that, whitened


class Regression:
    """One series (n,) under one model. ``known`` interventions stay in, and may precede row 0."""

    def __init__(
        self, model: Autoregression, values: Floats, known: Sequence[Intervention] = ()
    ) -> None:
        self.model, self.known, self.n = model, list(known), len(values)
        self.observed = ~np.isnan(values)
        self.values = np.where(self.observed, values, 0.0)
        self.shapes = model.shapes(self.n - min([0, *(row for _, row in known)]))
        self.gaps = self.design([(ADDITIVE, int(row)) for row in np.flatnonzero(~self.observed)])
        self.fixed = np.hstack([self.design(known), model.baseline(self.n), self.gaps])
        self.basis = _basis(model.whiten(self.fixed))

    def design(self, interventions: Sequence[Intervention]) -> Floats:
        """(n, k): their shapes."""
        columns = np.zeros((self.n, len(interventions)))
        for column, (sort, row) in enumerate(interventions):
            columns[max(row, 0) :, column] = self.shapes[sort, max(-row, 0) : self.n - row]
        return columns

    def search(
        self, sigma: float, critical: float, first: int = 0, most: int | None = None
    ) -> list[Intervention]:
        """Find up to ``most`` interventions from row ``first`` on, in order of row."""
        energies = self.model.energies(self.n)
        allowed = self.observed & (np.arange(self.n) >= first)
        self._least = np.where(allowed, _SPANNED * np.maximum(energies, 1.0), np.inf)
        self._energies = energies - (self.model.correlate(self.basis) ** 2).sum(axis=2)
        bar, found = (critical * sigma) ** 2, []  # type: ignore[var-annotated]
        for _ in range(10):
            found = self._add(found, bar, self.n // 2 if most is None else most)
            if len(found) == most or (reviewed := self._review(found, bar)) == found:
                break
            found = reviewed
        return sorted(found, key=lambda each: each[::-1])

    def testable(self, found: Sequence[Intervention]) -> list[Intervention]:
        """Those that this model can tell from the fixed regressors and from each other."""
        left = np.abs(self._directions(found)[1].diagonal())
        return [each for each, length in zip(found, left, strict=True) if length**2 > _SPANNED]

    def solve(self, found: Sequence[Intervention]) -> Solution:
        """Estimate together the sizes of the known interventions and then those ``found``."""
        every = [*self.known, *found]
        design = np.hstack([self.design(every), self.fixed[:, len(self.known) :]])
        values = self._without_spikes(every)
        white = self.model.whiten(design)
        lengths = np.maximum(np.linalg.norm(white, axis=0), 1e-3)
        weights = np.linalg.lstsq(white / lengths, self.model.whiten(values), 1e-9)[0] / lengths
        k, rest = len(every), values - design @ weights
        baseline = self.model.baseline(self.n)
        removed = self.values - values
        sizes = weights[:k] + [removed[row] if _spike(sort, row) else 0.0 for sort, row in every]
        mean = baseline @ weights[k : k + baseline.shape[1]]
        return Solution(sizes, design[:, :k] * sizes, mean, rest, self.model.whiten(rest))

    def deviation(self, found: Sequence[Intervention], least: float) -> float:
        """The noise's, from the residuals, each rescaled for what the regression took from it."""
        directions = self._directions(found)[0]
        left = 1 - (self.basis**2).sum(axis=1) - (directions**2).sum(axis=1)
        left[: len(self.model.differencing) - 1] = 0.0
        residuals, usable = self._residuals(found, directions), left > 0.05
        return trimmed_deviation(residuals[usable] / np.sqrt(left[usable]), least)

    def uncertainty(self, lasting: Sequence[Intervention]) -> Floats:
        """(n,): the standard error, for unit noise, of a fit of the baseline, gaps and shifts."""
        design = np.hstack([self.design(lasting), self.fixed[:, len(self.known) :]])
        return np.sqrt((_basis(self.model.whiten(design)) ** 2).sum(axis=1))

    def _add(self, found: list[Intervention], bar: float, most: int) -> list[Intervention]:
        """Take the most significant intervention for as long as there is one."""
        found, directions = list(found), self._directions(found)[0]
        energies = self._energies - (self.model.correlate(directions) ** 2).sum(axis=2)
        while len(found) < most:
            products = self.model.correlate(self._residuals(found, directions))
            gain, best = self._best(products, energies, found)
            if gain <= bar:
                break
            found.append(best)
            new = self.model.whiten(self.design([best]))
            for _ in range(2):  # once is not enough for orthogonality
                new = _off(directions, _off(self.basis, new))
            new /= np.linalg.norm(new)
            directions = np.hstack([directions, new])
            energies -= self.model.correlate(new[:, 0]) ** 2
        return found

    def _review(self, found: list[Intervention], bar: float) -> list[Intervention]:
        """Drop those that later ones made needless, and swap any for a better one."""
        found = list(found)
        for _ in range(3 * len(found)):
            directions, triangle = self._directions(found)
            inverse = np.linalg.inv(triangle).T
            # Each column is what one intervention adds to the span of all the others.
            own = directions @ (inverse / np.linalg.norm(inverse, axis=0))
            explained = self._residuals([], directions[:, :0]) @ own
            if (explained**2).min() <= bar:
                del found[int((explained**2).argmin())]
                if found:
                    continue
                break
            energies = self._energies - (self.model.correlate(directions) ** 2).sum(axis=2)
            products = self.model.correlate(self._residuals(found, directions))
            for j, freed in enumerate(np.moveaxis(self.model.correlate(own), 2, 0)):
                others = found[:j] + found[j + 1 :]
                gain, best = self._best(
                    products + freed * explained[j], energies + freed**2, others
                )
                if best != found[j] and gain > explained[j] ** 2 * (1 + 1e-6):
                    found[j] = best
                    break
            else:
                break
        return found

    def _best(
        self, products: Floats, energies: Floats, taken: Sequence[Intervention]
    ) -> tuple[float, Intervention]:
        """The greatest fall in the sum of squares from one more intervention, on a free row."""
        testable = energies > self._least
        testable[:, [row for _, row in taken]] = False
        gains = np.divide(products**2, energies, np.zeros(energies.shape), where=testable)
        sort, row = divmod(int((gains * _PREFERENCE).argmax()), self.n)
        return float(gains[sort, row]), (sort, row)

    def _directions(self, found: Sequence[Intervention]) -> tuple[Floats, Floats]:
        """The QR factors of what the interventions add to the fixed regressors."""
        return np.linalg.qr(_off(self.basis, self.model.whiten(self.design(found))))

    def _residuals(self, found: Sequence[Intervention], directions: Floats) -> Floats:
        white = self.model.whiten(self._without_spikes([*self.known, *found]))
        return _off(directions, _off(self.basis, white))

    def _without_spikes(self, interventions: Sequence[Intervention]) -> Floats:
        """An additive outlier's value does not matter, and a gross one would swamp the others."""
        values = self.values.copy()
        values[[row for sort, row in interventions if _spike(sort, row)]] = 0.0
        return values


class Fit(NamedTuple):
    """A model learnt in spite of the interventions."""

    model: Autoregression
    sigma: float
    constant: float  # π(B) applied to the baseline
    criterion: float  # BIC, with the squared critical value as the price of an intervention


def learn(
    model: Autoregression,
    values: Floats,
    order: int | None,
    critical: float,
    least: float,
    *,
    white_start: bool,
) -> Fit:
    """Alternate between finding interventions and refitting the model without them.

    A shift makes a series look persistent, and a persistent model then hides the shift. So there
    are two starts: white noise, and the autoregression of the series as it stands.
    """
    n = int((~np.isnan(values)).sum())
    if not white_start:
        model = _refitted_clipped(model, values, order, least)
    regression = Regression(model, values)
    sigma = regression.deviation([], least)
    if not model.differences and not model.period:  # shifts inflate residuals, but not steps
        steps = np.diff(values[regression.observed]) / np.sqrt(2)
        sigma = min(sigma, trimmed_deviation(steps, least) * (1 if white_start else np.sqrt(2)))
    found = None
    for _ in range(_ROUNDS):
        previous, found = found, regression.search(sigma, critical, most=n // 8 + 2)
        if found != previous:
            rest = np.where(regression.observed, regression.solve(found).rest, np.nan)
            model = model.refitted(rest, order, _MOST_ORDER)
            regression = Regression(model, values)
            found = regression.testable(found)
        sigma = regression.deviation(found, least)
        if found == previous:
            break
    assert found is not None
    solution, gaps = regression.solve(found), model.whiten(regression.gaps)
    informative = max(n - len(model.differencing) + 1, 1)
    variance = max(float(solution.noise @ solution.noise) / informative, least**2)
    criterion = (
        n * np.log(variance)
        - np.arange(1, len(model.reflections) + 1) @ np.log1p(-(model.reflections**2))
        + np.log(np.linalg.eigvalsh(gaps.T @ gaps).clip(1e-6)).sum()
        + len(model.reflections) * np.log(n)
        + len(found) * critical**2
    )
    constant = model.polynomial[::-1] @ _extended(solution.baseline, len(model.polynomial))
    return Fit(model, sigma, float(constant), float(criterion))


def _refitted_clipped(
    model: Autoregression, values: Floats, order: int | None, least: float
) -> Autoregression:
    """A first fit, with the gross differences left out."""
    span = len(model.differencing) - 1
    changes = np.convolve(values, model.differencing)[span : len(values)]
    if not np.isnan(changes).all():
        changes = changes - np.nanmedian(changes)
        reach = 4 * trimmed_deviation(changes[~np.isnan(changes)], least)
        changes[np.abs(changes) > reach] = np.nan
    plain = Autoregression(np.empty(0), 0, 0, model.decay).refitted(changes, order, _MOST_ORDER)
    return Autoregression(plain.reflections, model.differences, model.period, model.decay)


def _extended(line: Floats, n: int) -> Floats:
    return line[0] + (line[1] - line[0]) * np.arange(n)


def _spike(sort: int, row: int) -> bool:
    return sort == ADDITIVE and row >= 0


def _basis(columns: Floats) -> Floats:
    """An orthonormal basis of the columns' span."""
    return orth(columns, 1e-9) if columns.size else columns


def _off(basis: Floats, vectors: Floats) -> Floats:
    return vectors - basis @ (basis.T @ vectors)
