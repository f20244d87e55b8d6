"""The pairs of events, arranged for the Gibbs sampler.

A *weight* is one free entry of K, or with a symmetric K one mirrored pair of entries. A *cell* holds
the pairs that join one child to one source node. Weights that share no target node are independent
given the others, so they are grouped into *rounds* that are each updated at once.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mstpp._core.arrays import Array
from mstpp.errors import InputError
from mstpp.events import Events
from mstpp.fitting.prior import EdgePrior
from mstpp.pairs.edge_index import EdgeIndex, edge_keys
from mstpp.pairs.search import offsets
from mstpp.process.dispersal import Dispersal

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
    `cell_starts` are offsets into the pairs, and `child_starts` into the cells. The k-th of `edges`
    has the weight numbered ``variable[k]``. `unlisted` counts, for each source, the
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
    edges: EdgeIndex
    variable: Array
    loop: Array
    unlisted: Array
    rounds: list[Round]


def arrange(events: Events, dispersal: Dispersal, prior: EdgePrior, memory: float) -> Design:
    """Find and arrange the pairs. `memory` is a budget in bytes."""
    nodes, search = (
        len(events.nodes),
        dispersal.support.search(events),
    )
    if (estimate := search.estimate()) * _BYTES_PER_PAIR > memory:
        raise InputError(
            f"The Bayesian model keeps all pairs of nearby events in memory, and about {estimate:,.0f} do not fit in "
            f"{memory / 1e9:.2g} GB. Lower max_lag or max_distance, use fewer events, or fit by EM."
        )
    xy = events.xy if dispersal.spatial else None
    pairs = search.all_pairs(events.t, xy)
    sender, receiver = events.node[pairs.parent], events.node[pairs.child]
    edges = _listed_edges(nodes, edge_keys(sender, receiver, nodes), prior)
    edges = edges.take(prior.allows(edges, events.counts))
    edge = edges.find(sender, receiver)
    order = np.argsort(pairs.child * nodes + sender, kind="stable")
    order = order[edge[order] >= 0]
    child, edge = pairs.child[order], edge[order]
    reach: tuple[Array, ...] = ()
    if xy is not None and pairs.distance is not None:
        reach = (pairs.distance,) if dispersal.kernels[0].isotropic else offsets(pairs, xy, xy)
    firsts = np.flatnonzero(np.diff(child, prepend=-1) | np.diff(edge, prepend=-1))

    source, target = edges.source.astype(np.int64), edges.target.astype(np.int64)
    variable, colour = _weights(source, target, nodes, prior.symmetric)
    cell_child, cell_weight = child[firsts], variable[edge[firsts]]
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
        edges=edges,
        variable=variable,
        loop=np.bincount(variable, source == target, len(colour)) > 0,
        unlisted=sum(prior.possible_targets(events.counts)) - np.bincount(source, minlength=nodes),
        rounds=rounds,
    )


def _listed_edges(nodes: int, seen: Array, prior: EdgePrior) -> EdgeIndex:
    """Return the entries of K to list, where pairs of events have the keys `seen`."""
    if prior.mask is not None:
        return EdgeIndex.of(prior.mask)
    if prior.symmetric and nodes**2 > _MOST_SYMMETRIC:
        raise InputError(
            f"A symmetric Bayesian fit lists every pair of nodes, and {nodes:,} nodes are too many. "
            "Give a mask of allowed edges, drop symmetric, or fit by EM."
        )
    if prior.symmetric or nodes**2 <= _ALL_LISTED:
        return EdgeIndex.complete(nodes)
    return EdgeIndex.merged(nodes, [seen, np.arange(nodes) * (nodes + 1)])


def _weights(source: Array, target: Array, nodes: int, symmetric: bool) -> tuple[Array, Array]:
    """Return each entry's weight, and each weight's round, with weights numbered in order of round."""
    if symmetric:
        # Among pairs with one sum modulo the number of nodes, no node appears twice.
        colour, within = (source + target) % nodes, np.minimum(source, target)
    else:
        order, colour, within = np.argsort(target, kind="stable"), np.empty(len(target), np.int64), target
        colour[order] = np.arange(len(target)) - np.searchsorted(target[order], target[order])
    keys, variable = np.unique(colour * nodes + within, return_inverse=True)
    return variable, keys // nodes
