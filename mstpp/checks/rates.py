"""The conditional intensity of a fit, and its integral over time."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from mstpp._core.arrays import Array, batches, groups, ranges
from mstpp.errors import InputError
from mstpp.events import Events
from mstpp.events.dates import iso_days, to_days
from mstpp.fitting.result import Fit
from mstpp.kernels.joint import JointKernel
from mstpp.pairs.support import Support
from mstpp.process.conditional import Process

_KNOTS = 96
_QUERIES = 1_000_000


def intensity(fit: Fit, t: Any, xy: Any = None, *, node: Hashable | None = None) -> Array:
    """Return the conditional intensity, given the fit's events before each time.

    ``lambda_v(t, s) = background_v(t, s) + sum over t_i < t of K[u_i, v] * time(t - t_i) * space(s - s_i)``

    Parameters
    ----------
    fit : Fit
    t : (n,) array, or one value
        Times on the scale of ``fit.events.t``, or dates if the events have them.
    xy : (n, 2) array, or one place, optional
        On the scale of ``fit.events.xy``; ``fit.events.projection.to_plane(lat, lon)`` converts degrees.
        Without places, the result is a rate over all of them.
    node : label, optional
        By default, the sum over all nodes.

    Returns
    -------
    (n,) array
        Events per unit time, and with `xy` per unit area.
    """
    events, t = fit.events, as_times(fit.events, t)
    if xy is not None:
        xy = np.atleast_2d(np.asarray(xy, float))
        if fit.space is None:
            raise InputError("This fit ignores places, so it has no intensity at one. Leave xy out.")
        if xy.shape[1:] != (2,) or not np.isfinite(xy).all() or len({len(t), len(xy)} - {1}) > 1:
            raise InputError(
                f"xy must be one finite (x, y), or one for each of the {len(t)} times, but has shape {xy.shape}."
            )
        size = len(t) if len(xy) == 1 else len(xy)
        t, xy = np.broadcast_to(t, size), np.broadcast_to(xy, (size, 2))
    if node is not None and node not in events.nodes:
        raise InputError(f"{node!r} is not a node of this fit. fit.nodes lists them.")
    nodes = np.arange(len(events.nodes)) if node is None else np.array([events.nodes.index(node)])
    total = np.zeros(len(t))
    for run in batches(np.full(len(nodes), len(t)), _QUERIES):
        copies = run.stop - run.start
        rates = fit.process.intensity(
            np.repeat(nodes[run], len(t)), np.tile(t, copies), None if xy is None else np.tile(xy, (copies, 1))
        )
        total += rates.reshape(copies, len(t)).sum(axis=0)
    return total


def as_times(events: Events, t: Any) -> Array:
    """Return numbers or dates as finite times on the scale of `events`."""
    values = np.atleast_1d(t)
    if values.dtype.kind not in "iuf":
        if not events.dates:
            raise InputError(f"These events have plain numbers as times, but {t!r} was given. Give numbers too.")
        dates = pd.to_datetime(values, errors="coerce", format="ISO8601")
        if dates.tz is not None:
            raise InputError(f"{t!r} has a time zone. Give times without one, as events.to_frame() shows them.")
        # pandas 2 holds nothing before 1677.
        values = to_days(dates.to_numpy()) if dates.notna().all() else iso_days(values)
        values = events.from_wall_clock(values)
    if values.ndim != 1 or not np.isfinite(values).all():
        raise InputError(f"Times must be finite numbers or dates such as 2024-03-31, in one dimension, but are {t!r}.")
    return values.astype(float)


class Triggered:
    """The expected number of a node's events, anywhere, that were triggered before a time.

    The time kernel's integral is taken as piecewise linear: exactly so for a histogram, and to within about
    1e-4 otherwise. Running sums over the sources' events then replace the pairs, which without a limit on
    distance could be far too many.
    """

    def __init__(self, process: Process) -> None:
        events, dispersal = process.events, process.triggering.dispersal
        self._events, self._columns = events, sparse.csr_array(process.triggering.K.T)
        self._by_node = np.argsort(events.node, kind="stable")
        self._starts = np.cumsum(events.counts) - events.counts
        kinds = (False, True)[: len(dispersal.kernels)]
        self._size = [dispersal.retained(events, own) * dispersal.fertility(events, own) for own in kinds]
        self._classes = dispersal.classes(events)
        self._ramps = [[_ramp(part, dispersal.support) for part in kernel.parts] for kernel in dispersal.kernels]

    def events_of(self, node: int) -> Array:
        """Return the positions of a node's events."""
        return self._by_node[self._starts[node] : self._starts[node] + self._events.counts[node]]

    def until(self, node: int, t: Array) -> Array:
        """Return the count for one node at each of the times, which are best sorted."""
        span = slice(*self._columns.indptr[node : node + 2])
        sources, weights = self._columns.indices[span], self._columns.data[span]
        total = np.zeros(len(t))
        for own, ramps in enumerate(self._ramps):
            used = slice(None) if len(self._ramps) == 1 else (sources == node) == own
            sizes = self._events.counts[sources[used]]
            parents = self._by_node[ranges(self._starts[sources[used]], sizes)]
            order = np.argsort(parents, kind="stable")
            parents, children = parents[order], (np.repeat(weights[used], sizes) * self._size[own][parents])[order]
            for k, those in groups(self._classes[parents]):
                times = self._events.t[parents[those]]
                total += _convolve(times - times[0], children[those], t - times[0], *ramps[k])
        return total


def _ramp(kernel: JointKernel, support: Support) -> tuple[Array, Array]:
    """Return lags between which the kernel's integral is close to linear, and the mass between them."""
    time, max_lag = kernel.time, support.max_lag
    if time.bin_edges is not None:
        knots = np.unique(np.minimum(time.bin_edges, max_lag))
    else:
        fine = np.append(0, np.geomspace(min(time.quantile(1e-6), max_lag / 2), max_lag, 4000))
        slope = np.diff(time.mass_within(fine)) / np.diff(fine)
        # The error in a piece goes as its curvature times its squared length; this evens that out.
        effort = np.cumsum(np.sqrt(np.abs(np.diff(slope)) * np.diff(fine)[1:]))
        inner = fine[1:-1][np.searchsorted(effort, np.linspace(0, effort[-1], _KNOTS + 1)[1:-1])]
        knots = np.unique([0, *inner, max_lag])
    return knots, np.diff(kernel.mass(knots, support.max_distance))


def _convolve(times: Array, weights: Array, t: Array, knots: Array, mass: Array) -> Array:
    """Return the weighted sum, over sorted `times`, of the piecewise-linear integral at each t - time."""
    count, moment = np.append(0, np.cumsum(weights)), np.append(0, np.cumsum(weights * times))
    result = np.empty(len(t))
    for run in batches(np.full(len(t), len(knots)), 1 << 17):
        shifted = t[run] - knots[:, None]
        older = np.searchsorted(times, shifted)
        past, inside = count[older[1:]], -np.diff(count[older], axis=0)
        partial = (inside * shifted[:-1] + np.diff(moment[older], axis=0)) / np.diff(knots)[:, None]
        result[run] = mass @ (past + np.clip(partial, 0, inside))
    return result
