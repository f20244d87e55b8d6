"""One time for each row, from dates, numbers, or several columns."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from mstpp._core.arrays import Array
from mstpp.errors import InputError
from mstpp.reading.times.clocks import lacks_half, read_clock
from mstpp.reading.times.dates import DAY, ORDERS, Stamps, midnight, parse_dates, since_midnight
from mstpp.reading.values.cells import kind_of, words
from mstpp.reading.values.numbers import is_number, parse_numbers
from mstpp.reading.values.patterns import month_number
from mstpp.reading.values.vocabulary import PART_NAMES

_EPOCHS = {"epoch-s": 1e6, "epoch-ms": 1e3, "epoch-us": 1.0, "epoch-ns": 1e-3}
_UNITS = {"epoch-s": "seconds", "epoch-ms": "milliseconds", "epoch-us": "microseconds", "epoch-ns": "nanoseconds"}
# Numbers are taken for dates only from 1979 to 2099 (epoch), and from 2000 to 2035 (Excel) unless the header says date.
_EPOCH_SECONDS = (3e8, 4.1e9)
_EXCEL_DAYS, _EXCEL_NAMED_DAYS, _EXCEL_1970 = (36_526, 49_310), (10_000, 73_000), 25_569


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
            ("--time-format", self.form, ("number", "excel", *_EPOCHS)),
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
        columns = _in_order(columns)
        monthly = len(columns) == 2 and words(str(columns[1].name)) & PART_NAMES[1]
        if (monthly or len(columns) >= 3) and (year := self._years(columns[0])) is not None:
            date = midnight(
                year, self._months(columns[1]), np.ones(len(year)) if monthly else parse_numbers(columns[2])
            )
            stamps, rest = Stamps(date, *np.full((2, len(date)), np.nan)), columns[3:]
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
        elif is_number(text) and self.form in ("excel", *_EPOCHS) and not re.fullmatch(r"(19|20)\d{6}", text):
            stamps = self._counted(parse_numbers(pd.Series([text]), "."))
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
        if kind != "number":
            return self._written(column)
        values = parse_numbers(column, self.decimal)
        if kind_of(column[np.isnan(values)]) == "date" and _guess_form(values, set()) == "excel":
            return self._written(column)
        if self.form is None:
            if packed := _packed_digits(values):
                self.notes.append("Times are read as dates written in digits, year first (else: --time-format number).")
                return packed
            self.form = _guess_form(values, words(str(column.name)))
            if self.form != "number":
                meaning = "Excel dates" if self.form == "excel" else f"{_UNITS[self.form]} since 1970"
                self.notes.append(f"Times are read as {meaning}, and measured in days (else: --time-format number).")
        return values if self.form == "number" else self._counted(values)

    def _written(self, column: pd.Series) -> Stamps:
        stamps = parse_dates(column, self.order)
        if (mended := _serials_as_text(column, np.flatnonzero(np.isnan(stamps.date)))) is not None:
            stamps = parse_dates(mended, self.order)
            self.notes.append(f"The plain numbers among the dates in {column.name!r} are read as Excel dates.")
        if stamps.order and not self.order:
            self.order = stamps.order
            first = {"dmy": "day", "mdy": "month", "ymd": "year"}[stamps.order]
            self.notes.append(f"Dates have the {first} first, as no other order fits them all.")
        if stamps.swapped:
            self.warnings.append(
                f"A spreadsheet had swapped day and month in {stamps.swapped:,} dates. They are put back."
            )
        return stamps

    def _counted(self, values: Array) -> Stamps:
        excel = self.form == "excel"
        micro = np.round((values - _EXCEL_1970) * DAY, -3) if excel else values * _EPOCHS[str(self.form)]
        micro[np.abs(micro) > 3e6 * DAY] = np.nan
        return Stamps(micro - micro % DAY, micro % DAY, np.full(len(values), np.nan if excel else 0.0))

    def _years(self, column: pd.Series) -> Array | None:
        if kind_of(column) != "number":
            return None
        year = parse_numbers(column)
        known = year[np.isfinite(year)]
        if not len(known) or np.median(known) > 9999 or (known % 1).any():
            return None
        return np.where(year < 100, year + np.where(year < 69, 2000, 1900), year)

    def _months(self, column: pd.Series) -> Array:
        if kind_of(column) == "number":
            return parse_numbers(column)
        codes, names = pd.factorize(column)
        return np.array([*(month_number(str(name)) or np.nan for name in names), np.nan])[codes]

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


def _in_order(columns: Sequence[pd.Series]) -> list[pd.Series]:
    """Put day, month, year, or a time before its date, in order from the largest part to the smallest."""
    if len(columns) == 2 and kind_of(columns[0]) == "clock":
        return [columns[1], columns[0]]
    levels = [
        next((k for k, names in enumerate(PART_NAMES) if words(str(part.name)) & names), len(PART_NAMES))
        for part in columns
    ]
    if sorted(levels)[:3] == [0, 1, 2]:
        return [columns[k] for k in np.argsort(levels, kind="stable")]
    return list(columns)


def _serials_as_text(column: pd.Series, rows: Array) -> pd.Series | None:
    """Return the column with any Excel dates among `rows` written out. A spreadsheet may convert only some."""
    values = pd.to_numeric(column.iloc[rows].astype(str).str.replace(",", "."), errors="coerce").to_numpy(float)
    serial = (_EXCEL_DAYS[0] <= values) & (values <= _EXCEL_DAYS[1])
    if not serial.any():
        return None
    cells = column.to_numpy(object, copy=True)
    cells[rows[serial]] = np.round((values[serial] - _EXCEL_1970) * 86_400).astype("M8[s]").astype(str)
    return pd.Series(cells, name=column.name)


def _packed_digits(values: Array) -> Stamps | None:
    """Read 20240315, with or without hours, minutes and seconds, if nearly every value is such a date."""
    known = values[np.isfinite(values)]
    digits = len(f"{np.median(known):.0f}") if len(known) else 0
    if digits not in (8, 10, 12, 14) or (known % 1).any():
        return None
    full = values * 10 ** (14 - digits)
    if not 1900 <= np.nanmedian(full) // 1e10 <= 2099:
        return None
    clock = since_midnight(full // 1e4 % 100, full // 100 % 100, full % 100)
    date = midnight(full // 1e10, full // 1e8 % 100, full // 1e6 % 100) + 0 * clock
    return Stamps(date, clock, np.full(len(values), np.nan)) if np.isfinite(date).sum() >= 0.95 * len(known) else None


def _guess_form(values: Array, header: set[str]) -> str:
    known = values[np.isfinite(values)]
    if not len(known):
        return "number"
    low, high = np.quantile(known, 0.02, method="higher"), np.quantile(known, 0.98, method="lower")
    for form, scale in _EPOCHS.items():
        earliest = -np.inf if header & {"epoch", "unix"} else _EPOCH_SECONDS[0]
        if earliest <= low * scale / 1e6 and _EPOCH_SECONDS[0] <= high * scale / 1e6 <= _EPOCH_SECONDS[1]:
            return form
    first, last = _EXCEL_NAMED_DAYS if header & {"date", "datetime"} else _EXCEL_DAYS
    return "excel" if first <= low and high <= last and header != {"t"} else "number"
