"""Dates that count quarters, weeks or days from the start of their year: 2024Q1, 2024-W09, or a column of each."""

import re

import numpy as np
import pandas as pd

from mstpp._core.arrays import Array, spread
from mstpp.reading.times.dates import DAY, midnight
from mstpp.reading.values.vocabulary import Period

_WRITTEN = {
    Period.QUARTER: re.compile(r"^\s*(\d{4})[- ]?Q([1-4])()\s*$", re.IGNORECASE),
    Period.WEEK: re.compile(r"^\s*(\d{4})[- ]?W(\d\d?)(?:-?([1-7]))?\s*$", re.IGNORECASE),
}
_SAMPLE = 200


def period_start(year: Array, number: Array, period: Period) -> Array:
    """Return midnight at the start of each year's `number`-th period, or NaN where the year has no such one."""
    one = np.ones(len(year))
    number = number if period is Period.DAY else np.where(number % 1 == 0, number, np.nan)
    if period is Period.QUARTER:
        return midnight(year, 3 * number - 2, one)
    if period is Period.WEEK:
        # An ISO week belongs to the year that holds its Thursday. Day 0, the first of 1970, was one.
        first_thursday = 1 + (-midnight(year, one, one) / DAY) % 7
        return period_start(year, first_thursday + 7 * (number - 1), Period.DAY) - 3 * DAY
    date = midnight(year, one, one) + (number - 1) * DAY
    return np.where((number >= 1) & (date < midnight(year + 1, one, one)), date, np.nan)


def written_period(column: pd.Series) -> Period | None:
    """Return the period that most of a column is written in, if any."""
    cells = column.iloc[spread(len(column), _SAMPLE)].astype(str)
    return next((period for period, form in _WRITTEN.items() if cells.str.match(form).mean() > 0.5), None)


def read_periods(column: pd.Series, period: Period) -> Array:
    """Return midnight at the start of each written period, or of the day in a week such as 2024-W09-5."""
    parts = column.astype(str).astype(object).str.extract(_WRITTEN[period])
    year, number, weekday = parts.apply(pd.to_numeric).to_numpy(float).T
    return period_start(year, number, period) + np.nan_to_num(weekday - 1) * DAY
