"""Each edge's likelihood ratio against its absence, and its interval."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import chdtri

from mstpp._core.arrays import Array
from mstpp._core.machine import shared_map
from mstpp._core.progress import Progress
from mstpp.fitting.edges.profiles import CRITICAL, Column, conditional_upper
from mstpp.fitting.prior import EdgePrior
from mstpp.process.conditional import Process
from mstpp.process.design import Design, Run

# With more pairs of nodes than this, an edge is refitted only if its p-value might give a q-value below a half.
_ALL_REFITTED = 50_000
# An edge with fewer children than this has no rival of its own. Any that it has lost to fixed places are background.
_WORTH_A_RIVAL = 0.5
# A column is worked on as a full table if it is this small, or at least a third full.
_SMALL, _FULL_ENOUGH = 100_000, 1 / 3


class Ratios:
    """The `ratio`, `best` weight and bounds of each edge of a process, filled in a run of targets at a time."""

    def __init__(self, process: Process, design: Design, background: Array, prior: EdgePrior, controlled: bool) -> None:
        self.edges, self.weights = process.triggering.edges, process.triggering.weights
        self._events, self._design, self._background = process.events, design, background
        self._counts, self._mask, self._controlled = process.background_counts, prior.mask, controlled
        self.exposure = _along(design.exposure, self.edges.source, self.edges.target)
        self.ratio, self.lower, self.best = np.zeros((3, len(self.edges)))
        self.upper, self.refitted = CRITICAL / 2 / self.exposure, np.zeros(len(self.edges), bool)
        pairs = int(np.count_nonzero(self._events.counts)) ** 2
        self._few_nodes = pairs <= _ALL_REFITTED
        # A discovery has a child at least, and Benjamini and Hochberg's threshold follows the number of discoveries.
        self._children = self.weights * self.exposure
        self._least_ratio = chdtri(1, min(1.0, (np.count_nonzero(self._children > 0.9) + 1) / pairs))

    def fill(self, client: Any, progress: Progress) -> None:
        """Work out all edges, on threads or on the workers of a Dask `client`."""
        starts = self.edges.starts
        runs = [run for run in self._design.runs() if starts[run.targets.stop] > starts[run.targets.start]]
        for done, (span, found) in enumerate(shared_map(Ratios._of_run, self, runs, client)):
            for column, values in zip(self._columns, found, strict=True):
                column[span] = values
            progress("testing edges", done + 1, len(runs))

    @property
    def _columns(self) -> tuple[Array, ...]:
        return self.best, self.ratio, self.lower, self.upper, self.refitted

    def _of_run(self, run: Run) -> tuple[slice, list[Array]]:
        """Work out the edges into one run of targets, and return their positions and their `_columns`."""
        targets, starts = run.targets, self.edges.starts
        span = slice(starts[targets.start], starts[targets.stop])
        sums = self._design.sums(run.children)
        self.refitted[span] = True if self._few_nodes else self._screen(sums.tocoo(), run.children, span)
        sources = self.edges.source[span][self.refitted[span] & (self._children[span] >= _WORTH_A_RIVAL)]
        controls = self._design.control_sums(run.children, sources) if self._controlled else None
        rows = np.append(0, np.cumsum(self._events.counts[targets]))
        for k, target in enumerate(range(targets.start, targets.stop)):
            own = slice(rows[k], rows[k + 1])
            if own.stop > own.start and self.refitted[starts[target] : starts[target + 1]].any():
                self._refit(sums, controls, own, run.children[own], target)
        return span, [column[span] for column in self._columns]

    def _screen(self, entries: sparse.coo_array, children: Array, span: slice) -> Array:
        """Bound each ratio from above without a refit, and return the edges that may still matter."""
        node, weight = self._events.node[children], self.weights[span]
        edge = self.edges.find(entries.col, node[entries.row]) - span.start
        listed = edge >= 0
        edge, row = edge[listed], entries.row[listed]
        terms = weight[edge] * entries.data[listed]
        intensity = np.maximum(self._background[children] + np.bincount(row, terms, len(children)), 1e-300)
        share, expected = np.minimum(terms / intensity[row], 1 - 1e-15), weight * self.exposure[span]
        self.best[span], self.upper[span] = weight, weight * conditional_upper(edge, share, expected)

        # One way to do without an edge is to give each of its events to the best other source. A refit beats that.
        worth = entries.data / _along(self._design.exposure, entries.col, node[entries.row])
        if self._mask is not None and len(worth):
            worth *= self._mask[entries.col, node[entries.row]]
        background = self._background[children] / np.maximum(self._counts[node], 1e-300)
        rival = (_best_of_others(entries.row, worth, background) / intensity[entries.row])[listed]
        added = np.maximum(1 - (1 - share) / np.maximum(rival, 1e-300), 0)
        change = np.log(1 - share + added * rival) - added
        return -2 * (np.bincount(edge, change, len(weight)) + expected) > self._least_ratio

    def _refit(
        self, sums: sparse.csr_array, controls: sparse.csr_array | None, rows: slice, children: Array, target: int
    ) -> None:
        span = np.arange(*self.edges.starts[target : target + 2])
        sources, tested = self.edges.source[span], self.refitted[span]
        listed = sums.indices[sums.indptr[rows.start] : sums.indptr[rows.stop]]
        present = np.sort(pd.unique(np.append(listed, sources)))
        full = (cells := len(children) * len(present)) < _SMALL or len(listed) > _FULL_ENOUGH * cells
        design = _table(sums, rows, present) if full else sums[rows][:, present]
        place, weight = np.searchsorted(present, sources), np.zeros(len(present))
        weight[place] = self.weights[span]
        intensity = np.maximum(self._background[children] + design @ weight, 1e-300)
        # The floor keeps an event possible when its only parent is dropped.
        count = max(self._counts[target], 1e-12)
        background = np.maximum(self._background[children] / count, 1e-30 * intensity)
        column = Column(design, intensity, weight, _along(self._design.exposure, present, target), background, count)
        allowed = True if self._mask is None else self._mask[present, np.full(len(present), target)]
        contested = tested & (self._children[span] >= _WORTH_A_RIVAL) & (controls is not None)
        chosen, rivals = np.append(np.flatnonzero(contested), np.flatnonzero(tested & ~contested)), None
        if controls is not None and contested.any():
            exposure = _along(self._design.control_exposure, sources[contested], target)
            rivals = _table(controls, rows, sources[contested]) / exposure
        profiles = column.profiles(place[chosen], rivals, allowed)
        for result, values in zip((self.best, self.ratio, self.lower, self.upper), profiles, strict=True):
            result[span[chosen]] = values


def _table(matrix: sparse.csr_array, rows: slice, columns: Array) -> Array:
    """Return some `rows` and rising `columns` of a matrix in full, without the cost of slicing it."""
    ends = matrix.indptr[rows.start : rows.stop + 1]
    listed, values = matrix.indices[ends[0] : ends[-1]], matrix.data[ends[0] : ends[-1]]
    place = np.full(matrix.shape[1], len(columns), np.int32)
    place[columns] = np.arange(len(columns))
    table = np.zeros((len(ends) - 1, len(columns) + 1))
    table[np.repeat(np.arange(len(table)), np.diff(ends)), place.take(listed)] = values
    return table[:, :-1]


def _along(exposure: Array, source: Array, target: Array | int) -> Array:
    """Look up each edge's exposure, in a table of each source's for other nodes and for itself."""
    return exposure[(source == target).astype(int), source]


def _best_of_others(row: Array, value: Array, floor: Array) -> Array:
    """Return, for each entry, the largest other value in its row, or that row's `floor`."""
    best, second = floor.copy(), floor.copy()
    np.maximum.at(best, row, value)
    top = value == best[row]
    top &= np.bincount(row[top], minlength=len(floor))[row] == 1
    np.maximum.at(second, row[~top], value[~top])
    return np.where(top, second[row], best[row])
