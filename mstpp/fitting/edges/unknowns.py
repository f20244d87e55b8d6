"""The weights that pooling has in play: those of edges, and of their controls."""

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy import sparse

from mstpp._core.arrays import Array
from mstpp._core.compiled import compiled
from mstpp.pairs.edge_index import EdgeIndex

BETWEEN, LOOP, CONTROL = 0, 1, 2


@dataclass
class Unknowns:
    """One row for each weight, in order of `kind`: `BETWEEN` or `LOOP`, plus `CONTROL` for an edge's control.

    Attributes
    ----------
    edge : the position of its edge.
    partner : the row with which it shares its weight, or -1.
    exposure : its expected children at a weight of 1.
    offset, bias : what its target's size adds to the log odds that it exists, and the factor on the odds.
    trial : its weight if it exists.
    seen, move, pace : the weight that events see, that weight's last move, and the share of a move that is taken.
    children : its expected children when they were last counted.
    """

    edge: Array
    kind: Array
    partner: Array
    exposure: Array
    offset: Array
    bias: Array
    trial: Array
    seen: Array
    move: Array
    pace: Array
    children: Array

    def __len__(self) -> int:
        return len(self.edge)

    def of_kind(self, kind: int) -> slice:
        """Return the rows of one kind."""
        return slice(*np.searchsorted(self.kind, np.array([kind, kind + 1], self.kind.dtype)))

    def shared(self, values: Array) -> Array:
        """Add to each row of `values` that of its partner."""
        if not len(self) or self.partner[0] < 0:
            return values
        total, rows = values.copy(), self.of_kind(BETWEEN)
        total[rows] += values[self.partner[rows]]
        return total

    def take(self, kept: Array) -> tuple["Unknowns", Array]:
        """Return the rows that are `kept`, and the new number of each row, or -1."""
        rows = np.flatnonzero(kept)
        number = np.full(len(self) + 1, -1, np.int32)
        number[rows] = np.arange(len(rows))
        taken = Unknowns(*(getattr(self, field.name).take(rows) for field in fields(self)))
        return replace(taken, partner=number[taken.partner]), number

    def followed_by(self, other: "Unknowns") -> "Unknowns":
        """Return these rows and then those of `other`, which have no partners."""
        return Unknowns(*(np.append(getattr(self, field.name), getattr(other, field.name)) for field in fields(self)))


def along_edges(sums: sparse.csr_array, target: Array, edges: EdgeIndex, number: Array) -> tuple[Array, Array, Array]:
    """Return the rows, edges' numbers and values of the entries of `sums`, whose rows are in order of their `target`.

    An entry is left out if its edge is not among `edges`, or has the `number` -1.
    """
    entries = sums.indptr.astype(np.int32, copy=False), sums.indices.astype(np.int32, copy=False), sums.data
    return _along_edges(*entries, target.astype(np.int32), edges.starts, edges.source, number)


@compiled
def _along_edges(
    ends: Array, columns: Array, values: Array, target: Array, starts: Array, source: Array, number: Array
) -> tuple[Array, Array, Array]:
    rows, slots, kept = np.empty(len(values), np.int32), np.empty(len(values), np.int32), np.empty(len(values))
    by_source, size = np.full(len(starts), -1, np.int32), 0
    for row in range(len(target)):
        if row == 0 or target[row] != target[row - 1]:
            for edge in range(starts[target[row]], starts[target[row] + 1]):
                by_source[source[edge]] = number[edge]
        for k in range(ends[row], ends[row + 1]):
            rows[size], slots[size], kept[size] = row, by_source[columns[k]], values[k]
            size += slots[size] >= 0
        if row + 1 < len(target) and target[row] != target[row + 1]:
            for edge in range(starts[target[row]], starts[target[row] + 1]):
                by_source[source[edge]] = -1
    return rows[:size].copy(), slots[:size].copy(), kept[:size].copy()
