"""CSV, TSV and their relatives, read in chunks by pandas' C parser."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from mstpp.errors import InputError
from mstpp.reading.files import limits
from mstpp.reading.files.layout import check_width, find_layout
from mstpp.reading.files.source import SAMPLE_ROWS, Source, Use
from mstpp.reading.files.streams import Blob
from mstpp.reading.files.text import Text, find_encoding
from mstpp.reading.values.numbers import MISSING, decimal_marks

# In order of preference: with decimal commas, a comma splits the rows evenly too.
_DELIMITERS = ("\t", ";", "|", ",", " ")
_NAMED = {"tab": "\t", "\\t": "\t", "space": " "}
_HEAD_CHARACTERS = 200_000
_CELLS_AT_ONCE = 2_000_000
_WESTERN = (
    "The file is not UTF-8, and was read as Western European text (cp1252). "
    "If labels look wrong, name its code page with --encoding."
)
# From 3.1, pandas reads floats exactly without being asked.
_EXACT = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}


@dataclass(kw_only=True)
class Delimited(Source):
    """A text table. Its data starts `skip` characters in."""

    text: Text
    delimiter: str
    skip: int

    def read(self, uses: Mapping[int, Use]) -> pd.DataFrame:
        """Return all rows of these columns: labels as categories, and numbers as floats if every cell is one."""
        try:
            frame = self._parse(uses)
        except pd.errors.ParserError as error:
            cause = "a quote that is never closed" if "EOF inside string" in str(error) else "rows that cannot be split"
            raise InputError(
                f"{self.name} has {cause} ({str(error).split('error: ')[-1].strip()}). "
                "It may be cut short: mend it or save it again."
            ) from error
        if self.text.western and _WESTERN not in self.warnings:
            self.warnings.append(_WESTERN)
        return frame

    def _parse(self, uses: Mapping[int, Use]) -> pd.DataFrame:
        # One spare column catches rows with too many cells, which the parser would otherwise cut short in silence.
        spare = len(self.names)
        # Asked for categories, pandas may make numbers of them, and so one label of 7 and 007.
        types = {c: object if use == "label" else str for c, use in uses.items() if use != "number"}
        chunks: dict[int, list[pd.Series]] = {c: [] for c in sorted(uses)}
        malformed, rows = [self.malformed[:0]], 0
        with closing(self.text.pieces()) as pieces:
            feed = _Feed(self.delimiter.join(map(str, range(spare + 1))) + "\n", pieces, self.skip)
            for chunk in pd.read_csv(
                feed,
                sep=r"\s+" if self.delimiter == " " else self.delimiter,
                header=0,
                names=range(spare + 1),
                index_col=False,
                usecols=[*uses, spare],
                dtype={**types, spare: object},
                keep_default_na=False,
                na_values={c: list(MISSING) for c, use in uses.items() if use == "number"},
                decimal="," if self.decimal == "," != self.delimiter else ".",
                skipinitialspace=True,
                low_memory=False,
                chunksize=max(_CELLS_AT_ONCE // (spare + 1), 100),
                **_EXACT,
            ):
                extra = [cell for cell in chunk[spare].dropna().unique() if cell.strip()]
                malformed.append(rows + np.flatnonzero(chunk[spare].isin(extra)))
                rows += len(chunk)
                limits.check_shape(self.name, rows, 0)
                for c, parts in chunks.items():
                    parts.append(_categories(chunk[c]) if uses[c] == "label" else chunk[c])
                    if uses[c] == "label" and len(parts) % 4 == 0:
                        parts[:] = [_joined(parts)]
        self.malformed = np.concatenate(malformed)
        self.ending = [
            list(row) for row in _split(feed.tail, self.delimiter)[0] if len(row) > 1 or "".join(row).strip()
        ][-20:]
        return pd.DataFrame({c: _joined(chunks.pop(c)) for c in sorted(uses)}, copy=False)


def _categories(labels: pd.Series) -> pd.Series:
    codes, distinct = pd.factorize(labels.to_numpy())
    return pd.Series(pd.Categorical.from_codes(codes, pd.Index(distinct, dtype=object)))


def _joined(parts: list[pd.Series]) -> pd.Series:
    if not isinstance(parts[0].dtype, pd.CategoricalDtype):
        return pd.concat(parts, ignore_index=True)
    joined = union_categoricals(parts)
    limits.check_nodes(len(joined.categories))
    # The union may infer a type for the labels, which the next chunk's would not share.
    return pd.Series(pd.Categorical.from_codes(joined.codes, joined.categories.astype(object)))


class _Feed(io.TextIOBase):
    """Gives the parser a header of our own and then the file's data, and keeps the end of it."""

    def __init__(self, header: str, pieces: Iterator[str], skip: int) -> None:
        self._pieces = chain([header], _after(pieces, skip))
        self.tail = ""

    def read(self, size: int | None = -1) -> str:
        piece = next(self._pieces, "")
        tail = self.tail + piece[-20_000:] if len(piece) <= 20_000 else piece
        self.tail = tail[tail.find("\n", len(tail) - 20_000) + 1 :] if len(tail) > 20_000 else tail
        return piece


def _after(pieces: Iterator[str], skip: int) -> Iterator[str]:
    for piece in pieces:
        if skip < len(piece):
            yield piece[skip:]
        skip = max(skip - len(piece), 0)


def open_delimited(
    blob: Blob, encoding: str | None, delimiter: str | None, decimal: str | None, header: bool | None
) -> Source:
    """Work out a text table's encoding, delimiter, header and decimal mark from its first lines."""
    whole = Text(blob, find_encoding(blob.head(), encoding))
    text = _head(whole)
    delimiter = _NAMED.get(delimiter or "", delimiter)
    if delimiter is not None and (
        len(delimiter) != 1 or delimiter in '"\n\r' or delimiter.isalnum() or not delimiter.isascii()
    ):
        raise InputError(f"--delimiter is {delimiter!r}, but must be one punctuation mark, 'tab' or 'space'.")
    # Excel's own way to state the delimiter.
    stated = re.match(r'"?sep=([^\w"\n])"?[^\w\n]*\n', text, re.IGNORECASE)
    lead = stated.end() if stated else 0
    delimiter = delimiter or (stated[1] if stated else _find_delimiter(text))
    rows, ends = _split(text[lead:], delimiter)
    if delimiter == " ":
        rows = [row[1:] if row[:1] == ["#"] else row for row in rows]
    layout = find_layout(rows, header, blob.name)
    width = len(layout.names)
    check_width(rows[layout.first :], width, blob.name)
    body = [(row + [""] * width)[:width] for row in rows[layout.first :] if row]
    marks = decimal_marks(cell for row in body[:200] for cell in row[:200])
    return Delimited(
        name=blob.name,
        names=layout.names,
        named=layout.named,
        sample=pd.DataFrame(body, columns=range(width), dtype=object),
        decimal=decimal or (marks.pop() if len(marks) == 1 else None),
        notes=[f"Skipped {layout.titles} title row{'s' * (layout.titles > 1)} above the table."] * bool(layout.titles),
        text=whole,
        delimiter=delimiter,
        skip=lead + [0, *ends][layout.first],
    )


def _head(whole: Text) -> str:
    """Return whole lines from the start: enough to see past the titles, and never many megabytes."""
    text = ""
    with closing(whole.pieces()) as pieces:
        for piece in pieces:
            text += piece
            if len(text) > (_HEAD_CHARACTERS if text.count("\n") > 200 else 4 * limits.LINE_CHARACTERS):
                return text[: text.rfind("\n") + 1]
    return text


def _split(text: str, delimiter: str) -> tuple[list[list[str]], list[int]]:
    """Return the first rows, and where each ends in the text."""
    rows: list[list[str]] = []
    ends, stream = [], io.StringIO(text)
    lines: Any = (" ".join(line.split()) for line in stream) if delimiter == " " else stream
    before = csv.field_size_limit(len(text) + 1)
    try:
        for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True):
            rows.append(row)
            ends.append(stream.tell())
            if len(rows) > SAMPLE_ROWS:
                break
    finally:
        csv.field_size_limit(before)
    return rows, ends


def _find_delimiter(text: str) -> str:
    """Return the delimiter that gives the most rows one width above 1."""
    shares: dict[str, float] = {}
    columns: dict[str, int] = {}
    for delimiter in _DELIMITERS:
        widths = [len(row) for row in _split(text, delimiter)[0] if row]
        usual = Counter(width for width in widths if width > 1).most_common(1)
        columns[delimiter], count = usual[0] if usual else (1, 0)
        # Dates and labels hold spaces, so spaces count only where nothing else splits the rows and no header objects.
        doubtful = delimiter == " " and (max(shares.values()) > 0.3 or widths[:1] == [1])
        shares[delimiter] = 0.0 if doubtful else count / max(len(widths), 1)
    best = max(shares.values())
    if best <= 0.3:
        return ","
    preferred = next(each for each in _DELIMITERS if shares[each] >= 0.9 * best)
    # A mark inside one cell of every row, as in "SRID=4326;POINT", splits the rows evenly but not the header.
    return "," if shares[","] > shares[preferred] and columns[","] > columns[preferred] else preferred
