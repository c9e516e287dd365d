"""A live monitor behind a fitted scikit-learn pipeline, which checkpoints and resumes.

A pipeline has no ``partial_fit``, so new rows pass through its fitted steps to the detector's.
"""

import pickle
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PowerTransformer

from skbreaks import RobustDLMDetector

minutes = pd.date_range("2024-06-03 09:00", periods=400, freq="min")
latency = pd.DataFrame({"ms": np.random.default_rng(0).lognormal(4, 0.1, 400)}, minutes)
latency.iloc[320] *= 3  # one slow minute
latency.iloc[360:] *= 2  # a bad release


def watch(pipeline, rows, told):
    """Take rows one at a time, and report each event when it appears or changes."""
    for row in range(len(rows)):
        detector = pipeline[-1].partial_fit(pipeline[:-1].transform(rows[row : row + 1]))
        states = dict.fromkeys(told, "withdrawn")
        for event in detector.events_.itertuples():
            states[event.time] = f"{event.kind}, {'settled' if event.settled else 'provisional'}"
        for time, state in states.items():
            if told.get(time) != state:
                told[time] = state
                print(f"{rows.index[row]:%H:%M}  the event at {time:%H:%M} is: {state}")


pipeline = make_pipeline(PowerTransformer("box-cox"), RobustDLMDetector(random_state=0))
pipeline.set_output(transform="pandas").fit(latency[:300])
told = {}
watch(pipeline, latency[300:330], told)

with tempfile.TemporaryDirectory() as folder:
    checkpoint = Path(folder, "monitor.pickle")
    checkpoint.write_bytes(pickle.dumps((pipeline, told)))
    print("-- restart --")
    pipeline, told = pickle.loads(checkpoint.read_bytes())
watch(pipeline, latency[330:], told)
