"""Numbers as people write them: decimal commas, thousands separators, and degrees with a hemisphere."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from mstpp._core.arrays import Array
from mstpp.errors import InputError

_BLANKS = ("", "NA", "N/A", "NaN", "NaT", "NULL", "None", "#N/A", "#VALUE!", "<NA>", "\\N", "-", "--", ".", "?")
_WITHHELD = ("(null)", "Unknown", "Missing", "Redacted", "Withheld", "Not available")
MISSING = frozenset(case(word) for word in (*_BLANKS, *_WITHHELD) for case in (str, str.lower, str.upper))

# The typographic minus, and the full-width digits and marks of East Asian keyboards.
_PLAIN = {0x2212: "-"} | {ord(mark) + 0xFEE0: mark for mark in "0123456789+-.,"}
_SPACERS = re.compile(r"(?<=\d)[ '\u2019\u00a0\u202f](?=\d{3}(?!\d))")
_WRITTEN = {
    mark: re.compile(rf"[-+]?(([1-9]\d{{0,2}}(\{other}\d{{3}})+|\d+)(\{mark}\d*)?|\{mark}\d+)([eE][-+]?\d+)?")
    for mark, other in (".,", ",.")
}
_PART = r"(\d+(?:[.,]\d+)?)\s*"
_ANGLE = re.compile(
    rf"([-NSEW]?)\s*{_PART}(?:[°º]\s*(?:{_PART}['\u2032]\s*(?:{_PART}(?:[\"\u2033]|'')\s*)?)?)?([NSEW]?)", re.IGNORECASE
)


def is_missing(cell: Any) -> bool:
    """Return whether a cell is blank, or a usual way to say that a number or date is."""
    return cell.strip().lower() in MISSING if isinstance(cell, str) else pd.isna(cell) is True


def is_number(text: str) -> bool:
    """Return whether text is a number under either decimal mark."""
    text = _tidy(text)
    return any(pattern.fullmatch(text) for pattern in _WRITTEN.values()) or bool(_ANGLE.fullmatch(text) and "°" in text)


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks that some cell proves: ``1,5`` proves a comma, and ``1,500`` nothing."""
    proved: set[str] = set()
    for text in map(_tidy, cells):
        fitting = [mark for mark, pattern in _WRITTEN.items() if pattern.fullmatch(text)]
        if len(fitting) == 1:
            proved.update(fitting)
    return proved


def parse_numbers(column: pd.Series, decimal: str | None = None) -> Array:
    """Return a column as floats, with NaN where a cell is no finite number.

    The decimal mark is settled for the whole column. `decimal` decides where its cells do not.
    """
    if column.dtype.kind in "iuf":
        values = column.to_numpy(float, na_value=np.nan, copy=True)
    else:
        cells = column.to_numpy(object)
        text = np.fromiter((isinstance(cell, str) for cell in cells), bool, len(cells))
        values = np.full(len(cells), np.nan)
        values[~text] = pd.to_numeric(pd.Series(cells[~text]), errors="coerce").to_numpy(float, na_value=np.nan)
        codes, distinct = pd.factorize(cells[text])
        mark = _settle(distinct, decimal, str(column.name))
        values[text] = np.fromiter((_number(cell, mark) for cell in distinct), float, len(distinct))[codes]
    values[np.isinf(values)] = np.nan
    return values


def has_fractions(column: pd.Series) -> bool:
    """Return whether a column holds numbers that are not whole, as measurements are and codes are not."""
    return bool((parse_numbers(column, ".") % 1 > 0).any())


def _tidy(text: str) -> str:
    return _SPACERS.sub("", text.strip().translate(_PLAIN))


def _settle(cells: Array, decimal: str | None, name: str) -> str:
    if decimal != "," and not any("," in cell or cell.count(".") > 1 for cell in cells):
        return "."
    proved = decimal_marks(cells)
    if len(proved) == 1:
        return proved.pop()
    doubtful = next(
        (cell for cell in cells if _number(cell, ".") < _number(cell, ",") or _number(cell, ".") > _number(cell, ",")),
        None,
    )
    if decimal is None and doubtful is not None:
        raise InputError(
            f"In column {name!r}, the mark in {doubtful!r} could separate decimals or thousands. "
            "Say which is the decimal mark with --decimal , or --decimal ."
        )
    return decimal or "."


def _number(text: str, mark: str) -> float:
    text = _tidy(text)
    # A cell that only the other mark can explain, such as 1,5 among 2.5 and 3.5, has just one meaning.
    for decimal, thousands in (".,", ",.") if mark == "." else (",.", ".,"):
        if _WRITTEN[decimal].fullmatch(text):
            return float(text.replace(thousands, "").replace(decimal, "."))
    if angle := _ANGLE.fullmatch(text):
        parts = (float((part or "0").replace(",", ".")) / 60**k for k, part in enumerate(angle.groups()[1:4]))
        return sum(parts) * (-1 if set((angle[1] + angle[5]).upper()) & set("-SW") else 1)
    return np.nan
