"""Coordinates: whether they are degrees, and which are placeholders or lone far-off points."""

import re
import shlex
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from mstpp._core.arrays import Array
from mstpp.errors import InputError
from mstpp.reading.files.geography import DEGREES, parse_crs, to_degrees
from mstpp.reading.values.numbers import is_missing, parse_numbers

_NUMBER = r"([-+]?\d+(?:\.\d+)?(?:e[-+]?\d+)?)"
_WKT = rf"(?:SRID=\d+;)?POINT\s*Z?M?\s*\(\s*{_NUMBER}\s+{_NUMBER}(?:\s+[-+\w.]+){{0,2}}\s*\)"
_PAIR = r"\(?\s*([-+]?\d+\.\d+)\s*,\s*([-+]?\d+\.\d+)\s*\)?"
_POINT = re.compile(rf"^\s*(?:{_WKT}|{_PAIR})\s*$", re.IGNORECASE)

_SENTINELS = (0, -1, 99, -99, 999, -999, 9999, -9999, 99999, -99999, 999999, -999999)
_EARTH_KM = 6371.0
# The longitudes of eastern America would pass for latitudes here.
_ANTARCTIC = -66.0
# A far-off point is this many times further out than any other. Planar data may be simulated with heavy tails.
_GAP_DEGREES, _GAP_PLANAR, _GAP_NOTED = 8.0, 30.0, 5.0
_NEAREST_FAR_KM = 50.0
_FAR_SHARE, _FEW, _TAIL = 0.01, 3, 30


@dataclass
class Places:
    """One place for each row, or NaN: `x` and `y`, or with `degrees` longitude and latitude."""

    x: Array
    y: Array
    degrees: bool
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def impossible(self) -> Array:
        """Return which places are not on the Earth."""
        return (np.abs(self.y) > 90) | (np.abs(self.x) > 360) if self.degrees else np.zeros(len(self.x), bool)

    def placeholders(self) -> Array:
        """Return which places stand for "unknown": a value such as 0 or -999 that lies well outside the rest."""
        return _placeholders(self.x, self.y, self.degrees)

    def far_off(self, keep: Array) -> tuple[Array, Array]:
        """Return which of the kept places are lone and far off, and which are nearly so."""
        x, y = self.x[keep], self.y[keep]
        far, doubtful = np.zeros((2, len(keep)), bool)
        if len(x):
            distance = _from_centre_km(x, y) if self.degrees else np.hypot(x - np.median(x), y - np.median(y))
            floor = _NEAREST_FAR_KM if self.degrees else 0.0
            far[keep] = distance > _edge(distance, _GAP_DEGREES if self.degrees else _GAP_PLANAR, floor, strict=True)
            doubtful[keep] = distance > _edge(distance, _GAP_NOTED, floor, strict=False)
        return far, doubtful


def holds_points(column: pd.Series) -> bool:
    """Return whether most cells that are not blank are whole points, such as ``POINT (7.1 45.2)``."""
    filled = column[[not is_missing(cell) for cell in column]]
    return len(filled) > 0 and bool(np.isfinite(_points(filled, True)[0]).mean() > 0.5)


def are_degrees(points: pd.Series) -> bool:
    """Return whether a column of whole points is small enough to be in degrees."""
    return bool(np.nanmedian(np.abs(_points(points, True))) <= 360)


def _points(column: pd.Series, degrees: bool) -> Array:
    """Return x and y. A bare pair of degrees is latitude first, as maps write it."""
    parts = column.astype(str).astype(object).str.extract(_POINT).astype(float).to_numpy()
    return np.where(np.isnan(parts[:, :1]), parts[:, [3, 2] if degrees else [2, 3]], parts[:, :2]).T


def read_places(first: pd.Series, second: pd.Series, degrees: bool, crs: str | None, decimal: str | None) -> Places:
    """Read (x, y) or (longitude, latitude) columns. One column given twice holds whole points."""
    names = f"{first.name!r} and {second.name!r}"
    if first is second:
        names = repr(first.name)
        x, y = _points(first, degrees)
    else:
        x, y = parse_numbers(first, decimal), parse_numbers(second, decimal)
    # No option can exchange the two halves of one column, and a latitude past 90 leaves no doubt.
    turned = first is second and degrees and np.mean(np.abs(y) > 90) > np.mean(np.abs(y) <= 90) and _fit_latitudes(x)
    if turned:
        x, y = y, x
    places = Places(x, y, degrees)
    if crs is not None and crs.lower() == "planar":
        places.degrees = False
    elif crs is not None:
        if crs.lower() != "degrees":
            parse_crs(crs)
        unknown = _placeholders(x, y, False)
        places = Places(*to_degrees(x, y, DEGREES if crs.lower() == "degrees" or degrees else crs), True)
        places.x[unknown & np.isfinite(x)], places.y[unknown & np.isfinite(y)] = 0, 0
    elif not degrees:
        _judge(places, names)
    known = np.isfinite(x) & np.isfinite(y) & ~np.isin(y, _SENTINELS)
    if (places.impossible() & known).sum() > 0.1 * known.sum():
        k = (places.impossible() & known).argmax()
        advice = "They look swapped: exchange --lat and --lon." if abs(x[k]) <= 90 and abs(y[k]) <= 360 else (
            "If they are projected coordinates, name them with --x and --y."
        )  # fmt: skip
        raise InputError(f"Columns {names} are not longitude and latitude: row {k} has {x[k]:g} and {y[k]:g}. {advice}")
    if places.degrees and known.any() and np.median(places.y[known]) < _ANTARCTIC:
        advice = _other_order(first) if first is second else "swap --lat and --lon"
        places.warnings.append(f"The places in {names} put the events in Antarctica. If they are not, {advice}.")
    if turned:
        places.notes.append(f"The points in {names} have latitude and longitude in the unusual order, and are read so.")
    return places


def _fit_latitudes(values: Array) -> bool:
    return bool(np.nanmedian(np.abs(values)) <= 90)


def _other_order(points: pd.Series) -> str:
    """Return how to have a column of whole points read the other way round."""
    if points.astype(str).str.contains("POINT", case=False).any():
        return "write each as POINT (longitude latitude)"
    name = shlex.quote(str(points.name))
    return f"read the longitude first with --x {name} --y {name} --crs degrees"


def _judge(places: Places, names: str) -> None:
    """Take x and y for degrees if they fit on the Earth, and cover a patch that is small beside its distance from 0."""
    usable = np.isfinite(places.x) & np.isfinite(places.y) & ~places.placeholders()
    if not usable.any():
        return
    low, high = np.array([np.quantile(axis[usable], [0.02, 0.98]) for axis in (places.x, places.y)]).T
    centre, size, reach = (low + high) / 2, float((high - low).max()), np.maximum(-low, high)
    if np.abs(centre).min() > 1e5:
        places.notes.append(f"Distances are in the units of {names}. For km, name their system: --crs EPSG:<code>.")
    # A square that was merely shifted has the same range on both axes, and a grid has whole numbers.
    alike = abs(centre[0] - centre[1]) <= size
    whole = not (places.x[usable] % 1).any() and not (places.y[usable] % 1).any()
    if reach.max() > 180 or reach.min() > 90 or whole or np.abs(centre).max() < max(3.0, size):
        return
    if alike and size > 1:
        return
    if reach[1] > 90:
        raise InputError(
            f"Columns {names} look like latitude and longitude, in that order. "
            "If so, name them with --lat and --lon; if they are planar, add --crs planar."
        )
    if not alike and (np.abs(centre).max() > 2.5 * size or high[0] < -30):
        places.degrees = True
        places.warnings.append(
            f"Columns {names} look like degrees, so they were read as longitude and latitude, and distances are in km. "
            "If they are planar, add --crs planar."
        )
    else:
        places.warnings.append(
            f"Columns {names} were read as planar, but could be longitude and latitude. If so, add --crs degrees."
        )


def _placeholders(x: Array, y: Array, degrees: bool) -> Array:
    marked = [np.isin(axis, _SENTINELS) for axis in (x, y)]
    found = (x == 0) & (y == 0) & degrees
    rest = np.isfinite(x) & np.isfinite(y) & ~marked[0] & ~marked[1]
    if not (marked[0] | marked[1]).any() or rest.sum() < _FEW:
        return found
    for axis, suspect in zip((x, y), marked, strict=True):
        low, high = np.quantile(axis[rest], [0.02, 0.98])
        # On a small grid, 0 and -1 are real places just beyond the others.
        margin = max(high - low, 3.0 if not (axis[rest] % 1).any() else 0.0)
        found |= suspect & ((axis < low - margin) | (axis > high + margin))
    return found


def _from_centre_km(lon: Array, lat: Array) -> Array:
    """Return chords from the median direction, which has no seam at the date line."""
    lon, lat = np.radians(lon), np.radians(lat)
    squared = np.zeros(len(lon))
    for axis in (np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)):
        squared += (axis - np.median(axis)) ** 2
    return _EARTH_KM * np.sqrt(squared)


def _edge(distance: Array, gap: float, floor: float, strict: bool) -> float:
    """Return the distance beyond which a few places lie across an empty ring, or infinity.

    In a power-law tail, the log ratio of the k-th largest distance to the next, times k, is
    exponential (Renyi). With `strict`, the ring must be far wider than the tail inside it explains.
    """
    ordered = np.unique(distance[distance > 0])[::-1]
    ratios = np.log(ordered[:-1] / ordered[1:])
    most = min(max(_FEW, int(_FAR_SHARE * len(ordered))), len(ordered) - 5)
    for k in np.flatnonzero(ratios[: max(most, 0)] > np.log(gap))[::-1]:
        inner = ratios[k + 1 : k + 1 + min(_TAIL, len(ratios) // 3 + 1)]
        explained = max(10 * np.mean(inner * np.arange(1, len(inner) + 1)), 5 * inner[0])
        # A geocoder sends every address that it cannot find to one point, so a heap on a few points is lone too.
        lone = k < _FEW or (distance >= ordered[k]).sum() <= _FAR_SHARE * len(distance)
        if ordered[k] > floor and (not strict or (lone and ratios[k] > explained)):
            return float(ordered[k + 1])
    return np.inf
