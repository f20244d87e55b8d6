"""K under a prior that is pooled over all edges, with fixed places taken out. The kernels are held."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mstpp._core.arrays import Array, batches, runs
from mstpp._core.machine import thread_map
from mstpp._core.progress import Progress
from mstpp.fitting.edges.evidence import Block, Sums, log_evidence, next_weight
from mstpp.fitting.edges.population import Population
from mstpp.fitting.edges.unknowns import BETWEEN, CONTROL, LOOP, Unknowns, along_edges
from mstpp.fitting.prior import EdgePrior
from mstpp.process.conditional import Intensities, Process
from mstpp.process.design import Design, Run

# In expected children: an edge below the first is dropped, and one above the second gets a control.
NEGLIGIBLE, _WORTH_A_CONTROL = 0.002, 0.3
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
# So many edges are worked on at once, which keeps their arrays in the cache.
_EDGES_AT_ONCE = 1 << 15


class Pooled(NamedTuple):
    """The result. The control's part is counted in the background and in each node's `counts` of it."""

    K: sparse.csr_array
    counts: Array
    intensities: Intensities


class _AtEvents(NamedTuple):
    """The intensities at some events, and any left-out `weights` as values, events and sources."""

    children: Array
    background: Array
    total: Array
    weights: tuple[Array, Array, Array]


def pool_edges(
    process: Process,
    design: Design,
    background: Array,
    prior: EdgePrior,
    controlled: bool,
    left_out: float,
    progress: Progress,
) -> Pooled:
    """Estimate K afresh, starting from `process`, whose background has these rates at the `design`'s children.

    An edge that has no weight in `process` stays absent. With `controlled`, fixed places are taken out.
    `left_out`, from 0 to 1, is how far the intensities use weights that leave the event out, and not K itself.
    """
    n, nodes = len(process.events), len(process.events.nodes)
    groups, parts = _groups(process, design, prior), []
    for done, group in enumerate(groups):
        progress("pooling the edges", done * _MOST_STEPS, len(groups) * _MOST_STEPS)
        pooling = _Pooling(process, background, prior, design, group)
        for steps in pooling.settle(controlled):
            progress("pooling the edges", done * _MOST_STEPS + steps, len(groups) * _MOST_STEPS)
        parts.append(pooling.result(left_out))
        del pooling
    Ks, counts, by_group = zip(*parts, strict=True)
    found, (rate, total) = [each for group in by_group for each in group], np.zeros((2, n))
    for each in found:
        rate[each.children], total[each.children] = each.background, each.total
    weights = None
    if left_out:
        values, child, source = map(np.concatenate, zip(*(each.weights for each in found), strict=True))
        weights = sparse.csr_array((values, (child, source)), (n, nodes))
    return Pooled(reduce(add, Ks), np.sum(counts, axis=0), Intensities(rate, total, weights))


def _groups(process: Process, design: Design, prior: EdgePrior) -> list[list[Run]]:
    """Cut the targets into groups that fit in memory. Each is large enough to learn a prior of its own."""
    every, starts = list(design.runs()), process.triggering.edges.starts
    # An edge and its reverse lie in different columns, and must be worked on together.
    if prior.symmetric:
        return [every]
    edges = np.array([starts[run.targets.stop] - starts[run.targets.start] for run in every])
    entries = np.array([len(run.children) for run in every]) * design.entries_per_event
    return [every[group] for group in batches(_BYTES_PER_ENTRY * entries + _BYTES_PER_EDGE * edges, _BYTES_PER_GROUP)]


class _Pooling:
    """The edges into a group of targets. Each kind of the `Unknowns` has a population."""

    def __init__(self, process: Process, background: Array, prior: EdgePrior, design: Design, group: list[Run]) -> None:
        self.events, self.prior, self.design = process.events, prior, design
        self.targets, every = slice(group[0].targets.start, group[-1].targets.stop), process.triggering.edges
        span = np.arange(every.starts[self.targets.start], every.starts[self.targets.stop])
        self.edges = every.take(span)
        # A busier target is the likelier to have an edge from any one source.
        self.node_offset = np.log(np.maximum(design.counts, 1) / design.counts[design.counts > 0].mean())
        self.unknowns = unknowns = self._first_unknowns(process.triggering.weights[span])
        self.populations = [Population(*np.empty((3, 0))) for _ in range(4)]
        self._count_unlisted(self.populations[:CONTROL], design.exposure, unknowns)
        for kind in (BETWEEN, LOOP):
            rows = unknowns.of_kind(kind)
            self.populations[kind].start(unknowns.seen[rows], unknowns.exposure[rows], unknowns.offset[rows])

        counts, number = process.background_counts, self._numbers(unknowns.edge, 0)

        def block(run: Run) -> Block:
            node = self.events.node[run.children]
            shape = background[run.children] / np.maximum(counts[node], 1e-300)
            made = Block.empty(run.children, node - run.targets.start, shape, counts[run.targets])
            made.add(*along_edges(design.sums(run.children), node, self.edges, number), unknowns.seen)
            return made

        self.blocks = list(thread_map(block, group))

    def _first_unknowns(self, weights: Array) -> Unknowns:
        edges = self.edges
        loop = (edges.source == edges.target).astype(np.int8)
        exposure = self.design.exposure[loop, edges.source]
        offset = np.where(loop, 0.0, self.node_offset[edges.target])
        # An edge and its reverse must start exactly alike if they share a weight, or they would drift apart.
        trial, bias = (self.prior.constrained(edges, each) for each in (weights + 1 / (exposure + 10), offset))
        order = np.argsort(loop, kind="stable").astype(np.int32)
        partner = np.full(len(order), -1, np.int32)
        if self.prior.symmetric:
            partner = np.where(loop, partner, self._numbers(order, 0)[edges.mirror])[order]
        return Unknowns(
            order, loop[order], partner, exposure[order], offset[order], np.exp(bias[order]), trial[order],
            weights[order], np.zeros(len(order)), np.full(len(order), _FULL_PACE), np.zeros(len(order)),
        )  # fmt: skip

    def _numbers(self, listed: Array, first: int) -> Array:
        """Number the `listed` edges from `first` on, and the others -1."""
        number = np.full(len(self.edges), -1, np.int32)
        number[listed] = first + np.arange(len(listed))
        return number

    def settle(self, controlled: bool) -> Iterator[int]:
        """Take steps until the events keep their causes, and yield their number as it grows.

        Controls come in once it is known which edges need them.
        """
        for steps in range(_FIRST_STEPS):
            self.step()
            yield steps + 1
        self.prune()
        if controlled:
            self.add_controls()
        for steps in range(_FIRST_STEPS, _MOST_STEPS, _STEPS_PER_CHECK):
            for _ in range(_STEPS_PER_CHECK):
                self.step()
            yield steps + _STEPS_PER_CHECK
            if self.prune() < _SETTLED * self.design.counts[self.targets].sum():
                break

    def _count_unlisted(self, populations: list[Population], exposure: Array, listed: Unknowns) -> None:
        """Tell the populations of edges between nodes and of loops about all that may exist, but are not `listed`."""
        (between, within), active = populations, np.flatnonzero(self.events.counts)
        targets = self.targets.start + np.flatnonzero(self.design.counts[self.targets])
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
            rows = listed.of_kind(kind)
            population.add_barren(exposure[kind, self.edges.source[listed.edge[rows]]], listed.offset[rows], -1)

    def _each(self, work: Callable[[Block], None]) -> None:
        list(thread_map(work, self.blocks))

    def step(self) -> None:
        """Update every edge's belief, the populations, and the weights that the events see."""
        unknowns, table = self.unknowns, np.zeros((len(self.unknowns), 4))
        self._each(lambda block: block.measure(unknowns.trial, table))
        table, exposure = unknowns.shared(table), unknowns.shared(unknowns.exposure)
        trial, evidence = np.empty((2, len(unknowns)))
        kinds = [(population, unknowns.of_kind(kind)) for kind, population in enumerate(self.populations)]
        parts = [
            (population, slice(rows.start + run.start, rows.start + run.stop))
            for population, rows in kinds
            for run in runs(rows.stop - rows.start, _EDGES_AT_ONCE)
        ]

        def weigh(part: tuple[Population, slice]) -> None:
            population, rows = part
            given = unknowns.trial[rows], Sums(*table[rows].T), exposure[rows], population.mean
            evidence[rows], trial[rows] = np.exp(np.clip(log_evidence(*given), -200, 200)), next_weight(*given)

        def believe(part: tuple[Population, slice]) -> None:
            population, rows = part
            against = np.exp(-population.log_odds) / (unknowns.bias[rows] * evidence[rows])
            move, pace = trial[rows] / (1 + against) - unknowns.seen[rows], unknowns.pace[rows]
            turned = move * unknowns.move[rows] < 0
            pace[:] = np.where(turned, pace * _SLOWING, np.minimum(pace * _QUICKENING, _FULL_PACE))
            unknowns.move[rows] = move
            unknowns.seen[rows] += pace * move
            # The sums are spent, and their rows take the beliefs.
            table[rows] = np.column_stack([trial[rows], 1 + table[rows, 1], against, pace])

        list(thread_map(weigh, parts))
        for population, rows in kinds:
            population.learn(evidence[rows], unknowns.bias[rows], trial[rows])
        list(thread_map(believe, parts))
        self._each(lambda block: block.reweigh(table))
        unknowns.trial = trial

    def children(self) -> Array:
        """Return the expected number of children along each edge and each control."""
        children = np.zeros(len(self.unknowns))
        self._each(lambda block: block.add_offspring(children))
        return children

    def prune(self) -> float:
        """Drop the edges that have next to no children. Return how many children have moved since the last time."""
        unknowns, children = self.unknowns, self.children()
        found, if_present = unknowns.shared(children), unknowns.trial * unknowns.shared(unknowns.exposure)
        dead = (found < NEGLIGIBLE) | ((if_present > _WELL_MEASURED) & (found < _RULED_OUT * if_present))
        for kind, population in enumerate(self.populations):
            rows = unknowns.of_kind(kind)
            population.add_barren(unknowns.exposure[rows][dead[rows]], unknowns.offset[rows][dead[rows]])
        moved, unknowns.children = np.abs(children * ~dead - unknowns.children).sum(), children
        self.unknowns, number = unknowns.take(~dead)
        self._each(lambda block: block.renumber(number))
        return float(moved)

    def add_controls(self) -> None:
        """Give each likely edge its control, which takes half of its weight."""
        unknowns, design = self.unknowns, self.design
        wanted = (unknowns.children >= _WORTH_A_CONTROL) & (unknowns.seen >= _LIKELY_ENOUGH * unknowns.trial)
        unknowns.seen[wanted] = unknowns.trial[wanted] / 2
        chosen = unknowns.take(wanted)[0]
        # A fixed place makes an edge wanted only through its pairs at the one shift that is real time. So of the
        # other controls, it is known only that this share of their exposure had no children.
        self._count_unlisted(self.populations[CONTROL:], design.control_exposure / design.shifts, chosen)
        for control, population in zip(self.populations[CONTROL:], self.populations, strict=False):
            control.log_odds, control.mean = population.log_odds, population.mean
        source, target = self.edges.source[chosen.edge], self.edges.target[chosen.edge]
        controls = replace(
            chosen,
            kind=chosen.kind + CONTROL,
            partner=np.full_like(chosen.partner, -1),
            exposure=design.control_exposure[chosen.kind, source],
            bias=np.exp(chosen.offset),
            move=np.zeros(len(chosen)),
            pace=np.full(len(chosen), _FULL_PACE),
            children=np.zeros(len(chosen)),
        )
        self.unknowns, number = unknowns.followed_by(controls), self._numbers(chosen.edge, len(unknowns))

        def add_to(block: Block) -> None:
            node = self.events.node[block.children]
            sums = design.control_sums(block.children, source[(target >= node[0]) & (target <= node[-1])])
            block.weight[wanted[block.slot]] /= 2
            block.add(*along_edges(sums, node, self.edges, number), self.unknowns.seen)

        self._each(add_to)

    def result(self, left_out: float) -> tuple[sparse.csr_array, Array, list[_AtEvents]]:
        """Return each edge's expected children over its exposure as K, the background counts, and the intensities."""
        unknowns = self.unknowns
        K, is_edge = unknowns.shared(self.children()) / unknowns.shared(unknowns.exposure), unknowns.kind < CONTROL
        source, target = self.edges.source[unknowns.edge], self.edges.target[unknowns.edge]
        counts = np.bincount(target, K * unknowns.exposure * ~is_edge, len(self.events.nodes)).astype(float)

        def at_events(block: Block) -> _AtEvents:
            real, mean = is_edge[block.slot], K[block.slot]
            weight = np.where(real, mean + left_out * (block.weight - mean), block.weight)
            rate, total = (block.background + block.by_event(weight * block.value * part) for part in (~real, True))
            real &= bool(left_out)
            entries = weight[real], block.children[block.row[real]].astype(np.int32), source[block.slot[real]]
            return _AtEvents(block.children, rate, total, entries)

        for block in self.blocks:
            first = self.events.node[block.children[0]] - block.node[0]
            counts[first : first + len(block.counts)] += block.counts
        weights = np.bincount(unknowns.edge, K * is_edge, len(self.edges))
        return self.edges.matrix(weights), counts, list(thread_map(at_events, self.blocks))
