"""A stream's usual call, one row of numbers with a date, read with little work in pandas.

Anything else gives None, and is left to the general reader.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from .._kernels.compiler import Floats
from .dates import NO_TIME, plain_date
from .roles import LABELS, Schema
from .sources import as_tuple

_NUMBERS = float, int


def dated_row(X: Any, schema: Schema) -> tuple[Floats, pd.Index] | None:
    """The values (1, d) and the time, if X has just the columns that were learnt."""
    kind = type(X)
    if (kind is not pd.Series and kind is not pd.DataFrame) or schema.by:
        return None
    index = X.index
    if type(index) is pd.DatetimeIndex:
        counts = index.asi8
        if counts.size != 1 or counts.item() == NO_TIME or schema.time is not None:
            return None
        names = as_tuple(X.columns) if kind is pd.DataFrame else (0 if X.name is None else X.name,)
        values = X.to_numpy()
        fits = names == schema.values and values.dtype.kind in "fiub"
        return (np.array(values, np.float64, ndmin=2), index) if fits else None
    if schema.spelling == LABELS or index.nlevels > 1:
        return None
    if kind is pd.DataFrame:
        if len(index) != 1:
            return None
        return _from_cells(X.to_numpy()[0].tolist(), as_tuple(X.columns), index, schema)
    if len(index) > len(schema.values or ()) + 1:
        return None
    return _from_cells(X.to_numpy().tolist(), as_tuple(index), [X.name], schema)  # from iterrows


def _from_cells(
    cells: list[Any], names: tuple[Hashable, ...], labels: Any, schema: Schema
) -> tuple[Floats, pd.Index] | None:
    if schema.time is None:
        stamp, name = labels[0], getattr(labels, "name", None)
    elif (name := schema.time) in names:
        place = names.index(name)
        stamp, names = cells.pop(place), names[:place] + names[place + 1 :]
    else:
        return None
    if names != schema.values or not all(type(cell) in _NUMBERS for cell in cells):
        return None
    time = plain_date(stamp, name)
    return None if time is None else (np.array([cells], dtype=np.float64), time)
