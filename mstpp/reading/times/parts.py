"""A date from columns of its own for the year, the month and the day."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mstpp._core.arrays import Array
from mstpp.errors import InputError
from mstpp.reading.times.dates import DAY, midnight
from mstpp.reading.times.periods import period_start
from mstpp.reading.times.years import century_note, with_century
from mstpp.reading.values.cells import kind_of
from mstpp.reading.values.numbers import parse_numbers
from mstpp.reading.values.patterns import month_number
from mstpp.reading.values.vocabulary import Part, Period, is_bare_day, part_named, period_named

_LAST_YEAR = 9999
# What files write for a year that is not known. These say nothing about how the other years are written.
_UNKNOWN_YEARS = (-1, -9, -99, -999, -9999, 999, 9999)


def in_order(columns: Sequence[pd.Series]) -> list[pd.Series]:
    """Put day, month, year, or a time before its date, in order from the largest part to the smallest."""
    if len(columns) == 2 and kind_of(columns[0]) == "clock":
        return [columns[1], columns[0]]
    parts = [part_named(str(column.name)) for column in columns]
    if parts == [Part.MONTH, Part.YEAR] or (parts[1:] == [Part.YEAR] and period_named(str(columns[0].name))):
        return [columns[1], columns[0]]
    date = [parts.index(part) for part in (Part.YEAR, Part.MONTH, Part.DAY) if part in parts]
    if len(date) < 3:
        return list(columns)
    # A column whose header says nothing keeps its place among the others.
    rest = [k for k in range(len(columns)) if k not in date]
    named = iter(sorted((part, k) for k in rest if (part := parts[k]) is not None))
    return [columns[k] for k in date] + [columns[k if parts[k] is None else next(named)[1]] for k in rest]


def read_date(columns: Sequence[pd.Series], decimal: str | None, notes: list[str]) -> Array | None:
    """Return midnight of each date, if the columns start with a year and a month. What was guessed goes in `notes`."""
    if len(columns) < 2 or kind_of(columns[0]) != "number":
        return None
    if len(columns) == 2 and part_named(str(columns[1].name)) not in (Part.MONTH, None):
        return None
    year, month = parse_numbers(columns[0], decimal), _months(columns[1])
    if not np.isfinite(year).any() or np.nanmedian(year) > _LAST_YEAR:
        return None
    if len(columns) == 2 and part_named(str(columns[1].name)) is None:
        if not _are_years_and_months(year, month):
            return None
        notes.append(f"Column {columns[1].name!r} is read as months.")
    if (year % 1 > 0).any():
        notes.append(f"Column {columns[0].name!r} holds decimal years. Only their whole part is used.")
        # The last days of December can be rounded up to the next year.
        year = np.floor(year) - ((year % 1 == 0) & (month == 12))
    day = parse_numbers(columns[2]) if len(columns) > 2 else np.ones(len(year))
    return midnight(_in_full(year, columns[0].name, notes), month, day, first_year=-_LAST_YEAR)


def read_in_year(columns: Sequence[pd.Series], decimal: str | None, notes: list[str]) -> Array | None:
    """Return the dates, if the columns start with a year and its quarter, week or day."""
    if len(columns) < 2 or {kind_of(column) for column in columns[:2]} != {"number"}:
        return None
    name = str(columns[1].name)
    period = period_named(name) or (Period.DAY if is_bare_day(name) else None)
    if period is None:
        return None
    year, number = (parse_numbers(column, decimal) for column in columns[:2])
    least_year = 0 if part_named(str(columns[0].name)) is Part.YEAR else 1000
    # Bare days that stop at 31 belong to a month that is missing.
    if not least_year <= np.nanmedian(year) <= _LAST_YEAR or not (period_named(name) or (number > 31).any()):
        return None
    if period is not Period.DAY and len(columns) > 2:
        raise InputError(f"Column {name!r} counts {period}, which take no further part. Give --time the first two.")
    notes.append(f"Column {name!r} is read as {period}.")
    return period_start(_in_full(year, columns[0].name, notes), number, period)


def with_day(date: Array, day: pd.Series) -> Array | None:
    """Return dates from whole months and a column that is named as their day, or None if these are not such."""
    months = np.nan_to_num(date / DAY).astype("M8[D]").astype("M8[M]")
    if part_named(str(day.name)) is not Part.DAY or (months.astype("M8[D]").astype(float) < date / DAY).any():
        return None
    year, month = np.divmod(months.astype(float), 12)
    return midnight(1970 + year, month + 1, parse_numbers(day)) + 0 * date


def _are_years_and_months(year: Array, month: Array) -> bool:
    """Without a header to say so, the years must have four digits and every month must be one."""
    return bool(np.nanmedian(year) >= 1000 and np.isin(month[np.isfinite(year)], np.arange(1, 13)).all())


def _in_full(year: Array, name: object, notes: list[str]) -> Array:
    """Add a century only where no year of the column is longer, since 33 among 410 and 1139 is the year 33."""
    short = (year >= 0) & (year < 100)
    if not short.any():
        return year
    if (np.isfinite(year) & ~short & ~np.isin(year, _UNKNOWN_YEARS)).any():
        notes.append(f"Column {name!r} has longer years, so the {short.sum():,} under 100 are read as written.")
        return year
    full = np.full(len(year), np.nan)
    full[short] = with_century(year[short], year[:0])
    notes.append(century_note(name, np.nanmin(full), np.nanmax(full)))
    return full


def _months(column: pd.Series) -> Array:
    if kind_of(column) == "number":
        return parse_numbers(column)
    codes, names = pd.factorize(column)
    return np.array([*(month_number(str(name)) or np.nan for name in names), np.nan])[codes]
