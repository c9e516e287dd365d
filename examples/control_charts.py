"""Three control charts and a robust model, on a series with one outlier and one shift.

The Shewhart chart sees the outlier but not the shift as such. The CUSUM and EWMA charts see the
shift some rows late. The robust model names and dates both.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skbreaks import CUSUMChart, EWMAChart, RobustDLMDetector, ShewhartChart

series = pd.Series(np.random.default_rng(0).normal(20, 2, 180))
series[80] += 10
series[135:] += 3

detectors = {
    "Shewhart": ShewhartChart(target=20, sigma=2),
    "CUSUM": CUSUMChart(target=20, sigma=2, restart=False),
    "EWMA": EWMAChart(target=20, sigma=2, limits="exact", restart=False),
    "RobustDLMDetector": RobustDLMDetector(random_state=0),
}
figure, axes = plt.subplots(4, sharex=True, figsize=(8, 7.5), layout="constrained")
for ax, (name, detector) in zip(axes, detectors.items(), strict=True):
    analysis = detector.fit(series).analyze(series)
    events = analysis.events
    print(f"{name}: {list(zip(events['position'], events['kind'], strict=True))}")

    if name == "RobustDLMDetector":
        ax.plot(series, ".", color="0.55", ms=3)
        ax.plot(analysis.signal, color="C0")
    else:
        ax.plot(analysis.statistic, color="C0", lw=1)
        ax.plot(analysis.limits, color="0.4", ls="dashed", lw=0.9)
    for kind, colour in (("outlier", "C1"), ("break", "C3")):
        rows = events["position"][events["kind"] == kind]
        ax.vlines(rows, 0, 1, colour, lw=1, label=kind, transform=ax.get_xaxis_transform())
    ax.set_title(name, loc="left")
axes[0].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0)
axes[-1].set_xlabel("row (the outlier is at 80, and the shift at 135)")
plt.show()
