"""Small real series that ship with the package."""

from importlib.resources import files

import pandas as pd


def _read(name: str, freq: str | None = None) -> pd.DataFrame:
    with (files(__package__) / "data" / f"{name}.csv").open(encoding="utf-8") as file:
        frame = pd.read_csv(file, index_col=0).astype(float)
    return frame if freq is None else frame.set_axis(pd.PeriodIndex(frame.index, freq=freq))


def load_nile() -> pd.Series:
    """Annual flow of the Nile at Aswan, 1871 to 1970, in 10⁸ cubic metres. It fell in 1899.

    Source: G. W. Cobb (1978), "The problem of the Nile: conditional solution to a changepoint
    problem", Biometrika 65, 243–251, as distributed with statsmodels.

    Returns
    -------
    Series
        100 rows, indexed by year.

    Examples
    --------
    >>> load_nile().loc[1897:1900].tolist()
    [1030.0, 1100.0, 774.0, 840.0]
    """
    return _read("nile")["flow"]


def load_uk_gas() -> pd.Series:
    """Quarterly UK gas consumption, 1960 to 1986, in millions of therms.

    Its seasonal pattern changed abruptly late in 1970. Source: J. Durbin and S. J. Koopman (2001),
    Time Series Analysis by State Space Methods, as distributed in R's ``datasets``.

    Returns
    -------
    Series
        108 rows, indexed by quarter.

    Examples
    --------
    >>> load_uk_gas()["1960"].tolist()
    [160.1, 129.7, 84.8, 120.1]
    """
    return _read("uk_gas", "Q")["gas"]


def load_driver_deaths() -> pd.Series:
    """Car drivers killed or seriously injured in Great Britain, monthly from 1969 to 1984.

    Seat belts became compulsory on 31 January 1983. Source: A. C. Harvey and J. Durbin (1986), "The
    effects of seat belt legislation on British road casualties", Journal of the Royal Statistical
    Society A 149, 187–227, as distributed in R's ``datasets``.

    Returns
    -------
    Series
        192 rows, indexed by month.

    Examples
    --------
    >>> load_driver_deaths()["1982-12":"1983-02"].tolist()
    [2079.0, 1494.0, 1057.0]
    """
    return _read("uk_driver_deaths", "M")["drivers"]


def load_coal_disasters() -> pd.Series:
    """Explosions that killed ten or more in British coal mines, counted by year from 1851 to 1962.

    Their rate fell around 1890. Source: R. G. Jarrett (1979), "A note on the intervals between
    coal-mining disasters", Biometrika 66, 191–193, as distributed in R's ``boot``.

    Returns
    -------
    Series
        112 rows, indexed by year.

    Examples
    --------
    >>> load_coal_disasters().loc[1851:1853].tolist()
    [4.0, 5.0, 4.0]
    """
    return _read("coal_disasters")["disasters"]
