"""Keep count of the rows that are left out, each under the first reason that applies."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from mstpp._core.arrays import Array
from mstpp.errors import InputError
from mstpp.reading.files.layout import is_total
from mstpp.reading.files.source import Source
from mstpp.reading.values.numbers import is_missing

# Beyond this share of unreadable cells, the column is more likely misunderstood than dirty.
_MOST_UNREADABLE = 0.2
_FEW = 3


class Rows:
    """Which rows are still kept, and how many were dropped for each reason."""

    def __init__(self, source: Source, size: int) -> None:
        self.keep = np.ones(size, bool)
        self.dropped: dict[str, int] = {}
        self.warnings: list[str] = []
        self._source = source

    def drop(self, which: Array, reason: str) -> None:
        """Leave out the rows that a boolean or index array picks."""
        if count := int(np.count_nonzero(self.keep[which])):
            self.dropped[reason] = self.dropped.get(reason, 0) + count
            self.keep[which] = False

    def drop_furniture(self, columns: Sequence[pd.Series], t: Array, labels: Array | None) -> None:
        """Leave out the rows that are not events at all, given the columns in use, the times and the label codes."""
        if len(malformed := self._source.malformed):
            example = f"{len(malformed):,} of the rows overrun the header, the first being data row {malformed[0]}"
            advice = "A delimiter inside a value, or a decimal comma, needs quotes around it."
            if len(malformed) > max(_MOST_UNREADABLE * len(t), _FEW) or len(malformed) == len(t):
                raise InputError(f"In {self._source.name}, {example}. {advice}")
            self.warnings.append(f"{example}. {advice}")
            self.drop(malformed, "more cells than the header")
        timeless = np.flatnonzero(np.isnan(t))
        cells = [column.iloc[timeless] for column in columns]
        self.drop(timeless[np.all([_where(part, is_missing) for part in cells], axis=0)], "empty row")
        names = {name.casefold() for name in self._source.names}
        repeats = [_where(part, lambda cell: str(cell).strip().casefold() in names) for part in cells]
        self.drop(timeless[np.all(repeats, axis=0)], "repeated header")
        ending = self._source.ending[-len(t) :]
        filled = [(len(t) - len(ending) + k, row) for k, row in enumerate(ending) if not all(map(is_missing, row))]
        for k, row in filled[-_FEW:]:
            first = next(cell for cell in row if not is_missing(cell))
            # A node may really be called Total, but then it has other events, or a time among the others'.
            lone = labels is None or labels[k] < 0 or np.count_nonzero(labels == labels[k]) == 1
            if is_total(first) and (np.isnan(t[k]) or (lone and not self._usual(first) and not _among(t, k))):
                self.drop(np.array([k]), "totals row")

    def _usual(self, cell: object) -> bool:
        return bool((self._source.sample.iloc[:-1].astype(str) == str(cell)).sum().sum() > 1)

    def drop_unknown(self, unknown: Array, columns: Sequence[pd.Series], what: str, advice: str) -> None:
        """Leave out the rows with no time or place, telling blank cells from ones that cannot be read."""
        before = int(self.keep.sum())
        rows = np.flatnonzero(unknown & self.keep)
        blank = np.any([_where(column.iloc[rows], _blank_or_infinite) for column in columns], axis=0)
        self.drop(rows[blank], f"missing {what}")
        if len(bad := rows[~blank]):
            shown = " and ".join(f"{str(column.iloc[bad[0]])[:60]!r} in column {column.name!r}" for column in columns)
            problem = f"The {what} cannot be read in {len(bad):,} of the rows, such as {shown} (data row {bad[0]})."
            if len(bad) > max(_MOST_UNREADABLE * before, _FEW) or len(bad) == self.keep.sum():
                raise InputError(f"{problem} {advice}")
            self.warnings.append(f"{problem} Such rows are left out.")
            self.drop(bad, f"unreadable {what}")

    def check_any_left(self) -> None:
        """Refuse to go on without events."""
        if not self.keep.any():
            reasons = "; ".join(f"{count:,} {reason}" for reason, count in self.dropped.items())
            placeless = any(reason.endswith("location") for reason in self.dropped)
            advice = "Check the columns and the selection"
            if placeless:
                advice += ", or use time alone with mstpp fit --no-space"
            elif "missing node" in self.dropped:
                advice += ", or make one node with --node none"
            raise InputError(f"No events are left of the {len(self.keep):,} rows ({reasons}). {advice}.")


def _among(t: Array, k: int) -> bool:
    others = np.delete(t, k)
    return bool(np.nanmin(others, initial=np.inf) <= t[k] <= np.nanmax(others, initial=-np.inf))


def _blank_or_infinite(cell: object) -> bool:
    return is_missing(cell) or str(cell).strip().lower().lstrip("+-") in ("inf", "infinity")


def _where(column: pd.Series, test: Callable[[object], bool]) -> Array:
    """Apply `test` once to each distinct cell."""
    codes, distinct = pd.factorize(column)
    return np.array([*map(test, distinct), test(None)], bool)[codes]
