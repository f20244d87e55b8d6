"""Dates written in digits alone, such as 20240315 or 202403, which pass for numbers."""

import numpy as np
import pandas as pd

from mstpp._core.arrays import Array, spread
from mstpp.reading.times.dates import ORDERS, Stamps, midnight, parse_dates, since_midnight
from mstpp.reading.times.periods import period_start
from mstpp.reading.values.cells import words
from mstpp.reading.values.vocabulary import DATE_WORDS, WEEK_WORDS, Period

_YEARS = (1900, 2099)
# Plain numbers fit a calendar at most half of the time. The rest allows for placeholders.
_FITTING_SHARE = 0.95
_SAMPLE = 1000
# A short run of plain numbers can fit by chance. So unless the header says date, there must be this many runs, such
# as months, with no impossible value between them, and this many distinct values.
_RUNS, _ENOUGH = 3, 20


def read_year_first(values: Array, name: str) -> tuple[Stamps, str] | None:
    """Return the dates and a name for their form, if nearly every value is a date that starts with its full year."""
    known = values[np.isfinite(values)]
    if not len(known) or (known % 1).any():
        return None
    digits = len(f"{np.median(known):.0f}")
    if digits not in (6, 7, 8, 10, 12, 14) or not _YEARS[0] <= np.median(known) // 10 ** (digits - 4) <= _YEARS[1]:
        return None
    year, rest = np.divmod(values, 10 ** (digits - 4))
    clock, header = np.zeros(len(values)), words(name)
    if digits == 6 and (header & WEEK_WORDS or _are_weeks(known)):
        date, form = period_start(year, rest, Period.WEEK), "years and ISO weeks"
    elif digits == 6:
        date, form = midnight(year, rest, np.ones(len(year))), "years and months"
    elif digits == 7:
        if not header & DATE_WORDS and _runs(known, 3) < _RUNS:
            return None
        date, form = period_start(year, rest, Period.DAY), "years and days of the year"
    else:
        full = rest * 10 ** (14 - digits)
        clock = since_midnight(full // 1e4 % 100, full // 100 % 100, full % 100)
        date, form = midnight(year, full // 1e8, full // 1e6 % 100) + 0 * clock, "dates written in digits, year first"
    if np.isfinite(date).sum() < _FITTING_SHARE * len(known):
        return None
    return Stamps(date, clock, np.full(len(values), np.nan)), form


def with_slashes(values: Array, name: str) -> pd.Series | None:
    """Return 240315 as 24/03/15 and 15032024 as 15/03/2024, if nearly every value is a date in some order."""
    known = values[np.isfinite(values)]
    if not len(known) or (known % 1).any() or not 1e5 <= (largest := np.quantile(known, 0.9)) < 1e8:
        return None
    some, last_digits = known[spread(len(known), _SAMPLE)], 2 if largest < 1e6 else 4
    if last_digits == 4 and not _YEARS[0] <= np.median(some % 1e4) <= _YEARS[1]:
        return None
    if words(name) & DATE_WORDS or _runs(some, 2 + last_digits) >= _RUNS:
        orders: tuple[str, ...] = ORDERS
    else:
        orders = ("ymd",) if _runs(some, 2) >= _RUNS else ()
    text = _slashed(some, last_digits)
    if not any(np.isfinite(parse_dates(text, order).date).mean() >= _FITTING_SHARE for order in orders):
        return None
    return _slashed(values, last_digits).rename(name)


def _runs(known: Array, last_digits: int) -> int:
    """Return how many ways the values start, before their last digits; or 0 if they are too few to tell."""
    distinct = np.unique(known)
    return len(np.unique(distinct // 10**last_digits)) if len(distinct) >= _ENOUGH else 0


def _slashed(values: Array, last_digits: int) -> pd.Series:
    codes, distinct = pd.factorize(values)
    digits = (f"{value:0{4 + last_digits}.0f}" for value in distinct)
    return pd.Series(np.array([*(f"{each[:2]}/{each[2:4]}/{each[4:]}" for each in digits), ""], object)[codes])


def _are_weeks(known: Array) -> bool:
    """Weeks run past any day of a month, stop at 53, and start again with the next year."""
    week = known % 100
    return bool(week.min() >= 1 and 31 < week.max() <= 53 and len(np.unique(known // 100)) > 1)
