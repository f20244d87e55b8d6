"""K under a prior that is pooled over all edges, with fixed places taken out. The kernels are held."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from mstpp._core.arrays import Array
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


def pool_edges(
    process: Process, background: Array, prior: EdgePrior, controlled: bool, left_out: float, progress: Progress
) -> Pooled:
    """Estimate K afresh, starting from `process`, whose background has these rates at the events.

    An edge that has no weight in `process` stays absent. With `controlled`, fixed places are taken out.
    `left_out`, from 0 to 1, is how far the intensities use weights that leave the event out, and not K itself.
    """
    pooling = _Pooling(process, background, prior)
    for _ in range(_FIRST_STEPS):
        pooling.step()
    children = pooling.prune()
    if controlled:
        progress("controlling for fixed places", 0, None)
        pooling.add_controls((children >= _WORTH_A_CONTROL) & (pooling.seen >= _LIKELY_ENOUGH * pooling.trial))
    for done in range(_FIRST_STEPS, _MOST_STEPS, _STEPS_PER_CHECK):
        progress("pooling the edges", done, None)
        for _ in range(_STEPS_PER_CHECK):
            pooling.step()
        before, children = children, pooling.prune()
        if np.abs(children - before).sum() < _SETTLED * len(process.events):
            break
    return pooling.result(left_out)


class _Pooling:
    """Unknown e is the weight of edge e, and unknown ``size + e`` that of its control.

    There are four populations: edges between nodes, loops, and the controls of each.
    """

    def __init__(self, process: Process, background: Array, prior: EdgePrior) -> None:
        self.events, self.prior, self.design = process.events, prior, Design(process)
        self.edges, weights = process.triggering.edges, process.triggering.weights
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

        self.blocks = list(thread_map(block, self.design.runs()))

    def _count_unlisted(self, populations: list[Population], exposure: Array, listed: Array) -> None:
        """Tell the populations of edges between nodes and of loops about all that may exist, but are not `listed`."""
        (between, within), active = populations, np.flatnonzero(self.events.counts)
        if self.prior.mask is None:
            offsets, sizes = np.unique(np.round(2 * self.node_offset[active]) / 2, return_counts=True)
            for offset, size in zip(offsets, sizes, strict=True):
                between.add_barren(exposure[0, active], np.full(len(active), offset), size)
            between.add_barren(exposure[0, active], self.node_offset[active], -1)
        else:
            source, target = self.prior.mask[active][:, active].nonzero()
            source, target = active[source[source != target]], active[target[source != target]]
            between.add_barren(exposure[0, source], self.node_offset[target])
        loops = self.prior.possible_targets(self.events.counts)[1]
        within.add_barren(exposure[1, loops], np.zeros(loops.sum()))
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
        dead = self.alive & (self._with_mirror(children) < _NEGLIGIBLE)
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

        def add(block: Block) -> None:
            sums = self.design.control_sums(block.children, self.edges.source[block.edges]).tocoo()
            block.weight[wanted[block.edges][block.slot]] /= 2
            edge = self.edges.find(sums.col, self.events.node[block.children][sums.row])
            block.add(sums, number[edge], self.trial / 2)

        self._each(add)

    def result(self, left_out: float) -> Pooled:
        """Return each edge's expected children over its exposure as K, and the intensities."""
        n, nodes = len(self.events), len(self.events.nodes)
        K = self._with_mirror(self.children()) / self._with_mirror(self.exposure) * self.alive
        background, total, entries = np.empty(n), np.empty(n), []
        for block in self.blocks:
            edge = block.edges[block.slot]
            real = edge < self.size
            weight = np.where(real, K[edge] + left_out * (block.weight - K[edge]), block.weight)
            background[block.children] = block.background + block.by_event(weight * block.value * ~real)
            total[block.children] = block.background + block.by_event(weight * block.value)
            if left_out:
                entries.append((weight[real], block.children[block.row[real]], self.edges.source[edge[real]]))
        weights = None
        if left_out:
            values, child, source = map(np.concatenate, zip(*entries, strict=True))
            weights = sparse.csr_array((values, (child, source)), (n, nodes))
        counts = np.bincount(self.edges.target, (K * self.exposure)[self.size :], nodes).astype(float)
        for block in self.blocks:
            first = self.events.node[block.children[0]] - block.node[0]
            counts[first : first + len(block.counts)] += block.counts
        return Pooled(self.edges.matrix(K[: self.size]), counts, Intensities(background, total, weights), self.design)
