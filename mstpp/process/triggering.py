"""The triggering term of the model, written once: its value on pairs, its integral and its children."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from mstpp._core.arrays import Array, batches, runs
from mstpp._core.machine import thread_map
from mstpp.events import Events
from mstpp.pairs.edge_index import EdgeIndex
from mstpp.pairs.recursion import decay_rate, decayed_counts
from mstpp.pairs.search import Pairs
from mstpp.pairs.support import Support
from mstpp.process.dispersal import Dispersal
from mstpp.process.genealogy import Genealogy

QUERIES_PER_TASK = 20_000
_DENSE_ENTRIES = 20_000_000
# An exponential that the support cuts less than this from counts as whole.
_NEGLIGIBLE_TAIL = 1e-11


@dataclass(frozen=True, eq=False)
class Triggering:
    """``sum over t_i < t of K[u_i, v] * kernel(t - t_i, s - s_i)``, with the kernels that `dispersal` holds."""

    K: sparse.csr_array
    dispersal: Dispersal

    @cached_property
    def edges(self) -> EdgeIndex:
        """The positive entries of K."""
        return EdgeIndex.of(self.K)

    @cached_property
    def weights(self) -> Array:
        """The weights of `edges`."""
        return self.edges.weights(self.K)

    @cached_property
    def _weights_then_zero(self) -> Array:
        return np.append(self.weights, 0.0)

    def on_pairs(self, pairs: Pairs, history: Events, node: Array, xy: Array | None) -> Array:
        """Return what the parent in `history` of each pair adds to the intensity of its query's `node`."""
        return self.weights_on(pairs, history, node) * self.dispersal.on_pairs(pairs, history, node, xy)

    def weights_on(self, pairs: Pairs, history: Events, node: Array) -> Array:
        """Return the entry of K for each pair."""
        edge = self.edges.find(history.node.take(pairs.parent), np.repeat(node[pairs.queries], pairs.counts))
        return self._weights_then_zero.take(edge)

    def decay_rate(self, history: Events) -> float | None:
        """Return the rate of the kernel if it is a whole exponential, which a recursion sums with no pairs."""
        kernels, max_lag = self.dispersal.kernels, self.dispersal.support.max_lag
        whole = max_lag >= history.duration or kernels[0].time.mass_within(max_lag) > 1 - _NEGLIGIBLE_TAIL
        return decay_rate(history, kernels) if whole else None

    def intensity(self, history: Events, node: Array, t: Array, xy: Array | None) -> Array:
        """Return what `history` adds to each node's intensity at each time and place, or without `xy` anywhere."""
        intensity, dispersal = np.zeros(len(t)), self.dispersal
        if (rate := self.decay_rate(history)) is not None:
            columns = self.K.toarray().T
            for run in batches(np.full(len(t), len(columns)), _DENSE_ENTRIES):
                intensity[run] = np.einsum("ju,ju->j", decayed_counts(history, rate, t[run]), columns[node[run]])
            return intensity

        xy = xy if dispersal.spatial else None
        search = (Support(dispersal.support.max_lag) if xy is None else dispersal.support).search(
            history, t.min(initial=np.inf)
        )

        def fill(run: slice) -> None:
            places = None if xy is None else xy[run]
            for pairs in search.pairs(t[run], places):
                terms = self.on_pairs(pairs, history, node[run], places)
                intensity[run][pairs.queries] = np.bincount(pairs.child - pairs.queries.start, terms, len(pairs.counts))

        list(thread_map(fill, runs(len(t), QUERIES_PER_TASK)))
        if xy is not None and dispersal.region is not None:
            intensity *= dispersal.region.contains(*xy.T)
        return intensity

    def integral(self, history: Events, start: float, end: float) -> float:
        """Return the expected number of events, of any node and anywhere, that `history` triggers between two times."""
        parents = history.between(start - self.dispersal.support.max_lag, end)
        loops, total = self.K.diagonal(), 0.0
        for own, outgoing in ((False, self.K.sum(axis=1) - loops), (True, loops)):
            children = self.dispersal.offspring(parents, end, own) - self.dispersal.offspring(parents, start, own)
            total += float(outgoing[parents.node] @ children)
        return total

    @cached_property
    def _running_total(self) -> Array:
        return np.concatenate([[0], np.cumsum(self.K.data)])

    def children(
        self, rng: np.random.Generator, parents: Genealogy, end: float, check: Callable[[float], None]
    ) -> Genealogy:
        """Draw the next generation up to `end`, with `parent` as positions in `parents`.

        `check` is first given its expected size, and may refuse it.
        """
        total, row_starts = self._running_total, self.K.indptr
        fertility = np.diff(total[row_starts])[parents.node]
        # Each parent draws for the greater of its two fertilities, and the surplus children are dropped below.
        factors = np.array([self.dispersal.fertility(parents, own) for own in (False, True)])
        fertility = fertility * factors.max(axis=0)
        check(float(fertility.sum()))
        parent = np.repeat(np.arange(len(fertility)), rng.poisson(fertility))
        source = parents.node[parent]
        first, last = row_starts[source], row_starts[source + 1]
        entry = np.searchsorted(total, rng.uniform(total[first], total[last]), side="right") - 1
        node = self.K.indices[np.clip(entry, first, last - 1)].astype(np.int32, copy=False)

        lag, offset = self.dispersal.sample(rng, node == source, self.dispersal.classes(parents)[parent])
        t, xy = parents.t[parent] + lag, None
        born = (t <= end) & self.dispersal.support.holds(lag, offset)
        if self.dispersal.marked is not None:
            born &= rng.random(len(t)) * factors.max(axis=0)[parent] <= factors[(node == source).astype(int), parent]
        if offset is not None and parents.xy is not None:
            xy = parents.xy[parent] + offset
            born &= np.isfinite(xy).all(axis=1)
            if self.dispersal.region is not None:
                born &= self.dispersal.region.contains(*xy.T)
        return self.dispersal.with_marks(rng, Genealogy(node, t, xy, parent).take(np.flatnonzero(born)))
