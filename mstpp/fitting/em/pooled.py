"""The prior under which kernels are learnt where edges are many and events few.

Plain EM would give each event an edge of its own, and call it triggered. Drawn toward a common weight, the edges pool
their evidence instead: in the limit, the fit ignores the nodes' labels. That common weight is learnt as well.
"""

from dataclasses import dataclass, replace

import numpy as np

from mstpp._core.arrays import Array
from mstpp._core.compiled import compiled
from mstpp.fitting.em.sample import Sample
from mstpp.fitting.prior import EdgePrior
from mstpp.pairs.edge_index import EdgeIndex

# The strength grows by this much for each edge per event, beyond the number that plain EM can bear.
_STRENGTH_PER_EDGE, _BEARABLE = 3.0, 0.1
# An edge with this many children no longer rests on any one event. Its weight is then trusted with the second number.
_ESTABLISHED, _TRUST = 3.0, 10.0
_STEPS = 3
_LEAST_LEVEL = 1e-9


def pooled_strength(edges: int, events: int) -> float:
    """Return the children that the prior is worth, where so many `edges` have a pair of `events` along them."""
    return _STRENGTH_PER_EDGE * max(edges / events - _BEARABLE, 0.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class PooledPrior(EdgePrior):
    """A gamma prior whose mode is a level times an edge's `size`, with one level for loops and one for other edges.

    Edges that no pair lies along keep the mode as their weight. At a level of 1 they expect `unlisted` children.
    """

    size: Array
    kind: Array
    unlisted: Array

    @classmethod
    def of(cls, prior: EdgePrior, edges: EdgeIndex, free: Array, sample: Sample) -> "PooledPrior":
        """Return `prior`, pooled over the `free` edges as strongly as their number needs."""
        counts, sizes = sample.events.counts, sample.children.counts
        strength = pooled_strength(int(free.sum()), int(sizes.sum()))
        share, kind = sizes / counts.sum(), (edges.source == edges.target).astype(np.int8)
        size = np.where(kind, sample.share[edges.target], prior.constrained(edges, share[edges.target]))
        loops = prior.possible_targets(counts)[1]
        reached = (share.sum() if prior.mask is None else prior.mask @ share) - share * loops
        listed = np.bincount(kind, counts[edges.source] * size * free, 2)
        unlisted = np.maximum(np.array([counts @ reached, sizes @ loops]) - listed, 0)
        return cls(prior.symmetric, prior.mask, strength, size=np.maximum(size, 1e-300), kind=kind, unlisted=unlisted)

    @classmethod
    def around(cls, prior: EdgePrior, edges: EdgeIndex, free: Array, sample: Sample, K: Array) -> "PooledPrior":
        """Return the prior that draws each edge toward its weight in a pooled `K`, or weak ones toward their mean."""
        plain = cls.of(prior, edges, free, sample)
        exposure = sample.events.counts[edges.source] * free
        weak = prior.constrained(edges, K * exposure) < _ESTABLISHED
        children, expected = (np.bincount(plain.kind, values * exposure * weak, 2) for values in (K, plain.size))
        level = (children + 0.1) / (expected + plain.unlisted + 1)
        size = np.where(weak, plain.size * level[plain.kind], K)
        return replace(plain, strength=max(plain.strength, _TRUST), size=size, unlisted=plain.unlisted * level)

    def log_density(self, edges: EdgeIndex, free: Array, K: Array) -> float:
        """Return the log prior at the best levels, less the children that the unlisted edges then expect."""
        number, total, logs = _totals(K, self.size, self.kind, free)
        root = np.sqrt(number**2 + 4 * self.unlisted * total / self.strength)
        level = np.maximum(2 * total / np.maximum(number + root, 1e-300), _LEAST_LEVEL)
        penalty = logs - number @ np.log(level) - (total / level).sum() + number.sum()
        return float(self.strength * penalty - self.unlisted @ level)

    def best_weights(self, edges: EdgeIndex, free: Array, children: Array, exposure: Array) -> Array:
        children, exposure = self.constrained(edges, children), self.constrained(edges, exposure)
        return _best_weights(children, exposure, self.size, self.kind, free, self.strength, self.unlisted)


@compiled
def _totals(K: Array, size: Array, kind: Array, free: Array) -> tuple[Array, Array, float]:
    """Return the number of free edges of each kind, the sum of their weights over their sizes, and that of all logs."""
    number = total = logs = loops = of_loops = 0.0
    product = 1.0
    for edge in range(len(K)):
        if free[edge]:
            relative = max(K[edge] / size[edge], 1e-200)
            number, total = number + 1, total + relative
            loops, of_loops = loops + kind[edge], of_loops + kind[edge] * relative
            # A logarithm is dear, so one is taken of many factors.
            product *= relative
            if not 1e-100 < product < 1e100:
                logs, product = logs + np.log(product), 1.0
    return np.array([number - loops, loops]), np.array([max(total - of_loops, 0.0), of_loops]), logs + np.log(product)


@compiled
def _best_weights(
    children: Array, exposure: Array, size: Array, kind: Array, free: Array, strength: float, unlisted: Array
) -> Array:
    """Find the two levels by a few steps toward their fixed point, and return the weights that go with them."""
    level = np.zeros(2)
    for _ in range(_STEPS):
        found, expected = np.zeros(2), unlisted / strength
        for edge in range(len(children)):
            if free[edge]:
                trust = 1 / (exposure[edge] * size[edge] * level[kind[edge]] + strength)
                found[kind[edge]] += children[edge] * trust
                expected[kind[edge]] += exposure[edge] * size[edge] * trust
        level = np.maximum(found / np.maximum(expected, 1e-300), _LEAST_LEVEL)
    K = np.zeros(len(children))
    for edge in range(len(children)):
        mode = level[kind[edge]] * size[edge] * free[edge]
        K[edge] = mode * (children[edge] + strength) / (exposure[edge] * mode + strength)
    return K
