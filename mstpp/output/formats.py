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

from mstpp._core.arrays import Array, runs
from mstpp._core.formulas import guarded
from mstpp.output.rows import Column, float_column, integer_column, lines

# Text cells are Python objects, so only this many rows' worth are held.
_ROWS_AT_ONCE = 500_000
# Some spreadsheets split at semicolons and tabs too, which would start a new cell inside a label.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]|^\s|\s$')
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_csv(table: pd.DataFrame, path: str | PathLike[str]) -> None:
    """Write a table as UTF-8 CSV without its index, gzipped if the name ends in ``.gz``.

    Text that a spreadsheet would run as a formula gets a leading apostrophe, which mstpp removes on
    reading. Numbers keep every digit.
    """
    opener: Any = gzip.open if Path(path).suffix == ".gz" else open
    with opener(path, "wb") as file:
        file.write((",".join(map(_cell, table.columns)) + "\n").encode("utf-8", "backslashreplace"))
        for run in runs(len(table), _ROWS_AT_ONCE) if len(table.columns) else ():
            columns = [_csv_column(column) for _, column in table.iloc[run].items()]
            file.writelines(lines(columns, ["", *[","] * (len(columns) - 1), "\n"]))


def _csv_column(column: pd.Series) -> Column:
    if column.dtype.kind == "f":
        return float_column(column.to_numpy(float, na_value=np.nan), "", "inf")
    if column.dtype.kind == "i":
        return integer_column(column.fillna(0).to_numpy(np.int64), column.isna().to_numpy())
    if column.dtype.kind == "M":
        written = column.astype(str).where(column.notna(), "")
        if (column.dt.year < 1000).any():
            # pandas 2 writes the year 79 with two digits, which would be read back as 1979.
            written = written.str.replace(r"^\d+", lambda year: year[0].zfill(4), regex=True)
        return Column(written.tolist(), np.arange(len(column)))
    codes, distinct = pd.factorize(column)
    return Column(["", *map(_cell, distinct.tolist())], codes + 1)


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
    ids = labels if len(set(labels)) == len(labels) else [f"n{k}" for k in range(len(labels))]
    node_data = {name: column.to_numpy() for name, column in nodes.items() if name != "node"}
    edge_data = {name: column for name, column in edges.items() if name not in ("source", "target")}
    head = '<?xml version="1.0" encoding="UTF-8"?>\n<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
    head += '<key id="label" for="node" attr.name="label" attr.type="string"/>\n'
    for owner, data in (("node", node_data), ("edge", edge_data)):
        for name, column in data.items():
            kind = {"i": "long", "u": "long", "b": "boolean"}.get(column.dtype.kind, "double")
            head += f'<key id="{name}" for="{owner}" attr.name="{name}" attr.type="{kind}"/>\n'
    every = np.arange(len(labels))
    node_columns = [Column(ids, every), Column(labels, every), *map(_xml_column, node_data.values())]
    edge_columns = [Column(ids, edges["source"]), Column(ids, edges["target"]), *map(_xml_column, edge_data.values())]
    with open(path, "wb") as file:
        file.write(f'{head}<graph edgedefault="directed">\n'.encode())
        file.writelines(lines(node_columns, _element('node id="%s"', ["label", *node_data])))
        file.writelines(lines(edge_columns, _element('edge source="%s" target="%s"', list(edge_data))))
        file.write(b"</graph>\n</graphml>\n")


def _element(opening: str, keys: list[str]) -> list[str]:
    """Return the text around an element's values, of which `opening` has the first, each as %s."""
    data = "".join(f'<data key="{key}">%s</data>' for key in keys)
    return f"<{opening}>{data}</{opening.split()[0]}>\n".split("%s")


def _xml_column(values: Array) -> Column:
    if values.dtype.kind == "b":
        return Column(["false", "true"], values.astype(np.int8))
    # GraphML spells the floats that are not finite as Java does.
    return integer_column(values) if values.dtype.kind in "iu" else float_column(values, "NaN", "Infinity")


def _xml(label: Any) -> str:
    text = _NOT_XML.sub(lambda found: ascii(found[0])[1:-1], str(label))
    return escape(text, {'"': "&quot;", "\n": "&#10;", "\r": "&#13;", "\t": "&#9;"})
