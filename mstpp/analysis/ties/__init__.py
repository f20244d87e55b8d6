"""Rank undirected ties, such as friendships, from events and from any ties that are known already."""

from mstpp.analysis.ties.ranking import ties

__all__ = ["ties"]
