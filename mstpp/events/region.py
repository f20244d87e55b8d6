"""The area in which events were observed."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from mstpp._core.arrays import Array
from mstpp._core.records import Record
from mstpp.errors import InputError


@dataclass(frozen=True)
class Region(Record):
    """A box or polygon, with any holes and parts, in the events' plane. Build one with `box` or `polygon`."""

    wkb: bytes

    @classmethod
    def box(cls, x_min: float, y_min: float, x_max: float, y_max: float) -> "Region":
        """Return a rectangle."""
        corners = (x_min, y_min, x_max, y_max)
        if not (np.isfinite(corners).all() and x_min < x_max and y_min < y_max):
            raise InputError(f"The region {corners} has no area. Give it as x_min, y_min, x_max, y_max.")
        return cls.polygon(shapely.box(*corners))

    @classmethod
    def polygon(cls, shape: Any) -> "Region":
        """Return the region of a shapely polygon or multipolygon."""
        shape = shapely.make_valid(shape, method="structure", keep_collapsed=False)
        if not shape.area > 0:
            raise InputError("The region has no area. Give a box or polygons, not points or lines.")
        return cls(shapely.to_wkb(shape))

    def __repr__(self) -> str:
        return f"Region(bounds={self.bounds}, area={self.area:.6g})"

    @cached_property
    def shape(self) -> Any:
        """The shapely geometry."""
        return shapely.from_wkb(self.wkb)

    @property
    def area(self) -> float:
        """The area, in squared distance units."""
        return float(self.shape.area)

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """x_min, y_min, x_max, y_max."""
        return self.shape.bounds

    def contains(self, x: Array, y: Array) -> Array:
        """Return which points lie inside or on the border."""
        x_min, y_min, x_max, y_max = self.bounds
        if self.shape.equals(self.shape.envelope):
            return (x >= x_min) & (x <= x_max) & (y >= y_min) & (y <= y_max)
        # A prepared geometry is not safe to share between threads, so each call prepares its own.
        shape = shapely.from_wkb(self.wkb)
        shapely.prepare(shape)
        return shapely.intersects_xy(shape, x, y)

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        """Draw (size, 2) uniform points."""
        low, high = np.reshape(self.bounds, (2, 2))
        share = self.area / np.prod(high - low)
        points = np.empty((0, 2))
        while len(points) < size:
            draw = rng.uniform(low, high, (min(int((size - len(points)) / share) + 16, 4_000_000), 2))
            points = np.concatenate([points, draw[self.contains(*draw.T)]])
        return points[:size]
