"""Repeat places: the part of the background that returns to where events have been."""

from dataclasses import dataclass

import numpy as np

from mstpp._core.arrays import Array
from mstpp._core.records import Record
from mstpp.backgrounds.tents import TentMap
from mstpp.events import Events, Region
from mstpp.process.border import border_distance

_WIDTHS = 6
_DRAWS = 40_000


@dataclass(frozen=True, eq=False)
class RepeatPlaces(Record):
    """Kernel density estimates of the fitted events' places, from the data's resolution up to part of a cell.

    There is one map for each of `spacings` over all events and, with several nodes, one more over
    each node's own. ``inside[map, node]`` is a map's mass within the region, by which it is divided.
    """

    xy: Array
    node: Array
    region: Region
    spacings: Array
    inside: Array

    @classmethod
    def of(cls, events: Events, xy: Array, region: Region, cell: float) -> "RepeatPlaces":
        """Build the maps, the widest with knots a quarter of a `cell` apart: wider ones would displace the fields."""
        finest = max(events.resolution, cell * 1e-6)
        spacings, nodes = np.geomspace(finest, max(cell / 4, 4 * finest), _WIDTHS), len(events.nodes)
        clearance, rng = border_distance(region, xy), np.random.default_rng(0)
        lost = np.zeros((_WIDTHS, nodes))
        for k, spacing in enumerate(spacings):
            # A tent reaches two knots along each axis, so only events that near the border lose mass.
            near = clearance < 3 * spacing
            if near.any():
                group, repeats = events.node * 2 + near, _DRAWS // near.sum() + 1
                drawn = np.tile(group[near], repeats)
                points = TentMap(xy, np.ones(len(xy)), group, 2 * nodes, spacing).sample(rng, drawn)
                lost[k] = np.bincount(drawn // 2, ~region.contains(*points.T), nodes) / repeats
        shared = np.repeat(1 - lost.sum(axis=1, keepdims=True) / len(xy), nodes, axis=1)
        own = np.where(events.counts > 0, 1 - lost / np.maximum(events.counts, 1), shared)
        return cls(xy, events.node, region, spacings, np.maximum(np.vstack([shared, own][: min(nodes, 2)]), 1e-3))

    def densities(self, node: Array, xy: Array) -> Array:
        """Return each map's density at any places, as (places, maps)."""
        columns = [self._map(k).density(xy, self._group(k, node)) for k in range(len(self.inside))]
        return self._normalised(np.column_stack(columns), node) * self.region.contains(*xy.T)[:, None]

    def left_out(self) -> Array:
        """Return `densities` at the maps' own events, each without itself."""
        return self._normalised(np.column_stack([self._map(k).held_out() for k in range(len(self.inside))]), self.node)

    def sample(self, rng: np.random.Generator, k: int, node: Array) -> Array:
        """Draw a place within the region from map `k` for each entry of `node`."""
        xy, wanted = np.empty((len(node), 2)), np.ones(len(node), bool)
        if k >= _WIDTHS and (silent := ~np.isin(node, self.node)).any():
            xy[silent], wanted = self.sample(rng, k - _WIDTHS, node[silent]), ~silent
        while wanted.any():
            xy[wanted] = self._map(k).sample(rng, self._group(k, node[wanted]))
            wanted[wanted] = ~self.region.contains(*xy[wanted].T)
        return xy

    def _group(self, k: int, node: Array) -> Array:
        return node if k >= _WIDTHS else np.zeros_like(node)

    def _map(self, k: int) -> TentMap:
        groups = self.inside.shape[1] if k >= _WIDTHS else 1
        return TentMap(self.xy, np.ones(len(self.xy)), self._group(k, self.node), groups, self.spacings[k % _WIDTHS])

    def _normalised(self, heights: Array, node: Array) -> Array:
        densities = heights / self.inside[:, node].T
        # A node with no other events borrows the shared map, and a shared map with none is flat.
        shared = np.nan_to_num(densities[:, :_WIDTHS], nan=1 / self.region.area)
        return np.where(np.isnan(densities), np.tile(shared, len(self.inside) // _WIDTHS), densities)
