"""K under a prior that is pooled over all edges, with fixed places taken out. The kernels are held."""

from collections.abc import Callable
from functools import reduce
from operator import add
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from mstpp._core.arrays import Array, batches
from mstpp._core.machine import thread_map
from mstpp._core.progress import Progress
from mstpp.fitting.edges.evidence import Belief, Block, Sums, log_evidence, next_weight
from mstpp.fitting.edges.population import Population
from mstpp.fitting.prior import EdgePrior
from mstpp.process.conditional import Intensities, Process
from mstpp.process.design import Design, Run

Result = TypeVar("Result")

# In expected children: an edge below the first is dropped, and one above the second gets a control.
_NEGLIGIBLE, _WORTH_A_CONTROL = 0.002, 0.3
# Nor does an edge need a control while its chance of existing is below this.
_LIKELY_ENOUGH = 0.1
# An edge is also dropped if it would have over so many children, yet its chance of existing is below the second number.
_WELL_MEASURED, _RULED_OUT = 5.0, 0.01
_BYTES_PER_ENTRY, _BYTES_PER_EDGE, _BYTES_PER_GROUP = 30, 300, 1.2e9
_FIRST_STEPS, _MOST_STEPS, _STEPS_PER_CHECK = 8, 80, 4
# Edges that compete for the same events would take turns at a full step. So one that turns round slows down.
_FULL_PACE, _SLOWING, _QUICKENING = 0.7, 0.5, 1.2
# The weights have settled once a check finds that less than this share of the events changed their cause.
_SETTLED = 5e-4


class Pooled(NamedTuple):
    """The result. The control's part is counted in the background and in each node's `counts` of it."""

    K: sparse.csr_array
    counts: Array
    intensities: Intensities
    design: Design


class _AtEvents(NamedTuple):
    """The intensities at some events, and any left-out `weights` as values, events and sources."""

    children: Array
    background: Array
    total: Array
    weights: tuple[Array, Array, Array]


def pool_edges(
    process: Process, background: Array, prior: EdgePrior, controlled: bool, left_out: float, progress: Progress
) -> Pooled:
    """Estimate K afresh, starting from `process`, whose background has these rates at the events.

    An edge that has no weight in `process` stays absent. With `controlled`, fixed places are taken out.
    `left_out`, from 0 to 1, is how far the intensities use weights that leave the event out, and not K itself.
    """
    design, n, nodes = Design(process), len(process.events), len(process.events.nodes)
    groups, parts = _groups(process, design, prior), []
    for done, group in enumerate(groups):
        progress("pooling the edges", done, len(groups))
        pooling = _Pooling(process, background, prior, design, group)
        pooling.settle(controlled)
        parts.append(pooling.result(left_out))
        del pooling
    Ks, counts, by_group = zip(*parts, strict=True)
    found, (rate, total) = [each for group in by_group for each in group], np.empty((2, n))
    for each in found:
        rate[each.children], total[each.children] = each.background, each.total
    weights = None
    if left_out:
        values, child, source = map(np.concatenate, zip(*(each.weights for each in found), strict=True))
        weights = sparse.csr_array((values, (child, source)), (n, nodes))
    return Pooled(reduce(add, Ks), np.sum(counts, axis=0), Intensities(rate, total, weights), design)


def _groups(process: Process, design: Design, prior: EdgePrior) -> list[list[Run]]:
    """Cut the targets into groups that fit in memory. Each is large enough to learn a prior of its own."""
    runs, starts = list(design.runs()), process.triggering.edges.starts
    # An edge and its reverse lie in different columns, and must be worked on together.
    if prior.symmetric:
        return [runs]
    edges = np.array([starts[run.targets.stop] - starts[run.targets.start] for run in runs])
    entries = np.array([len(run.children) for run in runs]) * design.entries_per_event
    return [runs[group] for group in batches(_BYTES_PER_ENTRY * entries + _BYTES_PER_EDGE * edges, _BYTES_PER_GROUP)]


class _Pooling:
    """Unknown e is the weight of edge e, and unknown ``size + e`` that of its control.

    There are four populations: edges between nodes, loops, and the controls of each.
    """

    def __init__(self, process: Process, background: Array, prior: EdgePrior, design: Design, runs: list[Run]) -> None:
        self.events, self.prior, self.design = process.events, prior, design
        self.targets, every = slice(runs[0].targets.start, runs[-1].targets.stop), process.triggering.edges
        span = np.arange(every.starts[self.targets.start], every.starts[self.targets.stop])
        self.edges, weights = every.take(span), process.triggering.weights[span]
        self.size, loop = len(self.edges), (self.edges.source == self.edges.target).astype(int)
        self.kind = np.append(loop, loop + 2)
        exposures = self.design.exposure, self.design.control_exposure
        self.exposure = np.concatenate([exposure[loop, self.edges.source] for exposure in exposures])
        # A busier target is the likelier to have an edge from any one source.
        counts = self.events.counts
        self.node_offset = np.log(np.maximum(counts, 1) / counts[counts > 0].mean())
        self.offset = np.tile(np.where(loop, 0.0, self.node_offset[self.edges.target]), 2)
        # An edge and its reverse must start exactly alike if they share a weight, or they would drift apart.
        self.trial = np.tile(prior.constrained(self.edges, weights + 1 / (self.exposure[: self.size] + 10)), 2)
        self.seen, self.move = np.tile(weights, 2), np.zeros(2 * self.size)
        self.pace = np.full(2 * self.size, _FULL_PACE)
        self.alive = np.arange(2 * self.size) < self.size
        self.populations = [Population(*np.empty((3, 0))) for _ in range(4)]
        self._count_unlisted(self.populations[:2], self.design.exposure, np.ones(self.size, bool))
        for population, kind in zip(self.populations, (loop == 0, loop == 1), strict=False):
            population.start(weights[kind], self.exposure[: self.size][kind], self.offset[: self.size][kind])

        shape = background / np.maximum(process.background_counts, 1e-300)[self.events.node]

        def block(run: Run) -> Block:
            node = self.events.node[run.children] - run.targets.start
            made = Block.empty(run.children, node, shape[run.children], process.background_counts[run.targets])
            sums = self.design.sums(run.children).tocoo()
            made.add(sums, self.edges.find(sums.col, self.events.node[run.children][sums.row]), weights)
            return made

        self.blocks = list(thread_map(block, runs))

    def settle(self, controlled: bool) -> None:
        """Take steps until the events keep their causes. Controls come in once it is known which edges need them."""
        for _ in range(_FIRST_STEPS):
            self.step()
        children, events = self.prune(), self.events.counts[self.targets].sum()
        if controlled:
            self.add_controls((children >= _WORTH_A_CONTROL) & (self.seen >= _LIKELY_ENOUGH * self.trial))
        for _ in range(_FIRST_STEPS, _MOST_STEPS, _STEPS_PER_CHECK):
            for _ in range(_STEPS_PER_CHECK):
                self.step()
            before, children = children, self.prune()
            if np.abs(children - before).sum() < _SETTLED * events:
                break

    def _count_unlisted(self, populations: list[Population], exposure: Array, listed: Array) -> None:
        """Tell the populations of edges between nodes and of loops about all that may exist, but are not `listed`."""
        (between, within), active = populations, np.flatnonzero(self.events.counts)
        targets = active[(active >= self.targets.start) & (active < self.targets.stop)]
        if self.prior.mask is None:
            offsets, sizes = np.unique(np.round(2 * self.node_offset[targets]) / 2, return_counts=True)
            for offset, size in zip(offsets, sizes, strict=True):
                between.add_barren(exposure[0, active], np.full(len(active), offset), size)
            between.add_barren(exposure[0, targets], self.node_offset[targets], -1)
        else:
            source, target = self.prior.mask[active][:, targets].nonzero()
            source, target = active[source], targets[target]
            between.add_barren(exposure[0, source[source != target]], self.node_offset[target[source != target]])
        loops = targets[self.prior.possible_targets(self.events.counts)[1][targets]]
        within.add_barren(exposure[1, loops], np.zeros(len(loops)))
        for kind, population in enumerate(populations):
            members = np.flatnonzero(listed & (self.kind[: self.size] == kind))
            population.add_barren(exposure[kind, self.edges.source[members]], self.offset[members], -1)

    def _count_barren(self, chosen: Array) -> None:
        for kind, population in enumerate(self.populations):
            members = chosen & (self.kind == kind)
            population.add_barren(self.exposure[members], self.offset[members])

    def _each(self, work: Callable[[Block], Result]) -> list[Result]:
        return list(thread_map(work, self.blocks))

    def _gathered(self, parts: list[Array]) -> Array:
        total = np.zeros(2 * self.size)
        for block, part in zip(self.blocks, parts, strict=True):
            total[block.edges] = part
        return total

    def _with_mirror(self, values: Array) -> Array:
        """Add to each edge of a symmetric K the value of its reverse, with which it shares a weight."""
        if not self.prior.symmetric:
            return values
        between = np.flatnonzero(self.kind == 0)
        total = values.copy()
        total[between] += values[self.edges.mirror[between]]
        return total

    def step(self) -> None:
        """Update every edge's belief, the populations, and the weights that the events see."""
        parts = self._each(lambda block: block.measure(self.trial))
        live = np.flatnonzero(self.alive)
        sums = Sums(*(self._with_mirror(self._gathered(list(each)))[live] for each in zip(*parts, strict=True)))
        kind, trial, exposure = self.kind[live], self.trial[live], self._with_mirror(self.exposure)[live]
        offset = self._with_mirror(self.offset)[live] / self._with_mirror(np.ones(len(self.kind)))[live]
        mean = np.array([population.mean for population in self.populations])[kind]
        log_odds = log_evidence(trial, sums, exposure, mean)
        self.trial[live] = next_weight(trial, sums, exposure, mean)
        for k, population in enumerate(self.populations):
            members = kind == k
            log_odds[members] = population.learn(log_odds[members], offset[members], self.trial[live[members]])
        belief = Belief(self.trial, np.ones(len(self.trial)), np.ones(len(self.trial)), self.pace)
        belief.sharpness[live], belief.against[live] = 1 + sums.squares, np.exp(np.minimum(-log_odds, 200))
        move, pace = self.trial[live] / (1 + belief.against[live]) - self.seen[live], self.pace[live]
        self.pace[live] = np.where(
            move * self.move[live] < 0, pace * _SLOWING, np.minimum(pace * _QUICKENING, _FULL_PACE)
        )
        self.move[live] = move
        self.seen[live] += self.pace[live] * move
        self._each(lambda block: block.reweigh(belief))

    def children(self) -> Array:
        """Return the expected number of children along each edge and each control."""
        return self._gathered(self._each(Block.offspring))

    def prune(self) -> Array:
        """Drop the edges that have next to no children, and return the children of all."""
        children = self.children()
        well_measured = self.trial * self._with_mirror(self.exposure) > _WELL_MEASURED
        ruled_out = well_measured & (
            self._with_mirror(children) < _RULED_OUT * self.trial * self._with_mirror(self.exposure)
        )
        dead = self.alive & (ruled_out | (self._with_mirror(children) < _NEGLIGIBLE))
        self._count_barren(dead)
        self.alive &= ~dead
        self._each(lambda block: block.keep(self.alive))
        return children * self.alive

    def add_controls(self, wanted: Array) -> None:
        """Give each `wanted` edge its control, which starts with as much weight as the edge."""
        wanted = wanted[: self.size]
        self.alive[self.size :] = wanted
        self.trial[self.size :] = self.trial[: self.size]
        self.seen = np.where(np.tile(wanted, 2), self.trial / 2, self.seen)
        # A fixed place makes an edge wanted only through its pairs at the one shift that is real time. So of the
        # other controls, it is known only that this share of their exposure had no children.
        self._count_unlisted(self.populations[2:], self.design.control_exposure / self.design.shifts, wanted)
        for control, population in zip(self.populations[2:], self.populations[:2], strict=True):
            control.log_odds, control.mean = population.log_odds, population.mean
        number = np.append(np.where(wanted, self.size + np.arange(self.size), -1), -1)

        def add_to(block: Block) -> None:
            sums = self.design.control_sums(block.children, self.edges.source[block.edges]).tocoo()
            block.weight[wanted[block.edges][block.slot]] /= 2
            edge = self.edges.find(sums.col, self.events.node[block.children][sums.row])
            block.add(sums, number[edge], self.trial / 2)

        self._each(add_to)

    def result(self, left_out: float) -> tuple[sparse.csr_array, Array, list[_AtEvents]]:
        """Return each edge's expected children over its exposure as K, the background counts, and the intensities."""
        K = self._with_mirror(self.children()) / self._with_mirror(self.exposure) * self.alive
        counts = np.bincount(self.edges.target, (K * self.exposure)[self.size :], len(self.events.nodes)).astype(float)
        intensities = []
        for block in self.blocks:
            edge = block.edges[block.slot]
            real = edge < self.size
            weight = np.where(real, K[edge] + left_out * (block.weight - K[edge]), block.weight)
            rate, total = (block.background + block.by_event(weight * block.value * part) for part in (~real, True))
            real &= bool(left_out)
            entries = weight[real], block.children[block.row[real]], self.edges.source[edge[real]]
            intensities.append(_AtEvents(block.children, rate, total, entries))
            first = self.events.node[block.children[0]] - block.node[0]
            counts[first : first + len(block.counts)] += block.counts
        return self.edges.matrix(K[: self.size]), counts, intensities
