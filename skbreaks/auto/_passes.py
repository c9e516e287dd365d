"""Running one model over a table of rows: the mixture's smoother, and the linear one."""

from typing import NamedTuple

import numpy as np

from .._input import rows as notes
from .._input.rows import Rows
from .._kernels.compiler import Flags, Floats
from .._support.progress import reach
from ._kernels import jumps, linear, runs
from ._kernels.jumps import Model
from ._kernels.state import FACTOR, FLOOR, FRESH, STATE_SIZE, VALUE, Dynamics, stationary

_BLOCK, _LOOK_AHEAD = 20_000, 1_000  # rows smoothed at once, and the later ones that inform them
_FREE = 1e4  # the variance of a shock that is known to have happened, over the noise's
SHIFTS = [runs.USUAL_UP, runs.USUAL_DOWN, runs.JUMP]
TURNS = [runs.TURN, runs.STEEP_TURN]


class Pass(NamedTuple):
    """What the mixture made of n rows."""

    reports: Floats  # (n, jumps.N_REPORTS), given all the rows
    log_density: Floats
    middle: Floats  # the runs after the row that was asked for
    end: Floats


def table_of(rows: Rows) -> Floats:
    """The kernels' table (n, 4) of an engine's rows."""
    table = np.empty((len(rows.values), 4))
    table[:, VALUE] = rows.values[:, 0]
    assert rows.notes is not None
    table[:, [FACTOR, FLOOR, FRESH]] = rows.notes[:, 0, [notes.FACTOR, notes.FLOOR, notes.FRESH]]
    return table


def is_patterned(rows: Rows) -> bool:
    """Whether the background took a pattern from them."""
    return rows.notes is not None and bool(rows.notes[:, 0, notes.OFFSET].any())


def filtered(
    model: Model, kept: Floats, table: Floats, n_columns: int = 1
) -> tuple[Floats, Floats]:
    """The runs after the rows, and so many columns of the filter's report."""
    work, out = np.zeros(runs.SIZE), np.empty((len(table), n_columns))
    work[: runs.KEPT] = kept
    jumps.filter_rows(model, work, table, out, np.empty((0, jumps.N_NOTES), dtype=np.float32))
    return work[: runs.KEPT], out


def smoothed(model: Model, kept: Floats, table: Floats, middle: int = 0) -> Pass:
    """Filter and smooth, by blocks so that memory is bounded and Ctrl-C is felt."""
    n, work = len(table), np.zeros(runs.SIZE)
    reports, out = np.empty((n, jumps.N_REPORTS)), np.empty((n, 1))
    jotted = np.empty((min(n, _BLOCK + _LOOK_AHEAD), jumps.N_NOTES), dtype=np.float32)
    work[: runs.KEPT], at_middle = kept, kept
    first = done = 0
    while done < n:
        stop = min(first + len(jotted), n)
        for end in (middle, stop) if done < middle <= stop else (stop,):
            part = slice(done, end)
            jumps.filter_rows(
                model, work, table[part], out[part], jotted[done - first : end - first]
            )
            done = end
            if end == middle:
                at_middle = work[: runs.KEPT].copy()
        mass = np.zeros(runs.N_RUNS + runs.N_CANDIDATES)
        mass[: runs.N_RUNS] = work[runs.WEIGHT : runs.WEIGHT + runs.N_RUNS]
        jumps.smooth_rows(mass, jotted[: stop - first], reports[first:stop])
        reach(stop, n)
        if stop < n:
            jotted[:_LOOK_AHEAD], first = jotted[_BLOCK:], first + _BLOCK
    return Pass(reports, out[:, 0], at_middle, work[: runs.KEPT].copy())


def no_runs() -> Floats:
    """Before any row."""
    return np.zeros(runs.KEPT)


def given(table: Floats, scale: Floats, masked: Flags, jumped: Floats, turned: Floats) -> Floats:
    """The linear kernels' table: rows at their scale, some unobserved, with shocks' variances."""
    wider = np.column_stack([table, jumped, turned])
    wider[:, FACTOR] *= scale
    wider[masked, VALUE] = np.nan
    return wider


def free_shocks(table: Floats, scale: Floats, where: Flags) -> Floats:
    """Variances that let the data decide the size of a shock on some rows."""
    steps = np.zeros(len(table))
    if not where.any():
        return steps
    seen = np.flatnonzero(~np.isnan(table[:, VALUE]))
    steps[seen[1:]] = np.diff(table[seen, VALUE])
    return where * (_FREE * (scale * table[:, FACTOR] + table[:, FLOOR]) + steps**2)


def linear_fit(
    dynamics: Dynamics, wider: Floats, state: Floats | None = None
) -> tuple[Floats, Floats]:
    """The smoothed results (n, linear.N_RESULTS), and the filter's states (n + 1, 9).

    With no ``state`` before the rows, the level starts free.
    """
    states, out = np.zeros((len(wider) + 1, STATE_SIZE)), np.empty((len(wider), linear.N_RESULTS))
    if state is not None:
        states[0] = state
    else:
        first = int(np.isnan(wider[:, VALUE]).argmin())
        value, scale = np.nan_to_num(wider[first, VALUE]), wider[first, FACTOR]
        variances = (
            _FREE * (scale + wider[first, FLOOR]),
            dynamics.first_slope,
            ar_variance(dynamics),
        )
        states[0, [0, 3, 6, 8]] = value, variances[0], scale * variances[1], scale * variances[2]
    linear.smooth(dynamics, wider, states.reshape(-1), out)
    return out, states


def ar_variance(dynamics: Dynamics) -> float:
    """That of the autoregressive part, as `state.stationary` has it inside the kernels."""
    return float(getattr(stationary, "py_func", stationary)(dynamics))
