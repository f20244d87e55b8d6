"""The default bands of a near-repeat table: round widths, at the scale where the events have neighbours."""

import numpy as np
from scipy.spatial.distance import pdist

from mstpp._core.arrays import Array, spread
from mstpp.events import Events

# Distances double from band to band, since an effect of unknown reach would be diluted in one wide first band.
_DISTANCE_STEPS, _LAG_STEPS = np.array([1, 2, 4, 8, 16]), np.array([1, 2, 3, 4])
# The table is sized to hold about this many chance pairs for each event. Its outer cells then have enough
# pairs to show where an effect ends, and the number of pairs grows only as the events do.
_PAIRS_PER_EVENT = 2
# Pairs that are further apart than most are not near repeats, however few the events.
_MOST_SHARE = 0.5
# These give 4.5 million distances: enough for the smallest share that ten million events ask for.
_SAMPLED_EVENTS = 3000
# From a week on, widths are whole weeks, so that every band holds each weekday equally often.
_ROUND_DAYS = np.concatenate(
    [
        np.array([1, 5, 15, 30]) / 86_400,
        np.array([1, 5, 15, 30]) / 1440,
        np.array([1, 3, 6, 12]) / 24,
        [1, 2, 7, 14, 28, 91, 182, 364, 1820, 3640],
    ]
)


def side_share(events: int, pairs: float) -> float:
    """Return the share of all pairs that the table spans along each of its three axes: time, x and y."""
    return min((_PAIRS_PER_EVENT * events / pairs) ** (1 / 3), _MOST_SHARE)


def default_lags(events: Events, share: float) -> Array:
    """Return the upper edges of equal bands that hold about `share` of all pairs, and are no finer than the clock."""
    # A pair's later event may be either of the two, so a lag of L holds about 2 L / duration of them.
    wanted = max(share * (events.t[-1] - events.t[0]) / 2 / _LAG_STEPS[-1], events.clock.tick)
    widths = _ROUND_DAYS if events.dates else _round_numbers(wanted)
    coarse_enough = widths[widths >= min(events.clock.tick * (1 - 1e-6), widths[-1])]
    return _multiples(_nearest(coarse_enough, wanted), _LAG_STEPS)


def default_distances(xy: Array, resolution: float, share: float) -> Array:
    """Return the upper edges of bands that hold about `share` of the pairs at different places.

    Where places repeat, a first band holds the pairs at the same place.
    """
    apart = pdist(xy[spread(len(xy), _SAMPLED_EVENTS)])
    apart = apart[apart >= resolution]
    reach = float(np.quantile(apart, share)) if len(apart) else 0.0
    wanted = max(reach / _DISTANCE_STEPS[-1], 2 * resolution)
    edges = _multiples(_nearest(_round_numbers(wanted), wanted), _DISTANCE_STEPS)
    if len(np.unique(xy[:, 0] + 1j * xy[:, 1])) == len(xy):
        return edges
    small = _round_numbers(resolution)
    return np.append(_multiples(small[small <= resolution].max(), np.ones(1)), edges)


def _round_numbers(near: float) -> Array:
    return np.array([0.5, 1, 2, 5, 10, 20]) * 10 ** np.floor(np.log10(near))


def _nearest(widths: Array, wanted: float) -> float:
    return float(widths[np.abs(np.log(widths / wanted)).argmin()])


def _multiples(width: float, steps: Array) -> Array:
    """Return multiples that print as they would be typed: 0.15, not 0.15000000000000002."""
    return np.array([float(f"{k * width:.15g}") for k in steps])
