"""Economic series that move together."""

import pandas as pd

from ._classic import _read


def load_us_income_consumption() -> pd.DataFrame:
    """US real disposable income and personal consumption, quarterly from 1959 to 2009.

    The columns ``income`` and ``consumption`` are seasonally adjusted annual rates, in billions of
    chained 2005 dollars. Source: Federal Reserve Bank of St. Louis (FRED), December 2009, as
    compiled by Skipper Seabold for statsmodels' ``macrodata``. Public domain.

    Returns
    -------
    DataFrame
        203 rows, indexed by quarter.

    Examples
    --------
    >>> load_us_income_consumption().loc["1959Q1"].tolist()
    [1886.9, 1707.4]
    """
    return _read("us_income_consumption", "Q")
