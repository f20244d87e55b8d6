"""How close in time two visits must be to count as a meeting, judged from the events alone."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mstpp._core.arrays import Array, spread
from mstpp.events import Events
from mstpp.graph.matrices import stable_order

# Windows are tried by halving the longest this often, which reaches from days to seconds.
_HALVINGS = 16
# The visits whose neighbours in time are counted.
_SAMPLED_VISITS = 20_000


@dataclass(frozen=True)
class Timing:
    """Visits less than `window` apart are a meeting, and half of such gaps are below `typical_gap`."""

    window: float
    typical_gap: float
    tick: float

    @property
    def longest_gap(self) -> float:
        """A meeting's gap is below this. Half a tick keeps a gap of exactly one window out, however it was rounded."""
        return self.window - self.tick / 2


def find_timing(events: Events, place: Array) -> Timing:
    """Choose the window within which visits of different nodes to one place bunch most clearly.

    Without bunching, as many gaps lie between ``w`` and ``2 w`` as below ``w``. The window is the ``w``
    with the highest z-score against that. It is at least one tick of the clock, and at most the time
    after which a node has typically moved on to its next event.
    """
    tick = events.clock.tick
    longest = _median_own_gap(events)
    windows = longest * 2.0 ** np.arange(-_HALVINGS, 2)
    if longest <= tick:
        return Timing(tick, tick / 2, tick)
    windows = windows[windows >= tick]

    sample = spread(len(events), _SAMPLED_VISITS)
    own_place, distinct = pd.factorize(place.astype(np.int64) * len(events.nodes) + events.node)
    reach = windows - tick / 2
    others = _neighbours(events, place, sample, reach) - _neighbours(events, own_place, sample, reach)
    # Each place counts in inverse to its visitors, as in the score, so that a station does not decide.
    within = others @ (1 / np.bincount(distinct // len(events.nodes))[place[sample]])
    below, beyond = within[:-1], np.diff(within)
    if not below[-1]:
        return Timing(longest, longest / 2, tick)
    best = int(np.argmax(np.where(below > 0, (below - beyond) / np.sqrt(within[1:] + 1), -np.inf)))
    half = np.interp(within[best] / 2, np.append(0, within), np.append(0, windows))
    return Timing(float(windows[best]), float(half), tick)


def _median_own_gap(events: Events) -> float:
    """Return the median time between one node's successive events; or anyone's, if no node has two times."""
    order = stable_order(events.node)
    own = np.diff(events.t[order])[np.diff(events.node[order]) == 0]
    for gaps in (own, np.diff(events.t)):
        if (gaps > 0).any():
            return float(np.median(gaps[gaps > 0]))
    return events.duration or 1.0


def _neighbours(events: Events, group: Array, sample: Array, reach: Array) -> Array:
    """Count the events of its own group within each `reach` of each sampled event, as (reaches, sample)."""
    # The groups lie one after another on one line of time, too far apart to reach each other.
    t = events.t - events.t[0]
    line = group * (t[-1] + 2 * reach[-1]) + t
    order = np.argsort(line[sample])
    centres, line, counts = line[sample][order], np.sort(line), np.empty((len(reach), len(sample)), int)
    # Searches in order find the line still in the cache.
    counts[:, order] = [np.searchsorted(line, centres + r, "right") - np.searchsorted(line, centres - r) for r in reach]
    return counts
