"""Find the histogram bin of many lags or distances at once."""

import numpy as np

from mstpp._core.arrays import Array
from mstpp._core.compiled import compiled

_SHIFT = 44


class Binner:
    """Find histogram bins exactly, several times faster than a binary search.

    The top bits of a positive float rise with its value, so they index a table of bins that is right
    but for one edge at most, which a single comparison settles. Bin 0 lies below the first edge.
    Values must be float64, and not negative.
    """

    def __init__(self, edges: Array) -> None:
        self._bounds = np.concatenate([[np.nextafter(edges[0], -np.inf)], edges[1:], [np.inf]])
        coarse = self._bounds[self._bounds > 0][:-1].view(np.int64) >> _SHIFT
        self._base = coarse[0] - 1
        starts = (np.arange(self._base, coarse[-1] + 2) << _SHIFT).view(np.float64)
        self._dtype = np.min_scalar_type(len(edges) + 1)
        self._table = np.searchsorted(self._bounds, starts) if (np.diff(coarse) > 0).all() else None

    def __call__(self, reach: Array) -> Array:
        if self._table is None:
            return np.searchsorted(self._bounds, reach).astype(self._dtype)
        bins, reach = np.empty(reach.shape, self._dtype), np.ascontiguousarray(reach).ravel()
        _look_up(reach, reach.view(np.int64), self._base, self._table, self._bounds, bins.ravel())
        return bins


@compiled
def _look_up(reach: Array, bits: Array, base: int, table: Array, bounds: Array, bins: Array) -> None:
    for k in range(len(reach)):
        guess = table[min(max((bits[k] >> _SHIFT) - base, 0), len(table) - 1)]
        bins[k] = guess + (reach[k] > bounds[guess])
