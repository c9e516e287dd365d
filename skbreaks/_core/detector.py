"""The public methods of every detector.

Data flow one way: X → `table.Table` → for each id a `timeline.Grid` → standardised `rows.Rows` →
the engine → `evidence.Evidence` → `survey.Survey` → results in the user's units and index. A new
detector writes an `engine.Engine`, and the `_learn` of `calibration.Calibrated` that builds it.
"""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy.special import logit
from sklearn.base import TransformerMixin
from sklearn.utils import ClassifierTags, Tags
from sklearn.utils.metaestimators import available_if

from .._input.sources import is_row, row_as_frame
from .._kernels.compiler import Floats, Integers
from .._results.alerts import Alert, Monitor
from .._results.analysis import Analysis
from .._results.evidence import BREAK, OUTLIER
from .._support.parameters import check, integer, number
from .._support.threads import exclusive
from .forecasting import forecast_table
from .plotting import by_series, plot_forecasts
from .survey import Survey
from .watching import Watching

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KINDS = {"outlier": (OUTLIER,), "break": (BREAK,), "any": (OUTLIER, BREAK)}
_LEAST = np.finfo(float).tiny  # probability, so that log odds stay finite


class Detector(TransformerMixin, Watching):
    """The methods of every detector. Rows of X are time steps, and NaN means unobserved."""

    _analysis_type: type[Analysis] = Analysis
    _classical = False  # if so, its events come from a rule, and have no probabilities

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the parameters, label X, and leave the stream at its last row.

        Parameters
        ----------
        X : DataFrame, Series or array of shape (n_rows, n_columns)
        y : ignored

        Returns
        -------
        self
        """
        self._fit(X, detailed=False)
        return self

    def fit_predict(self, X: Any, y: Any = None) -> Integers:
        """Fit, and return the labels of X.

        Returns
        -------
        ndarray of shape (n_rows,)
            As from `predict`.
        """
        return self._classes_of(self._fit(X, detailed=False).labels())

    def fit_transform(self, X: Any, y: Any = None) -> Floats:
        """Fit, and return the signal of X.

        Returns
        -------
        ndarray of shape (n_rows, n_series)
            A DataFrame under ``set_output(transform="pandas")``.
        """
        return self._fit(X, detailed=True).signal()

    @exclusive
    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Append rows to the stream, in time and memory that do not grow with its length.

        An unfitted detector keeps its first ``warm_up`` rows and then calibrates on them. It does
        so again each time the row count doubles, until it has learnt from 1,000 rows or more.

        Parameters
        ----------
        X : DataFrame, Series or array of shape (n_rows, n_columns)
            Rows later than any given so far.
        y : ignored

        Returns
        -------
        self
            Its ``alerts_`` and ``labels_`` are those of these rows.
        """
        started = "_columns" in vars(self)
        if not started and isinstance(X, pd.Series) and is_row(X, None):
            X = row_as_frame(X)
        table, schema = self._read_table(X, first=not started)
        fleet, inbox = self._held if started else (self._empty_fleet(table), None)
        intake = self._take_in(fleet, inbox, table)
        changes = self._holding(intake.fleet, intake.inbox, table, intake.members, schema)
        changes |= self._watched(intake.fleet, self._monitor, intake.arrivals())
        if intake.log_likelihoods:
            changes |= self._published(intake.fleet)
            changes["log_likelihood_"] = sum(intake.log_likelihoods)
        if not started:
            self._remember_columns(table)
        self._keep(changes)
        return self

    def predict(self, X: Any) -> Integers:
        """Label each row ``NORMAL``, ``OUTLIER`` or ``BREAK``; with several series, the largest.

        If ``target`` is ``"outlier"``, ``"break"`` or ``"any"``, give 1 on such an event, else 0.

        Parameters
        ----------
        X : DataFrame, Series or array of shape (n_rows, n_columns)
            Nothing of it is kept. ``start`` says whether it continues the stream.

        Returns
        -------
        ndarray of shape (n_rows,)
            ``NORMAL`` is 0, ``OUTLIER`` 1 and ``BREAK`` 2.
        """
        return self._classes_of(self._preview(X, detailed=False).labels())

    @available_if(lambda self: not self._classical)
    def predict_proba(self, X: Any) -> Floats:
        """Return each row's own posterior: normal, outlier and break; with ``target``, 0 and 1.

        With several series, it is that of the one least likely to be normal. Its argmax need not
        equal ``predict``, which pools neighbouring rows.

        Parameters
        ----------
        X : DataFrame, Series or array of shape (n_rows, n_columns)
            Nothing of it is kept. ``start`` says whether it continues the stream.

        Returns
        -------
        ndarray of shape (n_rows, 3), or (n_rows, 2) with ``target``
        """
        chosen = self._preview(X, detailed=True).probabilities(self._kinds or _KINDS["any"])
        if self._kinds:
            chosen = np.minimum(chosen[:, np.array(self._kinds) - 1].sum(axis=1, keepdims=True), 1)
        return np.column_stack([np.maximum(1.0 - chosen.sum(axis=1), 0.0), chosen])

    @available_if(lambda self: bool(self._kinds))
    def decision_function(self, X: Any) -> Floats:
        """Return each row's log odds of the ``target``.

        A classical method has no odds. Its score is positive on the rows that ``predict`` flags,
        and within each class it rises as the row's one-step density falls.

        Parameters
        ----------
        X : DataFrame, Series or array of shape (n_rows, n_columns)
            Nothing of it is kept. ``start`` says whether it continues the stream.

        Returns
        -------
        ndarray of shape (n_rows,)
        """
        if not self._classical:
            return logit(np.clip(self.predict_proba(X)[:, 1], _LEAST, 1 - np.finfo(float).epsneg))
        surprise = -np.nan_to_num(self._log_densities(X, untimed_follows=False), nan=np.inf)
        return self.predict(X) - 0.5 + np.arctan(np.arcsinh(surprise)) / 4

    def transform(self, X: Any) -> Floats:
        """Estimate the signal: one column for each modelled series, with gaps filled.

        Parameters
        ----------
        X : DataFrame, Series or array of shape (n_rows, n_columns)
            Nothing of it is kept. ``start`` says whether it continues the stream.

        Returns
        -------
        ndarray of shape (n_rows, n_series)
            A DataFrame under ``set_output(transform="pandas")``.
        """
        return self._preview(X, detailed=True).signal()

    def analyze(self, X: Any) -> Analysis:
        """Return the events, probabilities, signal and components of X.

        Parameters
        ----------
        X : DataFrame, Series or array of shape (n_rows, n_columns)
            Nothing of it is kept. ``start`` says whether it continues the stream.

        Returns
        -------
        Analysis
            Or the method's own subclass of it.
        """
        return self._analysis(self._preview(X, detailed=True))

    def surprise(self, X: Any) -> Floats:
        """Return −log₁₀ of the share of ordinary rows that are as unusual as each of X's.

        Each row is ranked against its own series' past, from the rows up to it. Higher is more
        unusual, without bound. A missing row has 0, and with several series it is the greatest.

        Parameters
        ----------
        X : DataFrame, Series or array of shape (n_rows, n_columns)
            Nothing of it is kept. ``start`` says whether it continues the stream.

        Returns
        -------
        ndarray of shape (n_rows,)
            An anomaly score: 3 is one row in a thousand.
        """
        return self._surprise(X)

    def score_samples(self, X: Any) -> Floats:
        """Return each row's one-step log predictive density, in the data's units.

        It is NaN for a row that is missing, or that is spent on starting the model.

        Parameters
        ----------
        X : DataFrame, Series or array of shape (n_rows, n_columns)
            Nothing of it is kept. ``start`` says whether it continues the stream.

        Returns
        -------
        ndarray of shape (n_rows,)
        """
        return self._log_densities(X)

    def score(self, X: Any, y: Any = None) -> float:
        """Return the mean one-step log predictive density of X's rows, in the data's units.

        Parameters
        ----------
        X : DataFrame, Series or array of shape (n_rows, n_columns)
            Nothing of it is kept. ``start`` says whether it continues the stream.
        y : ignored

        Returns
        -------
        float
            Greater is better.
        """
        densities = self._log_densities(X)
        n_scored = np.count_nonzero(~np.isnan(densities))
        if not n_scored:
            raise ValueError(
                "No row of X can be scored: each is missing, or is spent on starting the model. "
                "Give more rows, or continue from the fitted ones with start='stream'."
            )
        return float(np.nansum(densities) / n_scored)

    def forecast(self, steps: int, X: Any = None, coverage: float = 0.95) -> pd.DataFrame:
        """Forecast from the stream's end.

        Parameters
        ----------
        steps : int
            How many rows ahead.
        X : DataFrame or array of shape (steps, n_regressors), optional
            Future values of the regressors, if the model has any. For a panel, those that all its
            series share, or a panel of each one's.
        coverage : float, default=0.95
            The probability that a future value lies between ``lower`` and ``upper``.

        Returns
        -------
        DataFrame
            Columns ``series``, ``mean``, ``lower`` and ``upper``, indexed by future time.
        """
        fleet = self._fitted_fleet()
        check("forecast", "steps", steps, integer(at_least=1))
        check("forecast", "coverage", coverage, number(above=0, below=1))
        return forecast_table(fleet, steps, X, coverage, self._schema)

    def plot_forecast(
        self,
        steps: int,
        history: Any = None,
        ax: Any = None,
        *,
        X: Any = None,
        coverage: float = 0.95,
        series: Any = None,
    ) -> "Figure":
        """Draw a forecast with its interval.

        Parameters
        ----------
        steps, X, coverage
            As in `forecast`.
        history : table like that given to ``fit``, optional
            Its latest rows are drawn before the forecast, and any that fall within it beside it.
        ax : matplotlib Axes, or one for each series, optional
        series : label or list of labels, optional
            By default the eight most eventful.

        Returns
        -------
        matplotlib.figure.Figure
        """
        forecast, past = self.forecast(steps, X, coverage), {}
        if history is not None:
            table = self._read_table(history, first=False)[0]
            past = by_series(table, self._fitted_fleet().modelled.tolist())
        return plot_forecasts(forecast, past, self.events_, series, coverage, ax)

    @property
    @exclusive
    def alerts_(self) -> tuple[Alert, ...]:
        """The `Alert`s that the last ``partial_fit`` raised, usually none."""
        self._check_started()
        return self._alarms() if self._sounds_alarms else self._alerts

    @property
    def classes_(self) -> Integers:
        """What ``predict`` may give: 0 and 1 with a ``target``, and otherwise the three labels."""
        self._fitted_fleet()
        return np.arange(2 if self._kinds else 3)

    @property
    @exclusive
    def labels_(self) -> Integers:
        """Labels of the rows in the last ``fit`` or ``partial_fit`` call, as known at its end."""
        fleet, (n_rows, members, order) = self._fleet, self._latest
        labels = fleet.labels(np.zeros(n_rows, dtype=np.int64) if members is None else members)
        return labels if order is None else labels[np.argsort(order)]

    @property
    @exclusive
    def events_(self) -> pd.DataFrame:
        """The stream's newest events. Positions count each series' own rows, in order of time."""
        return self._fleet.events()

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """Return the names of the columns that ``transform`` gives."""
        fleet = self._fitted_fleet()
        if input_features is not None:
            roles = self._schema.time, *self._schema.by
            input_features = [name for name in input_features if name not in roles]
        known = getattr(self, "feature_names_in_", None)
        if input_features is None:
            numbered = [f"x{column}" for column in range(self.n_features_in_)]
            input_features = numbered if known is None else known
        elif known is not None and not np.array_equal(input_features, known):
            raise ValueError("input_features is not equal to feature_names_in_")
        elif len(input_features) != self.n_features_in_:
            raise ValueError(f"input_features should have length equal to {self.n_features_in_}")
        return np.delete(np.asarray(input_features, dtype=object), list(fleet.inputs))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        if self._kinds:
            tags.estimator_type = "classifier"
            tags.classifier_tags = ClassifierTags(poor_score=True, multi_class=False)
        return tags

    @property
    def _kinds(self) -> tuple[int, ...]:
        """The labels that ``target`` puts in class 1. A chart's may be a number instead."""
        target = getattr(self, "target", None)
        return _KINDS.get(target, ()) if isinstance(target, str) else ()

    def _classes_of(self, labels: Integers) -> Integers:
        return np.isin(labels, self._kinds).astype(np.int64) if self._kinds else labels

    def _describe(self) -> str:
        """The estimator and the model it chose, for `Analysis.method`."""
        name, model = type(self).__name__, getattr(self, "model_", None)
        if isinstance(model, dict):
            models = list(dict.fromkeys(map(str, model.values())))
            model = models[0] if len(models) == 1 else "a model for each series"
        return name if model is None else f"{name} with {model}"

    def _analysis(self, survey: Survey) -> Analysis:
        return survey.analysis(self._analysis_type, self._describe(), getattr(self, "model_", None))

    @exclusive
    def _fit(self, X: Any, *, detailed: bool, watched: bool = True) -> Survey:
        table, schema = self._read_table(X, first=True)
        survey = self._survey_and_learn(table, detailed=detailed)
        fleet, members = survey.fleet.admitting(table)
        changes = self._holding(fleet, None, table, members, schema) | self._published(fleet)
        changes["log_likelihood_"] = survey.log_likelihood()
        changes |= self._watched(fleet, Monitor(), [survey.arrivals()] if watched else [])
        self._remember_columns(table)
        self._keep(changes)
        return survey
