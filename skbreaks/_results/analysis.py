"""The result of analysing a series."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, Any

import pandas as pd

from .._support.records import public, restore_state, stored_state
from .alerts import Alert
from .plots.view import View, choose_series
from .wide import series_names, side_by_side

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN = 10  # events in the summary
# Columns that ``events`` has gained since the first release, each with its value in older pickles.
_NEWER_COLUMNS: dict[str, Any] = {"duration": 1}


@public("skbreaks")
@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Analysis:
    """What a detector found in X. Tables keep X's index and units.

    Where several series are modelled each on its own, ``probabilities``, ``components`` and a
    method's own tables have the series as the first level of their columns. The series of a
    panel stay one above another, as in X. Events are in order of time, and their positions count
    X's rows.

    Attributes
    ----------
    events : DataFrame
        One row an event, with columns ``position``, ``time``, ``series``, ``kind``, ``component``,
        ``probability``, ``size``, ``earliest``, ``latest``, ``settled`` and ``duration``. An
        outlier's duration is the rows that it lasted, and a break's the rows that it took.
    labels : Series
        ``NORMAL``, ``OUTLIER`` or ``BREAK`` for each row; with several series, the largest.
    probabilities : DataFrame or None
        Each row's own posterior, in columns ``outlier`` and ``break``. None for a classical method.
    data : DataFrame
        The series that were modelled.
    signal, signal_std : DataFrame
        The estimate of each series without its noise, and that estimate's standard deviation.
    components, components_std : DataFrame
        The same for the parts of the model, such as ``level`` and ``seasonal``.
    log_likelihood : float
        The sum of the rows' one-step log predictive densities.
    method : str
        The estimator and model behind these results.
    model : Component or None
        The components that were stated or chosen, which any estimator with a ``model`` accepts.
        With several series it is a dictionary of them.

    See Also
    --------
    detect : Gives one in a single call, as does any detector's ``analyze``.

    Examples
    --------
    >>> import skbreaks
    >>> analysis = skbreaks.detect(skbreaks.datasets.load_nile())
    >>> analysis.events["time"].tolist(), analysis.signal.shape
    ([1899], (100, 1))
    """

    events: pd.DataFrame
    labels: pd.Series
    probabilities: pd.DataFrame | None
    data: pd.DataFrame
    signal: pd.DataFrame
    signal_std: pd.DataFrame
    components: pd.DataFrame
    components_std: pd.DataFrame
    log_likelihood: float
    method: str
    model: Any = None
    _times: pd.Index | None = None  # of X's rows, unless they are its index
    _ids: pd.Index | None = None  # of X's rows, if it is a panel

    __getstate__ = stored_state

    def __setstate__(self, state: dict[str, Any]) -> None:
        restore_state(self, state)
        for name, value in _NEWER_COLUMNS.items():
            if name not in self.events:
                self.events[name] = value

    def plot(
        self,
        series: Hashable | list[Hashable] | None = None,
        *,
        ax: Any = None,
        components: bool | str | list[str] = "auto",
        alerts: Iterable[Alert] = (),
    ) -> "Figure":
        """Draw the data with their signal and events, above the components and the evidence.

        An outlier is ringed, and shaded if it lasted. A series with too many seasons to see is
        shown by its level and its residual, with a close-up of the seasonal pattern.

        Parameters
        ----------
        series : label or list of labels, optional
            By default the eight most eventful, the most eventful first.
        ax : matplotlib Axes, or one for each series, optional
            Where to draw. The panels beneath each series are then left out.
        components : "auto", bool, name or list of names, default="auto"
            The components to draw. ``"auto"`` takes those that differ from the signal, unless
            more than two series are drawn.
        alerts : iterable of Alert, optional
            Alerts to mark, as gathered from a stream's ``alerts_``.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> from skbreaks import detect
        >>> from skbreaks.datasets import load_driver_deaths
        >>> figure = detect(load_driver_deaths()).plot(components="level")
        """
        from .plots.series import draw

        names = series_names(self)
        chosen = choose_series(names, series, self.events)
        left_out = len(names) - len(chosen) if series is None else None
        whole = side_by_side(self) if self._ids is None else None
        views = [(whole or side_by_side(self, [name]))._view(name) for name in chosen]
        return draw(views, left_out, ax, components, list(alerts))

    def _view(self, series: Hashable) -> View:
        """One column of an analysis whose rows are in order."""
        data, signal, std = (
            t[series].to_numpy() for t in (self.data, self.signal, self.signal_std)
        )
        events = self.events.loc[[name == series for name in self.events["series"]]]
        tables = self._of(self.components, series), self._panels(series)
        probabilities = self._of(self.probabilities, series)
        return View(series, self.data.index, data, signal, std, events, *tables, probabilities)

    def _panels(self, series: Hashable) -> dict[str, pd.DataFrame]:
        """Further panels to draw under a series, by title: one line a column."""
        return {}

    def _of(self, table: Any, series: Hashable) -> Any:
        """One series' part of a table, or all of it if the table is not split by series."""
        split = isinstance(table, pd.DataFrame) and table.columns.names[0] == "series"
        if split and series not in table:  # it was too short to judge
            return table.iloc[:, :0].droplevel(0, axis=1)
        return table[series] if split else table

    def _headline(self) -> str:
        n_breaks = int((self.events["kind"] == "break").sum())
        counts = {"break": n_breaks, "outlier": len(self.events) - n_breaks}
        found = " and ".join(f"{n} {kind}{'' if n == 1 else 's'}" for kind, n in counts.items())
        rows, width = len(self.data), len(series_names(self))
        return f"{found} in {rows} rows" + (f" of {width} series" if width > 1 else "")

    def _brief(self) -> pd.DataFrame:
        columns = ["position", "time", "series", "kind", "component", "probability", "size"]
        columns += ["duration"] if (self.events["duration"] > 1).any() else []
        brief = self.events[columns].round({"probability": 2})
        return brief.drop(columns="series") if len(series_names(self)) == 1 else brief

    def __repr__(self) -> str:
        lines = [f"Analysis: {self._headline()}", f"Method: {self.method}"]
        if len(self.events):
            digits = "{:.4g}".format
            lines.append(self._brief().to_string(index=False, max_rows=_SHOWN, float_format=digits))
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        table = self._brief().to_html(index=False, max_rows=_SHOWN) if len(self.events) else ""
        # These two classes keep notebooks from reading a dollar sign as mathematics.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p><strong>{self._headline()}</strong><br>{escape(self.method)}</p>{table}</div>"
        )
