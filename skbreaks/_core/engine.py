"""What a method must supply to become a detector, and what it is given.

An `Engine` holds the learnt parameters for one group of columns: a single series, or all of them
for a joint model. It keeps no rows. Its methods are pure: they never write to the states they
receive, which is what lets a stream be copied for nothing and survive a call that raises.

The core threads two states through it, both of the engine's own design:

- the *head*, the causal filter after the newest row;
- the *anchor*, whatever the smoother needs from the settled rows before its window.

Engines and their states are pickled, so they hold plain values, arrays, public classes and records
registered with `records.stored_as`.
"""

from abc import ABC, abstractmethod
from typing import Generic, NamedTuple, TypeVar

from .._input.rows import Rows
from .._kernels.compiler import Floats
from .._results.evidence import Anchor, Evidence, Forecast

Head = TypeVar("Head")


class Window(NamedTuple):
    """The unsettled rows, which end at the head."""

    rows: Rows
    n_settling: int  # so many of the first rows are about to settle; the new anchor follows them
    detailed: bool  # if not, no estimates will be read
    opening: bool  # no row before these was observed
    taken: int  # the last position inside a settled break


class Engine(ABC, Generic[Head, Anchor]):
    """Inference with learnt parameters. Subclasses are frozen, registered dataclasses."""

    # If so, `forecast` is given the anchor after the whole window, which allows for its events.
    forecasts_from_anchor = False

    @property
    def memory(self) -> int:
        """How many earlier values `Rows.past` must hold."""
        return 0

    @property
    def window(self) -> int:
        """With ``lag=None``, a stream settles a row within so many more: at most 1,000."""
        return 200

    @property
    def block(self) -> int:
        """Rows that one call may filter. Ctrl-C is felt between calls, so keep it to a second."""
        return 100_000

    @property
    def smooths_whole_series(self) -> bool:
        """Whether `smooth` can take any number of rows. If not, even `fit` goes by windows."""
        return True

    def stride(self, lag: int) -> int:
        """Rows settled by each call to `smooth`. With 1, each sees exactly ``lag`` later rows."""
        return 1 if lag <= 32 else lag // 8

    @abstractmethod
    def start(self) -> tuple[Head, Anchor]:
        """Return the states before any row."""

    @abstractmethod
    def advance(self, head: Head, rows: Rows) -> tuple[Head, Floats]:
        """Filter rows; return the new head and each row's one-step log density (n,).

        The density is of the observed cells in standard units, and NaN where there is none. The
        result must not depend on how rows are cut into calls.
        """

    def smooth(self, anchor: Anchor, head: Head, window: Window) -> Evidence[Anchor]:
        """Weigh each of the window's rows in the light of all the others."""
        raise NotImplementedError(f"{type(self).__name__} judges rows only with lag=0.")

    def sweep(
        self, anchor: Anchor, head: Head, window: Window, n_seen: int
    ) -> tuple[Head, Floats, Evidence[Anchor]] | None:
        """`advance` over all but the window's first ``n_seen`` rows, and `smooth`.

        An engine whose smoother filters anyway saves a pass by returning the results of both.
        """
        return None

    def judge(self, head: Head, rows: Rows) -> tuple[Head, Floats, Evidence[None]] | None:
        """For ``lag=0``: do `advance`, and weigh each row on those up to it, in one pass.

        The anchor then stays as it started. Returning None makes the core call `smooth` row by row.
        """
        return None

    @abstractmethod
    def forecast(
        self, anchor: Anchor, head: Head, window: Window, future: Rows, coverage: float
    ) -> Forecast:
        """Forecast the future rows, whose values are NaN. With ``lag=0`` the window is empty."""
