"""The apostrophe that keeps a spreadsheet from running a label as a formula, and its removal on reading."""

import re
from collections.abc import Sequence

# Apostrophes that a label already has are counted in, so that removing one always gives the label back.
_FORMULA = re.compile(r"'*([\t\r]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20])")
_NUMBER = re.compile(r"'*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def guarded(text: str) -> str:
    """Return text with a leading apostrophe if a spreadsheet would run it."""
    return "'" + text if _is_formula(text) else text


def unguarded(labels: Sequence[str]) -> list[str]:
    """Undo `guarded` on all the labels of a file. One bare formula shows that it was never applied."""
    formulas = {label for label in labels if _is_formula(label)}
    if not all(label.startswith("'") for label in formulas):
        return list(labels)
    return [label[1:] if label in formulas else label for label in labels]


def _is_formula(text: str) -> bool:
    return bool(_FORMULA.match(text)) and not _NUMBER.fullmatch(text)
