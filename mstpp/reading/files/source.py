"""A table whose columns are read only when they are asked for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from mstpp._core.arrays import Array
from mstpp.errors import InputError

SAMPLE_ROWS = 1000

# How a column will be used, which lets a parser store it compactly.
Use: TypeAlias = Literal["label", "number", "text"]


@dataclass(kw_only=True)
class Source:
    """A table in memory. `sample` and `read` name columns by position.

    Attributes
    ----------
    named : bool
        Whether `names` come from a header.
    typed : bool
        Whether labels keep their Python types, as in a user's DataFrame. Those from files are text.
    decimal : str or None
        The decimal mark, where the file as a whole shows it.
    malformed : int array
        Rows with more cells than the header, known after `read`.
    ending : list
        The last few rows, known after `read`.
    """

    name: str
    names: list[str]
    sample: pd.DataFrame
    named: bool = True
    typed: bool = False
    decimal: str | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    malformed: Array = field(default_factory=lambda: np.empty(0, np.int64))
    ending: Sequence[Sequence[object]] = field(default_factory=list)
    frame: pd.DataFrame | None = None

    @classmethod
    def of(cls, frame: pd.DataFrame, name: str, *, named: bool = True, typed: bool = False) -> "Source":
        """Return the source that holds `frame`."""
        names = [str(column).strip() for column in frame.columns]
        frame = frame.set_axis(range(len(names)), axis=1).reset_index(drop=True)
        return cls(name=name, names=names, sample=frame.iloc[:SAMPLE_ROWS], named=named, typed=typed, frame=frame)

    def read(self, uses: Mapping[int, Use]) -> pd.DataFrame:
        """Return all rows of these columns."""
        frame = self.sample if self.frame is None else self.frame
        self.ending = frame.iloc[-20:].to_numpy(object).tolist()
        return frame[sorted(uses)]

    def are_copies(self, columns: Sequence[int]) -> bool:
        """Return whether columns hold the same cells."""
        return all(self.sample[c].equals(self.sample[columns[0]]) for c in columns[1:])

    def only(self, found: Sequence[int], flag: str, problem: str) -> int:
        """Return the one column of `found`, where copies of a column count as one. `flag` is the option to choose."""
        if not self.are_copies(found):
            raise InputError(
                f"{problem}: {', '.join(map(self.describe, found))}. Choose one with {flag}, by name or position."
            )
        return found[0]

    def best(self, ranks: Mapping[int, float], flag: str, role: str) -> int | None:
        """Return the column of the highest rank, if there is any, and refuse a tie."""
        found = [c for c, rank in ranks.items() if rank == max(ranks.values())]
        return self.only(found, flag, f"Several columns could be the {role}") if found else None

    def describe(self, position: int) -> str:
        """Return a column's name, or its position if the name does not identify it."""
        name = self.names[position]
        return name if name and self.names.count(name) == 1 else f"{position}{f' ({name})' if name else ''}"
