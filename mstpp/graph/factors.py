"""Two models of a symmetric network with a given number of groups. Each step costs edges times groups."""

import numpy as np
from scipy import sparse
from scipy.special import betaln, digamma, entr, gammaln, softmax

from mstpp._core.arrays import Array
from mstpp.graph.matrices import rows_of

_STEPS = 200


def modularity(matrix: sparse.csr_array, group: Array) -> float:
    """Return the Newman-Girvan modularity of a grouping."""
    source, share = group[rows_of(matrix)], matrix.data / matrix.data.sum()
    return float(share[source == group[matrix.indices]].sum() - (np.bincount(source, share) ** 2).sum())


def symmetric_nmf(matrix: sparse.csr_array, groups: int, rng: np.random.Generator) -> tuple[float, Array]:
    """Minimise ``|A - H H'|^2`` over H >= 0, where A is the matrix over the roots of its row and column sums.

    Return minus that loss, up to a constant, and each node's largest factor.
    """
    scale = sparse.diags_array(matrix.sum(axis=1) ** -0.5)
    affinity = sparse.csr_array(scale @ matrix @ scale)
    factors = rng.uniform(0, 2 * np.sqrt(affinity.mean() / groups), (matrix.shape[0], groups))
    score = -np.inf
    for step in range(_STEPS):
        pull, gram = affinity @ factors, factors.T @ factors
        previous, score = score, float(2 * np.vdot(pull, factors) - np.vdot(gram, gram))
        # A random start lies near a saddle, where the first steps gain little.
        if step > 50 and abs(score - previous) < 1e-6 * abs(score):
            break
        # The full multiplicative step can oscillate; half of it does not.
        factors *= 0.5 + 0.5 * pull / (factors @ gram + 1e-300)
    return score, factors.argmax(axis=1)


def block_model(matrix: sparse.csr_array, groups: int, rng: np.random.Generator) -> tuple[float, Array]:
    """Fit a block model in which each pair of groups has a chance of an edge, and a rate for its exponential weight.

    The weights have mean 1. Priors are flat on the chances and the groups' shares, and Gamma(1, 1) on
    the rates. Return the variational bound on the log evidence, and each node's likeliest group.
    """
    present = sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
    member = np.eye(groups)[symmetric_nmf(matrix, groups, rng)[1]]
    upper, once = np.triu_indices(groups), 1 - np.eye(groups) / 2
    best, previous = (-np.inf, member.argmax(axis=1)), -np.inf
    for _ in range(_STEPS):
        sizes = member.sum(axis=0)
        # Each node's edges, missing edges and weight toward each group; then the same between groups.
        edges, weight = present @ member, matrix @ member
        gaps = np.maximum(sizes - member - edges, 0)
        hits, misses, mass = (1 + once * (member.T @ part) for part in (edges, gaps, weight))
        blocks = betaln(hits, misses) + gammaln(hits) - hits * np.log(mass)
        shares = gammaln(1 + sizes).sum() + gammaln(groups) - gammaln(len(member) + groups)
        bound = float(blocks[upper].sum() + shares + entr(member).sum())
        if bound > best[0]:
            best = bound, member.argmax(axis=1)
        if abs(bound - previous) < 1e-6 * abs(bound):
            break
        previous, both = bound, digamma(hits + misses)
        evidence = edges @ (2 * digamma(hits) - both - np.log(mass)) + gaps @ (digamma(misses) - both)
        # All nodes move at once, so a full step could swap two of them back and forth.
        member = (member + softmax(evidence - weight @ (hits / mass) + digamma(1 + sizes), axis=1)) / 2
    return best
