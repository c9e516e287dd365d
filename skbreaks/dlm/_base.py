"""What the dynamic linear models share."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._results.analysis import Analysis
from .._statespace.space import StateSpace
from .._support.records import public


@public("skbreaks.dlm")
@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class DLMAnalysis(Analysis):
    """An `Analysis` by a dynamic linear model.

    Attributes
    ----------
    coefficients, coefficients_std : DataFrame
        The path of each regression coefficient, whose contribution is among the ``components``.

    See Also
    --------
    skbreaks.Analysis : The attributes that every analysis has.

    Examples
    --------
    >>> import numpy as np
    >>> from skbreaks import GaussianDLM
    >>> from skbreaks.components import Level, Regression
    >>> X = np.random.default_rng(0).standard_normal((200, 2))
    >>> X[:, 1] += 3 * X[:, 0]
    >>> analysis = GaussianDLM(Level() + Regression(0)).fit(X).analyze(X)
    >>> analysis.coefficients.iloc[-1].round().tolist()
    [3.0]
    """

    coefficients: pd.DataFrame
    coefficients_std: pd.DataFrame


def learnt_attributes(space: StateSpace) -> dict[str, Any]:
    """The fitted attributes that every such detector has."""
    parameters = space.parameters()
    return {
        "model_": space.model,
        "noise_variance_": parameters["noise_variance"],
        "parameters_": parameters,
    }
