"""The parent probabilities P."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mstpp._core.arrays import Array, batches, ranges, spread
from mstpp._core.machine import release_memory, shared_map
from mstpp._core.progress import Progress, silent
from mstpp.events import Events
from mstpp.pairs.search import Pairs, PairSearch
from mstpp.process.conditional import Intensities, Process
from mstpp.process.triggering import QUERIES_PER_TASK

_MOST_ENTRIES = 60_000_000
_BYTES_PER_ENTRY = 120
_MOST_PAIRS_WITHOUT_SPACE = 200_000_000
_SAMPLED_COLUMNS = 2000
# Where pairs are too many to list, an event gets about this many candidates.
_CANDIDATES = 48


class _Columns(NamedTuple):
    """A run of columns of P."""

    sizes: Array
    rows: Array
    values: Array


class _Finder:
    """Finds the columns of P for some of the events."""

    def __init__(self, process: Process, intensities: Intensities) -> None:
        self._process, self._intensities, self._p_background = process, intensities, intensities.p_background

    def __getstate__(self) -> dict[str, Any]:
        # A worker builds an index sooner than it could be sent one.
        return {name: value for name, value in vars(self).items() if name not in ("_search", "_latest")}

    @cached_property
    def _search(self) -> PairSearch:
        return self._process.triggering.dispersal.support.search(self._process.events)

    @cached_property
    def _latest(self) -> "_LatestOfEachSource | None":
        events, triggering = self._process.events, self._process.triggering
        too_many = triggering.decay_rate(events) is not None and self._search.estimate() > _MOST_PAIRS_WITHOUT_SPACE
        return _LatestOfEachSource(events, triggering.K) if too_many else None

    def columns(self, children: Array, most: int) -> list[_Columns]:
        """Return the columns of these `children`, with at `most` so many parents in each."""
        events, triggering, xy = self._process.events, self._process.triggering, self._process.places
        node, places, parts = events.node[children], None if xy is None else xy[children], []
        left_out, total, latest = self._intensities.weights, self._intensities.total, self._latest
        for pairs in self._search.pairs(events.t[children], places) if latest is None else latest.pairs(children):
            batch, weights = children[pairs.queries], triggering.weights_on(pairs, events, node)
            # Most pairs lie along no edge.
            along = np.flatnonzero(weights)
            pairs, weights = pairs.take(along), weights.take(along)
            if left_out is not None and len(along):
                weights = left_out[batch][pairs.child - pairs.queries.start, events.node.take(pairs.parent)]
            terms = weights * triggering.dispersal.on_pairs(pairs, events, node, places)
            parts.append(_columns(batch, pairs, terms, total, self._p_background, most))
        return parts


def parent_probabilities(
    process: Process,
    intensities: Intensities,
    max_parents: int | None,
    memory: int,
    client: Any = None,
    progress: Progress = silent,
) -> sparse.csc_array:
    """Build P. Each event keeps `max_parents` parents, or as many of its likeliest as `memory` bytes allow."""
    finder, n, most = _Finder(process, intensities), len(process.events), max_parents
    if most is None:
        room = min(_MOST_ENTRIES, memory / _BYTES_PER_ENTRY)
        sizes = np.concatenate([part.sizes for part in finder.columns(spread(n, _SAMPLED_COLUMNS), n)])
        most = n if sizes.mean() * n <= room else max(1, int(room / n) - 1)
    tasks, parts = np.array_split(np.arange(n), max(2, n // QUERIES_PER_TASK)), []
    for done, found in enumerate(shared_map(partial(_Finder.columns, most=most), finder, tasks, client)):
        parts += found
        progress("finding parents", done + 1, len(tasks))
    sizes, rows, values = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    del parts
    release_memory()
    starts = np.concatenate([[0], np.cumsum(sizes)])
    return sparse.csc_array((values, rows, starts.astype(np.int32 if starts[-1] < 2**31 else np.int64)), (n, n))


def _columns(children: Array, pairs: Pairs, terms: Array, intensity: Array, p_background: Array, most: int) -> _Columns:
    """Return the columns of one batch of `children`, whose `pairs` add `terms` to their intensity."""
    keep = np.flatnonzero(terms > 0)
    column = np.repeat(np.arange(len(children)), pairs.counts).take(keep)
    share = terms.take(keep) / intensity[children].take(column)
    sizes = np.bincount(column, minlength=len(children))
    if sizes.max() > most:
        likeliest_first = np.argsort(column - 0.5 * share)
        chosen = likeliest_first[ranges(np.cumsum(sizes) - sizes, np.minimum(sizes, most))]
        keep, share, sizes = keep[chosen], share[chosen], np.minimum(sizes, most)
    ends = np.cumsum(sizes)
    rows = np.insert(pairs.parent.take(keep).astype(np.int32), ends, children)
    values = np.insert(share, ends, p_background[children])
    starts = np.concatenate([[0], np.cumsum(sizes + 1)]).astype(np.int32)
    block = sparse.csc_array((values, rows, starts), (len(intensity), len(children)))
    block.sort_indices()
    return _Columns(sizes + 1, block.indices, block.data)


class _LatestOfEachSource:
    """Candidates for P where an exponential kernel spans too many events to list.

    Of one node's events the latest is the likeliest parent, so the likeliest of all is among these.
    """

    def __init__(self, events: Events, K: sparse.csr_array) -> None:
        self._events, self._sources = events, sparse.csr_array(K.T)
        self._keys = np.sort(events.node.astype(np.int64) * len(events) + np.arange(len(events)))
        self._depth = max(1, _CANDIDATES * K.shape[0] // max(K.nnz, 1))

    def pairs(self, children: Array) -> Iterator[Pairs]:
        events, n = self._events, len(self._events)
        sources = self._sources[events.node[children]]
        query = np.repeat(np.arange(len(children)), np.diff(sources.indptr))
        base = sources.indices.astype(np.int64) * n
        key = base + np.searchsorted(events.t, events.t[children])[query]
        order, stop = np.argsort(sources.indices.astype(np.uint16), kind="stable"), np.empty(len(key), np.int64)
        stop[order] = np.searchsorted(self._keys, key[order])
        length = np.minimum(stop - (np.cumsum(events.counts) - events.counts)[sources.indices], self._depth)
        parent = self._keys[ranges(stop - length, length)] - np.repeat(base, length)
        counts = np.bincount(query, length, len(children)).astype(np.int64)
        lag = np.repeat(events.t[children], counts) - events.t[parent]
        yield Pairs(slice(0, len(children)), counts, parent, lag, None)


def likeliest(P: sparse.csc_array) -> tuple[Array, Array]:
    """Return each event's likeliest parent and its probability, or -1 and 0 for an event that has none."""
    parent, probability, sizes = np.full(P.shape[1], -1), np.zeros(P.shape[1]), np.diff(P.indptr)
    for run in batches(sizes, 1 << 20):
        span = slice(P.indptr[run.start], P.indptr[run.stop])
        column = np.repeat(np.arange(run.start, run.stop), sizes[run])
        share = np.where(P.indices[span] == column, 0, P.data[span])
        np.maximum.at(probability, column, share)
        best = np.flatnonzero((share == probability[column]) & (share > 0))
        parent[column[best]] = P.indices[span][best]
    return parent, probability
