"""Products and sums of sparse rows, in compiled loops that make one pass and run beside other threads."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mstpp._core.arrays import Array
from mstpp._core.compiled import compiled


class Rows(NamedTuple):
    """The arrays of a sparse matrix, always of the same types, so that each loop is compiled once."""

    starts: Array
    columns: Array
    values: Array

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "Rows":
        return cls(matrix.indptr.astype(np.int64), np.asarray(matrix.indices, np.int32), np.asarray(matrix.data, float))

    @property
    def height(self) -> int:
        return len(self.starts) - 1


def multiplied(left: Rows, right: Rows, width: int) -> Rows:
    """Return ``left @ right``, which has `width` columns. Those of a row are in no order."""
    room = min((right.starts[left.columns + 1] - right.starts[left.columns]).sum(), left.height * width) + 1
    result = Rows(np.zeros(left.height + 1, np.int64), np.empty(room, np.int32), np.empty(room))
    _multiply(*left, *right, *result, np.zeros(width), np.zeros(width, bool))
    return Rows(result.starts, result.columns[: result.starts[-1]], result.values[: result.starts[-1]])


def weighted_sum(parts: Sequence[Rows], weights: Sequence[float], width: int) -> Rows:
    """Return the sum of matrices of one shape. It has an entry wherever any of them has, even if that is 0."""
    height, offsets = parts[0].height, np.cumsum([0, *(len(part.values) for part in parts)])
    starts = np.concatenate([[0], *(part.starts[1:] + offset for part, offset in zip(parts, offsets, strict=False))])
    stacked = Rows(starts, np.concatenate([p.columns for p in parts]), np.concatenate([p.values for p in parts]))
    picked = (np.arange(height)[:, None] + height * np.arange(len(parts))).astype(np.int32).ravel()
    mixing = Rows(np.arange(height + 1) * len(parts), picked, np.tile(np.array(weights, float), height))
    return multiplied(mixing, stacked, width)


def inner_products(left: Rows, right: Rows, width: int, a: Array, b: Array) -> Array:
    """Return each ``left[a] . right[b]``. It is quickest where equal values of `a` lie together."""
    values = np.empty(len(a))
    _inner_products(*left, *right, a.astype(np.int64), b.astype(np.int64), values, np.zeros(width))
    return values


@compiled
def _multiply(
    left_starts: Array,
    left_columns: Array,
    left_values: Array,
    right_starts: Array,
    right_columns: Array,
    right_values: Array,
    starts: Array,
    columns: Array,
    values: Array,
    sums: Array,
    seen: Array,
) -> None:
    """Fill in the product's three arrays, which have room for one entry more. `sums` and `seen` are zeros."""
    # Unsigned positions spare a test for negative ones, and counting by `seen` spares a branch.
    size = np.uint64(0)
    for row in range(len(starts) - 1):
        for k in range(left_starts[row], left_starts[row + 1]):
            inner, factor = left_columns[k], left_values[k]
            for entry in range(np.uint64(right_starts[inner]), np.uint64(right_starts[inner + 1])):
                column = np.uint32(right_columns[entry])
                sums[column] += factor * right_values[entry]
                columns[size] = column
                size += np.uint64(not seen[column])
                seen[column] = True
        starts[row + 1] = size
        for entry in range(np.uint64(starts[row]), size):
            column = np.uint32(columns[entry])
            values[entry], sums[column], seen[column] = sums[column], 0.0, False


@compiled
def _inner_products(
    left_starts: Array,
    left_columns: Array,
    left_values: Array,
    right_starts: Array,
    right_columns: Array,
    right_values: Array,
    a: Array,
    b: Array,
    values: Array,
    laid_out: Array,
) -> None:
    for pair in range(len(a)):
        row = a[pair]
        if pair == 0 or row != a[pair - 1]:
            for k in range(left_starts[row], left_starts[row + 1]):
                laid_out[left_columns[k]] += left_values[k]
        total = 0.0
        for entry in range(np.uint64(right_starts[b[pair]]), np.uint64(right_starts[b[pair] + 1])):
            total += right_values[entry] * laid_out[np.uint32(right_columns[entry])]
        values[pair] = total
        if pair == len(a) - 1 or row != a[pair + 1]:
            for k in range(left_starts[row], left_starts[row + 1]):
                laid_out[left_columns[k]] = 0.0
