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


@dataclass
class Block:
    """The events of a run of targets, and their design entries along the edges that are still in play.

    Entry k adds ``weight[k] * value[k]`` to the intensity of event ``row[k]``, along edge ``slot[k]``. No two blocks
    share an edge, so they can all write to one table of the edges at once.
    """

    children: Array
    node: Array
    shape: Array
    counts: Array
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
        return cls(children, node, shape, counts, whole, whole, real, real)

    def add(self, row: Array, slot: Array, value: Array, weights: Array) -> None:
        """Add entries, whose edges have these `weights` so far."""
        new = row, slot, value, weights.take(slot)
        joined = map(np.append, self._entries, new) if len(self.row) else new
        self.row, self.slot, self.value, self.weight = joined

    def renumber(self, number: Array) -> None:
        """Give each edge its new `number`, and drop the entries of those marked -1."""
        size = _renumber(*self._entries, number)
        self.row, self.slot, self.value, self.weight = (values[:size].copy() for values in self._entries)

    @property
    def background(self) -> Array:
        """The background rate at each event."""
        return self.counts[self.node] * self.shape

    def by_event(self, values: Array) -> Array:
        """Sum values of the entries for each event."""
        return np.bincount(self.row, values, len(self.children))

    def add_offspring(self, offspring: Array) -> None:
        """Add the expected number of children along each edge to `offspring`."""
        _add_offspring(*self._entries, self.background + self._triggered(), offspring)

    @property
    def _entries(self) -> tuple[Array, Array, Array, Array]:
        return self.row, self.slot, self.value, self.weight

    def _triggered(self) -> Array:
        return _triggered(self.row, self.value, self.weight, len(self.children))

    def measure(self, trial: Array, sums: Array) -> None:
        """Update the background counts, and add to each edge's row of `sums` its `Sums` at its `trial` weight."""
        triggered = self._triggered()
        self._update_counts(triggered)
        self._measured = self.background, triggered, trial
        _measure(*self._entries, *self._measured, sums)

    def _update_counts(self, triggered: Array) -> None:
        size = np.bincount(self.node, minlength=len(self.counts))
        p = self.background / (self.background + triggered)
        found, squares = (np.bincount(self.node, values, len(size)) for values in (p, p * p))
        # Newton's step, which stays within a factor of 2.
        factor = np.clip(1 + (found - self.counts) / np.maximum(squares, 1e-300), 0.5, 2)
        self.counts = np.clip(self.counts * factor, _LEAST_BACKGROUND * size, size)

    def reweigh(self, belief: Array) -> None:
        """Move each entry's weight toward the edge's mean weight without that event.

        An edge's row of `belief` holds its weight if it exists, the sharpness of that on the log scale, the odds
        against it, and the share of the way that its events move.
        """
        _reweigh(*self._entries, *self._measured, belief)


@compiled
def _renumber(row: Array, slot: Array, value: Array, weight: Array, number: Array) -> int:
    size = 0
    for k in range(len(row)):
        row[size], slot[size], value[size], weight[size] = row[k], number[slot[k]], value[k], weight[k]
        size += slot[size] >= 0
    return size


@compiled
def _triggered(row: Array, value: Array, weight: Array, events: int) -> Array:
    triggered = np.zeros(events)
    for k in range(len(row)):
        triggered[row[k]] += weight[k] * value[k]
    return triggered


@compiled
def _add_offspring(row: Array, slot: Array, value: Array, weight: Array, intensity: Array, offspring: Array) -> None:
    for k in range(len(row)):
        offspring[slot[k]] += weight[k] * value[k] / intensity[row[k]]


@compiled
def _measure(
    row: Array, slot: Array, value: Array, weight: Array, background: Array, triggered: Array, trial: Array, sums: Array
) -> None:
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
        own = trial[edge] * value[k]
        p = own / (rest + own)
        without = belief[edge, 0] * (1 - p / (belief[edge, 1] + p * (1 - p)))
        # The event's own evidence for the edge is taken out of its odds.
        without *= rest / (rest + belief[edge, 2] * (rest + without * value[k]))
        weight[k] += belief[edge, 3] * (without - weight[k])


def log_evidence(weight: Array, sums: Sums, exposure: Array, mean: Array | float) -> Array:
    """Return the log of how much likelier the events are with each edge than without, if `weight` is near its mode."""
    rate, sharpness = exposure + 1 / mean, 1 + sums.squares
    slope = 1 + sums.children - weight * rate
    peak = np.log(weight / mean) - weight * rate + sums.log_gain + np.minimum(slope**2 / (2 * sharpness), np.abs(slope))
    # The last term is Stirling's, which makes the result all but exact for an edge with no events.
    return peak + 0.5 * np.log(2 * np.pi / sharpness) + 1 / (12 * sharpness)


def next_weight(weight: Array, sums: Sums, exposure: Array, mean: Array | float) -> Array:
    """Return a step toward each edge's mode that stays safe when all edges take theirs at once."""
    rate = exposure + 1 / mean
    slope = 1 + sums.children - weight * rate
    by_em = (1 + sums.children) / rate
    by_newton = weight * np.clip(1 + slope / (1 + sums.crowding), 1 / 3, 3)
    return np.where(slope > 0, np.maximum(by_em, by_newton), np.minimum(by_em, by_newton))
