"""Find the times when two nodes were at one place together, and weigh them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import sparse
from scipy.special import kl_div

from mstpp._core.arrays import Array, batches, ranges, spread
from mstpp.analysis.ties.places import Places, visits
from mstpp.analysis.ties.terms import BATCH
from mstpp.analysis.ties.timing import Timing
from mstpp.events import Events
from mstpp.graph.matrices import rows_of

# A visit is paired with at most this many later ones at its place. In a thicker crowd, being there together
# says little, and the pairs would grow as its square.
CROWD = 50
# Gaps of over this many windows are ignored. They would weigh thousands of times less than a meeting.
_HORIZON = 4000
# Past about this many pairs of visits, the longest gaps are ignored too, though never a meeting's.
MOST_PAIRS = 10_000_000
_SAMPLED_VISITS = 20_000
# Without places, coincidences are counted within each of these shares of the window.
_WINDOW_SHARES = 4.0 ** np.arange(-4, 1)


@dataclass(frozen=True)
class Meetings:
    """Symmetric (nodes, nodes) matrices: the evidence of all near visits, that of meetings alone, and their count."""

    weight: sparse.csr_array
    close_weight: sparse.csr_array
    count: sparse.csr_array


@dataclass(frozen=True)
class _Encounters:
    """Pairs of visits to one place, by nodes ``a < b``, with no visit of either node to it in between.

    They are sorted by place, then by pair of nodes, then by time. `first` and `second` number the visits.
    """

    a: Array
    b: Array
    place: Array
    gap: Array
    first: Array
    second: Array

    def starts(self) -> Array:
        """Mark the first encounter of each pair of nodes at each place."""
        return np.any([np.diff(values, prepend=-1) != 0 for values in (self.place, self.a, self.b)], axis=0)

    def opens_meeting(self, timing: Timing) -> Array:
        """Mark the close encounters, but for those that carry on the last: a, b, a in quick turn is one meeting."""
        close = timing.is_meeting(self.gap)
        carries_on = np.append(False, close[:-1] & (self.second[:-1] == self.first[1:])) & ~self.starts()
        return close & ~carries_on


def meetings_at_places(events: Events, places: Places, timing: Timing) -> Meetings:
    """Weigh each place that two nodes share by its number of visitors V and the least gap h between their visits.

    `weight` sums ``1 / (V (1 + h / typical gap))`` over places, and `close_weight` sums ``exp(-h / window) / V``.
    Where places are drawn in two ways, each pair takes the better.
    """
    size, numberings = len(events.nodes), []
    for place in places.numberings:
        visitors = np.bincount(visits(events, place).indices)
        weight, close_weight, count = (sparse.csr_array((size, size)) for _ in range(3))
        for found in _encounters(events, place, timing.window, _HORIZON * timing.window):
            starts = np.flatnonzero(found.starts())
            a, b, rarity = found.a[starts], found.b[starts], 1 / visitors[found.place[starts]]
            gap = np.minimum.reduceat(found.gap, starts)
            weight += _summed(a, b, rarity / (1 + gap / timing.typical_gap), size)
            close_weight += _summed(a, b, rarity * np.exp(-gap / timing.window), size)
            count += _summed(found.a, found.b, found.opens_meeting(timing), size)
        numberings.append((weight, close_weight, count))
    better = [reduce(sparse.csr_array.maximum, matrices) for matrices in zip(*numberings, strict=True)]
    return Meetings(*map(_mirrored, better))


def meetings_in_time(events: Events, timing: Timing) -> Meetings:
    """Weigh coincidences where there are no places, by how far their number passes what two such busy nodes would have.

    Both weights sum the Poisson deviance of that excess over several lengths of time.
    """
    size = len(events.nodes)
    count = sparse.csr_array((size, size))
    coincidences = [count] * len(_WINDOW_SHARES)
    for found in _encounters(events, np.zeros(len(events), int), timing.window, timing.window):
        count = count + _summed(found.a, found.b, found.opens_meeting(timing), size)
        for k, share in enumerate(_WINDOW_SHARES):
            coincidences[k] = coincidences[k] + _summed(found.a, found.b, found.gap < share * timing.window, size)
    weight = sum((_excess(_mirrored(each)) for each in coincidences), sparse.csr_array((size, size)))
    return Meetings(weight, weight, _mirrored(count))


def _excess(counts: sparse.csr_array) -> sparse.csr_array:
    """Return half the deviance of each count above its share of the two nodes' totals, and 0 for those below."""
    totals, a, b = counts.sum(axis=1), rows_of(counts), counts.indices
    # A node cannot meet itself, so its partners are drawn from the others' totals.
    expected = totals[a] * totals[b] / (totals.sum() - (totals[a] + totals[b]) / 2)
    return _summed(a, b, np.where(counts.data > expected, kl_div(counts.data, expected), 0), counts.shape[0])


def _encounters(events: Events, place: Array, window: float, horizon: float) -> Iterator[_Encounters]:
    """Yield those up to `window` apart, and as far toward `horizon` as is affordable, in batches of whole places."""
    order = np.argsort(place, kind="stable")
    place, t, node = place[order], events.t[order], events.node[order].astype(np.int64)
    later = _later_visits(place, t, np.clip(_affordable_gap(place, t), window, horizon))
    previous, following = _own_neighbours(node)
    bounds = np.searchsorted(place, np.arange(place[-1] + 2))
    for run in batches(np.bincount(place, later), BATCH):
        pieces = []
        visit = np.arange(bounds[run.start], bounds[run.stop])
        for part in batches(later[visit], BATCH):
            # A visit's encounters end where its own node comes again.
            first = visit[part]
            lengths = np.minimum(later[first], following[first] - first - 1)
            first, second = np.repeat(first, lengths), ranges(first + 1, lengths)
            adjacent = previous[second] < first
            pieces.append((first[adjacent], second[adjacent]))
        first, second = map(np.concatenate, zip(*pieces, strict=True))
        if len(first):
            a, b = np.minimum(node[first], node[second]), np.maximum(node[first], node[second])
            by_pair = np.lexsort((a * len(events.nodes) + b, place[first]))
            first, second = first[by_pair], second[by_pair]
            yield _Encounters(a[by_pair], b[by_pair], place[first], t[second] - t[first], first, second)


def _affordable_gap(place: Array, t: Array) -> float:
    """Return the gap within which about `MOST_PAIRS` pairs lie, in visits sorted by place and time."""
    sample = spread(len(t), _SAMPLED_VISITS)
    lengths = np.minimum(np.searchsorted(place, place[sample], "right") - sample - 1, CROWD)
    gaps = np.sort(t[ranges(sample + 1, lengths)] - np.repeat(t[sample], lengths))
    affordable = MOST_PAIRS * len(sample) // len(t)
    return gaps[affordable] if affordable < len(gaps) else np.inf


def _later_visits(place: Array, t: Array, horizon: float) -> Array:
    """Count the later visits to pair each with, in visits sorted by place and time."""
    # Complex numbers sort by their real part and then by the other: here by place and then by time.
    key = place + 1j * t
    tied_from = np.searchsorted(key, key)
    # Visits with one time are all in or all out, so that the order of labels decides nothing.
    crowd_ends = np.append(tied_from, len(key))[np.minimum(tied_from + CROWD + 1, len(key))]
    ends = np.minimum(np.searchsorted(key, key + 1j * horizon, "right"), crowd_ends)
    return np.maximum(ends - np.arange(len(key)) - 1, 0)


def _own_neighbours(node: Array) -> tuple[Array, Array]:
    """Return the position of the previous and the next entry of the same node, or one beyond either end."""
    order = np.argsort(node, kind="stable")
    same = np.diff(node[order]) == 0
    earlier, later = order[:-1][same], order[1:][same]
    previous, following = np.full(len(node), -1), np.full(len(node), len(node))
    previous[later], following[earlier] = earlier, later
    return previous, following


def _summed(a: Array, b: Array, values: Array, size: int) -> sparse.csr_array:
    kept = values > 0
    return sparse.csr_array((values[kept].astype(float), (a[kept], b[kept])), (size, size))


def _mirrored(upper: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array(upper + upper.T)
