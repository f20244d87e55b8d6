"""Score inferred edges against a true network."""

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from os import PathLike
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import sparse

from mstpp._core.arrays import Array
from mstpp.errors import DataWarning, InputError
from mstpp.events.alignment import node_positions
from mstpp.graph.matrices import as_matrix, entries, labels_of, rows_of, without_loops
from mstpp.graph.truth import edge_columns, read_edges


@dataclass(frozen=True, eq=False)
class Recovery:
    """How well scores rank the true edges first.

    Attributes
    ----------
    auc : float
        The chance that a true edge outscores an absent one, where a draw counts half.
    average_precision : float
        The mean, over true edges, of the precision at that edge's score. Guessing gives ``true_edges / pairs``.
    pairs, true_edges : int
        The pairs of distinct nodes that were ranked, and how many of them are true edges.
    unknown_edges : int
        True edges that were left out because they name one of `unknown_nodes`.
    fpr, tpr, thresholds : arrays
        The ROC curve from (0, 0) to (1, 1): the rates among pairs that score at least each threshold.
    """

    auc: float
    average_precision: float
    pairs: int
    true_edges: int
    unknown_edges: int
    unknown_nodes: tuple[Hashable, ...] = field(repr=False)
    fpr: Array = field(repr=False)
    tpr: Array = field(repr=False)
    thresholds: Array = field(repr=False)


def edge_recovery(
    scores: Any,
    truth: Any,
    *,
    nodes: Sequence[Hashable] | None = None,
    directed: bool = False,
    unknown: Literal["warn", "ignore", "raise"] = "warn",
) -> Recovery:
    """Return the ROC curve, AUC and average precision of `scores`, over all pairs of distinct nodes.

    Parameters
    ----------
    scores : matrix, Fit, or a table such as `fit.edges` or that of `analysis.ties`
        A pair that is not listed scores 0.
    truth : matrix, path of an edge file, table, list of (source, target) labels, or networkx graph
        A label matches a node that is equal to it, or that is written the same way.
    nodes : sequence, optional
        The labels of the rows of `scores`. A table needs them, since it may not list every node.
    directed : bool
        Rank ordered pairs. By default a pair scores the mean of its two weights, and is true if either way is.
    unknown : "warn", "ignore" or "raise"
        What to do about true edges that name other nodes. They are counted and left out.

    Raises
    ------
    InputError
        If no pair is a true edge, or every pair is: AUC has no meaning then. Scores with no edge give 0.5.

    Examples
    --------
    >>> import numpy as np
    >>> weights = np.array([[0, 0.4, 0.01], [0.3, 0, 0], [0, 0.02, 0]])
    >>> mstpp.graph.edge_recovery(weights, [("a", "b")], nodes=["a", "b", "c"]).auc
    1.0
    """
    if unknown not in ("warn", "ignore", "raise"):
        raise InputError(f"unknown must be warn, ignore or raise, but it is {unknown!r}.")
    matrix, labels = _score_matrix(scores, nodes)
    true, strangers, left_out = true_matrix(truth, labels, directed)
    example = f"such as {strangers[0]!r}, where the nodes are like {labels[0]!r}" if strangers and labels else ""
    matrix, true = without_loops(matrix), without_loops(true)
    if not directed:
        matrix, true = sparse.triu(matrix + matrix.T, format="csr") / 2, sparse.triu(true + true.T, format="csr")
    pairs = len(labels) * (len(labels) - 1) // (1 if directed else 2)
    if not true.nnz:
        cause = (
            f"It names others, {example}: check how the labels are typed." if strangers else "It needs at least one."
        )
        raise InputError(f"The true network has no edge between two of the {len(labels):,} nodes. {cause}")
    if true.nnz == pairs:
        raise InputError("Every pair of nodes is a true edge, so no ranking can be wrong. Check the true network.")
    if strangers and unknown != "ignore":
        message = f"{left_out:,} true edges name {len(strangers):,} unknown nodes, {example}."
        if unknown == "raise":
            raise InputError(f"{message} Check the labels, or pass unknown='ignore' to leave these edges out.")
        warnings.warn(f"{message} They are left out.", DataWarning, stacklevel=2)

    # The pairs that score 0 are one step of the curve, so they need only be counted.
    levels = np.append(np.unique(matrix.data)[::-1], 0.0)
    listed, hits = np.sort(matrix.data), np.sort(entries(matrix, rows_of(true), true.indices))
    called = np.append(len(listed) - np.searchsorted(listed, levels[:-1]), pairs)
    right = len(hits) - np.searchsorted(hits, levels)
    if len(listed) == pairs:
        levels, called, right = levels[:-1], called[:-1], right[:-1]
    tpr, fpr = np.append(0, right / true.nnz), np.append(0, (called - right) / (pairs - true.nnz))
    auc, precision = float(np.trapezoid(tpr, fpr)), float(np.diff(tpr) @ (right / called))
    return Recovery(auc, precision, pairs, true.nnz, left_out, strangers, fpr, tpr, np.append(np.inf, levels))


def is_table(value: Any) -> bool:
    """Say whether this is a table with a row for each edge, and not a labelled matrix."""
    return isinstance(value, pd.DataFrame) and set(value.index) != set(value.columns)


def _score_matrix(scores: Any, nodes: Sequence[Hashable] | None) -> tuple[sparse.csr_array, list[Hashable]]:
    if not is_table(scores):
        matrix = as_matrix(scores)
        return matrix, labels_of(scores, nodes, matrix.shape[0])
    if nodes is None:
        raise InputError("A table of scores may not list every node. Pass nodes=, such as fit.nodes.")
    column = next((name for name in ("score", "weight") if name in scores), None)
    if column is None:
        raise InputError(f"A table of scores needs a column named score or weight, but it has {list(scores.columns)}.")
    labels = labels_of(None, nodes, len(nodes))
    ends = [node_positions(scores.iloc[:, k], labels) for k in edge_columns(scores.columns)]
    if any((end < 0).any() for end in ends):
        raise InputError("The table of scores names a node that is not in nodes. Pass the nodes of the same fit.")
    matrix = as_matrix(sparse.coo_array((scores[column].to_numpy(float), tuple(ends)), (len(labels),) * 2))
    undirected = {"a", "b"} <= set(scores.columns)
    return as_matrix(matrix.maximum(matrix.T)) if undirected else matrix, labels


def true_matrix(
    truth: Any, labels: list[Hashable], directed: bool
) -> tuple[sparse.csr_array, tuple[Hashable, ...], int]:
    """Return the true edges among `labels`, the other nodes that are named, and the number of their edges."""
    if isinstance(truth, str | PathLike):
        truth = read_edges(truth, nodes=labels)
    if isinstance(truth, np.ndarray) and truth.shape[1:] == (2,) and len(labels) != 2:
        truth = truth.tolist()
    if sparse.issparse(truth) or isinstance(truth, np.ndarray):
        if truth.shape != (len(labels),) * 2:
            raise InputError(f"The true network has shape {truth.shape}, but there are {len(labels)} nodes.")
        return as_matrix(truth), (), 0
    edges = _edge_list(truth)
    source, target = (node_positions([edge[k] for edge in edges], labels) for k in range(2))
    known = (source >= 0) & (target >= 0)
    strangers = dict.fromkeys(
        edges[k][end] for k in np.flatnonzero(~known) for end in (0, 1) if (source, target)[end][k] < 0
    )
    left_out = {edges[k] if directed else frozenset(edges[k]) for k in np.flatnonzero(~known)}
    matrix = sparse.coo_array((np.ones(known.sum()), (source[known], target[known])), (len(labels),) * 2)
    return as_matrix(matrix), tuple(strangers), len(left_out)


def _edge_list(truth: Any) -> list[tuple[Any, ...]]:
    if is_table(truth):
        present = truth[truth["weight"] != 0] if "weight" in truth else truth
        return list(present.iloc[:, list(edge_columns(truth.columns))].itertuples(index=False, name=None))
    if hasattr(truth, "is_directed"):
        return list(truth.to_directed(as_view=True).edges())
    if isinstance(truth, pd.DataFrame) or hasattr(truth, "K"):
        matrix = as_matrix(truth).tocoo()
        names = labels_of(truth, None, matrix.shape[0])
        return [(names[u], names[v]) for u, v in zip(matrix.row, matrix.col, strict=True)]
    try:
        return [(source, target) for source, target in truth]
    except (TypeError, ValueError) as error:
        raise InputError("A true network lists (source, target) pairs. To give a matrix, use a NumPy array.") from error
