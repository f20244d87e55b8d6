"""How far a place's wall clock is ahead of UTC, which daylight saving changes."""

from functools import lru_cache

import numpy as np
import pandas as pd

from mstpp._core.arrays import Array
from mstpp.events.dates import to_dates, to_days

# Clocks are changed on a quarter of an hour, and days apart.
_QUARTERS = 96
# Rules for zones cover these years. Outside them, the nearest rule holds.
_FIRST_YEAR, _LAST_YEAR = 1850, 2200


def utc_offset(zone: str | None, t: Array) -> Array:
    """Return the wall clock's lead, in days, at times that count days since 1970 in UTC."""
    t = np.asarray(t, float)
    if zone is None or not t.size:
        return np.zeros(t.shape)
    changes, offsets = _rules(zone)
    return offsets[np.searchsorted(changes, t + 1e-9, side="right")]


def clock_changes(zone: str | None, start: float, end: float) -> Array:
    """Return the times between `start` and `end` at which the wall clock was changed."""
    changes = np.empty(0) if zone is None else _rules(zone)[0]
    return changes[(changes > start) & (changes < end)]


@lru_cache
def _rules(zone: str) -> tuple[Array, Array]:
    """Return the times of a zone's changes, and its offsets before, between and after them."""

    def offsets(t: Array) -> Array:
        utc = pd.DatetimeIndex(to_dates(t.ravel(), "s"))
        wall = utc.tz_localize("UTC").tz_convert(zone).tz_localize(None)
        return ((wall - utc).total_seconds().to_numpy() / 86_400).reshape(t.shape)

    days = np.arange(*to_days(np.array([f"{_FIRST_YEAR}-01-01", f"{_LAST_YEAR}-01-01"], "datetime64[s]")))
    daily = offsets(days)
    changed = np.flatnonzero(np.diff(daily))
    quarters = days[changed, None] + np.arange(_QUARTERS + 1) / _QUARTERS
    first = (offsets(quarters) != daily[changed, None]).argmax(axis=1)
    return quarters[np.arange(len(changed)), first], daily[np.append(0, changed + 1)]
