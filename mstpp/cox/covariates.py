"""Spatial covariates: numbers that are constant on each of a set of polygons."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import shapely

from mstpp._core.arrays import Array
from mstpp._core.records import Record
from mstpp.errors import InputError
from mstpp.events import Events, Region
from mstpp.events.zones import find_zones
from mstpp.reading import read_polygons

# The share of a covariate's variance that the earlier ones leave unexplained.
_REDUNDANT, _COLLINEAR = 1e-9, 0.05


@dataclass(frozen=True, eq=False, repr=False)
class Covariates(Record):
    """Standardised covariates on polygons in the events' plane. Build them with `read_covariates`.

    Attributes
    ----------
    names : tuple of str
    zones : tuple of Region
        Polygons that do not overlap.
    values : (zones, names) array
        Each covariate less its mean over the zones, divided by its standard deviation.
    means, spreads : (names,) arrays
        Those means and standard deviations. A weight divided by its spread is per unit of the covariate.
    warnings : tuple of str
        What was missing, left out or collinear.
    """

    names: tuple[str, ...]
    zones: tuple[Region, ...]
    values: Array
    means: Array
    spreads: Array
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"Covariates({', '.join(self.names)}; {len(self.zones)} zones)"

    def zone(self, xy: Array) -> Array:
        """Return the first zone that holds each place, or the number of zones if none does."""
        zone = find_zones(shapely.from_wkb([zone.wkb for zone in self.zones]), xy)
        return np.where(zone < 0, len(self.zones), zone)


def read_covariates(source: Any, events: Events, *, columns: Sequence[str] | None = None) -> Covariates:
    """Read covariates on polygons, and bring them into the plane of `events`.

    Parameters
    ----------
    source : path or GeoDataFrame
        A shapefile (zipped or not), GeoJSON or GeoPackage. For events in latitude and longitude it
        may be in any CRS. For planar events it must be in their coordinates.
    columns : sequence of str, optional
        By default, all numeric columns.
    """
    if events.xy is None or events.region is None:
        raise InputError("Covariates need events with places. Name the columns that hold them.")
    if not isinstance(source, str | PathLike | pd.DataFrame):
        raise InputError(f"The covariates are a {type(source).__name__}. Give a file of polygons, or a GeoDataFrame.")
    frame = read_polygons(source, projection=events.projection)
    names, shapes = _chosen(frame, columns), frame["geometry"].to_numpy()
    notes: list[str] = []
    if count := frame.attrs.get("not_polygons"):
        notes.append(f"{count} of the covariates' {len(frame) + count} rows are not polygons, and were left out.")
    region = shapely.from_wkb(events.region.wkb)
    shapely.prepare(region)
    used = shapely.intersects(region, shapes)
    if not used.any():
        raise InputError(
            f"The covariates, within {shapely.total_bounds(shapes).round(4).tolist()}, miss the events' region, "
            f"within {np.round(events.region.bounds, 4).tolist()}. Check that both have the right coordinates."
        )
    shapes = _without_overlaps(shapes[used], notes)
    kept = shapely.area(shapes) > 0
    table = frame.loc[used, names].loc[kept].astype(float).replace([np.inf, -np.inf], np.nan)
    table = _independent(table, notes)
    means, spreads = table.mean(), table.std(ddof=0)
    values = ((table - means) / spreads).fillna(0).to_numpy()
    zones = tuple(map(Region.polygon, shapes[kept]))
    return Covariates(tuple(map(str, table)), zones, values, means.to_numpy(), spreads.to_numpy(), tuple(notes))


def _chosen(frame: Any, columns: Sequence[str] | None) -> list[str]:
    numeric = [name for name in frame if pd.api.types.is_numeric_dtype(frame[name])]
    names = numeric if columns is None else list(dict.fromkeys([columns] if isinstance(columns, str) else columns))
    for name in names:
        if name not in numeric:
            fault = "is not numeric" if name in frame else "is not among the covariates"
            raise InputError(f"The column {name!r} {fault}. Choose from: {', '.join(map(str, numeric)) or 'none'}.")
    if not names:
        raise InputError("The covariates have no numeric column. Store them as numbers, not text.")
    return names


def _without_overlaps(shapes: Array, notes: list[str]) -> Array:
    """Give any shared area to the earlier polygon, so that none is counted twice."""
    later, earlier = shapely.STRtree(shapes).query(shapes, predicate="intersects")
    later, earlier = later[later > earlier], earlier[later > earlier]
    shared = shapely.area(shapely.intersection(shapes[later], shapes[earlier])) / shapely.area(shapes[later])
    result = shapes.copy()
    for one, other in zip(later[shared > 1e-6], earlier[shared > 1e-6], strict=True):
        result[one] = shapely.difference(result[one], shapes[other])
    if count := len(set(later[shared > 0.01])):
        notes.append(f"{count} of the covariates' polygons overlap earlier ones, whose values hold there.")
    return result


def _independent(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Leave out the columns that say nothing new, and note those that say little."""
    kept: list[str] = []
    basis = np.empty((len(table), 0))
    for name, column in table.items():
        if column.nunique() < 2:
            notes.append(f"The covariate {name} is {'constant' if column.count() else 'empty'}, and was left out.")
            continue
        values = (column - column.mean()).fillna(0).to_numpy()
        rest = (values - basis @ (basis.T @ values)) / np.linalg.norm(values)
        if rest @ rest < _REDUNDANT:
            notes.append(f"The covariate {name} is collinear with those before it, and was left out.")
            continue
        if rest @ rest < _COLLINEAR:
            notes.append(
                f"The covariate {name} is nearly collinear with those before it (R squared {1 - rest @ rest:.3f}), "
                "so their weights are hard to tell apart. Consider leaving it out."
            )
        if missing := column.isna().sum():
            notes.append(f"The covariate {name} is missing in {missing} of {len(table)} polygons, which take its mean.")
        kept.append(name)
        basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
    if not kept:
        raise InputError("Every covariate is constant or empty within the region. Choose other columns, or give none.")
    return table[kept]
