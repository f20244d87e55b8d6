"""Where a fit starts: its support, kernels and first K, and how the support widens for a parametric kernel."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from scipy import sparse

from mstpp._core.records import Record
from mstpp.events import Events
from mstpp.fitting.em.problem import Parameters, Problem
from mstpp.fitting.support.choice import choose_support, most_pairs
from mstpp.kernels.histogram import Histogram
from mstpp.pairs.blocks import Channel
from mstpp.pairs.recursion import can_recurse
from mstpp.pairs.search import PairSearch

if TYPE_CHECKING:
    from mstpp.fitting.model import Hawkes

_TOLERATED_LOSS = 0.004
_AIMED_LOSS = 0.001


@dataclass(frozen=True)
class Start(Record):
    """The support. `reach` is the lag over which events are related; `elastic` says which limits may widen.

    With `may_separate`, pairs within a node are counted apart, in case they need kernels of their own.
    """

    max_lag: float
    max_distance: float | None
    reach: float
    elastic: tuple[bool, bool]
    recursive: bool
    may_separate: bool = False


def plan(model: "Hawkes", events: Events, earlier: Any) -> tuple[Start, tuple[Channel, ...]]:
    """Return the support and the kernels to start from: those of an `earlier` fit, if they are of the same kind."""
    kernels: list[Any] = [model.time, model.space]
    limits = [model.max_lag, model.max_distance]
    recursive = model.max_lag is None and not model.separate_self and can_recurse(events, (Channel(*kernels),))
    elastic = [
        limit is None and kernel is not None and not isinstance(kernel, Histogram)
        for kernel, limit in zip(kernels, limits, strict=True)
    ]
    for k, kernel in enumerate(kernels):
        if earlier is not None and kernel is not None and kernel.free and _continues(kernel, earlier.kernels()[k]):
            limit = (earlier.max_lag, earlier.max_distance)[k]
            if limits[k] in (None, limit):
                values = {name: getattr(earlier.kernels()[k], name) for name in kernel.free}
                kernels[k] = replace(
                    kernel, **values, **({"edges": earlier.kernels()[k].edges} if "mass" in values else {})
                )
                limits[k] = None if recursive else limit
        if isinstance(kernels[k], Histogram) and kernels[k].edges is not None:
            limits[k] = min(limits[k] or np.inf, float(kernels[k].edges[-1]))

    time, space = kernels
    if recursive and time.rate is not None:
        start = Start(np.inf, None, time.quantile(0.99), (False, False), True)
        return start, (Channel(time, None),)
    support = choose_support(events, space is not None, *limits)
    if isinstance(time, Histogram):
        time = time.laid_out(support.first_lag, support.max_lag, events.clock.tick, events.clock.lattice)
    if isinstance(space, Histogram) and support.max_distance is not None:
        space = space.laid_out(support.first_distance, support.max_distance)
    channel = Channel(time.started(support.lag_scale), space and space.started(support.distance_scale))
    learnt_histograms = all(kernel is None or (isinstance(kernel, Histogram) and kernel.free) for kernel in channel)
    may_separate = model.separate_self is None and learnt_histograms and len(events.nodes) > 1
    max_lag = np.inf if recursive else support.max_lag
    start = Start(
        max_lag,
        support.max_distance,
        support.max_lag,
        (elastic[0] and not recursive, elastic[1]),
        recursive,
        may_separate,
    )
    channels = (channel,) * (2 if model.separate_self else 1)
    # A kernel that is given may need more room from the outset.
    given = tuple(
        kernel is not None and None not in kernel.parameters.values()
        for kernel in (model.time, model.space)
        if not isinstance(kernel, Histogram)
    )
    return (widened(start, events, channels) if any(given) else None) or start, channels


def _continues(kernel: Any, earlier: Any) -> bool:
    return type(kernel) is type(earlier) and getattr(kernel, "edges", None) is None


def first_parameters(problem: Problem, channels: tuple[Channel, ...], earlier: Any) -> Parameters:
    """Start with half of the events triggered, in proportion to each target's share, or near an earlier fit or K."""
    events = problem.events
    K = 0.25 * events.counts[problem.target] / len(events)
    K[problem.loops] += 0.25
    counts = events.counts / 2
    if earlier is not None:
        known = earlier if sparse.issparse(earlier) else _aligned(earlier, events)
        # EM cannot revive an exact zero, so a little of the plain start stays.
        K = 0.02 * K + np.asarray(known[problem.source, problem.target]).ravel() if len(K) else K
        counts = np.maximum(
            events.counts - np.bincount(problem.target, K * events.counts[problem.source], len(counts)), counts / 10
        )
    if problem.mirror is not None:
        K = (K + K[problem.mirror]) / 2
    return Parameters(K * problem.allowed, counts, channels)


def _aligned(earlier: Any, events: Events) -> sparse.csr_array:
    """Return an earlier fit's K in the order of the new nodes, matched by label."""
    position = {label: k for k, label in enumerate(events.nodes)}
    moved, K = np.array([position.get(label, -1) for label in earlier.nodes]), earlier.K.tocoo()
    kept = (moved[K.row] >= 0) & (moved[K.col] >= 0)
    return sparse.csr_array((K.data[kept], (moved[K.row[kept]], moved[K.col[kept]])), (len(position),) * 2)


def widened(start: Start, events: Events, channels: tuple[Channel, ...]) -> Start | None:
    """Return an affordable support that holds nearly all of each parametric kernel, or None to keep this one."""
    if not any(start.elastic):
        return None
    now = np.array([start.max_lag, start.max_distance or 1.0])
    wanted = now.copy()
    widest = (
        events.duration,
        np.inf if events.xy is None else float(np.hypot(np.ptp(events.xy[:, 0]), np.ptp(events.xy[:, 1]))),
    )
    with jax.enable_x64(True):
        for k in np.flatnonzero(start.elastic):
            for kernel in (channel[k] for channel in channels):
                if kernel is not None and 1 - float(kernel.integral(now[k])) > _TOLERATED_LOSS:
                    wanted[k] = max(wanted[k], min(kernel.quantile(1 - _AIMED_LOSS), 1.01 * widest[k], 8 * now[k]))
    for share in (1.0, 0.5, 0.25):
        lag, distance = (now * (wanted / now) ** share).tolist()
        if max(lag / now[0], distance / now[1]) < 1.1:
            return None
        wider = replace(start, max_lag=lag, max_distance=start.max_distance and distance)
        if PairSearch.over(events, lag, wider.max_distance).estimate() <= most_pairs(events, generosity=2):
            return wider
    return None
