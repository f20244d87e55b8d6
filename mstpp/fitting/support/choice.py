"""Choose `max_lag` and `max_distance` from the events, in a way that does not depend on their units.

Triggering shows as more close pairs than chance would give. Chance is measured by shuffling the
places among the events (Knox's test), or, where that shows nothing, by also spacing the times evenly.
The support grows outward from the strongest excess for as long as the next shell holds one.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mstpp._core.arrays import Array, bounds, spread
from mstpp._core.machine import thread_map
from mstpp.events import Events
from mstpp.fitting.support.excess import CLEAR, FAINT, Peak, strongest_excess
from mstpp.pairs.search import Pairs, PairSearch

_PAIRS_PER_EVENT = 200
_PAIRS_ALWAYS_AFFORDABLE = 4_000_000
# Among thousands of nodes nearly every pair is an edge of its own, which costs far more than a pair.
_MOST_EDGES = 20_000_000
_SAMPLED_PAIRS = 1_000_000
_SIGNIFICANT = 3.0
_STEP = np.sqrt(2)
_PAIRS_IF_FAINT = 60
# Keeps limits and bin edges off the round values on which real lags and distances pile up.
OFF_ROUND = 1.00731


@dataclass(frozen=True)
class Scales:
    """The limits of the pairs, rough scales at which kernels start, and the widths of a histogram's first bins."""

    max_lag: float
    max_distance: float | None
    lag_scale: float
    distance_scale: float
    first_lag: float
    first_distance: float


def most_pairs(events: Events, generosity: float = 1.0) -> float:
    """Return how many pairs a support that the user did not choose may hold."""
    pairs = generosity * max(_PAIRS_PER_EVENT * len(events), _PAIRS_ALWAYS_AFFORDABLE)
    return pairs if len(events.nodes) ** 2 <= _MOST_EDGES else min(pairs, _MOST_EDGES)


def choose_support(
    events: Events, spatial: bool, max_lag: float | None = None, max_distance: float | None = None
) -> Scales:
    """Return the support for `events`, keeping any limit that is given."""
    xy = events.xy if spatial else None
    extent = 1.0 if xy is None else max(float(np.hypot(*np.subtract(*bounds(xy)))), 4 * events.resolution)
    high = np.array([max_lag or events.duration, max_distance or extent]) * OFF_ROUND
    low = np.minimum([2.5 * events.clock.tick, 0.0 if xy is None else 8 * events.resolution], high) * OFF_ROUND
    given = np.array([max_lag is not None, max_distance is not None or xy is None])

    def grown(peak: Peak) -> Array:
        box = np.where(given, high / OFF_ROUND, np.clip(peak.box, low, high))
        return box if given.all() else _grow(_Sample(events, xy, peak.even_times), box, ~given, low, high)

    knox, in_time = strongest_excess(
        events, xy, extent, np.minimum(high, [events.duration, extent]), most_pairs(events)
    )
    peak = knox if xy is not None and (knox.score > CLEAR or in_time.score <= CLEAR) else in_time
    box = grown(peak)
    if peak is knox and knox.ratio < 2 and in_time.score > CLEAR:
        # Triggering as wide as the region barely shows when places are shuffled, so it gets a second look.
        wide = grown(in_time)
        both = np.maximum(box, wide)
        if PairSearch(events.t, xy, both[0], both[1], events.projection).estimate() <= most_pairs(events):
            box = both
        elif knox.score < 3 * CLEAR or (max_lag is None and box[0] > events.duration / 2):
            # An excess that lasts as long as the window is a drift of the places, and has used up the pairs.
            peak, box = in_time, wide
    if xy is not None and peak.ratio < FAINT:
        enough = min(_PAIRS_IF_FAINT * len(events), _PAIRS_ALWAYS_AFFORDABLE / 4)
        for _ in range(3):
            if PairSearch(events.t, xy, box[0], box[1], events.projection).estimate() >= enough:
                break
            box = np.where(given, box, np.minimum(box * _STEP, high))
    lag, distance = float(box[0]), None if xy is None else float(box[1])
    # On a coarse clock the last lag stands for half a tick on either side, and all of that must be in the support.
    ticks = lag / events.clock.tick if events.clock.lattice else np.inf
    if ticks < (np.inf if max_lag is None else 1000):
        lag = float(((np.ceil(ticks - 0.51) if max_lag is None else np.floor(ticks + 1e-6)) + 0.5) * events.clock.tick)

    found, weight = _Sample(events, xy, True).observed(np.array([lag, box[1]]))
    # A first bin holds enough pairs for its height to mean something, or would if they lay evenly.
    share = min(0.5, max(0.002, 40 / max(weight * len(found.lag), 1)))
    first_lag, first_distance = (
        OFF_ROUND * min(float(np.quantile(values, share)), even) if values is not None and len(values) else limit
        for values, limit, even in ((found.lag, lag, share * lag), (found.distance, float(box[1]), share**0.5 * box[1]))
    )
    scale = np.minimum(peak.box / [1.25, 1.6], box / [3, 2])
    floor = 0.0 if xy is None else events.resolution
    return Scales(
        lag, distance, float(scale[0]), max(float(scale[1]), floor), first_lag, max(first_distance, floor * OFF_ROUND)
    )


@dataclass(frozen=False)
class _Sample:
    """The pairs of evenly spaced children, as observed and as chance would have them."""

    events: Events
    xy: Array | None
    even_times: bool

    def observed(self, box: Array) -> tuple[Pairs, float]:
        """Return the sampled pairs within `box`, and how many pairs each stands for."""
        search = self._index(self.events.t, self.xy, box)
        child = self._children(search)
        return self._pairs(search, child), len(self.events) / len(child)

    def counts(self, lags: Array, distances: Array) -> tuple[Array, Array, float]:
        """Return observed and chance counts within each lag and distance, and how many pairs each stands for."""
        events, box = self.events, np.array([lags[-1], distances[-1]])
        real, shuffled = thread_map(lambda each: self._index(*each, box), [(events.t, self.xy), self._by_chance])
        child = self._children(real)
        found, chance = thread_map(lambda search: self._pairs(search, child), [real, shuffled])

        def within(pairs: Pairs) -> Array:
            cell = sum((pairs.lag > lag for lag in lags[:-1]), np.zeros(len(pairs.lag), np.uint8)) * np.uint8(
                len(distances)
            )
            if pairs.distance is not None:
                cell = sum((pairs.distance > distance for distance in distances[:-1]), cell)
            return np.bincount(cell, minlength=len(lags) * len(distances)).reshape(len(lags), -1).cumsum(0).cumsum(1)

        return within(found), within(chance), len(events) / len(child)

    @cached_property
    def _by_chance(self) -> tuple[Array, Array | None]:
        events, n = self.events, len(self.events)
        t = events.window[0] + (np.arange(n) + 0.5) * events.duration / n if self.even_times else events.t
        return t, None if self.xy is None else self.xy.take(np.random.default_rng(0).permutation(n), axis=0)

    def _index(self, t: Array, xy: Array | None, box: Array) -> PairSearch:
        return PairSearch(t, xy, box[0], box[1], self.events.projection)

    def _children(self, search: PairSearch) -> Array:
        probe = spread(len(self.events), 500)
        each = search.candidates(self.events.t[probe], None if self.xy is None else self.xy[probe]).mean() / 2
        return spread(len(self.events), int(np.clip(_SAMPLED_PAIRS / (each + 1), 20, 50_000)))

    def _pairs(self, search: PairSearch, child: Array) -> Pairs:
        return search.all_pairs(self.events.t[child], None if self.xy is None else self.xy[child])


def _grow(sample: _Sample, box: Array, free: Array, low: Array, high: Array) -> Array:
    """Grow the `free` sides of `box` a step at a time, counting pairs afresh whenever it outgrows the last count."""
    n, limit = len(sample.events), most_pairs(sample.events)
    for _ in range(12):
        steps = np.array([4, 3]) * free
        lags, distances = (np.unique(np.minimum(box[k] * _STEP ** np.arange(steps[k] + 1), high[k])) for k in (0, 1))
        observed, chance, weight = sample.counts(lags, distances)
        if observed[0, 0] * weight > limit and (box > low)[free].any():
            box = np.where(free, np.maximum(box * max(0.05, 0.7 * limit / (observed[0, 0] * weight)) ** 0.5, low), box)
            continue
        at = np.array([0, 0])
        while True:
            options = []
            for move in np.eye(2, dtype=int):
                here, there = tuple(at), tuple(at + move)
                if (at + move < observed.shape).all() and observed[there] * weight <= limit:
                    seen, expected = observed[there] - observed[here], chance[there] - chance[here]
                    needed = max(
                        _SIGNIFICANT * np.sqrt(seen + expected + 1), 0.02 * max(observed[here] - chance[here], expected)
                    )
                    if seen - expected > needed or observed[here] * weight < n:
                        options.append(((seen + 1) / (expected + 1) - 0.05 * at @ move, move))
            if not options:
                break
            at += max(options, key=lambda option: option[0])[1]
            if ((at == steps) & free).any():
                break
        box = np.array([lags[at[0]], distances[at[1]]])
        if not ((at == steps) & free).any():
            # A tail too thin to be significant still holds offspring, so add a margin where it is affordable.
            for move in np.eye(2, dtype=int):
                if (at + move < observed.shape).all() and observed[tuple(at + move)] * weight <= limit:
                    at += move
            return np.array([lags[at[0]], distances[at[1]]])
    return box
