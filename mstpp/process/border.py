"""How much of each event's surroundings lies outside the region, where its offspring would go unseen.

The surroundings are cut into rings and sectors. The share of each that is outside does not depend
on the kernel, so it is measured once, and a step of the fit needs only the kernel's mass in each.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from mstpp._core.arrays import Array, batches, in_double_precision, namespace, ranges
from mstpp.events import Region
from mstpp.kernels import SpaceKernel

RINGS, SECTORS, KNOTS = 48, 32, 32
_POINTS = 600_000
_GOLDEN = (np.sqrt(5) - 1) / 2
# The middle of a ring, as a share of its outer radius.
_RING_MIDDLE = 0.94


def ring_edges(max_distance: float) -> Array:
    """Return the rings' outer radii."""
    return max_distance * np.geomspace(1 / 300, 1, RINGS)


def lag_knots(max_lag: float) -> Array:
    """Return the lags between which a time kernel's integral is interpolated, for the offspring lost at the border."""
    return max_lag * np.append(0, np.geomspace(1 / 1000, 1, KNOTS - 1))


def border_distance(region: Region, xy: Array) -> Array:
    """Return a lower bound on each place's distance to the border, close to the distance itself."""
    border = region.shape.boundary
    step = border.length / 20_000
    vertices = shapely.get_coordinates(shapely.segmentize(border, step))
    return KDTree(vertices, balanced_tree=False, compact_nodes=False).query(xy)[0] - step / 2


def sector_count(space: SpaceKernel) -> int:
    """Return the number of sectors that each ring needs."""
    return 1 if space.isotropic else SECTORS


def piece_masses(space: SpaceKernel, rings: Array, sectors: int) -> Any:
    """Return the kernel's mass in each sector of each ring. JAX can trace this."""
    within = space.integral(rings)
    mass = namespace(within).diff(within, prepend=0)
    if sectors == 1:
        return mass
    angle, radius = 2 * np.pi * (np.arange(sectors) + 0.5) / sectors, rings[:, None] * _RING_MIDDLE
    height = space.density(radius * np.cos(angle), radius * np.sin(angle)) * radius**2 + 1e-30
    return (mass[:, None] * height / height.sum(axis=1, keepdims=True)).ravel()


def retained_share(region: Region, xy: Array, space: SpaceKernel, max_distance: float) -> Array:
    """Return the share of the kernel's mass within `max_distance` of each place that lies in the region."""
    retained, sectors = np.ones(len(xy)), sector_count(space)
    with in_double_precision():
        mass = np.asarray(piece_masses(space, ring_edges(max_distance), sectors))
    for events, outside in _probe(region, xy, max_distance, sectors):
        retained[events] = np.maximum(1 - outside @ mass / mass.sum(), 0)
    return retained


def outside_shares(
    region: Region, xy: Array, node: Array, nodes: int, lag_weights: Array, max_distance: float, sectors: int
) -> Array:
    """Return the (nodes, KNOTS, RINGS * sectors) sum over events of `lag_weights` times the share outside."""
    shares = np.zeros((nodes, KNOTS, RINGS * sectors))
    for events, outside in _probe(region, xy, max_distance, sectors):
        for source in np.unique(node[events]):
            own = node[events] == source
            shares[source] += lag_weights[events[own]].T @ outside[own]
    return shares


def _probe(region: Region, xy: Array, max_distance: float, sectors: int) -> Iterator[tuple[Array, Array]]:
    """Yield batches of the events that are near the border, with the share outside of each of their pieces."""
    if not len(xy):
        return
    edges = ring_edges(max_distance)
    radii = (edges + np.append(0, edges[:-1])) / 2
    first = np.searchsorted(radii, border_distance(region, xy))
    near = np.flatnonzero(first < RINGS)
    # Among many events a few directions for each will do, since no two circles are probed in the same ones.
    directions = int(np.clip(_POINTS / max(int(np.sum(RINGS - first)), 1), 1, 16 * SECTORS))
    directions -= directions % SECTORS if directions > SECTORS else 0
    for run in batches((RINGS - first[near]) * directions + RINGS * sectors, _POINTS):
        events = near[run]
        ring = ranges(first[events], RINGS - first[events])
        event = np.repeat(np.arange(len(events)), RINGS - first[events])
        turn = (np.arange(directions) + ((events[event] * RINGS + ring) * _GOLDEN % 1)[:, None]) / directions
        x = xy[events[event], :1] + radii[ring, None] * np.cos(2 * np.pi * turn)
        y = xy[events[event], 1:] + radii[ring, None] * np.sin(2 * np.pi * turn)
        outside = ~region.contains(x.ravel(), y.ravel())
        slot = ((event * RINGS + ring)[:, None] * sectors + (turn * sectors).astype(int)).ravel()
        hits = np.bincount(slot[outside], minlength=len(events) * RINGS * sectors).reshape(len(events), -1)
        yield events, hits * (sectors / directions)
