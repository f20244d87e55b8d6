"""One step of EM, for any choice of kernels, as a map from one vector of parameters to the next."""

from copy import copy
from dataclasses import dataclass, replace
from typing import Any, cast

import jax
import numpy as np

from mstpp._core.arrays import Array
from mstpp.events import Events
from mstpp.fitting.em.updates import log_bounds, updated, with_logs
from mstpp.fitting.exposure import Exposure
from mstpp.kernels.base import Kernel
from mstpp.kernels.histogram import Histogram
from mstpp.pairs.blocks import Channel, Layout, edge_keys, is_among
from mstpp.pairs.engine import Engine, PairEngine
from mstpp.pairs.recursion import RecursionEngine
from mstpp.pairs.sweep import Statistics

_SMALLEST_COUNT = 1e-12
# The weight of an edge that is left out: too small to matter, yet a sweep shows whether it would grow.
DORMANT = 1e-60


@dataclass(frozen=True)
class Parameters:
    """K along the engine's keys, each node's expected number of background events, and the kernels."""

    K: Array
    counts: Array
    channels: tuple[Channel, ...]
    # Known only where the parameters were solved for exactly.
    intensity: Array | None = None


@dataclass(frozen=True)
class Prior:
    """A gamma prior on each entry of K, worth `strength` children, whose mode is `within` or `between` nodes."""

    strength: float = 0.0
    within: float = 1.0
    between: float = 1.0


class Problem:
    """The objective, which is the log-likelihood plus any log prior, and the EM step that raises it."""

    def __init__(self, events: Events, layout: Layout, engine: Engine, symmetric: bool) -> None:
        self.events, self.engine, self.prior = events, engine, Prior()
        self.exposure = Exposure(events, layout.max_lag, layout.max_distance)
        nodes, keys = len(events.nodes), engine.keys
        self.target, self.source = (part.astype(np.int32) for part in np.divmod(keys, nodes))
        self.loops = np.flatnonzero(self.source == self.target)
        self.mirror = np.searchsorted(keys, edge_keys(self.target, self.source, nodes)) if symmetric else None
        seen = events.counts > 0
        self.allowed = seen[self.source] & seen[self.target]
        if layout.allowed is not None:
            self.allowed &= is_among(keys, layout.allowed)
        self.sweeps, self._kinds = 0, len(layout.channels)
        self._last: tuple[Parameters, Statistics] | None = None
        self._weight = np.sqrt(np.maximum(events.counts, 1.0))[self.source]
        # How sharply the data decides a kernel's parameters, on the scale on which it decides root counts.
        self._kernel_weight = np.sqrt(len(events) / 4)
        # A kernel much wider than the support is flat within it, and would trade width for weight without end.
        shortest = max(events.clock.tick / 4, events.duration * 1e-12)
        self._bounds = [(shortest, max(shortest, 3 * min(events.duration, layout.max_lag))), (1.0, 1.0)]
        if layout.max_distance is not None and events.xy is not None:
            extent = float(np.ptp(events.xy[:, 0]) + np.ptp(events.xy[:, 1]))
            self._bounds[1] = (events.resolution, max(2 * min(extent, layout.max_distance), events.resolution))

    def narrowed(self, live: Array) -> "Problem":
        """Return the problem over the edges at positions `live`, with the others held at 0."""
        other = copy(self)
        other.source, other.target, other.allowed = self.source[live], self.target[live], self.allowed[live]
        other.loops, other._weight = np.flatnonzero(other.source == other.target), self._weight[live]
        other.mirror = None if self.mirror is None else np.searchsorted(live, self.mirror[live])
        other.engine, other._last = cast(PairEngine, self.engine).narrowed(live), None
        return other

    def set_background(self, shape: Array) -> None:
        """Give each event's background rate for one background event of its node."""
        self._last = None
        self.engine.set_background(shape)

    def pack(self, at: Parameters) -> Array:
        """Return the vector on which EM is accelerated.

        It holds square roots of expected counts: there all entries are about equally well decided,
        and an edge that tends to 0 reaches it as it would any other value.
        """
        parts = [np.sqrt(at.K) * self._weight, np.sqrt(at.counts)]
        for kernel in _free_kernels(at.channels):
            values = (
                np.sqrt(kernel.mass)
                if isinstance(kernel, Histogram)
                else np.log([getattr(kernel, n) for n in kernel.free]) / 2
            )
            parts.append(values * self._kernel_weight)
        return np.concatenate(parts)

    def unpack(self, vector: Array, like: tuple[Channel, ...]) -> Parameters:
        """Return the valid parameters nearest to `vector`."""
        edges, at = len(self.source), len(self.source) + len(self.events.nodes)
        K = np.square(vector[:edges] / self._weight)
        if self.mirror is not None:
            K = (K + K[self.mirror]) / 2
        counts = np.maximum(vector[edges:at] ** 2, _SMALLEST_COUNT) * (self.events.counts > 0)
        channels = []
        for channel in like:
            kernels: list = list(channel)
            for k, kernel in enumerate(channel):
                if kernel is None or not kernel.free:
                    continue
                size = kernel.bins if isinstance(kernel, Histogram) else len(kernel.free)
                values, at = vector[at : at + size] / self._kernel_weight, at + size
                if isinstance(kernel, Histogram):
                    kernels[k] = replace(kernel, mass=values**2 / (values @ values))
                else:
                    kernels[k] = with_logs(kernel, np.clip(2 * values, *log_bounds(kernel, self._bounds[k])))
            channels.append(Channel(*kernels))
        return Parameters(K, counts, tuple(channels))

    def sweep(self, at: Parameters, detail: bool = False) -> tuple[float, Statistics]:
        """Return the log-likelihood and the E-step's statistics. Asking again at the same point costs nothing."""
        # A repeat still counts, so that a resumed fit, which remembers nothing, counts alike.
        self.sweeps += 1
        point = replace(at, channels=at.channels * (self._kinds // len(at.channels)))
        if self._last is None or not _same(point, self._last[0]) or (detail and self._last[1].intensity is None):
            self._last = None
            self._last = point, self.engine.sweep(point.K, point.counts, point.channels, detail)
        found = self._last[1]
        return found.log_intensity - self.expected(at), found

    def expected(self, at: Parameters) -> float:
        """Return the expected number of events."""
        return float(at.counts.sum() + at.K @ self.edge_exposure(at.channels))

    def log_prior(self, K: Array) -> float:
        """Return the log prior, relative to its peak."""
        if not self.prior.strength:
            return 0.0
        ratio = np.maximum(K / self._prior_mode(), 1e-300)[self.allowed]
        return self.prior.strength * float(np.sum(np.log(ratio) - ratio + 1))

    def step(self, at: Parameters) -> tuple[float, Parameters]:
        """Return the objective at `at`, and the next parameters."""
        likelihood, found = self.sweep(at)
        K, channels = self.best_K(found.offspring, at.channels), []
        outgoing = np.bincount(self.source, K, len(at.counts))
        loads, kernels = [outgoing], [[np.sum(part, axis=0) for part in zip(*found.kernels, strict=True)]]
        if len(at.channels) > 1:
            within = np.bincount(self.source[self.loops], K[self.loops], len(outgoing))
            loads, kernels = [np.maximum(outgoing - within, 0), within], found.kernels
        exposure = self.exposure
        lags = np.append(exposure.time_left, exposure.max_lag)
        with jax.enable_x64(True):
            for (time, space), statistics, load in zip(at.channels, kernels, loads, strict=True):
                if time.free:
                    weights = np.append(load[exposure.late_node], load @ exposure.early_counts) * exposure.in_space(
                        space
                    )
                    time = updated(time, statistics[0], lags, weights, self._bounds[0])
                if space is not None:
                    weights = np.array([load @ exposure.in_time(time)])
                    space = updated(space, statistics[1], np.array([exposure.max_distance]), weights, self._bounds[1])
                channels.append(Channel(time, space))
        following = Parameters(self.best_K(found.offspring, tuple(channels)), found.background, tuple(channels))
        return likelihood + self.log_prior(at.K), following

    def edge_exposure(self, channels: tuple[Channel, ...]) -> Array:
        """Return each edge's expected number of children at weight 1."""
        with jax.enable_x64(True):
            exposure = self.exposure.of(*channels[0]).take(self.source)
            if len(channels) > 1:
                exposure[self.loops] = self.exposure.of(*channels[1])[self.source[self.loops]]
        return exposure

    def best_K(self, offspring: Array, channels: tuple[Channel, ...]) -> Array:
        """Return the K that best explains these expected numbers of children."""
        exposure = self.edge_exposure(channels)
        if self.prior.strength:
            offspring = offspring + self.prior.strength * self.allowed
            exposure += self.prior.strength / self._prior_mode()
        if self.mirror is not None:
            offspring, exposure = offspring + offspring[self.mirror], exposure + exposure[self.mirror]
        return offspring / np.maximum(exposure, 1e-300, out=exposure)

    def solved(self, at: Parameters) -> Parameters | None:
        """Return the exact best K and background for the kernels of `at`, where the engine can find them."""
        if not isinstance(self.engine, RecursionEngine) or self.mirror is not None or self.prior.strength:
            return None
        exposure = np.maximum(self.exposure.of(*at.channels[0]), 1e-12)
        K, counts, intensity = self.engine.solve(at.K, at.counts, at.channels[0].time.rate, exposure, self.allowed)  # type: ignore[attr-defined]
        return Parameters(K, counts, at.channels, intensity)

    def _prior_mode(self) -> Array:
        mode = np.full(len(self.source), self.prior.between)
        mode[self.loops] = self.prior.within
        return mode


def _same(one: Parameters, other: Parameters) -> bool:
    def values(at: Parameters) -> list[Any]:
        kernels = [kernel for channel in at.channels for kernel in channel if kernel is not None]
        return [at.counts, *(value for kernel in kernels for value in kernel.parameters.values()), at.K]

    return all(map(np.array_equal, values(one), values(other)))


def _free_kernels(channels: tuple[Channel, ...]) -> list[Kernel]:
    return [kernel for channel in channels for kernel in channel if kernel is not None and kernel.free]
