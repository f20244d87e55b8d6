"""The loops behind the pair search.

Each step of a support uses a grid of square cells that are wider than its radius. Cells share buckets by a hash, so
memory follows the events and not the area. A bucket lists its events in time order, which makes a query's
candidates one run in each of the few cells that it can reach. Queries mostly come in order of time, so the search for
a run starts where the last one in that bucket ended.
"""

from typing import NamedTuple

import numpy as np

from mstpp._core.arrays import Array
from mstpp._core.compiled import compiled

# Narrower cells mean more look-ups, and wider ones more candidates that turn out too far.
SIDE_IN_RADII = 2.0
_SCATTER = 40_503
# Each step remembers so many buckets. Where it has more, they are too short for that to matter.
_REMEMBERED = 4096


class Grids(NamedTuple):
    """For each step: its `limits` (greatest lag, radius, radius in the plane, side), and the `grid` that it uses.

    Bucket b of grid k holds ``listed[k, starts[k, b]:starts[k, b + 1]]``. A row of `points` is a place.
    """

    limits: Array
    grid: Array
    starts: Array
    listed: Array
    times: Array
    points: Array
    low: Array


@compiled
def _bucket(column: int, strip: int, buckets: int) -> int:
    # The low bits differ among any four by four cells, so no query meets a bucket twice.
    block = (column >> 2) + (strip >> 2) * _SCATTER
    return (block * 16 + (strip & 3) * 4 + (column & 3)) & (buckets - 1)


@compiled
def fill_buckets(xy: Array, first: int, low: Array, side: float, starts: Array, listed: Array) -> None:
    """Sort the places from position `first` on into the buckets of one grid."""
    buckets = len(starts) - 1
    home = np.empty(len(xy) - first, np.int32)
    for k in range(len(home)):
        column, strip = int((xy[first + k, 0] - low[0]) / side), int((xy[first + k, 1] - low[1]) / side)
        home[k] = _bucket(column, strip, buckets)
        starts[home[k] + 1] += 1
    for bucket in range(buckets):
        starts[bucket + 1] += starts[bucket]
    free = starts[:-1].copy()
    for k in range(len(home)):
        listed[free[home[k]]] = first + k
        free[home[k]] += 1


@compiled
def _first_from(listed: Array, low: int, high: int, position: float) -> int:
    while low < high:
        middle = (low + high) >> 1
        if listed[middle] < position:
            low = middle + 1
        else:
            high = middle
    return low


@compiled
def _first_onward(values: Array, low: int, high: int, guess: int, least: float) -> int:
    """Return where the sorted `values` between `low` and `high` reach `least`: quickly, if just after `guess`."""
    if guess < low or guess > high or (guess > low and values[guess - 1] >= least):
        return _first_from(values, low, high, least)
    stride = 1
    while guess + stride <= high and values[guess + stride - 1] < least:
        guess, stride = guess + stride, 2 * stride
    return _first_from(values, guess, min(guess + stride - 1, high), least)


@compiled
def _cells_reached(place: float, radius: float, side: float) -> tuple[int, int]:
    # A query may lie anywhere, but no cell has a negative number or a vast one.
    return int(min(max(place - radius, 0.0) / side, 1e15)), int(min(max(place + radius, 0.0) / side, 1e15)) + 1


@compiled
def walk(
    grids: Grids, t: Array, xy: Array, points: Array, start: int, counts: Array, parent: Array, found: Array
) -> tuple[int, int]:
    """List the pairs of queries from `start` on, until `parent` is full. Return the next query and the pairs listed.

    `found` takes lags and squared distances. With no room at all, `counts` takes each query's candidates instead.
    """
    times, places, buckets, size, now = grids.times, grids.points, grids.starts.shape[1] - 1, 0, 0
    firsts, slots = np.zeros(len(grids.limits), np.int64), np.zeros((len(grids.limits), _REMEMBERED), np.int32)
    for query in range(start, len(t)):
        now = _first_onward(times, 0, len(times), now, t[query])
        before, last, count = size, now, 0
        moment, x, y, z = t[query], points[query, 0], points[query, 1], points[query, 2]
        for step in range(len(grids.limits)):
            longest, radius, reach, side = grids.limits[step]
            listed, starts = grids.listed[grids.grid[step]], grids.starts[grids.grid[step]]
            first = firsts[step] = _first_onward(times, 0, last, firsts[step], t[query] - longest)
            columns = _cells_reached(xy[query, 0] - grids.low[0], reach, side)
            strips = _cells_reached(xy[query, 1] - grids.low[1], reach, side)
            for strip in range(strips[0], strips[1] if first < last else 0):
                for column in range(columns[0], columns[1]):
                    bucket = _bucket(column, strip, buckets)
                    memo, end = bucket & (_REMEMBERED - 1), int(starts[bucket + 1])
                    low = _first_onward(listed, int(starts[bucket]), end, int(slots[step, memo]), first)
                    slots[step, memo] = low
                    high = _first_onward(listed, low, end, low, last)
                    if len(parent) == 0:
                        count += high - low
                        continue
                    if size + high - low > len(parent):
                        return query, before
                    # Unsigned indices spare a check for negative ones.
                    for slot in range(np.uint32(low), np.uint32(high)):
                        event, at = np.uint32(listed[slot]), np.uint32(size)
                        squared = (
                            (places[event, 0] - x) ** 2 + (places[event, 1] - y) ** 2 + (places[event, 2] - z) ** 2
                        )
                        # Writing all, and keeping the near ones, spares a branch that is hard to guess.
                        parent[at], found[0, at], found[1, at] = event, moment - times[event], squared
                        size += squared <= radius * radius
            last = first
        counts[query] = count + size - before
    return len(t), size
