"""Repeat places: the part of the background that returns to where events have been."""

from dataclasses import dataclass, replace

import numpy as np

from mstpp._core.arrays import Array, draw_within, groups, runs, spread
from mstpp._core.records import Record
from mstpp.backgrounds.tents import SPREAD_IN_SPACINGS, TentMap
from mstpp.events import Events, Region
from mstpp.process.border import border_distance

_WIDTHS = 6
_DRAWS = 40_000
# A node's affinities are learnt from at most so many of its events, in so many steps of EM.
_LEARNT_FROM, _STEPS = 5000, 100
# At each width, they are lent this many events of the map in which all events count alike.
_LENT_EVENTS = 5.0
_FOLDS = 5
_LOOK_UPS_AT_ONCE = 500_000


@dataclass(frozen=True, eq=False)
class RepeatPlaces(Record):
    """Kernel density estimates of the fitted events' places, from the data's resolution up to part of a cell.

    There is one map for each of `spacings` over all events and, with several nodes, one more over
    each node's own. ``inside[map, node]`` is a map's mass within the region, by which it is divided.

    One node's places may say more about a second's than about a third's. So for node v, the map over all events
    is a mixture of the nodes' own maps, with the shares ``affinity[width, v]``. Without it, all events count alike.
    """

    xy: Array
    node: Array
    region: Region
    spacings: Array
    inside: Array
    affinity: Array | None = None

    @classmethod
    def of(cls, events: Events, xy: Array, region: Region, cell: float, spread_to: float = 0.0) -> "RepeatPlaces":
        """Build the maps, the widest with knots a quarter of a `cell` apart: wider ones would displace the fields.

        The widest has a spread of at least `spread_to`.
        """
        finest, nodes = max(events.resolution, cell * 1e-6), len(events.nodes)
        spacings = np.geomspace(finest, max(cell / 4, 4 * finest, spread_to / SPREAD_IN_SPACINGS), _WIDTHS)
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
        places = cls(xy, events.node, region, spacings, np.maximum(np.vstack([shared, own][: min(nodes, 2)]), 1e-3))
        return places if nodes == 1 else replace(places, affinity=places._affinities(np.ones((len(xy), 1), bool))[0])

    @property
    def widest_spread(self) -> float:
        """The standard deviation, on each axis, by which the widest map spreads an event."""
        return float(SPREAD_IN_SPACINGS * self.spacings[-1])

    def densities(self, node: Array, xy: Array) -> Array:
        """Return each map's density at any places, as (places, maps)."""
        columns = [self._map(k).density(xy, self._group(k, node)) for k in range(len(self.inside))]
        found = self._normalised(np.column_stack(columns), node)
        if self.affinity is not None:
            found[:, :_WIDTHS] = self._mixed(node, xy, found[:, _WIDTHS:], self.affinity, node)
        return found * self.region.contains(*xy.T)[:, None]

    def left_out(self) -> Array:
        """Return `densities` at the maps' own events, each without itself, and by affinities learnt without it."""
        found = self._held_out()
        if self.affinity is not None:
            fold = np.arange(len(self.node)) % _FOLDS
            shares = np.hstack(list(self._affinities(fold[:, None] != np.arange(_FOLDS))))
            row = fold * self.inside.shape[1] + self.node
            found[:, :_WIDTHS] = self._mixed(self.node, self.xy, found[:, _WIDTHS:], shares, row)
        return found

    def _held_out(self) -> Array:
        return self._normalised(np.column_stack([self._map(k).held_out() for k in range(len(self.inside))]), self.node)

    def _own_maps(self) -> list[TentMap]:
        return [self._map(k) for k in range(_WIDTHS, 2 * _WIDTHS)]

    def _by_source(self, own_maps: list[TentMap], node: Array, xy: Array, own: Array) -> Array:
        """Return the (widths, places, nodes) densities of every node's maps, given those of each place's `own` node."""
        nodes = self.inside.shape[1]
        points, source = np.repeat(xy, nodes, axis=0), np.tile(np.arange(nodes), len(xy))
        heights = np.array([each.density(points, source) for each in own_maps]).reshape(_WIDTHS, len(xy), nodes)
        found = np.nan_to_num(heights) / self.inside[_WIDTHS:, None]
        found[:, np.arange(len(xy)), node] = own.T
        return found

    def _mixed(self, node: Array, xy: Array, own: Array, shares: Array, row: Array) -> Array:
        """Return the (places, widths) densities of the nodes' maps, mixed by each place's `row` of `shares`."""
        maps, mixed = self._own_maps(), np.empty((len(xy), _WIDTHS))
        for run in runs(len(xy), _LOOK_UPS_AT_ONCE // self.inside.shape[1]):
            by_source = self._by_source(maps, node[run], xy[run], own[run])
            mixed[run] = np.einsum("kpu,kpu->pk", by_source, shares[:, row[run]])
        return mixed

    def _affinities(self, used: Array) -> Array:
        """Return an `affinity` for each column of `used`, which marks the events to learn from.

        Each node's places are fitted as a mixture of all nodes' maps at all widths, and of a flat one.
        """
        nodes, maps, own = self.inside.shape[1], self._own_maps(), self._held_out()[:, _WIDTHS:]
        lent = _LENT_EVENTS * np.bincount(self.node, minlength=nodes) / len(self.node)
        counts = np.tile(lent, (used.shape[1], _WIDTHS, nodes, 1))
        for target, members in groups(self.node):
            some = members[spread(len(members), _LEARNT_FROM)]
            by_source = self._by_source(maps, self.node[some], self.xy[some], own[some])
            densities = np.column_stack([*by_source, np.full(len(some), 1 / self.region.area)])
            weights = prior = np.append(np.tile(lent, _WIDTHS), _LENT_EVENTS)[None]
            for _ in range(_STEPS):
                weights = prior + weights * (used[some].T / (weights @ densities.T) @ densities)
            counts[:, :, target] = weights[:, :-1].reshape(-1, _WIDTHS, nodes)
        return counts / counts.sum(axis=-1, keepdims=True)

    def sample(self, rng: np.random.Generator, k: int, node: Array) -> Array:
        """Draw a place within the region from map `k` for each entry of `node`."""
        if k < _WIDTHS and self.affinity is not None:
            target, source = np.indices(self.affinity[k].shape).reshape(2, -1)
            return self.sample(rng, k + _WIDTHS, source[draw_within(rng, target, self.affinity[k].ravel(), node)])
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
        count = self.inside.shape[1] if k >= _WIDTHS else 1
        return TentMap(self.xy, np.ones(len(self.xy)), self._group(k, self.node), count, self.spacings[k % _WIDTHS])

    def _normalised(self, heights: Array, node: Array) -> Array:
        densities = heights / self.inside[:, node].T
        # A node with no other events borrows the shared map, and a shared map with none is flat.
        shared = np.nan_to_num(densities[:, :_WIDTHS], nan=1 / self.region.area)
        return np.where(np.isnan(densities), np.tile(shared, len(self.inside) // _WIDTHS), densities)
