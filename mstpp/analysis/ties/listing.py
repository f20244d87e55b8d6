"""Find the pairs that score highest, without scoring every pair."""

from collections.abc import Mapping

import numpy as np

from mstpp._core.arrays import Array, batches
from mstpp._core.machine import thread_map
from mstpp._core.progress import Progress, silent
from mstpp.analysis.ties.rows import Rows, weighted_sum
from mstpp.analysis.ties.terms import BATCH, NodeSum, Term
from mstpp.graph.matrices import highest_in_runs, stable_order

# Sketches are rough, so each node nominates this many times as many partners as it will keep.
_SPARE = 2


def candidates(
    terms: Mapping[str, Term],
    weights: Mapping[str, float],
    size: int,
    per_node: int,
    overall: int,
    progress: Progress = silent,
) -> tuple[Array, Array]:
    """Return pairs ``a < b``, in order, that should hold each node's `per_node` best and the `overall` best of all."""
    if size * (size - 1) // 2 <= overall:
        a, b = np.triu_indices(size, 1)
        return a, b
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

    def sketched(run: slice) -> tuple[Array, Array, Array]:
        """Return the pairs that these nodes nominate, and those that may be among the best, with their scores."""
        sketches = [_placeholders(run.stop - run.start, popular), *(term.sketch(run) for _, term in paired)]
        starts, b, score = weighted_sum(sketches, [0.0, *(weight for weight, _ in paired)], size)
        a = np.repeat(np.arange(run.start, run.stop, dtype=np.int32), np.diff(starts))
        score += np.repeat(node_score[run], np.diff(starts))
        score += node_score.take(b)
        score[a == b] = -np.inf
        own, high = np.flatnonzero(highest_in_runs(starts, score, _SPARE * per_node)), np.flatnonzero(score > best.bar)
        return _numbered(a[own], b[own], size), _numbered(a[high], b[high], size), score[high]

    runs = batches(row_sizes, BATCH)
    for own, high, scores in thread_map(sketched, runs):
        nominated.append(own)
        best.offer(high, scores)
        progress("searching for ties", len(nominated), len(runs))
    pairs = np.sort(np.concatenate([*nominated, best.items()]))
    a, b = np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], size)
    return a[a != b], b[a != b]


def shortlist(a: Array, b: Array, score: Array, per_node: int, overall: int) -> Array:
    """Return the positions of each node's `per_node` best pairs and the `overall` best, in order of falling score.

    Pairs with equal scores stay in their order.
    """
    order = np.argsort(-score, kind="stable")
    ends = np.column_stack([a[order], b[order]]).ravel()
    counts, rank = np.bincount(ends), np.empty(len(ends), int)
    rank[stable_order(ends)] = np.arange(len(ends)) - np.repeat(np.cumsum(counts) - counts, counts)
    return order[(np.minimum(rank[::2], rank[1::2]) < per_node) | (np.arange(len(order)) < overall)]


class _Best:
    """The `count` items with the highest scores of all that were offered. A score must pass `bar` to be among them."""

    def __init__(self, count: int) -> None:
        self.count, self.bar = count, -np.inf if count else np.inf
        self._items, self._scores = [np.empty(0, int)], [np.empty(0)]

    def offer(self, items: Array, scores: Array) -> None:
        better = scores > self.bar
        self._items.append(items[better])
        self._scores.append(scores[better])
        # Weeding only now and then keeps its cost in line with the items offered.
        if sum(map(len, self._items)) > 2 * self.count:
            self._weed()

    def items(self) -> Array:
        self._weed()
        return self._items[0]

    def _weed(self) -> None:
        items, scores = np.concatenate(self._items), np.concatenate(self._scores)
        if len(items) > self.count:
            kept = np.argpartition(-scores, self.count)[: self.count]
            items, scores, self.bar = items[kept], scores[kept], scores[kept].min()
        self._items, self._scores = [items], [scores]


def _numbered(a: Array, b: Array, size: int) -> Array:
    return np.minimum(a, b).astype(np.int64) * size + np.maximum(a, b)


def _placeholders(rows: int, columns: Array) -> Rows:
    """Return rows with an entry of 0 in each of `columns`."""
    listed = np.tile(columns.astype(np.int32), rows)
    return Rows(np.arange(rows + 1) * len(columns), listed, np.zeros(len(listed)))
