"""Series whose true events are known."""

import numpy as np
import pandas as pd

from .._support.parameters import SHARED_RULES, check, integer, number, optional
from .._support.randomness import draw_seed

_SPACING = 12  # rows between events, and between an event and either end


def make_series(
    n_rows: int = 300,
    *,
    n_outliers: int = 3,
    n_shifts: int = 2,
    n_slope_changes: int = 0,
    outlier_size: tuple[float, float] = (5.0, 8.0),
    shift_size: tuple[float, float] = (3.0, 6.0),
    slope_size: tuple[float, float] = (0.2, 0.5),
    drift: float = 0.0,
    period: int | None = None,
    random_state: int | np.random.Generator | None = None,
) -> tuple[pd.Series, pd.DataFrame]:
    """Simulate a level with unit Gaussian noise and events at random rows, at least 12 apart.

    Parameters
    ----------
    n_rows : int, default=300
    n_outliers, n_shifts, n_slope_changes : int, default=3, 2 and 0
        How many events of each sort.
    outlier_size, shift_size, slope_size : (low, high), default=(5, 8), (3, 6) and (0.2, 0.5)
        Sizes are uniform in these ranges, with a random sign.
    drift : float, default=0
        The standard deviation of the level's step at each row.
    period : int, optional
        Add a random seasonal pattern of this length, with standard deviation 3.
    random_state : int or Generator, optional

    Returns
    -------
    series : Series
    events : DataFrame
        The truth, in columns ``position``, ``kind``, ``component`` and ``size``.

    See Also
    --------
    skbreaks.metrics.event_f1 : Scores a detector against that truth.

    Examples
    --------
    >>> series, truth = make_series(100, n_outliers=1, n_shifts=1, random_state=0)
    >>> sorted(truth["kind"])
    ['break', 'outlier']
    """
    counts = {"n_outliers": n_outliers, "n_shifts": n_shifts, "n_slope_changes": n_slope_changes}
    for name, count in counts.items():
        check("make_series", name, count, integer(at_least=0))
    n_events = sum(counts.values())
    room = _SPACING * (n_events + 1) if n_events else 0
    check("make_series", "n_rows", n_rows, integer(at_least=room + 1))
    check("make_series", "drift", drift, number(at_least=0))
    check("make_series", "period", period, optional(integer(at_least=2)))
    check("make_series", "random_state", random_state, SHARED_RULES["random_state"])
    rng = np.random.default_rng(draw_seed(random_state))

    rows = np.arange(n_rows)
    values = np.cumsum(drift * rng.standard_normal(n_rows)) + rng.standard_normal(n_rows)
    if period is not None:
        pattern = rng.standard_normal(period)
        values += (3 * (pattern - pattern.mean()) / pattern.std())[rows % period]
    positions = np.sort(rng.integers(n_rows - room, size=n_events))
    positions += _SPACING * np.arange(1, n_events + 1)
    components = rng.permutation(np.repeat(["noise", "level", "slope"], list(counts.values())))
    ranges = {"noise": outlier_size, "level": shift_size, "slope": slope_size}
    sizes = np.array([rng.choice([-1, 1]) * rng.uniform(*ranges[name]) for name in components])
    for position, component, size in zip(positions, components, sizes, strict=True):
        if component == "noise":
            values[position] += size
        else:
            values[position:] += size * (
                1 if component == "level" else rows[: n_rows - position] + 1
            )
    kinds = np.where(components == "noise", "outlier", "break")
    events = {"position": positions, "kind": kinds, "component": components, "size": sizes}
    return pd.Series(values, name="value"), pd.DataFrame(events)
