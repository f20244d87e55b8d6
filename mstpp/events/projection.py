"""Latitude and longitude as kilometres."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mstpp._core.arrays import Array
from mstpp._core.records import Record

_EQUATOR_KM = 6378.137
_ECCENTRICITY_SQUARED = 6.69437999014e-3


@dataclass(frozen=True)
class Projection(Record):
    """Lambert's equal-area plane about one point, in km, on the WGS 84 ellipsoid.

    Areas are exact, so densities per square km are too. Far from the centre the plane bends
    distances, which are therefore measured between `geocentric` points.
    """

    lat: float
    lon: float

    @classmethod
    def around(cls, lat: Array, lon: Array) -> "Projection":
        """Centre the plane on the points' mean direction, which is right across the date line too."""
        x, y, z = _geocentric(lat, lon).mean(axis=0)
        # Rounding keeps the centre the same for any order of rows.
        return cls(
            round(float(np.degrees(np.arctan2(z, np.hypot(x, y)))), 4), round(float(np.degrees(np.arctan2(y, x))), 4)
        )

    @property
    def crs(self) -> str:
        """The plane as a PROJ string."""
        return f"+proj=laea +lat_0={self.lat} +lon_0={self.lon} +datum=WGS84 +units=km"

    def to_plane(self, lat: Array, lon: Array) -> tuple[Array, Array]:
        """Return x and y in km."""
        return self._proj()(np.asarray(lon, float), np.asarray(lat, float))

    def to_degrees(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Return latitude and longitude."""
        lon, lat = self._proj()(np.asarray(x, float), np.asarray(y, float), inverse=True)
        return lat, lon

    def geocentric(self, x: Array, y: Array) -> Array:
        """Return (n, 3) points in km. Their straight-line distances are within 0.1% of the ground's up to 950 km."""
        return _geocentric(*self.to_degrees(x, y))

    def _proj(self) -> Any:
        import pyproj

        return pyproj.Proj(self.crs)


def _geocentric(lat: Array, lon: Array) -> Array:
    lat, lon = np.radians(lat), np.radians(lon)
    normal = _EQUATOR_KM / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(lat) ** 2)
    across = normal * np.cos(lat)
    return np.column_stack(
        [across * np.cos(lon), across * np.sin(lon), normal * (1 - _ECCENTRICITY_SQUARED) * np.sin(lat)]
    )
