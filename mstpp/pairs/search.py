"""Find the earlier events near each query, at a cost that follows the pairs found."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mstpp._core.arrays import Array, batches, bounds, locate, ranges, spread
from mstpp.events import Events
from mstpp.events.projection import Projection
from mstpp.kernels.cells import Steps
from mstpp.pairs.grids import SIDE_IN_RADII, Grids, fill_buckets, walk

# Small enough that a batch's work arrays stay in the cache.
_BATCH = 1 << 17
_MOST_CELLS_ACROSS = 1 << 30
# A step makes do with the grid of the one before it, if a cell then gives it no more candidates than this.
_FEW_CANDIDATES = 32


@dataclass(frozen=True)
class Pairs:
    """The pairs of a run of queries, grouped by query.

    `queries` is the run, and `counts` the number of pairs of each query in it. `parent` indexes the
    events that were searched; `distance` is None without space.
    """

    queries: slice
    counts: Array
    parent: Array
    lag: Array
    distance: Array | None

    @cached_property
    def child(self) -> Array:
        """Each pair's query."""
        return np.repeat(np.arange(self.queries.start, self.queries.stop), self.counts)

    def take(self, kept: Array) -> "Pairs":
        """Return the pairs at the rising positions `kept`."""
        counts = np.diff(np.searchsorted(kept, np.cumsum(self.counts)), prepend=0)
        distance = None if self.distance is None else self.distance.take(kept)
        return Pairs(self.queries, counts, self.parent.take(kept), self.lag.take(kept), distance)


class PairSearch:
    """An index of sorted times `t` and places `xy` that finds pairs with 0 < lag <= max_lag, distance <= max_distance.

    With a `projection`, distances are measured on the globe and not in its plane. With `steps`, only the pairs under
    that staircase are found. Where no query comes before `since`, the index leaves out what is too old to matter.
    """

    def __init__(
        self,
        t: Array,
        xy: Array | None,
        max_lag: float,
        max_distance: float,
        projection: Projection | None = None,
        steps: Steps = (),
        since: float = -np.inf,
    ) -> None:
        self.t, self.xy, self.projection = t, xy if len(t) else None, projection
        self.max_lag, self.max_distance = max_lag, max_distance
        if self.xy is None:
            return
        xy, (low, high) = np.ascontiguousarray(self.xy, float), bounds(self.xy)
        lags, radii = np.array(steps or [(max_lag, max_distance)], float).T
        extent = float((high - low).max()) or 1.0
        reaches = np.minimum(radii * stretch(xy, max_distance, projection) * (1 + 1e-9), 1e150)
        sides = np.maximum(SIDE_IN_RADII * reaches, extent / _MOST_CELLS_ACROSS)
        first, buckets = int(np.searchsorted(t, since - lags.max())), 1 << max(len(t) // 2, 16).bit_length()
        # Rows that no grid uses are never touched, and so take no memory.
        starts, listed = np.zeros((len(lags), buckets + 1), np.int32), np.empty((len(lags), len(t)), np.int32)
        grid, mates, duration = np.arange(len(lags)), np.inf, float(t[-1] - t[min(first, len(t) - 1)])
        for k, span in enumerate(np.diff(lags, prepend=0)):
            if k and mates * span <= _FEW_CANDIDATES * duration:
                grid[k], sides[k] = grid[k - 1], sides[k - 1]
                continue
            fill_buckets(xy, first, low, sides[k], starts[k], listed[k])
            sizes = np.diff(starts[k]).astype(float)
            mates = np.einsum("b,b", sizes, sizes) / max(len(t) - first, 1)
        limits = np.column_stack([lags, radii, reaches, sides])
        self._grids = Grids(limits, grid, starts, listed, np.array(t, float), self._points(xy), low.astype(float))

    @classmethod
    def over(cls, events: Events, max_lag: float, max_distance: float | None) -> "PairSearch":
        """Index `events`, ignoring their places if `max_distance` is None."""
        if max_distance is None:
            return cls(events.t, None, max_lag, np.inf)
        return cls(events.t, events.xy, max_lag, max_distance, events.projection)

    def pairs(self, t: Array, xy: Array | None = None) -> Iterator[Pairs]:
        """Yield the pairs of queries at times `t` (in any order) and places `xy`, a batch at a time."""
        if self.xy is None or xy is None:
            first, last = locate(self.t, t - self.max_lag), locate(self.t, t)
            for run in batches(last - first + 1, _BATCH):
                counts = last[run] - first[run]
                parent, distance = ranges(first[run], counts), None if xy is None or len(self.t) else np.empty(0)
                yield Pairs(run, counts, parent, np.repeat(t[run], counts) - self.t[parent], distance)
            return
        queries, counts, start, room = self._queries(t, xy), np.empty(len(t), np.int64), 0, _BATCH
        while start < len(t):
            parent, found = np.empty(room, np.int32), np.empty((2, room))
            stop, size = walk(self._grids, *queries, start, counts, parent, found)
            if stop == start:
                room *= 4
                continue
            yield Pairs(
                slice(start, stop), counts[start:stop], parent[:size], found[0, :size], np.sqrt(found[1, :size])
            )
            start = stop

    def all_pairs(self, t: Array, xy: Array | None = None) -> Pairs:
        """Return the pairs of all queries at once."""
        parts = list(self.pairs(t, xy))

        def joined(name: str, dtype: type) -> Array:
            return np.concatenate([np.empty(0, dtype), *(getattr(part, name) for part in parts)])

        distance = None if not parts or parts[0].distance is None else joined("distance", float)
        return Pairs(
            slice(0, len(t)), joined("counts", int), joined("parent", np.int32), joined("lag", float), distance
        )

    def candidates(self, t: Array, xy: Array | None = None) -> Array:
        """Return an upper bound on each query's pairs, about four times their number, without listing them."""
        if self.xy is None or xy is None:
            return locate(self.t, t) - locate(self.t, t - self.max_lag)
        counts = np.empty(len(t), np.int64)
        walk(self._grids, *self._queries(t, xy), 0, counts, np.empty(0, np.int32), np.empty((2, 0)))
        return counts

    def estimate(self) -> float:
        """Estimate the number of pairs among the indexed events from a sample of them."""
        sample = spread(len(self.t), 2000)
        xy = None if self.xy is None else self.xy[sample]
        bound = self.candidates(self.t[sample], xy)
        if xy is None or not bound.any():
            return float(bound.mean() * len(self.t)) if len(sample) else 0.0
        few = spread(len(sample), max(20, int(2e6 / bound.mean())))
        found = sum(len(part.parent) for part in self.pairs(self.t[sample[few]], xy[few]))
        return float(bound.mean() * len(self.t) * (found + 1) / (bound[few].sum() + 1))

    def _queries(self, t: Array, xy: Array) -> tuple[Array, Array, Array]:
        return np.array(t, float), np.array(xy, float, order="C"), self._points(xy)

    def _points(self, xy: Array) -> Array:
        """Return the three coordinates in which distances are measured."""
        if self.projection is None:
            return np.column_stack([xy, np.zeros(len(xy))])
        return np.ascontiguousarray(self.projection.geocentric(*xy.T))


def stretch(xy: Array, max_distance: float, projection: Projection | None) -> float:
    """Bound the ratio of a distance in the equal-area plane to the same distance on the globe."""
    if projection is None:
        return 1.0
    diameter = 2 * 6356.0
    furthest = min((np.hypot(*xy.T).max() + max_distance) / diameter, 1 - 1e-9)
    return 1.01 / np.sqrt(1 - furthest**2)


def offsets(pairs: Pairs, parents: Array, queries: Array) -> tuple[Array, Array]:
    """Return dx and dy from each parent to its query: the direction in the plane, at the true distance."""
    step = queries[pairs.child] - parents[pairs.parent]
    length = np.hypot(*step.T)
    scale = np.divide(pairs.distance, length, out=np.zeros(len(length)), where=length > 0)  # type: ignore[arg-type]
    return step[:, 0] * scale, step[:, 1] * scale
