"""Group points into places: exact points or squares, and the side at which squares hold a given crowd."""

import numpy as np
import pandas as pd

from mstpp._core.arrays import Array, bounds, largest

_LEVELS = 30


def cells(xy: Array, side: float, shift: float = 0.0) -> Array:
    """Number each point's square, on a grid moved by `shift` squares; or with a side of 0, the point itself."""
    points = np.floor((xy - bounds(xy)[0]) / side + shift) if side else xy
    if side and points.max() < 2**31:
        # Whole numbers are hashed several times faster.
        return pd.factorize(points[:, 0].astype(np.int64) << 31 | points[:, 1].astype(np.int64))[0]
    return pd.factorize(points[:, 0] + 1j * points[:, 1])[0]


def mostly_repeated(xy: Array) -> bool:
    """Say whether the median point is shared with another."""
    # Points repeat no more often than their x does, and that is far quicker to count.
    return _crowd(_sizes(np.sort(xy[:, 0]))) > 1 and _crowd(np.bincount(cells(xy, 0))) > 1


def crowded_side(xy: Array, crowd: int) -> float:
    """Halve a square round all points while the median point stays one of `crowd` in its own, and return the side."""
    low, high = bounds(xy)
    finest = 1.001 * float((high - low).max()) / 2**_LEVELS or 1.0
    # In Z-order, each square of each grid is one run, so a single sort serves them all.
    code = np.sort(_spaced((xy[:, 0] - low[0]) / finest) | _spaced((xy[:, 1] - low[1]) / finest) << 1)
    halvings = largest(lambda level: _crowd(_sizes(code >> 2 * (_LEVELS - level))) >= crowd, 0, _LEVELS)
    return finest * 2 ** (_LEVELS - halvings)


def _spaced(values: Array) -> Array:
    """Move each bit of the whole part of `values` to twice its position."""
    bits = values.astype(np.int64)
    for shift, mask in ((16, "0000FFFF"), (8, "00FF"), (4, "0F"), (2, "3"), (1, "5")):
        bits |= bits << shift
        bits &= int(mask * (16 // len(mask)), 16)
    return bits


def _sizes(ordered: Array) -> Array:
    """Return the lengths of the runs of equal values."""
    return np.diff(np.flatnonzero(ordered[1:] != ordered[:-1]), prepend=-1, append=len(ordered) - 1)


def _crowd(sizes: Array) -> float:
    """Return the size of the median point's group."""
    tally = np.bincount(sizes)
    points = np.cumsum(tally * np.arange(len(tally)))
    return float(np.searchsorted(points, [(points[-1] + 1) // 2, points[-1] // 2 + 1]).mean())
