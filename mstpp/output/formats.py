"""CSV, JSON and GraphML in which any label stays text."""

import gzip
import json
import math
import re
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import numpy as np
import pandas as pd

from mstpp._core.arrays import Array
from mstpp._core.formulas import guarded

_ROWS_AT_ONCE = 100_000
# Some spreadsheets split at semicolons and tabs too, which would start a new cell inside a label.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]|^\s|\s$')
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_csv(table: pd.DataFrame, path: str | PathLike[str]) -> None:
    """Write a table as UTF-8 CSV without its index, gzipped if the name ends in ``.gz``.

    Text that a spreadsheet would run as a formula gets a leading apostrophe, which mstpp removes on
    reading. Numbers keep every digit.
    """
    opener: Any = gzip.open if Path(path).suffix == ".gz" else open
    with opener(path, "wt", encoding="utf-8", errors="backslashreplace", newline="") as file:
        file.write(",".join(map(_cell, table.columns)) + "\n")
        for start in range(0, len(table), _ROWS_AT_ONCE):
            columns = [_cells(column) for _, column in table.iloc[start : start + _ROWS_AT_ONCE].items()]
            file.write("\n".join(map(",".join, zip(*columns, strict=True))) + "\n")


def _cells(column: pd.Series) -> list[str]:
    if column.dtype.kind in "iuf":
        missing = column.isna().to_numpy()
        cells = list(map(repr, column.fillna(0).to_numpy().tolist()))
        for k in np.flatnonzero(missing).tolist():
            cells[k] = ""
        return cells
    if column.dtype.kind == "M":
        written = column.astype(str).where(column.notna(), "")
        if (column.dt.year < 1000).any():
            # pandas 2 writes the year 79 with two digits, which would be read back as 1979.
            written = written.str.replace(r"^\d+", lambda year: year[0].zfill(4), regex=True)
        return written.tolist()
    codes, distinct = pd.factorize(column)
    return np.array([*map(_cell, distinct), ""], object)[codes].tolist()


def _cell(value: Any) -> str:
    text = guarded(str(value))
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def plain(value: Any) -> Any:
    """Return `value` as strict JSON data: Python's own types, with None for NaN and infinity."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)


def write_json(data: Mapping[str, Any], path: str | PathLike[str]) -> None:
    """Write strict JSON, in which NaN and infinity are null."""
    Path(path).write_text(json.dumps(plain(data), indent=2, allow_nan=False) + "\n", encoding="utf-8")


def write_graphml(nodes: pd.DataFrame, edges: Mapping[str, Array], path: str | PathLike[str]) -> None:
    """Write a directed graph. `nodes` has labels in `node`; `edges` has positions in `source` and `target`.

    The other columns, which are numeric, become attributes. This streams, where networkx would hold
    a kilobyte for each of millions of edges.
    """
    labels = [_xml(label) for label in nodes["node"]]
    # Labels that differ only in type, such as 1 and "1", still need ids of their own.
    ids = np.array(labels if len(set(labels)) == len(labels) else [f"n{k}" for k in range(len(labels))], object)
    node_data = {name: column.to_numpy() for name, column in nodes.items() if name != "node"}
    edge_data = {name: column for name, column in edges.items() if name not in ("source", "target")}
    with open(path, "w", encoding="utf-8") as file:
        file.write('<?xml version="1.0" encoding="UTF-8"?>\n<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n')
        file.write('<key id="label" for="node" attr.name="label" attr.type="string"/>\n')
        for owner, data in (("node", node_data), ("edge", edge_data)):
            for name, column in data.items():
                kind = {"i": "long", "u": "long", "b": "boolean"}.get(column.dtype.kind, "double")
                file.write(f'<key id="{name}" for="{owner}" attr.name="{name}" attr.type="{kind}"/>\n')
        file.write('<graph edgedefault="directed">\n')
        for template, columns in (
            (_element('node id="%s"', ["label", *node_data]), [ids, np.array(labels, object), *node_data.values()]),
            (
                _element('edge source="%s" target="%s"', list(edge_data)),
                [ids[edges["source"]], ids[edges["target"]], *edge_data.values()],
            ),
        ):
            for start in range(0, len(columns[0]), _ROWS_AT_ONCE):
                rows = zip(*(_values(column[start : start + _ROWS_AT_ONCE]) for column in columns), strict=True)
                file.writelines(map(template.__mod__, rows))
        file.write("</graph>\n</graphml>\n")


def _element(opening: str, keys: list[str]) -> str:
    data = "".join(f'<data key="{key}">%s</data>' for key in keys)
    return f"<{opening}>{data}</{opening.split()[0]}>\n"


def _values(column: Array) -> list[Any]:
    values = (np.where(column, "true", "false") if column.dtype.kind == "b" else column).tolist()
    if column.dtype.kind == "f":
        for k in np.flatnonzero(~np.isfinite(column)).tolist():
            values[k] = json.dumps(values[k])  # GraphML follows Java, which spells them NaN and Infinity too.
    return values


def _xml(label: Any) -> str:
    text = _NOT_XML.sub(lambda found: ascii(found[0])[1:-1], str(label))
    return escape(text, {'"': "&quot;", "\n": "&#10;", "\r": "&#13;", "\t": "&#9;"})
