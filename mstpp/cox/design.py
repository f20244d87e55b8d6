"""Everything that the likelihood needs from the events, as arrays that do not change during a fit.

Arrays are padded to a few standard lengths, so that other supports and data of a similar size reuse one compilation.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mstpp._core.arrays import Array
from mstpp.cox.grid import Grid
from mstpp.events import Events
from mstpp.pairs.search import PairSearch, offsets
from mstpp.process import border


class BackgroundDesign(NamedTuple):
    """Where each event falls in the fields, and what the background's integral needs. `real` is 0 for padding."""

    real: Array
    node: Array
    step: Array
    held: Array
    cell: Array
    zone: Array
    repeats: Array
    step_exposure: Array
    other_exposure: Array
    piece_cell: Array
    piece_zone: Array
    piece_area: Array
    zone_values: Array


class TriggerDesign(NamedTuple):
    """The pairs, and what the triggers' integral needs.

    A pair's `edge` is its position in the flattened K; padding points one past the end. Each
    `parent_node` can have observed offspring between the lags `earliest` and `latest`.
    """

    child: Array
    edge: Array
    lag: Array
    dx: Array
    dy: Array
    parent_node: Array
    earliest: Array
    latest: Array
    knots: Array
    rings: Array
    outside: Array


def capacity(size: int, least: int) -> int:
    """Round up: to a power of two while padding costs less than compiling, and then by at most an eighth."""
    power = 1 << (max(size, least) - 1).bit_length()
    return power if power <= 2 * least else -(-size // (power // 16)) * (power // 16)


def _padded(values: Array, length: int, fill: float = 0) -> Array:
    result = np.full((length, *values.shape[1:]), fill, np.int32 if values.dtype.kind in "iu" else float)
    result[: len(values)] = values
    return result


def background_design(grid: Grid, events: Events, xy: Array, repeats: Array, memory: float) -> BackgroundDesign:
    """Describe `events`, at places `xy` where the repeat maps have densities `repeats`, over their own window."""
    step, held = grid.step(events.t, memory)
    each = (np.ones(len(events)), events.node, step, held, grid.cell(xy), grid.zone(xy), repeats)

    def exposure(levels: Array) -> float:
        return float(np.diff(grid.accumulated(levels, np.array(events.window), memory))[0])

    # The integral is affine in the levels, so its coefficients can be read off.
    other = exposure(np.zeros(grid.time_cells))
    steps = np.array([exposure(levels) - other for levels in np.eye(grid.time_cells)])
    pieces = (grid.piece_cell, grid.piece_zone, grid.piece_area)
    return BackgroundDesign._make(
        [
            *(_padded(values, capacity(len(events), 1024)) for values in each),
            steps,
            np.array(other),
            *(_padded(values, capacity(len(grid.piece_area), 512)) for values in pieces),
            grid.zone_values,
        ]
    )


@dataclass(frozen=True)
class Parents:
    """The events that can trigger others, in time order: the scored events, after any history."""

    t: Array
    xy: Array
    node: Array


def trigger_design(
    grid: Grid,
    events: Events,
    parents: Parents,
    limits: tuple[float, float],
    sectors: int,
    least_pairs: int = 0,
) -> TriggerDesign:
    """Describe the pairs from `parents` to `events` within a lag and a distance of `limits`."""
    nodes, (max_lag, max_distance) = len(events.nodes), limits
    xy = parents.xy[len(parents.t) - len(events) :]
    pairs = PairSearch(parents.t, parents.xy, *limits, events.projection).all_pairs(events.t, xy)
    dx, dy = offsets(pairs, parents.xy, xy)
    size = capacity(max(len(dx), least_pairs), 8192)
    earliest, latest = (np.clip(time - parents.t, 0, max_lag) for time in events.window)

    knots = border.lag_knots(max_lag)
    weights = np.column_stack(
        [np.interp(latest, knots, unit) - np.interp(earliest, knots, unit) for unit in np.eye(border.KNOTS)]
    )
    room = capacity(len(parents.t), 1024)
    return TriggerDesign(
        child=_padded(pairs.child, size, max(len(events) - 1, 0)),
        edge=_padded(parents.node[pairs.parent] * nodes + events.node[pairs.child], size, nodes**2),
        # Padding lies inside the support, where any kernel has a finite gradient.
        lag=_padded(pairs.lag, size, max_lag / 2),
        dx=_padded(dx, size, max_distance / 2),
        dy=_padded(dy, size),
        parent_node=_padded(parents.node, room),
        earliest=_padded(earliest, room),
        latest=_padded(latest, room),
        knots=knots,
        rings=border.ring_edges(max_distance),
        outside=border.outside_shares(grid.region, parents.xy, parents.node, nodes, weights, max_distance, sectors),
    )
