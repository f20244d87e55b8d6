"""Array types and the small array routines that several packages share."""

import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None


def namespace(*values: Any) -> ModuleType:
    """Return `jax.numpy` if any value is a JAX array, and NumPy otherwise.

    One formula then serves both jitted code and plain float64 calls.
    """
    for value in values:
        if hasattr(value, "__array_namespace__") and value.__array_namespace__() is not np:
            return value.__array_namespace__()
    return np


def is_traced(value: object) -> bool:
    """Say whether `value` stands for an array inside a function that JAX is compiling or differentiating."""
    return "jax" in sys.modules and isinstance(value, sys.modules["jax"].core.Tracer)


def in_double_precision() -> AbstractContextManager[Any]:
    """Return a context in which a user's `jax.numpy` formula runs in float64, without importing JAX for the others."""
    return sys.modules["jax"].enable_x64(True) if "jax" in sys.modules else nullcontext()


def bounds(xy: Array) -> tuple[Array, Array]:
    """Return the least and greatest of each column, ten times quicker than a reduction along a narrow axis."""
    return np.array([column.min() for column in xy.T]), np.array([column.max() for column in xy.T])


def ranges(start: Array, length: Array) -> Array:
    """Concatenate ``arange(start[k], start[k] + length[k])`` over k."""
    ends = np.cumsum(length)
    return np.repeat(start - ends + length, length) + np.arange(ends[-1] if len(ends) else 0)


def locate(ordered: Array, values: Array, low: Array | int = 0, span: int | None = None) -> Array:
    """Return ``searchsorted(ordered, values)``, where each answer is known to lie from `low` to ``low + span``.

    All searches halve their ranges in step, so their waits for memory overlap. Beyond the cache, that is
    about three times quicker than one search after another.
    """
    ordered, below = np.ascontiguousarray(ordered), np.zeros(values.shape, np.int64) + low - 1
    for bit in reversed(range((len(ordered) if span is None else min(span, len(ordered))).bit_length())):
        below += (ordered.take(below + (1 << bit), mode="clip") < values) * (1 << bit)
    return np.minimum(below + 1, len(ordered))


def runs(total: int, size: int) -> list[slice]:
    """Cut `total` items into consecutive runs of `size`, the last of which may be shorter."""
    return [slice(start, min(start + size, total)) for start in range(0, total, size)]


def batches(cost: Array, limit: float) -> list[slice]:
    """Cut items into consecutive runs that cost at most `limit`; a dearer item stands alone."""
    total = np.concatenate([[0], np.cumsum(cost)])
    runs, start = [], 0
    while start < len(cost):
        stop = max(start + 1, int(np.searchsorted(total, total[start] + limit, side="right")) - 1)
        runs.append(slice(start, stop))
        start = stop
    return runs


def largest(holds: Callable[[int], bool], low: int, high: int) -> int:
    """Return the largest whole number up to `high` for which `holds`, or `low`."""
    while low < high:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if holds(middle) else (low, middle - 1)
    return low


def spread(total: int, most: int) -> Array:
    """Return at most `most` evenly spaced indices below `total`: a sample that needs no seed."""
    return np.arange(min(total, most)) * total // max(min(total, most), 1)


def groups(labels: Array) -> Iterator[tuple[int, Array]]:
    """Yield each distinct integer label with the positions that hold it."""
    order = np.argsort(labels, kind="stable")
    distinct, starts = np.unique(labels[order], return_index=True)
    return zip(distinct.tolist(), np.split(order, starts[1:]), strict=False)


def draw_within(rng: np.random.Generator, group: Array, weights: Array, wanted: Array) -> Array:
    """For each entry of `wanted`, draw one of the items of that `group`, in proportion to `weights`."""
    order = np.argsort(group, kind="stable")
    total = np.concatenate([[0], np.cumsum(weights[order])])
    first, last = np.searchsorted(group[order], wanted), np.searchsorted(group[order], wanted, side="right")
    drawn = np.searchsorted(total, rng.uniform(total[first], total[last]), side="right") - 1
    return order[np.clip(drawn, first, last - 1)]


def spectral_radius(matrix: Any) -> float:
    """Return the largest eigenvalue of a square matrix, dense or sparse, that has no negative entry."""
    matrix = sparse.csr_array(matrix)
    if matrix.shape[0] <= 400:
        return float(np.abs(np.linalg.eigvals(matrix.toarray())).max(initial=0))
    # The radius is that of one strongly connected part. A shift keeps power iteration from cycling.
    parts, part = csgraph.connected_components(matrix, connection="strong")
    entries = matrix.tocoo()
    inside = part[entries.row] == part[entries.col]
    matrix = sparse.csr_array((entries.data[inside], (entries.row[inside], entries.col[inside])), matrix.shape)
    vector, radius = np.ones(len(part)), 0.0
    for _ in range(2000):
        image = matrix @ vector
        growth = np.bincount(part, image, parts) / np.bincount(part, vector, parts)
        previous, radius = radius, float(growth.max())
        if abs(radius - previous) <= 1e-9 * radius:
            break
        vector = image + 0.2 * np.maximum(growth, 1e-9)[part] * vector
        vector /= np.bincount(part, vector, parts)[part]
    return radius
