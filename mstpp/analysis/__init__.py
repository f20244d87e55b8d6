"""Questions to ask of a fit: ties, family trees, motifs, retaliation, topics and groups.

Triggering is statistical association. None of these results is evidence against any person.
"""

from mstpp.analysis.declustering import Declustering, DeclusteringScore, branching_interval, decluster
from mstpp.analysis.friendship import ties
from mstpp.analysis.groups import GroupFits, fit_groups
from mstpp.analysis.narratives import Topics, topics
from mstpp.analysis.network import EventNetwork, event_network
from mstpp.analysis.retaliation import Patterns, patterns
from mstpp.analysis.significance import MOTIF_THRESHOLDS, motifs

__all__ = [
    "MOTIF_THRESHOLDS",
    "Declustering",
    "DeclusteringScore",
    "EventNetwork",
    "GroupFits",
    "Patterns",
    "Topics",
    "branching_interval",
    "decluster",
    "event_network",
    "fit_groups",
    "motifs",
    "patterns",
    "ties",
    "topics",
]
