"""The table of who, when and where, and the ways to read one."""

from mstpp.events.region import Region
from mstpp.events.table import Events

__all__ = ["Events", "Region"]
