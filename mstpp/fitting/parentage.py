"""Evaluate a finished fit on its pairs: the triggered intensity anywhere, and the parent probabilities P."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from scipy import sparse

from mstpp._core.arrays import Array, batches, ranges, runs, spread
from mstpp._core.machine import memory_budget, release_memory, thread_map
from mstpp.fitting.exposure import Exposure
from mstpp.pairs.blocks import Channel
from mstpp.pairs.recursion import can_recurse, decayed_counts
from mstpp.pairs.search import Pairs, PairSearch, offsets

if TYPE_CHECKING:
    from mstpp.fitting.result import Fit

_MOST_ENTRIES = 60_000_000
_MOST_PAIRS_WITHOUT_SPACE = 200_000_000
_QUERIES_PER_TASK = 20_000


def edge_exposure(fit: "Fit", source: Array, target: Array) -> Array:
    """Return the expected number of children along each edge, were its weight 1."""
    exposure = Exposure(fit.events, fit.max_lag, fit.max_distance)
    with jax.enable_x64(True):
        return np.where(source == target, exposure.of(*fit.kernels(True))[source], exposure.of(*fit.kernels())[source])


def recurses(fit: "Fit") -> bool:
    """Say whether the fit's kernel is a whole exponential, which needs no pairs."""
    whole = fit.max_lag >= fit.events.duration or float(fit.time.integral(np.float64(fit.max_lag))) > 1 - 1e-11
    return whole and fit.self_time is None and can_recurse(fit.events, (Channel(fit.time, fit.space),))


def kernel_values(fit: "Fit", pairs: Pairs, node: Array, xy: Array | None) -> Array:
    """Return time density times space density for each pair, where `node` and `xy` describe the queries."""

    def values(own: bool) -> Array:
        time, space = fit.kernels(own)
        density = np.asarray(time.density(pairs.lag))
        if space is None:
            return density
        if xy is None or fit.events.xy is None:
            return density * float(space.integral(np.float64(fit.max_distance or np.inf)))
        reach = (pairs.distance,) if space.isotropic else offsets(pairs, fit.events.xy, xy)
        return density * np.asarray(space.density(*reach))

    with jax.enable_x64(True):
        if fit.self_time is None:
            return values(False)
        return np.where(fit.events.node[pairs.parent] == node[pairs.child], values(True), values(False))


def _weights_of(K: sparse.csr_array) -> Callable[[Array, Array], Array]:
    """Return a look-up of K by arrays of sources and targets."""
    if K.shape[0] <= 1000:
        flat = K.toarray().ravel()
        return lambda source, target: flat.take(source * K.shape[0] + target)
    # By columns, since the pairs of one child then stay within one stretch of memory.
    columns = sparse.csr_array(K.T)
    columns.sum_duplicates()
    return lambda source, target: columns[target, source] if len(source) else np.empty(0)


def triggering(fit: "Fit", node: Array, t: Array, xy: Array | None) -> Array:
    """Return the triggered intensity of each node at each time and place."""
    events, result = fit.events, np.zeros(len(t))
    if recurses(fit):
        weights = fit.K.toarray().T
        for run in batches(np.full(len(t), len(weights)), 2e7):
            result[run] = np.einsum("ju,ju->j", decayed_counts(events, fit.time.rate, t[run]), weights[node[run]])  # type: ignore[attr-defined]
        return result
    xy = None if fit.space is None else xy
    search, weight = PairSearch.over(events, fit.max_lag, None if xy is None else fit.max_distance), _weights_of(fit.K)

    def fill(run: slice) -> None:
        places = None if xy is None else xy[run]
        for pairs in search.pairs(t[run], places):
            terms = weight(events.node[pairs.parent], node[run][pairs.child]) * kernel_values(
                fit, pairs, node[run], places
            )
            result[run][pairs.queries] = np.bincount(pairs.child - pairs.queries.start, terms, len(pairs.counts))

    list(thread_map(fill, runs(len(t), _QUERIES_PER_TASK)))
    return result


def probabilities(fit: "Fit") -> sparse.csc_array:
    """Build P, keeping only each event's likeliest parents if they are limited or too many."""
    events, n = fit.events, len(fit.events)
    xy = None if fit.space is None else events.xy
    search: Any = PairSearch.over(events, fit.max_lag, fit.max_distance)
    if recurses(fit) and search.estimate() > _MOST_PAIRS_WITHOUT_SPACE:
        search = _LatestOfEachSource(fit)
    weight = _weights_of(fit.K)

    def columns(children: Array, most: int) -> list[tuple[Array, Array, Array]]:
        node, places, found = events.node[children], None if xy is None else xy[children], []
        queries = (events.t[children], places) if isinstance(search, PairSearch) else (children,)
        for pairs in search.pairs(*queries):
            terms = weight(events.node.take(pairs.parent), np.repeat(node[pairs.queries], pairs.counts))
            terms *= kernel_values(fit, pairs, node, places)
            found.append(_columns(fit, children[pairs.queries], pairs, terms, most))
        return found

    most = fit.max_parents
    if most is None:
        room = min(_MOST_ENTRIES, memory_budget(fit.memory) / 120)
        sizes = np.concatenate([part[0] for part in columns(spread(n, 2000), n)])
        most = n if sizes.mean() * n <= room else max(1, int(room / n) - 1)
    tasks = np.array_split(np.arange(n), max(2, n // _QUERIES_PER_TASK))
    parts = [part for found in thread_map(lambda run: columns(run, most), tasks) for part in found]
    sizes, rows, data = (np.concatenate([part[k] for part in parts]) for k in range(3))
    del parts
    release_memory()
    starts = np.concatenate([[0], np.cumsum(sizes)])
    return sparse.csc_array((data, rows, starts.astype(np.int32 if starts[-1] < 2**31 else np.int64)), (n, n))


def _columns(fit: "Fit", children: Array, pairs: Pairs, terms: Array, most: int) -> tuple[Array, Array, Array]:
    """Return the sizes, rows and values of the columns of P for one batch of children."""
    keep = np.flatnonzero(terms > 0)
    column = np.repeat(np.arange(len(children)), pairs.counts).take(keep)
    share = terms.take(keep) / fit.intensity_at_events[children].take(column)
    sizes = np.bincount(column, minlength=len(children))
    if sizes.max() > most:
        order = np.argsort(column - 0.5 * share)[ranges(np.cumsum(sizes) - sizes, np.minimum(sizes, most))]
        keep, column, share, sizes = keep[order], column[order], share[order], np.minimum(sizes, most)
    ends = np.cumsum(sizes)
    rows = np.insert(pairs.parent.take(keep).astype(np.int32), ends, children)
    data = np.insert(share, ends, fit.p_background[children])
    starts = np.concatenate([[0], np.cumsum(sizes + 1)]).astype(np.int32)
    block = sparse.csc_array((data, rows, starts), (len(fit.events), len(children)))
    block.sort_indices()
    return sizes + 1, block.indices, block.data


class _LatestOfEachSource:
    """Candidates for P where an exponential kernel spans too many events to list.

    Of one node's events the latest is the likeliest parent, so the likeliest of all is among these.
    """

    def __init__(self, fit: "Fit") -> None:
        self._events, self._sources = fit.events, sparse.csr_array(fit.K.T)
        self._keys = np.sort(fit.events.node.astype(np.int64) * len(fit.events) + np.arange(len(fit.events)))
        self._depth = max(1, 48 * fit.K.shape[0] // max(fit.K.nnz, 1))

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
        yield Pairs(
            slice(0, len(children)), counts, parent, np.repeat(events.t[children], counts) - events.t[parent], None
        )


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
