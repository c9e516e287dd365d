"""Each library's default change points, as a function from values to an events table."""

import numpy as np
import pandas as pd

import skbreaks


def _breaks(positions):
    return pd.DataFrame({"position": np.sort(np.asarray(positions, dtype=int)), "kind": "break"})


def _standard(values):
    """The peers take no gaps, and their penalties suppose a unit variance."""
    filled = pd.Series(values).interpolate(limit_direction="both").to_numpy()
    return (filled - filled.mean()) / filled.std()


def nothing(values):
    return _breaks([])


def binseg(cost, penalty):
    def find(values):
        import ruptures

        search = ruptures.Binseg(model=cost).fit(_standard(values))
        return _breaks(search.predict(pen=penalty * np.log(len(values)))[:-1])

    return find


def moving_window(values):
    from skchange.detectors import MovingWindow

    X = _standard(values)[:, None]
    return _breaks(MovingWindow().fit(X).predict(X))


def rbeast(values, period=None):
    import Rbeast

    season = {"season": "harmonic", "period": period} if period else {"season": "none"}
    quiet = {"quiet": True, "print_param": False, "print_progress": False, "print_warning": False}
    trend = Rbeast.beast(_standard(values), start=0, deltat=1, mcmc_seed=1, **season, **quiet).trend
    return _breaks(trend.cp[np.nan_to_num(trend.cpPr) > 0.5])


def detect(values):
    return skbreaks.detect(values).events


METHODS = {
    "skbreaks.detect": detect,
    "No change point": nothing,
    "ruptures Binseg, l2": binseg("l2", 3),
    "ruptures Binseg, rbf": binseg("rbf", 2),
    "skchange MovingWindow": moving_window,
    "Rbeast": rbeast,
}
