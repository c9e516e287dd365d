"""Finding the likeliest outliers and breaks, given the parameters.

Each event is a wide Gaussian shock at one row, in the noise or in one channel of the state. One
smoother pass prices adding or removing every such shock, so the search changes many at a time, and
then takes each break out and puts back whatever explains its neighbourhood best.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import expit

from .._kernels.compiler import Flags, Floats, Integers
from .._kernels.gaussian import WIDE
from ._kernels.shocks import choose_changes, weigh_shocks
from .blocks import REACH
from .run import Run
from .space import StateSpace

_CHUNK, _OVERLAP = 2_000, 200  # a long series is searched piece by piece, in linear time
_NEAR = 25  # rows by which a break may move
_AHEAD = 100  # later rows that judge such a move
_MOST_PASSES = 100

UNCONFIRMED = 5.0  # log odds against a changed pattern that no whole period confirms


class Findings(NamedTuple):
    """Arrays of shape (n, channels), the noise first."""

    wide: Floats  # variance of each shock that was found, and zero elsewhere
    probability: Floats  # of a shock in each cell, given those found elsewhere
    variance: Floats  # that a shock in each cell would have


class _Prices(NamedTuple):
    objective: float  # log likelihood and log prior of the shocks as they stand
    log_odds: Floats  # (n, channels) of each shock, given all the others
    variance: Floats


def log_prior_odds(space: StateSpace, outlier_rate: float, hazard: float) -> Floats:
    """Of a shock in each channel at one row. The ways to break share the hazard equally."""
    n_ways = len(space.channel_names)
    rates = np.array([outlier_rate] + [hazard / max(n_ways, 1)] * n_ways)
    with np.errstate(divide="ignore"):
        return np.log(rates) - np.log1p(-outlier_rate - hazard)


def log_prior(wide: Floats | None, prior: Floats) -> float:
    """Of some shocks, against having none."""
    return 0.0 if wide is None else float(prior[np.nonzero(wide)[1]].sum())


def find_shocks(run: Run, prior: Floats, *, polish: bool = True) -> Floats:
    """Return the likeliest wide variances, starting from the run's own."""
    return _search(run, prior, polish, False).wide


def weigh_events(run: Run, prior: Floats, *, polish: bool = True) -> Findings:
    """Find the likeliest shocks, and the probability of every other."""
    return _search(run, prior, polish, True)


def _search(run: Run, prior: Floats, polish: bool, weigh: bool) -> Findings:
    n = len(run.y)
    wide = np.zeros((n, len(prior))) if run.wide is None else run.wide.copy()
    found = Findings(wide, np.zeros_like(wide), np.zeros_like(wide))
    run, start, before = run.with_wide(wide), 0, run.before
    every_prior = _priors(run, prior)
    while True:
        stop = min(start + _CHUNK, n)
        part = run.cut(start, stop, before)
        own = wide[start:stop]  # a view, which the steps below change in place
        priors = every_prior[start:stop]
        prices = _descend(part, priors)
        if polish and _polish(part, priors) | _doubt_patterns(part, priors):
            prices = _descend(part, priors)
        if weigh:
            found.probability[start:stop] = _probabilities(part, priors, prices)
            found.variance[start:stop] = np.maximum(prices.variance, own)
        if stop == n:
            return found
        # Resume in a quiet stretch, where no event's doubt straddles the join.
        busy = uniform_filter1d(own.any(axis=1) * 1.0, 2 * _NEAR)[-2 * _OVERLAP : -_OVERLAP]
        done = _CHUNK - 2 * _OVERLAP + int(busy.round(9).argmin())
        start, before = start + done, part.belief_after(done)


def _priors(run: Run, prior: Floats) -> Floats:
    """Of each cell. Within a period of an edge, a changed pattern is hard to tell from outliers."""
    priors = np.tile(prior, (len(run.y), 1))
    for column, channel in enumerate(run.space.layout.channels, start=1):
        if channel.period > 1 and (seen := np.flatnonzero(~np.isnan(run.y))).size:
            fresh = run.before is None or not run.before.root.diagonal().all()
            doubted = prior[column] - UNCONFIRMED
            priors[: fresh * (seen[0] + channel.period + 1), column] = doubted
            priors[max(seen[-1] + 1 - channel.period, 0) :, column] = doubted
    return priors


def _price(run: Run, priors: Floats) -> _Prices:
    space, wide = run.space, run.wide
    assert wide is not None
    possible = np.isfinite(priors[0])[space.break_channel]
    filtered, smoothed = run.smooth(space.break_directions[possible], joint=True)
    starts = np.searchsorted(space.break_channel[possible], np.arange(1, wide.shape[1] + 1))
    usual = np.full(wide.shape[1], WIDE * space.forecast_variance)
    evidence, variance = np.empty_like(wide), np.empty_like(wide)
    noise = smoothed.noise_score[:, None], smoothed.noise_information[:, None, None]
    evidence[:, :1], variance[:, :1] = weigh_shocks(
        *noise, np.arange(2), usual[:1], wide[:, :1].copy()
    )
    evidence[:, 1:], variance[:, 1:] = weigh_shocks(
        smoothed.score, smoothed.joint_information, starts, usual[1:], wide[:, 1:].copy()
    )
    np.minimum(evidence, 1e300, out=evidence)  # a hopeless trial may overflow
    evidence[np.isnan(run.y)] = -np.inf
    return _Prices(filtered.log_likelihood + priors[wide > 0].sum(), evidence + priors, variance)


def _standing(run: Run, priors: Floats) -> float:
    """The objective of `_price`, at the cost of a filter."""
    assert run.wide is not None
    return run.filter().log_likelihood + priors[run.wide > 0].sum()


def _descend(run: Run, priors: Floats, allowed: Flags | None = None) -> _Prices:
    """Add and remove shocks in place, in the allowed rows or cells, while the posterior rises."""
    wide = run.wide
    assert wide is not None
    prices = _price(run, priors)
    for _ in range(_MOST_PASSES):
        benefit = np.where(wide > 0, -prices.log_odds, prices.log_odds)
        if allowed is not None:
            benefit[~allowed] = 0.0
        if (best := benefit.max()) <= 1e-6:
            break
        # A large event makes its surroundings look eventful, so the small ones wait their turn.
        cells = np.flatnonzero(benefit > best / 5)
        ranks = np.round(benefit.flat[cells] / best, 9)  # so that rounding error breaks no tie
        order = cells[np.argsort(-ranks, kind="stable")]
        count = choose_changes(benefit, order, wide[:, 1:].sum(axis=1) > 0, _AHEAD)
        better = _toggled(run, priors, prices, order[:count])
        if better is None and count > 1:  # they disturbed each other after all
            better = _toggled(run, priors, prices, order[:1])
        if better is None:
            break
        prices = better
    return prices


def _toggled(run: Run, priors: Floats, prices: _Prices, cells: Integers) -> _Prices | None:
    """Add or remove the cells' shocks in place, unless the posterior would not rise."""
    wide = run.wide
    assert wide is not None
    before = wide.flat[cells]
    wide.flat[cells] = np.where(before > 0, 0.0, prices.variance.flat[cells])
    if (trial := _price(run, priors)).objective > prices.objective:
        return trial
    wide.flat[cells] = before
    return None


def _neighbourhoods(run: Run, rows: list[int]) -> Iterator[tuple[int, int, Run]]:
    """For each row in order: the row, where its neighbourhood starts, and a view of that."""
    start, before = 0, run.before
    for row in rows:
        if (first := max(row - _NEAR, 0)) > start:
            before, start = run.cut(start, first, before).filter().belief, first
        yield row, start, run.cut(start, row + _AHEAD, before)


def _polish(run: Run, priors: Floats) -> bool:
    """Solve again around each break: alone, and with each event near it. Say if anything moved."""
    assert run.wide is not None
    moved = False
    for row, start, local in _neighbourhoods(
        run, np.flatnonzero(run.wide[:, 1:].any(axis=1)).tolist()
    ):
        wide, own, odds = local.wide, row - start, priors[start : row + _AHEAD]
        assert wide is not None
        allowed = np.arange(len(wide)) <= own + _NEAR
        others = np.flatnonzero(wide.any(axis=1) & allowed)
        others = others[np.argsort(np.abs(others - own), kind="stable")][1:3]
        for removed in [[own]] + [[own, other] for other in others.tolist()]:
            if not wide[removed].any(axis=1).all():
                continue
            standing = _standing(local, odds)
            trial = wide.copy()
            trial[removed] = 0.0
            better = _descend(local.with_wide(trial), odds, allowed).objective > standing + 1e-3
            # Whether a weak break stays at all is for the whole series to say.
            if better and (len(removed) > 1 or trial[allowed].any()):
                wide[:], moved = trial, True
    return moved


def _doubt_patterns(run: Run, priors: Floats) -> bool:
    """Try to explain each changed pattern by other events. Say if any went.

    A new pattern fits any few outliers, so it is the best single step even where they are the
    better answer.
    """
    assert run.wide is not None
    patterned = np.array([False, *(channel.period > 1 for channel in run.space.layout.channels)])
    if not patterned.any():
        return False
    rows, moved = np.flatnonzero(run.wide[:, patterned].any(axis=1)).tolist(), False
    for row, start, local in _neighbourhoods(run, rows):
        wide, odds = local.wide, priors[start : row + _AHEAD]
        assert wide is not None
        later = row - start + np.flatnonzero(wide[row - start :, patterned].any(axis=1))
        allowed = np.tile(~patterned, (len(wide), 1))
        for count in range(1, min(len(later), 2) + 1):  # a second change may undo the first
            trial = wide.copy()
            trial[np.ix_(later[:count], patterned)] = 0.0
            rival = _descend(local.with_wide(trial), odds, allowed).objective
            if rival > _standing(local, odds) + 1e-3 and (trial > wide).any():
                wide[:], moved = trial, True
                break
    return moved


def _probabilities(run: Run, priors: Floats, prices: _Prices) -> Floats:
    """Each cell's probability, with nearby explanations of the same evidence as rivals."""
    wide = run.wide
    assert wide is not None
    present = wide > 0
    odds = np.where(present, 0.0, np.exp(np.minimum(prices.log_odds, 0.0)))
    span = 2 * REACH + 1
    rivals = span * uniform_filter1d(odds[:, 1:].sum(axis=1), span, mode="constant")
    probability = odds / (1 + odds[:, :1] + np.maximum(rivals, 0.0)[:, None])
    probability[present] = expit(prices.log_odds[present])

    # A break could be a few rows away, or of another kind; so could anything near an edge.
    observed = np.flatnonzero(~np.isnan(run.y))
    doubtful = present.copy()
    doubtful[np.setdiff1d(observed, [*observed[:2], *observed[-3:]], assume_unique=True), 0] = False
    rows, channels = np.nonzero(doubtful)
    for (row, start, local), channel in zip(
        _neighbourhoods(run, rows.tolist()), channels, strict=True
    ):
        assert local.wide is not None
        without = local.wide.copy()
        without[row - start, channel] = 0.0
        priced = _price(local.with_wide(without), priors[start : row + _AHEAD])
        near = slice(start, min(row + _NEAR + 1, len(wide)))
        size = near.stop - start
        log_odds = np.where(present[near], -np.inf, priced.log_odds[:size])
        log_odds[row - start, channel] = own = priced.log_odds[row - start, channel]
        shares = np.exp(log_odds - log_odds.max())
        # The neighbourhood says where the event is, and the whole series whether it is.
        alternatives = log_odds.max() - own + np.log(shares.sum())
        shares *= expit(prices.log_odds[row, channel] + alternatives) / shares.sum()
        probability[row, channel] = 0.0
        probability[near] = np.maximum(probability[near], shares)
        likely = shares > 1e-3
        prices.variance[near][likely] = priced.variance[:size][likely]
    return probability
