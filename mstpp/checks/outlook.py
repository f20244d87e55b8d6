"""How busy the background will be just after the data, and how sure that is.

The record is cut into stretches about as long as the horizon. Their counts of background events are followed by a
level that forgets the past, times a yearly cycle where the record shows one. How fast to forget, and how much doubt to
allow, both come from the errors of forecasting each stretch from those before it.
"""

from typing import NamedTuple

import numpy as np

from mstpp._core.arrays import Array
from mstpp.backgrounds.base import counts_between
from mstpp.pairs.folding import rhythm_length
from mstpp.process.conditional import Process

_FEWEST_STRETCHES, _MOST_STRETCHES = 20, 2000
_YEAR, _HARMONICS = 365.2425, 2
# A cycle must have come round this often to be told from a trend.
_FEWEST_YEARS = 2
# A quicker level, or a cycle, must cut the errors' deviance by this much.
_NEEDED_GAIN = 4.0


class Outlook(NamedTuple):
    """A `factor` on the fitted background, and the `variance` of a further factor of mean 1 that each future draws."""

    factor: float = 1.0
    variance: float = 0.0


def outlook(process: Process, p_background: Array, horizon: float) -> Outlook:
    """Return the outlook for the `horizon` after the events, which are background with these probabilities."""
    events, (_, end) = process.events, process.events.window
    length = float(np.clip(horizon, events.duration / _MOST_STRETCHES, events.duration / _FEWEST_STRETCHES))
    # Whole weeks hold the same share of every rhythm.
    if unit := rhythm_length(events):
        length = max(round(length / unit), 1) * unit
    size = int(events.duration / length + 1e-6)
    back = np.ceil((end - events.t - events.clock.slack) / length - 1e-9).clip(1).astype(int)
    counts = np.bincount(back, p_background, size + 1)[size:0:-1]
    expected = counts_between(process.background, len(events.nodes), end, end + length).sum()
    if size < 4 or counts.sum() < 1 or expected <= 0:
        return Outlook()

    middles, ahead = end + length * (np.arange(-size, 0) + 0.5), end + np.linspace(0, horizon, 25)
    cycles = [np.ones(size + len(ahead))]
    if events.dates and size * length > _FEWEST_YEARS * _YEAR - 2 * length and length < _YEAR / 8:
        cycles.append(_yearly_cycle(counts, middles, np.append(middles, ahead)))
    best, least = Outlook(), np.inf
    for cycle in cycles:
        for half_life in (np.inf, *(size / 2.0 ** np.arange(2, np.log2(size) + 1))):
            level, variance, deviance = _follow(counts, cycle[:size], half_life)
            if deviance < least - _NEEDED_GAIN:
                best, least = Outlook(float(level * cycle[size:].mean() / expected), variance), deviance
    return best


def _follow(counts: Array, cycle: Array, half_life: float) -> tuple[float, float, float]:
    """Return the last level, the relative variance of its errors beyond Poisson's, and their deviance."""
    from scipy.signal import lfilter  # It is slow to load, and only forecasts need it.

    decay = 0.5 ** (1 / half_life)
    total, exposure = (lfilter([1], [1, -decay], values) for values in (counts, cycle))
    level = (total + 0.5) / exposure
    # The first forecasts rest on too little to judge by.
    judged = slice(len(counts) // 4, None)
    forecast, seen = (level[:-1] * cycle[1:])[judged], counts[1:][judged]
    excess = np.mean(((seen - forecast) ** 2 - forecast) / forecast**2)
    variance = float(max(excess, 1 / (total[-1] + 0.5)))
    spread = forecast + variance * forecast**2
    return float(level[-1]), variance, float(np.sum(np.log(spread) + (seen - forecast) ** 2 / spread))


def _yearly_cycle(counts: Array, middles: Array, wanted: Array) -> Array:
    """Fit harmonics of the year to the counts, beside a trend that may bend once a year. Return them at `wanted`."""

    def harmonics(t: Array) -> Array:
        angle = 2 * np.pi * t[:, None] / _YEAR * np.arange(1, _HARMONICS + 1)
        return np.hstack([np.sin(angle), np.cos(angle)])

    knots = np.linspace(middles[0], middles[-1], int((middles[-1] - middles[0]) / _YEAR) + 1)
    trend = np.column_stack([np.interp(middles, knots, row) for row in np.eye(len(knots))])
    # Adding 1 keeps an empty stretch finite, and damps a cycle that small counts cannot show.
    weights = np.linalg.lstsq(np.hstack([harmonics(middles), trend]), np.log(counts + 1), rcond=None)[0]
    return np.exp(harmonics(wanted) @ weights[: 2 * _HARMONICS])
