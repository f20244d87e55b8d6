"""The time of day, from columns of its own: 14:05, 1405, 2:05 and PM, or an hour and a minute."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mstpp._core.arrays import Array, spread
from mstpp.errors import InputError
from mstpp.reading.times.dates import DAY, parse_dates, since_midnight
from mstpp.reading.values.cells import kind_of, words
from mstpp.reading.values.numbers import is_missing, parse_numbers
from mstpp.reading.values.vocabulary import PART_NAMES, Part, part_named

_HOUR = DAY / 24


def read_clock(columns: Sequence[pd.Series], decimal: str | None, notes: list[str]) -> tuple[Array, Array]:
    """Return microseconds since midnight and the lead over UTC, or NaN. What was guessed is added to `notes`."""
    halves = [column for column in columns[1:] if is_half(column)]
    first, *rest = (column for column in columns if not any(column is half for half in halves))
    offset = np.full(len(first), np.nan)
    if len(rest) > 2:
        raise InputError("--time names too many columns. At most they are year, month, day, hour, minute and second.")
    seconds: Array | float = 0.0
    if len(rest) == 1 and kind_of(first) == "clock" and part_named(str(rest[0].name)) is Part.SECOND:
        seconds, rest = since_midnight(np.zeros(len(first)), 0, *_finer_parts(rest, decimal, notes)), []
    if first.dtype.kind == "m":
        clock = (first / pd.Timedelta(microseconds=1)).to_numpy(float, na_value=np.nan)
    elif kind_of(first) == "number":
        clock = _counted(first, rest, decimal, notes)
        if len(written := np.flatnonzero(np.isnan(clock))) and not rest:
            clock[written] = parse_dates(first.iloc[written].astype(str), "mdy").clock
    else:
        # Some exports write 1405 among 14:05. A further column can only be a zone.
        text = first.astype(str).str.replace(r"^\s*(\d\d?)(\d\d)\s*$", r"\1:\2", regex=True)
        for zone in rest:
            text = text + " " + zone.astype(str)
        stamps = parse_dates(text, "mdy")
        clock, offset = stamps.clock, stamps.offset
    for half in map(_letters, halves):
        morning = np.where(clock < 13 * _HOUR, clock % (12 * _HOUR), np.nan)
        clock = np.select([half == "AM", half == "PM"], [morning, clock % (12 * _HOUR) + 12 * _HOUR], np.nan)
    return clock + seconds, offset


def is_half(column: pd.Series) -> bool:
    """Return whether a column says AM or PM."""
    return {""} < {*_letters(column.iloc[spread(len(column), 200)]), ""} <= {"AM", "PM", ""}


def lacks_half(clock: Array) -> bool:
    """Return whether times of day fill the hours 1 to 12 and no others, as those of a 12-hour clock do."""
    hours = clock[np.isfinite(clock)] // _HOUR
    return len(hours) >= 50 and hours.min() == 1 and hours.max() == 12 and len(np.unique(hours)) >= 10


def _letters(column: pd.Series) -> Array:
    return column.astype(str).where(column.notna(), "").str.replace(r"[\s.]", "", regex=True).str.upper().to_numpy()


def _finer_parts(columns: Sequence[pd.Series], decimal: str | None, notes: list[str]) -> list[Array]:
    """Return the minutes and seconds. Those left blank at the end of a time are 0, as in a time written 14:05."""
    parts = [parse_numbers(column, decimal) for column in columns]
    trailing = np.ones(len(parts[0]) if parts else 0, bool)
    for column, part in reversed(list(zip(columns, parts, strict=True))):
        trailing &= np.isnan(part)
        trailing[trailing] = [is_missing(cell) for cell in column.to_numpy(object)[trailing]]
        if trailing.any():
            part[trailing] = 0
            notes.append(f"Column {column.name!r} is blank in {trailing.sum():,} of the rows, which is read as 0.")
    return parts


def _counted(first: pd.Series, rest: Sequence[pd.Series], decimal: str | None, notes: list[str]) -> Array:
    value, finer = parse_numbers(first, decimal), _finer_parts(rest, decimal, notes)
    known, header = value[np.isfinite(value)], words(str(first.name))
    if not len(known):
        return value
    # A few impossible times, such as 9999 for unknown, must not change how the rest are read.
    high = np.quantile(known, 0.9, method="higher")
    if len(finer) == 1 and high > 24:
        notes.append(f"Times of day in {first.name!r} are read as HHMM, and {rest[0].name!r} as seconds.")
        return since_midnight(value // 100, value % 100, finer[0])
    if finer or (header & PART_NAMES[Part.HOUR] and high <= 24):
        return since_midnight(value, *finer)
    if (known % 1).any():
        if high > 1:
            raise InputError(
                f"Column {first.name!r} holds times of day such as {known[(known % 1).argmax()]:g}, which could be "
                "decimal hours or hours and minutes. Write them as 14:05, or call the column 'hour' if they are hours."
            )
        form, clock = "fractions of a day", np.where((value >= 0) & (value <= 1), np.round(value * DAY, -3), np.nan)
    elif high <= 24:
        form, clock = "hours", since_midnight(value)
    elif header & PART_NAMES[Part.MINUTE]:
        form, clock = "minutes since midnight", since_midnight(value / 60)
    elif header & PART_NAMES[Part.SECOND]:
        form, clock = "seconds since midnight", since_midnight(value / 3600)
    elif high <= 2400:
        form, clock = "HHMM, so that 5 is 00:05", since_midnight(value // 100, value % 100)
    else:
        form, clock = "HHMMSS", since_midnight(value // 10_000, value // 100 % 100, value % 100)
    notes.append(f"Times of day in {first.name!r} are read as {form}.")
    return clock
