"""Questions to ask of a fit: ties, family trees, motifs, retaliation, topics and groups.

Triggering is statistical association. None of these results is evidence against any person.
"""

from mstpp.analysis.attribution.attribute import attribute
from mstpp.analysis.decluster import Declustering, DeclusteringScore, branching_interval, decluster
from mstpp.analysis.event_network import EventNetwork, event_network
from mstpp.analysis.fit_groups import GroupFits, fit_groups
from mstpp.analysis.motifs import MOTIF_THRESHOLDS, motifs
from mstpp.analysis.near_repeat import NearRepeat, near_repeat
from mstpp.analysis.patterns import Patterns, patterns
from mstpp.analysis.scales import by_mark, by_scale
from mstpp.analysis.ties import ties
from mstpp.analysis.topics import Topics, topics
from mstpp.fitting import AttributedFit

__all__ = [
    "MOTIF_THRESHOLDS",
    "AttributedFit",
    "Declustering",
    "DeclusteringScore",
    "EventNetwork",
    "GroupFits",
    "NearRepeat",
    "Patterns",
    "Topics",
    "attribute",
    "branching_interval",
    "by_mark",
    "by_scale",
    "decluster",
    "event_network",
    "fit_groups",
    "motifs",
    "near_repeat",
    "patterns",
    "ties",
    "topics",
]
