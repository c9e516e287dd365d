"""What the ``model`` parameter means, and how ``"auto"`` chooses."""

import numpy as np

from ...components import Component, Level, Trend
from ..engine import Sample
from ..parameters import Rule, either, one_of
from .layout import layout_of
from .robust import RobustFit, fit_robustly, latest
from .run import Run
from .search import log_prior, log_prior_odds
from .seasons import seasons_in
from .space import StateSpace

MODEL = either(
    one_of("auto", "level", "trend"),
    Rule(lambda value: isinstance(value, Component), "a sum of skbreaks.components"),
)
OUTLIER_RATE = HAZARD = 0.005  # the usual priors, for each row

_PRICE = 2.0  # in log likelihood, of each further learnt parameter


def stated_model(model: Component | str) -> Component:
    """The model that a parameter names; for ``"auto"``, the smallest that it might choose."""
    if isinstance(model, Component):
        return model
    return Trend() if model == "trend" else Level()


def rows_needed(model: Component | str) -> int:
    """The fewest observed rows from which a ``model`` parameter can be learnt."""
    return layout_of(stated_model(model)).rows_needed


def fit_model(
    model: Component | str,
    sample: Sample,
    noise_variance: float | None = None,
    outlier_rate: float = OUTLIER_RATE,
    hazard: float = HAZARD,
    column: int = 0,
) -> RobustFit:
    """Learn one column's parameters robustly, choosing its model first if that is ``"auto"``."""

    def fit(model: Component) -> tuple[RobustFit, float]:
        space = StateSpace.build(model, sample, noise_variance, column)
        prior = log_prior_odds(space, outlier_rate, hazard)
        fitted = fit_robustly(latest(Run(space, *space.design(sample.rows, column))), prior)
        return fitted, log_prior(fitted.run.wide, prior) - _PRICE * len(space.free)

    if model != "auto":
        return fit(stated_model(model))[0]
    y = sample.rows.values[:, column]
    n_observed = np.count_nonzero(~np.isnan(y))
    best = fit(Level())
    seasons = seasons_in(best[0].run.y, sample.seasons)
    chosen: list[Component] = []
    for season in seasons:
        bigger = sum([*chosen, season], Level())
        if 2 * layout_of(bigger).rows_needed <= n_observed + 4 and _beats(
            rival := fit(bigger), best
        ):
            best, chosen = rival, [*chosen, season]
    if n_observed >= 8 and _beats(rival := fit(sum(chosen, Trend())), best):
        best = rival
    return best[0]


def _beats(rival: tuple[RobustFit, float], holder: tuple[RobustFit, float]) -> bool:
    """Compare one-step forecasts on the rows that both make, which charges for each state."""
    difference = rival[0].run.filter().log_density - holder[0].run.filter().log_density
    return bool(np.nansum(difference) + rival[1] - holder[1] > 0)
