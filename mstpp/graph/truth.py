"""Read a list of edges from a text file."""

import codecs
import csv
import gzip
import io
import re
import zlib
from collections.abc import Hashable, Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from mstpp._core.formulas import unguarded
from mstpp.errors import InputError

_HEADERS: tuple[tuple[str, str], ...] = (("source", "target"), ("from", "to"), ("src", "dst"), ("a", "b"), ("u", "v"))
# The same reader serves a table of each node's class, such as the nodes.csv of a fit.
_HEADERS += (("node", "class"), ("node", "community"))
_NUMBER = re.compile(r"[-+]?\d+([.,]\d*)?")
_MOST_BYTES = 1 << 30


def edge_columns(names: Iterable[Any]) -> tuple[int, int]:
    """Return the positions of the source and target columns: by their names, or else the first two."""
    plain = [str(name).strip().lower() for name in names]
    if len(plain) < 2:
        raise InputError(f"A table of edges needs two columns of labels, but it has {plain}.")
    return next(((plain.index(a), plain.index(b)) for a, b in _HEADERS if a in plain and b in plain), (0, 1))


def read_edges(
    path: str | PathLike[str], *, nodes: Sequence[Hashable] | None = None, header: bool | None = None
) -> pd.DataFrame:
    """Read one edge a line, and return `source` and `target` as text, just as they were typed.

    Columns may be parted by commas, tabs, semicolons or spaces, and the file may be gzipped. Lines
    at the top that start with ``#`` and a space are comments. An edge is left out if a column named
    `weight`, or the last of three unnamed columns, is 0. The apostrophe that mstpp writes before a
    label such as ``@ana`` is removed.

    Parameters
    ----------
    path : path
    nodes : sequence, optional
        The labels to expect. They help to tell a header from an edge.
    header : bool, optional
        Whether the first line names the columns. By default it does if neither of its labels is used
        again or is in `nodes`, and it holds usual names, or words above numbers, or `nodes` is given.
    """
    rows = _rows(_text(Path(path)), path)
    if not rows:
        return pd.DataFrame({"source": [], "target": []}, dtype=str)
    names = [cell.lower() for cell in rows[0]]
    if header is None:
        header = _is_header(rows, nodes)
    source, target = edge_columns(names) if header and len(names) > 1 else (0, 1)
    weight = names.index("weight") if header and "weight" in names else 2 if not header and len(names) == 3 else None
    edges = []
    for row in rows[int(header) :]:
        if len(row) <= max(source, target) or not row[source] or not row[target]:
            raise InputError(f"The line {' '.join(row)[:60]!r} of {path} lacks a label. Give two labels on each line.")
        if weight is None or weight >= len(row) or not re.fullmatch(r"0+([.,]0*)?", row[weight]):
            edges.append((row[source], row[target]))
    labels = list({label for edge in edges for label in edge})
    typed = dict(zip(labels, unguarded(labels), strict=True))
    return pd.DataFrame([(typed[a], typed[b]) for a, b in edges], columns=["source", "target"], dtype=str)


def _text(path: Path) -> str:
    try:
        data = path.read_bytes()
        if data.startswith(b"\x1f\x8b"):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(_MOST_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"The edge file {path} cannot be read ({error}). Check its name, and that it is whole."
        ) from error
    if len(data) > _MOST_BYTES:
        raise InputError(f"The edge file {path} holds over 1 GB of text. Keep only the edges among the fitted nodes.")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    if b"\0" in data:
        raise InputError(f"The edge file {path} is not text. Save it as CSV.")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def _rows(text: str, path: str | PathLike[str]) -> list[list[str]]:
    text = re.sub(r"\A(\s*[#%](?:[ \t][^\r\n]*)?[\r\n])*\s*", "", text)
    first = re.sub(r'"[^"]*"', "", text[:10_000]).splitlines()[:1]
    delimiter = next((mark for mark in "\t;," if first and mark in first[0]), " ")
    try:
        lines = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
        return [row for line in lines if any(row := [cell.strip() for cell in line])]
    except csv.Error as error:
        raise InputError(f"The edge file {path} is not a table ({error}). Check its quotes.") from error


def _is_header(rows: list[list[str]], nodes: Sequence[Hashable] | None) -> bool:
    names = {cell.lower() for cell in rows[0]}
    if {"source", "target"} <= names or {"a", "b", "score"} <= names:
        return True
    first, used = rows[0][:2], {cell for row in rows[1:] for cell in row[:2]}
    if any(_NUMBER.fullmatch(cell) for cell in first) or set(first) & (
        used | set(map(str, () if nodes is None else nodes))
    ):
        return False
    usual = any(a in names and b in names for a, b in _HEADERS if len(a) > 1)
    return usual or nodes is not None or (bool(used) and all(_NUMBER.fullmatch(cell) for cell in used))
