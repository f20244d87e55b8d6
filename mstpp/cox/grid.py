"""The cells of the fields, cut to the region's real shape and to the covariates' polygons."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from mstpp._core.arrays import Array
from mstpp._core.records import Record
from mstpp.cox.covariates import Covariates
from mstpp.events import Region


@dataclass(frozen=True, eq=False)
class Grid(Record):
    """`time_cells` steps over `window`, and `space_cells` by `space_cells` over the bounding box of `region`.

    The smooth background is constant on each piece: the part of one cell that lies in the region
    and in one zone. A zone is a polygon of `covariates`; one more stands for all other places.
    """

    window: tuple[float, float]
    time_cells: int
    region: Region
    space_cells: int
    covariates: Covariates | None
    piece_cell: Array
    piece_zone: Array
    piece_area: Array

    @classmethod
    def over(
        cls,
        window: tuple[float, float],
        time_cells: int,
        region: Region,
        space_cells: int,
        covariates: Covariates | None,
    ) -> "Grid":
        """Lay out the grid and measure its pieces."""
        edges = np.linspace(region.bounds[:2], region.bounds[2:], space_cells + 1).T
        areas = [_cell_areas(shapely.intersection(zone, region.shape), edges) for zone in _zones(covariates)]
        rest = _cell_areas(region.shape, edges) - sum(areas)
        table = np.array([*areas, np.where(rest > 1e-12 * region.area, rest, 0)])
        zone, cell = np.nonzero(table)
        return cls(window, time_cells, region, space_cells, covariates, cell, zone, table[zone, cell])

    @property
    def duration(self) -> float:
        """The length of the window."""
        return self.window[1] - self.window[0]

    @cached_property
    def sides(self) -> Array:
        """The width and height of the bounding box."""
        return np.ptp(np.reshape(self.region.bounds, (2, 2)), axis=0)

    @cached_property
    def zone_values(self) -> Array:
        """(zones, covariates) standardised values. The last zone has zeros."""
        return np.zeros((1, 0)) if self.covariates is None else np.pad(self.covariates.values, ((0, 1), (0, 0)))

    @property
    def uncovered_share(self) -> float:
        """The share of the region that the covariates, if there are any, do not reach."""
        rest = self.piece_area[self.piece_zone == len(self.zone_values) - 1].sum()
        return 0.0 if self.covariates is None else float(rest / self.region.area)

    @property
    def has_gaps(self) -> bool:
        """Whether that is more than the slivers between borders that were drawn apart."""
        return self.uncovered_share > 0.005

    def cell(self, xy: Array) -> Array:
        """Return the flat cell of each place: its column times `space_cells`, plus its row."""
        index = np.clip((xy - self.region.bounds[:2]) / self.sides * self.space_cells, 0, self.space_cells - 1)
        return index[:, 0].astype(int) * self.space_cells + index[:, 1].astype(int)

    def zone(self, xy: Array) -> Array:
        """Return the zone of each place."""
        return np.zeros(len(xy), int) if self.covariates is None else self.covariates.zone(xy)

    def step(self, t: Array, memory: float) -> tuple[Array, Array]:
        """Return each time's nearest step, and how much of that step's level holds there.

        Beyond the window, the rate returns to its mean as ``exp(-time since / memory)``.
        """
        step = np.clip((t - self.window[0]) / self.duration * self.time_cells, 0, self.time_cells - 1).astype(int)
        return step, np.exp(-np.abs(t - np.clip(t, *self.window)) / memory)

    def accumulated(self, levels: Array, t: Array, memory: float) -> Array:
        """Return the integral, from the window's start until `t`, of a rate that has `levels` and the mean 1."""
        totals = np.append(0, np.cumsum(levels)) * self.duration / self.time_cells
        inside = np.interp(t, np.linspace(*self.window, self.time_cells + 1), totals)
        beyond = t - np.clip(t, *self.window)
        excess = np.where(beyond > 0, levels[-1] - 1, 1 - levels[0])
        return inside + beyond - excess * memory * np.expm1(-np.abs(beyond) / memory)

    def sample(self, rng: np.random.Generator, density: Array, size: int) -> Array:
        """Draw (size, 2) places from a density that is given on each piece."""
        ceiling = np.zeros(self.space_cells**2)
        np.maximum.at(ceiling, self.piece_cell, density)
        accepted = density @ self.piece_area / (ceiling.sum() * self.sides.prod() / self.space_cells**2)
        found = np.empty((0, 2))
        while len(found) < size:
            tries = int(min((size - len(found)) / accepted + 16, 2e6))
            cell = rng.choice(len(ceiling), tries, p=ceiling / ceiling.sum())
            position = np.column_stack(np.divmod(cell, self.space_cells)) + rng.random((tries, 2))
            xy = self.region.bounds[:2] + position / self.space_cells * self.sides
            found = np.concatenate([found, xy[rng.random(tries) * ceiling[cell] < self.look_up(density, xy)]])
        return found[:size]

    def look_up(self, density: Array, xy: Array) -> Array:
        """Return the value of the piece at each place, or 0 outside the region."""
        table = np.zeros((len(self.zone_values), self.space_cells**2))
        table[self.piece_zone, self.piece_cell] = density
        cell = self.cell(xy)
        values = table[self.zone(xy), cell]
        # A place on a border can fall in a piece that has no area. Any piece of its cell will do.
        values = np.where(values > 0, values, table.max(axis=0)[cell])
        return np.where(values > 0, values, density.min()) * self.region.contains(*xy.T)


def _zones(covariates: Covariates | None) -> list[object]:
    return [] if covariates is None else [zone.shape for zone in covariates.zones]


def _cell_areas(shape: shapely.Geometry, edges: Array) -> Array:
    """Return the area of `shape` in each cell. Cutting strips first keeps each cut to a few vertices."""
    (x, y), cells = edges, edges.shape[1] - 1
    areas = np.zeros((cells, cells))
    if not shape.is_empty:
        left, bottom, right, top = shape.bounds
        rows = np.flatnonzero((y[1:] > bottom) & (y[:-1] < top))
        for column in np.flatnonzero((x[1:] > left) & (x[:-1] < right)):
            strip = shapely.intersection(shape, shapely.box(x[column], y[0], x[column + 1], y[-1]))
            boxes = shapely.box(x[column], y[rows], x[column + 1], y[rows + 1])
            areas[column, rows] = shapely.area(shapely.intersection(strip, boxes))
    return areas.ravel()
