"""Learning one term's table, by folding a series into a matrix of cycles by slots.

Each row's effect comes from the other cycles alone, the nearer ones counting for more. So an event
cannot explain itself away, and a term's gain is a gain out of sample. The table is then denoised at
each resolution of an undecimated wavelet transform, which keeps smooth waves and sharp edges alike
(Coifman and Donoho 1995, "Translation-invariant de-noising").
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.signal import lfilter

from .._input.scaling import MEDIAN_STEP
from .._kernels.compiler import Flags, Floats
from .terms import PARTIAL, Moments, Term

_CLIP = 2.5  # standard deviations, beyond which a value pulls no harder on an average
_DISCOUNTS = 1.0, 0.9, 0.8, 0.65, 0.5, 0.3  # of a cycle's weight, for each cycle between
_YEARLY = 0.8  # the most for monthly and quarterly totals: about X-11's 3 × 9 seasonal filter
_NEARBY = 7  # cycles in a median that follows a changing pattern
_CELLS = 40  # from which each slot's standard deviation is measured


def learn_term(term: Term, values: Floats, moments: Moments) -> tuple[Term, Floats] | None:
    """The term with its table for the rows to come, and its effect on these; None if too few."""
    slot, cycle = term.place(moments)
    rows = np.flatnonzero((slot >= 0) & ~np.isnan(values))
    size = len(term.table)
    cycles, inverse = np.unique(cycle[rows], return_inverse=True)
    cell = inverse * size + slot[rows]
    counts = np.bincount(cell, minlength=len(cycles) * size).reshape(-1, size)
    known = np.flatnonzero(np.count_nonzero(counts, axis=0) > 1)
    if not known.size:
        return None
    seen, partial = counts[:, known] > 0, term.name in PARTIAL
    column = np.full(size + 1, -1)
    column[known] = np.arange(len(known))
    own = np.minimum(np.searchsorted(cycles, cycle), len(cycles) - 1), column[slot]

    effect, centre = np.zeros(len(values)), None
    discounts = _DISCOUNTS[_DISCOUNTS.index(_YEARLY) if term.is_economic else 0 :]
    for sharp in False, True:  # the second trend is free of the pattern, and so can keep its steps
        residuals = (values - trend(values - effect, term.period, sharp))[rows]
        sums = np.bincount(cell, residuals, counts.size).reshape(counts.shape)
        matrix = np.where(seen, sums[:, known] / np.maximum(counts[:, known], 1), np.nan)
        fits = _from_other_cycles(matrix, seen, centre, discounts)
        centre, smooth = fits[0][:-1], _denoised(*fits, seen, keep_mean=partial)
        table = np.interp(np.arange(size), known, smooth[-1], period=size)
        effect = np.where(own[1] >= 0, smooth[own], table[slot]) * (slot >= 0)
    return term._replace(table=table), effect


def folded_share(term: Term, values: Floats, moments: Moments) -> float:
    """The share of the variance that the slots' own means hold: a quick bound on a term's gain."""
    seen = ~np.isnan(values)
    slot, x = term.place(moments)[0][seen], values[seen] - values[seen].mean()
    held = np.bincount(slot, x) ** 2 / np.maximum(np.bincount(slot), 1)
    return float(held.sum() / (x @ x + 1e-300))


def filled(values: Floats) -> Floats:
    """With straight lines across the gaps."""
    seen = ~np.isnan(values)
    if seen.all():
        return values
    return np.interp(np.arange(len(values)), np.flatnonzero(seen), values[seen])


def trend(values: Floats, period: float, sharp: bool) -> Floats:
    """A moving average over one period, unswayed by outliers. If ``sharp``, it keeps steps."""
    width = max(min(round(period), len(values) // 2), 2)
    x = filled(values)
    # Beyond each end the series repeats its last period, having grown as it usually does.
    growth = x[width:] - x[:-width]
    before, after = (
        x[:width] - median(growth[: 2 * width]),
        x[-width:] + median(growth[-2 * width :]),
    )
    x = np.concatenate([before, x, after])
    middle = median_filter(x, width | 1, mode="nearest")
    limit = 2 * _CLIP * np.abs(x - middle).mean()
    kept = middle if sharp else 0.0
    mean = uniform_filter1d(middle - kept + np.clip(x - middle, -limit, limit), width)
    if width % 2 == 0:
        mean[:-1] = (mean[:-1] + mean[1:]) / 2
    return (kept + mean)[width:-width]


def median(values: Floats) -> float:
    """As numpy's, with less overhead."""
    ordered = np.sort(values)
    return float(ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2


def quantile(values: Floats, level: float) -> float:
    """Likewise, ignoring NaN."""
    ordered = np.sort(values[values == values])
    below, part = divmod(level * (len(ordered) - 1), 1)
    low, high = ordered[int(below)], ordered[min(int(below) + 1, len(ordered) - 1)]
    return float(low + part * (high - low))


def _medians(matrix: Floats) -> Floats:
    """Of each column, ignoring NaN. Of two values, it is the one nearer zero."""
    ordered, count = np.sort(matrix, axis=0), np.count_nonzero(matrix == matrix, axis=0)
    columns = np.arange(matrix.shape[1])
    low, high = ordered[(count - 1) // 2, columns], ordered[count // 2, columns]
    return np.where(count == 2, np.clip(0.0, low, high), (low + high) / 2)


def _nearby_medians(matrix: Floats) -> Floats:
    """For each cell, the median of its column over the nearest cycles."""
    usual, n = _medians(matrix), len(matrix)
    if n <= _NEARBY:
        return usual
    half = _NEARBY // 2
    windows = sliding_window_view(np.where(matrix == matrix, matrix, usual), _NEARBY, axis=0)
    return np.sort(windows)[np.arange(-half, n - half).clip(0, n - _NEARBY), :, half]


def _from_other_cycles(
    matrix: Floats, seen: Flags, centre: Floats | None, discounts: tuple[float, ...]
) -> tuple[Floats, Floats, float]:
    """Robust averages for each cycle and the next; the cleaned matrix; the cycles in an average."""
    usual = _nearby_medians(matrix)
    centre = usual if centre is None else centre
    steps = np.nan_to_num(_medians(np.abs(np.diff(matrix, axis=0)))) / MEDIAN_STEP
    spread = np.maximum(steps, _medians(np.abs(matrix - centre)) * np.sqrt(2) / MEDIAN_STEP)
    width = min(_CELLS // len(matrix) + 1, len(spread)) | 1
    limit = _CLIP * median_filter(spread, width, mode="wrap")
    # An average of the others may rest on a single odd cycle.
    centre = np.where(np.abs(centre - usual) > 2 * limit, usual, centre)
    clean = np.where(seen, np.clip(matrix, centre - limit, centre + limit), 0.0)

    both, best = np.stack([clean, seen]), (np.inf, clean, 1.0)
    for discount in discounts[: max(len(matrix) - 3, 1)]:
        forward = lfilter([1], [1, -discount], both, axis=1)
        backward = lfilter([1], [1, -discount], both[:, ::-1], axis=1)[:, ::-1]
        others = np.zeros((2, len(matrix) + 1, matrix.shape[1]))
        others[:, 1:] = forward
        others[:, :-2] += backward[:, 1:]
        fits = others[0] / np.maximum(others[1], 1e-300)
        loss = float((((clean - fits[:-1]) * seen) ** 2).sum())
        if loss >= best[0]:
            break
        best = loss, fits, discount
    _, fits, discount = best
    n_cycles = float(seen.sum() / seen.shape[1])
    return fits, clean, min(n_cycles, 2 * (1 + discount) / (1 - discount + 1e-9))


def _denoised(
    fits: Floats, clean: Floats, n_cycles: float, seen: Flags, *, keep_mean: bool
) -> Floats:
    """Shrink each wavelet band of the fits, by as much as its signal stands out from its noise."""
    n, size = clean.shape
    errors = (clean - fits[:-1]) * seen
    universal = 2 * np.log(size + 1)  # the squared standard errors that pure noise reaches
    total = np.zeros_like(fits)
    for band in _bands(np.vstack([fits, errors]), keep_mean):
        noise = (band[n + 1 :] ** 2).sum() / seen.sum() / (n_cycles + 1)
        energy = (band[:n] ** 2).mean(axis=0)
        signal = np.maximum(energy - universal * noise, max(energy.mean() - 1.5 * noise, 0.0))
        total += band[: n + 1] * (signal / (signal + noise + 1e-300))
    return total


def _bands(matrix: Floats, keep_mean: bool) -> Iterator[Floats]:
    """Parts that sum to each row, read as a circle, from the finest detail to the coarsest."""
    size, gap = matrix.shape[1], 1
    while 4 * gap < size:
        around = np.hstack([matrix[:, -gap:], matrix, matrix[:, :gap]])
        smoother = (around[:, :size] + around[:, 2 * gap :] + 2 * matrix) / 4
        yield matrix - smoother
        matrix, gap = smoother, 2 * gap
    mean = matrix.mean(axis=1, keepdims=True)
    yield matrix - mean
    if keep_mean:
        yield np.broadcast_to(mean, matrix.shape)
