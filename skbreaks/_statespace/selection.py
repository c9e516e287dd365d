"""What the ``model`` parameter means, and how ``"auto"`` chooses."""

from dataclasses import dataclass

import numpy as np

from .._input.rows import Sample
from .._kernels.compiler import Floats
from .._support.parameters import Rule, either, one_of
from ..components import Component, Level, Trend
from .layout import layout_of
from .robust import PRICE, RobustFit, fit_robustly, latest, log_prior_of
from .run import Run
from .search import log_prior_odds, weigh_events
from .seasons import seasons_in
from .space import StateSpace

MODEL = either(
    one_of("auto", "level", "trend"),
    Rule(lambda value: isinstance(value, Component), "a sum of skbreaks.components"),
)
OUTLIER_RATE = HAZARD = 0.005  # the usual priors, for each row
_MOST_OUTLIERS = 0.05  # of the rows; more would be the noise's own shape
_PRIOR_ROWS = 100
_RATE_ROUNDS = 8  # each about halves what is left to gain


def stated_model(model: Component | str) -> Component:
    """The model that a parameter names; for ``"auto"``, the smallest that it might choose."""
    if isinstance(model, Component):
        return model
    return Trend() if model == "trend" else Level()


def rows_needed(model: Component | str) -> int:
    """The fewest observed rows from which a ``model`` parameter can be learnt."""
    return layout_of(stated_model(model)).rows_needed


@dataclass(frozen=True)
class Contest:
    """Robust fits of rival models to one column, judged by their one-step forecasts."""

    sample: Sample
    noise_variance: float | None = None
    outlier_rate: float = OUTLIER_RATE
    hazard: float = HAZARD
    column: int = 0
    drift_price: float = PRICE

    def run(self, space: StateSpace) -> Run:
        """All the rows, under a model."""
        return Run.over(space, self.sample.rows, column=self.column)

    def prior(self, space: StateSpace) -> Floats:
        """The log odds of a shock in each of a model's channels."""
        return log_prior_odds(space, self.outlier_rate, self.hazard)

    def fit(self, model: Component) -> RobustFit:
        """Learn a model's parameters and events."""
        space = StateSpace.build(model, self.sample, self.noise_variance, self.column)
        return fit_robustly(latest(self.run(space)), self.prior(space), self.drift_price)

    def merit(self, fit: RobustFit) -> tuple[Floats, float]:
        """Each row's log density, and the log prior of the events and parameters behind them."""
        run = fit.run
        price = PRICE * len(run.space.free)
        return run.filter().log_density, log_prior_of(run, self.prior(run.space)) - price

    def better(self, holder: RobustFit, model: Component) -> RobustFit:
        """The fit of ``model`` if there are rows enough for it and it wins; else the holder."""
        n_observed = np.count_nonzero(~np.isnan(holder.run.y))
        if 2 * layout_of(model).rows_needed > n_observed + 4 * (len(model.parts) > 1):
            return holder
        rival = self.fit(model)
        (theirs, their_prior), (ours, our_prior) = self.merit(rival), self.merit(holder)
        # Only rows that both can forecast count. A larger state pays by forecasting worse at first.
        return rival if np.nansum(theirs - ours) + their_prior - our_prior > 0 else holder

    def choose(self) -> RobustFit:
        """Choose the seasons, and then between a level and a trend."""
        best = self.fit(Level())
        for season in seasons_in(best.run.y, self.sample.seasons):
            best = self.better(best, best.run.space.model + season)
        return self.better(best, sum(best.run.space.model.parts[1:], Trend()))


def fit_model(
    model: Component | str,
    sample: Sample,
    noise_variance: float | None = None,
    outlier_rate: float = OUTLIER_RATE,
    hazard: float = HAZARD,
    column: int = 0,
) -> RobustFit:
    """Learn one column's parameters robustly, choosing its model first if that is ``"auto"``."""
    contest = Contest(sample, noise_variance, outlier_rate, hazard, column)
    return contest.choose() if model == "auto" else contest.fit(stated_model(model))


def learn_outlier_rate(run: Run, hazard: float, usual: float = OUTLIER_RATE) -> float:
    """By EM from the ``usual`` rate, which counts for as much as `_PRIOR_ROWS` rows.

    Half of the wide shocks are too small to be seen, so one step would stop well short. It never
    falls below the usual rate, since a clean history does not promise a clean future.
    """
    found = weigh_events(run, log_prior_odds(run.space, OUTLIER_RATE, hazard))
    probability, rate = found.probability[~np.isnan(run.y), 0], usual
    for _ in range(_RATE_ROUNDS):
        scaled = probability * rate / OUTLIER_RATE
        expected = np.sum(scaled / (scaled + (1 - probability) * (1 - rate) / (1 - OUTLIER_RATE)))
        rate = (_PRIOR_ROWS * usual + expected) / (_PRIOR_ROWS + len(probability))
        rate = min(max(rate, usual), _MOST_OUTLIERS)
    return round(float(rate), 4)
