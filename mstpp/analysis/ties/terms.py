"""Symmetric functions of a pair of nodes, stored so that none takes nodes-by-nodes memory.

A score is a weighted sum of terms. Each term gives its exact value `at` any pairs. To find the pairs
worth asking about, a term also gives a `sketch` of a run of rows, which may leave out small values.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from mstpp._core.arrays import Array, batches, largest, runs
from mstpp.graph.matrices import entries, rows_of, strongest_in_rows

# The most numbers that one step holds, and that are laid out to look up. They bound memory, and change no answer.
BATCH, _SCRATCH = 2_000_000, 16_000_000
# Up to this many nodes, a product is worked out whole and stored.
FEW_NODES = 1500
# The most multiplications for all of one product's sketches: a second or two.
SKETCH_BUDGET = 200_000_000
# Means and variances over all pairs are taken from this many rows.
_SAMPLED_ROWS = 256

# Applied to each value. It must rise, and leave 0 as 0.
Transform: TypeAlias = Callable[[Array], Array]


@dataclass(frozen=True)
class NodeSum:
    """``values[a] + values[b]``."""

    values: Array

    def at(self, a: Array, b: Array) -> Array:
        return self.values[a] + self.values[b]


@dataclass(frozen=True)
class Stored:
    """``transform(matrix[a, b])``."""

    matrix: sparse.csr_array
    transform: Transform = np.positive

    def at(self, a: Array, b: Array) -> Array:
        return self.transform(entries(self.matrix, a, b))

    def rows(self, chosen: Array | slice) -> sparse.csr_array:
        return transformed(self.matrix[chosen], self.transform)

    sketch = rows

    @property
    def sketch_sizes(self) -> Array:
        """An upper bound on the entries in each row of the sketch."""
        return np.diff(self.matrix.indptr)


@dataclass(frozen=True)
class Product:
    """``transform(left[a] . right[b])``: a sum over what two nodes share, such as places or acquaintances."""

    left: sparse.csr_array
    right: sparse.csr_array
    transform: Transform = np.positive

    def __post_init__(self) -> None:
        # SciPy keeps the 64-bit indices that it was given, and they slow every product.
        for matrix in (self.left, self.right):
            matrix.indices, matrix.indptr = sparse.safely_cast_index_arrays(matrix)

    def at(self, a: Array, b: Array) -> Array:
        # A pair costs the entries of b, so b is made the emptier node.
        (size, width), fullness = self.right.shape, np.diff(self.right.indptr)
        swap = fullness[a] < fullness[b]
        a, b = np.where(swap, b, a), np.where(swap, a, b)
        height = min(size, max(1, _SCRATCH // width))
        order, values, scratch = np.argsort(a), np.empty(len(a)), np.zeros(height * width)
        first_pair = np.searchsorted(a[order], np.arange(size + 1))
        for run in runs(size, height):
            pairs = order[first_pair[run.start] : first_pair[run.stop]]
            values[pairs] = _inner_products(self.left[run], a[pairs] - run.start, self.right, b[pairs], scratch)
        return self.transform(values)

    def rows(self, chosen: Array | slice) -> sparse.csr_array:
        return transformed(self.left[chosen] @ self._columns, self.transform)

    def sketch(self, chosen: slice) -> sparse.csr_array:
        return transformed(self.left[chosen] @ self._thinned_columns, self.transform)

    @property
    def sketch_sizes(self) -> Array:
        """An upper bound on the entries in each row of the sketch."""
        return np.minimum(_multiplications(self.left, self._thinned_columns), self.right.shape[0])

    @cached_property
    def _columns(self) -> sparse.csr_array:
        return sparse.csr_array(self.right.T)

    @cached_property
    def _thinned_columns(self) -> sparse.csr_array:
        """The columns, where the busiest keep only the nodes that they matter most to, within the budget."""
        on_left = np.bincount(self.left.indices, minlength=self.left.shape[1])
        on_right = np.diff(self._columns.indptr)
        most = largest(lambda k: bool(on_left @ np.minimum(on_right, k) <= SKETCH_BUDGET), 2, self.right.shape[0])
        return strongest_in_rows(self._columns, most)


Term: TypeAlias = NodeSum | Stored | Product


def product(left: sparse.csr_array, right: sparse.csr_array, transform: Transform = np.positive) -> Stored | Product:
    """Return the term ``transform(left[a] . right[b])``, which must be symmetric."""
    size = left.shape[0]
    if size > FEW_NODES:
        return Product(left, right, transform)
    # Dense arithmetic is quicker for the columns that over a tenth of the nodes have.
    left, right = sparse.csr_array(left.T), sparse.csr_array(right.T)
    busy = np.minimum(np.diff(left.indptr), np.diff(right.indptr)) > size / 10
    whole, busy_columns = (left[~busy].T @ right[~busy]).toarray(), np.flatnonzero(busy)
    with threadpool_limits(1, "blas"):
        for run in runs(len(busy_columns), max(1, BATCH // size)):
            whole += left[busy_columns[run]].toarray().T @ right[busy_columns[run]].toarray()
    return Stored(sparse.csr_array(whole), transform)


def transformed(matrix: sparse.csr_array, transform: Transform) -> sparse.csr_array:
    """Return the matrix with `transform` applied to its stored entries."""
    return sparse.csr_array((transform(matrix.data), matrix.indices, matrix.indptr), matrix.shape)


def fourth_root(values: Array) -> Array:
    """Tame a product of two weights as the square root tames one."""
    return np.sqrt(np.sqrt(values))


def scaled(term: Term, factor: float) -> Term:
    """Return the term times `factor`."""
    if isinstance(term, NodeSum):
        return NodeSum(term.values * factor)
    transform = term.transform
    return replace(term, transform=lambda values: factor * transform(values))


def moments(term: Term) -> tuple[float, float]:
    """Return the mean and the standard deviation over all pairs of different nodes."""
    if isinstance(term, NodeSum):
        return 2 * term.values.mean(), np.sqrt(2) * term.values.std()
    if isinstance(term, Stored):
        sample = np.arange(size := term.matrix.shape[0])
        pieces = [sample]
    else:
        # The middle rows of equal strata, from the emptiest to the fullest, vary less than a random sample.
        size = term.left.shape[0]
        count = min(size, _SAMPLED_ROWS)
        by_fullness = np.lexsort((term.left.sum(axis=1), np.diff(term.left.indptr)))
        sample = by_fullness[(2 * np.arange(count) + 1) * size // (2 * count)]
        pieces = [sample[run] for run in runs(count, max(1, BATCH // size))]
    sums = np.zeros(2)
    for chosen in pieces:
        block = term.rows(chosen)
        values = block.data[chosen[rows_of(block)] != block.indices]
        sums += values.sum(), values @ values
    mean, square = sums / max(len(sample) * (size - 1), 1)
    return mean, np.sqrt(max(square - mean**2, 0))


def unit_scale(term: Term) -> float:
    """Return one over the standard deviation; or over the mean, if all pairs are alike; or 0, if all are 0."""
    mean, deviation = moments(term)
    spread = deviation if deviation > 1e-6 * mean else mean
    return 1 / spread if spread > 0 else 0.0


def standardised(term: Term) -> Term:
    """Return the term with unit variance over all pairs. It is not centred, so 0 still means no evidence."""
    return scaled(term, unit_scale(term))


def _multiplications(left: sparse.csr_array, columns: sparse.csr_array) -> Array:
    """Return the work for each row of ``left @ columns``."""
    return np.bincount(rows_of(left), np.diff(columns.indptr)[left.indices], left.shape[0])


def _inner_products(left: sparse.csr_array, a: Array, right: sparse.csr_array, b: Array, scratch: Array) -> Array:
    """Return each ``left[a] . right[b]``. `scratch` is zeros with room for `left`, and is zeros again afterwards."""
    width, values = left.shape[1], np.empty(len(a))
    filled = rows_of(left) * width + left.indices
    scratch[filled] = left.data
    for run in batches(right.indptr[b + 1] - right.indptr[b], BATCH):
        # Shift each pair's row of `right` to lie over its own row of `left`, so that one product serves all.
        rows = right[b[run]]
        shifted = rows.indices + np.repeat((a[run] * width).astype(np.int32), np.diff(rows.indptr))
        values[run] = sparse.csr_array((rows.data, shifted, rows.indptr), (rows.shape[0], len(scratch))) @ scratch
    scratch[filled] = 0
    return values
