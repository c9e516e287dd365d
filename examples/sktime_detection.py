"""Detect breaks through sktime's interface, and score two detectors with sktime's metrics."""

from sktime.performance_metrics.detection import DirectedChamfer, WindowedF1Score

from skbreaks import CUSUMChart, PiecewiseReset
from skbreaks.datasets import make_series
from skbreaks.sktime import BreakDetector, Segmenter

series, events = make_series(600, n_outliers=5, n_shifts=4, random_state=0)
truth = events.loc[events["kind"] == "break", ["position"]].rename(columns={"position": "ilocs"})
truth = truth.reset_index(drop=True)

for estimator in (PiecewiseReset(), CUSUMChart()):
    found = BreakDetector(estimator).fit_predict(series)
    f1, distance = WindowedF1Score(margin=5)(truth, found), DirectedChamfer()(truth, found)
    print(f"{estimator}: {found['ilocs'].tolist()}; F1 {f1:.2f}; Chamfer distance {distance:.0f}")

print(Segmenter(PiecewiseReset()).fit_predict(series))
