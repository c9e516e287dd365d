"""The results of the reset models."""

from collections.abc import Hashable
from dataclasses import dataclass

import pandas as pd

from .._results.analysis import Analysis
from .._support.records import public

_result = dataclass(frozen=True, repr=False, eq=False, kw_only=True)


@public("skbreaks.reset")
@_result
class ResetAnalysis(Analysis):
    """An `Analysis` by a reset model. "Filtered" means given no later row.

    Attributes
    ----------
    run_length : DataFrame
        The expected number of rows since the segment's first, ``filtered`` and ``smoothed``.
    dropped_mass : Series
        At each row, the filtered probability of the run lengths that ``max_hypotheses`` left no
        room for. It passes to the nearest run length kept.

    See Also
    --------
    skbreaks.Analysis : The attributes that every analysis has.

    Examples
    --------
    >>> from skbreaks import PiecewiseReset
    >>> from skbreaks.datasets import load_nile
    >>> nile = load_nile()
    >>> run_length = PiecewiseReset().fit(nile).analyze(nile).run_length
    >>> int(run_length["smoothed"].diff().idxmin())
    1899
    """

    run_length: pd.DataFrame
    dropped_mass: pd.Series
    _sizes: pd.DataFrame | None = None  # of the event at each row, in each column that it changed

    @property
    def changes(self) -> pd.DataFrame:
        """Every series that each event changed, the one that ``events`` names among them.

        Returns
        -------
        DataFrame
            One row for each event and series, with columns ``position``, ``time``, ``series``,
            ``kind`` and ``size``. About 1% of the series named are expected not to have changed.
        """
        events = self.events[["position", "time", "series", "kind", "size"]]
        if self._sizes is None:
            return events
        sizes = self._sizes.to_numpy()[events["position"]]
        which, columns = sizes.nonzero()
        named = {"series": self._sizes.columns[columns], "size": sizes[which, columns]}
        return events.iloc[which].assign(**named).reset_index(drop=True)


@public("skbreaks.reset")
@_result
class PiecewiseAnalysis(ResetAnalysis):
    """The result of `PiecewiseReset`.

    Attributes
    ----------
    filtered_signal : DataFrame
        The signal at each row, given no later row.
    volatility : DataFrame
        The standard deviation of each series about its signal.

    See Also
    --------
    ResetAnalysis : The attributes that it inherits.

    Examples
    --------
    >>> import numpy as np
    >>> from skbreaks import PiecewiseReset
    >>> X = np.random.default_rng(0).normal(0, np.repeat([1, 3], 200))[:, None]
    >>> PiecewiseReset("variance").fit(X).analyze(X).volatility.iloc[[100, 300], 0].round().tolist()
    [1.0, 3.0]
    """

    filtered_signal: pd.DataFrame
    volatility: pd.DataFrame


@public("skbreaks.reset")
@_result
class ResetLDSAnalysis(ResetAnalysis):
    """The result of `ResetLDS`.

    Attributes
    ----------
    filtered_signal : DataFrame
        The signal at each row, given no later row.
    states, filtered_states : DataFrame
        The mean of each entry of the state, in the order and units of ``reset_mean``.
    coefficients, coefficients_std : DataFrame
        The path of each coefficient of a regressor or of an earlier value.

    See Also
    --------
    ResetAnalysis : The attributes that it inherits.

    Examples
    --------
    >>> from skbreaks import ResetLDS
    >>> from skbreaks.datasets import load_nile
    >>> nile = load_nile()
    >>> ResetLDS("trend").fit(nile).analyze(nile).states.shape
    (100, 2)
    """

    filtered_signal: pd.DataFrame
    states: pd.DataFrame
    filtered_states: pd.DataFrame
    coefficients: pd.DataFrame
    coefficients_std: pd.DataFrame


@public("skbreaks.reset")
@_result
class SwitchResetAnalysis(ResetLDSAnalysis):
    """The result of `SwitchResetLDS`.

    Attributes
    ----------
    regimes, filtered_regimes : DataFrame
        The probability of each regime, numbered from 0.

    See Also
    --------
    ResetLDSAnalysis : The attributes that it inherits.
    skbreaks.SwitchResetLDS : Has an example.
    """

    regimes: pd.DataFrame
    filtered_regimes: pd.DataFrame

    def _panels(self, series: Hashable) -> dict[str, pd.DataFrame]:
        return {"regime": self.regimes}


@public("skbreaks.reset")
@_result
class HeteroskedasticAnalysis(ResetAnalysis):
    """The result of `HeteroskedasticLDS`.

    Attributes
    ----------
    volatility, volatility_std : DataFrame
        The standard deviation of each series' one-step forecast error: its posterior mean, and
        the standard deviation of that posterior.
    coefficients, coefficients_std : DataFrame
        The path of each coefficient of a regressor or of an earlier value.

    See Also
    --------
    ResetAnalysis : The attributes that it inherits.
    skbreaks.HeteroskedasticLDS : Has an example.
    """

    volatility: pd.DataFrame
    volatility_std: pd.DataFrame
    coefficients: pd.DataFrame
    coefficients_std: pd.DataFrame

    def _panels(self, series: Hashable) -> dict[str, pd.DataFrame]:
        return {"volatility": _band(self.volatility[series], self.volatility_std[series])}


@public("skbreaks.reset")
@_result
class JumpARAnalysis(ResetAnalysis):
    """The result of `JumpARDetector`.

    Attributes
    ----------
    coefficient, coefficient_std, filtered_coefficient : Series
        The path of the autoregressive coefficient. With several series, a column for each.

    See Also
    --------
    ResetAnalysis : The attributes that it inherits.
    skbreaks.JumpARDetector : Has an example.
    """

    coefficient: pd.Series | pd.DataFrame
    coefficient_std: pd.Series | pd.DataFrame
    filtered_coefficient: pd.Series | pd.DataFrame

    def _panels(self, series: Hashable) -> dict[str, pd.DataFrame]:
        path = self._of(self.coefficient, series), self._of(self.coefficient_std, series)
        return {"coefficient": _band(*path)}


def _band(mean: pd.Series, std: pd.Series) -> pd.DataFrame:
    return pd.DataFrame({"mean": mean, "−2 sd": mean - 2 * std, "+2 sd": mean + 2 * std})
