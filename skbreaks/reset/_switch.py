"""The switch-reset linear dynamical system."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._core.detector import Detector
from .._core.engine import Engine
from .._input.rows import Rows, Sample
from .._kernels.compiler import Floats, Integers
from .._kernels.runlength import Chain
from .._statespace.layout import input_columns
from .._statespace.run import Run
from .._statespace.segments import Smoothed, markov_switching
from .._statespace.selection import MODEL, rows_needed
from .._support.limits import check_memory
from .._support.parameters import VARIANCE, Rule, either, integer
from .._support.records import public
from ..components import Component
from ._analysis import SwitchResetAnalysis
from ._base import (
    FIRST_HAZARD,
    HAZARD,
    OUTLIER_RATE,
    check_room,
    latest_rows,
    series_variance,
)
from ._regimes import first_labels, fit_regime
from ._states import (
    as_stated,
    broad_prior,
    correlation_of,
    finite_array,
    fit_columns,
    gathered,
    system_attributes,
)
from ._systems import SystemsEngine

_CHAIN_BYTES = 64  # for each pair of regimes, in the transition matrix and its working copies
_MOST_ROUNDS = 6
_SETTLED = 0.005  # the share of rows that may still change regime when learning stops


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _one_or_each(rule: Rule) -> Rule:
    each = Rule(lambda v: _is_list(v) and all(map(rule.accepts, v)), "a list of these")
    return either(rule, each)


@public("skbreaks")
class SwitchResetLDS(Detector):
    """Several state-space models that take turns, with the state drawn afresh at each switch.

    The regime follows a Markov chain, whose first value is equally likely to be any (Bracegirdle
    2013, section 3.6). With ``LaggedCoefficients(order)`` as the model, each regime is an
    autoregression whose coefficients drift. Events have the component ``"regime"``.

    Inference is by Bayesian online change point detection, with a smoother.

    Parameters
    ----------
    model : Component, "auto", "level" or "trend", or a list of them, default="level"
        For this and the next three, a list has one entry for each regime, and anything else
        serves all.
    reset_mean, reset_covariance : list, optional
        Each regime's, as in `ResetLDS`. ``None`` learns them.
    noise_variance : float or list, optional
        In the data's units. ``None`` learns it.
    n_regimes : int, default=2
        The number of models that take turns.
    transition : array of shape (n_regimes, n_regimes), optional
        The probability that the row's regime is followed by the column's. ``None`` learns it.
    hazard : float, optional
        Without ``transition``, the probability of a switch at each row. ``None`` learns one for
        each regime.
    outlier_rate : float, default=0.005
        Prior probability that a value is an outlier.
    max_hypotheses : int or None, default=10
        Run lengths kept at each row for each regime. ``None`` is exact, and takes quadratic time.
    lag : int, optional
        How many later rows may inform a row. 0 is causal. ``None`` uses all, and a stream then
        settles each row within 200 more.
    threshold : float, default=0.5
        An event is reported once its probability passes this.
    start, warm_up, max_events
        How a stream is continued, begun and logged, as in `GaussianDLM`.
    scale : "plain", "log", "counts" or "auto", default="plain"
        Model the values, their logarithms, or the square roots of counts; ``"auto"`` chooses.
        Events, signals and forecasts are in the data's units, and parameters on that scale.
    adapt : bool, default=True
        When the model stops fitting a stream, report one break and learn again from the rows since.
    target : {"outlier", "break", "any"}, optional
        Makes it a binary classifier of rows, for scikit-learn's scorers. See `predict`.
    alert_rate : float, default=0.002
        A ceiling on the share of ordinary rows that open an alert. See `alerts_`.

    Attributes
    ----------
    transition_ : array of shape (n_regimes, n_regimes)
    noise_covariance_ : array
    model_, noise_variance_, parameters_, reset_mean_, reset_covariance_
        Those of `ResetLDS`, for each regime.
    log_likelihood_ : float
    scale_ : "plain", "log" or "counts"
        The scale that was stated or chosen.
    events_ : DataFrame
        The newest events, in the columns of `Analysis`.
    labels_ : array of shape (n_rows,)
        The label of each row in the last ``fit`` or ``partial_fit``.
    alerts_ : tuple of Alert
        Those that the last ``partial_fit`` raised.

    See Also
    --------
    ResetLDS : One regime, which begins afresh at each change point.

    References
    ----------
    Adams and MacKay (2007). Bayesian online changepoint detection. arXiv:0710.3742.

    Bracegirdle (2013). Inference in Bayesian Time-Series Models. PhD thesis, University College
    London, section 3.6.

    Examples
    --------
    >>> import numpy as np
    >>> from skbreaks import SwitchResetLDS
    >>> X = np.random.default_rng(0).normal(np.repeat([0, 6, 0, 6], 50))[:, None]
    >>> regimes = SwitchResetLDS().fit(X).analyze(X).regimes
    >>> regimes.idxmax(axis=1)[25::50].tolist()
    [0, 1, 0, 1]
    """

    _analysis_type = SwitchResetAnalysis
    _joint = _has_components = True
    _rules = {
        "hazard": HAZARD,
        "model": _one_or_each(MODEL),
        "noise_variance": _one_or_each(VARIANCE),
        "n_regimes": integer(at_least=2),
    }

    def __init__(
        self,
        model: Component | str | Sequence[Component | str] = "level",
        *,
        n_regimes: int = 2,
        reset_mean: Any = None,
        reset_covariance: Any = None,
        noise_variance: float | Sequence[float | None] | None = None,
        transition: Any = None,
        hazard: float | None = None,
        outlier_rate: float = OUTLIER_RATE,
        max_hypotheses: int | None = 10,
        lag: int | None = None,
        threshold: float = 0.5,
        start: str = "auto",
        warm_up: int | None = None,
        max_events: int = 1000,
        scale: str = "plain",
        adapt: bool = True,
        target: str | None = None,
        alert_rate: float = 0.002,
    ) -> None:
        self.model = model
        self.n_regimes = n_regimes
        self.reset_mean = reset_mean
        self.reset_covariance = reset_covariance
        self.noise_variance = noise_variance
        self.transition = transition
        self.hazard = hazard
        self.outlier_rate = outlier_rate
        self.max_hypotheses = max_hypotheses
        self.lag = lag
        self.threshold = threshold
        self.start = start
        self.warm_up = warm_up
        self.max_events = max_events
        self.scale = scale
        self.adapt = adapt
        self.target = target
        self.alert_rate = alert_rate

    def _each(self, name: str) -> list[Any]:
        """A parameter's value in each regime."""
        value = getattr(self, name)
        if not _is_list(value):
            return [value] * self.n_regimes
        if len(value) != self.n_regimes:
            raise ValueError(
                f"{name} has {len(value)} entries, but n_regimes is {self.n_regimes}. Give one "
                "entry for each regime."
            )
        return list(value)

    def _input_columns(self) -> tuple[Hashable, ...]:
        first, *others = map(input_columns, self._each("model"))
        if any(other != first for other in others):
            raise ValueError("Give every regime's model the same Regression columns.")
        return first

    def _rows_needed(self) -> int:
        return max(map(rows_needed, self._each("model")))

    def _learn(self, sample: Sample) -> Engine[Any, Any]:
        check_memory(
            _CHAIN_BYTES * self.n_regimes**2,
            f"Learning the switches between {self.n_regimes:,} regimes",
            "Lower n_regimes.",
        )
        check_room(sample, self.lag, self.max_hypotheses, self.n_regimes)
        rows = latest_rows(sample.rows)
        runs = self._pooled_fits(sample._replace(rows=rows))
        spaces = tuple(tuple(run.space for run in regime) for regime in runs)
        priors = [[broad_prior(run) for run in regime] for regime in runs]
        shared = self._chain(None), self.max_hypotheses, self.outlier_rate, sample.scaling.scale
        engine = SystemsEngine(
            *shared,
            spaces,
            self._stated(priors, spaces),
            series_variance(rows),
            correlation=correlation_of(runs[0]),
        )

        unknown = any(v is None for v in self._each("reset_mean") + self._each("reset_covariance"))
        unknown |= any(regime[0].free for regime in spaces)
        if not unknown and self.transition is not None:
            return engine
        labels = np.full(len(rows.values), -1)
        if self.reset_mean is None:
            labels = self._matched(runs, first_labels(rows.values, self.n_regimes))
            engine = self._refitted(engine, runs, labels)
        for _ in range(_MOST_ROUNDS):
            segments = engine.segments(rows)
            smoothed = segments.smooth(segments.start())
            engine = replace(engine, chain=self._chain(smoothed))
            labels, previous = smoothed.rows.regimes.round(6).argmax(axis=1), labels
            if np.mean(labels != previous) <= _SETTLED:
                break
            if unknown:
                engine = self._refitted(engine, _despiked(runs, smoothed.rows.outlier), labels)
        return engine

    def _pooled_fits(self, sample: Sample) -> list[list[Run]]:
        """Each regime's model fitted to all the rows of each column, with the events it found."""
        settings = list(zip(self._each("model"), self._each("noise_variance"), strict=True))
        rates = self.outlier_rate, FIRST_HAZARD
        fits = {
            (model, noise): fit_columns(model, sample, noise, *rates)
            for model, noise in dict.fromkeys(settings)
        }
        return [
            [_over_all(run, sample.rows, c) for c, run in enumerate(fits[key])] for key in settings
        ]

    def _matched(self, runs: list[list[Run]], clusters: Integers) -> Integers:
        """Give each cluster to the regime whose own model suits it, if the models differ."""
        if len({*zip(self._each("model"), self._each("noise_variance"), strict=True)}) == 1:
            return clusters
        merit = np.zeros((self.n_regimes,) * 2)
        for cluster, regime in np.ndindex(*merit.shape):
            for run in runs[regime]:
                if fitted := fit_regime(run, clusters == cluster):
                    merit[cluster, regime] += fitted[0].filter().log_likelihood
        return linear_sum_assignment(merit, maximize=True)[1][clusters]

    def _refitted(
        self, engine: SystemsEngine, runs: list[list[Run]], labels: Integers
    ) -> SystemsEngine:
        spaces, priors = list(map(list, engine.spaces)), list(map(list, engine.priors))
        for s, c in np.ndindex(len(runs), len(runs[0])):
            if fitted := fit_regime(runs[s][c], labels == s):
                spaces[s][c], priors[s][c] = fitted[0].space, fitted[1]
        return replace(
            engine, spaces=tuple(map(tuple, spaces)), priors=self._stated(priors, spaces)
        )

    def _stated(self, priors: Any, spaces: Any) -> Any:
        given = self._each("reset_mean"), self._each("reset_covariance")
        return tuple(map(as_stated, priors, spaces, *given))

    def _chain(self, smoothed: Smoothed | None) -> Chain:
        """As given, or by a step of EM with one more switch from each regime imagined."""
        n = self.n_regimes
        if self.transition is not None:
            return markov_switching(self._given_transition(), np.full(n, 1 / n))
        switches, rows = (1 - np.eye(n)) / (n - 1), np.full(n, 1 / FIRST_HAZARD)
        if smoothed is not None:
            switches, rows = switches + smoothed.switches, rows + smoothed.rows.regimes.sum(axis=0)
        leaving = switches.sum(axis=1)
        hazard = leaving / rows if self.hazard is None else np.full(n, self.hazard)
        transition = switches * (hazard / leaving)[:, None] + np.diag(1 - hazard)
        return markov_switching(transition, np.full(n, 1 / n))

    def _given_transition(self) -> Floats:
        matrix, n = finite_array("transition", self.transition), self.n_regimes
        if self.hazard is not None:
            raise ValueError("transition already fixes the hazard. Give only one of the two.")
        if matrix.shape != (n, n) or matrix.min() < 0 or not np.allclose(matrix.sum(axis=1), 1):
            raise ValueError(
                f"With n_regimes={n}, transition must have shape ({n}, {n}), and rows of "
                f"probabilities that sum to 1; got {self.transition!r}."
            )
        return matrix / matrix.sum(axis=1, keepdims=True)

    def _learnt(self, engine: Any, head: Any) -> dict[str, Any]:
        regimes = zip(engine.spaces, engine.priors, strict=True)
        each = [system_attributes(*regime, engine.correlation) for regime in regimes]
        return gathered(each) | {"transition_": engine.chain.switch + np.diag(engine.chain.stay)}

    def _describe(self) -> str:
        return f"SwitchResetLDS with {self.n_regimes} regimes"


def _over_all(run: Run, rows: Rows, column: int) -> Run:
    """A run that was fitted to the latest of these rows, over them all."""
    wide = np.zeros((len(rows.values), 1 + len(run.space.channel_names)))
    if run.wide is not None:
        wide[-len(run.y) :] = run.wide
    return Run(run.space, *run.space.design(rows, column), None, wide)


def _despiked(runs: list[list[Run]], outlier: Floats) -> list[list[Run]]:
    """The runs with the regimes' outliers: one pooled model finds too many in a noisy regime."""

    def despiked(run: Run) -> Run:
        assert run.wide is not None
        wide = run.wide.copy()
        wide[:, 0] *= wide[:, 0] > 1e3 * run.space.forecast_variance
        return replace(run, y=np.where(outlier > 0.5, np.nan, run.y), wide=wide)

    return [list(map(despiked, regime)) for regime in runs]
