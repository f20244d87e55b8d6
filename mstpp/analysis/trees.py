"""Follow parents back to the first event of each family."""

import numpy as np

from mstpp._core.arrays import Array


def ancestry(parent: Array, step: Array) -> tuple[Array, Array]:
    """Return each event's first ancestor, and the sum of `step` over the links that lead back to it."""
    root, total = np.where(parent < 0, np.arange(len(parent)), parent), np.where(parent < 0, 0, step)
    while (root[root] != root).any():
        root, total = root[root], total + total[root]
    return root, total
