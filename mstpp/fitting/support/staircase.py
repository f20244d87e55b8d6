"""The support of the multiscale kernel, which follows from the density of the events and needs no guess.

Radii halve from twice the median distance between events down to the resolution. Each gets the lag within which
chance gives a few pairs for each event. A step then lengthens while the kernel is cut off at its end.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from mstpp._core.arrays import Array, spread
from mstpp.events import Events
from mstpp.kernels.cells import LAGS_PER_DOUBLING, RINGS_PER_DOUBLING, Cells
from mstpp.kernels.joint import JointKernel
from mstpp.kernels.multiscale import mean_mixture
from mstpp.pairs.support import Support

# Keeps limits and bin edges off the round values on which real lags and distances pile up.
OFF_ROUND = 1.00731
_PAIRS_PER_EVENT = 200
_PAIRS_ALWAYS_AFFORDABLE = 4_000_000
# Among thousands of nodes nearly every pair is an edge of its own, which costs far more than a pair.
_MOST_EDGES = 20_000_000
_CHANCE_PAIRS, _CHANCE_PAIRS_WITHOUT_PLACES = 10, 50
# Slower triggering than this share of the window cannot be told from a trend, or from fixed places.
_LONGEST = 1 / 8
# The first cell in lag ends where chance gives this many pairs for each event, over all places.
_SHORTEST = 1e-3
_MOST_DOUBLINGS_IN_SPACE = 14
# A staircase lengthens once it cuts off the first share of the events, until each step cuts off the second.
_TOLERATED_LOSS, _AIMED_LOSS = 0.01, 0.001
_MOST_DOUBLINGS_AT_ONCE = 2
# Where most events are triggered they come in swarms, whose pairs are real ones. The budget grows by up to this factor.
_MORE_IF_ALL_TRIGGERED, _MOST_WHEN_GENEROUS = 5, 100_000_000


def most_pairs(events: Events, generosity: float = 1.0, watched: float = 1.0) -> float:
    """Return how many pairs a support that the user did not choose may hold, if EM sweeps a share `watched` of them."""
    pairs = generosity * max(_PAIRS_PER_EVENT * len(events), _PAIRS_ALWAYS_AFFORDABLE)
    return pairs if len(events.nodes) ** 2 <= _MOST_EDGES else min(pairs, _MOST_EDGES / watched)


def first_cells(
    events: Events, spatial: bool, max_lag: float | None, max_distance: float | None, watched: float = 1.0
) -> Cells:
    """Return the cells for these events, with the support that a fit starts from, within any limits that are given."""
    lags, rate = _lag_edges(events, max_lag), len(events) / events.duration
    distances, wanted = None, np.array([_CHANCE_PAIRS_WITHOUT_PLACES / rate])
    if spatial and events.xy is not None:
        distances = _distance_edges(events, max_distance)
        near = share_within(events.xy, distances[:0:-RINGS_PER_DOUBLING])
        wanted = _by_ring(_CHANCE_PAIRS / (rate * near), len(distances) - 1)
    while True:
        reach = np.searchsorted(lags[1:], wanted, side="right")
        # On a coarse clock, the widest steps cannot afford a single tick.
        cells = Cells(lags, distances, np.maximum(reach, wanted == wanted[0]))
        # Where events come in swarms, real pairs far outnumber those of chance.
        if reach.max() <= 1 or affordable(events, cells, 0.0, watched):
            return cells
        wanted = np.minimum(wanted, lags[-1]) / 2


def _lag_edges(events: Events, max_lag: float | None) -> Array:
    tick, longest = events.clock.tick, min(max_lag or np.inf, _LONGEST * events.duration * OFF_ROUND)
    shortest = min(max(tick, _SHORTEST * events.duration / len(events)), longest)
    edges = _ladder(shortest, longest, LAGS_PER_DOUBLING)
    if not events.clock.lattice:
        return edges
    # Tied events never trigger each other, and the last lag stands for half a tick on either side.
    ticks = np.unique(np.append(np.floor(edges / tick + 1e-6), 1))
    edges = (ticks + 0.5) * tick
    return edges if longest != max_lag or ticks[-1] < 1000 else np.append(edges[:-1], longest)


def _distance_edges(events: Events, max_distance: float | None) -> Array:
    xy = np.asarray(events.xy)[spread(len(events), 20_000)]
    apart = np.hypot(*(xy - xy[np.random.default_rng(0).permutation(len(xy))]).T)
    typical = float(np.median(apart[apart > 0])) if apart.any() else events.resolution
    widest = min(max_distance or np.inf, 2 * max(typical, events.resolution) * OFF_ROUND)
    narrowest = max(events.resolution * OFF_ROUND, widest / 2**_MOST_DOUBLINGS_IN_SPACE)
    return _ladder(min(narrowest, widest), widest, RINGS_PER_DOUBLING)


def _ladder(least: float, greatest: float, per_doubling: int) -> Array:
    """Return 0, and then edges in a constant ratio from no less than `least` up to `greatest`."""
    count = int(per_doubling * np.log2(greatest / least))
    return np.append(0, greatest * 2 ** (np.arange(-count, 1) / per_doubling))


def share_within(xy: Array, radii: Array) -> Array:
    """Return the chance that two events lie within each of the falling `radii`."""
    some, others = xy[spread(len(xy), 1000)], xy[spread(len(xy), 20_000)]
    found = KDTree(some).count_neighbors(KDTree(others), radii)
    # An event may meet itself once.
    return np.maximum(found - len(some), 1) / (len(some) * len(others))


def _by_ring(of_steps: Array, rings: int) -> Array:
    """Give each ring, from the innermost, the value of its step, from the widest."""
    return np.repeat(of_steps, RINGS_PER_DOUBLING)[:rings][::-1]


def affordable(events: Events, cells: Cells, triggered: float = 0.0, watched: float = 1.0) -> bool:
    """Say whether the staircase of `cells` holds few enough pairs, where a share of the events is `triggered`."""
    generous = min(most_pairs(events, 1 + _MORE_IF_ALL_TRIGGERED * triggered**2, watched), _MOST_WHEN_GENEROUS)
    return Support.under(cells.steps).search(events).estimate() <= max(most_pairs(events, 1, watched), generous)


def reach_over(mass: Array, loss: float) -> Array:
    """Return each ring's reach in the shortest staircase whose steps each cut off no more than `loss` of the `mass`."""
    by_step = np.add.reduceat(mass[:, ::-1], np.arange(0, mass.shape[1], RINGS_PER_DOUBLING), axis=1)
    needed = np.maximum.accumulate((np.cumsum(by_step[::-1], axis=0) > loss).sum(axis=0))
    return _by_ring(needed, mass.shape[1])


def lengthened(
    events: Events, kernels: tuple[JointKernel, ...], triggered: float, watched: float = 1.0
) -> Support | None:
    """Return an affordable staircase that cuts off less of the `kernels`, or None to keep theirs.

    What counts is the share of all events that is cut off, of which the kernels have `triggered`.
    """
    mixtures = [mean_mixture(kernel) for kernel in kernels]
    cells = mixtures[0].cells
    mass = triggered * np.max([cells.spread_out(each.weights) for each in mixtures], axis=0)
    if np.sum(mass * ~cells.inside) < _TOLERATED_LOSS:
        return None
    growth = np.maximum(reach_over(mass, _AIMED_LOSS) - cells.reach, 0)
    for most in LAGS_PER_DOUBLING * _MOST_DOUBLINGS_AT_ONCE // np.array([1, 2, 4]):
        longer = replace(cells, reach=cells.reach + np.minimum(growth, most))
        if np.sum(mass * (longer.inside & ~cells.inside)) < _TOLERATED_LOSS / 2:
            return None
        if affordable(events, longer, triggered, watched):
            return Support.under(longer.steps)
    return None
