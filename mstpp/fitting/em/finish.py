"""The last stage of a pooled fit: with the kernels held, estimate K and the background from all events."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mstpp._core.arrays import Array
from mstpp._core.machine import thread_map
from mstpp._core.progress import Progress
from mstpp.backgrounds.base import Background, Evidence, Shape
from mstpp.events import Events
from mstpp.fitting.edges.pooling import NEGLIGIBLE, pool_edges
from mstpp.fitting.edges.unknowns import along_edges
from mstpp.fitting.em.pooled import pooled_strength
from mstpp.fitting.em.sample import Sample
from mstpp.fitting.prior import EdgePrior
from mstpp.pairs.edge_index import EdgeIndex, edge_keys
from mstpp.process.conditional import Intensities, Process
from mstpp.process.design import Design, Run

# From this strength of the pooled prior, an event has no say at all in the weight of its own edge.
_WHOLLY_LEFT_OUT = 0.3
# This much of an edge's first weight is the mean of its kind, since a sample may have missed it.
_PLAIN_SHARE = 0.02
_LEAST_ROUNDS, _MOST_ROUNDS, _COUNT_STEPS = 2, 5, 5


class Start(NamedTuple):
    """A `process` whose background has this `shape`, with its design and the number of `edges` that have pairs."""

    process: Process
    shape: Shape
    design: Design
    edges: int


def finish(start: Start, prior: EdgePrior, controlled: bool, progress: Progress) -> tuple[Process, Intensities]:
    """Return the process with its edges pooled, and its intensities."""
    process, events = start.process, start.process.events
    left_out = min(pooled_strength(start.edges, len(events)) / _WHOLLY_LEFT_OUT, 1)
    rate = process.background_counts[events.node] * start.shape.at_events
    pooled = pool_edges(process, start.design, rate, prior, controlled, left_out, progress)
    background = start.shape.background.scaled(pooled.counts)
    return Process(events, background, replace(process.triggering, K=pooled.K)), pooled.intensities


def extended(
    process: Process, sample: Sample, prior: EdgePrior, background: Background, reach: float, budget: int,
    progress: Progress,
) -> Start:  # fmt: skip
    """Return a start for all events, from a `process` that was fitted to a `sample` of them."""
    events, design = process.events, Design(process, budget)
    K, edges, triggered = _first_edges(events, _FirstWeights(process, sample, design), design, prior, progress)
    share = float(np.clip(1 - process.background_counts.sum() / len(sample.children), 0, 0.9))
    # Until the background has a shape, all events that have a possible parent are as likely to be its own.
    counts, rate = events.counts * (1 - share), triggered * (1 - share) / max(share, 1e-9) + 1e-200
    shape = None
    for done in range(_MOST_ROUNDS):
        progress("learning the background", done, max(done + 1, _LEAST_ROUNDS))
        shape = background.learn(Evidence(events, reach, process.spatial, counts, rate, triggered), shape)
        for _ in range(_COUNT_STEPS):
            rate = counts[events.node] * shape.at_events
            counts = np.maximum(np.bincount(events.node, rate / (rate + triggered), len(counts)), 1e-12 * events.counts)
        if shape.settled or (done + 1 >= _LEAST_ROUNDS and not shape.moving):
            break
    assert shape is not None
    whole = Process(events, shape.background.scaled(counts), replace(process.triggering, K=K))
    design.adopt(whole)
    return Start(whole, shape, design, edges)


class _FirstWeights:
    """A first weight for any edge: that which a `process` fitted to a `sample` gives it, or the mean of its kind."""

    def __init__(self, process: Process, sample: Sample, design: Design) -> None:
        self._events, self._exposure, self._known = process.events, design.exposure, process.triggering.edges
        self._fitted = np.append(process.triggering.weights / sample.share[self._known.target], 0.0)
        exposure, size = self.exposure(self._known), len(sample.children)
        children = process.triggering.weights * exposure
        # Edges that the sample had no pair along have their children too, which the background's number reveals.
        within = children[self._known.loops].sum() / size
        self._within, self._between = max(within, 1e-6), max(1 - process.background_counts.sum() / size - within, 1e-6)
        self.typical = float(children @ np.maximum(self._fitted[:-1], 1 / (exposure + 1)) / (children.sum() + 1e-300))

    def exposure(self, edges: EdgeIndex) -> Array:
        return self._exposure[(edges.source == edges.target).astype(int), edges.source]

    def of(self, edges: EdgeIndex) -> Array:
        share = self._events.counts[edges.target] / len(self._events)
        plain = np.where(edges.source == edges.target, self._within, self._between * share)
        place = self._known.find(edges.source, edges.target)
        return np.where(place >= 0, self._fitted[place] + _PLAIN_SHARE * (plain - self._fitted[place]), plain)


def _first_edges(
    events: Events, first: _FirstWeights, design: Design, prior: EdgePrior, progress: Progress
) -> tuple[sparse.csr_array, int, Array]:
    """Return a first K, the number of edges that have a pair of events, and what those add to each intensity."""
    triggered = np.zeros(len(events))

    def of_run(run: Run) -> tuple[Array, Array, int]:
        sums, node = design.sums(run.children), events.node[run.children]
        edges = _paired(sums, node, run.targets)
        edges = edges.take(prior.allows(edges, events.counts))
        weights = first.of(edges)
        row, slot, value = along_edges(sums, node, edges, np.arange(len(edges), dtype=np.int32))
        value *= weights[slot]
        triggered[run.children] = total = np.bincount(row, value, len(node))
        # Among very many nodes, most edges have one faint pair. Were such an edge real, it would likely have had more
        # children, so pooling would give it at most this many, and drop it.
        most = np.bincount(slot, value / total[row], len(edges)) / (1 + first.typical * first.exposure(edges)) ** 2
        kept = (np.bincount(slot, minlength=len(edges)) > 1) | (most >= NEGLIGIBLE)
        return edges.keys[kept], weights[kept], len(edges)

    runs, parts = list(design.runs()), list[tuple[Array, Array, int]]()
    for part in thread_map(of_run, runs):
        parts.append(part)
        progress("finding the pairs of all events", len(parts), len(runs))
    keys, weights, paired = zip(*parts, strict=True)
    return EdgeIndex(len(events.nodes), np.concatenate(keys)).matrix(np.concatenate(weights)), sum(paired), triggered


def _paired(sums: sparse.csr_array, node: Array, targets: slice) -> EdgeIndex:
    """Return the edges along which `sums` has entries, where its rows are events of the `targets`."""
    rows, nodes = np.arange(len(node)), sums.shape[1]
    members = sparse.csr_array((np.ones(len(node)), (node - targets.start, rows)))
    by_target = (members @ sums).tocoo()
    return EdgeIndex(nodes, np.sort(edge_keys(by_target.col, by_target.row + targets.start, nodes)))
