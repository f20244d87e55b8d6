"""Learn where background events happen: a mixture of the region, shared maps and each node's own maps."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mstpp._core.arrays import Array, spread
from mstpp._core.machine import thread_map
from mstpp._core.records import Record
from mstpp.backgrounds.base import Evidence
from mstpp.backgrounds.mixing import NEEDED_GAIN, Mixture
from mstpp.backgrounds.tents import TentMap
from mstpp.backgrounds.uniform import coverage
from mstpp.events import Events, Region

_RATIO = 2.5
_CROWDED = 12.0
_MOST_LEVELS = 11
_SCREENED_EVENTS = 100_000


@dataclass(frozen=True, eq=False, repr=False)
class Maps(Record):
    """Each node's density mixes, by a row of `mixing`, the uniform `region` and then one map for each layer.

    Layer k smooths the events at `xy`, on a grid of ``spacings[k]``, by their `weights` if ``weighted[k]``. If
    ``own[k]`` it uses only the node's own events, and is uniform for a node that has none.
    """

    region: Region
    xy: Array
    node: Array
    weights: Array
    nodes: int
    spacings: Array
    own: Array
    weighted: Array
    mixing: Array

    def density(self, node: Array, xy: Array) -> Array:
        uniform = self.region.contains(*xy.T) / self.region.area
        mixing = np.broadcast_to(self.mixing, (self.nodes, self.mixing.shape[1]))
        total = mixing[node, 0] * uniform
        for k, own in enumerate(self.own):
            density = self._layer(k).density(xy, node * own)
            total += mixing[node, k + 1] * np.where(np.isnan(density), uniform, density)
        return total

    def sample(self, rng: np.random.Generator, node: Array) -> Array:
        bounds = np.broadcast_to(self.mixing.cumsum(axis=1)[:, :-1], (self.nodes, len(self.own)))
        layer = (rng.random(len(node))[:, None] >= bounds[node]).sum(axis=1) - 1
        empty = np.bincount(self.node, self.weights, self.nodes) <= 1e-6
        xy = np.empty((len(node), 2))
        for k, own in enumerate(self.own):
            layer[(layer == k) & own & empty[node]] = -1
            xy[layer == k] = self._layer(k).sample(rng, node[layer == k] * own)
        xy[layer < 0] = self.region.sample(rng, int((layer < 0).sum()))
        return xy

    def absorbed(self, later: Events, weights: Array) -> "Maps":
        """Return the maps of these places and those of `later` events too, mixed as before."""
        assert later.xy is not None
        xy, node = np.concatenate([self.xy, later.xy]), np.append(self.node, later.node)
        return replace(self, xy=xy, node=node, weights=np.append(self.weights, weights))

    def _layer(self, k: int) -> TentMap:
        own = bool(self.own[k])
        weights = self.weights if self.weighted[k] else np.ones(len(self.xy))
        return TentMap(self.xy, weights, self.node * own, self.nodes if own else 1, self.spacings[k])


def learn_maps(evidence: Evidence, when: Array, own_maps: bool, previous: Maps | None) -> tuple[Maps, Array]:
    """Return the maps, and their left-out density at each event. `when` is each event's density in time."""
    events, n, nodes = evidence.events, len(evidence.events), len(evidence.counts)
    xy: Any = events.xy
    region: Any = events.region
    ladder = _ladder(events)
    layers = [(level, own) for own in (False, True)[: 1 + (own_maps and nodes > 1)] for level in range(len(ladder))]
    scale, inside, weighted = evidence.counts[events.node] * when, coverage(events), {}

    def mixture(layers: list[tuple[int, bool]], chosen: Any) -> Mixture:
        places, weights, node = xy[chosen], evidence.weights[chosen], events.node[chosen]

        def held_out(layer: tuple[int, bool]) -> Array:
            tents = TentMap(places, weights, node * layer[1], nodes if layer[1] else 1, ladder[layer[0]])
            # On a sparse grid, two neighbours would raise each other's weights round after round, and seem to
            # predict each other. Such a layer counts all events alike.
            weighted[layer] = bool(evidence.triggered.any()) and tents.crowding() >= _CROWDED
            if not weighted[layer]:
                tents = tents.reweighted(np.ones(len(node)))
            # Relative to the uniform density, so that single precision is safe in any units.
            return tents.held_out() * region.area

        candidates = np.empty((len(layers) + 1, len(node)), np.float32)
        candidates[0] = inside[chosen]
        for k, density in enumerate(thread_map(held_out, layers)):
            candidates[k + 1] = np.where(np.isnan(density), candidates[0], density)
        return Mixture(candidates, scale[chosen] / region.area, evidence.triggered[chosen])

    def near(kept: list[tuple[int, bool]], coarser: int) -> list[tuple[int, bool]]:
        return [
            (level, own) for level, own in layers if any((level + step, own) in kept for step in range(-coarser, 2))
        ]

    large = n > _SCREENED_EVENTS
    if previous is not None:
        kept = [
            (int(np.abs(ladder - s).argmin()), bool(own))
            for s, own in zip(previous.spacings, previous.own, strict=True)
        ]
        layers = kept if large else near(kept, 1) if kept else layers
    elif large:
        # Most layers are of no use, which a sample shows. All the events may then support one level finer.
        screened = mixture(layers, spread(n, _SCREENED_EVENTS))
        losses = screened.losses(screened.pooled()[0])[1:]
        layers = near([layer for layer, loss in zip(layers, losses, strict=True) if loss >= NEEDED_GAIN], 0)

    mixed = mixture(layers, slice(None))
    pooled, gain = mixed.pooled()
    if gain < NEEDED_GAIN:
        pooled = np.eye(len(pooled))[0]
    own = np.array([layer[1] for layer in layers], bool)
    mixing = mixed.by_node(pooled, events.node, nodes) if pooled[1:][own].sum() > 0.02 else pooled[None]
    used, by_weight = pooled[1:] > 0, np.array([weighted[layer] for layer in layers], bool)
    spacings = ladder[[layer[0] for layer in layers]][used] if layers else np.empty(0)
    maps = Maps(
        region,
        xy,
        events.node,
        evidence.weights,
        nodes,
        spacings,
        own[used],
        by_weight[used],
        mixing[:, np.append(True, used)],
    )
    return maps, mixed.blend(mixing, events.node) / region.area


def _ladder(events: Events) -> Array:
    """Return grid spacings that rise from the resolution, where a map can rival a kernel's first bin, to the extent."""
    xy: Any = events.xy
    extent = max(np.ptp(xy[:, 0]), np.ptp(xy[:, 1]), 2 * events.resolution)
    finest = max(events.resolution, extent / 2**20)
    ratio = max(_RATIO, (extent / 2 / finest) ** (1 / (_MOST_LEVELS - 1)))
    return finest * ratio ** np.arange(int(np.log(extent / 2 / finest) / np.log(ratio) + 1e-6) + 1)
