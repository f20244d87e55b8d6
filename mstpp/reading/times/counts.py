"""Dates that a program wrote as a count of days or seconds since its own origin."""

import datetime
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mstpp._core.arrays import Array
from mstpp.errors import InputError
from mstpp.reading.times.dates import DAY, Stamps
from mstpp.reading.values.cells import words


@dataclass(frozen=True)
class Count:
    """A count of steps of `step` microseconds since the date `origin`. With `universal`, it counts in UTC."""

    meaning: str
    origin: str
    step: float
    universal: bool = False

    def microseconds(self, values: Array) -> Array:
        """Return microseconds since 1970, or NaN far beyond the calendar."""
        origin = np.datetime64(self.origin, "D").astype(float)
        # A fraction of a day is rarely written to better than a millisecond.
        micro = np.round((values + origin) * DAY, -3) if self.step == DAY else values * self.step + origin * DAY
        return np.where(np.abs(micro) <= _FURTHEST_DAYS * DAY, micro, np.nan)

    def stamps(self, values: Array) -> Stamps:
        """Return the dates and times of day."""
        micro = self.microseconds(values)
        return Stamps(micro - micro % DAY, micro % DAY, np.full(len(values), 0.0 if self.universal else np.nan))

    def year(self, value: float) -> int:
        """Return the year of one value."""
        days = int(self.microseconds(np.array(value)) // DAY)
        return 1970 + int(np.datetime64(days, "D").astype("M8[Y]").astype(int))


COUNTS = {
    "excel": Count("Excel dates", "1899-12-30", DAY),
    "stata": Count("Stata or SAS days since 1960", "1960-01-01", DAY),
    "stata-ms": Count("Stata milliseconds since 1960", "1960-01-01", 1e3),
    "sas-s": Count("SAS seconds since 1960", "1960-01-01", 1e6),
    "mjd": Count("modified Julian days", "1858-11-17", DAY, universal=True),
    "epoch-d": Count("R or Unix days since 1970", "1970-01-01", DAY),
    "epoch-s": Count("seconds since 1970", "1970-01-01", 1e6, universal=True),
    "epoch-ms": Count("milliseconds since 1970", "1970-01-01", 1e3, universal=True),
    "epoch-us": Count("microseconds since 1970", "1970-01-01", 1.0, universal=True),
    "epoch-ns": Count("nanoseconds since 1970", "1970-01-01", 1e-3, universal=True),
}
EPOCHS = ("epoch-s", "epoch-ms", "epoch-us", "epoch-ns")

# Just past the year 9999.
_FURTHEST_DAYS = 3e6
# Under any header, numbers are epoch times from 1979 to 2099, and Excel dates from 2000 to 2035.
_EPOCH_SECONDS = (3e8, 4.1e9)
_EXCEL_DAYS = (36_526, 49_310)
# Under a header that says date, these are days since some origin. Smaller ones count the days of a study.
_DAY_COUNTS = (10_000, 73_000)
# These have the size of an epoch time, and read as one they fall ten years late.
_SINCE_1960 = {"epoch-s": "sas-s", "epoch-ms": "stata-ms"}


def size_says(values: Array, open_start: bool = False) -> str | None:
    """Return the count that numbers of this size are under any header. With `open_start`, epochs may begin early."""
    if not np.isfinite(values).any():
        return None
    low, high = _bulk(values)
    for form in EPOCHS:
        first, last = (value * COUNTS[form].step / 1e6 for value in (low, high))
        if (open_start or _EPOCH_SECONDS[0] <= first) and _EPOCH_SECONDS[0] <= last <= _EPOCH_SECONDS[1]:
            return form
    return "excel" if _EXCEL_DAYS[0] <= low and high <= _EXCEL_DAYS[1] else None


def guess_count(values: Array, name: str) -> str | None:
    """Return the count that a column holds, or None for plain numbers. Refuse days whose origin is in doubt."""
    header = words(name)
    if "mjd" in header:
        return "mjd"
    if form := size_says(values, open_start=bool(header & {"epoch", "unix"})):
        return None if form == "excel" and header == {"t"} else form
    if not header & {"date", "datetime"} or not np.isfinite(values).any():
        return None
    low, high = _bulk(values)
    if low < _DAY_COUNTS[0] or high > _DAY_COUNTS[1]:
        return None
    if high > _EXCEL_DAYS[1]:
        rivals = ["excel", "mjd"]
    elif COUNTS["stata"].year(high) <= _latest_year():
        rivals = ["excel", "stata", "epoch-d"]
    else:
        return "excel"
    readings = "; ".join(
        f"in {COUNTS[form].year(low)} as {COUNTS[form].meaning} (--time-format {form})" for form in rivals
    )
    raise InputError(
        f"Column {name!r} counts days from an origin that it does not state. Its {low:g} falls {readings}. "
        "Say which, or keep the numbers with --time-format number."
    )


def future_warning(values: Array, form: str) -> str | None:
    """Return a warning if guessed epoch times run into the future, as those that count from 1960 do."""
    if form not in _SINCE_1960 or (year := COUNTS[form].year(_bulk(values)[1])) <= _latest_year():
        return None
    rival = _SINCE_1960[form]
    return f"The times run into {year}. If they are {COUNTS[rival].meaning}, add --time-format {rival}."


def serials_as_text(column: pd.Series, rows: Array) -> pd.Series | None:
    """Return the column with any Excel dates among `rows` written out. A spreadsheet may convert only some."""
    values = pd.to_numeric(column.iloc[rows].astype(str).str.replace(",", "."), errors="coerce").to_numpy(float)
    serial = (_EXCEL_DAYS[0] <= values) & (values <= _EXCEL_DAYS[1])
    if not serial.any():
        return None
    cells = column.to_numpy(object, copy=True)
    cells[rows[serial]] = np.round(COUNTS["excel"].microseconds(values[serial]) / 1e6).astype("M8[s]").astype(str)
    return pd.Series(cells, name=column.name)


def _latest_year() -> int:
    """Return the last year in which a recorded event is believable."""
    return datetime.date.today().year + 1


def _bulk(values: Array) -> tuple[float, float]:
    """Return the range without the 2% at either end, where placeholders lie."""
    known = values[np.isfinite(values)]
    return float(np.quantile(known, 0.02, method="higher")), float(np.quantile(known, 0.98, method="lower"))
