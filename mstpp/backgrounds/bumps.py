"""Sums of Gaussian bumps, at a cost that follows the bumps within reach of each point."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from mstpp._core.arrays import Array, bounds, draw_within, spread
from mstpp._core.machine import thread_map
from mstpp._core.records import Record
from mstpp.events import Region

# Beyond this many standard deviations a bump holds less than 1e-10 of its mass.
REACH = 6.8
_TILE = 128
# Every event needs some background, even one far from all others.
UNIFORM_SHARE = 1e-4


def bump_sums(
    points: Array, centres: Array, widths: Array, loads: Any, apart: bool = False, moment: bool = False
) -> Any:
    """Return the sparse product ``G @ loads``, where G[j, i] is the density of bump i at point j.

    With `apart`, a bump adds nothing at its own centre. With `moment`, G is multiplied by squared distance.
    """
    loads = sparse.csr_array(loads)
    tiles = list(_tiles(points, np.arange(len(points)), centres, REACH * widths, np.arange(len(centres))))

    def tile_sums(tile: tuple[Array, Array]) -> Any:
        members, near = tile
        squared = (centres[near, :1] - points[members, 0]) ** 2 + (centres[near, 1:] - points[members, 1]) ** 2
        rate = 0.5 / widths[near, None] ** 2
        height = np.exp(np.maximum(squared * -rate, -300))
        if apart or moment:
            height *= squared if moment else squared > 0
        part = loads[near]
        used, column = np.unique(part.indices, return_inverse=True)
        scaled = part.data * np.repeat(rate[:, 0] / np.pi, np.diff(part.indptr))
        sums = (sparse.csr_array((scaled, column, part.indptr), (len(near), len(used))).T @ height).T
        starts = np.arange(len(members) + 1) * len(used)
        return sparse.csr_array((sums.ravel(), np.tile(used, len(members)), starts), (len(members), loads.shape[1]))

    stacked = sparse.vstack(list(thread_map(tile_sums, tiles)), format="csr")
    return stacked[np.argsort(np.concatenate([members for members, _ in tiles]))]


def _tiles(points: Array, members: Array, centres: Array, reach: Array, near: Array) -> Iterator[tuple[Array, Array]]:
    """Halve the `members` along their longer side until they are few, keeping the bumps that reach their box."""
    own = points[members]
    low, high = bounds(own)
    gap = np.maximum(low - centres[near], centres[near] - high).clip(0)
    near = near[(gap**2).sum(axis=1) <= reach[near] ** 2]
    if len(members) <= _TILE or (low == high).all():
        yield members, near
        return
    half = len(members) // 2
    order = members[np.argpartition(own[:, np.argmax(high - low)], half)]
    yield from _tiles(points, order[:half], centres, reach, near)
    yield from _tiles(points, order[half:], centres, reach, near)


def bumps_in_reach(points: Array, width: float) -> float:
    """Estimate how many of `points` lie within reach of a typical one."""
    some, others = points[spread(len(points), 500)], points[spread(len(points), 20_000)]
    return float(KDTree(some).count_neighbors(KDTree(others), REACH * width) / len(some) * len(points) / len(others))


@dataclass(frozen=True, eq=False, repr=False)
class Bumps(Record):
    """Gaussian bumps in groups. Bump i is ``weights[i]`` of its group, and node v takes ``mixing[v, g]`` of group g.

    A single row of `mixing` serves all nodes. What a row lacks of 1 is spread evenly over `region`.
    """

    region: Region
    centres: Array
    widths: Array
    weights: Array
    group: Array
    mixing: sparse.csr_array

    @property
    def loads(self) -> sparse.csr_array:
        """The weights as a (bumps, groups) matrix."""
        count = len(self.weights)
        return sparse.csr_array((self.weights, self.group, np.arange(count + 1)), (count, self.mixing.shape[1]))

    def density(self, node: Array, xy: Array) -> Array:
        row = node * (self.mixing.shape[0] > 1)
        rest = (1 - self.mixing.sum(axis=1))[row] * self.region.contains(*xy.T) / self.region.area
        if not len(node):
            return rest
        return rest + (bump_sums(xy, self.centres, self.widths, self.loads) * self.mixing[row]).sum(axis=1)

    def sample(self, rng: np.random.Generator, node: Array) -> Array:
        row, mixing = node * (self.mixing.shape[0] > 1), self.mixing.tocoo()
        bumpy = rng.random(len(node)) < self.mixing.sum(axis=1)[row]
        group = mixing.col[draw_within(rng, mixing.row, mixing.data, row[bumpy])]
        bump = draw_within(rng, self.group, self.weights, group)
        xy = np.empty((len(node), 2))
        xy[bumpy] = rng.normal(self.centres[bump], self.widths[bump, None])
        xy[~bumpy] = self.region.sample(rng, int((~bumpy).sum()))
        return xy
