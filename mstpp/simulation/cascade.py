"""The branching construction of a Hawkes process, one whole generation at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mstpp._core.arrays import Array
from mstpp.events import Region
from mstpp.kernels import SpaceKernel, TimeKernel
from mstpp.simulation.result import BACKGROUND, UNSEEN, check_size

_PATHS = 256
_MOST_GENERATIONS = 3000


class Brood(NamedTuple):
    """Events in any order. `parent` is a position among all events so far, or negative."""

    node: Array
    t: Array
    xy: Array | None
    parent: Array

    @classmethod
    def founders(cls, node: Array, t: Array, xy: Array | None) -> "Brood":
        return cls(node.astype(np.int32, copy=False), t, xy, np.full(len(t), BACKGROUND))

    def take(self, index: Array) -> "Brood":
        return Brood(self.node[index], self.t[index], None if self.xy is None else self.xy[index], self.parent[index])


@dataclass(frozen=True)
class Cascade:
    """How events breed. Offspring beyond `max_lag`, `max_distance` or `within` are never born."""

    K: sparse.csr_array
    kernels: tuple[TimeKernel, SpaceKernel | None]
    own_kernels: tuple[TimeKernel, SpaceKernel | None] | None = None
    max_lag: float = np.inf
    max_distance: float = np.inf
    within: Region | None = None

    @cached_property
    def _running_total(self) -> Array:
        return np.concatenate([[0], np.cumsum(self.K.data)])

    @cached_property
    def _fertility(self) -> Array:
        return np.diff(self._running_total[self.K.indptr])

    def expected_size(self, counts: Array, duration: float, most: float) -> float:
        """Estimate the size of the families of `counts` founders of each node, giving up beyond `most`.

        Generation n has mean ``counts @ K**n``, less those who would be born after the window. A
        few chains of lags measure that share, so that a K near 1 in a short window is not refused.
        """
        rng = np.random.default_rng(0)
        time, space = self.kernels
        near = 1.0 if space is None or self.max_distance == np.inf else float(space.integral(self.max_distance))
        clock, total, transposed = (np.arange(_PATHS) + 0.5) * duration / _PATHS, float(counts.sum()), self.K.T
        for _ in range(_MOST_GENERATIONS):
            if not 0 < total <= most:
                break
            lag = time.sample(rng, _PATHS)
            clock = clock + np.minimum(lag, self.max_lag)
            counts = transposed @ counts * (near * np.mean(lag <= self.max_lag))
            born = float(counts.sum() * np.mean(clock <= duration))
            total += born
            if born < 1e-4 * total:
                break
        return total

    def children(self, rng: np.random.Generator, parents: Brood, end: float, check: Callable[[float], None]) -> Brood:
        """Draw the next generation up to `end`, with `parent` as positions in `parents`."""
        fertility = self._fertility[parents.node]
        check(float(fertility.sum()))
        parent = np.repeat(np.arange(len(fertility)), rng.poisson(fertility))
        source, starts, total = parents.node[parent], self.K.indptr, self._running_total
        first, last = starts[source], starts[source + 1]
        entry = np.searchsorted(total, rng.uniform(total[first], total[last]), side="right") - 1
        node = self.K.indices[np.clip(entry, first, last - 1)].astype(np.int32, copy=False)

        lag, offset = _steps(rng, self.kernels, len(node))
        if self.own_kernels is not None:
            own = node == source
            lag[own], own_offset = _steps(rng, self.own_kernels, int(own.sum()))
            if offset is not None:
                offset[own] = own_offset
        t, xy = parents.t[parent] + lag, None
        born = (t <= end) & (lag <= self.max_lag)
        if offset is not None and parents.xy is not None:
            xy = parents.xy[parent] + offset
            born &= np.isfinite(xy).all(axis=1)
            if self.max_distance < np.inf:
                born &= np.hypot(*offset.T) <= self.max_distance
            if self.within is not None:
                born &= self.within.contains(*xy.T)
        return Brood(node, t, xy, parent).take(np.flatnonzero(born))

    def grow(
        self, rng: np.random.Generator, founders: Brood, window: tuple[float, float], most: float, past: Brood | None
    ) -> Brood:
        """Return `founders` and all that they and the `past` beget in the window, in time order."""
        size = len(founders.t)

        def check(coming: float) -> None:
            check_size(size + coming, most)

        if past is not None:
            # What the past triggered before the window is already part of it.
            late = self.children(rng, past, window[1], check)
            late = late.take(np.flatnonzero(late.t > window[0]))
            founders = _join([founders, late._replace(parent=np.full(len(late.t), UNSEEN))])
        generations, size = [founders], len(founders.t)
        while elders := len(generations[-1].t):
            brood = self.children(rng, generations[-1], window[1], check)
            generations.append(brood._replace(parent=brood.parent + size - elders))
            size += len(brood.t)
        everyone = _join(generations)
        generations.clear()
        # A stable sort keeps a parent before its child even where rounding ties their times.
        return keep(everyone, np.argsort(everyone.t, kind="stable"))


def keep(brood: Brood, index: Array) -> Brood:
    """Return the events at `index`, with parents renumbered. A parent that is left out becomes `UNSEEN`."""
    # The two spare entries at the end let the negative codes map to themselves.
    position = np.full(len(brood.t) + 2, UNSEEN)
    position[BACKGROUND] = BACKGROUND
    position[index] = np.arange(len(index))
    kept = brood.take(index)
    return kept._replace(parent=position[kept.parent])


def _steps(
    rng: np.random.Generator, kernels: tuple[TimeKernel, SpaceKernel | None], size: int
) -> tuple[Array, Array | None]:
    time, space = kernels
    return time.sample(rng, size), None if space is None else space.sample(rng, size)


def _join(broods: list[Brood]) -> Brood:
    node, t, xy, parent = zip(*broods, strict=True)
    places = None if xy[0] is None else np.concatenate(xy)
    return Brood(np.concatenate(node), np.concatenate(t), places, np.concatenate(parent))
