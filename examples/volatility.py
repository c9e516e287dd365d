"""A drifting series with a turbulent spell and one bad tick: tell the two apart."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skbreaks import HeteroskedasticLDS

rng = np.random.default_rng(0)
volatility = np.repeat([0.5, 2.0, 0.7], [250, 120, 230])
level = 100 + np.cumsum(0.3 * volatility * rng.standard_normal(600))
price = pd.Series(rng.normal(level, volatility), pd.bdate_range("2022-01-03", periods=600))
price.iloc[120] += 7

analysis = HeteroskedasticLDS().fit(price.rename("price")).analyze(price)
print(analysis)

analysis.plot()
plt.show()
