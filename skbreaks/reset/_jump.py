"""An autoregressive coefficient that drifts and jumps."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._core.detector import Detector
from .._core.engine import Engine
from .._input.rows import Rows, Sample
from .._kernels.compiler import Floats
from .._kernels.runlength import Runs, Summary
from .._results.evidence import (
    Estimates,
    Forecast,
)
from .._statespace.blocks import REACH
from .._statespace.segments import Segments, constant_hazard
from .._support.optimise import minimise
from .._support.parameters import VARIANCE, number, one_of, optional
from .._support.records import public, stored_as
from ._analysis import JumpARAnalysis
from ._base import (
    HAZARD,
    MAX_HYPOTHESES,
    OUTLIER_RATE,
    check_room,
    clipped_mean_square,
    first_hazard,
    latest_rows,
    learn_hazard,
    series_variance,
)
from ._engine import Change, ResetEngine, deviation
from ._kernels.systems import Dynamics
from ._systems import Matrices, collapsed, stack_dynamics, system_segments

_COEFFICIENT = 2  # its place among the moments, after the signal's two
_LARGEST_VARIANCE = 4.0  # of a coefficient's own noise


@stored_as("jump engine")
@dataclass(frozen=True)
class _Jumps(ResetEngine):
    """The state is the coefficient, or the level that jumps and a stationary part around it."""

    center: float  # of the series
    mean: float  # in standard units, like the noise
    noise: float
    spread: float
    drift: float  # v²
    persistence: float  # α; 1 for a coefficient that is constant or a random walk
    jump_mean: float
    jump_variance: float
    adds: bool

    @property
    def reach(self) -> int:
        return 3 * REACH

    @cached_property
    def _dynamics(self) -> Dynamics:
        decay, mean, variance = [1.0], [self.jump_mean], [self.jump_variance]
        if self.persistence < 1:
            stationary = 0.0 if self.adds else self.drift / (1 - self.persistence**2)
            decay, mean, variance = [1.0, self.persistence], [*mean, 0.0], [*variance, stationary]
        ones = np.ones(len(decay))
        system = Matrices(
            transition=np.diag(decay),
            shocks=np.eye(len(decay))[-1:],
            shock_variance=np.array([self.drift]),
            noise=self.noise,
            reset_mean=np.array(mean),
            reset_covariance=np.diag(variance),
            level=0.0 * ones,
            lags=ones.astype(np.int64),
            readouts=ones[None],
            spread=self.spread,
            settled=self.noise,
        )
        return stack_dynamics([[system]], self.outlier_rate, adds=self.adds)

    def segments(self, rows: Rows) -> Segments:
        y, design = rows.values - self.mean, self._dynamics.level[:, :, None]  # all is lags
        return system_segments(self._dynamics, y, design, self.chain, self.max_hypotheses)

    def signal(self, moments: Floats) -> Floats:
        return moments[..., :1] + self.mean

    def describe(self, rows: Rows, smoothed: Summary, filtered: Summary) -> Estimates:
        signal, square, coefficient, coefficient_square = smoothed.moments.T[:4]
        std, scale = deviation(signal, square), self.scale[0]
        level = np.full(len(signal), self.center + scale * self.mean)
        tables = {
            "components": {"mean": level, "lag_1": signal * scale},
            "components_std": {"mean": 0.0 * level, "lag_1": std * scale},
            "coefficient": coefficient,
            "coefficient_std": deviation(coefficient, coefficient_square),
            "filtered_coefficient": filtered.moments[:, _COEFFICIENT],
        }
        return Estimates(self.signal(smoothed.moments), std[:, None], tables)

    def changes(self, before: Floats, after: Floats) -> dict[str, Change]:
        return {"lag_1": Change.between(before[None], after[None], _COEFFICIENT, 1.0, 1.0)}

    def ahead(self, runs: Runs, future: Rows, coverage: float) -> Forecast:
        state, covariance, (value,), (variance,) = collapsed(self._dynamics, runs, 0, 0)
        variance = min(variance, self.spread)
        decay, bands = np.array([1.0, self.persistence])[: len(state)], []
        for _ in future.values:
            state, covariance = decay * state, np.outer(decay, decay) * covariance
            covariance[-1, -1] += self.drift
            beta, doubt = state.sum(), covariance.sum()
            value, variance = beta * value, self.noise + beta**2 * variance + doubt * value**2
            bands.append((value + self.mean, variance))
        return Forecast.normal(*np.array(bands).T[:, :, None], coverage)  # type: ignore[call-arg]


@public("skbreaks")
class JumpARDetector(Detector):
    """Jumps in the coefficient of a first-order autoregression (Habibi 2023).

    The model is ``y[t] − mean = β[t] (y[t−1] − mean) + noise``, for each column on its own. At a
    jump a Gaussian draw Z replaces β or is added to it. Events have the component ``"lag_1"``, and
    their size is the change in β.

    Inference is by Bayesian online change point detection, with a smoother.

    Parameters
    ----------
    coefficient : {"constant", "independent", "autoregressive", "random-walk"}, default="constant"
        How β moves between jumps. An independent or autoregressive one varies about a level that
        the jumps move.
    jump : {"replace", "add"}, default="replace"
        Whether Z replaces β or is added to it.
    jump_mean, jump_variance : float, default=0.0 and 0.5
        Of Z, and of the first row's coefficient.
    coefficient_variance : float, optional
        Of β's shock at each row. ``None`` learns it. A constant coefficient has none.
    persistence : float, optional
        Of an autoregressive coefficient, between −1 and 1. ``None`` learns it.
    mean, noise_variance : float, optional
        In the data's units. ``None`` learns them.
    hazard : float, optional
        Prior probability of a jump at each row. ``None`` learns it.
    outlier_rate : float, default=0.005
        Prior probability that a value is an outlier.
    max_hypotheses : int or None, default=20
        Run lengths kept at each row. ``None`` keeps all, and takes quadratic time.
    lag : int, optional
        How many later rows may inform a row. 0 is causal. ``None`` uses all, and a stream then
        settles each row within 200 more.
    threshold : float, default=0.5
        An event is reported once its probability passes this.
    start, warm_up, max_events
        How a stream is continued, begun and logged, as in `GaussianDLM`.
    n_jobs : int, optional
        Series to run at once.
    verbose : int, default=0
        Show a progress bar, over the series or over the rows of a lone one.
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
    mean_, noise_variance_, coefficient_variance_, persistence_, hazard_ : float
        Dictionaries by column if X has several series.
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
    SwitchResetLDS : For autoregressions of any order that recur.

    References
    ----------
    Adams and MacKay (2007). Bayesian online changepoint detection. arXiv:0710.3742.

    Habibi (2023). A note on change point analysis using filtering.

    Examples
    --------
    >>> import numpy as np
    >>> from skbreaks import JumpARDetector
    >>> X = np.random.default_rng(0).standard_normal((400, 1))
    >>> for t in range(1, 400):
    ...     X[t] += (0.9 if t < 200 else -0.5) * X[t - 1]
    >>> path = JumpARDetector().fit(X).analyze(X).coefficient
    >>> bool(path[100] > 0.7), bool(path[300] < -0.3)
    (True, True)
    """

    _analysis_type = JumpARAnalysis
    _rules = {
        "hazard": HAZARD,
        "coefficient": one_of("constant", "independent", "autoregressive", "random-walk"),
        "jump": one_of("replace", "add"),
        "jump_mean": number(),
        "jump_variance": number(at_least=0),
        "coefficient_variance": VARIANCE,
        "persistence": optional(number(above=-1, below=1)),
        "mean": optional(number()),
        "noise_variance": optional(number(above=0)),
    }

    def __init__(
        self,
        coefficient: str = "constant",
        *,
        jump: str = "replace",
        jump_mean: float = 0.0,
        jump_variance: float = 0.5,
        coefficient_variance: float | None = None,
        persistence: float | None = None,
        mean: float | None = None,
        noise_variance: float | None = None,
        hazard: float | None = None,
        outlier_rate: float = OUTLIER_RATE,
        max_hypotheses: int | None = MAX_HYPOTHESES,
        lag: int | None = None,
        threshold: float = 0.5,
        start: str = "auto",
        warm_up: int | None = None,
        max_events: int = 1000,
        n_jobs: int | None = None,
        verbose: int = 0,
        scale: str = "plain",
        adapt: bool = True,
        target: str | None = None,
        alert_rate: float = 0.002,
    ) -> None:
        self.coefficient = coefficient
        self.jump = jump
        self.jump_mean = jump_mean
        self.jump_variance = jump_variance
        self.coefficient_variance = coefficient_variance
        self.persistence = persistence
        self.mean = mean
        self.noise_variance = noise_variance
        self.hazard = hazard
        self.outlier_rate = outlier_rate
        self.max_hypotheses = max_hypotheses
        self.lag = lag
        self.threshold = threshold
        self.start = start
        self.warm_up = warm_up
        self.max_events = max_events
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.scale = scale
        self.adapt = adapt
        self.target = target
        self.alert_rate = alert_rate

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if self.persistence is not None and self.coefficient != "autoregressive":
            raise ValueError("persistence applies only with coefficient='autoregressive'.")
        if self.coefficient_variance and self.coefficient == "constant":
            raise ValueError(
                "A constant coefficient has no coefficient_variance. Choose how it moves, such as "
                "coefficient='random-walk'."
            )

    def _learn(self, sample: Sample) -> Engine[Any, Any]:
        check_room(sample, self.lag, self.max_hypotheses)
        rows = latest_rows(sample.rows)
        center, scale, floor = (float(measure[0]) for measure in sample.scaling)
        y = rows.values[~np.isnan(rows.values)]
        noise = min(clipped_mean_square(errors, floor) for errors in (y, np.diff(y)))
        spread = float(series_variance(rows)[0])
        drift = {"constant": 0.0, "random-walk": 1e-3}.get(self.coefficient, 0.02)
        persistence = {"independent": 0.0, "autoregressive": 0.7}.get(self.coefficient, 1.0)
        engine = _Jumps(
            constant_hazard(first_hazard(self.hazard)),
            self.max_hypotheses,
            self.outlier_rate,
            sample.scaling.scale,
            center,
            0.0 if self.mean is None else (self.mean - center) / scale,
            noise if self.noise_variance is None else self.noise_variance / scale**2,
            spread,
            drift if self.coefficient_variance is None else self.coefficient_variance,
            persistence if self.persistence is None else self.persistence,
            self.jump_mean,
            self.jump_variance,
            self.jump == "add",
        )
        unknown = {
            "mean": self.mean is None,
            "noise": self.noise_variance is None,
            "drift": self.coefficient_variance is None and self.coefficient != "constant",
            "persistence": self.persistence is None and self.coefficient == "autoregressive",
        }
        engine = _likeliest(engine, rows, [name for name in unknown if unknown[name]], floor)
        if self.hazard is None:
            engine = replace(engine, chain=constant_hazard(learn_hazard(engine.segments(rows))))
        return engine

    def _learnt(self, engine: Any, head: Any) -> dict[str, Any]:
        scale = float(engine.scale[0])
        return {
            "mean_": engine.center + scale * engine.mean,
            "noise_variance_": engine.noise * scale**2,
            "coefficient_variance_": engine.drift,
            "persistence_": engine.persistence,
            "hazard_": float(engine.chain.switch[0, 0]),
        }


def _likeliest(first: _Jumps, rows: Rows, free: list[str], floor: float) -> _Jumps:
    """Maximise the likelihood by a simplex, as pruning leaves it slightly rough."""
    if not free:
        return first
    # From a step of the search to a value; a unit step is about as plausible in each.
    decode = {
        "mean": lambda x: 0.3 * x * first.noise**0.5,
        "noise": lambda x: max(first.noise * np.exp(-0.4 * x), floor),
        "drift": lambda x: min(first.drift * np.exp(1.5 * x), _LARGEST_VARIANCE),
        "persistence": lambda x: 0.999 * np.tanh(np.arctanh(first.persistence) + 0.7 * x),
    }

    def at(point: Floats) -> _Jumps:
        values: Any = {name: float(decode[name](x)) for name, x in zip(free, point, strict=True)}
        return replace(first, **values)

    def cost(point: Floats) -> float:
        segments = at(point).segments(rows)
        return round(-segments.filter(segments.start()).log_density.sum(), 5)

    simplex = np.eye(len(free) + 1, len(free), -1)
    options = {"initial_simplex": simplex, "xatol": 0.5, "fatol": 0.05, "maxfev": 50 * len(free)}
    bounds = [(-30, 30)] * len(free)
    what = "the parameters of the autoregression"
    return at(
        minimise(cost, simplex[0], what, method="Nelder-Mead", bounds=bounds, options=options)
    )
