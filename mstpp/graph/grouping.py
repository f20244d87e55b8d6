"""Find communities, and compare two groupings."""

import random
import threading
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import entr

from mstpp._core.arrays import Array, Seed
from mstpp.errors import InputError, check_count
from mstpp.graph.convert import to_igraph
from mstpp.graph.factors import block_model, modularity, symmetric_nmf
from mstpp.graph.matrices import strongest_in_rows, symmetrise, without_loops

_MOST_EDGES = 200_000
_FEWEST_NEIGHBOURS = 5
_MOST_GROUPS = 64
_PATIENCE = 3
# igraph has one generator of random numbers for the whole process.
_GENERATOR = threading.Lock()


def communities(
    network: Any,
    *,
    method: Literal["modularity", "nmf", "block_model"] = "modularity",
    groups: int | None = None,
    seed: Seed = 0,
) -> Array:
    """Return each node's community: 0 for the largest, then 1, ..., and -1 for a node with no edge to another.

    The network is made symmetric and loses its diagonal. Past 200,000 edges, each node keeps only
    its heaviest ones, five at least.

    Parameters
    ----------
    network : matrix or Fit
    method : str
        "modularity" maximises Newman-Girvan modularity with the Leiden algorithm. "nmf" factors the
        degree-normalised weights as ``H H'``. "block_model" fits a weighted stochastic block model,
        with Bernoulli edges and exponential weights, by variational Bayes.
    groups : int, optional
        The number of communities to look for; some may end up empty. By default the block model
        chooses by its evidence, and the others by modularity.

    Examples
    --------
    >>> import numpy as np
    >>> two_triangles = np.kron(np.eye(2), np.ones((3, 3)))
    >>> mstpp.graph.communities(two_triangles).tolist()
    [0, 0, 0, 1, 1, 1]
    """
    if method not in ("modularity", "nmf", "block_model"):
        raise InputError(f"method must be modularity, nmf or block_model, but it is {method!r}.")
    matrix = without_loops(symmetrise(network))
    if groups is not None:
        check_count("groups", groups)
        if groups > matrix.shape[0]:
            raise InputError(f"groups is {groups}, but there are only {matrix.shape[0]} nodes.")
    result, linked = np.full(matrix.shape[0], -1), np.flatnonzero(np.diff(matrix.indptr))
    if not len(linked):
        return result
    matrix, rng = matrix[linked][:, linked], np.random.default_rng(seed)
    if matrix.nnz > 2 * _MOST_EDGES:
        matrix = symmetrise(strongest_in_rows(matrix, max(_FEWEST_NEIGHBOURS, _MOST_EDGES // len(linked))), how="max")
    matrix.data /= matrix.data.mean()
    restarts = int(np.clip(50_000 // matrix.nnz, 1, 8))
    if method == "modularity":
        found = _leiden(matrix, groups, restarts, rng)
    else:
        found = _best_size(symmetric_nmf if method == "nmf" else block_model, matrix, groups, restarts, rng)
    codes = pd.factorize(found)[0]
    result[linked] = np.argsort(np.argsort(-np.bincount(codes), kind="stable"))[codes]
    return result


def _leiden(matrix: sparse.csr_array, groups: int | None, restarts: int, rng: np.random.Generator) -> Array:
    import igraph

    graph = to_igraph(matrix, directed=False)

    def at(resolution: float) -> Array:
        with _GENERATOR:
            igraph.set_random_number_generator(random.Random(int(rng.integers(2**31))))
            try:
                runs = [graph.community_leiden("modularity", "weight", resolution) for _ in range(restarts)]
            finally:
                igraph.set_random_number_generator(random)
        return np.array(max(runs, key=lambda run: graph.modularity(run.membership, "weight", resolution)).membership)

    found = at(1.0)
    if groups is None:
        return found
    resolution = 1.0
    while found.max() + 1 < groups and resolution < 1e4:
        resolution *= 1.3
        found = at(resolution)
    return _merged(matrix, found, groups)


def _merged(matrix: sparse.csr_array, found: Array, groups: int) -> Array:
    """Join communities until `groups` are left, the lightest first, where that costs the least modularity."""
    edges, total = matrix.tocoo(), matrix.sum()
    while found.max() + 1 > groups:
        strength = np.bincount(found[edges.row], edges.data)
        lightest = strength.argmin()
        own = found[edges.row] == lightest
        gain = (
            np.bincount(found[edges.col[own]], edges.data[own], len(strength)) - strength[lightest] * strength / total
        )
        gain[lightest] = -np.inf
        found = np.where(found == lightest, gain.argmax(), found)
        found -= found > lightest
    return found


def _best_size(
    solve: Callable[[sparse.csr_array, int, np.random.Generator], tuple[float, Array]],
    matrix: sparse.csr_array,
    groups: int | None,
    restarts: int,
    rng: np.random.Generator,
) -> Array:
    """Try more and more groups, until that has stopped helping."""

    def best(size: int) -> tuple[float, Array]:
        score, found = max((solve(matrix, size, rng) for _ in range(restarts)), key=lambda run: run[0])
        # A factorisation always fits better with more groups, so its own score cannot choose their number.
        return modularity(matrix, found) if solve is symmetric_nmf else score, found

    if groups is not None:
        return best(min(groups, matrix.shape[0]))[1]
    record, size, failures = best(1), 2, 0
    while size <= min(matrix.shape[0], _MOST_GROUPS) and failures < _PATIENCE:
        trial = best(size)
        record, failures = (trial, 0) if trial[0] > record[0] + 1e-9 else (record, failures + 1)
        size += max(1, size // 6)
    return record[1]


def nmi(first: Any, second: Any) -> float:
    """Return the normalised mutual information ``I / sqrt(H1 H2)`` of two labellings of the same nodes.

    It is 1 if they group the nodes alike, and 0 if only one of them puts all nodes in one group.
    This is scikit-learn's ``average_method="geometric"``.
    """
    if len(first) != len(second) or not len(first):
        raise InputError(f"NMI needs two labels for each node, but the lists have {len(first)} and {len(second)}.")
    a, b = (pd.factorize(np.fromiter(labels, object), use_na_sentinel=False)[0] for labels in (first, second))
    own, other, joint = (
        entr(np.unique(codes, return_counts=True)[1] / len(a)).sum() for codes in (a, b, a * len(a) + b)
    )
    if own == 0 or other == 0:
        return float(own == other)
    return float(np.clip((own + other - joint) / np.sqrt(own * other), 0, 1))
