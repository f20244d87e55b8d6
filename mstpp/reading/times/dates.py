"""Read a column of dates, settling the order of day and month once for all of it.

Texts that differ only in their digits share a pattern. Each pattern is matched once, and its digits
are then read with array arithmetic, so a column may mix formats and still be read quickly.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mstpp._core.arrays import Array, groups
from mstpp.errors import InputError
from mstpp.reading.times.years import with_century
from mstpp.reading.values.patterns import Pattern, find_pattern

DAY = 86_400e6
ORDERS = ("dmy", "mdy", "ymd")

_ROWS_AT_ONCE = 100_000
_LONGEST = 80
_PROOF = 6
# Dates that stand for "unknown" have these years, which say nothing about the century of the others.
_PLACEHOLDER_YEARS = (0, 1, 1753, 1899, 1900, 1970, 9999)
_HASH = np.random.default_rng(0).integers(1, 2**63, _LONGEST, np.uint64)


@dataclass(frozen=True)
class Stamps:
    """Dates and times of day in microseconds, which floats hold exactly. NaN marks a part that is absent or invalid.

    `date` is midnight since 1970, `clock` the time since midnight, and `offset` the lead over UTC.
    `order` is the date order, where one was needed, and `swapped` counts dates whose day and month were put back.
    `short_years` are the first and last year that two digits were taken for.
    """

    date: Array
    clock: Array
    offset: Array
    order: str | None = None
    swapped: int = 0
    short_years: tuple[float, float] | None = None

    @classmethod
    def of_days(cls, date: Array) -> "Stamps":
        """Return dates that have no time of day or zone."""
        return cls(date, *np.full((2, len(date)), np.nan))


def parse_dates(column: pd.Series, order: str | None = None) -> Stamps:
    """Return the parts of each cell. Without `order`, the cells must leave only one order possible."""
    size = len(column)
    parts = np.zeros((3, size), np.int16)
    # The column's date order applies to the unordered rows. A short year has two digits.
    unordered, short = np.zeros((2, size), bool)
    clock, offset = np.full(size, np.nan), np.full(size, np.nan)
    for start in range(0, size, _ROWS_AT_ONCE):
        cells = column.iloc[start : start + _ROWS_AT_ONCE].to_numpy(object).astype(f"U{_LONGEST}")
        width = max(int(np.strings.str_len(cells).max()), 1)
        letters = np.ascontiguousarray(cells.view(np.uint32).reshape(-1, _LONGEST)[:, :width])
        shapes = np.where(letters - np.uint32(48) < 10, np.uint32(48), letters) @ _HASH[:width]
        for _, rows in groups(shapes):
            if pattern := find_pattern(str(cells[rows[0]])):
                at = start + rows
                parts[:, at], clock[at], offset[at] = _read(letters[rows], pattern)
                unordered[at], short[at] = "third" in pattern.spans, pattern.has_short_year

    undecided, swapped, stated = np.flatnonzero(unordered), 0, order
    if len(undecided):
        orders = [order] if order else ORDERS
        readings = {each: midnight(*_ordered(parts, unordered, short, each)[:, undecided]) for each in orders}
        order = order or _settle(readings, column, undecided)
    ordered = _ordered(parts, unordered, short, order or "ymd")
    date = midnight(*ordered)
    if len(undecided):
        converted = np.flatnonzero(np.isfinite(date) & ~unordered)
        if _half_converted(parts[:, converted], parts[:, undecided]):
            if not stated:
                raise InputError(
                    f"In column {column.name!r}, only days up to the 12th are written like "
                    f"{str(column.iloc[converted[0]])!r}, and only later ones like {str(column.iloc[undecided[0]])!r}. "
                    "A spreadsheet has probably swapped day and month in the first kind. "
                    f"Swap them back with --date-order {order}."
                )
            date[converted], swapped = midnight(*ordered[[0, 2, 1]][:, converted]), len(converted)
    guessed = ordered[0, short & np.isfinite(date)]
    return Stamps(date, clock, offset, order, swapped, (guessed.min(), guessed.max()) if len(guessed) else None)


def _half_converted(converted: Array, left: Array) -> bool:
    """A spreadsheet that expects the other order converts the dates that it can, wrongly, and leaves the rest."""
    enough = min(np.unique(parts, axis=1).shape[1] for parts in (converted[:, :5000], left[:, :5000])) >= _PROOF
    return bool(enough and (converted[2] <= 12).all() and (left[:2].max(axis=0) > 12).all())


def midnight(year: Array, month: Array, day: Array, first_year: int = 1) -> Array:
    """Return microseconds since 1970, or NaN where there is no such date."""
    valid = (year >= first_year) & (year <= 9999) & (month >= 1) & (month <= 12) & (day >= 1) & (day % 1 == 0)
    months = np.where(valid, (year - 1970.0) * 12 + month - 1, 0).astype(np.int64)
    lowest = months.min(initial=0)
    firsts = np.arange(lowest, months.max(initial=0) + 2).astype("M8[M]").astype("M8[D]").astype(np.int64)
    days = firsts[months - lowest] + day - 1
    return np.where(valid & (days < firsts[months - lowest + 1]), days * DAY, np.nan)


def since_midnight(hour: Array, minute: Array | int = 0, second: Array | int = 0) -> Array:
    """Return microseconds, or NaN where there is no such time. 24:00 and leap seconds are allowed."""
    total = np.round(((hour * 60.0 + minute) * 60 + second) * 1e6)
    valid = (hour >= 0) & (minute >= 0) & (minute < 60) & (second >= 0) & (second < 61) & (total <= DAY)
    return np.where(valid, total, np.nan)


def _read(letters: Array, pattern: Pattern) -> tuple[Array, Array | float, Array | float]:
    """Return the three parts of the date, the time of day and the offset."""

    def part(name: str, default: int = 0) -> Array:
        if name not in pattern.spans:
            return np.full(len(letters), default)
        start, stop = pattern.spans[name]
        return (letters[:, start:stop].astype(np.int64) - 48) @ 10 ** np.arange(stop - start)[::-1]

    def digits(name: str) -> int:
        start, stop = pattern.spans.get(name, (0, 0))
        return stop - start

    if "third" in pattern.spans:
        date = np.array([part("first"), part("second"), part("third")])
    else:
        date = np.array([part("year"), part("month", pattern.month or 0), part("day", 1)])
    clock: Array | float = np.nan
    if "hour" in pattern.spans:
        hour = part("hour")
        if pattern.half:
            # 14:05 PM is redundant but clear, and 14:05 AM is no time at all.
            hour = np.where(hour <= 12, hour % 12 + 12 * (pattern.half == "p"), hour if pattern.half == "p" else -1)
        clock = since_midnight(hour, part("minute"), part("seconds") + part("fraction") / 10 ** digits("fraction"))
        date[:, np.isnan(clock)] = 0
    if pattern.zone is None:
        return date, clock, np.nan
    date[:, (part("offset") > 15) | (part("offset_minute") > 59)] = 0
    return date, clock, 60e6 * (60 * pattern.zone + pattern.sign * (60 * part("offset") + part("offset_minute")))


def _ordered(parts: Array, unordered: Array, short: Array, order: str) -> Array:
    """Return the full year, the month and the day of each row, with 0 for a year whose century cannot be told."""
    ordered = np.where(unordered, parts[[order.index(part) for part in "ymd"]], parts)
    year, month = ordered[:2]
    if order == "ymd":
        # A date that ends in four digits does not start with its year.
        month[unordered & ~short] = 0
    if (short := short & (month > 0)).any():
        full = year[~short & (month > 0) & ~np.isin(year, _PLACEHOLDER_YEARS)]
        year[short] = np.nan_to_num(with_century(year[short], full))
    return ordered


def _settle(readings: dict[str, Array], column: pd.Series, rows: Array) -> str:
    """Return the one order that explains every date that any order can."""

    def example(where: Array) -> str:
        return repr(str(column.iloc[rows[where.argmax()]]).strip())

    valid = {order: np.isfinite(dates) for order, dates in readings.items()}
    possible = valid["dmy"] | valid["mdy"] | valid["ymd"]
    if not possible.any():
        return "dmy"
    orders = [order for order in ORDERS if valid[order][possible].all()]
    if not orders:
        only_day, only_month = valid["dmy"] & ~valid["mdy"], valid["mdy"] & ~valid["dmy"]
        if only_day.any() and only_month.any():
            raise InputError(
                f"Column {column.name!r} has day-first dates such as {example(only_day)} and month-first ones such as "
                f"{example(only_month)}. Mend the file, or leave out one kind with --date-order dmy or mdy."
            )
        orders = ["mdy" if only_month.any() else "dmy", "ymd"]
    elif "ymd" in orders and len(orders) > 1:
        # Few write 24/03/15 with the year first. It is a rival only where it packs the dates far closer together.
        span = {order: np.nanmax(readings[order]) - np.nanmin(readings[order]) for order in orders}
        if 3 * span["ymd"] >= min(span[order] for order in orders[:-1]):
            orders.pop()
    differ = possible & np.any([readings[order] != readings[orders[0]] for order in orders], axis=0)
    if differ.any():
        names = {"dmy": "day", "mdy": "month", "ymd": "year"}
        raise InputError(
            f"In column {column.name!r}, dates such as {example(differ)} could have the "
            f"{' or the '.join(names[order] for order in orders)} first. "
            f"Say which with --date-order {' or '.join(orders)}."
        )
    return orders[0]
