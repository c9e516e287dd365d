"""Monthly and quarterly totals: their scale, and the days that differ from one year to the next.

Both are judged by the errors of the airline model, ARIMA(0, 1, 1)(0, 1, 1), as in X-13 (Findley and
others 1998, Journal of Business & Economic Statistics 16). Those errors are nearly white whatever
the trend and the season, so neither has to be learnt first.
"""

import numpy as np
from scipy.signal import lfilter

from .._kernels.compiler import Floats, Integers
from .folding import median
from .terms import Moments, Term

_FORGETS = 0.4, 0.6  # its two moving-average coefficients, as Box and Jenkins found them
_CLEAR = 3.0  # the t statistic that a regressor must have
_FEWEST = 6  # errors that a regressor must touch, and that must be spare for each
_USED = 2  # of a month's errors, that Easter's two regressors may have fitted away
_HUBER = 3.0  # median absolute errors, beyond which one pulls no harder
_MEDIAN_ERROR = 0.6745  # of the absolute value of a standard normal one
_FREEDOM = 5.0  # of the errors' distribution, so that no few events choose the scale
_ROUNDS = 3  # of reweighting


def airline_errors(columns: Floats, period: int) -> tuple[Floats, Integers]:
    """For each of some columns (n, k), on the rows where the first has one; and those rows."""
    changes = np.diff(columns[period:] - columns[:-period], axis=0)
    seen = ~np.isnan(changes[:, 0])
    memory = np.zeros(period + 2)
    memory[[0, 1, -2, -1]] = 1.0, -_FORGETS[0], -_FORGETS[1], _FORGETS[0] * _FORGETS[1]
    errors = lfilter([1.0], memory, np.where(seen[:, None], changes, 0.0), axis=0)
    return errors[seen], np.flatnonzero(seen) + period + 1


def regress(
    terms: list[Term], values: Floats, moments: Moments, floor: float
) -> tuple[list[Term], list[Floats]]:
    """The regressors that matter, with their effects.

    They are fitted together and robustly, and the faintest goes until all are clear. ``floor`` is
    the least variance of the noise.
    """
    regressors = [term.regressor(moments) for term in terms]
    period = round(terms[0].period)
    errors, rows = airline_errors(np.column_stack([values, *regressors]), period)
    month = rows % period
    spare = np.maximum(np.bincount(month)[month] - _USED, 1)
    y, x = errors[:, 0], errors[:, 1:]
    columns = np.flatnonzero(np.count_nonzero(x, axis=0) >= _FEWEST)[: len(y) // _FEWEST]
    left, coefficients = y, np.empty(0)
    for done in range(_ROUNDS + len(columns)):
        if not columns.size:
            return [], []
        usual = np.hypot(median(np.abs(left)), np.sqrt(floor))
        weighted = x[:, columns].T / np.maximum(np.abs(left) / (_HUBER * usual), 1.0)
        products = weighted @ x[:, columns]
        inverse = np.linalg.inv(products + 1e-9 * np.eye(len(columns)))
        coefficients = inverse @ (weighted @ y)
        if coefficients @ products @ coefficients < 2 / 3 * (_CLEAR * usual / _MEDIAN_ERROR) ** 2:
            return [], []  # all together explain less than one that is clear
        left = y - x[:, columns] @ coefficients
        # Some months are noisier than others, and a regressor acts in few.
        in_month = np.bincount(month, left**2)[month] / spare
        variances = (inverse @ weighted) ** 2 @ np.maximum(in_month, (usual / _MEDIAN_ERROR) ** 2)
        clarity = np.abs(coefficients) / np.sqrt(variances)
        if done >= _ROUNDS - 1:
            if clarity.min() >= _CLEAR:
                break
            columns = np.delete(columns, clarity.argmin())
    kept = list(zip(columns.tolist(), coefficients, strict=True))
    effects = [b * regressors[k] for k, b in kept]
    return [terms[k]._replace(table=np.array([b])) for k, b in kept], effects


def airline_loss(values: Floats, period: int, floor: float) -> float:
    """Minus the log likelihood of each row, less a constant, with errors that are Student's t."""
    sizes = np.abs(airline_errors(values[:, None], period)[0][:, 0])
    scale = np.hypot(median(sizes) / _MEDIAN_ERROR, np.sqrt(floor))
    return float(
        np.log(scale) + (_FREEDOM + 1) / 2 * np.log1p((sizes / scale) ** 2 / _FREEDOM).mean()
    )
