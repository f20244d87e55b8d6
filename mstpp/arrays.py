"""Array types and the small array routines that several packages share."""

from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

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


def ranges(start: Array, length: Array) -> Array:
    """Concatenate ``arange(start[k], start[k] + length[k])`` over k."""
    ends = np.cumsum(length)
    return np.repeat(start - ends + length, length) + np.arange(ends[-1] if len(ends) else 0)


def batches(cost: Array, limit: float) -> list[slice]:
    """Cut items into consecutive runs that cost at most `limit`; a dearer item stands alone."""
    total = np.concatenate([[0], np.cumsum(cost)])
    runs, start = [], 0
    while start < len(cost):
        stop = max(start + 1, int(np.searchsorted(total, total[start] + limit, side="right")) - 1)
        runs.append(slice(start, stop))
        start = stop
    return runs


def spread(total: int, most: int) -> Array:
    """Return at most `most` evenly spaced indices below `total`: a sample that needs no seed."""
    return np.arange(min(total, most)) * total // max(min(total, most), 1)
