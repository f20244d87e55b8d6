"""Evaluate a model on events of unknown node, as the arrays that the sampler needs."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from mstpp._core.arrays import Array
from mstpp.analysis.attribution.sampler import LabelPosterior, Links
from mstpp.errors import InputError
from mstpp.events import Events
from mstpp.process.dispersal import Dispersal

# A link is left out if, whatever the two nodes, it could add less than this share to its child's intensity.
_NEGLIGIBLE = 1e-4
_BYTES_PER_LINK = 120


def label_posterior(
    events: Events, K: Array, dispersal: Dispersal, base: Array, bases: Array, memory: int
) -> LabelPosterior:
    """Return the posterior of the unknown nodes. `base` and `bases` are the sampler's, with the background alone."""
    node, unknown = events.node, events.node < 0
    slot, loops, between = np.cumsum(unknown) - 1, K.diagonal(), K - np.diag(K.diagonal())
    base, bases, parts, size = base.copy(), bases.copy(), [], 0
    xy = events.xy if dispersal.spatial else None
    # With every parent of node 0, a child of node 0 gets the kernel within a node, and one of node 1 the other.
    zeros, ones = np.zeros_like(node), np.ones_like(node)
    alike = replace(events, node=zeros)
    for pairs in dispersal.support.search(events).pairs(events.t, xy):
        own, other = (dispersal.on_pairs(pairs, alike, target, xy) for target in (zeros, ones))
        source, queries = node.take(pairs.parent), np.arange(pairs.queries.start, pairs.queries.stop)

        known = source >= 0
        entries, shape = (pairs.child[known] - queries[0], source[known]), (len(queries), len(K))
        added = sparse.csr_array((other[known], entries), shape) @ between
        added += sparse.csr_array((own[known], entries), shape).toarray() * loops
        solved, unsolved = queries[~unknown[queries]], queries[unknown[queries]]
        base[solved] += added[solved - queries[0], node[solved]]
        bases[slot[unsolved]] += added[unsolved - queries[0]]
        base[unsolved] = bases[slot[unsolved]].mean(axis=1)

        kept = ~known & (own * loops.max() + other * between.max() > _NEGLIGIBLE * base.take(pairs.child))
        parts.append((pairs.parent[kept], pairs.child[kept], other[kept], own[kept]))
        size += int(kept.sum())
        if size * _BYTES_PER_LINK > memory:
            raise InputError(
                f"The events of unknown node have over {size:,} possible children, which do not fit in memory. "
                "Lower --max-lag or --max-distance, or raise --memory."
            )
    links = Links(*map(np.concatenate, zip(*parts, strict=True)))
    remaining = events.window[1] - events.t[unknown]
    offspring = np.outer(dispersal.mass(remaining, False), between.sum(axis=1))
    offspring += np.outer(dispersal.mass(remaining, True), loops)
    return LabelPosterior(node, K, links, base, bases, offspring)
