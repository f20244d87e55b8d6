"""One time for each row, from dates, numbers, or several columns."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from mstpp._core.arrays import Array
from mstpp.errors import InputError
from mstpp.reading.times.clocks import lacks_half, read_clock
from mstpp.reading.times.counts import COUNTS, future_warning, guess_count, serials_as_text, size_says
from mstpp.reading.times.dates import DAY, ORDERS, Stamps, parse_dates
from mstpp.reading.times.digits import read_year_first, with_slashes
from mstpp.reading.times.parts import in_order, read_date, read_in_year, with_day
from mstpp.reading.times.periods import read_periods, written_period
from mstpp.reading.times.years import century_note
from mstpp.reading.values.cells import kind_of
from mstpp.reading.values.numbers import is_number, parse_numbers


@dataclass
class TimeReader:
    """Reads the time columns, and then the window's bounds in the same way. It fills in the settings that it infers."""

    order: str | None = None
    form: str | None = None
    timezone: str | None = None
    decimal: str | None = None
    dates: bool = True
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        for flag, value, allowed in (
            ("--date-order", self.order, ORDERS),
            ("--time-format", self.form, ("number", *COUNTS)),
        ):
            if value not in (None, *allowed):
                raise InputError(f"{flag} is {value!r}, but must be one of {', '.join(allowed)}.")
        try:
            self._zone = None if self.timezone is None else ZoneInfo(self.timezone)
        except (KeyError, ValueError, OSError):
            raise InputError(
                f"The time zone {self.timezone!r} is not known. Use a name such as America/Chicago."
            ) from None

    def read(self, columns: Sequence[pd.Series]) -> Array:
        """Return days since 1970, or plain numbers if `dates` ends up false; NaN where a row has no time."""
        columns = in_order(columns)
        if (date := read_in_year(columns, self.decimal, self.notes)) is not None:
            stamps, rest = Stamps.of_days(date), columns[2:]
        elif (date := read_date(columns, self.decimal, self.notes)) is not None:
            stamps, rest = Stamps.of_days(date), columns[3:]
        else:
            found, rest = self._column(columns[0]), columns[1:]
            if isinstance(found, np.ndarray):
                if rest or self.timezone:
                    raise InputError(
                        f"Column {columns[0].name!r} holds plain numbers, which take no time of day or zone. "
                        "Give --time one column; a date and a time; or year, month, day, hour and minute."
                    )
                self.dates = False
                return found
            stamps = found
            if rest and (date := with_day(stamps.date, rest[0])) is not None:
                stamps, rest = replace(stamps, date=date), rest[1:]
        clock, offset = read_clock(rest, self.decimal, self.notes) if rest else (stamps.clock, stamps.offset)
        if lacks_half(clock):
            self.warnings.append(
                "Every time of day is from 1:00 to 12:59. If AM or PM was lost, mornings and afternoons are mixed up."
            )
        clock = clock if rest else np.nan_to_num(clock)
        return self._universal(stamps.date + clock, np.where(np.isnan(offset), stamps.offset, offset)) / DAY

    def bound(self, value: Any, flag: str) -> tuple[float, float]:
        """Return the start and end of the period that `value` names: a year, month or day, or else one instant."""
        text = str(value).strip()
        if not self.dates:
            if not is_number(text):
                raise InputError(f"{flag} is {text!r}, but the times are plain numbers. Give a number in their units.")
            return (float(parse_numbers(pd.Series([text]), ".")[0]),) * 2
        length = 0.0
        if re.fullmatch(r"\d{4}(-\d\d)?", text) and text[5:] <= "12" and text[5:] != "00":
            period = np.datetime64(text)
            first, after = (np.array([period, period + 1]).astype("M8[D]").astype(np.int64) * DAY).tolist()
            stamps, length = Stamps(np.array([first]), np.zeros(1), np.full(1, np.nan)), after - first
        elif is_number(text) and self.form in COUNTS and not re.fullmatch(r"(19|20)\d{6}", text):
            stamps = COUNTS[self.form].stamps(parse_numbers(pd.Series([text]), "."))
        elif isinstance(value, float) and np.isfinite(value):
            return value, value
        else:
            stamps = parse_dates(pd.Series([text], name=flag), self.order)
            length = DAY * bool(np.isnan(stamps.clock[0]))
        if np.isnan(stamps.date[0]):
            raise InputError(f"{flag} is {text!r}, which is not a date. Write it as 2024-03-15 or 2024-03-15T14:05.")
        wall = stamps.date + np.nan_to_num(stamps.clock) + np.array([0, length])
        start, end = (self._universal(wall, np.repeat(stamps.offset, 2)) / DAY).tolist()
        return start, end

    def _column(self, column: pd.Series) -> Stamps | Array:
        if column.dtype.kind == "M":
            instants = pd.DatetimeIndex(column)
            wall = instants.tz_localize(None)
            micro = _microseconds(wall)
            offset = micro - _microseconds(instants.tz_convert(None)) if instants.tz else np.full(len(wall), np.nan)
            return Stamps(micro - micro % DAY, micro % DAY, offset)
        if column.dtype.kind == "m":
            return (column / pd.Timedelta(days=1)).to_numpy(float, na_value=np.nan)
        kind = kind_of(column)
        if kind == "clock":
            raise InputError(f"Column {column.name!r} holds times of day without dates. Name both: --time DATE,TIME.")
        if kind == "text" and (period := written_period(column)):
            return Stamps.of_days(read_periods(column, period))
        if kind != "number":
            return self._written(column)
        values = parse_numbers(column, self.decimal)
        if kind_of(column[np.isnan(values)]) == "date" and size_says(values) == "excel":
            return self._written(column)
        if self.form is None:
            return self._guessed(values, str(column.name))
        return values if self.form == "number" else COUNTS[self.form].stamps(values)

    def _guessed(self, values: Array, name: str) -> Stamps | Array:
        """Return numbers as the dates that they stand for, or else as they are."""

        def note(meaning: str) -> None:
            self.notes.append(f"Times are read as {meaning}, and measured in days (else: --time-format number).")

        if found := read_year_first(values, name):
            note(found[1])
            return found[0]
        if (text := with_slashes(values, name)) is not None:
            note("dates written in digits")
            return self._written(text)
        self.form = guess_count(values, name) or "number"
        if self.form == "number":
            return values
        note(COUNTS[self.form].meaning)
        if warning := future_warning(values, self.form):
            self.warnings.append(warning)
        return COUNTS[self.form].stamps(values)

    def _written(self, column: pd.Series) -> Stamps:
        stamps = parse_dates(column, self.order)
        if (mended := serials_as_text(column, np.flatnonzero(np.isnan(stamps.date)))) is not None:
            stamps = parse_dates(mended, self.order)
            self.notes.append(f"The plain numbers among the dates in {column.name!r} are read as Excel dates.")
        if stamps.order and not self.order:
            self.order = stamps.order
            first = {"dmy": "day", "mdy": "month", "ymd": "year"}[stamps.order]
            self.notes.append(f"Dates have the {first} first, as no other order fits them all.")
        if stamps.short_years:
            self.notes.append(century_note(column.name, *stamps.short_years))
        if stamps.swapped:
            self.warnings.append(
                f"A spreadsheet had swapped day and month in {stamps.swapped:,} dates. They are put back."
            )
        return stamps

    def _universal(self, wall: Array, offset: Array) -> Array:
        """Return UTC where offsets or a zone are known, and otherwise the clock as written."""
        local = np.isfinite(wall) & np.isnan(offset)
        result = wall - np.nan_to_num(offset)
        if self._zone is None:
            if local.any() and (np.isfinite(wall) & ~local).any():
                raise InputError(
                    f"{local.sum():,} times have no UTC offset, the first in row {local.argmax()}, while others do. "
                    "Give their zone with --timezone, such as UTC or America/Chicago."
                )
            return result
        local &= np.abs(wall) < 90_000 * DAY
        naive = pd.DatetimeIndex(wall[local].astype(np.int64).astype("M8[us]"))
        summer = np.ones(len(naive), bool)
        placed = naive.tz_localize(self._zone, ambiguous=summer, nonexistent=datetime.timedelta(hours=1))
        result[local] = _microseconds(placed.tz_convert(None))
        if doubtful := int(naive.tz_localize(self._zone, ambiguous="NaT", nonexistent="NaT").isna().sum()):
            self.warnings.append(
                f"{doubtful:,} times fall in an hour that a clock change repeats or skips. "
                "They are read with the offset from before the change."
            )
        return result


def _microseconds(instants: pd.DatetimeIndex) -> Array:
    return np.where(instants.isna(), np.nan, instants.to_numpy().astype("M8[us]").astype(np.int64))
