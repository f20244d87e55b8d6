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
from mstpp._core.machine import thread_map
from mstpp.analysis.ties.rows import Rows, inner_products, multiplied
from mstpp.graph.matrices import entries, keep_entries, rows_of, stable_order, strongest_in_rows

# The most numbers that one step holds. It bounds memory, and changes no answer.
BATCH = 1_000_000
# Up to this many nodes, a product is worked out whole and stored.
FEW_NODES = 1500
# The most multiplications for all of one product's sketches.
SKETCH_BUDGET = 200_000_000
# Enough work to be worth handing to a thread.
_MULTIPLICATIONS_AT_ONCE = 10_000_000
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

    def rows(self, chosen: Array | slice) -> Rows:
        return _transformed(Rows.of(self.matrix[chosen]), self.transform)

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

    def at(self, a: Array, b: Array) -> Array:
        # A pair costs the entries of b, so b is made the emptier node.
        fullness = np.diff(self.right.indptr)
        swap = fullness[a] < fullness[b]
        a, b = np.where(swap, b, a), np.where(swap, a, b)
        order, values, factors = stable_order(a), np.empty(len(a)), (Rows.of(self.left), Rows.of(self.right))
        pieces = [order[run] for run in batches(fullness[b[order]], _MULTIPLICATIONS_AT_ONCE)]
        found = thread_map(lambda pairs: inner_products(*factors, self.right.shape[1], a[pairs], b[pairs]), pieces)
        for pairs, products in zip(pieces, found, strict=True):
            values[pairs] = products
        return self.transform(values)

    def rows(self, chosen: Array | slice) -> Rows:
        return self._times(chosen, Rows.of(self._columns))

    def sketch(self, chosen: slice) -> Rows:
        return self._times(chosen, self._thinned_columns)

    def _times(self, chosen: Array | slice, columns: Rows) -> Rows:
        found = multiplied(Rows.of(self.left[chosen]), columns, self.right.shape[0])
        return _transformed(found, self.transform)

    @property
    def sketch_sizes(self) -> Array:
        """An upper bound on the entries in each row of the sketch."""
        return np.minimum(_multiplications(self.left, self._thinned_columns), self.right.shape[0])

    @cached_property
    def _columns(self) -> sparse.csr_array:
        return sparse.csr_array(self.right.T)

    @cached_property
    def _thinned_columns(self) -> Rows:
        """The columns, where the busiest keep only the nodes that they matter most to, within the budget."""
        on_left = np.bincount(self.left.indices, minlength=self.left.shape[1])
        on_right = np.diff(self._columns.indptr)
        most = largest(lambda k: bool(on_left @ np.minimum(on_right, k) <= SKETCH_BUDGET), 2, self.right.shape[0])
        return Rows.of(strongest_in_rows(self._columns, most))


Term: TypeAlias = NodeSum | Stored | Product


def product(left: sparse.csr_array, right: sparse.csr_array, transform: Transform = np.positive) -> Stored | Product:
    """Return the term ``transform(left[a] . right[b])``, which must be symmetric."""
    size = left.shape[0]
    if size > FEW_NODES:
        return Product(left, right, transform)
    # Dense arithmetic is quicker for the columns that over a tenth of the nodes have.
    on_left, on_right = (np.bincount(matrix.indices, minlength=left.shape[1]) for matrix in (left, right))
    busy, columns = np.minimum(on_left, on_right) > size / 10, sparse.csr_array(right.T)
    whole = (keep_entries(left, ~busy[left.indices]) @ columns).toarray()
    left_columns, busy_columns = columns if left is right else sparse.csr_array(left.T), np.flatnonzero(busy)
    with threadpool_limits(1, "blas"):
        for run in runs(len(busy_columns), max(1, BATCH // size)):
            whole += left_columns[busy_columns[run]].toarray().T @ columns[busy_columns[run]].toarray()
    return Stored(sparse.csr_array(whole), transform)


def _transformed(rows: Rows, transform: Transform) -> Rows:
    return rows._replace(values=transform(rows.values))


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
        pieces = [sample[run] for run in batches(term.sketch_sizes, BATCH)]
    else:
        # The middle rows of equal strata, from the emptiest to the fullest, vary less than a random sample.
        size = term.left.shape[0]
        count = min(size, _SAMPLED_ROWS)
        by_fullness = np.lexsort((term.left.sum(axis=1), np.diff(term.left.indptr)))
        sample = by_fullness[(2 * np.arange(count) + 1) * size // (2 * count)]
        pieces = [sample[run] for run in runs(count, max(1, BATCH // size))]

    def sums_of(chosen: Array) -> tuple[float, float]:
        block = term.rows(chosen)
        values = block.values[np.repeat(chosen, np.diff(block.starts)) != block.columns]
        return values.sum(), np.square(values).sum()

    sums = np.sum(list(thread_map(sums_of, pieces)), axis=0)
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


def _multiplications(left: sparse.csr_array, columns: Rows) -> Array:
    """Return the work for each row of ``left @ columns``."""
    return np.bincount(rows_of(left), np.diff(columns.starts)[left.indices], left.shape[0])
