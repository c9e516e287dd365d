"""Finding the periods worth trying, from the spectrum and the calendar."""

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import gammaincc

from .._kernels.compiler import Floats
from ..components import Seasonal

_MOST_HARMONICS = 10
_LONGEST_PLAIN = 12  # a longer period is always described by harmonics
_LONGEST_FOUND = 1_500
_CALENDAR_LEVEL, _SEARCH_LEVEL = 0.02, 1e-3  # false-alarm rates; the likelihood then confirms


def seasons_in(y: Floats, calendar: tuple[float, ...]) -> list[Seasonal]:
    """Seasons that the series may have, the clearest first."""
    seen = np.flatnonzero(~np.isnan(y))
    if len(seen) < 12:
        return []
    filled = np.interp(np.arange(seen[0], seen[-1] + 1), seen, y[seen])
    n = len(filled)
    steps = np.diff(filled)
    steps -= np.median(steps)
    # Gross events would flood the spectrum; a tall seasonal peak survives being clipped.
    limit = 2 * np.quantile(np.abs(steps), 0.9)
    if limit < 1e-9:
        return []
    steps = np.clip(steps, -limit, limit)
    frequency, power = _whitened_spectrum(steps - steps.mean())

    found: list[tuple[float, Seasonal]] = []
    for period in calendar:
        if n >= 2 * period + 2 and period >= 2:
            chance, season = _test(np.array([period]), frequency, power, n)
            if chance < _CALENDAR_LEVEL:
                found.append((chance, season))
                _silence(season, frequency, power, n)
    for _ in range(2 - len(found)):
        longest = min(n // 3, _LONGEST_FOUND)
        chance, season = _test(np.arange(2.0, longest + 1), frequency, power, n)
        # A single wave need not have a whole period, and may be plainest as such.
        peak = int(np.argmax(np.where((frequency > 1 / longest) & (frequency < 0.49), power, 0)))
        if peak and np.exp(-power[peak]) * 1e4 < chance:
            chance, season = np.exp(-power[peak]), Seasonal(round(float(1 / frequency[peak]), 3), 1)
        if chance * n >= _SEARCH_LEVEL:
            break
        found.append((chance, season))
        _silence(season, frequency, power, n)
    return [season for _, season in found]


def _whitened_spectrum(steps: Floats) -> tuple[Floats, Floats]:
    """A fine periodogram over its local level, so that noise is unit exponential at each point."""
    n = len(steps)
    size = 1 << int(np.ceil(np.log2(16 * n)))
    taper = np.minimum(1.0, (1 + np.minimum(np.arange(n), np.arange(n)[::-1])) / (0.05 * n))
    power = np.abs(np.fft.rfft(steps * taper, size)) ** 2
    frequency = np.arange(len(power)) / size
    coarse = slice(None, None, max(size // n, 1))
    width = max(21, min(n // 16, 101)) | 1
    background = median_filter(power[coarse], min(width, len(power[coarse]) | 1), mode="mirror")
    background = np.interp(frequency, frequency[coarse], background) / np.log(2)
    return frequency, np.minimum(power / np.maximum(background, 1e-6 * power.mean() + 1e-300), 600)


def _test(periods: Floats, frequency: Floats, power: Floats, n: int) -> tuple[float, Seasonal]:
    """The period least likely to owe its harmonics' power to chance, and that chance."""
    harmonics = np.arange(1, _MOST_HARMONICS + 1)
    wanted = harmonics / periods[:, None]
    exists = wanted <= 0.5 + 1e-12
    heights = np.where(exists, np.interp(wanted, frequency, power), 0.0)
    heights[np.abs(wanted - 0.5) < 5e-6] /= 2  # the fastest wave has one degree of freedom, not two
    totals = np.cumsum(heights, axis=1)
    # Where chances underflow, the total less a price for each harmonic still ranks them.
    merit = np.where(exists, totals - 4.0 * harmonics, -np.inf)
    best = int(np.argmax(merit.max(axis=1)))
    period = float(periods[best])
    whole = period == int(period)
    strong = np.flatnonzero(heights[best] > 4.0)
    count = int(strong[-1]) + 1 if strong.size else 1
    plain = whole and period <= _LONGEST_PLAIN
    season = Seasonal(int(period) if whole else round(period, 3), None if plain else count)
    return float(gammaincc(harmonics, totals[best])[exists[best]].min()), season


def _silence(season: Seasonal, frequency: Floats, power: Floats, n: int) -> None:
    """Remove a season's peaks, so that they are not credited to another period too."""
    multiple = np.round(frequency * season.period)
    own = (multiple > 0) & (np.abs(frequency - multiple / season.period) < 2.5 / n)
    power[own] = np.minimum(power[own], 1.0)
