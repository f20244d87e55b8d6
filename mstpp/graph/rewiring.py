"""Shuffle a network's edges while every node keeps its degrees."""

from typing import Any

import numpy as np
from scipy import sparse

from mstpp._core.arrays import Array, Seed
from mstpp.errors import InputError, check_count
from mstpp.graph.matrices import as_matrix, rows_of, without_loops

_ACTIVE_SHARE = 0.8


def split_mutual(network: Any) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Return the one-way edges and the two-way edges as 0/1 matrices, without the diagonal."""
    matrix = without_loops(as_matrix(network))
    matrix.data[:] = 1
    if (rows_of(matrix) < matrix.indices).all():
        return matrix, sparse.csr_array(matrix.shape)
    mutual = as_matrix(matrix.multiply(matrix.T))
    return as_matrix(matrix - mutual), mutual


def rewire(
    network: Any, *, ordered: bool = False, times: Any = None, rounds: int = 60, seed: Seed = 0
) -> sparse.csr_array:
    """Return a random 0/1 network in which each node has as many in, out and two-way edges as before.

    Each round pairs up the edges, and turns ``a -> b, c -> d`` into ``a -> d, c -> b`` wherever that
    makes no loop and joins no two nodes twice. Every network that swaps can reach is equally likely
    in the long run. Weights and the diagonal are ignored.

    Parameters
    ----------
    network : matrix
    ordered : bool
        Keep every edge pointing forward in time.
    times : (nodes,) array, optional
        Each node's time, for `ordered`. By default, its position.
    rounds : int
        A round offers a swap to most of the edges.
    """
    check_count("rounds", rounds)
    single, mutual = split_mutual(network)
    size, rng = single.shape[0], np.random.default_rng(seed)
    upper = sparse.triu(mutual, format="coo")
    source, target = np.append(rows_of(single), upper.row), np.append(single.indices, upper.col).astype(np.int64)
    rank, reach = None, 0.0
    if ordered:
        rank = _ranks(times, size)
        if upper.nnz or (rank[source] >= rank[target]).any():
            raise InputError(
                "The ordered null needs every edge to point forward in time. Pass times=, or use the degree null."
            )
        order = np.argsort(rank[source], kind="stable")
        source, target = source[order], target[order]
        # Only edges that overlap in time can swap. Swaps do not change how many an edge spans on average.
        reach = float((np.searchsorted(rank[source], rank[target]) - np.arange(len(source))).sum()) / max(
            len(source), 1
        )

    two_way = np.arange(single.nnz, len(source))
    for _ in range(rounds if len(source) > 1 else 0):
        if ordered:
            noise = rng.standard_normal(len(source)) * (1 + reach) * np.exp(rng.uniform(-2, 1.5))
            lines = [np.argsort(np.arange(len(source)) + noise)[rng.integers(2) :]]
        else:
            flip = two_way[rng.random(len(two_way)) < 0.5]
            source[flip], target[flip] = target[flip], source[flip]
            lines = [rng.permutation(single.nnz), rng.permutation(two_way)]
        pairs = np.concatenate([line[: len(line) // 2 * 2] for line in lines]).reshape(-1, 2)
        # In a dense network fewer offers get in each other's way less, so their share varies.
        pairs = pairs[rng.random(len(pairs)) < _ACTIVE_SHARE * rng.random() ** 0.5]
        _swap(source, target, pairs[:, 0], pairs[:, 1], rank, size)
    ends = np.append(source, target[two_way]), np.append(target, source[two_way])
    return sparse.csr_array((np.ones(len(ends[0])), ends), single.shape)


def _ranks(times: Any, size: int) -> Array:
    if times is None:
        return np.arange(size)
    if np.shape(times) != (size,):
        raise InputError(f"times must hold one value for each of the {size} nodes, but its shape is {np.shape(times)}.")
    return np.unique(times, return_inverse=True)[1]


def _swap(source: Array, target: Array, first: Array, second: Array, rank: Array | None, size: int) -> None:
    """Swap the targets of the edges `first` and `second` in place, where that is allowed.

    A swap is refused if any of its old or new edges is also another edge, or another swap's new one.
    That rule reads the same before and after, so a round undoes itself and the chain is uniform.
    """
    a, b, c, d = source[first], target[first], source[second], target[second]
    possible = (a != d) & (c != b) if rank is None else (rank[a] < rank[d]) & (rank[c] < rank[b])
    possible &= (a != c) & (b != d)
    first, second = first[possible], second[possible]
    tails = np.concatenate([source, source[first], source[second]])
    heads = np.concatenate([target, target[second], target[first]])
    keys = np.minimum(tails, heads) * size + np.maximum(tails, heads)
    order = np.argsort(keys)
    same, clash = np.flatnonzero(np.diff(keys[order]) == 0), np.zeros(len(keys), bool)
    clash[order[same]] = clash[order[same + 1]] = True
    free = ~(clash[first] | clash[second] | clash[len(source) :].reshape(2, -1).any(axis=0))
    first, second = first[free], second[free]
    target[first], target[second] = target[second], target[first]
