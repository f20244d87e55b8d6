"""Find the table among the first rows of a file: its title rows, its header and its width."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from mstpp.errors import InputError
from mstpp.reading.files import limits
from mstpp.reading.values.cells import kind_of_cell
from mstpp.reading.values.vocabulary import is_column_name

_MOST_TITLE_ROWS = 100
_BODY_ROWS = 40
_TOTAL = re.compile(r"\W*(grand |sub ?)?(totals?|totale?s?|totaal|sum|summe|gesamt|average)\b.{0,25}", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    """The data starts at row `first`, below `titles` rows of other text. Without a header, `names` are positions."""

    names: list[str]
    named: bool
    first: int
    titles: int


def find_layout(rows: Sequence[Sequence[str]], header: bool | None, name: str) -> Layout:
    """Return the layout of a table from its first rows.

    The later rows show which columns hold numbers or dates. The header is the fullest early row
    with text in those columns; above the first full row of values, there may be none.
    """
    filled = [k for k, row in enumerate(rows) if any(cell.strip() for cell in row)]
    if not filled:
        raise InputError(f"{name} is empty. It should hold a table with one event in each row.")
    limits.check_shape(name, 0, max(map(len, rows)))
    early, late = filled[:_MOST_TITLE_ROWS], filled[len(filled) // 2 :][-_BODY_ROWS:]
    width = Counter(len(rows[k]) for k in reversed(late)).most_common(1)[0][0]
    body = [[kind_of_cell(cell) for cell in rows[k][:200]] for k in late]
    counts = [Counter(row[c] for row in body if c < len(row)) for c in range(min(width, 200))]
    valued = [c for c, n in enumerate(counts) if n["number"] + n["date"] + n["clock"] > n["text"]]
    usual = sorted(sum(kind != "blank" for kind in row) for row in body)[len(body) // 2]

    best, found, data = (0, 0), None, None
    for k in early:
        kinds = [kind_of_cell(cell) for cell in rows[k][:200]]
        size = sum(kind != "blank" for kind in kinds)
        values = sum(kinds[c] not in ("text", "blank") for c in valued if c < len(kinds))
        texts = sum(kinds[c] == "text" for c in valued if c < len(kinds))
        known = sum(is_column_name(cell) for cell in rows[k][:200] if len(cell) < 40)
        if (
            len(kinds) > 1
            and [cell.strip() for cell in rows[k]] == list(map(str, range(len(rows[k]))))
            and k == early[0]
        ):
            found = k
            break
        if values >= max(texts, 1) and not (known > 1 and data is None):
            data = k if data is None and 2 * size > usual else data
            # A title such as "Exported, 2024-03-15" can pass for data in a narrow table, so look a little further.
            if data is not None and (found is not None or k > data + 5):
                break
        elif (texts or not valued) and 2 * size > usual and (known or data is None) and (known, size) > best:
            best, found = (known, size), k
            if not valued and size >= usual:
                break
    if header is False or (header is None and found is None):
        first = (
            next((k for k in early if len(rows[k]) >= width), filled[0]) if found is not None or data is None else data
        )
        return Layout(list(map(str, range(width))), False, first, filled.index(first))
    if found is None:
        found = filled[0]
    names = [cell.strip() for cell in rows[found]]
    if len(names) == width - 1 and _numbered([rows[k] for k in filled if k > found]):
        names.insert(0, "")
    return Layout(names, True, found + 1, filled.index(found))


def _numbered(rows: Sequence[Sequence[str]]) -> bool:
    """Return whether rows start with their own numbers, which R writes with no header above them."""
    return any(row[-1].strip() for row in rows) and all(row[0].strip() == str(k) for k, row in enumerate(rows, 1))


def check_width(rows: Sequence[Sequence[str]], width: int, name: str) -> None:
    """Refuse a table in which most rows overrun the header, before their cells mislead any guess."""
    long = [row for row in rows if any(cell.strip() for cell in row[width:])]
    if 2 * len(long) > sum(map(bool, rows)):
        raise InputError(
            f"Most rows of {name} have more cells than its header's {width}, such as {long[0][:12]}. "
            "A delimiter inside a value, or a decimal comma, needs quotes around it."
        )


def is_total(cell: object) -> bool:
    """Return whether a cell labels a row of totals."""
    return isinstance(cell, str) and _TOTAL.fullmatch(cell.strip()) is not None
