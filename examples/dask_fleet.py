"""A fleet of series on a Dask cluster. Point the client at a real one to go beyond one machine."""

import joblib
import pandas as pd
from distributed import Client, LocalCluster

from skbreaks import PosteriorModeMixture
from skbreaks.datasets import make_series

if __name__ == "__main__":
    fleet = pd.DataFrame({f"sensor {k}": make_series(random_state=k)[0] for k in range(40)})
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        events = PosteriorModeMixture(n_jobs=-1).fit(fleet).events_

    print(events["kind"].value_counts())
    print(events.nlargest(5, "size")[["series", "position", "kind", "size"]])
