"""Find the times when two nodes were at one place together, and weigh them."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import sparse
from scipy.special import kl_div

from mstpp._core.arrays import Array
from mstpp._core.machine import thread_map
from mstpp._core.progress import Progress
from mstpp.analysis.ties.encounters import summed_encounters
from mstpp.analysis.ties.places import Places
from mstpp.analysis.ties.timing import Timing
from mstpp.events import Events
from mstpp.graph.matrices import keep_entries, rows_of

# Gaps of over this many windows are ignored. They would weigh thousands of times less than a meeting.
_HORIZON = 4000
# Without places, coincidences are counted within each of these shares of the window.
_WINDOW_SHARES = 4.0 ** np.arange(-4, 1)


@dataclass(frozen=True)
class Meetings:
    """The evidence of all near visits and the count of meetings, as symmetric (nodes, nodes) matrices.

    A node's `company` sums, over all others, the root of the evidence of their meetings alone.
    """

    weight: sparse.csr_array
    count: sparse.csr_array
    company: Array


def meetings_at_places(events: Events, places: Places, timing: Timing, progress: Progress) -> Meetings:
    """Weigh each place that two nodes share by its number of visitors V and the least gap h between their visits.

    `weight` sums ``1 / (V (1 + h / typical gap))`` over places, and for meetings alone ``exp(-h / window) / V``.
    Where places are drawn in two ways, each pair takes the better.
    """
    horizon = _HORIZON * timing.window
    numberings = [summed_encounters(events, place, timing, horizon, (), progress) for place in places.numberings]
    by_kind = zip(*numberings, strict=True)
    weight, close_weight, count = thread_map(lambda matrices: reduce(sparse.csr_array.maximum, matrices), by_kind)
    root = np.sqrt(close_weight.data)
    company = sum(np.bincount(end, root, len(events.nodes)) for end in (rows_of(close_weight), close_weight.indices))
    return Meetings(_mirrored(weight), _mirrored(count), np.asarray(company))


def meetings_in_time(events: Events, timing: Timing, progress: Progress) -> Meetings:
    """Weigh coincidences where there are no places, by how far their number passes what two such busy nodes would have.

    The weight sums the Poisson deviance of that excess over several lengths of time.
    """
    everywhere, limits = np.zeros(len(events), int), list(_WINDOW_SHARES * timing.window)
    _, _, count, *coincidences = summed_encounters(events, everywhere, timing, timing.window, limits, progress)
    weight = sum((_excess(_mirrored(each)) for each in coincidences), sparse.csr_array(count.shape))
    return Meetings(weight, _mirrored(count), weight.sqrt().sum(axis=1))


def _excess(counts: sparse.csr_array) -> sparse.csr_array:
    """Return half the deviance of each count above its share of the two nodes' totals, and 0 for those below."""
    totals, a, b = counts.sum(axis=1), rows_of(counts), counts.indices
    # A node cannot meet itself, so its partners are drawn from the others' totals.
    expected = totals[a] * totals[b] / (totals.sum() - (totals[a] + totals[b]) / 2)
    deviance = sparse.csr_array((kl_div(counts.data, expected), b, counts.indptr), counts.shape)
    return keep_entries(deviance, (counts.data > expected) & (deviance.data > 0))


def _mirrored(upper: sparse.csr_array) -> sparse.csr_array:
    # Transposing sorts the columns, and sorted rows are added and searched much faster.
    lower = sparse.csr_array(upper.T)
    return sparse.csr_array(lower + lower.T)
