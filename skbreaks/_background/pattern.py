"""Which terms a series' pattern has: those that are stated, and those that earn their place."""

from typing import NamedTuple

import numpy as np

from .._input.rows import Sample
from .._kernels.compiler import Floats
from .._statespace.seasons import seasons_in
from ..components import Calendar, Component, Level, Seasonal, Sum
from .folding import filled, folded_share, learn_term, median, quantile, trend
from .terms import PARTIAL, PERIOD_OF, REGRESSORS, YEAR, Moments, Term, calendar_terms, row_term
from .totals import regress

_PENALTY = 3.0  # the gain in log likelihood that a term must bring
_SEARCH_PENALTY = 3.0  # and more, times log n, if its period was picked from all that are possible
_BY_CHANCE = (
    2.5  # over its number of cycles, the share of variance that such a period can seem to hold
)
# A calendar term must take away so many rows' worth of the variance, or in a short series this
# share.
_LEAST_EXPLAINED, _LEAST_SHARE = 16.0, 0.15
_STRETCHES = 4  # of a series, in which the size of its noise is compared
_SCREEN = 2.0  # standard errors by which the slots' means must differ, for a term to be tried
_STUDENT_MEDIAN = 0.765  # of |t| with three degrees of freedom


class Request(NamedTuple):
    """What an estimator asks of the background."""

    scale: str = "plain"
    stated: tuple[Component, ...] = ()  # a Calendar, and seasons too long for the engine's state
    tries_calendar: bool = False
    searches: bool = False  # for periods that the calendar does not suggest
    left_to_engine: float = 0  # it finds periods of up to so many rows by itself
    label: str = "calendar"  # of the pattern, among the components


def split_model(model: Component, longest: float) -> tuple[Component, tuple[Component, ...]]:
    """The part of a model for an engine's state, and the rest: any calendar, and long seasons."""
    outside = tuple(
        part
        for part in model.parts
        if isinstance(part, Calendar)
        or (
            isinstance(part, Seasonal)
            and part == Seasonal(int(part.period))
            and part.period > longest
        )
    )
    inside = [part for part in model.parts if part not in outside] or [Level()]
    return (
        model if not outside else inside[0] if len(inside) == 1 else Sum(tuple(inside))
    ), outside


def offered_terms(request: Request, sample: Sample) -> list[tuple[Term, bool]]:
    """The terms to try, each with whether the user stated it."""
    seasons = sorted(part.period for part in request.stated if isinstance(part, Seasonal))
    offered = [(row_term(period), True) for period in seasons]
    calendar = next((part for part in request.stated if isinstance(part, Calendar)), None)
    if sample.spacing is None or sample.rows.times is None:
        if calendar is not None:
            raise ValueError(
                f"The model has {calendar}, but X has no dates. Give X a DatetimeIndex or a column "
                "of dates, or state the period in rows with Seasonal(period)."
            )
        return offered
    if calendar is None and not request.tries_calendar:
        return offered
    times, periods = sample.rows.times, calendar.periods if calendar else ()
    year = 260.9 if 260.9 in sample.seasons else YEAR / sample.spacing
    holidays = (
        np.array(calendar.holidays, "M8[D]").astype(int) if calendar and calendar.holidays else None
    )
    terms = calendar_terms(sample.spacing, year, holidays) if len(times) else []
    if missing := set(periods) - {term.name for term in terms}:
        raise ValueError(
            f"Rows {sample.spacing:g} seconds apart cannot show a pattern within a "
            f"{missing.pop()}. Leave that period out of {calendar}."
        )
    for term in terms:
        if not periods or PERIOD_OF.get(term.name, periods[0]) in periods:
            offered.append((term, term.name in (*periods, "holidays")))
    return offered


def choose_terms(
    offered: list[tuple[Term, bool]], values: Floats, moments: Moments, floor: float, searches: bool
) -> tuple[list[Term], list[Floats]]:
    """The terms that are stated or gain enough, and their effects. ``floor`` is the least noise."""
    terms: list[Term] = []
    effects: list[Floats] = []
    regressors = [term for term, _ in offered if term.name in REGRESSORS]

    def consider(term: Term, penalty: float) -> None:
        before = values - sum(effects)
        # Working days and Easter fall mostly in the same months, so the year is learnt after them.
        days, of_days = (
            regress(regressors, before, moments, floor) if term.is_economic else ([], [])
        )
        after = before - sum(of_days)
        if not (learnt := learn_term(term, after, moments)):
            return
        after = after - learnt[1]
        gain = roughness(before, term.period, floor) - roughness(after, term.period, floor)
        # Among tied values any small table changes the roughness, so the squares must agree.
        least = (
            _BY_CHANCE * term.period
            if penalty > _PENALTY
            else min(_LEAST_EXPLAINED, _LEAST_SHARE * len(values))
        )
        if penalty < 0 or (gain > penalty and _explained(before, after, term.period) > least):
            terms.extend([*days, learnt[0]])
            effects.extend([*of_days, learnt[1]])

    for term, stated in offered:
        if term.name not in REGRESSORS and (stated or len(values) >= rows_to_learn(term)):
            consider(term, -np.inf if stated else _PENALTY)
    for season in seasons_in(values - sum(effects), ()) if searches else ():
        if not any(_divides(season.period, term.period) for term in terms):
            consider(row_term(season.period), _PENALTY + _SEARCH_PENALTY * np.log(len(values)))
    return terms, effects


def may_repeat(terms: list[Term], left: Floats, moments: Moments, searches: bool) -> bool:
    """A quick screen for `choose_terms`: whether what a pattern has left shows any sign of more."""
    for term in terms:
        if (
            len(left) < rows_to_learn(term) or term.name in PARTIAL
        ):  # a whole term covers their slots
            continue
        if term.name in REGRESSORS:  # monthly rows are few, and need no screen
            return True
        x, slots = left - trend(left, term.period, False), len(term.table)
        limit = quantile(np.abs(x), 0.99)
        # Outliers can hide a gentle pattern, and clipping them can hide a nightly spike.
        share = max(folded_share(term, each, moments) for each in (x, x.clip(-limit, limit)))
        if share * np.count_nonzero(x == x) > slots + _SCREEN * np.sqrt(2 * slots):
            return True
    return searches and bool(seasons_in(left, ()))


def _divides(period: float, longer: float) -> bool:
    """Whether a period is nearly a harmonic of another, and so only what is left of that."""
    return period < 1.1 * longer and abs(longer / period - round(longer / period)) < 0.1


def _explained(before: Floats, after: Floats, period: float) -> float:
    """The share of the variance about the trend that a term takes away, times the rows.

    Where the noise is uneven a few stretches decide that share, and the rows count for fewer.
    """
    left = np.array([before, after]) - trend(after, period, True)
    limit = max(quantile(np.abs(left[0]), 0.99), np.nanmax(np.abs(before - after)))
    whole, rest = (np.nan_to_num(np.minimum(np.abs(x), limit) ** 2) for x in left)
    each = np.add.reduceat(rest, np.arange(_STRETCHES) * len(rest) // _STRETCHES) + 1e-100
    evenness = each.mean() ** 2 / (each**2).mean()
    return float(evenness * len(before) * (1 - rest.sum() / (whole.sum() + 1e-300)))


def relearn_terms(
    terms: tuple[Term, ...], values: Floats, moments: Moments, enough: int
) -> tuple[list[Term], list[Floats]]:
    """Learn chosen terms from other rows, keeping any table for which they are too few.

    Four cycles suffice, and so do ``enough`` rows.
    """
    relearnt = list(terms)
    effects = [term.effect(moments) * (term.name in REGRESSORS) for term in terms]
    n_seen = np.count_nonzero(~np.isnan(values))
    for k, term in enumerate(terms):
        if term.name not in REGRESSORS:
            rare = term.name == "holidays"
            able = n_seen >= (enough if rare else min(enough, 4 * term.period))
            learnt = able and learn_term(term, values - sum(effects), moments)
            relearnt[k], effects[k] = learnt or (term, term.effect(moments))
    return relearnt, effects


def rows_to_learn(term: Term) -> float:
    """Two cycles, so that each has another to learn from. Two days make one weekend."""
    return term.period * {"weekend": 1.0, "month": 4.0, "month end": 4.0}.get(term.name, 2.0)


def roughness(values: Floats, reach: float, floor: float) -> float:
    """Minus the log likelihood of a series' Haar details up to some width, less a constant.

    Details of each width are taken for Student's t, with a scale of their own. That fits drift,
    correlated noise, outliers and breaks about equally well, and so judges none of them.
    """
    x, n_seen = filled(values), np.count_nonzero(~np.isnan(values))
    total, width = 0.0, 1
    while width <= max(reach / 2, 2) and len(x) > 1 + 7 * (width > 2):
        details = np.diff(x) if width > 1 else np.diff(values[~np.isnan(values)])
        sizes = np.abs(details - median(details))
        scale = np.hypot(median(sizes) / _STUDENT_MEDIAN, np.sqrt(2 * floor / width))
        each = np.log(scale) + 2 * np.log1p((sizes / scale) ** 2 / 3).mean()
        total += each * n_seen / (2 * width)
        x, width = (x[1::2] + x[:-1:2]) / 2, 2 * width
    return float(total)


def as_components(terms: tuple[Term, ...], longest: float) -> list[Component]:
    """The terms as a user would state them, with seasons of up to ``longest`` rows as such."""
    parts: list[Component] = []
    periods, holidays = [], None
    monthly = any(term.name in REGRESSORS for term in terms)
    for term in terms:
        whole = term.period == int(term.period)
        if term.name == "holidays":
            assert term.days is not None
            holidays = term.days.astype("M8[D]")
        elif term.name == "rows" and not whole:
            parts.append(Seasonal(term.period, harmonics=min(3, int(term.period // 2))))
        elif term.name == "rows" or (whole and term.period <= longest and not monthly):
            parts.append(Seasonal(int(term.period)))
        else:
            periods.append(PERIOD_OF[term.name])
    if periods or holidays is not None:
        parts.append(Calendar(*dict.fromkeys(periods), holidays=holidays))
    return list(dict.fromkeys(parts))
