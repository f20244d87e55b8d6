"""The parts of the score that need no known tie, and their weights."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mstpp._core.arrays import Array
from mstpp._core.progress import Progress
from mstpp.analysis.ties.meetings import meetings_at_places, meetings_in_time
from mstpp.analysis.ties.places import Places, find_places, overlap
from mstpp.analysis.ties.terms import (
    NodeSum,
    Stored,
    Term,
    fourth_root,
    moments,
    product,
    scaled,
    unit_scale,
)
from mstpp.analysis.ties.timing import Timing, find_timing
from mstpp.events import Events
from mstpp.graph.matrices import strongest_in_rows, symmetrise, without_loops

# A go-between links only its strongest contacts. More cost their square, and the weak ones add nothing.
CONTACTS = 50
# Sociability is a logarithm. Adding this share of the mean keeps it finite for a node that meets nobody.
_SOCIABILITY_FLOOR = 0.05
# Sociability is about each node alone, so it says less of a pair than the other parts do.
_SOCIABILITY_WEIGHT = 0.5
# Meetings and triggering both measure being together. The less apt of the two still gets this weight.
_LESSER_WEIGHT = 0.25


@dataclass(frozen=True)
class Evidence:
    """What the events say of each pair.

    Attributes
    ----------
    parts, weights
        The score is the weighted sum of the parts.
    meet, meeting_counts : (nodes, nodes) sparse arrays
        The values of the part `meet`, and the number of meetings.
    contacts : (nodes, nodes) sparse array
        The weights of meetings, where each row keeps its node's strongest.
    """

    parts: dict[str, Term]
    weights: dict[str, float]
    meet: sparse.csr_array
    meeting_counts: sparse.csr_array
    contacts: sparse.csr_array
    places: Places | None
    timing: Timing

    def score(self, values: dict[str, Array]) -> Array:
        """Return the weighted sum of the parts' `values`."""
        return np.sum([weight * values[name] for name, weight in self.weights.items()], axis=0)


def gather_evidence(
    events: Events, K: sparse.csr_array, sure: sparse.csr_array, place_size: float | None, progress: Progress
) -> Evidence:
    """Work out every part. Only triggering depends on the model: on `K`, and on the pairs with a `sure` edge."""
    places: Places | None = None
    shared: Term = Stored(sparse.csr_array(K.shape))
    if events.xy is None:
        timing, own_share = find_timing(events, np.zeros(len(events), int)), 0.0
        met = meetings_in_time(events, timing, progress)
    else:
        places = find_places(events.xy, place_size)
        shared, own_share = overlap(events, events.xy, places, progress)
        timing = find_timing(events, places.numberings[0])
        met = meetings_at_places(events, places, timing, progress)

    contacts = strongest_in_rows(met.weight, CONTACTS)
    triggering, meet = _standard_root(without_loops(symmetrise(K, how="sum"))), _standard_root(met.weight)
    parts: dict[str, Term] = {
        "triggering": Stored(triggering),
        "sure_triggering": Stored(sparse.csr_array(triggering.multiply(sure))),
        "places": shared,
        "meet": Stored(meet),
        "two_step": _two_step(contacts, met.weight.sum(axis=1)),
        "sociability": _sociability(met.company),
    }
    # Among people with haunts of their own, sharing one is telling. Where all nodes draw on one map, most
    # near visits are chance, which the fit has already allowed for. An edge that passed its test always has weight 1.
    weights = {
        "triggering": 1 - (1 - _LESSER_WEIGHT) * own_share,
        "sure_triggering": (1 - _LESSER_WEIGHT) * own_share,
        "places": 1.0,
        "meet": _LESSER_WEIGHT + (1 - _LESSER_WEIGHT) * own_share,
        "two_step": own_share,
        "sociability": _SOCIABILITY_WEIGHT * own_share,
    }
    return Evidence(parts, weights, meet, met.count, contacts, places, timing)


def _standard_root(matrix: sparse.csr_array) -> sparse.csr_array:
    """Return the square root of each entry, scaled to unit variance over all pairs."""
    root = matrix.sqrt()
    return root * unit_scale(Stored(root))


def _two_step(contacts: sparse.csr_array, totals: Array) -> Term:
    """Return the fourth root of the sum over go-betweens w of ``M[w, a] M[w, b] / sum(M[w])``."""
    through = sparse.csr_array(contacts.T @ sparse.diags_array(np.where(totals > 0, totals, 1) ** -0.5))
    term = product(through, through, fourth_root)
    # Its root mean square is the unit, and not its variance: where all pairs are linked alike, it should say little.
    size = np.hypot(*moments(term))
    return scaled(term, 1 / size if size else 0.0)


def _sociability(company: Array) -> Term:
    """Return the sum of the two nodes' logarithms of how many others they meet."""
    return NodeSum(np.log10(1 + company / (_SOCIABILITY_FLOOR * company.mean() or 1)))
