"""Accuracy of PosteriorModeMixture. Sizes are in standard deviations of the noise."""

import warnings

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.structural import UnobservedComponents

from skbreaks import GaussianDLM, PosteriorModeMixture
from skbreaks.components import Level, Seasonal, Trend

MONTHLY = Trend() + Seasonal(12)


def walk(rng, n, deviation):
    return np.cumsum(deviation * rng.standard_normal(n))


def monthly_signal(rng, n, drift):
    t = np.arange(n)
    return walk(rng, n, drift) + 0.05 * t + 3 * np.sin(np.pi * t / 6) + np.cos(np.pi * t / 3)


def first_design(rng):
    """A random walk with an outlier and a level shift. Events are (row, component, leeway)."""
    y = walk(rng, 120, 0.3) + rng.standard_normal(120)
    y[39] += 8
    y[79:] += 8
    return y, [(39, "noise", 0), (79, "level", 1)]


def second_design(rng):
    """A slope change, a halved season, an outlier and a level shift."""
    t = np.arange(120)
    trend = np.cumsum(walk(rng, 120, 0.01) + 1.0 * (t >= 23)) + walk(rng, 120, 0.1) + 8 * (t >= 95)
    amplitude = (12 + walk(rng, 120, 0.05)) * np.where(t >= 47, 0.5, 1)
    y = trend + amplitude * np.sin(np.pi * (t + 1) / 6) + rng.standard_normal(120)
    y[71] += 8
    # The sine is zero on row 47, so the season's change cannot show before row 48.
    return y, [(23, "slope", 4), (48, "seasonal", 4), (71, "noise", 0), (95, "level", 1)]


def adjacent_outliers(rng):
    """Two in a row, in about the paper's ratio of sizes. They are reported as one event."""
    y = monthly_signal(rng, 120, 0.1) + rng.standard_normal(120)
    y[[20, 21]] += 8, 13
    return y, [(20, "noise", 0)]


def designs(draws=200):
    for design, model in [
        (first_design, Level()),
        (first_design, "auto"),
        (second_design, MONTHLY),
        (second_design, Trend() + Seasonal(12, harmonics=1)),
        (adjacent_outliers, MONTHLY),
    ]:
        hits, counts = [], []
        for seed in range(draws):
            y, truth = design(np.random.default_rng(seed))
            events = PosteriorModeMixture(model).fit(y[:, None]).events_
            hits.append(
                [
                    ((events["component"] == name) & (abs(events["position"] - row) <= by)).any()
                    for row, name, by in truth
                ]
            )
            counts.append(len(events))
        whole = np.all(hits, axis=1)
        print(
            f"{design.__name__}, {model}: all found in {whole.mean():.1%} of {draws} draws, and "
            f"nothing else in {np.mean(whole & (np.array(counts) == len(truth))):.1%}; "
            f"each event: {np.mean(hits, axis=0)}"
        )


def clean(draws=100):
    for model, drift in [(Level(), 0.0), (Level(), 0.3), (MONTHLY, 0.1), (MONTHLY, 0.3)]:
        gaps, n_events = [], 0
        for seed in range(draws):
            rng = np.random.default_rng(seed)
            signal = monthly_signal(rng, 240, drift) if model == MONTHLY else walk(rng, 240, drift)
            X = (signal + rng.standard_normal(240))[:, None]
            robust = PosteriorModeMixture(model)
            gap = robust.fit_transform(X) - GaussianDLM(model).fit_transform(X)
            gaps.append(np.sqrt(np.mean(gap**2)))
            n_events += len(robust.events_)
        print(
            f"clean, {model}, drift {drift}: RMS gap to GaussianDLM "
            f"{np.sqrt(np.mean(np.square(gaps))):.3f}, "
            f"under 0.1 in {np.mean(np.less(gaps, 0.1)):.0%}"
            f" of {draws} draws; {1000 * n_events / (240 * draws):.2f} false events per 1,000 rows"
        )


def forecasts(draws=100):
    for drift in (0.1, 0.3):
        errors, covered = {"ours": [], "lag=0": [], "GaussianDLM": [], "clean peer": []}, []
        for seed in range(draws):
            rng = np.random.default_rng(seed)
            signal = monthly_signal(rng, 252, drift)
            y = signal + rng.standard_normal(252)
            X = y[:240, None].copy()
            X[rng.choice(240, 7, replace=False), 0] += 10 * rng.choice([-1, 1], 7)
            ours = PosteriorModeMixture(MONTHLY).fit(X).forecast(12)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                peer = UnobservedComponents(y[:240], "lltrend", seasonal=12).fit(disp=False)
            means = (
                ours["mean"],
                PosteriorModeMixture(MONTHLY, lag=0).fit(X).forecast(12)["mean"],
                GaussianDLM(MONTHLY).fit(X).forecast(12)["mean"],
                peer.forecast(12),
            )
            for name, mean in zip(errors, means, strict=True):
                errors[name].append(np.asarray(mean) - signal[240:])
            covered.append((ours["lower"] <= y[240:]) & (y[240:] <= ours["upper"]))
        rms = pd.Series({name: np.sqrt(np.mean(np.square(e))) for name, e in errors.items()})
        ratios = (rms / rms["clean peer"]).round(3).to_dict()
        print(f"forecasts, drift {drift}: RMS error {ratios}; coverage {np.mean(covered):.1%}")


def variances(draws=40):
    for likelihood in ("conditional", "innovations", "laplace", "collapsed"):
        learnt = []
        for seed in range(draws):
            rng = np.random.default_rng(seed)
            y = walk(rng, 500, 0.3) + rng.standard_normal(500) + 8 * (np.arange(500) >= 300)
            y[rng.choice(500, 10, replace=False)] += 10 * rng.choice([-1, 1], 10)
            model = PosteriorModeMixture(Level(), likelihood=likelihood).fit(y[:, None])
            learnt.append(model.parameters_)
        means = pd.DataFrame(learnt).mean().round(3).to_dict()
        print(f"variances (truly 1 and 0.09), {likelihood}: {means}")


def competitions(folder):
    """Monthly and quarterly series of M3 and Tourism, each with its own horizon."""
    file, scores = np.load(folder / "competitions.npz"), []
    for name in sorted({key.rsplit(".", 1)[0] for key in file.files}):
        y, future = file[f"{name}.y"].astype(float), file[f"{name}.marks"]
        period, step = (12, "MS") if "monthly" in name else (4, "QS")
        series = pd.Series(y, pd.date_range("1980", periods=len(y), freq=step))
        band = PosteriorModeMixture().fit(series).forecast(len(future))
        outside = np.maximum(band["lower"] - future, 0) + np.maximum(future - band["upper"], 0)
        losses = abs(future - band["mean"]), band["upper"] - band["lower"] + 40 * outside
        naive = np.abs(y[period:] - y[:-period]).mean()
        scores.append([*(loss.mean() / naive for loss in losses), np.mean(outside == 0)])
    print("MASE {:.2f}, MSIS {:.1f}, cover {:.3f}".format(*np.mean(scores, axis=0)))


def main(data=None):
    if data:
        competitions(data)
    for study in (designs, clean, forecasts, variances):
        study()
