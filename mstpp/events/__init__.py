"""The table of who, when and where, and what describes it."""

from mstpp.events.region import Region
from mstpp.events.table import Events

__all__ = ["Events", "Region"]
