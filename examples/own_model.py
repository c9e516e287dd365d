"""A model of your own: a population with logistic growth, counted with heavy-tailed errors."""

import math

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skbreaks import ParticleFilter
from skbreaks.particles import Model


class Population(Model):
    parameters = {"growth": (0.01, 1.0), "capacity": (100, 2000), "error": (1, 200)}
    states = ("size",)

    def initial(state, p, shocks):
        state[0] = 30 * math.exp(0.5 * shocks[0])

    def transition(state, p, t, shocks):
        growth, capacity, _ = p
        state[0] *= math.exp(growth * (1 - state[0] / capacity) + 0.03 * shocks[0])

    def log_density(y, state, p, t, column):  # Student's t with 4 degrees of freedom
        z = (y - state[0]) / p[2]
        return math.log(0.375 / p[2]) - 2.5 * math.log1p(z * z / 4)

    def moments(state, p, t, column):
        return state[0], 2 * p[2] ** 2


rng = np.random.default_rng(0)
size = np.full(120, 30.0)
for t in range(1, len(size)):
    size[t] = size[t - 1] * np.exp(0.1 * (1 - size[t - 1] / 600) + 0.03 * rng.standard_normal())
survey = pd.Series(size + 15 * rng.standard_t(4, len(size)), name="survey")
survey[80] -= 400

model = ParticleFilter(Population(), n_particles=500, random_state=0).fit(survey)
print({name: round(value, 2) for name, value in model.parameters_.items()})
analysis = model.analyze(survey)
print(analysis)

analysis.plot()
plt.show()
