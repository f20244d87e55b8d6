"""Hand a network to networkx or igraph."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from mstpp.graph.matrices import as_matrix, labels_of, symmetrise

if TYPE_CHECKING:
    import igraph
    import networkx


def _edges(network: Any, directed: bool) -> sparse.coo_array:
    return as_matrix(network).tocoo() if directed else sparse.triu(symmetrise(network), format="coo")


def to_networkx(network: Any, *, nodes: Sequence[Hashable] | None = None, directed: bool = True) -> "networkx.Graph":
    """Return a DiGraph with a `weight` on each edge, or a Graph with the mean of the two weights."""
    import networkx

    edges = _edges(network, directed)
    labels = np.fromiter(labels_of(network, nodes, edges.shape[0]), object)
    graph = networkx.DiGraph() if directed else networkx.Graph()
    # With a dict beside it, a label that is itself a pair is not mistaken for (node, attributes).
    graph.add_nodes_from((label, {}) for label in labels)
    graph.add_weighted_edges_from(zip(labels[edges.row], labels[edges.col], edges.data.tolist(), strict=True))
    return graph


def to_igraph(network: Any, *, nodes: Sequence[Hashable] | None = None, directed: bool = True) -> "igraph.Graph":
    """Return a Graph with each label as `name` and a `weight` on each edge: the mean of the two if not `directed`."""
    import igraph

    edges = _edges(network, directed)
    graph = igraph.Graph(edges.shape[0], list(zip(edges.row.tolist(), edges.col.tolist(), strict=True)), directed)
    graph.vs["name"] = labels_of(network, nodes, edges.shape[0])
    graph.es["weight"] = edges.data.tolist()
    return graph
