"""Choose a pair from past prices, then follow its regimes day by day with no look-ahead."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skbreaks import IntermittentCointegration, screen_pairs

# Six simulated prices. F follows A, except for 100 days on which it wanders off.
rng, days = np.random.default_rng(0), pd.bdate_range("2021-01-04", periods=900)
prices = pd.DataFrame(100 + rng.standard_normal((900, 5)).cumsum(axis=0), days, list("ABCDE"))
spread = np.zeros(900)
for t in range(1, 900):
    spread[t] = (1.0 if 620 <= t < 720 else 0.4) * spread[t - 1] + 0.5 * rng.standard_normal()
prices["F"] = 20 + 0.8 * prices["A"] + spread

# The pair and its relation come from the past alone.
past, future = prices[:500], prices[500:]
ranking = screen_pairs(past)
print(ranking.head(3).round(3))
y, x = ranking.loc[0, ["y", "x"]]
model = IntermittentCointegration().fit(past[[x]], past[y])

# The filtered probability on each day uses no later price. A position earns the next day's move.
model.partial_fit(future[[x]], future[y])
gap = model.spread(future[[x]], future[y])
position = -np.sign(gap) * (model.filtered_probability_ > 0.5)
profit = position.shift(1) * gap.diff()
print(f"In the market on {position.ne(0).mean():.0%} of days; profit {profit.sum():.0f}")
print(model.events_[["time", "component", "probability"]])

model.plot()
plt.show()
