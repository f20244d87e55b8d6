"""What each edge's events say of its weight, under a prior that most edges are absent.

An edge exists with some odds, and then has an exponential weight. With all other edges held, its likelihood is
``exp(-K * exposure) * prod over events of (1 + K * ratio)``, where `ratio` is the event's design entry over the rest
of its intensity. Laplace's method in log K integrates that to within a few per cent, for one event or for thousands.

Each event then sees the edge's mean weight given all *other* events, so that none vouches for its own edge. This is
expectation propagation.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mstpp._core.arrays import Array
from mstpp._core.compiled import compiled

# A node keeps this share of its events as background, so that each of them stays possible.
_LEAST_BACKGROUND = 1e-9


class Sums(NamedTuple):
    """Sums over each edge's events, at a trial weight that gives each a responsibility p.

    `crowding` weighs p by the event's responsibilities to all edges, and so bounds the curvature when all move at once.
    """

    children: Array
    squares: Array
    log_gain: Array
    crowding: Array


class Belief(NamedTuple):
    """For each edge: its `weight` if it exists, the `sharpness` of that on the log scale, and the odds `against` it.

    Its events take on that belief by a share `pace` of the way.
    """

    weight: Array
    sharpness: Array
    against: Array
    pace: Array


@dataclass
class Block:
    """The events of a run of targets, and their design entries along the edges that are still in play.

    Entry k adds ``weight[k] * value[k]`` to the intensity of event ``row[k]``, along the edge ``edges[slot[k]]``.
    """

    children: Array
    node: Array
    shape: Array
    counts: Array
    edges: Array
    row: Array
    slot: Array
    value: Array
    weight: Array
    # From `measure` until `reweigh`: each event's background and triggered rates, and each edge's trial weight.
    _measured: tuple[Array, Array, Array] = field(init=False, repr=False)

    @classmethod
    def empty(cls, children: Array, node: Array, shape: Array, counts: Array) -> "Block":
        """Return a block with no entries. `node` numbers its targets from 0, and `counts` are their backgrounds."""
        whole, real = np.empty(0, np.int32), np.empty(0)
        return cls(children, node, shape, counts, np.empty(0, np.int64), whole, whole, real, real)

    def add(self, design: sparse.coo_array, edge: Array, weights: Array) -> None:
        """Add the entries of `design` along each `edge`, but for those marked -1. All edges have `weights` so far."""
        kept = np.flatnonzero(edge >= 0)
        low = edge[kept].min(initial=len(weights))
        used = np.bincount(edge[kept] - low) > 0
        slot = len(self.edges) - 1 + np.cumsum(used, dtype=np.int32)[edge[kept] - low]
        self.edges = np.append(self.edges, low + np.flatnonzero(used))
        self.row, self.slot = np.append(self.row, design.row[kept].astype(np.int32)), np.append(self.slot, slot)
        self.value, self.weight = np.append(self.value, design.data[kept]), np.append(self.weight, weights[edge[kept]])

    def keep(self, alive: Array) -> None:
        """Drop the entries of every edge that is not `alive`."""
        alive = alive[self.edges]
        kept = np.flatnonzero(alive[self.slot])
        self.edges, self.slot = self.edges[alive], (np.cumsum(alive, dtype=np.int32) - 1)[self.slot[kept]]
        self.row, self.value, self.weight = self.row[kept], self.value[kept], self.weight[kept]

    @property
    def background(self) -> Array:
        """The background rate at each event."""
        return self.counts[self.node] * self.shape

    def by_event(self, values: Array) -> Array:
        """Sum values of the entries for each event."""
        return np.bincount(self.row, values, len(self.children))

    def offspring(self) -> Array:
        """Return the expected number of children along each of `edges`."""
        return _offspring(*self._entries, self.background + self._triggered(), len(self.edges))

    @property
    def _entries(self) -> tuple[Array, Array, Array, Array]:
        return self.row, self.slot, self.value, self.weight

    def _triggered(self) -> Array:
        return _triggered(self.row, self.value, self.weight, len(self.children))

    def measure(self, trial: Array) -> Sums:
        """Update the background counts, and return the sums for `edges` at their `trial` weights."""
        triggered = self._triggered()
        self._update_counts(triggered)
        self._measured = self.background, triggered, trial[self.edges]
        return Sums(*_measure(*self._entries, *self._measured).T)

    def _update_counts(self, triggered: Array) -> None:
        size = np.bincount(self.node, minlength=len(self.counts))
        p = self.background / (self.background + triggered)
        found, squares = (np.bincount(self.node, values, len(size)) for values in (p, p * p))
        # Newton's step, which stays within a factor of 2.
        factor = np.clip(1 + (found - self.counts) / np.maximum(squares, 1e-300), 0.5, 2)
        self.counts = np.clip(self.counts * factor, _LEAST_BACKGROUND * size, size)

    def reweigh(self, belief: Belief) -> None:
        """Move each entry's weight toward the edge's mean weight without that event."""
        _reweigh(*self._entries, *self._measured, np.column_stack([values[self.edges] for values in belief]))


@compiled
def _triggered(row: Array, value: Array, weight: Array, events: int) -> Array:
    triggered = np.zeros(events)
    for k in range(len(row)):
        triggered[row[k]] += weight[k] * value[k]
    return triggered


@compiled
def _offspring(row: Array, slot: Array, value: Array, weight: Array, intensity: Array, edges: int) -> Array:
    offspring = np.zeros(edges)
    for k in range(len(row)):
        offspring[slot[k]] += weight[k] * value[k] / intensity[row[k]]
    return offspring


@compiled
def _measure(
    row: Array, slot: Array, value: Array, weight: Array, background: Array, triggered: Array, trial: Array
) -> Array:
    """Return the four `Sums` of each edge, as a row."""
    sums = np.zeros((len(trial), 4))
    for k in range(len(row)):
        event, edge = row[k], slot[k]
        others = max(triggered[event] - weight[k] * value[k], 0.0)
        rest, own = background[event] + others, trial[edge] * value[k]
        inverse = 1 / (rest + own)
        p = own * inverse
        sums[edge, 0] += p
        sums[edge, 1] += p * p
        # Most entries are slight, and for those the series of the logarithm is far quicker.
        sums[edge, 2] += p + p * p * (1 / 2 + p / 3) if p < 0.02 else np.log1p(own / rest)
        sums[edge, 3] += p * (p + others * inverse)
    return sums


@compiled
def _reweigh(
    row: Array,
    slot: Array,
    value: Array,
    weight: Array,
    background: Array,
    triggered: Array,
    trial: Array,
    belief: Array,
) -> None:
    for k in range(len(row)):
        event, edge = row[k], slot[k]
        rest = background[event] + max(triggered[event] - weight[k] * value[k], 0.0)
        p = trial[edge] * value[k] / (rest + trial[edge] * value[k])
        without = belief[edge, 0] * (1 - p / (belief[edge, 1] + p * (1 - p)))
        # The event's own evidence for the edge is taken out of its odds.
        without *= rest / (rest + belief[edge, 2] * (rest + without * value[k]))
        weight[k] += belief[edge, 3] * (without - weight[k])


def log_evidence(weight: Array, sums: Sums, exposure: Array, mean: Array) -> Array:
    """Return the log of how much likelier the events are with each edge than without, if `weight` is near its mode."""
    rate, sharpness = exposure + 1 / mean, 1 + sums.squares
    slope = 1 + sums.children - weight * rate
    peak = np.log(weight / mean) - weight * rate + sums.log_gain + np.minimum(slope**2 / (2 * sharpness), np.abs(slope))
    # The last term is Stirling's, which makes the result all but exact for an edge with no events.
    return peak + 0.5 * np.log(2 * np.pi / sharpness) + 1 / (12 * sharpness)


def next_weight(weight: Array, sums: Sums, exposure: Array, mean: Array) -> Array:
    """Return a step toward each edge's mode that stays safe when all edges take theirs at once."""
    rate = exposure + 1 / mean
    slope = 1 + sums.children - weight * rate
    by_em = (1 + sums.children) / rate
    by_newton = weight * np.clip(1 + slope / (1 + sums.crowding), 1 / 3, 3)
    return np.where(slope > 0, np.maximum(by_em, by_newton), np.minimum(by_em, by_newton))
