"""What the five wrappers share."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd
from sklearn.base import clone

from .._core.detector import Detector
from .._support.parallel import for_each
from .._support.records import restore_state, stored_state
from ..components import Level
from ..dlm import GaussianDLM, PosteriorModeMixture

_DEFAULT = PosteriorModeMixture
COMMON_TAGS = {
    "authors": "skbreaks developers",
    "maintainers": "skbreaks developers",
    "capability:missing_values": True,
    "capability:multivariate": True,
    "fit_is_empty": False,
}


class Wrapper:
    """Holds an unfitted ``estimator``, of which each fit takes a copy."""

    estimator: Any
    __getstate__, __setstate__ = stored_state, restore_state

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters; if ``deep``, with those of the estimator or its default."""
        parameters = super().get_params(deep)  # type: ignore[misc]
        if deep and self.estimator is None:
            inner = self._new_estimator().get_params()
            parameters |= {f"estimator__{name}": value for name, value in inner.items()}
        return parameters

    def set_params(self, **parameters: Any) -> Any:
        """Set parameters. To change one of the default estimator's makes it the ``estimator``."""
        if parameters.get("estimator", self.estimator) is None:
            keys = [key for key in parameters if key.startswith("estimator__")]
            inner = {key.partition("__")[2]: parameters.pop(key) for key in keys}
            changed = _DEFAULT().set_params(**inner)
            if changed.get_params() != _DEFAULT().get_params():
                parameters["estimator"] = changed
        return super().set_params(**parameters)  # type: ignore[misc]

    def _new_estimator(self) -> Any:
        return _DEFAULT() if self.estimator is None else clone(self.estimator)

    def _new_detector(self) -> Detector:
        estimator = self._new_estimator()
        if not isinstance(estimator, Detector):
            raise TypeError(
                f"{type(self).__name__} wraps a skbreaks detector, such as PosteriorModeMixture(); "
                f"got {self.estimator!r}."
            )
        return estimator

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the settings with which sktime's own checks run."""
        causal = PosteriorModeMixture(Level(0.1), noise_variance=1.0, lag=0)
        return [{"estimator": GaussianDLM("level")}, {"estimator": causal}]


def is_panel(X: Any) -> bool:
    """Whether X holds several series one above another, with time as its last index level."""
    return isinstance(X, pd.DataFrame | pd.Series) and isinstance(X.index, pd.MultiIndex)


def instances(X: pd.DataFrame) -> dict[Hashable, pd.DataFrame]:
    """Each series of a panel by its key; a lone series has the key None."""
    if not is_panel(X):
        return {None: X}
    levels = list(range(X.index.nlevels - 1))
    groups = X.groupby(level=levels if len(levels) > 1 else 0, sort=False, observed=True)
    return {key: frame.droplevel(levels) for key, frame in groups}


@contextmanager
def naming_the_failure(wrapper: Any, *tables: Any) -> Iterator[None]:
    """sktime fits a panel series by series, but does not say which one failed. Find it again."""
    try:
        yield
    except ValueError:
        panels = [instances(table) for table in tables if is_panel(table)]
        if panels and len(panels[0]) > 1:
            tasks = [tuple(panel.get(key) for panel in panels) for key in panels[0]]
            for_each(wrapper.clone().fit, tasks, list(panels[0]), 1, 0)
        raise
