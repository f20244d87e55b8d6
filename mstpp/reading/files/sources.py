"""Open any kind of table: text, Excel, Parquet, Stata, GeoJSON or a DataFrame."""

import datetime
import io
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from mstpp.errors import InputError, import_extra
from mstpp.reading.files import limits
from mstpp.reading.files.delimited import open_delimited
from mstpp.reading.files.foreign import is_stata, read_stata, refuse_foreign
from mstpp.reading.files.geography import is_json, points_of_frame, read_layer, table_of_json
from mstpp.reading.files.layout import find_layout
from mstpp.reading.files.source import SAMPLE_ROWS, Source, Use
from mstpp.reading.files.streams import Blob, unpack


def open_table(
    source: Any,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
) -> Source:
    """Return the table in a file, an open file or a DataFrame. A file's kind is told by its content."""
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal is {decimal!r}, but must be a point or a comma.")
    if isinstance(source, pd.DataFrame):
        return replace(_from_frame(source, "The table", typed=True), decimal=decimal)
    if isinstance(source, str | PathLike):
        blob = Blob.of(Path(source).expanduser())
    elif hasattr(source, "read"):
        content = source.read()
        data = content.encode() if isinstance(content, str) else content
        blob = Blob("The file", len(data), lambda: io.BytesIO(data))
    else:
        raise InputError(f"Events come from a path or a DataFrame, not a {type(source).__name__}.")
    blob = unpack(blob, sheet)
    head = blob.head()
    if head.startswith(b"PK\x03\x04"):
        table = _from_workbook(blob, sheet, header)
    elif head.startswith(b"PAR1"):
        table = _from_parquet(blob)
    elif head.startswith((b"\x00\x00\x27\x0a", b"SQLite format 3")) and isinstance(source, str | PathLike):
        table = _from_frame(read_layer(Path(source).expanduser()), blob.name)
    elif is_stata(head):
        table = Source.of(read_stata(blob), blob.name)
    elif is_json(head):
        table = Source.of(table_of_json(blob), blob.name)
    else:
        refuse_foreign(head, blob.name)
        return open_delimited(blob, encoding, delimiter, decimal, header)
    table.decimal = decimal
    return table


def read_table(path: str | PathLike[str], *, header: bool | None = None) -> pd.DataFrame:
    """Return a whole table of any kind as text, without title or empty rows. With no header, columns are 0, 1, ..."""
    source = open_table(path, header=header)
    frame = source.read(dict.fromkeys(range(len(source.names)), "text"))
    frame = frame.astype(object).where(frame.notna(), "").map(as_text).astype(object)
    if len(source.malformed):
        raise InputError(
            f"Data row {source.malformed[0]} of {source.name} has more cells than the rest. Check its quotes."
        )
    frame = frame[(frame != "").any(axis=1)].reset_index(drop=True)
    return frame.set_axis(source.names, axis=1) if source.named else frame


def as_text(cell: Any) -> str:
    """Return a typed cell as a CSV file would hold it, without padding."""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53:
        return str(int(cell))
    if isinstance(cell, datetime.timedelta):
        return (datetime.datetime.min + cell).time().isoformat() if cell.days == 0 else str(cell)
    return "" if cell is None else cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell).strip()


def _from_frame(frame: pd.DataFrame, name: str, typed: bool = False) -> Source:
    named = not isinstance(frame.columns, pd.RangeIndex)
    # An index of times or of named labels is data too. It goes last, so that the columns keep their positions.
    index = frame.index.to_frame(index=False)
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        index.columns = ["time"]
    levels = [level for level in index if isinstance(level, str) and level not in frame.columns]
    frame = points_of_frame(frame.reset_index(drop=True))
    return Source.of(pd.concat([frame, index[levels]], axis=1) if levels else frame, name, named=named, typed=typed)


def _from_workbook(blob: Blob, sheet: str | None, header: bool | None) -> Source:
    openpyxl = import_extra("openpyxl", "io")
    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(blob.whole()), read_only=True, data_only=True)
            titles = [each.title for each in book.worksheets]
            wanted = [title for title in titles if sheet is None or title.casefold() == sheet.casefold()]
            sheets = {title: _sheet_rows(book[title], blob.name) for title in wanted}
    except (InputError, MemoryError):
        raise
    except Exception as error:
        # openpyxl passes on whatever its zip and XML parsers raise.
        raise InputError(f"{blob.name} is a damaged workbook ({error}). Save it again, or as CSV.") from error
    # A short sheet of notes is no rival to the data.
    longest = max(map(len, sheets.values()), default=0)
    rivals = [title for title, rows in sheets.items() if len(rows) >= min(longest, max(longest / 10, 1), 50)]
    if len(rivals) != 1 and (longest or not rivals):
        raise InputError(f"{blob.name} has the sheets {', '.join(titles)}. Choose one of them with --sheet.")
    rows = sheets[rivals[0]]
    width = max(map(len, rows), default=0)
    rows = [row + [""] * (width - len(row)) for row in rows]
    layout = find_layout(rows[:SAMPLE_ROWS], header, blob.name)
    source = Source.of(
        pd.DataFrame(rows[layout.first :], columns=layout.names, dtype=object), blob.name, named=layout.named
    )
    if len(titles) > 1 and sheet is None:
        source.notes.append(f"Read the sheet {rivals[0]!r} (else: --sheet).")
    return source


def _sheet_rows(sheet: Any, name: str) -> list[list[str]]:
    # The size that a sheet declares is often wrong, and can be enormous.
    sheet.reset_dimensions()
    rows, width = [], 0
    for count, cells in enumerate(sheet.iter_rows(values_only=True)):
        row = list(map(as_text, cells))
        while row and not row[-1]:
            row.pop()
        if row:
            rows.append(row)
        width = max(width, len(row))
        if count > limits.SHEET_ROWS or len(rows) * width > limits.SHEET_CELLS:
            raise InputError(f"{name} has a sheet beyond the limit of {limits.SHEET_CELLS:,} cells. Save it as CSV.")
    return rows


@dataclass(kw_only=True)
class _Parquet(Source):
    file: Any

    def read(self, uses: Mapping[int, Use]) -> pd.DataFrame:
        names = [self.file.schema_arrow.names[c] for c in sorted(uses)]
        try:
            table = self.file.read(columns=names, use_pandas_metadata=False).select(names)
        except (OSError, ValueError, KeyError) as error:
            raise InputError(f"{self.name} is a damaged Parquet file ({error}). Download or save it again.") from error
        return _from_arrow(table).set_axis(sorted(uses), axis=1)


def _from_arrow(table: Any) -> pd.DataFrame:
    # Without this, one blank would turn a column of 19-digit ids into rounded floats.
    integers = {"int64": pd.Int64Dtype(), "uint64": pd.UInt64Dtype()}
    return table.to_pandas(ignore_metadata=True, types_mapper=lambda kind: integers.get(str(kind)))


def _from_parquet(blob: Blob) -> Source:
    parquet = import_extra("pyarrow.parquet", "io")
    try:
        file = parquet.ParquetFile(import_extra("pyarrow", "io").BufferReader(blob.whole()))
        facts = file.metadata
        limits.check_shape(blob.name, facts.num_rows, facts.num_columns)
        # Parquet stores a run of equal values in a few bytes, so its rows count as well as its bytes.
        stored = sum(facts.row_group(k).total_byte_size for k in range(facts.num_row_groups))
        limits.check_unpacked(blob.name, max(stored, 8 * facts.num_rows), blob.packed)
        if b"geo" in (file.schema_arrow.metadata or {}):
            return _from_frame(import_extra("geopandas", "cox").read_parquet(io.BytesIO(blob.whole())), blob.name)
        sample = _from_arrow(next(file.iter_batches(SAMPLE_ROWS), file.schema_arrow.empty_table()))
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"{blob.name} is a damaged Parquet file ({error}). Download or save it again.") from error
    names = [str(name).strip() for name in sample.columns]
    return _Parquet(name=blob.name, names=names, sample=sample.set_axis(range(len(names)), axis=1), file=file)
