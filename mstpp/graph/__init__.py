"""Analyse a weighted network: thresholds, reciprocity, edge recovery, communities and motifs.

Wherever a function takes a `network`, give a square dense or sparse matrix whose row is the source, a
square DataFrame whose index holds the labels, or a `Fit`. Nothing here builds a dense matrix from a sparse one.
"""

from mstpp.graph.convert import to_igraph, to_networkx
from mstpp.graph.grouping import communities, nmi
from mstpp.graph.matrices import symmetrise, threshold
from mstpp.graph.motifs import count_motifs, motif_test
from mstpp.graph.recovery import Recovery, edge_recovery
from mstpp.graph.rewiring import rewire
from mstpp.graph.symmetry import Reciprocity, reciprocity
from mstpp.graph.truth import read_edges

__all__ = [
    "Reciprocity",
    "Recovery",
    "communities",
    "count_motifs",
    "edge_recovery",
    "motif_test",
    "nmi",
    "read_edges",
    "reciprocity",
    "rewire",
    "symmetrise",
    "threshold",
    "to_igraph",
    "to_networkx",
]
