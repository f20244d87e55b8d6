"""From a file or a DataFrame to `Events`."""

from mstpp.reading.files.geography import read_polygons
from mstpp.reading.read import read_events

__all__ = ["read_events", "read_polygons"]
