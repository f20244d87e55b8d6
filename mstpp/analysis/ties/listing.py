"""Find the pairs that score highest, without scoring every pair."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np
from scipy import sparse

from mstpp._core.arrays import Array, batches
from mstpp.analysis.ties.terms import BATCH, NodeSum, Term
from mstpp.graph.matrices import rows_of

# Sketches are rough, so each node nominates this many times as many partners as it will keep.
_SPARE = 2


def candidates(
    terms: Mapping[str, Term], weights: Mapping[str, float], size: int, per_node: int, overall: int
) -> tuple[Array, Array]:
    """Return pairs ``a < b`` that should hold each node's `per_node` best and the `overall` best of all."""
    node_score, paired = np.zeros(size), []
    for name, weight in weights.items():
        term = terms[name]
        if isinstance(term, NodeSum):
            node_score += weight * term.values
        elif weight:
            paired.append((weight, term))
    # Among pairs that share nothing, a node's best partners are those that score most by themselves.
    popular = np.sort(np.argsort(-node_score, kind="stable")[: per_node + 1 + 2 * overall // size])
    row_sizes = sum((term.sketch_sizes for _, term in paired), np.full(size, len(popular)))

    nominated, best = [], _Best(2 * overall)
    for run in batches(np.minimum(row_sizes, size), BATCH):
        block = _placeholders(run.stop - run.start, popular, size)
        for weight, term in paired:
            block = block + weight * term.sketch(run)
        a, b = rows_of(block) + run.start, block.indices
        score = np.where(a == b, -np.inf, block.data + node_score[a] + node_score[b])
        pair = np.minimum(a, b) * size + np.maximum(a, b)
        nominated.append(pair[_best_of_each(block.indptr, score, _SPARE * per_node)])
        best.offer(pair, score)
    a, b = np.divmod(np.unique(np.concatenate([*nominated, best.items])), size)
    return a[a != b], b[a != b]


def shortlist(a: Array, b: Array, score: Array, per_node: int, overall: int) -> Array:
    """Return the positions of each node's `per_node` best pairs and the `overall` best, in order of falling score."""
    order = np.lexsort((b, a, -score))
    ends = np.column_stack([a[order], b[order]]).ravel()
    by_node = np.argsort(ends, kind="stable")
    rank = np.empty(len(ends), int)
    rank[by_node] = np.arange(len(ends)) - np.searchsorted(ends[by_node], ends[by_node])
    return order[(np.minimum(rank[::2], rank[1::2]) < per_node) | (np.arange(len(order)) < overall)]


class _Best:
    """The `count` items with the highest scores of all that were offered."""

    def __init__(self, count: int) -> None:
        self.count, self.items, self._scores = count, np.empty(0, int), np.empty(0)

    def offer(self, items: Array, scores: Array) -> None:
        better = scores > (self._scores.min(initial=np.inf) if len(self.items) == self.count else -np.inf)
        items, scores = np.append(self.items, items[better]), np.append(self._scores, scores[better])
        kept = _highest(scores, self.count)
        self.items, self._scores = items[kept], scores[kept]


def _placeholders(rows: int, columns: Array, size: int) -> sparse.csr_array:
    """Return rows with an entry in each of `columns`. Its value is tiny, since a sum would drop a 0."""
    tiny = np.full(rows * len(columns), np.finfo(float).tiny)
    return sparse.csr_array((tiny, np.tile(columns, rows), np.arange(rows + 1) * len(columns)), (rows, size))


def _highest(scores: Array, count: int) -> Array:
    return np.arange(len(scores)) if len(scores) <= count else np.argpartition(-scores, count)[:count]


def _best_of_each(starts: Array, scores: Array, count: int) -> Array:
    """Return the positions of the `count` highest scores in each run between `starts`."""
    return np.concatenate([start + _highest(scores[start:stop], count) for start, stop in pairwise(starts)])
