"""One engine for several columns, by way of the reset family."""

from dataclasses import replace
from typing import Any

from .._core.engine import Engine
from .._input.rows import Sample
from .._statespace.robust import PRICE
from ..components import Component, Level
from ..reset import PiecewiseReset, ResetLDS
from ..reset._base import latest_rows


def learn_joint(sample: Sample, model: Component | str) -> Engine[Any, Any]:
    """Steady levels of which a break moves any few, or states that drift and are all reset.

    The two compete on their evidence. Steady levels that need no break leave drift nothing to
    explain, which spares a fit to every column.
    """
    rows = latest_rows(sample.rows)

    if model not in ("auto", "level", Level()):
        return ResetLDS(model)._learn(sample)
    steady: Any = PiecewiseReset()._learn(sample)
    segments = steady.segments(rows)
    if segments.smooth(segments.start()).rows.reset.sum() < 0.5:
        return steady

    def merit(engine: Any) -> float:
        # All are judged under one correlation, which would otherwise win by fitting its own rows.
        segments = replace(engine, correlation=steady.correlation).segments(rows)
        # Few of the variances are needed where none is true, so together they pay less than each.
        spaces = () if engine is steady else engine.spaces[0]
        price = PRICE * sum(len(space.free) - 1 for space in spaces) ** 0.5
        return segments.filter(segments.start()).log_density.sum() - price

    rivals = [steady, ResetLDS(model)._learn(sample)]
    if joint_model(rivals[1]) != Level():  # one column of many may choose a larger model by chance
        rivals.append(ResetLDS(Level())._learn(sample))
    return max(rivals, key=merit)


def joint_model(engine: Any) -> Component:
    """The components that the engine gives each column."""
    return engine.spaces[0][0].model if hasattr(engine, "spaces") else Level(0)
