"""Find the earlier events near each query, at a cost that follows the pairs found.

Space is cut into strips, and each strip into cells, `max_distance` wide. Every event is listed
under its own cell and the two beside it, in time order, so a query's candidates are three runs of
that list, one for each strip that it can reach.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mstpp._core.arrays import Array, batches, bounds, locate, ranges, runs, spread
from mstpp.events import Events
from mstpp.events.projection import Projection

# Small enough that a batch's work arrays stay in the cache.
_BATCH = 1 << 17
_LOOK_UPS = 1 << 12
_MOST_CELLS_ACROSS = 1 << 16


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


class PairSearch:
    """An index of sorted times `t` and places `xy` that finds pairs with 0 < lag <= max_lag, distance <= max_distance.

    With a `projection`, distances are measured on the globe and not in its plane.
    """

    def __init__(
        self, t: Array, xy: Array | None, max_lag: float, max_distance: float, projection: Projection | None = None
    ) -> None:
        self.t, self.xy, self.projection = t, xy, projection
        self.max_lag, self.max_distance = max_lag, max_distance
        if xy is None or not len(t):
            self.xy = None
            return
        self._low, high = bounds(xy)
        extent = high - self._low
        reach = max_distance * stretch(xy, max_distance, projection) * (1 + 1e-9)
        self._side = float(np.clip(reach, extent.max() / _MOST_CELLS_ACROSS, 2 * extent.max() + 1))
        self._shape = (extent / self._side).astype(np.int64) + 1
        self._keys, self._listed = by_cell(self._cells(xy), around=(-1, 0, 1))
        self._coordinates = [axis.take(self._listed) for axis in self._points(xy)]

    @classmethod
    def over(cls, events: Events, max_lag: float, max_distance: float | None) -> "PairSearch":
        """Index `events`, ignoring their places if `max_distance` is None."""
        if max_distance is None:
            return cls(events.t, None, max_lag, np.inf)
        return cls(events.t, events.xy, max_lag, max_distance, events.projection)

    def pairs(self, t: Array, xy: Array | None = None) -> Iterator[Pairs]:
        """Yield the pairs of queries at times `t` (in any order) and places `xy`, a batch at a time."""
        start, length = self._runs(t, xy)
        candidates = length.sum(axis=1)
        points = None if self.xy is None or xy is None else self._points(xy)
        for run in batches(candidates + 1, _BATCH):
            slot, counts = ranges(start[run].ravel(), length[run].ravel()), candidates[run]
            if points is None:
                distance = None if xy is None or len(self.t) else np.empty(0)
                yield Pairs(run, counts, slot, np.repeat(t[run], counts) - self.t[slot], distance)
                continue
            squared = np.zeros(len(slot))
            for listed, query in zip(self._coordinates, points, strict=True):
                step = listed.take(slot)
                step -= np.repeat(query[run], counts)
                step *= step
                squared += step
            near = np.flatnonzero(squared <= self.max_distance**2)
            counts = np.diff(np.searchsorted(near, np.cumsum(counts)), prepend=0)
            parent = self._listed.take(slot.take(near))
            yield Pairs(
                run, counts, parent, np.repeat(t[run], counts) - self.t.take(parent), np.sqrt(squared.take(near))
            )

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
        """Return an upper bound on each query's pairs, about three times their number, without listing them."""
        return self._runs(t, xy)[1].sum(axis=1)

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

    def _runs(self, t: Array, xy: Array | None) -> tuple[Array, Array]:
        first, last = locate(self.t, t - self.max_lag), locate(self.t, t)
        if self.xy is None or xy is None:
            return first[:, None], (last - first)[:, None]
        start, stop = np.empty((2, len(t), 3), np.int64)
        for run in runs(len(t), _LOOK_UPS):
            key = (self._cells(xy[run])[:, None] + np.arange(-1, 2) * (self._shape[0] + 2)) * len(self.t)
            start[run] = locate(self._keys, key + first[run, None])
            stop[run] = locate(self._keys, key + last[run, None], start[run], int((last[run] - first[run]).max()))
        return start, stop - start

    def _cells(self, xy: Array) -> Array:
        # A query beyond the events is treated as if it were in the nearest cell that holds any.
        column, strip = (
            np.clip((xy[:, k] - self._low[k]) / self._side, 0, self._shape[k] - 1).astype(np.int64) for k in (0, 1)
        )
        return (strip + 1) * (self._shape[0] + 2) + column + 1

    def _points(self, xy: Array) -> list[Array]:
        points = xy if self.projection is None else self.projection.geocentric(*xy.T)
        return [np.ascontiguousarray(axis) for axis in points.T]


def by_cell(cell: Array, around: tuple[int, ...] = (0,)) -> tuple[Array, Array]:
    """List each item under its cell plus each of `around`, in order of cell and then of item.

    Returns the sorted keys, ``cell * len(cell) + item``, and their items.
    """
    n = len(cell)
    if cell.max() + max(around) >= 1 << 16:
        keys = np.concatenate([(cell + step) * n + np.arange(n) for step in around])
        keys.sort()
        return keys, (keys % n).astype(np.int32)
    # NumPy sorts 16-bit numbers by radix, in linear time.
    listed = np.stack([(cell + step).astype(np.uint16) for step in around], axis=1).ravel()
    items = np.argsort(listed, kind="stable").astype(np.uint32) // np.uint32(len(around))
    sizes = np.bincount(listed)
    keys = np.repeat(np.arange(len(sizes)) * n, sizes)
    keys += items
    return keys, items.view(np.int32)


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
