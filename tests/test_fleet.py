"""Many series at once."""

import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from pandas.testing import assert_frame_equal

from skbreaks import GaussianDLM
from skbreaks.datasets import make_series


def fleet(n_series):
    one = {"n_rows": 60, "n_outliers": 1, "n_shifts": 1}
    return pd.DataFrame({f"s{k}": make_series(**one, random_state=k)[0] for k in range(n_series)})


def test_many_series_give_the_same_events_on_every_back_end():
    frame = fleet(200)
    alone = GaussianDLM("level").fit(frame).events_
    assert len(alone) > 100
    assert_frame_equal(GaussianDLM("level", n_jobs=2).fit(frame).events_, alone, check_exact=True)
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        spread = GaussianDLM("level", n_jobs=-1).fit(frame).events_
    assert_frame_equal(spread, alone, check_exact=True)


def test_verbose_shows_progress(capsys):
    GaussianDLM("level", verbose=1).fit(fleet(3))
    assert "3/3" in capsys.readouterr().err


def test_the_series_that_fails_is_named(monkeypatch):
    def learn(self, sample):
        raise np.linalg.LinAlgError("no luck")

    monkeypatch.setattr(GaussianDLM, "_learn", learn)
    with pytest.raises(np.linalg.LinAlgError, match="Series 's0': no luck"):
        GaussianDLM().fit(fleet(2))
