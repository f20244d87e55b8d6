"""How finely times and places were recorded, judged from the values themselves."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from mstpp._core.arrays import Array, spread

MONTH = 365.25 / 12
# A month may be dated by the last day of the one before, or by a midnight that UTC puts on that day.
_EARLY_DAYS = 2
# No run of months differs from as many mean ones by this much.
_UNEVEN_DAYS = 4.0
# Fewer times, or gaps between them, can fall on a lattice by chance.
_ENOUGH = 8
_HEAPED_SHARE = 0.2
_HEAPS_PER_DAY = (1, 24, 48, 96)
# A speck is this share of the extent across, and so many of its widths from the next.
_SPECK, _APART = 1e-5, 30


@dataclass(frozen=True)
class Clock:
    """`tick` is the step of the clock, or 0. With `lattice`, every time is on a tick; without, only many are.

    A clock may step by `months` of the calendar. Its `tick` is then their mean length.
    """

    tick: float = 0.0
    lattice: bool = False
    months: int = 0

    @property
    def slack(self) -> float:
        """How far a tick can lie from its place on an even lattice: by rounding, or because months differ."""
        return _UNEVEN_DAYS if self.months else 1e-6 * self.tick

    def snap(self, t: Array | float, origin: float) -> Array:
        """Move times that are whole mean ticks from the tick `origin` onto the calendar's own ticks."""
        return self.floor(np.asarray(t) + self.slack, origin) if self.months else np.asarray(t)

    def end(self, last: float) -> float:
        """Return when the observation ended, if `last` was its last time: the end of that tick."""
        if not self.months:
            return last + self.tick * self.lattice
        month = _month(np.array(last))
        return float(last + _first_day(month + self.months) - _first_day(month))

    def floor(self, t: Array, origin: float) -> Array:
        """Return the last tick at or before each time, on a lattice that has a tick at `origin`."""
        if not self.months:
            return origin + np.floor((t - origin) / self.tick) * self.tick
        start = _month(np.array(origin))
        offset = origin - _first_day(start)
        elapsed = _month(t - offset, early=0) - start
        return _first_day(start + elapsed - elapsed % self.months) + offset


def _month(t: Array, early: float = _EARLY_DAYS) -> Array:
    """Return months since 1970, where the `early` days before a month count as its own."""
    return np.floor(t + early).astype("M8[D]").astype("M8[M]").astype(np.int64)


def _first_day(month: Array) -> Array:
    return np.asarray(month).astype("M8[M]").astype("M8[D]").astype(float)


def _calendar_clock(t: Array) -> Clock | None:
    """Return the clock of dates that all stand at the same point of their month, as 2024-03 does."""
    distinct = np.unique(t)
    month = _month(distinct)
    # Summer time moves midnight by an hour.
    if np.ptp(distinct - _first_day(month)) > 1.001 / 24:
        return None
    months = next(step for step in (12, 3, 1) if step == 1 or _steps_by(month, step))
    return Clock(months * MONTH, lattice=True, months=months)


def _steps_by(month: Array, step: int) -> bool:
    """Return whether months are all `step` apart, and so many that chance would do that once in 500 times."""
    return not (np.diff(month) % step).any() and (len(month) - 1) * np.log(step) > np.log(500)


def find_clock(t: Array, dates: bool) -> Clock:
    """Find the clock of sorted times."""
    gaps = np.diff(t)
    gaps = gaps[gaps > 0]
    if dates and len(t) >= _ENOUGH and len(gaps) and gaps.min() > 27 and (calendar := _calendar_clock(t)):
        return calendar
    clock = Clock()
    if len(gaps) >= _ENOUGH:
        steps = np.round(gaps / gaps.min())
        short = steps <= 1000
        tick = float(gaps[short].sum() / steps[short].sum())
        # Rounding to float64 is a lattice too, but not a clock.
        coarse = tick > 1000 * np.spacing(np.abs(t).max())
        if coarse and short.sum() >= _ENOUGH and np.abs(gaps[short] / tick - steps[short]).max() < 0.01:
            clock = Clock(tick, lattice=True)
    if dates:
        for per_day in _HEAPS_PER_DAY:
            chance = clock.tick * per_day
            share = np.mean(np.abs(t * per_day - np.round(t * per_day)) < 1e-6)
            if chance < 0.99 and share > chance + _HEAPED_SHARE:
                return Clock(1 / per_day, lattice=bool(share == 1))
    return clock


def find_resolution(x: Array, y: Array) -> float:
    """Return the distance below which places cannot be told apart.

    It is half a quantile of the distances between neighbouring distinct places. The quantile
    follows the share of events that repeat a place: the median for venues and street blocks, and
    the 1st percentile for continuous coordinates. Rounded places that were jittered to break ties
    form specks with nothing near them, and each speck counts as one place.
    """
    places = _distinct(x - x.min(), y - y.min())
    if len(places) < 2:
        return 1.0
    points = np.column_stack([places.real, places.imag])
    nearest, speck = _nearest(points), _SPECK * float(np.ptp(points, axis=0).max())
    if np.mean(nearest < speck) > 0.01 and np.mean((nearest > 2 * speck) & (nearest < _APART * speck)) < 0.005:
        sites = _merged(points, speck)
        if len(sites) >= 20 and np.quantile(apart := _nearest(sites), 0.01) > _APART * speck:
            points, nearest = sites, apart
    repeated = 1 - len(points) / len(x)
    return float(np.quantile(nearest, np.clip(2 * repeated, 0.01, 0.5))) / 2


def _distinct(x: Array, y: Array) -> Array:
    """Return the distinct places as sorted complex numbers. Those sort slowly, so only the ones with a tied x are."""
    places = pd.unique(x + 1j * y)
    places = places[np.argsort(places.real)]
    same = places.real[1:] == places.real[:-1]
    tied = np.append(same, False) | np.append(False, same)
    places[tied] = np.sort(places[tied])
    return places


def _nearest(points: Array) -> Array:
    tree = KDTree(points, leafsize=64, balanced_tree=False, compact_nodes=False)
    return tree.query(points[spread(len(points), 20_000)], k=2)[0][:, 1]


def _merged(points: Array, speck: float) -> Array:
    """Return one point for each speck, which may lie across the sides of the cells that find it."""
    cells, first = np.unique(np.round(points / speck), axis=0, return_index=True)
    touching = KDTree(cells).query_pairs(1.5, output_type="ndarray")
    return points[np.delete(first, touching[:, 1])]
