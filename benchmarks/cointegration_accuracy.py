"""Error rates of the cointegration estimators, beside statsmodels' Engle-Granger test.

Run with ``python benchmarks/cointegration_accuracy.py``. It takes about two minutes.
"""

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from sklearn.metrics import roc_auc_score
from statsmodels.tsa.stattools import coint

from skbreaks import BayesianCointegration, IntermittentCointegration, screen_pairs

DRAWS = 1000


def pair(random, n, phi=1.0, bounce=0.0, columns=1, growth=0.0, response=0.0):
    """Random walks X, and y = 1 + ΣX + spread; with φ = 1, y is a walk unrelated to X."""
    steps = random.standard_normal((n, columns))
    X = (steps + growth).cumsum(axis=0)
    noise = lfilter([1, bounce], [1], random.standard_normal(n + 1))[1:] + response * steps[:, 0]
    if phi == 1:
        return X, (noise + growth).cumsum()
    noise[0] /= np.sqrt(1 - phi**2)
    return X, 1 + X.sum(axis=1) + lfilter([1], [1, -phi], noise)


def against_engle_granger(random, n, lowest, response=0.0):
    unrelated = [pair(random, n, response=response) for _ in range(DRAWS)]
    related = [pair(random, n, random.uniform(lowest, 1), response=response) for _ in range(DRAWS)]
    truth = np.repeat([False, True], DRAWS)
    least_squares = np.array([np.polyfit(X[:, 0], y, 1)[0] for X, y in related])
    for lags, settings in (("auto", {}), (0, {"maxlag": 0, "autolag": None})):
        fits = [BayesianCointegration(lags).fit(X, y) for X, y in unrelated + related]
        ours = np.array([fit.pvalue_ for fit in fits])
        theirs = np.array([coint(y, X, **settings)[1] for X, y in unrelated + related])
        slopes = np.array([fit.coef_[0] for fit in fits[DRAWS:]])
        yield {
            "rows": n,
            "φ from": lowest,
            "θ": response,
            "lags": lags,
            "AUC": roc_auc_score(truth, -ours),
            "AUC, coint": roc_auc_score(truth, -theirs),
            "power": np.mean(ours[truth] < 0.05),
            "power, coint": np.mean(theirs[truth] < 0.05),
            "β error / OLS": np.median(np.abs(slopes - 1)) / np.median(np.abs(least_squares - 1)),
        }


def false_alarms(random, n, columns=1, lags="auto", bounce=0.0, missing=0.0, **shape):
    count = 0
    for _ in range(DRAWS):
        X, y = pair(random, n, bounce=bounce, columns=columns, **shape)
        y[random.random(n) < missing] = np.nan
        count += BayesianCointegration(lags).fit(X, y).is_cointegrated_
    settings = {"rows": n, "columns": columns, "lags": lags, "MA(1)": bounce, "missing": missing}
    return settings | shape | {"called cointegrated": count / DRAWS}


def screening_false_alarms(random, n):
    tables = [screen_pairs(random.standard_normal((n, 20)).cumsum(axis=0)) for _ in range(200)]
    pvalues = pd.concat(tables)["pvalue"]
    rates = {f"p < {level}": np.mean(pvalues < level) for level in (0.05, 0.01, 0.001)}
    any_found = np.mean([table["adjusted_pvalue"].min() < 0.05 for table in tables])
    return {"rows": n, **rates, "screens with a discovery": any_found}


def regimes(random, name, phi, draws=50):
    """The share of rows put in the right regime."""
    scores = []
    for _ in range(draws):
        X, spread = random.standard_normal((len(phi), 1)).cumsum(axis=0), np.zeros(len(phi))
        for t, noise in enumerate(random.standard_normal(len(phi))):
            spread[t] = phi[t] * spread[t - 1] + noise
        model = IntermittentCointegration().fit(X, 1 + X[:, 0] + spread)
        paths = model.cointegration_probability_, model.filtered_probability_
        scores.append([np.mean((path > 0.5) == (phi < 1)) for path in paths])
    smoothed, filtered = np.transpose(scores)
    return {
        "spread": name,
        "smoothed": smoothed.mean(),
        "worst": smoothed.min(),
        "draws at 90%": np.mean(smoothed >= 0.9),
        "filtered": filtered.mean(),
    }


def show(title, rows):
    print(f"\n{title}\n{pd.DataFrame(rows).round(4).to_string(index=False)}", flush=True)


def main():
    random = np.random.default_rng(2013)
    cases = (50, -1), (100, 0.8), (500, 0.95), (200, 0.8, -0.7)
    show(
        f"{DRAWS} related pairs, with φ uniform up to 1, and as many unrelated",
        [row for case in cases for row in against_engle_granger(random, *case)],
    )
    show(
        "Unrelated random walks, at the 5% level",
        [
            *(false_alarms(random, n) for n in (10, 50, 100, 200, 500, 1000, 2000)),
            *(false_alarms(random, 200, columns) for columns in (2, 5, 10, 20)),
            *(false_alarms(random, 200, lags=lags) for lags in (0, 1, 4, 24)),
            *(false_alarms(random, 500, lags=lags, bounce=-0.5) for lags in ("auto", 0)),
            false_alarms(random, 500, missing=0.1),
            *(false_alarms(random, 200, growth=growth) for growth in (0.1, 0.5, 1.0)),
            false_alarms(random, 200, response=1.0),
        ],
    )
    show("Screens of 20 unrelated walks", [screening_false_alarms(random, n) for n in (100, 500)])
    cointegrated = np.tile(np.arange(260) < 200, 4)
    show(
        "Rows in the right regime, of 1,040",
        [
            regimes(random, "200 rows at φ = 0.3, 60 at 1", np.where(cointegrated, 0.3, 1)),
            regimes(random, "200 rows at φ = 0.8, 60 at 1", np.where(cointegrated, 0.8, 1), 20),
            regimes(random, "φ = 0.5 throughout", np.full(1040, 0.5), 20),
            regimes(random, "a random walk throughout", np.ones(1040), 20),
        ],
    )


if __name__ == "__main__":
    main()
