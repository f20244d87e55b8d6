"""With the kernels held, an event's pairs collapse to one number for each source node.

The intensity at event j of node v is then ``background_j + sum over u of K[u, v] * design[j, u]``, and each column of K
is a concave problem of its own.
"""

import operator
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mstpp._core.arrays import Array, batches
from mstpp._core.compiled import compiled
from mstpp._core.machine import memory_budget
from mstpp.events import Events
from mstpp.pairs.folding import Fold
from mstpp.pairs.recursion import decayed_counts
from mstpp.pairs.search import PairSearch
from mstpp.process.conditional import Process
from mstpp.process.dispersal import Dispersal

# A run's control pairs each of its events with every source that any of its targets needs, so runs are short.
_RUNS, _SHORTEST_RUN = 100, 4000
_DENSE_ENTRIES = 30_000_000
# The control has many times the pairs. It does without a kernel's thin outskirts, which say least about places.
_SPARED_BY_CONTROL = 0.05
# The sums are kept for the next use if they take at most this share of the memory, and so are the control's.
_KEPT_SHARE, _BYTES_PER_ENTRY = 1 / 4, 12


class Run(NamedTuple):
    """Consecutive `targets`, and the positions of their events, in order of node and then of time."""

    targets: slice
    children: Array


class Design:
    """The design of a process, and that of its control for fixed places.

    The control is the same sum over a source's events, with its mass spread over the times that share a `Fold`'s phase,
    in proportion to the target's background. It knows all that the source's places say about the target's, and
    nothing of which week it is. Whatever it can explain as well as the design does is no evidence of triggering.

    It is used within a `budget` of bytes. With `watched`, only the events at those positions count as children.
    """

    def __init__(self, process: Process, budget: int | None = None, watched: Array | None = None) -> None:
        self._budget = memory_budget(budget)
        self._watched = np.arange(len(process.events)) if watched is None else watched
        self.counts = np.bincount(process.events.node[self._watched], minlength=len(process.events.nodes))
        self._process, self._events, self._dispersal = process, process.events, process.triggering.dispersal
        self._decay_rate = process.triggering.decay_rate(process.events)
        self._control = self._dispersal.core(_SPARED_BY_CONTROL)
        if self._decay_rate is None and not self._control.support.steps:
            # No pair of events is further apart than the window is long.
            support = replace(self._control.support, max_lag=min(self._control.support.max_lag, self._events.duration))
            self._control = replace(self._control, support=support)
        self._fold = Fold.of(process.events)
        self._kept: dict[tuple[str, int, int], tuple[sparse.csr_array, Any]] = {}

    def serves(self, process: Process) -> bool:
        """Say whether this is also the design of `process`, which may have another K and more or less background."""
        margins = (each.kernels[0].time for each in (process.triggering.dispersal, self._dispersal))
        return process.events is self._events and operator.is_(*margins)

    def adopt(self, process: Process) -> None:
        """Become the design of a `process` that has these kernels and another background, without a new search."""
        self._process, self._kept = process, {key: kept for key, kept in self._kept.items() if key[0] == "sums"}

    def forget(self) -> None:
        """Give back the memory of all that can be worked out again."""
        self.__dict__ = self.__getstate__()

    def __getstate__(self) -> dict[str, Any]:
        # A worker finds the pairs again sooner than it could be sent them.
        return {name: value for name, value in vars(self).items() if name not in ("_search", "_folded")} | {"_kept": {}}

    @cached_property
    def _folded(self) -> tuple[Events, PairSearch]:
        return self._folded_sources(np.arange(len(self._events)))

    def _folded_sources(self, chosen: Array) -> tuple[Events, PairSearch]:
        # Every source event counts. A sample would make a worse map than the design itself is, and lose to it.
        history = self._fold.history(chosen, self._control.support.max_lag)
        return history, self._control.support.search(history, 0.0)

    @cached_property
    def _search(self) -> PairSearch:
        return self._dispersal.support.search(self._events)

    def runs(self) -> Iterator[Run]:
        """Cut the targets into runs that can be worked on apart."""
        events = self._events
        node = events.node[self._watched].astype(np.min_scalar_type(len(events.nodes)))
        by_node, starts = self._watched[np.argsort(node, kind="stable")], np.append(0, np.cumsum(self.counts))
        size = max(len(node) / _RUNS, min(len(node) / 2, _SHORTEST_RUN))
        if self._decay_rate is not None:
            size = min(size, _DENSE_ENTRIES / len(events.nodes))
        for targets in batches(self.counts, size):
            if starts[targets.stop] > starts[targets.start]:
                yield Run(targets, by_node[starts[targets.start] : starts[targets.stop]])

    @cached_property
    def entries_per_event(self) -> float:
        """At most about this many sources have an entry for one event."""
        nodes = len(self._events.nodes)
        return nodes if self._decay_rate is not None else min(nodes, self._search.estimate() / len(self._events))

    @property
    def shifts(self) -> float:
        """The number of times over which the control spreads an event's mass."""
        return self._events.duration / self._fold.period

    @cached_property
    def exposure(self) -> Array:
        """The integral of each source's column: for another node, and for itself."""
        return np.maximum(self._dispersal.exposure(self._events), 1e-300)

    @cached_property
    def control_exposure(self) -> Array:
        """The same for the control, which loses nothing to the window's end."""
        endless = replace(self._events, window=(self._events.window[0], self._events.window[1] + self._events.duration))
        return np.maximum(self._control.exposure(endless), 1e-300)

    def sums(self, children: Array) -> sparse.csr_array:
        """Return the (children, nodes) sums of the kernel over each node's earlier events."""
        key = ("sums", int(children[0]), len(children))
        if key in self._kept:
            return self._kept[key][0]
        t = self._events.t[children]
        if self._decay_rate is not None:
            return sparse.csr_array(decayed_counts(self._events, self._decay_rate, t))
        return self._keep(key, self._collapsed(self._dispersal, self._search, self._events, children, t, None), None)

    def control_sums(self, children: Array, sources: Array) -> sparse.csr_array:
        """Return the same sums for the control. Only the columns of `sources` are sure to be filled in."""
        events, key = self._events, ("control", int(children[0]), len(children))
        wanted = np.zeros(len(events.nodes), bool)
        wanted[sources] = True
        if key in self._kept and self._kept[key][1][wanted].all():
            return self._kept[key][0]
        chosen, phase = np.flatnonzero(wanted[events.node]), self._fold.phase(events.t[children])
        if not len(chosen):
            return sparse.csr_array((len(children), len(events.nodes)))
        if self._decay_rate is None:
            history, search = self._folded if wanted.all() else self._folded_sources(chosen)
            sums = self._collapsed(self._control, search, history, children, phase, history.row)
        else:
            sums = self._folded_decay(children, chosen, phase, wanted)
        sums.data *= np.repeat(self._share_of_shifts(children), np.diff(sums.indptr))
        return self._keep(key, sums, wanted)

    def _keep(self, key: tuple[str, int, int], sums: sparse.csr_array, sources: Array | None) -> sparse.csr_array:
        if _BYTES_PER_ENTRY * sums.nnz * len(self._watched) < _KEPT_SHARE * self._budget * sums.shape[0]:
            self._kept[key] = sums, sources
        return sums

    def _collapsed(
        self,
        dispersal: Dispersal,
        search: PairSearch,
        history: Events,
        children: Array,
        t: Array,
        position: Array | None,
    ) -> sparse.csr_array:
        """Sum the pairs by source. Folded events have a `position`, by which a child's own copies are left out."""
        # In order of time, one query's candidates are still in the cache for the next.
        order = np.argsort(t, kind="stable")
        children, t = children[order], t[order]
        node, places = self._events.node[children], self._process.places
        xy, slots, parts = None if places is None else places[children], np.full(len(history.nodes), -1), []
        sources = (history.node.astype(np.int32), np.empty(0, np.int64) if position is None else position)
        for pairs in search.pairs(t, xy):
            density = dispersal.on_pairs(pairs, history, node, xy)
            own = children[pairs.queries]
            entries = _by_source(pairs.counts, pairs.parent.astype(np.int32, copy=False), density, sources, own, slots)
            parts.append(entries)
        values, columns, counts = (np.concatenate(each) for each in zip(*parts, strict=True))
        sums = sparse.csr_array(
            (values, columns, np.append(0, np.cumsum(counts)).astype(np.int32)), (len(children), len(history.nodes))
        )
        return sums if (order[1:] > order[:-1]).all() else sums[np.argsort(order)]

    def _folded_decay(self, children: Array, chosen: Array, phase: Array, wanted: Array) -> sparse.csr_array:
        """Sum an exponential over all laps: each lap is the one before it, decayed by a whole period."""
        rate, period = self._decay_rate or 0.0, self._fold.period
        lap = self._fold.history(chosen, 0.0)
        later_laps = 1 / -np.expm1(-rate * period)
        whole_lap = decayed_counts(lap, rate, np.array([period]))
        sums = decayed_counts(lap, rate, phase) + np.exp(-rate * phase)[:, None] * whole_lap * later_laps
        node = self._events.node[children]
        sums[np.arange(len(children)), node] -= wanted[node] * rate * np.exp(-rate * period) * later_laps
        return sparse.csr_array(np.maximum(sums, 0))

    def _share_of_shifts(self, children: Array) -> Array:
        """Return the share of its node's background that falls at each event's own time, of all its shifts."""
        background, node, t = self._process.background, self._events.node[children], self._events.t[children]
        total = np.zeros(len(children))
        for times, inside in zip(*self._fold.shifted(t), strict=True):
            total += background.intensity(node, times) * inside
        return background.intensity(node, t) / np.maximum(total, 1e-300)


@compiled
def _by_source(
    counts: Array, parent: Array, density: Array, sources: tuple[Array, Array], children: Array, slots: Array
) -> tuple[Array, Array, Array]:
    """Sum each child's pairs by source. Return the sums, their sources, and how many each child has.

    `sources` holds each parent's node and perhaps its position. `slots`, one for each node, is -1 before and after.
    """
    node, position = sources
    values, columns, sizes = np.empty(len(parent)), np.empty(len(parent), np.int32), np.empty(len(counts), np.int64)
    size = pair = 0
    for child in range(len(counts)):
        first = size
        for k in range(pair, pair + counts[child]):
            if density[k] <= 0 or (len(position) and position[parent[k]] == children[child]):
                continue
            source = node[parent[k]]
            if slots[source] < 0:
                slots[source], columns[size], values[size] = size, source, 0.0
                size += 1
            values[slots[source]] += density[k]
        for k in range(first, size):
            slots[columns[k]] = -1
        sizes[child], pair = size - first, pair + counts[child]
    return values[:size].copy(), columns[:size].copy(), sizes
