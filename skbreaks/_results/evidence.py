"""What an engine hands over: evidence for events, and its estimates once they are decided."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from scipy.special import ndtri

from .._kernels.compiler import Floats
from .._support.records import stored_as

NORMAL, OUTLIER, BREAK = 0, 1, 2

Anchor = TypeVar("Anchor")


class Channel(NamedTuple):
    """One way in which a row can be eventful."""

    kind: int
    component: str
    reach: int = 0  # rows on either side that may share one event's probability
    central: bool = False  # whether a break is dated at their mean, and not at the likeliest


NOISE = Channel(OUTLIER, "noise")


@stored_as("event")
class Event(NamedTuple):
    """An outlier or a break. Only `events.find_events` makes them."""

    row: int  # among the rows that the engine was given
    kind: int
    component: str
    probability: float
    earliest: int  # positions in the stream
    latest: int
    size: float = 0.0  # in the data's units
    column: int = 0  # among the engine's own columns
    duration: int = 1  # rows that an outlier lasted, or that a break took


class Effect(NamedTuple):
    """What an event did."""

    size: float  # in the data's units
    column: int = 0
    component: str | None = None  # where the channel alone does not say
    onset: int | None = None  # the position at which it began, if before its own row
    duration: int = 1  # the rows that a gradual break took
    weight: float = 1.0  # the probability that an event of this size is not ordinary for the series


@dataclass(frozen=True)
class Estimates:
    """What an engine concludes about n rows. It may be empty unless details were asked for.

    The core restores the units of the signal. Those of the tables are known only to the engine, so
    it gives them in the data's units.
    """

    signal: Floats | None = None  # (n, d)
    signal_std: Floats | None = None  # (n, d)
    # Other fields of the Analysis, "components" and "components_std" among them. An (n,) array
    # becomes a Series. An (n, d) array has a column for each series. A dictionary of (n,) arrays
    # becomes a DataFrame, and a key (c, name) puts one under the engine's column c.
    tables: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Evidence(Generic[Anchor]):
    """An engine's evidence about n rows.

    Events near each other share the credit for what the rows show. So sizes and estimates are
    functions of the events that are reported, and suppose that no others happened.
    """

    channels: Sequence[Channel]
    probability: Floats | None  # (n, channels); None for a classical method
    measure: Callable[[Sequence[Event]], Iterable[Effect]]
    conclude: Callable[[Sequence[Event]], tuple[Estimates, Anchor]]
    # The row and channel of each event, if the method's own rule dates them.
    verdicts: Sequence[tuple[int, int]] | None = None
    restlessness: float = (
        0.0  # of one column: from 0 to 1, how far its spikes and stays are ordinary
    )

    def by_kind(self) -> Floats | None:
        """(n, 2): each row's probability of an outlier, and of a break of any sort."""
        if self.probability is None:
            return None
        kinds = np.array([channel.kind for channel in self.channels])
        return self.probability @ (kinds[:, None] == [OUTLIER, BREAK])


def worst_errors(errors: Floats, scale: Floats, surprise: Floats | None = None) -> Effect:
    """An outlier's effect, in the column whose error (d,) is the most surprising."""
    column = int(np.fmax(np.abs(errors if surprise is None else surprise), -1).argmax())
    size = float(errors[column] * scale[column])  # NaN in a row that lacks a value to regress on
    return Effect(0.0 if np.isnan(size) else size, column)


class Forecast(NamedTuple):
    """Future values (steps, d), in standard units."""

    mean: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def normal(cls, mean: Floats, variance: Floats, coverage: float) -> "Forecast":
        """From Gaussian moments."""
        half_width = ndtri(0.5 + coverage / 2) * np.sqrt(variance)
        return cls(mean, mean - half_width, mean + half_width)
