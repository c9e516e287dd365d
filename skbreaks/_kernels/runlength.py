"""The run-length filter and bracket smoother (Bracegirdle 2013, sections 3.2 to 3.6).

A reset cuts the series into segments that share nothing but a Markov chain of S regimes. So the
filter is a mixture of *runs*, one for each regime and each row at which the present segment may
have begun. The smoother hands each segment's mass back to the runs that may have ended before it.
The brackets that share a first row are summed as they go, which keeps their first two moments
exact and makes smoothing as cheap as filtering.

Each regime has K slots. Once they are full, a new run takes the slot of the one that is missed
least, and that one's weight passes to the run that began nearest to it.

A *segment model* is a named tuple of rows and parameters that implements the three hooks below.
They dispatch on its class, because numba cannot cache a kernel that takes a function.
"""

import math
from collections.abc import Callable
from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from .compiler import AS_STEP, Floats, Integers, kernel, step

_EXTINCT = 1e-200  # a lighter run is given up before its arithmetic turns denormal
_UNSEEN = 1e-14  # smoothed mass that is not worth a run's moments


def _hook(declaration: Callable[..., Any]) -> Any:
    """Let each segment model supply a `step` for this, with ``@hook.register(Model)``."""
    hook = singledispatch(declaration)

    # The step's source is compiled as the overload itself. A call to it would compile it twice.
    @overload(hook, jit_options=AS_STEP, strict=False)
    def choose(model, *arguments):  # type: ignore[no-untyped-def]
        return hook.dispatch(model.instance_class).py_func

    return hook


class Chain(NamedTuple):
    """How segments follow one another. For each regime, ``stay + switch.sum(axis=1)`` is 1."""

    initial: Floats  # (S,) regime of the first segment
    stay: Floats  # (S,) probability that a segment goes on for another row
    switch: Floats  # (S, S) that it ends, and that one in the column's regime begins


class Runs(NamedTuple):
    """The filter after some row. A run keeps its slot for life."""

    weights: Floats  # (S, K), summing to 1; all zero before the first row
    ages: Integers  # (S, K) rows since the run's first; −1 in a slot not yet used
    order: Integers  # (S, K) slots from the oldest run to the youngest, then the unused ones
    states: Floats  # (S, K, W), of the segment model's own design


class Trace(NamedTuple):
    """The filter after each of n rows."""

    weights: Floats  # (n, S, K)
    ages: Integers  # (n, S, K)
    outlier: Floats  # (n, S, K) probability within the run that the row is an outlier
    states: Floats  # (n, S, K, W)
    births: Floats  # (n, S) prior probability of a new segment
    born: Integers  # (n, S) its slot
    heir: Integers  # (n, S) the slot that took the weight of that slot's last run, or −1
    share: Floats  # (n, S) the part of the heir's weight that came so


class Summary(NamedTuple):
    """Each of n rows, given either the rows up to it or all of them."""

    regimes: Floats  # (n, S)
    reset: Floats  # (n,) probability that a segment begins here
    outlier: Floats  # (n,)
    run_length: Floats  # (n,) expected rows since the segment's first
    moments: Floats  # (n, R), as the segment model reports them


class Brackets(NamedTuple):
    """What the smoother carries from a row to the one before."""

    mass: Floats  # (S, K) of the runs that go on to the later row
    merged: Floats  # (S, K) of those that do so only through an heir
    pull: Floats  # (S,) posterior over prior probability that the later row begins a segment
    leave: Floats  # (S,) the factor from a run's weight to its mass of ending here
    messages: Floats  # (S, K, M), of the segment model's own design
    switches: Floats  # (S, S) expected number so far


@_hook
def begin(model: Any, t: int, regime: int, runs: Runs, state: Floats) -> None:
    """Fill ``state`` for a segment whose first row is ``t``, before it sees that row."""


@_hook
def absorb(model: Any, t: int, regime: int, age: int, state: Floats) -> Any:
    """Take row ``t`` into ``state``; return its log density and its probability as an outlier.

    ``age`` is 0 on the segment's first row. A missing row returns two zeros.
    """


@_hook
def retreat(
    model: Any, t: int, regime: int, state: Floats, mass: float, ending: float,
    message: Floats, moments: Floats,
) -> None:  # fmt: skip
    """Add to ``moments`` the run's own at row ``t`` times ``mass``; move ``message`` to ``t − 1``.

    ``state`` is as `absorb` left it at that row. Of the run's smoothed ``mass``, the part
    ``ending`` has no later row. ``message`` sums what later rows say, weighted by the rest of the
    mass. It starts as zeros, and must be linear in those weights.
    """


@step
def _vacate(weights: Floats, ages: Integers, order: Integers) -> tuple[int, int, float]:
    """Free one regime's slot for a new run; return it, its heir and the weight that passed.

    Two runs differ by about the share of rows that only the older has seen, and merging them
    costs that times the lighter weight. The youngest quarter are spared, to gather evidence.
    """
    size = len(order)
    if ages[order[size - 1]] < 0:
        first_unused = 0
        while ages[first_unused] >= 0:
            first_unused += 1
        return first_unused, -1, 0.0
    place, least = 0, math.inf
    for i in range(size - 1 - size // 4):
        older, younger = order[i], order[i + 1]
        unshared = (ages[older] - ages[younger]) / (ages[older] + 1.0)
        cost = min(weights[older], weights[younger]) * unshared
        if cost < least:
            place, least = i, cost
    slot, heir = order[place], order[place + 1]
    if weights[slot] > weights[heir]:
        place, slot, heir = place + 1, heir, slot
    for i in range(place, size - 1):
        order[i] = order[i + 1]
    order[size - 1] = slot
    passed = weights[slot]
    weights[heir] += passed
    weights[slot] = 0.0
    return slot, heir, passed


@step
def _prior_births(chain: Chain, runs: Runs, births: Floats) -> None:
    """The probability that the next row begins a segment of each regime."""
    n_regimes, n_slots = runs.weights.shape
    for s in range(n_regimes):
        births[s] = chain.initial[s] if runs.ages[0, 0] < 0 else 0.0
    for s in range(n_regimes):
        total = 0.0
        for k in range(n_slots):
            total += runs.weights[s, k]
        for following in range(n_regimes):
            births[following] += total * chain.switch[s, following]


@step
def _reweigh(weights: Floats, log_densities: Floats, highest: float) -> float:
    """Apply Bayes' rule to the runs, and return the row's log density."""
    n_regimes, n_slots = weights.shape
    total = 0.0
    for s in range(n_regimes):
        for k in range(n_slots):
            if weights[s, k] > 0.0:
                weights[s, k] *= math.exp(log_densities[s, k] - highest)
                total += weights[s, k]
    for s in range(n_regimes):
        for k in range(n_slots):
            weight = weights[s, k] / total
            weights[s, k] = weight if weight > _EXTINCT else 0.0
    return highest + math.log(total)


@kernel
def filter_rows(
    model: Any, chain: Chain, runs: Runs, first: int, log_density: Floats, dropped: Floats,
    trace: Trace,
) -> None:  # fmt: skip
    """Advance ``runs`` in place from row ``first``, over as many rows as ``log_density`` has.

    ``dropped`` receives the weight of the runs that lost their slots. A trace of one row is
    overwritten at each, and keeps no states.
    """
    weights, ages, order, states = runs
    n_regimes, n_slots, width = states.shape
    log_densities = np.empty((n_regimes, n_slots))
    for row in range(len(log_density)):
        t, at = first + row, min(row, len(trace.born) - 1)
        _prior_births(chain, runs, trace.births[at])
        dropped[row] = 0.0
        for s in range(n_regimes):
            slot, heir, passed = _vacate(weights[s], ages[s], order[s])
            trace.born[at, s], trace.heir[at, s] = slot, heir
            trace.share[at, s] = passed / weights[s, heir] if passed > 0.0 else 0.0
            dropped[row] += passed
        for s in range(n_regimes):
            begin(model, t, s, runs, states[s, trace.born[at, s]])

        highest = -math.inf
        for s in range(n_regimes):
            for k in range(n_slots):
                if k == trace.born[at, s]:
                    weights[s, k], ages[s, k] = trace.births[at, s], 0
                elif ages[s, k] >= 0:
                    weights[s, k] *= chain.stay[s]
                    ages[s, k] += 1
                if weights[s, k] > 0.0:
                    density, outlier = absorb(model, t, s, ages[s, k], states[s, k])
                    log_densities[s, k], trace.outlier[at, s, k] = density, outlier
                    highest = max(highest, density)
        log_density[row] = _reweigh(weights, log_densities, highest)

        for s in range(n_regimes):
            for k in range(n_slots):
                trace.weights[at, s, k], trace.ages[at, s, k] = weights[s, k], ages[s, k]
                if len(trace.states) and weights[s, k] > 0.0:
                    for i in range(width):
                        trace.states[at, s, k, i] = states[s, k, i]


@step
def _tally(trace: Trace, row: int, s: int, k: int, mass: float, summary: Summary, t: int) -> None:
    summary.regimes[t, s] += mass
    summary.outlier[t] += mass * trace.outlier[row, s, k]
    summary.run_length[t] += mass * trace.ages[row, s, k]
    if k == trace.born[row, s]:
        summary.reset[t] += mass


@step
def _step_back(chain: Chain, trace: Trace, row: int, brackets: Brackets) -> None:
    """Undo a row's births and merges (equations 3.13 and 3.14)."""
    mass, merged, pull, leave, messages, _ = brackets
    for s in range(len(pull)):
        slot, heir, share = trace.born[row, s], trace.heir[row, s], trace.share[row, s]
        pull[s] = mass[s, slot] / trace.births[row, s] if mass[s, slot] > 0.0 else 0.0
        mass[s, slot] = 0.0
        for i in range(messages.shape[2]):
            messages[s, slot, i] = 0.0
        if share > 0.0:
            merged[s, slot] = share * mass[s, heir]
            mass[s, heir] *= 1.0 - share
            for i in range(messages.shape[2]):
                messages[s, heir, i] *= 1.0 - share
    for s in range(len(pull)):
        leave[s] = 0.0
        for following in range(len(pull)):
            leave[s] += chain.switch[s, following] * pull[following]


@kernel
def smooth_rows(
    model: Any, chain: Chain, trace: Trace, first: int, brackets: Brackets, summary: Summary,
    opening: Floats,
) -> None:  # fmt: skip
    """Smooth the traced rows, from the last back to ``first``, adding to ``summary``.

    ``opening`` (n, R) receives the part of each row's moments that is due to segments begun there.
    """
    mass, merged, pull, leave, messages, switches = brackets
    n_rows, n_regimes, n_slots = trace.weights.shape
    for row in range(n_rows - 1, -1, -1):
        t = first + row
        for s in range(n_regimes):
            total = 0.0
            for k in range(n_slots):
                total += trace.weights[row, s, k]
                ending = merged[s, k] + trace.weights[row, s, k] * leave[s]
                merged[s, k] = 0.0
                if mass[s, k] == 0.0 and ending < _UNSEEN:
                    continue
                mass[s, k] += ending
                _tally(trace, row, s, k, mass[s, k], summary, t)
                moments = opening[t] if k == trace.born[row, s] else summary.moments[t]
                state = trace.states[row, s, k]
                retreat(model, t, s, state, mass[s, k], ending, messages[s, k], moments)
            for following in range(n_regimes):
                switches[s, following] += total * chain.switch[s, following] * pull[following]
        for i in range(opening.shape[1]):
            summary.moments[t, i] += opening[t, i]
        _step_back(chain, trace, row, brackets)


@kernel
def summarise_rows(
    model: Any, trace: Trace, first: int, least_age: Integers, message: Floats, summary: Summary
) -> None:
    """Add the filter's own view of the traced rows to ``summary``.

    A row's moments come from the runs of at least ``least_age``, and are skipped if it is negative.
    """
    n_rows, n_regimes, n_slots = trace.weights.shape
    for row in range(n_rows):
        t, total = first + row, 0.0
        if least_age[row] < 0:
            continue
        for s in range(n_regimes):
            for k in range(n_slots):
                weight = trace.weights[row, s, k]
                if weight == 0.0:
                    continue
                _tally(trace, row, s, k, weight, summary, t)
                if trace.ages[row, s, k] >= least_age[row]:
                    total += weight
                    for i in range(len(message)):
                        message[i] = 0.0
                    state = trace.states[row, s, k]
                    retreat(model, t, s, state, weight, weight, message, summary.moments[t])
        for i in range(summary.moments.shape[1]):
            summary.moments[t, i] /= total
