"""Sum what each pair of nodes did at the same places, one node at a time, without listing the pairs of visits.

An encounter is a pair of visits to one place, by two nodes, with no visit of either node to it in between.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mstpp._core.arrays import Array, batches, ranges, spread
from mstpp._core.compiled import compiled
from mstpp._core.machine import thread_map
from mstpp._core.progress import Progress
from mstpp.analysis.ties.terms import BATCH
from mstpp.analysis.ties.timing import Timing
from mstpp.events import Events
from mstpp.graph.matrices import stable_order

# A visit is paired with at most this many later ones at its place. In a thicker crowd, being there together
# says little, and the pairs would grow as its square.
CROWD = 50
# Past about this many pairs of visits, the longest gaps are ignored, though never a meeting's.
MOST_PAIRS = 10_000_000
_SAMPLED_VISITS = 20_000
# The sums that every pair has, before its coincidences.
_WEIGHT, _CLOSE_WEIGHT, _MEETINGS, _COINCIDENCES = range(4)


class Visits(NamedTuple):
    """Events in order of place and then of time. Each is paired with the others before its `end`."""

    place: Array
    t: Array
    node: Array
    end: Array


def summed_encounters(
    events: Events, place: Array, timing: Timing, horizon: float, limits: Sequence[float], progress: Progress
) -> list[sparse.csr_array]:
    """Return matrices over the pairs ``a < b``, from encounters as far toward `horizon` apart as is affordable.

    They are the evidence of all near visits, that of meetings alone, the count of meetings, and then the number of
    encounters whose gap is below each of `limits`.
    """
    order, size = stable_order(place), len(events.nodes)
    place, t, node = place[order].astype(np.int64), events.t[order], events.node[order].astype(np.int64)
    reach = float(np.clip(_affordable_gap(place, t), timing.window, horizon))
    visits = Visits(place, t, node, np.empty(len(t), np.int64))
    _find_ends(visits, reach)
    by_node, starts = stable_order(node), np.append(0, np.cumsum(events.counts))
    first_there = (np.diff(node[by_node], prepend=-1) != 0) | (np.diff(place[by_node], prepend=-1) != 0)
    rarity = 1 / np.maximum(np.bincount(place[by_node[first_there]]), 1)
    # A visit is paired with later ones, and with the earlier ones that have not ended.
    pairs = visits.end - 1 - np.cumsum(np.bincount(visits.end, minlength=len(t)))[: len(t)]
    work = np.bincount(node, pairs, size).astype(np.int64)
    scales, gaps = (timing.typical_gap, timing.window, timing.longest_gap), np.array(limits, float)

    def rows(run: slice) -> list[sparse.csr_array]:
        room, bounds = np.minimum(work[run], size).sum(), starts[run.start : run.stop + 1]
        ends, partner = np.zeros(len(bounds), np.int32), np.empty(room, np.int32)
        sums, slots = np.zeros((room, _COINCIDENCES + len(gaps))), np.full((4, size), -1)
        _sum_rows(visits, by_node, bounds, rarity, scales, gaps, (ends, partner, sums), slots, np.full(size, np.inf))
        shape, used = (len(bounds) - 1, size), ends[-1]
        found = [sparse.csr_array((each[:used], partner[:used], ends), shape, copy=True) for each in sums.T]
        for matrix in found:
            matrix.eliminate_zeros()
        return found

    pieces, runs = [], batches(work, BATCH)
    for piece in thread_map(rows, runs):
        pieces.append(piece)
        progress("finding meetings", len(pieces), len(runs))
    return [sparse.vstack(each, format="csr") for each in zip(*pieces, strict=True)]


def _affordable_gap(place: Array, t: Array) -> float:
    """Return the gap within which about `MOST_PAIRS` pairs lie, in visits sorted by place and time."""
    sample = spread(len(t), _SAMPLED_VISITS)
    lengths = np.minimum(np.searchsorted(place, place[sample], "right") - sample - 1, CROWD)
    gaps = np.sort(t[ranges(sample + 1, lengths)] - np.repeat(t[sample], lengths))
    affordable = MOST_PAIRS * len(sample) // len(t)
    return gaps[affordable] if affordable < len(gaps) else np.inf


@compiled
def _find_ends(visits: Visits, horizon: float) -> None:
    """Fill in `end`, which never falls from one visit to the next."""
    place, t, _, ends = visits
    size = len(t)
    tied_from = in_reach = crowd_end = 0
    for visit in range(size):
        if place[visit] != place[tied_from] or t[visit] != t[tied_from]:
            tied_from = visit
        while in_reach < size and place[in_reach] == place[visit] and t[in_reach] <= t[visit] + horizon:
            in_reach += 1
        # Visits with one time are all in or all out, so that the order of labels decides nothing.
        if tied_from == visit:
            crowd_end = min(visit + CROWD + 1, size)
            while visit < crowd_end < size and place[crowd_end - 1] == place[crowd_end]:
                if t[crowd_end - 1] != t[crowd_end]:
                    break
                crowd_end -= 1
        ends[visit] = max(min(in_reach, crowd_end), visit + 1)


@compiled
def _sum_rows(
    visits: Visits,
    by_node: Array,
    bounds: Array,
    rarity: Array,
    scales: tuple[float, float, float],
    limits: Array,
    result: tuple[Array, Array, Array],
    slots: Array,
    least_gap: Array,
) -> None:
    """Fill in the `result` for each node whose visits lie between two `bounds` of `by_node`.

    `slots` and `least_gap` are room to work in, with a column for each node. They start as -1 and infinity.
    """
    (place, t, node, end), (ends, partner, sums) = visits, result
    typical_gap, window, longest_gap = scales
    # For each partner: its entry in the result, the later visit of its last encounter if that was a meeting, and the
    # last look in which it was seen. Then the partners at the present place.
    entry, met_at, seen_in, here = slots[0], slots[1], slots[2], slots[3]
    size = present = 0
    for row in range(len(bounds) - 1):
        for k in range(bounds[row], bounds[row + 1]):
            visit = by_node[k]
            previous = by_node[k - 1] if k > bounds[row] else -1
            following = by_node[k + 1] if k + 1 < bounds[row + 1] else len(t)
            # Outwards from the visit, each partner's nearest visit on either side is the one that is encountered.
            for step in (-1, 1):
                other, look = visit, 2 * k + (step > 0)
                while previous < other + step < following:
                    other += step
                    first, second = min(visit, other), max(visit, other)
                    if second >= end[first]:
                        break
                    b = node[other]
                    if b < node[visit] or seen_in[b] == look:
                        continue
                    seen_in[b] = look
                    if entry[b] < ends[row]:
                        entry[b], partner[size], met_at[b] = size, b, -1
                        size += 1
                    if least_gap[b] == np.inf:
                        here[present] = b
                        present += 1
                    gap = t[second] - t[first]
                    least_gap[b] = min(least_gap[b], gap)
                    # In quick turn, a, b, a is one meeting.
                    sums[entry[b], _MEETINGS] += gap < longest_gap and met_at[b] != first
                    met_at[b] = second if gap < longest_gap else -1
                    for limit in range(len(limits)):
                        sums[entry[b], _COINCIDENCES + limit] += gap < limits[limit]
            if following == len(t) or place[following] != place[visit]:
                for b in here[:present]:
                    sums[entry[b], _WEIGHT] += rarity[place[visit]] / (1 + least_gap[b] / typical_gap)
                    sums[entry[b], _CLOSE_WEIGHT] += rarity[place[visit]] * np.exp(-least_gap[b] / window)
                    least_gap[b] = np.inf
                present = 0
        ends[row + 1] = size
