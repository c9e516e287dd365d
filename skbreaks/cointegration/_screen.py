"""Searching many series for cointegrated pairs."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from joblib import parallel_config
from scipy.stats import false_discovery_control

from .._input.table import Table, read_table
from .._input.timeline import Timeline
from .._kernels.compiler import Flags, Floats, Integers
from .._support.limits import check_memory
from .._support.parallel import for_each
from .._support.parameters import SHARED_RULES, check
from ._base import warn_if_stationary
from ._bayesian import LAGS, lags_code
from ._kernels.pairs import N_RESULTS, screen
from ._kernels.relation import AUTO, MOST_AUTO_LAGS
from ._null import STATIONARY, beyond_y_alone, pair_pvalues, unit_root_pvalue
from ._sums import Sums

_LEAST_ROWS = 10
_BYTES_A_PAIR = 300
_ROWS_A_CALL = 5_000_000  # over all the pairs of one kernel call; Ctrl-C is felt between calls


def screen_pairs(
    frame: Any, *, lags: int | str = "auto", n_jobs: int | None = None, verbose: int = 0
) -> pd.DataFrame:
    """Test every pair of columns for cointegration, and rank them.

    Each pair is fitted as by `BayesianCointegration`, on the rows that both series have, once with
    each as y. The stronger fit is reported, and its p-value allows for that choice. Prices that
    share their volatility are allowed for, and a series that is stationary by itself is not taken
    to be cointegrated with every other.

    Parameters
    ----------
    frame : DataFrame or array of shape (n_rows, n_series)
        One series a column. NaN marks gaps, and the rows before a listing or after it.
    lags : int or "auto", default "auto"
        As in `BayesianCointegration`.
    n_jobs : int, optional
        Threads to use. It never changes the result.
    verbose : bool, default False
        Whether to show a progress bar.

    Returns
    -------
    DataFrame
        One row a pair, the least p-value first. ``y`` and ``x`` name the series, and
        ``y − hedge_ratio * x`` is the spread. Then come ``half_life``, ``log_bayes_factor``,
        ``pvalue``, its Benjamini-Hochberg adjustment ``adjusted_pvalue``, and ``n_rows`` used. A
        pair with under 10 rows, or with a constant series, gets p-values of 1 and no estimates.

    Warns
    -----
    UserWarning
        If a series is stationary by itself, or a pair is exactly related or cannot be tested.

    See Also
    --------
    BayesianCointegration : One relation in detail, with a trend, shifts or several regressors.

    References
    ----------
    Benjamini, Y. and Hochberg, Y. (1995). Controlling the false discovery rate. *Journal of the
    Royal Statistical Society B*, 57, 289–300.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> random = np.random.default_rng(0)
    >>> prices = pd.DataFrame(random.standard_normal((300, 3)).cumsum(axis=0), columns=list("abc"))
    >>> prices["d"] = 2 * prices["b"] + random.standard_normal(300)
    >>> pairs = screen_pairs(prices)
    >>> sorted(pairs.loc[0, ["x", "y"]])
    ['b', 'd']
    """
    check("screen_pairs", "lags", lags, LAGS)
    check("screen_pairs", "n_jobs", n_jobs, SHARED_RULES["n_jobs"])
    check("screen_pairs", "verbose", verbose, SHARED_RULES["verbose"])
    table, code = _read_series(frame), lags_code(lags)
    series = np.ascontiguousarray(Timeline.open(table)[1].values.T)
    jobs = [(series, first, code) for first in range(len(series) - 1)]
    with parallel_config(prefer="threads"):
        results = for_each(_with_later_series, jobs, table.columns[:-1], n_jobs, verbose)
    *fits, weighted = np.concatenate(results).T
    counts, first_is_y, hedge_ratio, half_life, log_bayes_factor, gain = fits

    first, second = np.triu_indices(len(series), 1)
    names, n_rows = pd.Index(table.columns, tupleize_cols=False), counts.astype(np.int64)
    y, x = np.where(first_is_y, first, second), np.where(first_is_y, second, first)
    alone = np.array([_unit_root_pvalue(each, code) for each in series])
    pvalue = _pvalues(log_bayes_factor, n_rows, code, weighted == 1)
    pvalue = beyond_y_alone(pvalue, alone[y], np.nan_to_num(gain, posinf=np.inf), 1)
    pairs = pd.DataFrame(
        {
            "y": names.take(y),
            "x": names.take(x),
            "hedge_ratio": hedge_ratio,
            "half_life": half_life,
            "log_bayes_factor": log_bayes_factor,
            "pvalue": pvalue,
            "adjusted_pvalue": false_discovery_control(pvalue),
            "n_rows": n_rows,
        }
    )
    _warn_of(pairs[np.isposinf(log_bayes_factor)], "are in an exact linear relation")
    _warn_of(
        pairs[np.isnan(log_bayes_factor)],
        f"were not tested, having a constant series or under {_LEAST_ROWS} adjacent rows in common",
    )
    # Among many unrelated walks, some look stationary by chance.
    warn_if_stationary(names[alone < STATIONARY / len(series)].tolist())
    return pairs.take(np.lexsort([-log_bayes_factor, pvalue])).reset_index(drop=True)


def _read_series(frame: Any) -> Table:
    table = read_table(frame)
    n_rows, n_series = table.values.shape
    if n_series < 2 or n_rows < _LEAST_ROWS:
        raise ValueError(
            f"screen_pairs needs at least 2 columns and {_LEAST_ROWS} rows; got {n_series} and "
            f"{n_rows}. Pass one series a column, and one time step a row."
        )
    if (empty := np.isnan(table.values).all(axis=0)).any():
        raise ValueError(f"Column {table.columns[empty.argmax()]!r} has no values. Drop it.")
    n_pairs = n_series * (n_series - 1) // 2
    check_memory(n_pairs * _BYTES_A_PAIR, f"Screening {n_pairs:,} pairs", "Pass fewer columns.")
    return table


def _with_later_series(series: Floats, first: int, lags: int) -> Floats:
    count = max(_ROWS_A_CALL // series.shape[1], 1)
    later = series[first + 1 :]
    results = np.empty((len(later), N_RESULTS))
    for start in range(0, len(later), count):
        part = slice(start, start + count)
        screen(series[first], later[part], lags, _LEAST_ROWS, results[part])
    return results


def _unit_root_pvalue(series: Floats, lags: int) -> float:
    sums = Sums.empty(1, MOST_AUTO_LAGS if lags == AUTO else lags).plus(series[:, None])
    return unit_root_pvalue(sums.evened()[0], 1, lags) if sums.n_rows >= _LEAST_ROWS else 1.0


def _pvalues(log_bayes_factor: Floats, n_rows: Integers, lags: int, weighted: Flags) -> Floats:
    pvalue, tested = np.ones(len(n_rows)), np.flatnonzero(~np.isnan(log_bayes_factor))
    for length, members in pd.Index(tested).groupby(n_rows[tested]).items():
        pvalue[members] = pair_pvalues(log_bayes_factor[members], length, lags, weighted[members])
    return pvalue


def _warn_of(pairs: pd.DataFrame, problem: str) -> None:
    if len(pairs):
        y, x = pairs["y"].tolist()[0], pairs["x"].tolist()[0]
        warnings.warn(f"{len(pairs)} pair(s), such as {y!r} and {x!r}, {problem}.", stacklevel=3)
