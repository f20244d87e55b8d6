"""Count pairs of events by band of distance and of lag, for many assignments of the places to the times.

There are two ways, with the same result. A new search for each assignment costs in proportion to the
events and their close pairs. One search in space alone serves many assignments, and is far quicker
unless the period is very long beside the lags.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Literal, TypeAlias

import numpy as np

from mstpp._core.arrays import Array, runs
from mstpp._core.machine import thread_map
from mstpp.events.projection import Projection
from mstpp.pairs.search import PairSearch, stretch

Metric: TypeAlias = Literal["euclidean", "manhattan"]
# Given a number k, it returns `place`, under which the time of event j goes with the place of event place[j].
Assignment: TypeAlias = Callable[[int], Array]

# What a search spends on an event and on a pair, as numbers of comparisons of two times. They decide only the speed.
_SEARCH_PER_EVENT, _SEARCH_PER_PAIR = 400, 50
_TIMES_HELD, _TICKS_IN_CACHE, _QUERIES_PER_TASK = 1 << 24, 1 << 19, 4096
_LAST_TICK = np.iinfo(np.int16).max


class PairCounter:
    """Counts the pairs of an earlier event in `sources` and a later, or simultaneous, one in `targets`.

    Both are sorted positions in `t` and `xy`, and are either equal or disjoint. An assignment keeps the places
    of each among its own. `distances` and `lags` are the bands' upper edges.
    """

    def __init__(
        self,
        t: Array,
        xy: Array,
        projection: Projection | None,
        sources: Array,
        targets: Array,
        distances: Array,
        lags: Array,
        metric: Metric,
    ) -> None:
        self._t, self._xy, self._sources, self._targets, self._metric = t, xy, sources, targets, metric
        self._one_kind = np.array_equal(sources, targets)
        self._distances, self._lags = _lowered(distances, xy), _lowered(lags, t)
        self._cells = len(distances) * len(lags)
        self._at_once = max(_TIMES_HELD // len(t), 1)
        self._tick = (t[-1] - t[0]) / (_LAST_TICK - 1)
        # Projecting is slow, so searches run in the plane, and their pairs are then measured on the globe.
        globe = projection if metric == "euclidean" else None
        self._axes = [np.ascontiguousarray(axis) for axis in (xy if globe is None else globe.geocentric(*xy.T)).T]
        self._reach = distances[-1] * stretch(xy, distances[-1], globe)

    def counts(self, assignment: Assignment, numbers: Sequence[int]) -> Iterator[Array]:
        """Yield each assignment's table, flattened with the lag bands running fastest."""
        search, _ = self._in_space()
        neighbours = search.estimate() * (1 if self._one_kind else 2 * len(self._targets) / len(self._sources))
        close = neighbours * min(2 * self._lags[-1] / (self._t[-1] - self._t[0]), 1)
        cost_of_one = neighbours * (1 + _SEARCH_PER_PAIR / min(len(numbers), self._at_once))
        cost_of_new = _SEARCH_PER_EVENT * len(self._t) + 2 * _SEARCH_PER_PAIR * close
        if cost_of_new < cost_of_one:
            return self.counts_by_new_searches(assignment, numbers)
        return self.counts_by_one_search(assignment, numbers)

    def counts_by_new_searches(self, assignment: Assignment, numbers: Sequence[int]) -> Iterator[Array]:
        """Search in space and time for each assignment."""
        sources, targets = self._sources, self._targets
        # The search skips tied times, which this table counts. It gets times that differ in their last digits.
        elapsed = self._t - self._t[0]
        nudge = 4 * np.spacing(elapsed[-1] + self._lags[-1])
        source_times = elapsed[sources] + nudge * np.arange(len(sources))
        target_times = source_times if self._one_kind else elapsed[targets] + nudge * len(sources)
        longest = self._lags[-1] + nudge * (len(sources) + 1)

        def count(number: int) -> Array:
            place, table = assignment(number), np.zeros(self._cells, np.int64)
            search = PairSearch(source_times, self._xy.take(place[sources], axis=0), longest, self._reach)
            for pairs in search.pairs(target_times, self._xy.take(place[targets], axis=0)):
                first, second = sources.take(pairs.parent), targets.take(pairs.child)
                lag, row = self._t.take(second) - self._t.take(first), self._row(place.take(first), place.take(second))
                inside = (row < len(self._distances)) & (lag >= 0) & (lag < self._lags[-1])
                table += np.bincount(self._cell(row[inside], lag[inside]), minlength=self._cells)
            return table

        return thread_map(count, numbers)

    def counts_by_one_search(self, assignment: Assignment, numbers: Sequence[int]) -> Iterator[Array]:
        """Find the neighbours in space, and compare their times under as many assignments as memory allows."""
        search, rank = self._in_space()
        # Targets that are taken strip by strip share their neighbours, whose times then stay in the cache.
        x, y = self._xy[self._targets].T
        by_place = np.lexsort((x, y // self._reach))
        for batch in runs(len(numbers), self._at_once):
            times = np.empty((batch.stop - batch.start, len(self._t)))
            for row, number in zip(times, numbers[batch], strict=True):
                row[assignment(number)] = self._t
            times = np.ascontiguousarray(times.T)
            count = partial(self._count_neighbours, search, rank, times, self._ticks(times))
            tables = np.zeros(times.shape[1] * self._cells, np.int64)
            for part in thread_map(count, [by_place[run] for run in runs(len(by_place), _QUERIES_PER_TASK)]):
                tables += part
            yield from tables.reshape(-1, self._cells)

    def _in_space(self) -> tuple[PairSearch, Array]:
        """Return a search of the sources that finds each pair once at any lag, and the targets' times for it."""
        rank = np.arange(len(self._sources), dtype=float)
        search = PairSearch(rank, self._xy[self._sources], len(rank), self._reach)
        return search, rank if self._one_kind else np.full(len(self._targets), float(len(rank)))

    def _ticks(self, times: Array) -> Array:
        """Return times as 16-bit numbers, which are enough to rule most pairs out, and far quicker to compare."""
        return ((times - self._t[0]) / self._tick).astype(np.int16)

    def _count_neighbours(self, search: PairSearch, rank: Array, times: Array, ticks: Array, chosen: Array) -> Array:
        """Count the pairs of some targets, where `times` has a row for each place and a column for each table."""
        targets, width = self._targets[chosen], times.shape[1]
        most_ticks = int(min(self._lags[-1] / self._tick + 2, _LAST_TICK))
        tables = np.zeros(width * self._cells, np.int64)
        for pairs in search.pairs(rank[chosen], self._xy[targets]):
            first, second = self._sources.take(pairs.parent), targets.take(pairs.child)
            row = self._row(first, second)
            first, second, row = (values[row < len(self._distances)] for values in (first, second, row))
            for part in runs(len(row), max(_TICKS_IN_CACHE // width, 1)):
                apart = ticks.take(second[part], axis=0)
                apart -= ticks.take(first[part], axis=0)
                close = np.flatnonzero(np.abs(apart, out=apart) <= most_ticks)
                pair = close // width
                column = close - pair * width
                lag = times.take(second[part].take(pair) * width + column)
                lag -= times.take(first[part].take(pair) * width + column)
                lag = np.abs(lag) if self._one_kind else lag
                cell = column * self._cells + self._cell(row[part].take(pair), lag)
                tables += np.bincount(cell[(lag >= 0) & (lag < self._lags[-1])], minlength=len(tables))
        return tables

    def _row(self, first: Array, second: Array) -> Array:
        """Return the band of the distance between the places of each pair of events."""
        steps = np.array([axis.take(first) - axis.take(second) for axis in self._axes])
        distance = np.abs(steps).sum(axis=0) if self._metric == "manhattan" else np.sqrt((steps**2).sum(axis=0))
        return _band(distance, self._distances)

    def _cell(self, row: Array, lag: Array) -> Array:
        return row * len(self._lags) + _band(lag, self._lags[:-1])


def _band(values: Array, edges: Array) -> Array:
    """Return how many edges each value reaches. For so few edges, this is quicker than a binary search."""
    return (values >= edges[:, None]).sum(axis=0, dtype=np.int32)


def _lowered(edges: Array, values: Array) -> Array:
    """Lower the edges by the rounding error of a difference of `values`, so that exactly 7 days is never under 7."""
    return np.maximum(edges - 4 * np.spacing(np.abs(values).max() + edges), edges / 2)
