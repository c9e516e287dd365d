"""What the control charts add to an `Analysis`."""

from collections.abc import Hashable
from dataclasses import dataclass

import pandas as pd

from .._results.analysis import Analysis
from .._support.records import public


@public("skbreaks.baselines")
@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ChartAnalysis(Analysis):
    """The analysis of a Shewhart, CUSUM or EWMA chart. Its signal is the centre line.

    Attributes
    ----------
    statistic : Series or DataFrame
        What the chart plots. The Shewhart chart's is the value, and the EWMA chart's the moving
        average, in the data's units. The CUSUM chart has two columns, ``upper`` and ``lower``, in
        standard deviations. A missing row leaves the statistic as it stood.
    limits : DataFrame
        Columns ``lower`` and ``upper``, in the statistic's units.

    See Also
    --------
    skbreaks.Analysis : The attributes that every analysis has.

    Examples
    --------
    >>> from skbreaks import ShewhartChart
    >>> X = [[10.2], [14.0], [9.1]]
    >>> ShewhartChart(target=10, sigma=1).fit(X).analyze(X).limits.iloc[0].round().to_dict()
    {'lower': 7.0, 'upper': 13.0}
    """

    statistic: pd.Series | pd.DataFrame
    limits: pd.DataFrame

    def _panels(self, series: Hashable) -> dict[str, pd.DataFrame]:
        lines = pd.DataFrame(self._of(self.statistic, series))
        limits = self._of(self.limits, series).add_suffix(" limit")
        names = ["statistic"] if lines.shape[1] == 1 else ["upper sum", "lower sum"]
        title = self.method.removesuffix("Chart")
        return {title: pd.concat([lines.set_axis(names, axis=1), limits], axis=1)}


@public("skbreaks.baselines")
@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class HotellingAnalysis(Analysis):
    """The analysis of a `~skbreaks.HotellingChart`. Its signal is the mean.

    Attributes
    ----------
    statistic : Series
        The squared Mahalanobis distance of each row's observed cells; 0 if there are none.
    limits : DataFrame
        Columns ``lower``, which is 0, and ``upper``, which is less where cells are missing.
    contributions : DataFrame
        For each series, how far the statistic would fall if that cell were left out. In control,
        each is about chi-squared with one degree of freedom, so a value above 9 marks a driver.

    See Also
    --------
    skbreaks.Analysis : The attributes that every analysis has.

    Examples
    --------
    >>> import numpy as np
    >>> from skbreaks import HotellingChart
    >>> X = np.random.default_rng(0).standard_normal((200, 3))
    >>> X[50, 2] += 10
    >>> int(HotellingChart().fit(X).analyze(X).contributions.loc[50].idxmax())
    2
    """

    statistic: pd.Series
    limits: pd.DataFrame
    contributions: pd.DataFrame

    def _panels(self, series: Hashable) -> dict[str, pd.DataFrame]:
        lines = {
            "all series": self.statistic,
            "this series' part": self.contributions[series],
            "upper limit": self.limits["upper"],
        }
        return {"T²": pd.DataFrame({name: line.to_numpy() for name, line in lines.items()})}
