"""Rank undirected ties by triggering and by shared rare places."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from mstpp._core.arrays import Array, batches, largest, spread
from mstpp.analysis.columns import named
from mstpp.analysis.squares import cells, mostly_repeated, squares
from mstpp.errors import check_count, check_positive
from mstpp.events import Events
from mstpp.graph.matrices import entries, keep_entries, rows_of, strongest_in_rows, symmetrise, without_loops

if TYPE_CHECKING:
    from mstpp.fitting import Fit

_LIST_ALL_NODES = 1000
_TIES_PER_NODE = 20
_MOST_CANDIDATES = 20_000_000
_BATCH = 2_000_000
_EVENTS_PER_PLACE = 10
_PLACES_PER_AREA = 30


def ties(fit: "Fit", *, per_node: int | None = None, place_size: float | None = None) -> pd.DataFrame:
    """Return unordered pairs of nodes, likeliest tie first. No known ties are used.

    ``score = triggering + places``. `triggering` is ``sqrt(K[a, b] + K[b, a])``. `places` is the cosine
    between the two nodes' ``sqrt(visits / visitors)``, averaged over two scales: places, and squares
    of about 30 places. The root and each cosine are scaled to unit variance over all pairs. A cosine
    is shrunk as far as nodes have no places of their own, and is 0 without coordinates.

    Parameters
    ----------
    fit : Fit
    per_node : int, optional
        List only each node's likeliest ties. By default, all pairs that score above 0 up to 1,000
        nodes, and 20 for each node beyond that.
    place_size : float, optional
        The side of the square that counts as one place. By default a place is one exact point if most
        events repeat one, and otherwise a square that holds about ten events.

    Returns
    -------
    DataFrame
        `a`, `b`, `score`, `triggering`, `places`. A pair that is not listed counts as 0.
    """
    events, size = fit.events, len(fit.events.nodes)
    if per_node is not None:
        check_count("per_node", per_node)
    if place_size is not None:
        check_positive("place_size", place_size)
    most = per_node or (size if size <= _LIST_ALL_NODES else _TIES_PER_NODE)
    triggering = without_loops(symmetrise(fit.K, how="sum")).sqrt()
    triggering = triggering * _unit_scale(triggering.data.sum(), triggering.data @ triggering.data, size * (size - 1))
    profile = _profiles(events, place_size)

    visitors = _main_visitors(profile)
    chosen = []
    for run in batches(_cost(profile, visitors) + np.diff(triggering.indptr), _BATCH):
        scores = sparse.csr_array(profile[run] @ visitors + triggering[run])
        chosen.append(strongest_in_rows(keep_entries(scores, rows_of(scores) + run.start != scores.indices), most))
    listed = sparse.triu(symmetrise(sparse.vstack(chosen), how="max"), format="coo")
    a, b = listed.row, listed.col
    parts = {"triggering": entries(triggering, a, b), "places": _overlap(profile, a, b)}
    score = parts["triggering"] + parts["places"]
    table = pd.DataFrame({"a": named(events.labels, a), "b": named(events.labels, b), "score": score, **parts})
    return table.take(np.lexsort((b, a, -score))).reset_index(drop=True)


def _unit_scale(total: float, squares: float, count: int) -> float:
    """Return one over the standard deviation of `count` values; or over their mean, if all are alike."""
    if total <= 0:
        return 0.0
    mean, variance = total / count, squares / count - (total / count) ** 2
    return 1 / (np.sqrt(variance) if variance > 1e-9 * mean**2 else mean)


def _profiles(events: Events, side: float | None) -> sparse.csr_array:
    """Return a vector for each node, whose inner products are the `places` part of the score."""
    if events.xy is None:
        return sparse.csr_array((len(events.nodes), 1))
    place = cells(events.xy, side or 0) if side or mostly_repeated(events.xy) else squares(events.xy, _EVENTS_PER_PLACE)
    first = np.full(place.max() + 1, len(place))
    np.minimum.at(first, place, np.arange(len(place)))
    area = squares(events.xy[first], _PLACES_PER_AREA)[place]
    scales = [_profile(events, cell) for cell in ([place, area] if area.any() else [place])]
    # A mean weighted by trust, and then as strong as the more trusted scale.
    trusts = [trust for _, trust in scales]
    share = max(trusts) / (sum(trusts) or 1)
    both = sparse.hstack([profile * np.sqrt(trust * share) for profile, trust in scales], format="csr")
    return keep_entries(both, both.data > 0)


def _profile(events: Events, place: Array) -> tuple[sparse.csr_array, float]:
    """Return (nodes, places) vectors whose inner products have unit variance, and how far to trust them, up to 1."""
    size = len(events.nodes)

    def visits(part: slice) -> sparse.csr_array:
        ends = events.node[part], place[part]
        return sparse.csr_array((np.ones(len(ends[0])), ends), (size, place.max() + 1))

    def unit(counts: sparse.csr_array) -> sparse.csr_array:
        values, rows = counts.data / visitors[counts.indices], rows_of(counts)
        values = np.sqrt(values / np.bincount(rows, values)[rows])
        return sparse.csr_array((values, counts.indices, counts.indptr), counts.shape)

    whole = visits(slice(None))
    visitors = np.bincount(whole.indices)
    profile = unit(whole)

    # Places say something of a node only if its early events match its own late ones better than other nodes'.
    early, late = unit(visits(slice(len(place) // 2))), unit(visits(slice(len(place) // 2, None)))
    own, every = early.multiply(late).sum(), early.sum(axis=0) @ late.sum(axis=0)
    before, after = np.diff(early.indptr) > 0, np.diff(late.indptr) > 0
    both, mixed = int((before & after).sum()), int(before.sum()) * int(after.sum())
    trust = 1.0
    if mixed > both > 0 and every > 0:
        trust = max(0.0, 1 - (every - own) / (mixed - both) / (own / both)) if own else 0.0

    sample, sums = spread(size, _LIST_ALL_NODES), np.zeros(2)
    columns = sparse.csr_array(profile.T)
    for run in batches(np.minimum(_cost(profile[sample], columns), size), _BATCH):
        overlap = (profile[sample[run]] @ columns).tocoo()
        values = overlap.data[sample[run][overlap.row] != overlap.col]
        sums += values.sum(), values @ values
    return profile * np.sqrt(_unit_scale(sums[0], sums[1], len(sample) * (size - 1))), trust


def _cost(profile: sparse.csr_array, visitors: sparse.csr_array) -> Array:
    return np.bincount(rows_of(profile), np.diff(visitors.indptr)[profile.indices], profile.shape[0])


def _main_visitors(profile: sparse.csr_array) -> sparse.csr_array:
    """Return (places, nodes) weights, where the busiest places keep only those whom they matter most to."""
    visitors = sparse.csr_array(profile.T)
    counts = np.diff(visitors.indptr).astype(np.int64)
    if profile.shape[0] <= _LIST_ALL_NODES:
        return visitors
    most = largest(lambda k: bool(counts @ np.minimum(counts, k) <= _MOST_CANDIDATES), 2, profile.shape[0])
    return strongest_in_rows(visitors, most)


def _overlap(profile: sparse.csr_array, a: Array, b: Array) -> Array:
    if profile.shape[0] <= _LIST_ALL_NODES:
        return entries(sparse.csr_array(profile @ profile.T), a, b)
    sizes = np.diff(profile.indptr)
    parts = [profile[a[run]].multiply(profile[b[run]]).sum(axis=1) for run in batches(sizes[a] + sizes[b], _BATCH)]
    return np.concatenate([np.empty(0), *parts])
