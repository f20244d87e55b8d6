"""What is known or assumed of K before the data: symmetry, a mask, and shrinkage."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from mstpp._core.arrays import Array
from mstpp._core.records import Record
from mstpp.errors import InputError
from mstpp.pairs.edge_index import EdgeIndex

# Where next to nothing is triggered, the prior's mode is as if this many children were.
_FEWEST_CHILDREN = 1e-3


@dataclass(frozen=True, eq=False)
class EdgePrior(Record):
    """K's constraints and penalty, and so its M-step.

    With a `mask`, only its edges may exist. With a `strength`, each weight has a gamma prior that is worth
    that many children, and whose mode is `within` for a loop and `between` for any other edge.
    """

    symmetric: bool = False
    mask: sparse.csr_array | None = None
    strength: float = 0.0
    within: float = 1.0
    between: float = 1.0

    def allows(self, edges: EdgeIndex, counts: Array) -> Array:
        """Return which of the `edges` may exist, among nodes that have `counts` events."""
        allowed = (counts[edges.source] > 0) & (counts[edges.target] > 0)
        return allowed if self.mask is None else allowed & (edges.weights(self.mask) != 0)

    def possible_targets(self, counts: Array) -> tuple[Array, Array]:
        """Return, for each node, the number of other nodes that it may trigger, and whether it may trigger itself."""
        active = counts > 0
        if self.mask is None:
            return (active.sum() - 1) * active, active
        loops = self.mask.diagonal().astype(bool) & active
        return (self.mask @ active.astype(int)) * active - loops, loops

    def hypotheses(self, counts: Array) -> int:
        """Count the distinct edges that may exist."""
        between, within = (int(part.sum()) for part in self.possible_targets(counts))
        return (between // 2 if self.symmetric else between) + within

    def constrained(self, edges: EdgeIndex, K: Array) -> Array:
        """Return the weights nearest to `K` that are symmetric, if they must be."""
        return (K + K[edges.mirror]) / 2 if self.symmetric else K

    def centred(self, strength: float, children: tuple[float, float], exposure: Array, counts: Array) -> "EdgePrior":
        """Return the prior of this `strength` whose modes are the mean weights of all possible edges.

        `children` and the rows of `exposure`, which is each source's, are for edges between nodes and then for loops.
        """
        between, within = (
            max(born, _FEWEST_CHILDREN) / max(float(targets @ each), _FEWEST_CHILDREN)
            for born, targets, each in zip(children, self.possible_targets(counts), exposure, strict=True)
        )
        return replace(self, strength=strength, within=within, between=between)

    def modes(self, edges: EdgeIndex) -> Array:
        """Return the weight toward which each edge is drawn."""
        modes = np.full(len(edges), self.between)
        modes[edges.loops] = self.within
        return modes

    def log_density(self, edges: EdgeIndex, free: Array, K: Array) -> float:
        """Return the log prior of the `free` weights, relative to its peak."""
        if not self.strength:
            return 0.0
        ratio = np.maximum(K / self.modes(edges), 1e-300)[free]
        return self.strength * float(np.sum(np.log(ratio) - ratio + 1))

    def best_weights(self, edges: EdgeIndex, free: Array, children: Array, exposure: Array) -> Array:
        """Return the K that best explains these expected `children`: the M-step."""
        if self.strength:
            children = children + self.strength * free
            exposure = exposure + self.strength / self.modes(edges)
        if self.symmetric:
            children, exposure = children + children[edges.mirror], exposure + exposure[edges.mirror]
        return children / np.maximum(exposure, 1e-300)


def mask_matrix(
    mask: sparse.csr_array | Sequence[tuple[Hashable, Hashable]], nodes: Sequence[Hashable]
) -> sparse.csr_array:
    """Return a mask, which may list its edges by label, as a boolean matrix in the order of `nodes`."""
    size = len(nodes)
    if isinstance(mask, sparse.csr_array):
        if mask.shape != (size, size):
            raise InputError(f"The mask has shape {mask.shape}, but there are {size} nodes.")
        return mask
    position = {label: k for k, label in enumerate(nodes)}
    if unknown := [label for edge in mask for label in edge if label not in position]:
        raise InputError(
            f"The mask names {unknown[0]!r}, which is not a node. Check how its labels are spelt and typed."
        )
    ends = np.array([[position[label] for label in edge] for edge in mask], np.int32).reshape(-1, 2)
    return sparse.csr_array((np.ones(len(ends), bool), tuple(ends.T)), (size, size))
