"""The table of who, when and where, and the ways to read one."""

from mstpp.events.geography import read_polygons
from mstpp.events.reading import read_events
from mstpp.events.region import Region
from mstpp.events.table import Events

__all__ = ["Events", "Region", "read_events", "read_polygons"]
