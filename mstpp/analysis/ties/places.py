"""What counts as one place, and how far two nodes frequent the same ones."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse
from scipy.spatial.distance import pdist

from mstpp._core.arrays import Array, spread
from mstpp._core.machine import thread_map
from mstpp._core.progress import Progress
from mstpp.analysis.squares import cells, crowded_side, mostly_repeated
from mstpp.analysis.ties.terms import Term, product, scaled, standardised, unit_scale
from mstpp.events import Events
from mstpp.graph.matrices import keep_entries, rows_of

# Where points do not repeat, a place is the smallest square that is typically visited this often.
_EVENTS_PER_PLACE = 10
# Each grid's squares are this many times narrower than the last's: few grids, yet no scale is far from one.
_GRID_RATIO = 4
# A second grid, shifted by half a square, joins most neighbours that a line of the first one parts.
_SHIFTS = (0.0, 0.5)
# The events whose distances give the width of the map.
_SAMPLED_EVENTS = 500


@dataclass(frozen=True)
class Places:
    """Each event's place, under one or two ways of drawing them, and a place's `side`: 0 for exact points."""

    numberings: tuple[Array, ...]
    side: float


def find_places(xy: Array, side: float | None) -> Places:
    """Take exact points as places if most repeat, and otherwise squares."""
    if side is None and mostly_repeated(xy):
        return Places((cells(xy, 0),), 0.0)
    side = side or crowded_side(xy, _EVENTS_PER_PLACE)
    return Places(tuple(thread_map(partial(cells, xy, side), _SHIFTS)), side)


def visits(events: Events, place: Array, part: slice = slice(None)) -> sparse.csr_array:
    """Return the number of visits of each node to each place, among a `part` of the events."""
    ends = events.node[part], place[part]
    return sparse.csr_array((np.ones(len(ends[0])), ends), (len(events.nodes), place.max() + 1))


def shared_places(events: Events, places: Places, a: Array, b: Array) -> Array:
    """Count the places that both nodes of each pair visited."""

    def shared(place: Array) -> Array:
        visited = visits(events, place).sign()
        return product(visited, visited).at(a, b)

    return np.max(list(thread_map(shared, places.numberings)), axis=0).astype(int)


def overlap(events: Events, xy: Array, places: Places, progress: Progress) -> tuple[Term, float]:
    """Return the `places` part of the score, and how far nodes have places of their own, from 0 to 1.

    At each scale, the overlap is the cosine between two nodes' ``sqrt(visits / visitors)``, with unit
    variance. The part is the root of their sum, weighted by each scale's own-place share.
    """
    place, half = places.numberings[0], len(events) // 2
    early, late = visits(events, place, slice(half)), visits(events, place, slice(half, None))
    whole = early + late
    scales = [([whole, *(visits(events, each) for each in places.numberings[1:])], _own_share(early, late))]

    position = np.column_stack([np.bincount(place, values) / np.bincount(place) for values in xy.T])
    for side in _coarser_sides(xy, places.side or 2 * events.resolution):
        merges = [_merging(cells(position, side, shift)) for shift in _SHIFTS]
        scales.append(([whole @ merge for merge in merges], _own_share(early @ merges[0], late @ merges[0])))

    profiles = []
    for done, (grids, share) in enumerate(scales):
        progress("comparing places", done, len(scales))
        profile = sparse.hstack([_profile(counts, _visitors(counts)) for counts in grids], format="csr")
        profiles.append(profile * np.sqrt(share * unit_scale(product(profile, profile))))
    profile = sparse.hstack(profiles, format="csr")
    profile = keep_entries(profile, profile.data > 0)
    own_share = max(share for _, share in scales)
    return scaled(standardised(product(profile, profile, np.sqrt)), own_share), own_share


def _coarser_sides(xy: Array, finest: float) -> list[float]:
    """Return sides that step down from the median distance between events, while a square holds a few places."""
    sample = xy[spread(len(xy), _SAMPLED_EVENTS)]
    side, sides = float(np.median(pdist(sample))) if len(sample) > 1 else 0.0, []
    while (side := side / _GRID_RATIO) > 2 * finest:
        sides.append(side)
    return sides


def _merging(square: Array) -> sparse.csr_array:
    """Return the (places, squares) matrix that adds up the places in each square."""
    return sparse.csr_array((np.ones(len(square)), (np.arange(len(square)), square)))


def _visitors(counts: sparse.csr_array) -> Array:
    return np.bincount(counts.indices, minlength=counts.shape[1])


def _profile(counts: sparse.csr_array, visitors: Array) -> sparse.csr_array:
    """Return each node's ``sqrt(visits / visitors)``, as a vector of length 1."""
    values, rows = counts.data / visitors[counts.indices], rows_of(counts)
    values = np.sqrt(values / np.bincount(rows, values)[rows])
    return sparse.csr_array((values, counts.indices, counts.indptr), counts.shape)


def _own_share(early: sparse.csr_array, late: sparse.csr_array) -> float:
    """Return the share of the match between a node's early and late places that other nodes' late places lack.

    It is near 1 for people with their own haunts, and near 0 where all nodes draw on one map.
    """
    visitors = _visitors(early + late)
    early, late = _profile(early, visitors), _profile(late, visitors)
    own_match, every_match = early.multiply(late).sum(), early.sum(axis=0) @ late.sum(axis=0)
    before, after = np.diff(early.indptr) > 0, np.diff(late.indptr) > 0
    own_pairs = int((before & after).sum())
    other_pairs = int(before.sum()) * int(after.sum()) - own_pairs
    if not (own_pairs and other_pairs and every_match):
        return 1.0  # Nothing speaks against it.
    other_mean, own_mean = (every_match - own_match) / other_pairs, own_match / own_pairs
    return float(np.clip(1 - other_mean / own_mean, 0, 1)) if own_mean else 0.0
