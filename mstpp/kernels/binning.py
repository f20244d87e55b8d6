"""Find the histogram bin of many lags or distances at once."""

import numpy as np

from mstpp._core.arrays import Array


class Binner:
    """Find histogram bins exactly, several times faster than a binary search.

    The top bits of a positive float rise with its value, so they index a table of bins that is right
    but for one edge at most, which a single comparison settles. Bin 0 lies below the first edge.
    Values must be float64, and not negative.
    """

    _SHIFT = 44

    def __init__(self, edges: Array) -> None:
        self._bounds = np.concatenate([[np.nextafter(edges[0], -np.inf)], edges[1:], [np.inf]])
        coarse = self._bounds[self._bounds > 0][:-1].view(np.int64) >> self._SHIFT
        self._base = coarse[0] - 1
        starts = (np.arange(self._base, coarse[-1] + 2) << self._SHIFT).view(np.float64)
        self._dtype = np.min_scalar_type(len(edges) + 1)
        self._table = np.searchsorted(self._bounds, starts) if (np.diff(coarse) > 0).all() else None

    def __call__(self, reach: Array) -> Array:
        if self._table is None:
            return np.searchsorted(self._bounds, reach).astype(self._dtype)
        index = reach.view(np.int64) >> self._SHIFT
        index -= self._base
        guess = self._table.take(index, mode="clip")
        return guess.astype(self._dtype) + (reach > self._bounds.take(guess))
