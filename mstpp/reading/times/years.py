"""The century of two-digit years, settled once for a whole column."""

import datetime

import numpy as np

from mstpp._core.arrays import Array

# An empty stretch of years this many times longer than the one after the present is where the record starts and ends.
_CLEARLY_EMPTIER = 3
# Simulated and planned events may lie this many years ahead. Beyond that, the century before is likelier.
_YEARS_AHEAD = 15


def with_century(short: Array, full: Array) -> Array:
    """Return two-digit years in full, or NaN if the column's `full` years span too long to tell their century.

    All years fall within one run of a hundred that holds `full`. It ends in the near future, unless
    that would cut the record in two: 25 to 60 are 1925 to 1960, with none of them in this century.
    """
    if not len(short):
        return short.astype(float)
    present = datetime.date.today().year + _YEARS_AHEAD
    first, last = (int(full.max()), int(full.min()) + 99) if len(full) else (present - 99, present)
    if first > last:
        return np.full(len(short), np.nan)
    ends = np.arange(last, first - 1, -1)[:, None]
    years = ends - (ends - np.unique(np.r_[short, full % 100])) % 100
    empty = 100 - np.ptp(years, axis=1)
    usual = last - int(np.clip(present, first, last))
    end = ends[empty.argmax() if empty.max() > _CLEARLY_EMPTIER * empty[usual] else usual, 0]
    return (end - (end - short) % 100).astype(float)


def century_note(name: object, first: float, last: float) -> str:
    """Return the note that says how a column's two-digit years were read."""
    years = f"{first:.0f}" if first == last else f"{first:.0f} to {last:.0f}"
    return f"The two-digit years in {name!r} are read as {years}. If that is wrong, write them with four digits."
