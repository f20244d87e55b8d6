"""A p-value, a q-value and an interval for each edge, from likelihood ratios.

With the kernels and the background's shape held, each column of K is a concave problem of its own.
An edge is tested by setting it to 0 and refitting its column. Since 0 is a boundary, the ratio is
referred to half a chi-square with one degree of freedom.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import chdtrc, chdtri
from threadpoolctl import threadpool_limits

from mstpp._core.arrays import Array, batches
from mstpp._core.machine import thread_map
from mstpp.fitting.edges.profiles import CRITICAL, Column, conditional_upper
from mstpp.fitting.prior import EdgePrior
from mstpp.pairs.recursion import decayed_counts
from mstpp.process.conditional import Intensities, Process

# With more pairs of nodes than this, only p-values below this over their number can matter to a q-value.
_ALL_REFITTED = 50_000
_DENSE_ENTRIES = 30_000_000
_SMALL = 100_000


def assess_edges(process: Process, intensities: Intensities, prior: EdgePrior) -> dict[str, Array]:
    """Return the columns of `Fit.edges`."""
    edges, weight = process.triggering.edges, process.triggering.weights
    source, target, table = edges.source, edges.target, _Table(process, intensities, prior)
    with threadpool_limits(1):
        for _ in thread_map(lambda job: table.fill(*job), _designs(process)):
            pass

    p_value = np.where(table.ratio > 0, chdtrc(1, table.ratio) / 2, 1.0)
    lower, upper = table.lower, table.upper
    hypotheses, distinct = prior.hypotheses(process.events.counts), np.ones(len(weight), bool)
    if prior.symmetric:
        p_value, lower, upper = _both_ways(table, edges.mirror, source == target, p_value)
        distinct = source <= target
    q_value = _benjamini_hochberg(p_value, p_value[distinct], hypotheses)
    found = {
        "source": source,
        "target": target.astype(np.int32),
        "weight": weight,
        "p_value": p_value,
        "q_value": q_value,
    }
    found |= {"lower": np.minimum(lower, weight), "upper": np.maximum(upper, weight), "refitted": table.refitted}
    order = np.lexsort((-weight, p_value))
    return {name: values[order] for name, values in found.items()}


def _designs(process: Process) -> Iterator[tuple[slice, Array, Any]]:
    """Yield runs of targets, their events in that order, and a way to get each event's kernel sum over each source."""
    events, nodes, dispersal = process.events, len(process.events.nodes), process.triggering.dispersal
    by_node, starts = np.argsort(events.node, kind="stable"), np.concatenate([[0], np.cumsum(events.counts)])
    if (rate := process.triggering.decay_rate(events)) is not None:
        for run in batches(events.counts * nodes, _DENSE_ENTRIES):
            design = decayed_counts(events, rate, events.t[by_node[starts[run.start] : starts[run.stop]]])
            for target in range(run.start, run.stop):
                part = design[starts[target] - starts[run.start] : starts[target + 1] - starts[run.start]]
                yield slice(target, target + 1), by_node[starts[target] : starts[target + 1]], lambda _, part=part: part
        return
    search = dispersal.support.search(events)

    def design_of(children: Array) -> Any:
        xy, node = None if process.places is None else process.places[children], events.node[children]
        dense = nodes**2 <= _ALL_REFITTED and len(children) * nodes <= _DENSE_ENTRIES
        parts, whole = [], np.zeros((len(children) * dense, nodes))
        for pairs in search.pairs(events.t[children], xy):
            entries = (
                dispersal.on_pairs(pairs, events, node, xy),
                events.node.take(pairs.parent),
                np.append(0, np.cumsum(pairs.counts)),
            )
            part = sparse.csr_array(entries, (len(pairs.counts), nodes))
            if dense:
                part.toarray(out=whole[pairs.queries])
            else:
                part.sum_duplicates()
                parts.append(part)
        return whole if dense else sparse.vstack(parts, format="csr")

    for run in batches(events.counts, min(5000, len(events) / 8)):
        if starts[run.stop] > starts[run.start]:
            yield run, by_node[starts[run.start] : starts[run.stop]], design_of


class _Table:
    """The results for each positive entry of K, in the order of its edges, filled in a run of targets at a time."""

    def __init__(self, process: Process, intensities: Intensities, prior: EdgePrior) -> None:
        self.events, self.intensities, self.allowed = process.events, intensities, prior.mask
        self.edges, self.weights = process.triggering.edges, process.triggering.weights
        self.source_exposure = np.maximum(process.triggering.dispersal.exposure(process.events), 1e-300)
        self.exposure = self._exposure_of(self.edges.source, self.edges.target)
        size, pairs = len(self.edges), self.edges.nodes**2
        self.ratio, self.lower, self.best, self.refitted = *np.zeros((3, size)), np.zeros(size, bool)
        self.upper = CRITICAL / 2 / self.exposure
        self.few_nodes = pairs <= _ALL_REFITTED
        self.threshold = chdtri(1, min(1.0, 2 * _ALL_REFITTED / pairs))
        self.counts = process.background_counts

    def fill(self, targets: slice, children: Array, design_of: Any) -> None:
        if not len(children):
            return
        starts = self.edges.starts
        design, rows = design_of(children), np.concatenate([[0], np.cumsum(self.events.counts[targets])])
        span = slice(starts[targets.start], starts[targets.stop])
        self.refitted[span] = True if self.few_nodes else self._screen(design, children, span)
        for k, target in enumerate(range(targets.start, targets.stop)):
            if rows[k + 1] > rows[k] and self.refitted[starts[target] : starts[target + 1]].any():
                self._refit(design[rows[k] : rows[k + 1]], children[rows[k] : rows[k + 1]], target)

    def _exposure_of(self, source: Array, target: Array | int) -> Array:
        """Return the children expected along each edge at weight 1."""
        return self.source_exposure[(source == target).astype(int), source]

    def _screen(self, design: sparse.csr_array, children: Array, span: slice) -> Array:
        """Bound each ratio from above without a refit, and return the edges that may still matter."""
        entries, keys = design.tocoo(), self.edges.keys[span]
        if not len(keys):
            return np.zeros(0, bool)
        edge = self.edges.find(entries.col, self.events.node[children][entries.row]) - span.start
        listed, weight = edge >= 0, self.weights[span]
        edge = edge[listed]
        share = weight[edge] * entries.data[listed] / self.intensities.total[children][entries.row[listed]]
        share, count = np.minimum(share, 1 - 1e-15), weight * self.exposure[span]
        self.best[span], self.upper[span] = weight, weight * conditional_upper(edge, share, count)

        # One way to do without an edge is to give each of its events to the best other source. A refit beats that.
        node, intensity = self.events.node[children], np.maximum(self.intensities.total[children], 1e-300)
        worth = entries.data / self._exposure_of(entries.col, node[entries.row])
        if self.allowed is not None:
            worth *= self.allowed[entries.col, node[entries.row]]
        background = self.intensities.background[children] / np.maximum(self.counts[node], 1e-300)
        rival = (_best_of_others(entries.row, worth, background) / intensity[entries.row])[listed]
        added = np.maximum(1 - (1 - share) / np.maximum(rival, 1e-300), 0)
        change = np.log(1 - share + added * rival) - added
        return -2 * (np.bincount(edge, change, len(keys)) + count) > self.threshold

    def _refit(self, design: Any, children: Array, target: int) -> None:
        span = np.arange(*self.edges.starts[target : target + 2])
        design, present = _compact(design, self.edges.source[span])
        place, weight = np.searchsorted(present, self.edges.source[span]), np.zeros(len(present))
        weight[place] = self.weights[span]
        cost = self._exposure_of(present, target)
        allowed = True if self.allowed is None else self.allowed[present, np.full(len(present), target)]
        intensity = np.maximum(self.intensities.total[children], 1e-300)
        # The floor keeps an event possible when its only parent is dropped.
        count = max(self.counts[target], 1e-12)
        background = np.maximum(self.intensities.background[children] / count, 1e-30 * intensity)
        column = Column(design, intensity, weight, cost, background, count)
        chosen = self.refitted[span]
        found = column.profiles(place[chosen], allowed, self.few_nodes)
        self.best[span[chosen]], self.ratio[span[chosen]], self.lower[span[chosen]], self.upper[span[chosen]] = found


def _compact(design: Any, kept: Array) -> tuple[Any, Array]:
    """Return `design` with only the sources that it uses or that are `kept`, and those sources."""
    if not sparse.issparse(design):
        return design, np.arange(design.shape[1])
    present = np.union1d(design.indices, kept)
    shape = design.shape[0], len(present)
    design = sparse.csr_array((design.data, np.searchsorted(present, design.indices), design.indptr), shape)
    return design.toarray() if np.prod(shape) < _SMALL else design, present


def _best_of_others(row: Array, value: Array, floor: Array) -> Array:
    """Return, for each entry, the largest other value in its row, or that row's `floor`."""
    best, second = floor.copy(), floor.copy()
    np.maximum.at(best, row, value)
    top = value == best[row]
    top &= np.bincount(row[top], minlength=len(floor))[row] == 1
    np.maximum.at(second, row[~top], value[~top])
    return np.where(top, second[row], best[row])


def _both_ways(table: _Table, mirror: Array, loop: Array, p_value: Array) -> tuple[Array, Array, Array]:
    """Test a symmetric edge by the sum of both directions' ratios, and pool their intervals on the root scale."""
    ratio = table.ratio + table.ratio[mirror]
    joint = np.where(ratio > 0, chdtrc(1, ratio) / 2 + chdtrc(2, ratio) / 4, 1.0)
    precision = 1 / np.maximum(np.sqrt(table.upper) - np.sqrt(table.best), 1e-150) ** 2
    half, root = (precision + precision[mirror]) ** -0.5, np.sqrt(table.weights)
    lower = np.where(joint < 0.025, np.maximum(root - half, 0) ** 2, 0.0)
    return (
        np.where(loop, p_value, joint),
        np.where(loop, table.lower, lower),
        np.where(loop, table.upper, (root + half) ** 2),
    )


def _benjamini_hochberg(p_value: Array, distinct: Array, hypotheses: int) -> Array:
    """Return q-values, where the hypotheses that are not in `distinct` have p = 1."""
    ranked = np.sort(distinct)
    q_value = np.minimum.accumulate((ranked * hypotheses / np.arange(1, len(ranked) + 1))[::-1])[::-1]
    return np.minimum(q_value[np.searchsorted(ranked, p_value)], 1.0)
