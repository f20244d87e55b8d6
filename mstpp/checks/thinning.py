"""Residuals in space, by super-thinning (Clements, Schoenberg and Veen 2012)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from mstpp._core.arrays import Array, Seed
from mstpp.checks.grid import Grid
from mstpp.errors import InputError, check_positive
from mstpp.events import Region
from mstpp.fitting.result import Fit
from mstpp.process.conditional import Process

_POINTS_PER_CELL = 20
_MOST_CELLS = 400
_MOST_POINTS = 20_000_000


@dataclass(frozen=True, eq=False)
class SpaceResiduals:
    """Points that under the true model are a uniform Poisson process over `region`.

    A clump shows where the model expects too few events, and a hole where it expects too many.

    Attributes
    ----------
    t, xy : (n,) and (n, 2) arrays
    observed : (n,) bool array
        True for an event that was kept, and False for a point that was added.
    cells : DataFrame
        Each grid cell's centre, its `count` of points, the number `expected`, and their Pearson residual `z`.
    cell_size : float
    statistic, p_value : float
        Pearson's chi-square test that the counts are even.
    outside : int
        Events outside `region`, which the test leaves out.
    """

    t: Array
    xy: Array
    observed: Array
    region: Region
    cells: pd.DataFrame
    cell_size: float
    statistic: float
    p_value: float
    outside: int


def space_residuals(fit: Fit, *, points: float | None = None, seed: Seed = 0) -> SpaceResiduals:
    """Thin the events where the intensity is above a constant rate k, and add points where it is below.

    An event of node v is kept with probability ``min(1, k_v / lambda_v)``, and a uniform Poisson point of rate
    k_v with probability ``max(0, 1 - lambda_v / k_v)``. k_v follows each node's share of the events. At the events,
    a learnt background leaves the event itself out, as it does in the fit.

    Parameters
    ----------
    fit : Fit
    points : float, optional
        The expected number of residual points, which sets k. By default, the number of events in the region.
    seed : int
    """
    return super_thin(fit.process, fit.intensity_at_events, points, seed)


def super_thin(process: Process, intensity: Array, points: float | None, seed: Seed) -> SpaceResiduals:
    """Do what `space_residuals` describes, given the `intensity` at each event."""
    events, region, rng = process.events, process.events.region, np.random.default_rng(seed)
    if not process.spatial or events.xy is None or region is None:
        raise InputError("This fit ignores places, so it has no residuals in space. Use time_residuals.")
    inside = region.contains(*events.xy.T)
    points = max(int(inside.sum()), 1) if points is None else points
    check_positive("points", points)
    if points > max(_MOST_POINTS, len(events)):
        raise InputError(f"points is {points:.3g}, but the limit is {_MOST_POINTS:,}. Ask for fewer.")
    # The added 1 gives every node some rate, even one with no events.
    each = points * (events.counts + 1) / (events.counts + 1).sum()
    rate = each / (events.duration * region.area)
    kept = inside & (rng.random(len(events)) * intensity < rate[events.node])

    node = np.repeat(np.arange(len(each)), rng.poisson(each))
    t, xy = rng.uniform(*events.window, len(node)), region.sample(rng, len(node))
    if events.clock.lattice:
        # The model is only ever asked about the clock's ticks.
        t = events.clock.floor(t, events.t[0])
    added = rng.random(len(node)) * rate[node] > process.intensity(node, t, xy)
    t, xy = np.concatenate([events.t[kept], t[added]]), np.concatenate([events.xy[kept], xy[added]])

    grid = Grid.over(region, None, float(np.clip(points / _POINTS_PER_CELL, 4, _MOST_CELLS)))
    count, expected = grid.count(xy), grid.areas(region) * points / region.area
    cells = pd.DataFrame({**grid.describe(events), "count": count, "expected": expected})[expected > 0]
    cells = cells.assign(z=(cells["count"] - cells["expected"]) / np.sqrt(cells["expected"])).reset_index(drop=True)
    statistic, p_value = _chi_square(cells["count"].to_numpy(), cells["expected"].to_numpy())
    observed = np.arange(len(t)) < kept.sum()
    return SpaceResiduals(t, xy, observed, region, cells, grid.size, statistic, p_value, int((~inside).sum()))


def _chi_square(count: Array, expected: Array) -> tuple[float, float]:
    """Test the counts given their total, which a fit has matched already. Slivers on the border are pooled."""
    small = expected < min(5, expected.max())
    if small.any():
        count, expected = (np.append(values[~small], values[small].sum()) for values in (count, expected))
    if len(count) < 2 or not count.sum():
        return 0.0, 1.0
    expected = expected * count.sum() / expected.sum()
    statistic = float(((count - expected) ** 2 / expected).sum())
    return statistic, float(chdtrc(len(count) - 1, statistic))
