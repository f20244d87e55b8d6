"""Node labels: as typed, in natural order."""

import re
import unicodedata
from collections import Counter
from collections.abc import Hashable, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mstpp._core.arrays import Array
from mstpp._core.formulas import unguarded
from mstpp.errors import InputError
from mstpp.reading.files import limits
from mstpp.reading.files.sources import as_text

_DIGITS = re.compile(r"([0-9]+)")
_SPACES = str.maketrans("\u00a0\u202f", "  ", "\u200b")
# Exports write ="007" to stop a spreadsheet from making it 7.
_AS_FORMULA = re.compile(r'\A="([^"]*)"\Z')


def read_labels(column: pd.Series, typed: bool) -> tuple[Array, list[Hashable]]:
    """Return each row's position among the sorted labels, or -1 if it is blank, and the labels.

    With `typed`, labels keep their types. Otherwise they are text, without the spaces around it.
    """
    try:
        codes, distinct = pd.factorize(column)
    except TypeError as error:
        raise InputError(f"Column {column.name!r} holds lists or the like, which cannot be labels.") from error
    limits.check_nodes(len(distinct))
    found = [label.item() if isinstance(label, np.generic) else label for label in distinct.tolist()]
    if not typed:
        found = _one_spelling([_AS_FORMULA.sub(r"\1", label) for label in unguarded(list(map(as_text, found)))])
    labels = sorted({label for label in found if not isinstance(label, str) or label.strip()}, key=natural_key)
    position = {label: k for k, label in enumerate(labels)}
    return np.array([*(position.get(label, -1) for label in found), -1], np.int32)[codes], labels


def with_unknown(codes: Array, labels: list[Hashable], unknown: Hashable) -> tuple[Array, list[Hashable]]:
    """Make one last node, `unknown`, of the blank rows and those that have its label."""
    known = [label for label in labels if as_text(label) != as_text(unknown)]
    position = np.append(positions_among(labels, known), -1)[codes]
    return np.where(position < 0, np.int32(len(known)), position), [*known, unknown]


def unknown_notes(blank: int, labelled: int, unknown: Hashable) -> list[str]:
    """Say how many rows `with_unknown` joined, so that a misspelt label shows as a count of 0."""
    more = f" and {labelled:,} labelled {unknown!r}" if unknown != "" else ""
    return [f"The node is unknown in {blank:,} blank rows{more}. They are read as one more node."] * bool(
        blank + labelled
    )


def _one_spelling(labels: list[str]) -> list[str]:
    """Join labels that differ only in what nobody can see: how an accent is stored, or a kind of space."""
    composed = {label: unicodedata.normalize("NFC", label).translate(_SPACES) for label in labels}
    spellings = Counter(composed.values())
    return [composed[label] if spellings[composed[label]] > 1 else label for label in labels]


def natural_key(label: Any) -> tuple[Any, ...]:
    """Sort numbers by value, and then text with its digits by value, so that "A2" comes before "A10"."""
    if isinstance(label, Real):
        return 0, label
    text = str(label)
    parts: list[Any] = _DIGITS.split(text.casefold())
    parts[1::2] = [(len(digits.lstrip("0")), digits.lstrip("0")) for digits in parts[1::2]]
    return 1, parts, text, type(label).__name__


def positions_among(labels: Sequence[Hashable], declared: Sequence[Hashable]) -> Array:
    """Return each label's position among the declared nodes, or -1. The text "7" matches the number 7."""
    position: dict[Hashable, int] = {label: k for k, label in enumerate(declared)}
    if len(position) != len(declared):
        raise InputError("The declared nodes repeat a label. List each once.")
    written = {as_text(label): k for label, k in position.items()}
    return np.array([position.get(label, written.get(as_text(label), -1)) for label in labels], np.int32)
