"""Find the lag and distance within which close pairs most exceed chance."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mstpp._core.arrays import Array, bounds, spread
from mstpp._core.machine import thread_map
from mstpp.events import Events

# A score above this is no accident.
CLEAR = 12.0
# Below this ratio of pairs to chance, much of a kernel is too thin to be significant, so the support gets more pairs.
FAINT = 1.3
_PAIRS_WITHOUT_EXCESS = 5


@dataclass(frozen=False)
class Peak:
    """A lag and distance, the evidence for an excess of pairs within them, and the ratio of those pairs to chance."""

    box: Array
    even_times: bool
    score: float = 0.0
    ratio: float = np.inf


def strongest_excess(
    events: Events, xy: Array | None, extent: float, high: Array, most_pairs: float
) -> tuple[Peak, Peak]:
    """Return where pairs most exceed those of shuffled places, and of evenly spaced times; failing that, a small box.

    Pairs that share a grid cell stand in for pairs within a distance: they can be counted without being listed.
    """
    t, n = events.t, len(events)
    child = spread(n, 12_000)
    shortest = min(high[0] / 2, max(events.clock.tick, events.duration / n / 30))
    lags = high[0] / 2.0 ** np.arange(1, min(30, int(np.log2(high[0] / shortest)) + 1) + 0.5)
    first, last = np.searchsorted(t, t[child] - lags[:, None]), np.searchsorted(t, t[child])
    affordable = most_pairs / n * len(child) / 4

    def best(observed: Array, expected: Array, distance: float, even_times: bool) -> Peak:
        ratio = (observed + 1) / (expected + 1)
        # Counts vary more than Poisson's where the lag is a large part of the window, or children are sampled.
        excess_variance = expected / len(child) * (lags / events.duration + 0.1 * (1 - len(child) / n))
        score = (observed * np.log(ratio) - (observed - expected)) / (1 + excess_variance)
        score = np.where((ratio > 1) & (observed <= affordable), score, 0.0)
        k = score.argmax()
        return Peak(np.array([lags[k], distance]), even_times, score[k], ratio[k])

    sides = 2 * high[1] / 2.0 ** np.arange(64)
    sides = sides[sides > max(extent / 2**15, min(4 * events.resolution, high[1]))]
    peaks, shares = [], {high[1]: 1.0}
    if xy is not None:
        offsets = np.ascontiguousarray((xy - bounds(xy)[0]).T)
        counted = thread_map(lambda side: _cellmates(offsets / side, child, first, last), sides)
        for side, (observed, others) in zip(sides, counted, strict=True):
            peaks.append(best(observed, (last - first) @ others / (n - 1), side / 2, False))
            shares[side / 2] = others.mean() / (n - 1)

    def holding(share: float) -> float:
        return min(shares, key=lambda distance: abs(np.log((shares[distance] + 1e-12) / share)))

    knox = max(peaks, key=lambda peak: peak.score, default=Peak(high, False))
    if knox.ratio < FAINT:
        # A faint excess hardly fixes the distance. Start short, since the box can only grow.
        knox.box[1] = min(knox.box[1], holding(0.2))
    if knox.score <= CLEAR:
        share = np.sqrt(_PAIRS_WITHOUT_EXCESS / n)
        knox = Peak(np.array([min(share * events.duration, high[0]), holding(share)]), False)
    expected = np.minimum(lags[:, None], t[child] - events.window[0]).sum(axis=1) * n / events.duration
    in_time = best((last - first).sum(axis=1), expected, holding(0.2), True)
    if in_time.score <= CLEAR:
        in_time = Peak(np.array([_PAIRS_WITHOUT_EXCESS * events.duration / n, high[1]]), True)
    return knox, in_time


def _cellmates(position: Array, child: Array, first: Array, last: Array) -> tuple[Array, Array]:
    """Count the events in each child's unit cell: in all from each row of `first` until `last`, and at any time."""
    column, row = (position + 0.2873).astype(np.int64)
    cell = column * 2**16 + row
    # Only the children's cells matter, and they are few enough to sort by radix.
    cell = pd.Index(np.unique(cell[child])).get_indexer(cell)
    kept = cell >= 0
    items = np.argsort(cell[kept].astype(np.uint16), kind="stable")
    keys = cell[kept][items] * len(items) + items
    rank, order = np.append(0, np.cumsum(kept)), np.argsort(cell[child], kind="stable")
    base, observed = cell[child][order] * len(keys), np.zeros(len(first), np.int64)
    stop = np.searchsorted(keys, base + rank[last[order]])
    # The lags shorten from row to row, so a child with no cellmate at one has none at the next.
    live = np.arange(len(child))
    for k, earliest in enumerate(first):
        start = np.searchsorted(keys, base[live] + rank[earliest[order[live]]])
        observed[k] = (stop[live] - start).sum()
        live = live[start < stop[live]]
    return observed, np.bincount(cell[kept])[cell[child]] - 1
