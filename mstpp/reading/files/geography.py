"""Points and polygons from GeoJSON, GeoDataFrames, shapefiles and GeoPackages, and changes of coordinates."""

import json
import re
import zipfile
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from shapely.errors import ShapelyError

from mstpp._core.arrays import Array
from mstpp.errors import InputError, import_extra
from mstpp.events.projection import Projection
from mstpp.reading.files import limits
from mstpp.reading.files.streams import Blob
from mstpp.reading.files.text import find_encoding

DEGREES = "EPSG:4326"
# Columns made from a geometry carry this prefix, and outrank any other coordinates.
GEOMETRY = "geometry."

_POLYGONS = (shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON)


def parse_crs(crs: Any) -> Any:
    """Return a `pyproj.CRS`."""
    import pyproj

    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(
            f"The coordinate system {crs!r} is not known. Use planar, degrees or a code such as EPSG:26910."
        ) from None


def to_degrees(x: Array, y: Array, crs: Any) -> tuple[Array, Array]:
    """Return longitude and latitude, or NaN where there are none."""
    if crs == DEGREES:
        return x, y
    import pyproj

    try:
        lon, lat = pyproj.Transformer.from_crs(parse_crs(crs), DEGREES, always_xy=True).transform(x, y)
    except pyproj.exceptions.ProjError:
        raise InputError(f"The coordinate system {crs} is not tied to the Earth. Give x and y as planar.") from None
    known = np.isfinite(lon) & np.isfinite(lat)
    return np.where(known, lon, np.nan), np.where(known, lat, np.nan)


def is_json(head: bytes) -> bool:
    """Return whether a file starts as a JSON object, or a list of them, does."""
    return bool(re.match(r'[\s\x1e]*(\[\s*)?\{\s*"', head.decode(find_encoding(head, None) or "utf-8", "ignore")))


def _features(blob: Blob) -> tuple[list[dict[str, Any]], str | None]:
    """Return the features of a GeoJSON file and the system that it states.

    Features may also come in a list, or one on each line, and so may plain records, which have no shape.
    """
    data = blob.whole()
    try:
        try:
            document = json.loads(data)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data" and not data.startswith(b"\x1e"):
                raise
            document = [json.loads(line.strip(b"\x1e")) for line in data.splitlines() if line.strip()]
        if isinstance(document, list):
            document = {"features": [each if "geometry" in each else _shapeless(each) for each in document]}
        if "features" in document:
            features = document["features"]
        elif "type" in document:
            features = [document if "geometry" in document else {"geometry": document}]
        else:
            raise ValueError("it is neither features nor a list of records")
        features = [
            {"geometry": each["geometry"], "properties": dict(each.get("properties") or {})} for each in features
        ]
        return features, ((document.get("crs") or {}).get("properties") or {}).get("name")
    except UnicodeError as error:
        raise InputError(f"{blob.name} is not UTF-8, as JSON must be ({error}). Save it as UTF-8.") from error
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{blob.name} is not valid GeoJSON ({error}). It may be cut short: save it again.") from error


def _shapeless(record: dict[str, Any]) -> dict[str, Any]:
    return {"geometry": None, "properties": record}


def _flat(record: dict[str, Any]) -> dict[str, Any]:
    """Give each field of an inner object, such as location.latitude, a column of its own. Anything deeper is text."""
    cells = {name: cell for name, cell in record.items() if not isinstance(cell, dict)}
    for name in [name for name in record if name not in cells]:
        cells |= {f"{name}.{inner}": cell for inner, cell in record[name].items()}
    return {name: json.dumps(cell) if isinstance(cell, list | dict) else cell for name, cell in cells.items()}


def table_of_json(blob: Blob) -> pd.DataFrame:
    """Return records, or the properties of point features with their coordinates as two more columns."""
    features, crs = _features(blob)
    xy = np.full((len(features), 2), np.nan)
    try:
        for k, feature in enumerate(features):
            shape = feature["geometry"]
            if shape and shape["type"] != "Point":
                raise InputError(
                    f"{blob.name} holds a {shape['type']}, but events are points. Polygons go in --region."
                )
            if shape and shape["coordinates"]:
                xy[k] = shape["coordinates"][0], shape["coordinates"][1]
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, IndexError) as error:
        raise InputError(f"Feature {k} of {blob.name} is not a valid GeoJSON point. Save the file again.") from error
    frame = pd.DataFrame([_flat(feature["properties"]) for feature in features], dtype=object)
    known = xy[np.isfinite(xy).all(axis=1)]
    if not len(known):
        return frame
    # GeoJSON is in degrees unless it says otherwise, but some programs write projected points and say nothing.
    fits = (np.median(np.abs(known), axis=0) <= (180, 90)).all()
    return _with_points(frame, xy[:, 0], xy[:, 1], crs or (DEGREES if fits else None))


def points_of_frame(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a GeoDataFrame with the coordinates of its points as two more columns; any other table as it is."""
    if getattr(type(frame), "active_geometry_name", None) is None or frame.active_geometry_name not in frame:
        return frame
    shapes = frame.geometry.to_numpy().copy()
    shapes[shapely.is_empty(shapes)] = None
    if (shapely.get_type_id(shapes) > 0).any():
        raise InputError("The geometry holds lines or polygons, but events are points. Take their centroids first.")
    return _with_points(pd.DataFrame(frame), shapely.get_x(shapes), shapely.get_y(shapes), frame.crs)


def _with_points(frame: pd.DataFrame, x: Array, y: Array, crs: Any) -> pd.DataFrame:
    """Points with no stated system are left as x and y, for the reader to judge like any others."""
    if crs is None:
        return frame.assign(**{f"{GEOMETRY}x": x, f"{GEOMETRY}y": y})
    lon, lat = to_degrees(x, y, crs)
    return frame.assign(**{f"{GEOMETRY}lon": lon, f"{GEOMETRY}lat": lat})


def read_layer(path: Path) -> Any:
    """Return a shapefile, zipped or not, or a GeoPackage as a GeoDataFrame."""
    # GDAL also opens formats that point to other files and to the network, so only these reach it.
    with path.open("rb") as file:
        known = file.read(16).startswith((b"\x00\x00\x27\x0a", b"SQLite format 3", b"PK\x03\x04"))
    if not known:
        raise InputError(
            f"{path} is not GeoJSON, a shapefile (.shp or zipped) or a GeoPackage. Save it as one of these."
        )
    geopandas, target = import_extra("geopandas", "cox"), str(path.resolve())
    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                limits.check_unpacked(
                    str(path), sum(each.file_size for each in archive.infolist()), path.stat().st_size
                )
                layers = [
                    name for name in archive.namelist() if name.lower().endswith(".shp") and "__MACOSX" not in name
                ]
                if len(layers) != 1 or archive.open(layers[0]).read(4) != b"\x00\x00\x27\x0a":
                    raise InputError(
                        f"{path} must hold one shapefile, but holds {len(layers)}. Unpack it and name one."
                    )
            target = f"/vsizip/{{{target}}}/{layers[0]}"
        return geopandas.read_file(target)
    except InputError:
        raise
    except (RuntimeError, ValueError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} cannot be read ({error}). A shapefile needs its .shx and .dbf beside it.") from error


def read_shapes(source: Any, degrees: bool, crs: Any = None) -> pd.DataFrame:
    """Return a file's or GeoDataFrame's polygons and attributes, in degrees or else as planar coordinates.

    `crs` is the system of polygons that state none and cannot be degrees.
    """
    name = "The table of polygons" if isinstance(source, pd.DataFrame) else str(source)
    if not isinstance(source, pd.DataFrame) and is_json((blob := Blob.of(Path(source).expanduser())).head()):
        features, stated = _features(blob)
        frame = pd.DataFrame([feature["properties"] for feature in features])
        try:
            shapes = np.array(
                [each["geometry"] and shapely.geometry.shape(each["geometry"]) for each in features], object
            )
        except (ShapelyError, ValueError, KeyError, TypeError, AttributeError, IndexError) as error:
            raise InputError(f"{name} holds a shape that is not valid GeoJSON ({error}). Save it again.") from error
    else:
        layer = source if isinstance(source, pd.DataFrame) else read_layer(Path(source).expanduser())
        if not hasattr(layer, "crs"):
            raise InputError(f"{name} has no geometry. Give polygons.")
        frame, shapes, stated = (
            pd.DataFrame(layer.drop(columns=layer.geometry.name)),
            layer.geometry.to_numpy(),
            layer.crs,
        )
    areas = np.isin(shapely.get_type_id(shapes), _POLYGONS) & ~shapely.is_empty(shapes)
    if not areas.any():
        raise InputError(f"{name} holds no polygons. Give areas, not points or lines.")
    frame, shapes = frame[areas].reset_index(drop=True), shapes[areas]
    west, south, east, north = shapely.total_bounds(shapes)
    if not degrees and stated is not None and parse_crs(stated).is_geographic and max(-south, north) <= 90:
        raise InputError(
            f"{name} is in latitude and longitude, but the events have planar x and y. "
            "Name their system with --crs, such as EPSG:26910."
        )
    if degrees:
        stated = stated or (DEGREES if -360 <= west <= east <= 360 and -90 <= south <= north <= 90 else crs)
        if stated is None:
            raise InputError(
                f"{name} states no coordinate system, and is not in degrees. Save it with one (a .prj file)."
            )
        shapes = _transformed(shapes, lambda x, y: to_degrees(x, y, stated))
    frame = frame.assign(geometry=shapely.make_valid(shapes, method="structure", keep_collapsed=False))
    frame.attrs["not_polygons"] = int((~areas).sum())
    return frame


def to_plane(shapes: Any, projection: Projection) -> Any:
    """Return shapes in degrees as shapes in km."""
    plane = _transformed(shapes, lambda lon, lat: projection.to_plane(lat, lon))
    return shapely.make_valid(plane, method="structure", keep_collapsed=False)


def _transformed(shapes: Any, change: Any) -> Any:
    """Move every corner, after adding enough of them that long straight sides can bend."""
    west, south, east, north = shapely.total_bounds(shapes)
    moved = shapely.transform(
        shapely.segmentize(shapes, max(east - west, north - south, 1e-9) / 64),
        lambda xy: np.column_stack(change(*xy.T)),
    )
    if not np.isfinite(shapely.get_coordinates(moved)).all():
        raise InputError(
            "The polygons reach beyond where their coordinate system holds. Check it, or give a smaller area."
        )
    return moved


def read_polygons(source: str | PathLike[str] | pd.DataFrame, *, projection: Projection | None = None) -> pd.DataFrame:
    """Read polygons and their attributes into the events' plane.

    Parameters
    ----------
    source : path or GeoDataFrame
        GeoJSON, or with geopandas installed a shapefile (zipped or not) or GeoPackage, in any coordinate system.
    projection : Projection, optional
        ``events.projection``. Without one, the polygons must be in the events' own planar coordinates.

    Returns
    -------
    DataFrame
        The attributes, and `geometry` as shapely polygons. Features that are not polygons are left
        out, and counted in ``attrs["not_polygons"]``.
    """
    frame = read_shapes(source, projection is not None)
    return frame if projection is None else frame.assign(geometry=to_plane(frame["geometry"].to_numpy(), projection))
