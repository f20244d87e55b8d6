"""Which weight a pair of nodes uses."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from mstpp._core.arrays import Array
from mstpp._core.compiled import compiled

# Up to this many pairs of nodes, a look-up goes through a full table.
_TABLED = 1_000_000


def edge_keys(source: Array, target: Array, nodes: int) -> Array:
    """Number pairs of nodes column by column of K, so that the edges into one node lie together."""
    return np.asarray(target, np.int64) * nodes + source


@dataclass(frozen=True, eq=False)
class EdgeIndex:
    """A list of edges among `nodes` nodes, as sorted `edge_keys`. An array of weights follows this order."""

    nodes: int
    keys: Array

    @classmethod
    def complete(cls, nodes: int) -> "EdgeIndex":
        """List every pair of nodes."""
        return cls(nodes, np.arange(nodes**2))

    @classmethod
    def merged(cls, nodes: int, keys: list[Array]) -> "EdgeIndex":
        """List each edge that occurs in any of the arrays of `keys`."""
        every = np.concatenate(keys).astype(np.int64, copy=False)
        every.sort()
        return cls(nodes, every[np.diff(every, prepend=-1) != 0])

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "EdgeIndex":
        """List the entries of a matrix that are not 0."""
        source, target = matrix.nonzero()
        return cls.merged(matrix.shape[0], [edge_keys(source, target, matrix.shape[0])])

    def __len__(self) -> int:
        return len(self.keys)

    @cached_property
    def source(self) -> Array:
        """Each edge's source."""
        return (self.keys % self.nodes).astype(np.int32)

    @cached_property
    def target(self) -> Array:
        """Each edge's target."""
        return (self.keys // self.nodes).astype(np.int32)

    @cached_property
    def loops(self) -> Array:
        """The positions of the edges from a node to itself."""
        return np.flatnonzero(self.source == self.target)

    @cached_property
    def mirror(self) -> Array:
        """The position of each edge's reverse, or -1."""
        return self.find(self.target, self.source)

    @cached_property
    def starts(self) -> Array:
        """The edges into node v are those from ``starts[v]`` until ``starts[v + 1]``."""
        return np.searchsorted(self.keys, np.arange(self.nodes + 1) * self.nodes)

    @cached_property
    def _table(self) -> Array:
        table = np.full(self.nodes**2, -1, np.int32)
        table[self.keys] = np.arange(len(self))
        return table

    def find(self, source: Array, target: Array) -> Array:
        """Return the position of each pair of nodes, or -1 where it is not listed."""
        if self.nodes**2 <= _TABLED:
            return self._table.take(edge_keys(source, target, self.nodes))
        return _search(self.starts, self.source, np.asarray(source, np.int32), np.asarray(target, np.int32))

    def both_ways(self) -> "EdgeIndex":
        """Return the index that also lists the reverse of each edge."""
        return EdgeIndex.merged(self.nodes, [self.keys, edge_keys(self.target, self.source, self.nodes)])

    def take(self, positions: Array) -> "EdgeIndex":
        """Return the index of the edges at rising `positions`, or of those that a boolean array marks."""
        return EdgeIndex(self.nodes, self.keys[positions])

    def weights(self, matrix: sparse.csr_array) -> Array:
        """Return the entry of `matrix` for each edge."""
        return np.asarray(matrix[self.source, self.target]).ravel() if len(self) else np.empty(0)

    def matrix(self, weights: Array) -> sparse.csr_array:
        """Return the positive `weights` as K."""
        kept = weights > 0
        return sparse.csr_array((weights[kept], (self.source[kept], self.target[kept])), (self.nodes, self.nodes))


@compiled
def _search(starts: Array, listed: Array, source: Array, target: Array) -> Array:
    """Find each `source` among those that are `listed` in its target's column."""
    found = np.full(len(source), -1)
    for k in range(len(source)):
        low, size = starts[target[k]], starts[target[k] + 1] - starts[target[k]]
        if size == 0:
            continue
        while size > 1:
            low += (size >> 1) * (listed[low + (size >> 1)] <= source[k])
            size -= size >> 1
        if listed[low] == source[k]:
            found[k] = low
    return found
