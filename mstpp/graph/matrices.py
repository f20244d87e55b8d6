"""Accept a network in any of its forms, thin it, and make it symmetric."""

from collections.abc import Hashable, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import sparse

from mstpp._core.arrays import Array
from mstpp._core.compiled import compiled
from mstpp.errors import InputError, check_count


def as_matrix(network: Any) -> sparse.csr_array:
    """Return a checked copy of the weights, with sorted indices and no stored zeros."""
    weights = network if isinstance(network, pd.DataFrame) else getattr(network, "K", network)
    if isinstance(weights, pd.DataFrame) and weights.index.is_unique and set(weights.index) == set(weights.columns):
        weights = weights.loc[:, list(weights.index)]
    try:
        matrix = sparse.csr_array(
            weights if sparse.issparse(weights) else np.asarray(weights, float), dtype=float, copy=True
        )
    except (TypeError, ValueError) as error:
        raise InputError(
            f"A network must be a square matrix of numbers or a Fit, but this is a {type(network).__name__}."
        ) from error
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"A network must be a square matrix, but its shape is {matrix.shape}.")
    matrix.sum_duplicates()
    if not (np.isfinite(matrix.data) & (matrix.data >= 0)).all():
        raise InputError("The network has a negative or missing weight. Use 0 where there is no edge.")
    matrix.eliminate_zeros()
    return matrix


def labels_of(network: Any, nodes: Sequence[Hashable] | None, size: int) -> list[Hashable]:
    """Return `nodes`, or else the network's own labels, or else 0, 1, ..."""
    own = network.index if isinstance(network, pd.DataFrame) else getattr(network, "nodes", range(size))
    labels = list(own if nodes is None else nodes)
    if not len(labels) == len(set(labels)) == size:
        raise InputError(f"nodes must be {size} distinct labels, one for each row, but it has {len(set(labels))}.")
    return labels


def rows_of(matrix: sparse.csr_array) -> Array:
    """Return the row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def keep_entries(matrix: sparse.csr_array, keep: Array) -> sparse.csr_array:
    """Return the stored entries where `keep` is true."""
    kept = np.flatnonzero(keep)
    starts = np.searchsorted(kept, matrix.indptr).astype(matrix.indices.dtype)
    return sparse.csr_array((matrix.data[kept], matrix.indices[kept], starts), matrix.shape)


def without_loops(matrix: sparse.csr_array) -> sparse.csr_array:
    """Return the matrix without its diagonal."""
    return keep_entries(matrix, rows_of(matrix) != matrix.indices)


def strongest_in_rows(matrix: sparse.csr_array, most: int) -> sparse.csr_array:
    """Return the `most` largest entries of each row."""
    if np.diff(matrix.indptr).max(initial=0) <= most:
        return matrix
    return keep_entries(matrix, highest_in_runs(matrix.indptr, matrix.data, most))


def highest_in_runs(starts: Array, values: Array, most: int) -> Array:
    """Mark the `most` highest values in each run between `starts`. Among equals, the earlier come first."""
    keep = np.ones(len(values), bool)
    _drop_lowest(starts.astype(np.int64), np.asarray(values, float), np.empty(min(most, len(values))), keep)
    return keep


@compiled
def _drop_lowest(starts: Array, values: Array, heap: Array, keep: Array) -> None:
    """`heap` is room for a run's highest values, of which the least is at its top."""
    most = len(heap)
    for run in range(len(starts) - 1):
        if starts[run + 1] - starts[run] <= most:
            continue
        heap[:] = -np.inf
        for value in values[starts[run] : starts[run + 1]]:
            if value > heap[0]:
                at, child = 0, 1
                while child < most:
                    child += child + 1 < most and heap[child + 1] < heap[child]
                    if heap[child] >= value:
                        break
                    heap[at], at, child = heap[child], child, 2 * child + 1
                heap[at] = value
        least, equals = heap[0], 0
        for value in heap:
            equals += value == least
        for k in range(np.uint64(starts[run]), np.uint64(starts[run + 1])):
            equals -= values[k] == least
            keep[k] = values[k] > least or (values[k] == least and equals >= 0)


def stable_order(labels: Array) -> Array:
    """Return the stable order of whole numbers from 0 to 2 ** 31. A plain sort is several times quicker at it."""
    return np.sort(labels.astype(np.int64) << 32 | np.arange(len(labels))) & 2**32 - 1


def entries(matrix: sparse.csr_array, rows: Array, columns: Array) -> Array:
    """Return ``matrix[rows[k], columns[k]]`` as a plain array, even for no entries."""
    return np.asarray(matrix[rows, columns]) if len(rows) else np.empty(0)


def threshold(
    network: Any,
    *,
    weight: float | None = None,
    top: int | None = None,
    q_value: float | None = None,
    q_values: Any = None,
    binary: bool = False,
    loops: bool = True,
) -> sparse.csr_array:
    """Return the edges that pass every rule given, as a sparse matrix in the same node order.

    Parameters
    ----------
    network : matrix or Fit
    weight : float, optional
        Keep weights of at least this.
    top : int, optional
        Keep this many of the heaviest edges that pass the other rules. Among equals, earlier rows come first.
    q_value : float, optional
        Keep edges whose q-value is at most this. It needs a Fit, or `q_values`.
    q_values : matrix, optional
        The q-value of each edge. In a sparse one, an entry that is not stored counts as 1.
    binary : bool
        Give each kept edge weight 1.
    loops : bool
        Keep the diagonal.
    """
    matrix = as_matrix(network) if loops else without_loops(as_matrix(network))
    if weight is not None:
        if not weight >= 0:
            raise InputError(f"weight must be 0 or more, but it is {weight!r}.")
        matrix = keep_entries(matrix, matrix.data >= weight)
    if q_value is not None:
        if not 0 <= q_value <= 1:
            raise InputError(f"q_value must lie from 0 to 1, but it is {q_value!r}.")
        matrix = keep_entries(matrix, _q_values(network, q_values, matrix) <= q_value)
    if top is not None:
        check_count("top", top, least=0)
        keep = np.zeros(matrix.nnz, bool)
        keep[np.argsort(-matrix.data, kind="stable")[:top]] = True
        matrix = keep_entries(matrix, keep)
    if binary:
        matrix.data[:] = 1
    return matrix


def _q_values(network: Any, given: Any, matrix: sparse.csr_array) -> Array:
    if given is None:
        if not hasattr(network, "edge_arrays"):
            raise InputError("A plain matrix has no q-values. Pass the Fit itself, or give q_values=.")
        edges = network.edge_arrays
        given = sparse.coo_array((edges["q_value"], (edges["source"], edges["target"])), matrix.shape)
    if np.shape(given) != matrix.shape:
        raise InputError(f"q_values has shape {np.shape(given)}, but the network has shape {matrix.shape}.")
    if not sparse.issparse(given):
        return np.asarray(given, float)[rows_of(matrix), matrix.indices]
    # A stored q-value may be exactly 0, so look up its position and not its value.
    given = given.tocoo()
    position = sparse.csr_array((np.arange(1, given.nnz + 1), (given.row, given.col)), matrix.shape)
    return np.append(1.0, given.data)[entries(position, rows_of(matrix), matrix.indices).astype(int)]


def symmetrise(network: Any, *, how: Literal["mean", "sum", "max", "min"] = "mean") -> sparse.csr_array:
    """Return a symmetric sparse matrix that combines the weights ``[u, v]`` and ``[v, u]``."""
    matrix = as_matrix(network)
    match how:
        case "mean":
            return as_matrix((matrix + matrix.T) / 2)
        case "sum":
            return as_matrix(matrix + matrix.T)
        case "max":
            return as_matrix(matrix.maximum(matrix.T))
        case "min":
            return as_matrix(matrix.minimum(matrix.T))
    raise InputError(f"how must be mean, sum, max or min, but it is {how!r}.")
