"""Find the polygon that holds each place."""

from collections.abc import Sequence
from threading import Lock

import numpy as np
import shapely

from mstpp._core.arrays import Array

# A prepared geometry builds its index on first use, which threads must not share.
_GEOMETRY = Lock()


def find_zones(polygons: Sequence[shapely.Geometry], xy: Array) -> Array:
    """Return the position of the first polygon that holds or touches each of the (n, 2) places, or -1."""
    by_x = np.argsort(xy[:, 0])
    x, y = xy[by_x].T.copy()
    zone = np.full(len(xy), -1)
    for index, (left, bottom, right, top) in enumerate(shapely.bounds(polygons)):
        strip = slice(np.searchsorted(x, left), np.searchsorted(x, right, side="right"))
        near = strip.start + np.flatnonzero((y[strip] >= bottom) & (y[strip] <= top) & (zone[strip] < 0))
        with _GEOMETRY:
            shapely.prepare(polygons[index])
            zone[near[shapely.intersects_xy(polygons[index], x[near], y[near])]] = index
    in_given_order = np.empty_like(zone)
    in_given_order[by_x] = zone
    return in_given_order
