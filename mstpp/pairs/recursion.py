"""An exponential kernel without space needs no pairs: each node's decayed count of events says it all.

The cost is events times nodes, however slowly the kernel decays.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mstpp._core.arrays import Array, batches
from mstpp._core.concave import maximise
from mstpp._core.machine import thread_map
from mstpp.events import Events
from mstpp.kernels import Exponential
from mstpp.kernels.joint import JointKernel, KernelStatistics
from mstpp.pairs.edge_index import EdgeIndex
from mstpp.pairs.engine import Engine, Solution
from mstpp.pairs.sweep import Statistics

_CHUNK = 4096
_MOST_NODES = 400
_DESIGN_ENTRIES = 40_000_000


def can_recurse(events: Events, kernels: tuple[JointKernel, ...]) -> bool:
    """Say whether the recursion applies, and is cheaper than pairs."""
    small = len(events.nodes) <= _MOST_NODES and events.counts.max() * len(events.nodes) <= 4 * _DESIGN_ENTRIES
    return len(kernels) == 1 and type(kernels[0].time) is Exponential and kernels[0].space is None and bool(small)


def decay_rate(events: Events, kernels: tuple[JointKernel, ...]) -> float | None:
    """Return the exponential's rate if the recursion applies, or else None."""
    return kernels[0].time.parameters["rate"] if can_recurse(events, kernels) else None


def decayed_counts(events: Events, rate: float, t: Array, out: Array | None = None) -> Array:
    """Return the (queries, nodes) sums of ``rate * exp(-rate * lag)`` over each node's events before each time."""
    nodes = len(events.nodes)
    out = np.empty((len(t), nodes)) if out is None else out
    latest = np.searchsorted(events.t, t) - 1
    order = np.argsort(latest, kind="stable")
    cuts = np.searchsorted(latest[order], np.arange(0, len(events) + _CHUNK, _CHUNK))
    out[order[: cuts[0]]] = 0
    decay = np.exp(-rate * np.diff(events.t, prepend=events.t[0]))
    with jax.enable_x64(True):
        state = np.zeros(_padded(nodes))
        for k, chunk in enumerate(_chunks((decay, 1), (events.node, -1))):
            state, states = _states(state, *chunk)
            rows = order[cuts[k] : cuts[k + 1]]
            values = np.asarray(states)[latest[rows] - k * _CHUNK, :nodes]
            values *= (rate * np.exp(-rate * (t[rows] - events.t[latest[rows]])))[:, None]
            out[rows] = values
    return out


class RecursionEngine(Engine):
    """The `Engine` of the temporal model, which can also solve for K exactly at a given rate."""

    def __init__(self, events: Events) -> None:
        self._events = events
        self.edges = EdgeIndex.complete(len(events.nodes))
        self.paired = np.ones(len(self.edges), bool)

    def set_background(self, shape: Array) -> None:
        self._shape = shape

    def sweep(self, K: Array, counts: Array, kernels: tuple[JointKernel, ...], detail: bool = False) -> Statistics:
        events, nodes, rate = self._events, len(counts), kernels[0].time.parameters["rate"]
        weights: Any = np.pad(rate * K.reshape(nodes, nodes), (0, _padded(nodes) - nodes))
        gap, background = np.diff(events.t, prepend=events.t[0]), counts[events.node] * self._shape
        columns = (gap, 0), (np.exp(-rate * gap), 1), (events.node, -1), (background, 1)
        with jax.enable_x64(True):
            weights, parts = jnp.asarray(weights), []
            carry = (*np.zeros((4, len(weights))), np.zeros(weights.shape))
            for chunk in _chunks(*columns):
                carry, part = _sweep(carry, weights, *chunk)
                parts.append(part)
            offspring, lags = np.asarray(carry[-1] * weights)[:nodes, :nodes].ravel(), np.asarray(carry[-2]).sum()
        intensity = np.concatenate(parts)[: len(events)]
        statistics = [KernelStatistics(np.zeros((1, 1)), np.array([offspring.sum(), lags]), np.empty(0))]
        untriggered = np.bincount(events.node, background / intensity, nodes)
        log_intensity = float(np.log(intensity).sum())
        return Statistics(log_intensity, offspring, untriggered, statistics, intensity if detail else None)

    def solve(
        self, K: Array, counts: Array, kernels: tuple[JointKernel, ...], exposure: Array, allowed: Array
    ) -> Solution:
        """Use Newton's method on each column. `exposure` is each source's."""
        events, nodes, rate = self._events, len(counts), kernels[0].time.parameters["rate"]
        K, counts, allowed = K.reshape(nodes, nodes).copy(), counts.copy(), allowed.reshape(nodes, nodes)
        by_node = np.argsort(events.node.astype(np.uint16), kind="stable")
        starts, cost = np.concatenate([[0], np.cumsum(events.counts)]), np.append(exposure, 1.0)
        intensity, groups = np.empty(len(events)), batches(events.counts * nodes, _DESIGN_ENTRIES)
        room = np.empty((max(starts[group.stop] - starts[group.start] for group in groups), nodes + 1))

        def column(first: int, target: int) -> None:
            X, use = room[starts[target] - first : starts[target + 1] - first], np.append(allowed[target], True)
            theta = np.append(K[target], max(counts[target], 1e-3))
            theta[use] = maximise(X if use.all() else X[:, use], cost[use], theta[use], 1e-4) if len(X) else 0
            K[target], counts[target] = theta[:-1], theta[-1]
            intensity[by_node[starts[target] : starts[target + 1]]] = X @ theta

        for group in groups:
            children = by_node[starts[group.start] : starts[group.stop]]
            decayed_counts(events, rate, events.t[children], room[: len(children), :-1])
            room[: len(children), -1] = self._shape[children]
            list(thread_map(partial(column, starts[group.start]), range(group.start, group.stop)))
        return Solution(K.ravel(), counts, intensity)


def _padded(nodes: int) -> int:
    return -(-nodes // 16) * 16


def _chunks(*columns: tuple[Array, float]) -> Iterator[list[Array]]:
    """Yield the columns in pieces of one length, each padded with its own harmless value."""
    padded = [np.pad(values, (0, -len(values) % _CHUNK), constant_values=fill) for values, fill in columns]
    for start in range(0, len(padded[0]), _CHUNK):
        yield [values[start : start + _CHUNK] for values in padded]


@jax.jit
def _states(state: Any, decay: Any, node: Any) -> Any:
    def step(state: Any, event: Any) -> Any:
        state = state * event[0] + (jnp.arange(len(state), dtype=jnp.int32) == event[1])
        return state, state

    return lax.scan(step, state, (decay, node))


@jax.jit
def _sweep(carry: Any, weights: Any, gap: Any, decay: Any, node: Any, background: Any) -> Any:
    def advance(state: Any, event: Any) -> Any:
        gap, decay, node = event
        counts, aged, tied = state
        # Events wait in `tied` until time moves on, so that they never trigger one at the same instant.
        joined = counts + jnp.where(gap > 0, tied, 0.0)
        tied = jnp.where(gap > 0, 0.0, tied) + (jnp.arange(len(tied), dtype=jnp.int32) == node)
        state = jnp.stack([joined * decay, (aged + gap * joined) * decay, tied])
        return state, state[:2]

    state, past = lax.scan(advance, jnp.stack(carry[:3]), (gap, decay, node))
    rows = weights[jnp.maximum(node, 0)]
    intensity = background + (rows * past[:, 0]).sum(axis=1)
    inverse = jnp.where(node >= 0, 1 / intensity, 0.0)[:, None]
    lags = carry[3] + (rows * past[:, 1] * inverse).sum(axis=0)
    return (*state, lags, carry[4].at[jnp.maximum(node, 0)].add(past[:, 0] * inverse)), intensity
