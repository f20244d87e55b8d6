"""Densities in time: products of step functions, some periodic, which integrate exactly."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from mstpp._core.arrays import Array, groups
from mstpp._core.records import Record
from mstpp.events.timezones import clock_changes, utc_offset


@dataclass(frozen=True, eq=False)
class Steps(Record):
    """``values[node, k]`` during the k-th step of length `width`; a single row serves all nodes.

    Periodic steps repeat. Others hold their last value. A time within `slack` steps of a boundary lies after it.
    With a `zone`, steps follow its wall clock, in a window that begins at `start`.
    """

    name: str
    width: float
    periodic: bool
    values: Array
    slack: float = 1e-6
    zone: str | None = None
    start: float = 0.0

    def index(self, elapsed: Array) -> Array:
        """Return the step at each time since the window's start."""
        if self.zone is not None:
            elapsed = elapsed + utc_offset(self.zone, self.start + elapsed)
        step = np.floor(elapsed / self.width + self.slack).astype(np.int64)
        return step % self.values.shape[1] if self.periodic else np.clip(step, 0, self.values.shape[1] - 1)

    def cuts(self, low: float, high: float) -> Array:
        """Return times since the window's start that include every change of value between `low` and `high`."""
        changes = clock_changes(self.zone, self.start + low, self.start + high)
        cuts = [changes - self.start]
        for offset in np.unique(utc_offset(self.zone, np.append(changes, self.start + low))):
            first, last = (low + offset) / self.width, (high + offset) / self.width
            steps = np.arange(np.ceil(first), last if self.periodic else min(last, self.values.shape[1]))
            cuts.append(steps * self.width - offset)
        return np.concatenate(cuts)

    def at(self, node: Array | int, elapsed: Array) -> Array:
        """Return each node's value at each time since the window's start."""
        return self.values[node if len(self.values) > 1 else 0, self.index(elapsed)]


@dataclass(frozen=True, eq=False, repr=False)
class Timing(Record):
    """The product of `factors`, scaled so that it integrates to 1 over the window. At most two differ by node.

    A share `floor` of the events ignores the factors, and comes at a constant rate.
    """

    start: float
    duration: float
    factors: tuple[Steps, ...] = ()
    floor: float = 0.0

    def __repr__(self) -> str:
        return " x ".join(factor.name for factor in self.factors) or "constant"

    @cached_property
    def _totals(self) -> Array:
        _, middle, shared = self._pieces(0, self.duration)
        own = self._own
        if not own:
            return shared.sum(keepdims=True)
        if len(own) == 1:
            return own[0].values @ np.bincount(own[0].index(middle), shared, own[0].values.shape[1])
        first, second = own
        shape = first.values.shape[1], second.values.shape[1]
        overlap = sparse.coo_array((shared, (first.index(middle), second.index(middle))), shape).toarray()
        return (first.values @ overlap * second.values).sum(axis=1)

    @property
    def _own(self) -> list[Steps]:
        return [factor for factor in self.factors if len(factor.values) > 1]

    def total(self, node: Array | int) -> Array:
        """Return the integral of the bare product over the window."""
        return self._totals[node if self._own else np.zeros_like(node)]

    def pooled_mass(self, steps: Steps, counts: Array) -> Array:
        """Return, up to a constant, the events expected in each of `steps`, where the nodes have `counts` in all."""
        _, middle, mass = self._pieces(0, self.duration, steps)
        for factor in self._own:
            mass = mass * (counts / self._totals @ factor.values)[factor.index(middle)]
        return np.bincount(steps.index(middle), mass, steps.values.shape[1])

    def own_mass(self, steps: Steps, node: Array, index: Array) -> Array | None:
        """Return each node's mass in the step at its `index`, or None unless just one factor differs by node."""
        if len(self._own) != 1:
            return None
        (factor,), (_, middle, mass) = self._own, self._pieces(0, self.duration, steps)
        shape = factor.values.shape[1], steps.values.shape[1]
        overlap = sparse.coo_array((mass, (factor.index(middle), steps.index(middle))), shape).toarray()
        return (factor.values @ overlap)[node, index] / self._totals[node]

    def _pieces(self, low: float, high: float, also: Steps | None = None) -> tuple[Array, Array, Array]:
        """Cut elapsed time wherever a factor changes. Return the cuts, middles, and shared factors' integrals."""
        factors = self.factors + ((also,) if also else ())
        cuts = [np.array([low, high]), *(factor.cuts(low, high) for factor in factors)]
        edges = np.unique(np.clip(np.concatenate(cuts), low, high))
        middle, mass = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        for factor in self.factors:
            if len(factor.values) == 1:
                mass = mass * factor.at(0, middle)
        return edges, middle, mass

    def density(self, node: Array, t: Array) -> Array:
        """Return each node's density per unit time."""
        density = 1 / self.total(node)
        for factor in self.factors:
            density = density * factor.at(node, t - self.start)
        return (1 - self.floor) * density + self.floor / self.duration

    def integral(self, node: Array, t: Array) -> Array:
        """Return each node's mass from the window's start until `t`."""
        elapsed, result = np.asarray(t) - self.start, np.zeros(len(node))
        # The window's two ends are asked for most often, and need no curve.
        result[np.isclose(elapsed, self.duration, rtol=1e-12, atol=0)] = 1
        between = np.flatnonzero((elapsed > 0) & (result == 0))
        for members, edges, curve in self._curves(node[between], 0, max(self.duration, elapsed.max(initial=0))):
            result[between[members]] = np.interp(elapsed[between[members]], edges, curve)
        return result

    def sample(self, rng: np.random.Generator, counts: Array, start: float, end: float) -> tuple[Array, Array]:
        """Draw the nodes and times of a Poisson process between two times, where `counts` fall within the window."""
        nodes, times = [], []
        for members, edges, curve in self._curves(np.arange(len(counts)), start - self.start, end - self.start):
            nodes.append(np.repeat(members, rng.poisson(counts[members] * curve[-1])))
            times.append(np.interp(rng.uniform(0, curve[-1], len(nodes[-1])), curve, edges))
        return np.concatenate(nodes).astype(np.int32), np.clip(self.start + np.concatenate(times), start, end)

    def _curves(self, node: Array, low: float, high: float) -> Iterator[tuple[Array, Array, Array]]:
        """Yield the entries of `node` that share a cumulative mass, with its knots and values."""
        edges, middle, shared = self._pieces(low, high)
        steps = [(factor.values, factor.index(middle)) for factor in self._own]
        for label, members in groups(node if steps else np.zeros_like(node)):
            mass = shared / self.total(label)
            for values, index in steps:
                mass *= values[label][index]
            mass = (1 - self.floor) * mass + self.floor * np.diff(edges) / self.duration
            yield members, edges, np.concatenate([[0], np.cumsum(mass)])
