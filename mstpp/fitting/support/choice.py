"""The one box of lags and distances that a product of kernels gets, in a way that does not depend on units.

A rough fit of the multiscale kernel says where the children lie. The box is the affordable one that holds most of
them, less a small price for its size.
"""

from dataclasses import dataclass

import numpy as np

from mstpp._core.arrays import Array, spread
from mstpp.events import Events
from mstpp.fitting.support.pilot import pilot_fit
from mstpp.fitting.support.staircase import OFF_ROUND, first_cells, most_pairs, share_within
from mstpp.kernels.cells import Cells
from mstpp.pairs.support import Support

# A box grows while each further pair brings this many children, and each doubling this share of them all.
_FOR_PAIR, _FOR_DOUBLING = 1e-4, 0.005
# Enough places to count a box's pairs roughly.
_PLACES = 1000
# Rounding can move a child to any neighbouring place, and those lie within so many times the resolution.
_NEIGHBOURS = 4
# A histogram's first bin holds at least this share of the pairs or children, and this many of them.
_FIRST_SHARE, _FIRST_COUNT = 0.002, 40
# An exponential's mean and a Gaussian's spread, over their first quartile and over a limit that amply holds them.
_OF_QUARTILE, _OF_LIMIT = np.array([3.48, 1.32]), np.array([0.1, 0.22])


@dataclass(frozen=True)
class Scales:
    """The limits of the pairs, rough scales at which kernels start, and the widths of a histogram's first bins."""

    max_lag: float
    max_distance: float | None
    lag_scale: float
    distance_scale: float
    first_lag: float
    first_distance: float


def choose_support(
    events: Events, spatial: bool, max_lag: float | None = None, max_distance: float | None = None
) -> Scales:
    """Return the support for `events`, keeping any limit that is given."""
    max_lag = max_lag and whole_ticks(events, max_lag)
    cells = first_cells(events, spatial, max_lag, max_distance)
    children = _children(events, cells)
    box, pairs = _best_box(events, cells, children, max_lag, max_distance)
    limits = np.array([box.max_lag, box.max_distance or 1.0])
    floors = np.array([0.0, 0.0 if cells.distances is None else events.resolution])

    # Where triggering has several scales, a formula starts at the sharper ones, which hold more of the evidence.
    scales = np.minimum(_OF_QUARTILE * _quantiles(cells, children, limits, 0.25), _OF_LIMIT * limits)
    # A first bin is as narrow as the children allow, or as the pairs would if they lay evenly.
    by_children = _quantiles(cells, children, limits, _first_share(len(events) * children.sum()))
    first = np.minimum(by_children, limits * _first_share(pairs) ** np.array([1, 0.5]))
    widths = np.append(np.maximum(scales, floors), OFF_ROUND * np.maximum(first, floors))
    return Scales(box.max_lag, box.max_distance, *widths.tolist())


def whole_ticks(events: Events, max_lag: float) -> float:
    """On a coarse clock the last lag stands for half a tick on either side, and all of that must be in the support."""
    if not events.clock.lattice or max_lag >= 1000 * events.clock.tick:
        return max_lag
    return float((np.floor(max_lag / events.clock.tick + 1e-6) + 0.5) * events.clock.tick)


def _children(events: Events, cells: Cells) -> Array:
    """Return the share of the events that is born in each cell. With no sign of any, they fill the middle step."""
    if (pilot := pilot_fit(events, cells)) is not None:
        return pilot.triggered * pilot.kernel.cells.spread_out(pilot.kernel.weights)
    even = cells.sizes * cells.within((cells.steps[len(cells.steps) // 2],)).inside
    return even / even.sum()


def _best_box(
    events: Events, cells: Cells, children: Array, max_lag: float | None, max_distance: float | None
) -> tuple[Support, float]:
    """Return the best box and its number of pairs."""
    held, lags = children.cumsum(axis=0).cumsum(axis=1), cells.lags[1:]
    if max_lag is not None:
        held, lags = held[-1:], np.array([max_lag])
    radii, near = None, np.ones(1)
    if cells.distances is not None:
        radii = np.maximum(cells.distances[1:], _NEIGHBOURS * events.resolution * OFF_ROUND)
        if max_distance is not None:
            held, radii = held[:, -1:], np.array([max_distance])
        near = share_within(np.asarray(events.xy)[spread(len(events), _PLACES)], radii[::-1])[::-1]
    # Each event's pairs by chance. Swarms add to them, so the best box is counted before it is taken.
    chance = np.outer(lags * len(events) / events.duration, near)
    worth = held - _FOR_PAIR * chance - _FOR_DOUBLING * children.sum() * np.log2(chance)
    most = most_pairs(events)
    allowed = most / len(events)
    while True:
        best = np.where(chance <= max(allowed, chance.min()), worth, -np.inf).argmax()
        row, ring = np.unravel_index(best, worth.shape)
        box = Support(float(lags[row]), None if radii is None else float(radii[ring]))
        pairs = box.search(events).estimate()
        if pairs <= most or chance[row, ring] == chance.min():
            return box, pairs
        allowed = chance[row, ring] * min(most / pairs, 0.9)


def _first_share(total: float) -> float:
    """Return the share of so many pairs or children that is enough for the height of a first bin to mean something."""
    return float(np.clip(_FIRST_COUNT / max(total, 1), _FIRST_SHARE, 0.5))


def _quantiles(cells: Cells, children: Array, limits: Array, share: float) -> Array:
    """Return the lag, and the distance, within which lies that `share` of the children inside the `limits`."""
    radii = np.array([0.0, 1.0]) if cells.distances is None else cells.distances
    inside = children * np.outer(cells.lags[:-1] <= max(limits[0], cells.lags[0]), radii[:-1] <= limits[1])
    lag, area = (
        np.interp(share * mass.sum(), np.append(0, mass.cumsum()), edges)
        for edges, mass in ((cells.lags, inside.sum(axis=1)), (radii**2, inside.sum(axis=0)))
    )
    return np.array([lag, np.sqrt(area)])
