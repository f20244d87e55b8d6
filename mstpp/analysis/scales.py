"""Triggering by scale: how much of it is quick or slow, near or far, and how it goes with the events' marks."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from mstpp._core.arrays import Array
from mstpp.errors import InputError
from mstpp.kernels.marked import Marked

if TYPE_CHECKING:
    from mstpp.fitting import Fit

_CALENDAR = {"an hour": 1 / 24, "a day": 1.0, "a week": 7.0, "a month": 30.0}
_CELLS, _POINTS_PER_CELL = 24, 6
_TAIL = 0.005


def by_scale(fit: "Fit", control: "Fit | None" = None) -> pd.DataFrame:
    """Return the share of all events that were `triggered` by a parent `within` an hour, a day, a week and a month.

    For plain times, each `lag` is a power of ten. With a `control` from `mstpp.checks.control`, its shares follow.
    """
    lags = _CALENDAR
    if not fit.events.dates:
        powers = 10 ** (np.ceil(np.log10(fit.max_lag)) + np.arange(-3, 1))
        lags = {f"{lag:g} time units": float(lag) for lag in powers}
    table = pd.DataFrame({"within": list(lags), "lag": list(lags.values())})
    for name, each in (("triggered", fit), ("control", control)):
        if each is not None:
            dispersal, limits = each.process.triggering.dispersal, np.append(table["lag"], np.inf)
            mass = _kinds(each) @ np.array([dispersal.mass(limits, own) for own in (False, True)])
            table[name] = each.branching_ratio * mass[:-1] / max(mass[-1], 1e-300)
    return table


def _kinds(fit: "Fit") -> Array:
    """Return the shares of the children that are of another node than their parent, and of the same."""
    counts = fit.events.counts
    within, total = fit.K.diagonal() @ counts, fit.K.sum(axis=1) @ counts
    return np.array([total - within, within]) / total if total > 0 else np.array([1.0, 0.0])


class KernelGrid(NamedTuple):
    """The share of the triggered events in each cell. The first row and column also hold all that is smaller."""

    lags: Array
    distances: Array
    shares: Array


def kernel_grid(fit: "Fit") -> KernelGrid:
    """Return the kernel of a fit with places, over cells of equal ratio that hold nearly all of it."""
    dispersal, edges = fit.process.triggering.dispersal, []
    for axis, limit in enumerate((fit.max_lag, fit.max_distance or np.inf)):
        margins = [kernel.margins[axis] for kernel in dispersal.kernels]
        high = min(limit, 2 * max(margin.quantile(1 - _TAIL) for margin in margins))
        low = min(high / 30, *(margin.quantile(_TAIL) for margin in margins))
        # A bin that starts at 0 says nothing of what lies within it.
        floors = [margin.bin_edges[margin.bin_edges > 0][0] / 1.5 for margin in margins if margin.bin_edges is not None]
        edges.append(np.geomspace(min(max([low, *floors]), high / 4), high, _CELLS * _POINTS_PER_CELL + 1))
    fine_lags, fine_distances = (np.append(0, each[1:]) for each in edges)
    lag, distance = np.meshgrid(*((each[1:] + each[:-1]) / 2 for each in (fine_lags, fine_distances)), indexing="ij")
    # Offsets along the diagonal stand for all directions, in the rare kernel that is not the same in each.
    reach = (distance.ravel(),) if dispersal.kernels[0].isotropic else (distance.ravel() / 2**0.5,) * 2
    density = _kinds(fit) @ np.array([dispersal.kernel(own).density(lag.ravel(), reach) for own in (False, True)])
    mass = density.reshape(lag.shape) * np.outer(np.diff(fine_lags), np.diff(fine_distances**2))
    shares = mass.reshape(_CELLS, _POINTS_PER_CELL, _CELLS, _POINTS_PER_CELL).sum(axis=(1, 3))
    return KernelGrid(edges[0][::_POINTS_PER_CELL], edges[1][::_POINTS_PER_CELL], shares / max(shares.sum(), 1e-300))


def by_mark(fit: "Fit") -> pd.DataFrame:
    """Return what a mark does, for each class of marks from `lowest` to `highest`.

    The columns are its `mean_mark`, its number of `events`, the mean `children` of one of them, and the `median_lag`
    and any `median_distance` of those. Blank marks count in the class of the median mark.
    """
    events, dispersal = fit.events, fit.process.triggering.dispersal
    kernel = dispersal.kernel(bool(_kinds(fit).argmax()))
    if events.mark is None or not isinstance(kernel, Marked):
        raise InputError("This fit has no marks. Name their column with --mark, or with mark= in read_events.")
    loops = fit.K.diagonal()
    children = sum(
        weights[events.node] * dispersal.offspring(events, np.inf, own)
        for own, weights in ((False, fit.K.sum(axis=1) - loops), (True, loops))
    )
    groups = pd.DataFrame({"mark": events.mark, "children": children}).groupby(dispersal.classes(events))
    table = groups.agg(
        lowest=("mark", "min"),
        highest=("mark", "max"),
        mean_mark=("mark", "mean"),
        events=("mark", "size"),
        children=("children", "mean"),
    )
    for axis, name in enumerate(("median_lag", "median_distance")[: len(kernel.margins)]):
        table[name] = [kernel.parts[k].margins[axis].quantile(0.5) for k in table.index]
    return table.reset_index(drop=True)


def mark_slope(table: pd.DataFrame) -> float:
    """Return how much the log of the number of children rises with each unit of the mark, from `by_mark`'s table."""
    mark, born = table["mean_mark"].to_numpy(), (table["children"] * table["events"]).to_numpy()
    if len(table) < 2 or not (born > 0).all():
        return 0.0
    return float(np.polyfit(mark, np.log(table["children"]), 1, w=np.sqrt(born))[0])
