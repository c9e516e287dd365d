"""From the mixture's posterior to evidence for events, and from events to the signal."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from .._kernels.compiler import Floats
from .._kernels.gaussian import WIDE
from .._results.evidence import BREAK, NOISE, OUTLIER, Channel, Effect, Estimates, Event
from .._results.shapes import covered
from ._habits import Habits, run_heights
from ._kernels import jumps, linear
from ._kernels import runs as r
from ._kernels.jumps import Model
from ._kernels.state import FACTOR, VALUE
from ._passes import SHIFTS, TURNS, free_shocks, given, linear_fit

CHANNELS = (
    NOISE,
    Channel(BREAK, "level", 25),
    Channel(BREAK, "slope", 50),
    Channel(BREAK, "variance", 30),
)
_FAINT = 1.7  # given the other events, a break with this t statistic is as likely false as not
# No rival is the truth, and drift of another shape can pass for a break. So a break's odds are
# raised to this power and multiplied by this factor, which the calibration benchmark supports.
_TEMPER, _DOUBT = 0.75, 0.85
_FAINT_CHANCE = 0.03  # of an unreported jump on a row, at which half of it is allowed for
_LEAD_IN = 5  # rows by which a break's date may precede its ramp
_SEEN_OVER = 25  # rows on each side, over which a change of variance is measured
# A change of the noise's standard deviation by the first factor is no event, by the second a full
# one.
_SLIGHT_CHANGE, _CLEAR_CHANGE = 1.3, 1.8


class Findings(NamedTuple):
    """The rivals' average posterior over some rows, read by the best one's dynamics."""

    model: Model
    table: Floats
    reports: Floats
    scale: Floats  # of the variances at each row
    state: Floats | None  # of the linear filter, before the rows
    center: float
    unit: float

    @property
    def odd(self) -> Floats:
        """The probability that each row's value is no guide to the signal."""
        return self.reports[:, jumps.IS_ODD] + self.reports[:, jumps.IN_EPISODE]

    def probability(self, habits: Habits) -> Floats:
        """(n, channels)."""
        reports, odd = self.reports, self.odd
        shifts = reports[:, SHIFTS].sum(axis=1) + reports[:, r.RAMP]
        turns = reports[:, TURNS].sum(axis=1)
        if habits.has_spikes and (odd > 0.05).any():
            out = self.fit(())[0]
            errors = self.table[:, VALUE] - out[:, linear.LEVEL] - out[:, linear.AR]
            odd = odd * habits.rarity(run_heights(errors, odd > 0.5))
        before, after = self._noise_around(np.arange(len(odd)))
        change = np.abs(np.log(after / before)) - np.log(_SLIGHT_CHANGE)
        clear = np.clip(change / np.log(_CLEAR_CHANGE / _SLIGHT_CHANGE), 0.0, 1.0)
        # Noise that changes along with the level belongs to that break.
        width = 2 * _SEEN_OVER + 1
        alone = 1 - np.minimum(width * uniform_filter1d(shifts, width, mode="constant"), 1.0)
        rescaled = reports[:, r.RESCALED] * clear * alone
        # At the end it is too soon to call, and the rows that suggest it are outliers.
        last = slice(-_SEEN_OVER // 2, None)
        odd[last], rescaled[last] = odd[last] + reports[last, r.RESCALED], 0.0
        if self.state is None:
            rescaled[:_SEEN_OVER] = 0.0
        return np.column_stack([odd, shifts, turns, rescaled])

    def fit(self, events: Sequence[Event]) -> tuple[Floats, Floats]:
        """The linear model's results and states, given the events and allowing for any others."""
        model, reports, n = self.model, self.reports, len(self.table)
        masked = (self.odd > 0.5) | covered([e for e in events if e.kind == OUTLIER], n)
        jumped, turned = (
            covered([e for e in events if e.kind == BREAK and e.component == name], n)
            for name in ("level", "slope")
        )
        masked &= ~jumped | (self.odd > 0.5)
        if np.isnan(self.table[~masked, VALUE]).all() and self.state is None:
            masked[:] = False
        table = np.where(masked[:, None] & (np.arange(4) == VALUE), np.nan, self.table)
        free = free_shocks(table, self.scale, np.ones(n, dtype=bool))
        wide = np.where(
            reports[:, r.JUMP] + reports[:, jumps.IN_RAMP] > 0.5, free, WIDE * self.scale
        )
        shifts = (reports[:, r.JUMP] + reports[:, jumps.IN_RAMP]) * wide
        shifts += (reports[:, r.USUAL_UP] + reports[:, r.USUAL_DOWN]) * model.jump**2
        turns = reports[:, r.TURN] * model.turn_variance + reports[:, r.STEEP_TURN] * self.scale
        # A faint chance of a large jump is not a little drift.
        chance = reports[:, SHIFTS].sum(axis=1) + reports[:, jumps.IN_RAMP]
        shifts *= chance / (chance + _FAINT_CHANCE)
        chance = reports[:, TURNS].sum(axis=1) * CHANNELS[2].reach / CHANNELS[1].reach
        turns *= chance / (chance + _FAINT_CHANCE)
        seen = np.where(np.isnan(table[:, VALUE]), n - 1, np.arange(n))
        next_seen = np.minimum.accumulate(seen[::-1])[::-1]
        shocks = []
        for own, soft, channel in (jumped, shifts, CHANNELS[1]), (turned, turns, CHANNELS[2]):
            # Near a reported event, doubt about its date must not take a share of its size.
            near = maximum_filter1d(own, 2 * channel.reach + 1) & (soft < free / 4)
            near |= maximum_filter1d(own, 3)[next_seen]
            shocks.append(np.where(own, free, soft * ~near))
        return linear_fit(model.dynamics, given(table, self.scale, masked, *shocks), self.state)

    def measure(self, habits: Habits, events: Sequence[Event]) -> list[Effect]:
        """The size of each event, and how long a gradual shift took."""
        starts = [e.row for e in events if e.kind == BREAK and e.component == "level"]
        following = dict(pairwise(starts))
        events = [e._replace(duration=self._duration(e, following.get(e.row))) for e in events]
        out, effects = self.fit(events)[0], []
        for event in events:
            row = event.row
            if event.kind == OUTLIER:
                size = self.table[row, VALUE] - out[row, linear.LEVEL] - out[row, linear.AR]
            elif event.component == "variance":
                before, after = self._noise_around(np.array(row))
                size = (after - before) * np.sqrt(self.table[row, FACTOR])
            elif event.component == "slope":
                size = out[row, linear.TURNED]
            else:  # a shift during a gap, or among masked rows, is reported after it
                size = out[row : row + event.duration, linear.JUMPED].sum()
            evidence = out[
                row, linear.TURN_EVIDENCE if event.component == "slope" else linear.JUMP_EVIDENCE
            ]
            tested = event.kind == BREAK and event.component != "variance" and event.duration == 1
            weight = 1 / (1 + (_FAINT**2 / max(evidence, 1e-6)) ** 4) if tested else 1.0
            if event.component == "variance":
                weight = habits.clears(abs(size) * np.sqrt(_SEEN_OVER / 2))
            elif event.kind == BREAK:
                weight *= _tempered(event.probability) / event.probability
            effects.append(
                Effect(float(size * self.unit), duration=event.duration, weight=float(weight))
            )
        return effects

    def estimates(self, out: Floats) -> Estimates:
        """The signal and its parts."""
        dynamics, signal = self.model.dynamics, out[:, linear.LEVEL] + out[:, linear.AR]
        columns = {"level": (linear.LEVEL, linear.LEVEL_VARIANCE)}
        if dynamics.first_slope:
            columns["slope"] = linear.SLOPE, linear.SLOPE_VARIANCE
        if dynamics.ar_shock:
            columns["autoregressive"] = linear.AR, linear.AR_VARIANCE
        spread = np.sqrt(np.maximum(out, 0.0))
        parts = {name: out[:, mean] * self.unit for name, (mean, _) in columns.items()}
        parts["level"] += self.center
        spreads = {name: spread[:, variance] * self.unit for name, (_, variance) in columns.items()}
        tables = {"components": parts, "components_std": spreads}
        return Estimates(signal[:, None], spread[:, [linear.SIGNAL_VARIANCE]], tables)

    def _duration(self, event: Event, following: int | None) -> int:
        """The rows of a ramp that begins about here, up to the following shift; else 1."""
        if event.kind != BREAK or event.component != "level":
            return 1
        ramping = self.reports[event.row : following, jumps.IN_RAMP] > 0.5
        begins = int(ramping[:_LEAD_IN].argmax())
        return max(begins + int(np.append(ramping[begins:], False).argmin()), 1)

    def _noise_around(self, rows: np.ndarray) -> tuple[Floats, Floats]:
        last = len(self.scale) - 1
        before, after = np.maximum(rows - _SEEN_OVER, 0), np.minimum(rows + _SEEN_OVER, last)
        return np.sqrt(self.scale[before]), np.sqrt(self.scale[after])


def _tempered(probability: float) -> float:
    odds = _DOUBT * probability**_TEMPER
    return odds / (odds + max(1 - probability, 0.0) ** _TEMPER)
