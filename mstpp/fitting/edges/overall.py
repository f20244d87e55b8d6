"""The test of whether there is any triggering at all, pooled over the edges."""

import numpy as np
from scipy import sparse
from scipy.special import chdtrc

from mstpp._core.arrays import Array
from mstpp._core.concave import maximise, objective
from mstpp._core.machine import thread_map
from mstpp.fitting.prior import EdgePrior
from mstpp.process.conditional import Process
from mstpp.process.design import Design, Run


def pooled_p_value(
    process: Process, design: Design, background: Array, prior: EdgePrior, controlled: bool, freedom: float
) -> float:
    """Test two weights against none: one for all loops, and one for all other edges, shared out by the targets' sizes.

    This finds triggering that is too thinly spread for any one edge to show. The kernels were learnt from these same
    events, so their degrees of `freedom` are added to the two of the weights.
    """
    events, nodes = process.events, len(process.events.nodes)
    size = events.counts / len(events)
    mask = None if prior.mask is None else sparse.csr_array(prior.mask.T)

    def columns(sums: sparse.csr_array, node: Array) -> list[Array]:
        sums = sums if mask is None else sparse.csr_array(sums * mask[node])
        own = sums[np.arange(len(node)), node]
        return [np.maximum(sums.sum(axis=1) - own, 0) * size[node], own]

    def rows(run: Run) -> Array:
        node = events.node[run.children]
        # Without triggering, all of a node's events are background.
        plain = background[run.children] * events.counts[node] / np.maximum(process.background_counts[node], 1e-300)
        parts = [plain]
        if controlled:
            parts += columns(design.control_sums(run.children, np.arange(nodes)), node)
        parts += columns(design.sums(run.children), node)
        return np.column_stack(parts) / np.maximum(plain, 1e-300)[:, None]

    loops = prior.possible_targets(events.counts)[1]
    reached = (1.0 if mask is None else size @ mask) - size * loops

    def integrals(exposure: Array) -> list[float]:
        return [exposure[0] @ reached, exposure[1] @ loops]

    X = np.concatenate(list(thread_map(rows, design.runs())))
    cost = np.array(
        [len(events), *(integrals(design.control_exposure) if controlled else []), *integrals(design.exposure)]
    )
    used, tested = (cost > 1e-9) & X.any(axis=0), np.arange(len(cost)) >= len(cost) - 2

    def best(chosen: Array) -> float:
        start = np.where(np.arange(len(cost)) == 0, 1.0, 0.01 * len(events) / np.maximum(cost, 1e-9))[chosen]
        return float(objective(X[:, chosen], cost[chosen], maximise(X[:, chosen], cost[chosen], start))[0])

    ratio = 2 * (best(used) - best(used & ~tested))
    return float(chdtrc((used & tested).sum() + freedom, ratio)) if ratio > 1e-6 else 1.0
