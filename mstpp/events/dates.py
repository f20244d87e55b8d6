"""Dates are held as days since 1970. These are the conversions to a calendar and back."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from mstpp._core.arrays import Array

_PER_DAY = {"s": 86_400, "ms": 86_400_000, "us": 86_400_000_000}


def to_dates(days: ArrayLike, unit: Literal["s", "ms", "us"] = "ms") -> Array:
    """Return days since 1970 as NumPy dates, rounded to `unit`. Unlike nanoseconds, these reach any historical year."""
    ticks = np.round(np.asarray(days, float) * _PER_DAY[unit])
    return ticks.astype(np.int64).astype(f"datetime64[{unit}]")


def to_days(dates: ArrayLike) -> Array:
    """Return NumPy dates as days since 1970, with NaN for a missing one."""
    return (np.asarray(dates, "datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "D")


def iso_days(dates: ArrayLike) -> Array:
    """Return dates such as 1348-01-25T16:00 as days since 1970, or all NaN if any is written in another way."""
    try:
        return to_days(dates)
    except ValueError:
        return np.full(np.shape(dates), np.nan)
