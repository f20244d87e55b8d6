"""Read reporting rates and background centres as the command line takes them."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mstpp._core.arrays import Array
from mstpp._core.formulas import unguarded
from mstpp.errors import InputError
from mstpp.events import Events
from mstpp.reading import read_polygons
from mstpp.reading.files.sources import read_table
from mstpp.unreported.places import Centres
from mstpp.unreported.reporting import Districts, check_rate

_POLYGON_SUFFIXES = {".geojson", ".json", ".shp", ".gpkg"}
_NAME_WORDS = ("name", "district", "nombre")


def parse_rates(text: str) -> list[float] | None:
    """Return the rates in text such as ``0.3``, ``30%`` or ``0.2,0.3,0.5``, or None if it is not made of numbers."""
    parts = [_number(part) for part in text.split(",")]
    if not all(isinstance(part, float) for part in parts):
        return None
    if len(parts) == 2 and parts[0] == 0:
        raise InputError(f"The reporting rate is {text}, but a comma separates rates. Write {text.replace(',', '.')}.")
    return [check_rate(part) for part in parts]


def holds_polygons(path: Path) -> bool:
    """Tell a file of polygons from a table, by its name or by a zip's contents."""
    if path.suffix.lower() == ".zip" and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return any(name.lower().endswith(".shp") for name in archive.namelist())
    return path.suffix.lower() in _POLYGON_SUFFIXES


def read_rate_table(path: Path, by: str | None) -> pd.Series:
    """Return a table's rates, indexed by label and named for the column of labels."""
    table = read_table(path)
    if table.shape[1] == 2 and _is_rate(table.columns[1]) and isinstance(table.columns[1], str):
        table = read_table(path, header=False)
    if table.shape[1] < 2 or table.empty:
        raise InputError(f"{path} is not a table of rates. Give it a column of labels and a column named rate.")
    rate = _rate_column(table, path)
    others = [column for column in table if column != rate]
    label = next((column for column in others if str(column).lower() == str(by).lower()), others[0])
    rates = [check_rate(_number(cell), f"The rate of {name!r}") for name, cell in table[[label, rate]].to_numpy()]
    return pd.Series(rates, unguarded(table[label].tolist()), name=str(label))


def read_districts(path: Path, events: Events) -> Districts:
    """Return a file's polygons in the events' plane, with their rates and any names."""
    frame = read_polygons(path, projection=events.projection)
    table = frame.drop(columns="geometry")
    rate = _rate_column(table, path)
    named = [column for column in table if column != rate and any(word in str(column).lower() for word in _NAME_WORDS)]
    names = table[named[0]].tolist() if named else None
    return Districts(frame["geometry"].tolist(), [_number(cell) for cell in table[rate]], names)


def read_centres(path: Path, events: Events) -> Centres:
    """Return the Gaussians of a table with x and y, or lat and lon, then sigma and perhaps weight."""
    table = read_table(path).rename(columns=lambda name: str(name).lower())
    needed = ["x", "y", "sigma"] if events.projection is None else ["lat", "lon", "sigma"]
    if missing := [name for name in needed if name not in table]:
        raise InputError(f"{path} has no column {missing[0]}. Centres need the columns {', '.join(needed)}.")

    def column(name: str) -> Array:
        values = [_number(cell) for cell in table[name]]
        if bad := [value for value in values if not isinstance(value, float)]:
            raise InputError(f"Column {name} of {path} holds {bad[0]!r}. Give a number in every row.")
        return np.array(values)

    first, second, sigma = map(column, needed)
    xy = (first, second) if events.projection is None else events.projection.to_plane(first, second)
    return Centres(np.column_stack(xy), sigma, column("weight") if "weight" in table else 1.0)


def _rate_column(table: pd.DataFrame, path: Path) -> Any:
    """Choose by name, and failing that by content. Surveys also list victimisation rates, so a tie is refused."""
    if table.columns.has_duplicates:
        raise InputError(f"Two columns of {path} have the same name. Rename one.")
    names = {column: str(column).lower() for column in table}
    for found in (
        [column for column, name in names.items() if name == "rate"],
        [column for column, name in names.items() if "report" in name and "unreport" not in name],
        [column for column, name in names.items() if "rate" in name and "unreport" not in name],
        [column for column in table.columns[1:] if table.shape[1] == 2 and isinstance(column, int)],
        [column for column, name in names.items() if "unreport" not in name and table[column].map(_is_rate).all()],
    ):
        if len(found) == 1:
            return found[0]
    columns = ", ".join(map(str, table.columns[:12])) or "none"
    raise InputError(f"It is not clear which column of {path} holds the reporting rates ({columns}). Name it rate.")


def _is_rate(cell: Any) -> bool:
    return isinstance(value := _number(cell), float) and 0 < value <= 1


def _number(cell: Any) -> Any:
    """Return a cell as a float, allowing a decimal comma and a per cent sign. What is no number stays as it is."""
    text = str(cell).strip().replace(",", ".")
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        return cell
