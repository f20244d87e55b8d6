"""The region that a user asks for, in the coordinates of the input."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from mstpp._core.arrays import Array
from mstpp.errors import InputError
from mstpp.events.projection import Projection
from mstpp.events.region import Region
from mstpp.reading.files.geography import DEGREES, read_shapes, to_degrees, to_plane
from mstpp.reading.places import Places


@dataclass(frozen=True)
class Area:
    """A region in planar coordinates, or with `degrees` in longitude and latitude."""

    region: Region
    degrees: bool

    @classmethod
    def of(cls, wanted: Any, degrees: bool, crs: str | None) -> "Area":
        """Return the area of a box, a file or table of polygons, a shapely shape or a Region."""
        crs = None if crs is None or crs.lower() in ("planar", "degrees") else crs
        if isinstance(wanted, Region | shapely.Geometry):
            return cls(wanted if isinstance(wanted, Region) else Region.polygon(wanted), degrees)
        if isinstance(wanted, str) and not Path(wanted).exists() and wanted.count(",") + wanted.count(" ") >= 2:
            wanted = wanted.replace(",", " ").split()
        if isinstance(wanted, str | PathLike | pd.DataFrame):
            return cls(
                Region.polygon(shapely.union_all(read_shapes(wanted, degrees, crs)["geometry"].to_numpy())), degrees
            )
        try:
            west, south, east, north = map(float, wanted)
        except (TypeError, ValueError):
            raise InputError(
                f"The region is {wanted!r}, but must be a file of polygons or four numbers: west,south,east,north."
            ) from None
        if degrees and not (-90 <= south <= 90 and -90 <= north <= 90 and max(abs(west), abs(east)) <= 360):
            if crs is None or crs == DEGREES:
                raise InputError(
                    f"The region {west, south, east, north} is not in degrees. Give west,south,east,north."
                )
            ring = shapely.segmentize(Region.box(west, south, east, north).shape, abs(east - west) / 32)
            return cls(
                Region.polygon(
                    shapely.transform(ring, lambda xy: np.column_stack(to_degrees(xy[:, 0], xy[:, 1], crs)))
                ),
                True,
            )
        crosses_date_line = degrees and west > 0 > east
        return cls(Region.box(west, south, east + 360 * crosses_date_line, north), degrees)

    def contains(self, places: Places) -> Array:
        """Return which places lie inside or on the border."""
        inside = self.region.contains(places.x, places.y)
        for turn in (-360, 360) if self.degrees else ():
            inside |= self.region.contains(places.x + turn, places.y)
        return inside

    def in_plane(self, projection: Projection | None, xy: Array) -> Region:
        """Return the region in the events' plane, holding all of `xy`."""
        if projection is None:
            return self.region
        region = Region.polygon(to_plane(self.region.shape, projection))
        # A projected border is a chain of chords, which can pass just inside a point that was on it.
        missed = xy[~region.contains(xy[:, 0], xy[:, 1])]
        if len(missed):
            margin = 1.1 * shapely.distance(region.shape, shapely.points(missed)).max() + 1e-9
            region = Region.polygon(region.shape.buffer(margin, join_style="mitre"))
        return region
