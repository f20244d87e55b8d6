"""Read the number that each event carries."""

import numpy as np
import pandas as pd

from mstpp._core.arrays import Array
from mstpp.errors import InputError
from mstpp.reading.files.source import Source
from mstpp.reading.rows import Rows
from mstpp.reading.values.numbers import is_missing, parse_numbers


def read_marks(column: pd.Series, rows: Rows, table: Source) -> Array:
    """Return each row's mark, with NaN for a blank, which is counted. Anything else that is no number is refused."""
    marks = parse_numbers(column, table.decimal)
    unread = ~np.isfinite(marks) & rows.keep
    if strays := [cell for cell in column[unread].unique() if not is_missing(cell)]:
        raise InputError(
            f"The mark, column {column.name!r}, holds {str(strays[0])[:40]!r}, which is not a finite number. "
            "A mark is a size, such as a magnitude. Blank that cell, or for kinds of event use --node."
        )
    if unread.any():
        table.notes.append(f"The mark is blank in {int(unread.sum()):,} of the rows, and is taken as typical there.")
    return np.where(np.isfinite(marks), marks, np.nan)
