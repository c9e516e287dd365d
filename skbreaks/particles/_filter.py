"""The estimator for non-Gaussian and user-written state-space models."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.detector import Detector
from .._core.engine import Engine
from .._core.stream import Stream
from .._input.rows import Sample
from .._input.scaling import Scaling
from .._input.table import Table
from .._input.timeline import Grid, Timeline
from .._kernels.compiler import Floats
from .._results.analysis import Analysis
from .._support.limits import check_memory
from .._support.parameters import Rule, integer, number, one_of, optional
from .._support.records import public
from ._engine import LONGEST_LAG, Particles
from ._kernels.cloud import SCHEMES
from ._kernels.filter import Method
from ._learning import (
    MOST_ROWS,
    by_continuous_resampling,
    by_importance_sampling,
    by_kernel_shrinkage,
)
from ._levels import LocalLevel
from ._model import Model
from ._sampler import Sampler
from ._setup import Setup

_ONLINE = ("liu-west", "storvik")
_MODEL = Rule(
    lambda value: isinstance(value, Model),
    "an instance of a model from skbreaks.particles, such as LocalLevel()",
)


@public("skbreaks.particles")
@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ParticleAnalysis(Analysis):
    """An `Analysis` by `ParticleFilter`, whose ``components`` are the model's states.

    Attributes
    ----------
    components_lower, components_upper : DataFrame
        The 2.5% and 97.5% quantiles of each state.
    tail_probability : Series
        The two-sided probability, given the earlier rows, of a row at least as extreme.
    effective_sample_size : Series
        Of the particles once each row was weighed.

    See Also
    --------
    skbreaks.Analysis : The attributes that every analysis has.

    Examples
    --------
    >>> from skbreaks import ParticleFilter
    >>> from skbreaks.datasets import load_nile
    >>> nile = load_nile()
    >>> analysis = ParticleFilter(random_state=0).fit(nile).analyze(nile)
    >>> int(analysis.tail_probability.idxmin())
    1913
    """

    components_lower: pd.DataFrame
    components_upper: pd.DataFrame
    tail_probability: pd.Series | pd.DataFrame
    effective_sample_size: pd.Series | pd.DataFrame

    def _panels(self, series: Hashable) -> dict[str, pd.DataFrame]:
        states = self._of(self.components, series)
        signal = self.signal[series].to_numpy()
        repeats_signal = any(np.array_equal(state, signal) for _, state in states.items())
        return {} if repeats_signal else {"state": states}


@public("skbreaks")
class ParticleFilter(Detector):
    """Filtering, smoothing, forecasts and outliers for any state-space model, at compiled speed.

    An outlier is a row far in the tail of its one-step predictive distribution. Breaks are never
    reported: one shows as outliers until the state has caught up. The state follows the model as
    written, so an outlier drags it unless the model's own noise has heavy tails.

    Parameters
    ----------
    model : skbreaks.particles.Model, optional
        By default ``LocalLevel()``, on each column.
    method : str, default="bootstrap"
        ``"bootstrap"`` and ``"auxiliary"`` are those filters. They first learn the parameters by
        the first of ``"continuous"``, ``"importance"`` and ``"liu-west"`` that the model supports.
        ``"continuous"`` resamples a scalar state so that the likelihood is continuous in the
        parameters, and maximises it. ``"importance"`` maximises a likelihood that reweights an
        auxiliary filter, and needs the model's ``log_transition``. ``"liu-west"`` (kernel
        shrinkage) and ``"storvik"`` (sufficient statistics) go on learning as rows arrive.
    n_particles : int, default=1000
        More give less Monte Carlo error, and take longer in proportion.
    resampling : "systematic", "stratified" or "multinomial", default="systematic"
    resample_below : float, default=0.5
        Resample when the effective sample size falls below this share of the particles.
        ``"continuous"`` resamples at every row.
    max_bridge_steps : int, default=50
        A row that would leave under 5% of the sample is taken in by up to so many tempered steps.
        0 turns them off, as ``"continuous"`` does.
    smoother : "auto", "fixed-lag" or "backward", default="auto"
        ``"fixed-lag"`` follows each particle's ancestors. ``"backward"`` simulates backwards, which
        is more accurate and needs the model's ``log_transition``; ``"auto"`` does so if it can.
    outlier_rate : float, default=0.005
        Prior probability, at each row, of an outlier.
    lag : int or None, default=20
        How many later rows may inform a row's state; at least half as many do. 0 is causal, and
        ``None`` means 100.
    threshold : float, default=0.5
        An event is reported once its probability passes this.
    start : "auto", "stream" or "fresh", default="auto"
        Whether the X given to ``predict`` and its like continues the stream. ``"auto"`` says so
        when its time begins after the stream's end.
    warm_up : int, optional
        Rows that ``partial_fit`` gathers before an unfitted detector calibrates.
    max_events : int, default=1000
        Events kept in ``events_``.
    random_state : int or Generator, optional
        Give an integer for results that repeat.
    n_jobs : int, optional
        Series to run at once.
    verbose : int, default=0
        Show a progress bar, over the series or over the rows of a lone one.
    target : {"outlier", "break", "any"}, optional
        Makes it a binary classifier of rows, for scikit-learn's scorers. See `predict`.
    alert_rate : float, default=0.002
        A ceiling on the share of ordinary rows that open an alert. See `alerts_`.

    Attributes
    ----------
    model_ : Model
        The model with every parameter fixed as learnt. This and the next are dictionaries by column
        if several series are modelled each on its own.
    parameters_ : dict
        The same parameters by name. Under an online method, their posterior means so far.
    log_likelihood_ : float
    events_ : DataFrame
        The newest events, in the columns of `Analysis`.
    labels_ : array of shape (n_rows,)
        The label of each row in the last ``fit`` or ``partial_fit``.
    alerts_ : tuple of Alert
        Those that the last ``partial_fit`` raised.

    Warns
    -----
    UserWarning
        If a row collapses the sample, or if a state that gets no noise, such as a fixed effect, has
        few distinct values left.

    See Also
    --------
    skbreaks.particles.Model : How to write a model.
    RobustDLMDetector : For outliers and change points in a linear model.

    References
    ----------
    Höllwirth, H.-P. (2017). *Time series analysis with state space models*. Master's project,
    Barcelona Graduate School of Economics.

    Liu, J. and West, M. (2001). Combined parameter and state estimation in simulation-based
    filtering. In *Sequential Monte Carlo methods in practice*, 197–223.

    Storvik, G. (2002). Particle filters for state-space models with the presence of unknown static
    parameters. *IEEE Transactions on Signal Processing*, 50, 281–289.

    Examples
    --------
    >>> from skbreaks import ParticleFilter
    >>> from skbreaks.datasets import load_nile
    >>> from skbreaks.particles import LocalLevel
    >>> model = ParticleFilter(LocalLevel(), random_state=0).fit(load_nile())
    >>> round(model.parameters_["noise_variance"] ** 0.5, -1)
    120.0
    """

    _analysis_type: type[Analysis] = ParticleAnalysis
    _rules = {
        "model": optional(_MODEL),
        "method": one_of("bootstrap", "auxiliary", "continuous", "importance", *_ONLINE),
        "resampling": one_of(*SCHEMES),
        "resample_below": number(at_least=0, at_most=1),
        "max_bridge_steps": integer(at_least=0),
        "smoother": one_of("auto", "fixed-lag", "backward"),
    }

    def __init__(
        self,
        model: Model | None = None,
        *,
        method: str = "bootstrap",
        n_particles: int = 1000,
        resampling: str = "systematic",
        resample_below: float = 0.5,
        max_bridge_steps: int = 50,
        smoother: str = "auto",
        outlier_rate: float = 0.005,
        lag: int | None = 20,
        threshold: float = 0.5,
        start: str = "auto",
        warm_up: int | None = None,
        max_events: int = 1000,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
        target: str | None = None,
        alert_rate: float = 0.002,
    ) -> None:
        self.model = model
        self.method = method
        self.n_particles = n_particles
        self.resampling = resampling
        self.resample_below = resample_below
        self.max_bridge_steps = max_bridge_steps
        self.smoother = smoother
        self.outlier_rate = outlier_rate
        self.lag = lag
        self.threshold = threshold
        self.start = start
        self.warm_up = warm_up
        self.max_events = max_events
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.target = target
        self.alert_rate = alert_rate

    _defers = False  # a model may raise, and a cloud may collapse

    @property
    def _learns_online(self) -> bool:  # type: ignore[override]
        return self.method in _ONLINE

    @property
    def _model(self) -> Model:
        return LocalLevel() if self.model is None else self.model

    @property
    def _joint(self) -> bool:  # type: ignore[override]
        return self._model.joint

    def _scaling(self, values: Floats) -> Scaling:
        return Scaling.identity(values.shape[1])  # a model is written in the data's units

    def _check_values(self, table: Table) -> None:
        if self.model is None or not self.model.counts:
            return
        values = table.values
        if (wrong := (values < 0) | (values > np.floor(values))).any():
            row, column = np.argwhere(wrong)[0]
            label = "" if table.index is None else f" ({table.index[row]})"
            raise ValueError(
                f"Row {row}{label} of column {table.columns[column]!r} holds "
                f"{float(values[row, column])!r}, but {type(self.model).__name__} models counts. "
                "Give whole numbers from 0 up, with NaN where a count is unknown."
            )

    def _open(
        self, fitted: Stream, table: Table, start: str, *, untimed_follows: bool
    ) -> tuple[Stream, Timeline, Grid]:
        """Start a fresh X at its own time of day, if the model has one."""
        stream, timeline, grid = super()._open(
            fitted, table, start, untimed_follows=untimed_follows
        )
        if stream is not fitted:
            tracks: list[Any] = list(stream.tracks)
            for k, track in enumerate(tracks):
                t = track.engine.phase(fitted.tracks[k].head, fitted.timeline.clock, table.index)
                tracks[k] = replace(track, head=track.engine.start(t)[0]) if t else track
            stream = replace(stream, tracks=tuple(tracks))
        return stream, timeline, grid

    def _learn(self, sample: Sample) -> Engine[Any, Any]:
        setup = Setup.of(self._model, sample)
        self._check_supported(setup)
        depth = 1 + (LONGEST_LAG if self.lag is None else self.lag)
        self._check_memory(setup, 4 * depth + 10, f"lag={self.lag}", "Lower n_particles or lag.")
        continuous = self.method == "continuous"
        method = Method(
            self.method in ("auxiliary", "liu-west"),
            continuous,
            SCHEMES.index(self.resampling),
            float(self.resample_below),
            0 if continuous else int(self.max_bridge_steps),
        )
        sampler = Sampler(
            setup, method, int(self.n_particles), sample.seed, self.method == "storvik"
        )
        if len(setup.free) and not self._learns_online:
            seen = np.flatnonzero(sample.rows.observed)
            first = int(seen[seen > seen[-1] - MOST_ROWS][0])
            values = sample.rows.values[first : seen[-1] + 1]
            learnt = self._learner(setup, len(values))(sampler, values, first)
            sampler = replace(sampler, setup=learnt.fixed())
        backward = self.smoother != "fixed-lag" and hasattr(setup.model, "log_transition")
        return Particles(sampler, depth, backward, self.outlier_rate)

    def _learner(self, setup: Setup, n_rows: int) -> Callable[[Sampler, Floats, int], Setup]:
        if len(setup.states) == 1 and self.method != "importance":
            return by_continuous_resampling
        if not hasattr(setup.model, "log_transition"):
            return by_kernel_shrinkage
        remedy = "Lower n_particles, or use method='liu-west'."
        self._check_memory(setup, n_rows, f"{n_rows:,} rows to learn from", remedy)
        return by_importance_sampling

    def _check_memory(self, setup: Setup, n_rows: int, cause: str, remedy: str) -> None:
        n_bytes = 8 * self.n_particles * n_rows * (len(setup.states) + 2)
        check_memory(n_bytes, f"{self.n_particles:,} particles with {cause}", remedy)

    def _check_supported(self, setup: Setup) -> None:
        model, owner = setup.model, type(setup.model).__name__
        if self.method == "continuous" and len(setup.states) > 1:
            raise ValueError(
                f"method='continuous' needs a scalar state, and {owner} has {len(setup.states)} "
                "states. Use method='importance'."
            )
        for setting, value in (("method", "importance"), ("smoother", "backward")):
            if getattr(self, setting) == value and not hasattr(model, "log_transition"):
                raise ValueError(
                    f"{setting}={value!r} needs the density of a move. Write "
                    f"{owner}.log_transition, or leave {setting} at its default."
                )
        if self.method == "storvik" and not (model.conjugate and hasattr(model, "statistics")):
            raise ValueError(
                f"method='storvik' needs sufficient statistics. Write {owner}.statistics and "
                f"{owner}.conjugate, or use method='liu-west'."
            )

    def _learnt(self, engine: Any, head: Any) -> dict[str, Any]:
        setup = engine.sampler.setup
        parameters = setup.named(engine.sampler.estimate(head.position.cloud))
        return {"model_": setup.model._with(parameters), "parameters_": parameters}
