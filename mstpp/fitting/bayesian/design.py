"""The pairs of events, arranged for the Gibbs sampler.

A *weight* is one free entry of K, or with a symmetric K one mirrored pair of entries. A *cell* holds
the pairs that join one child to one source node. Weights that share no target node are independent
given the others, so they are grouped into *rounds* that are each updated at once.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from mstpp._core.arrays import Array
from mstpp.errors import InputError
from mstpp.events import Events
from mstpp.pairs.search import PairSearch, offsets

_ALL_LISTED = 50_000
_MOST_SYMMETRIC = 4_000_000
_BYTES_PER_PAIR = 150


@dataclass(frozen=True)
class Round:
    """A run of weights, their cells, and each of those cells' child and position in the run."""

    weights: slice
    cells: Array
    child: Array
    weight: Array


@dataclass(frozen=True)
class Design:
    """Pairs in order of child and source node, with the entries of K that they inform.

    `reach` is the space kernel's arguments for each pair, and `own` says whether it lies within a node.
    `cell_starts` are offsets into the pairs, and `child_starts` into the cells. Listed entry k of K runs
    from ``source[k]`` to ``target[k]`` and has weight ``tie[k]``. `unlisted` counts, for each source, the
    targets that no pair joins it to, where there are too many to list.
    """

    parent: Array
    lag: Array
    reach: tuple[Array, ...]
    own: Array
    cell_starts: Array
    cell_child: Array
    cell_weight: Array
    child_starts: Array
    source: Array
    target: Array
    tie: Array
    loop: Array
    unlisted: Array
    rounds: list[Round]


def arrange(
    events: Events,
    max_lag: float,
    max_distance: float | None,
    isotropic: bool,
    symmetric: bool,
    allowed: Any,
    memory: float,
) -> Design:
    """Find and arrange the pairs. `allowed` is a sparse mask of K, or None; `memory` is a budget in bytes."""
    nodes, search = len(events.nodes), PairSearch.over(events, max_lag, max_distance)
    if (estimate := search.estimate()) * _BYTES_PER_PAIR > memory:
        raise InputError(
            f"The Bayesian model keeps all pairs of nearby events in memory, and about {estimate:,.0f} do not fit in "
            f"{memory / 1e9:.2g} GB. Lower max_lag or max_distance, use fewer events, or fit by EM."
        )
    xy = None if max_distance is None else events.xy
    pairs = search.all_pairs(events.t, xy)
    sender, receiver = events.node[pairs.parent].astype(np.int64), events.node[pairs.child]
    key = sender * nodes + receiver
    entries = _entries(nodes, key, symmetric, allowed)
    order = np.argsort(pairs.child * nodes + sender, kind="stable")
    if allowed is not None:
        order = order[np.isin(key[order], entries)]
    child, key = pairs.child[order], key[order]
    reach: tuple[Array, ...] = ()
    if xy is not None and pairs.distance is not None:
        reach = (pairs.distance,) if isotropic else offsets(pairs, xy, xy)
    firsts = np.flatnonzero(np.diff(child, prepend=-1) | np.diff(key, prepend=-1))

    source, target = np.divmod(entries, nodes)
    tie, colour = _weights(source, target, nodes, symmetric)
    cell_child, cell_weight = child[firsts], tie[np.searchsorted(entries, key[firsts])]
    by_round = np.argsort(colour[cell_weight], kind="stable")
    weight_cuts = np.append(np.flatnonzero(np.diff(colour, prepend=-1)), len(colour))
    cell_cuts = np.append(np.searchsorted(colour[cell_weight[by_round]], colour[weight_cuts[:-1]]), len(by_round))
    rounds = [
        Round(slice(first, last), cells, cell_child[cells], cell_weight[cells] - first)
        for (first, last), cells in zip(pairwise(weight_cuts), np.split(by_round, cell_cuts[1:-1]), strict=False)
    ]
    return Design(
        parent=pairs.parent[order],
        lag=pairs.lag[order],
        reach=tuple(part[order] for part in reach),
        own=(sender == receiver)[order],
        cell_starts=np.append(firsts, len(order)),
        cell_child=cell_child,
        cell_weight=cell_weight,
        child_starts=np.searchsorted(cell_child, np.arange(len(events) + 1)),
        source=source,
        target=target,
        tie=tie,
        loop=np.bincount(tie, source == target, len(colour)) > 0,
        unlisted=(nodes - np.bincount(source, minlength=nodes)) * (allowed is None),
        rounds=rounds,
    )


def _entries(nodes: int, seen: Array, symmetric: bool, allowed: Any) -> Array:
    """Return the sorted keys, source * nodes + target, of the entries of K to list."""
    if allowed is not None:
        source, target = allowed.nonzero()
        return np.unique(source.astype(np.int64) * nodes + target)
    if symmetric and nodes**2 > _MOST_SYMMETRIC:
        raise InputError(
            f"A symmetric Bayesian fit lists every pair of nodes, and {nodes:,} nodes are too many. "
            "Give a mask of allowed edges, drop symmetric, or fit by EM."
        )
    if symmetric or nodes**2 <= _ALL_LISTED:
        return np.arange(nodes**2)
    return np.union1d(seen, np.arange(nodes) * (nodes + 1))


def _weights(source: Array, target: Array, nodes: int, symmetric: bool) -> tuple[Array, Array]:
    """Return each entry's weight, and each weight's round, with weights numbered in order of round."""
    if symmetric:
        # Among pairs with one sum modulo the number of nodes, no node appears twice.
        colour, within = (source + target) % nodes, np.minimum(source, target)
    else:
        order, colour, within = np.argsort(target, kind="stable"), np.empty(len(target), np.int64), target
        colour[order] = np.arange(len(target)) - np.searchsorted(target[order], target[order])
    keys, tie = np.unique(colour * nodes + within, return_inverse=True)
    return tie, keys // nodes
