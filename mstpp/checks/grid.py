"""Square cells over a region."""

from dataclasses import dataclass

import numpy as np
import shapely

from mstpp._core.arrays import Array
from mstpp.errors import InputError, check_positive
from mstpp.events import Events, Region

_MOST_CELLS = 1_000_000


@dataclass(frozen=True)
class Grid:
    """`shape` (columns, rows) squares of side `size` from the corner `low`. Cell number = column * rows + row."""

    low: tuple[float, float]
    size: float
    shape: tuple[int, int]

    @classmethod
    def over(cls, region: Region, size: float | None, cells: float) -> "Grid":
        """Cover a region with squares of side `size`, or by default with about `cells` of them."""
        x, y, far_x, far_y = region.bounds
        extent = np.array([far_x - x, far_y - y])
        if size is None:
            size = float(f"{max(np.sqrt(extent.prod() / cells), extent.max() / cells):.2g}")
        check_positive("The cell size", size)
        shape = np.maximum(np.ceil(extent / size - 1e-9), 1)
        if shape.prod() > _MOST_CELLS:
            raise InputError(
                f"Cells {size:.3g} wide would number {shape.prod():.3g} over a region {extent[0]:.3g} wide, "
                f"and the limit is {_MOST_CELLS:,}. Use larger cells."
            )
        return cls((x, y), float(size), (int(shape[0]), int(shape[1])))

    def __len__(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def centres(self) -> Array:
        """The (cells, 2) centres."""
        return self.low + (np.column_stack(np.divmod(np.arange(len(self)), self.shape[1])) + 0.5) * self.size

    def index(self, xy: Array) -> Array:
        """Return each place's cell, or -1 outside the grid."""
        position = (xy - self.low) / self.size
        inside = ((position >= 0) & (position <= np.add(self.shape, 1e-9))).all(axis=1)
        column, row = np.clip(position, 0, np.subtract(self.shape, 1)).astype(np.int64).T
        return np.where(inside, column * self.shape[1] + row, -1)

    def count(self, xy: Array) -> Array:
        """Return the number of places in each cell."""
        return np.bincount(self.index(xy) + 1, minlength=len(self) + 1)[1:]

    def areas(self, region: Region) -> Array:
        """Return the area of each cell that lies within `region`."""
        boxes = shapely.box(*(self.centres - self.size / 2).T, *(self.centres + self.size / 2).T)
        shape = shapely.from_wkb(region.wkb)
        shapely.prepare(shape)
        areas = shapely.contains(shape, boxes) * self.size**2
        border = (areas == 0) & shapely.intersects(shape, boxes)
        areas[border] = shapely.area(shapely.intersection(shape, boxes[border]))
        return areas

    def describe(self, events: Events) -> dict[str, Array]:
        """Return the centres as `x` and `y`, and as `lat` and `lon` too if the events came so."""
        x, y = self.centres.T
        if events.projection is None:
            return {"x": x, "y": y}
        lat, lon = events.projection.to_degrees(x, y)
        return {"x": x, "y": y, "lat": lat, "lon": lon}
