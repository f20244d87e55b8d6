"""Cut the events into slices of time, and sweep them on threads or on Dask workers.

The slices depend on the data alone and their statistics are added in order, so the answer is the
same on any number of cores or workers, in memory or on disk.
"""

import shutil
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import replace
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np

from mstpp._core.arrays import Array, spread
from mstpp._core.machine import thread_map
from mstpp.errors import InputError
from mstpp.events import Events
from mstpp.kernels.joint import JointKernel
from mstpp.pairs.blocks import Layout, Shard, TimeSlice, build_shard, narrow_shard
from mstpp.pairs.edge_index import EdgeIndex
from mstpp.pairs.search import PairSearch
from mstpp.pairs.sweep import Statistics, sweep_shard

_PAIRS_PER_SHARD = 2_000_000
_BYTES_PER_EVENT = 250
_BYTES_PER_EDGE = 170
_BYTES_AT_REST = 600_000_000
# Beyond this the support is a mistake that no disk should be asked to hold.
_MOST_PAIRS_PER_EVENT_ON_DISK = 2000


class Solution(NamedTuple):
    """The K and the background counts of highest likelihood for given kernels, and the intensities under them."""

    K: Array
    counts: Array
    intensity: Array


class Engine(ABC):
    """What EM asks of the events. K follows `edges`, and `paired` marks those that some pair of events lies along."""

    edges: EdgeIndex
    paired: Array
    narrows = False

    @abstractmethod
    def set_background(self, shape: Array) -> None:
        """Give each event's background rate for one background event of its node."""

    @abstractmethod
    def sweep(self, K: Array, counts: Array, kernels: tuple[JointKernel, ...], detail: bool = False) -> Statistics:
        """Return the statistics at these parameters."""

    def narrowed(self, live: Array) -> "Engine":
        """Return a cheaper engine over the edges at positions `live`. Only an engine that `narrows` has one."""
        raise NotImplementedError

    def solve(
        self, K: Array, counts: Array, kernels: tuple[JointKernel, ...], exposure: Array, allowed: Array
    ) -> Solution | None:
        """Return the exact solution for these `kernels`, or None if this engine cannot find it."""
        return None


class PairEngine(Engine):
    """The pairs of all events, held by this process or by the workers of a Dask `client`.

    With `both_ways`, the reverse of every edge is listed too. With `watched`, only the events at those rising
    positions count as children, and backgrounds and intensities follow them.
    """

    narrows = True

    def __init__(
        self,
        events: Events,
        layout: Layout,
        budget: int,
        client: Any = None,
        both_ways: bool = False,
        watched: Array | None = None,
    ) -> None:
        self._client = client
        children = np.arange(len(events)) if watched is None else watched
        expected, self._bounds = _plan(events, children, layout)
        room: float = budget - _BYTES_AT_REST - _BYTES_PER_EVENT * len(events)
        room -= _BYTES_PER_EDGE * min(layout.nodes**2, expected)
        if client is None:
            _check_size(events, layout, expected, budget, room)
        in_memory = 1.0 if client else max(room, budget / 10) / (expected * layout.bytes_per_pair + 1)
        count = len(self._bounds) - 1
        jobs = [
            (_slice(events, layout, part), layout, k >= in_memory * count)
            for k, part in enumerate(np.split(children, self._bounds[1:-1]))
        ]
        self._shards = self._keep(build_shard, jobs)
        keys, paired, pairs = zip(*self._run(_contents, [(shard,) for shard in self._shards]), strict=True)
        self.pairs = sum(pairs)

        edges = EdgeIndex.merged(layout.nodes, list(keys))
        self.edges = edges.both_ways() if both_ways else edges
        position_type = np.min_scalar_type(len(self.edges))
        self._positions = [np.searchsorted(self.edges.keys, key).astype(position_type) for key in keys]
        self.paired = np.zeros(len(self.edges), bool)
        for position, has_pairs in zip(self._positions, paired, strict=True):
            self.paired[position[has_pairs]] = True

    def set_background(self, shape: Array) -> None:
        self._shapes = self._keep(np.asarray, [(part,) for part in np.split(shape, self._bounds[1:-1])])

    def narrowed(self, live: Array) -> "PairEngine":
        other, place = copy(self), np.full(len(self.edges), -1)
        place[live] = np.arange(len(live))
        places = [place[position] for position in self._positions]
        other.edges, other.paired = self.edges.take(live), self.paired[live]
        other._positions = [found[found >= 0] for found in places]
        other._shards = self._keep(narrow_shard, zip(self._shards, (found >= 0 for found in places), strict=True))
        return other

    def sweep(self, K: Array, counts: Array, kernels: tuple[JointKernel, ...], detail: bool = False) -> Statistics:
        # In this process the intensities are next to free, and having them can save a sweep.
        detail = detail or self._client is None
        jobs = (
            (shard, shape, K[position], counts, kernels, detail)
            for shard, shape, position in zip(self._shards, self._shapes, self._positions, strict=True)
        )
        offspring, parts = np.zeros(len(K)), []
        for position, part in zip(self._positions, self._run(sweep_shard, jobs), strict=True):
            np.add.at(offspring, position, part.offspring)
            parts.append(replace(part, offspring=offspring))
        return Statistics(
            sum(part.log_intensity for part in parts),
            offspring,
            np.sum([part.background for part in parts], axis=0),
            [reduce(add, each) for each in zip(*(part.kernels for part in parts), strict=True)],
            np.concatenate([part.intensity for part in parts]) if detail else None,
        )

    def _keep(self, function: Callable[..., Any], jobs: Iterable[tuple[Any, ...]]) -> list[Any]:
        """Run jobs whose results stay where they were made. The scheduler keeps their inputs, to rerun any it loses."""
        if self._client is None:
            return list(thread_map(lambda job: function(*job), jobs))
        return [self._client.submit(function, *job, pure=False) for job in jobs]

    def _run(self, function: Callable[..., Any], jobs: Iterable[tuple[Any, ...]]) -> Iterable[Any]:
        if self._client is None:
            return thread_map(lambda job: function(*job), jobs, waits=True)
        return self._client.gather(self._keep(function, jobs))


def _contents(shard: Shard) -> tuple[Array, Array, int]:
    return shard.keys.astype(np.int64), shard.paired, shard.pairs


def _plan(events: Events, children: Array, layout: Layout) -> tuple[float, Array]:
    """Return the expected number of pairs, and the bounds of slices that hold about equal shares of them."""
    search = layout.support.search(events)
    pairs, n = search.estimate() * len(children) / len(events), len(children)
    work = pairs + 8 * n
    count = 1 if work < 50_000 else 2 * int(np.ceil(max(min(work / 1e6, 4), work / _PAIRS_PER_SHARD / 2)))
    sample, xy = spread(n, 20_000), None if layout.support.max_distance is None else events.xy
    cost = np.cumsum(search.candidates(events.t[children[sample]], None if xy is None else xy[children[sample]]) + 24)
    bounds = sample[np.searchsorted(cost, cost[-1] * np.arange(min(count, n)) / min(count, n))]
    return pairs, np.unique(np.append(bounds, n))


def _slice(events: Events, layout: Layout, children: Array) -> TimeSlice:
    first, stop = int(np.searchsorted(events.t, events.t[children[0]] - layout.support.max_lag)), children[-1] + 1
    xy = None if layout.support.max_distance is None or events.xy is None else events.xy[first:stop]
    classes = layout.kernels[0].classes(None if events.mark is None else events.mark[first:stop], stop - first)
    return TimeSlice(events.t[first:stop], xy, events.node[first:stop], classes, children - first)


def _check_size(events: Events, layout: Layout, pairs: float, budget: int, room: float) -> None:
    """Refuse, before anything is allocated, pairs that neither memory nor a reasonable file can hold."""
    in_memory = max(room, budget / 10) / layout.bytes_per_pair
    free_disk = shutil.disk_usage(tempfile.gettempdir()).free
    on_disk = min(_MOST_PAIRS_PER_EVENT_ON_DISK * len(events), in_memory + 0.8 * free_disk / layout.bytes_per_pair)
    limit = max(in_memory, on_disk)
    # Edges cannot go to disk. About one pair in three is an edge of its own when nodes are many.
    edges = 3 * budget / _BYTES_PER_EDGE
    if 3 * layout.nodes**2 > edges:
        limit = min(limit, edges)
    if pairs <= limit:
        return
    lag, distance = min(layout.support.max_lag, events.duration), layout.support.max_distance
    if distance is not None and events.xy is not None:
        distance = min(distance, float(np.hypot(*np.ptp(events.xy, axis=0))) or distance)
    target = min(limit, budget / 2 / layout.bytes_per_pair, 500 * len(events)) / 2
    while PairSearch.over(events, lag, distance).estimate() > target:
        lag, distance = lag / 3, distance and distance / 1.5
    settings = f"max_lag={lag:.2g}" + ("" if distance is None else f" and max_distance={distance:.2g}")
    raise InputError(
        f"The support holds about {pairs:.2g} pairs of events, too many for a memory budget of {budget / 1e9:.3g} GB. "
        f"Narrow it (--max-lag, --max-distance): {settings} would fit."
    )
