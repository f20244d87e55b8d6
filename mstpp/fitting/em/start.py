"""Where a fit starts: its support, kernels, engine and first K, and how the support widens for a parametric kernel."""

from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from mstpp._core.arrays import bounds
from mstpp._core.records import Record
from mstpp.events import Events
from mstpp.events.alignment import node_positions
from mstpp.fitting.em.problem import Parameters, Problem
from mstpp.fitting.em.sample import Sample
from mstpp.fitting.em.settings import Settings
from mstpp.fitting.prior import EdgePrior
from mstpp.fitting.support.choice import choose_support, whole_ticks
from mstpp.fitting.support.resuming import resumed_mixture
from mstpp.fitting.support.staircase import first_cells, lengthened, most_pairs
from mstpp.kernels.base import Kernel
from mstpp.kernels.joint import JointKernel, Product
from mstpp.kernels.marked import Marked
from mstpp.kernels.multiscale import Multiscale
from mstpp.pairs.blocks import Layout
from mstpp.pairs.edge_index import EdgeIndex
from mstpp.pairs.engine import PairEngine
from mstpp.pairs.recursion import RecursionEngine, can_recurse
from mstpp.pairs.support import Support
from mstpp.process.conditional import Process

AnyKernel = TypeVar("AnyKernel", bound=Kernel)

# A support widens once it cuts off more than the first share of a kernel, until it cuts off the second.
_TOLERATED_LOSS, _AIMED_LOSS = 0.004, 0.001
# Each widening is worth a new search, yet small enough for the kernel to answer before the next.
_LEAST_GROWTH, _MOST_GROWTH = 1.1, 8
# Before any evidence, an event has this many children of its own node, and as many spread over all nodes.
_FIRST_WEIGHT = 0.25
# EM cannot revive an exact zero, so this much of the plain start stays in a warm one.
_PLAIN_SHARE = 0.02


@dataclass(frozen=True)
class Plan(Record):
    """How the pairs are found. `reach` is the lag over which events are related; `elastic` says which limits may widen.

    With `may_separate`, pairs within a node are counted apart, in case they need a kernel of their own.
    `watched` is the share of the events that count as children.
    """

    support: Support
    reach: float
    elastic: tuple[bool, bool] = (False, False)
    recursive: bool = False
    may_separate: bool = False
    watched: float = 1.0

    def problem(
        self, sample: Sample, kernels: tuple[JointKernel, ...], prior: EdgePrior, budget: int, client: Any
    ) -> Problem:
        """Find the pairs, and return the problem over them."""
        events = sample.events
        if self.recursive:
            return Problem(sample, self.support, RecursionEngine(events), prior, kernels)
        kernels = kernels[:1] * 2 if self.may_separate else kernels
        allowed = None if prior.mask is None else EdgeIndex.of(prior.mask)
        layout = Layout(len(events.nodes), kernels, self.support, events.projection, allowed)
        engine = PairEngine(events, layout, budget, client, prior.symmetric, sample.watched)
        return Problem(sample, self.support, engine, prior, kernels)

    def final_support(self, events: Events, kernel: JointKernel) -> Support:
        """Return the support to report. A recursion has none, so it gets one that holds its whole kernel."""
        if not self.recursive:
            return self.support
        return Support(min(kernel.time.quantile(1 - 1e-12), 1.01 * events.duration))


def make_plan(
    settings: Settings, events: Events, earlier: Process | None, watched: float = 1.0
) -> tuple[Plan, tuple[JointKernel, ...]]:
    """Return the plan and the kernels to start from: those of an `earlier` fit, if they are of the same kind."""
    plan, kernel = (
        _plan_mixture(settings, events, earlier, watched)
        if settings.mixture
        else _plan_product(settings, events, earlier)
    )
    if events.mark is not None:
        kernel = Marked.started(kernel, events.mark)
    return plan, (kernel,) * (2 if settings.separate_self else 1)


def _typical_kernel(earlier: Process) -> JointKernel:
    kernel = earlier.triggering.dispersal.kernels[0]
    return kernel.parts[kernel.classes(None, 1)[0]]


def _plan_mixture(
    settings: Settings, events: Events, earlier: Process | None, watched: float
) -> tuple[Plan, JointKernel]:
    spatial = settings.kernel.space is not None
    cells = first_cells(events, spatial, settings.max_lag, settings.max_distance, watched)
    kernel = Multiscale.started(cells)
    if earlier is not None and isinstance(_typical_kernel(earlier), Multiscale) and (earlier.spatial or not spatial):
        triggered = float(np.clip(1 - earlier.background_counts.sum() / len(earlier.events), 0, 1))
        kernel = resumed_mixture(events, cells, earlier.triggering.dispersal.kernels, triggered)
    steps, may_separate = kernel.cells.steps, settings.separate_self is None and len(events.nodes) > 1
    return Plan(Support.under(steps), steps[0][0], (True, False), False, may_separate, watched), kernel


def _plan_product(settings: Settings, events: Events, earlier: Process | None) -> tuple[Plan, JointKernel]:
    time, space = settings.kernel.time, settings.kernel.space
    max_lag, max_distance = settings.max_lag, settings.max_distance
    recursive = max_lag is None and not settings.separate_self and can_recurse(events, (settings.kernel,))
    recursive &= events.mark is None
    elastic = (
        max_lag is None and not time.binned and not recursive,
        max_distance is None and space is not None and not space.binned,
    )
    if earlier is not None and isinstance(before := _typical_kernel(earlier), Product):
        support = earlier.triggering.dispersal.support
        time, max_lag = _resumed(time, max_lag, before.time, None if recursive else support.max_lag)
        if space is not None:
            space, max_distance = _resumed(space, max_distance, before.space, support.max_distance)
    if recursive and None not in time.parameters.values():
        return Plan(Support(), time.quantile(0.99), recursive=True), Product(time, None)

    kernel, box = _started(Product(time, space), events, _limit(time, max_lag), _limit(space, max_distance))
    support = Support() if recursive else box
    if elastic[0] and max_lag is None:
        # A formula that is free to widen starts with no longer a lag than holds all of it.
        support = replace(box, max_lag=min(box.max_lag, kernel.time.quantile(1 - 1e-12)))
    learnt_histograms = all(margin.binned and margin.free for margin in kernel.margins)
    may_separate = settings.separate_self is None and learnt_histograms and len(events.nodes) > 1
    plan = Plan(support, box.max_lag, elastic, recursive, may_separate)
    # A kernel that is given may need more room from the outset.
    formulas = [margin for margin in settings.kernel.margins if not margin.binned]
    if any(None not in margin.parameters.values() for margin in formulas):
        plan = widened(plan, events, (kernel,)) or plan
    return plan, kernel


def _started(
    kernel: Product, events: Events, max_lag: float | None, max_distance: float | None
) -> tuple[Product, Support]:
    """Return the kernel with all its parameters, and its box. The events supply whatever is not given."""
    time, space = kernel.time, kernel.space
    missing = any(value is None for margin in kernel.margins for value in margin.parameters.values())
    if not missing and max_lag is not None and (space is None or max_distance is not None):
        return kernel, Support(whole_ticks(events, max_lag), None if space is None else max_distance)
    scales = choose_support(events, space is not None, max_lag, max_distance)
    time = time.laid_out(scales.first_lag, scales.max_lag, events.clock.tick, events.clock.lattice)
    if space is not None and scales.max_distance is not None:
        space = space.laid_out(scales.first_distance, scales.max_distance).started(scales.distance_scale)
    return Product(time.started(scales.lag_scale), space), Support(scales.max_lag, scales.max_distance)


def _resumed(
    kernel: AnyKernel, limit: float | None, earlier: Kernel | None, earlier_limit: float | None
) -> tuple[AnyKernel, float | None]:
    """Return the kernel and limit of an earlier fit, unless they are of another kind or another limit was set."""
    resumed = kernel.resumed(earlier) if limit in (None, earlier_limit) else None
    return (kernel, limit) if resumed is None else (resumed, earlier_limit)


def _limit(kernel: Kernel | None, limit: float | None) -> float | None:
    """A histogram that has its bins ends with them."""
    if kernel is None or kernel.bin_edges is None:
        return limit
    return min(limit or np.inf, float(kernel.bin_edges[-1]))


def first_parameters(problem: Problem, kernels: tuple[JointKernel, ...], known: sparse.csr_array | None) -> Parameters:
    """Start with half of the events triggered, in proportion to each target's share, or near a `known` K."""
    events, edges, sizes = problem.events, problem.edges, problem.sample.children.counts
    K = _FIRST_WEIGHT * sizes[edges.target] / len(events)
    K[edges.loops] += _FIRST_WEIGHT * problem.sample.share[edges.target[edges.loops]]
    counts = sizes * (1 - 2 * _FIRST_WEIGHT)
    if known is not None:
        K = _PLAIN_SHARE * K + edges.weights(known)
        triggered = np.bincount(edges.target, K * events.counts[edges.source], len(counts))
        counts = np.maximum(sizes - triggered, counts / 10)
    return Parameters(problem.prior.constrained(edges, K) * problem.allowed, counts, kernels)


def carried_over(earlier: Process, events: Events) -> sparse.csr_array:
    """Return an earlier fit's K in the order of the new nodes, matched by label."""
    moved, K = node_positions(earlier.events.nodes, events.nodes), earlier.triggering.K.tocoo()
    kept = (moved[K.row] >= 0) & (moved[K.col] >= 0)
    return sparse.csr_array((K.data[kept], (moved[K.row[kept]], moved[K.col[kept]])), (len(events.nodes),) * 2)


def widened(plan: Plan, events: Events, kernels: tuple[JointKernel, ...], triggered: float = 1.0) -> Plan | None:
    """Return an affordable support that holds nearly all of each kernel, or None to keep this one.

    `triggered` is the share of the events that the kernels account for.
    """
    if not any(plan.elastic):
        return None
    if plan.support.steps:
        longer = lengthened(events, kernels, triggered, plan.watched)
        return None if longer is None else replace(plan, support=longer, reach=longer.steps[0][0])
    now = np.array([plan.support.max_lag, plan.support.max_distance or 1.0])
    wanted = now.copy()
    extent = np.inf if events.xy is None else float(np.hypot(*np.subtract(*bounds(events.xy))))
    for axis, widest in enumerate((events.duration, extent)):
        for margin in (part.margins[axis] for kernel in kernels for part in kernel.parts if plan.elastic[axis]):
            if 1 - margin.mass_within(now[axis]) > _TOLERATED_LOSS:
                needed = min(margin.quantile(1 - _AIMED_LOSS), 1.01 * widest, _MOST_GROWTH * now[axis])
                wanted[axis] = max(wanted[axis], needed)
    for share in (1.0, 0.5, 0.25):
        lag, distance = (now * (wanted / now) ** share).tolist()
        if max(lag / now[0], distance / now[1]) < _LEAST_GROWTH:
            return None
        wider = Support(lag, plan.support.max_distance and distance)
        if wider.search(events).estimate() <= most_pairs(events, generosity=2):
            return replace(plan, support=wider)
    return None
