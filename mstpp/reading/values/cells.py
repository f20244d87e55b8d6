"""What a header says and what a column holds, judged from a sample."""

import re
import unicodedata
from collections import Counter
from typing import Any

import pandas as pd

from mstpp._core.arrays import spread
from mstpp.reading.values.numbers import is_missing, is_number
from mstpp.reading.values.patterns import find_pattern

_SAMPLE = 200
_RUN_TOGETHER = re.compile(
    r"\b(occ|occur|occurrence|event|incident|crime|call|start|begin|origin|onset|end|report|creation|modification"
    r"|modified|update)(?=date|time)"
)


def tokens(name: str) -> tuple[str, ...]:
    """Return the words of a header in lower case, without accents or a unit in brackets."""
    name = re.sub(r"(?<=\S)\s*[(\[].*", "", name)
    name = unicodedata.normalize("NFKD", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    name = _RUN_TOGETHER.sub(r"\1 ", "".join(c for c in name if not unicodedata.combining(c)).lower())
    return tuple(re.findall(r"[^\W\d_]+|\d+", name))


def words(name: str) -> set[str]:
    """Return `tokens` as a set."""
    return set(tokens(name))


def kind_of_cell(cell: Any) -> str:
    """Return "blank", "number", "date", "clock" (a time of day) or "text"."""
    if is_missing(cell):
        return "blank"
    text = str(cell)
    if is_number(text) or text.strip().lower().lstrip("+-") in ("inf", "infinity"):
        return "number"
    pattern = find_pattern(text)
    return "text" if pattern is None else "date" if pattern.has_date else "clock"


def kind_of(column: pd.Series) -> str:
    """Return the commonest kind among a column's cells that are not blank."""
    if column.dtype.kind in "iufMm" and column.notna().any():
        return "date" if column.dtype.kind == "M" else "number"
    kinds = Counter(map(kind_of_cell, column.iloc[spread(len(column), _SAMPLE)]))
    if set(kinds) == {"blank"} and len(column) > _SAMPLE:
        distinct = column.drop_duplicates()
        kinds = Counter(map(kind_of_cell, distinct.iloc[spread(len(distinct), _SAMPLE)]))
    del kinds["blank"]
    return max(sorted(kinds), key=kinds.__getitem__, default="blank")
