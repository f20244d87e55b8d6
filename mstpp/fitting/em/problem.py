"""One step of EM, for any choice of parts, as a map from one vector of parameters to the next."""

from copy import copy
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from mstpp._core.arrays import Array, bounds
from mstpp._core.records import Record
from mstpp.events import Events
from mstpp.fitting.em.sample import Sample
from mstpp.fitting.prior import EdgePrior
from mstpp.kernels.joint import JointKernel, Widths
from mstpp.pairs.edge_index import EdgeIndex
from mstpp.pairs.engine import Engine
from mstpp.pairs.support import Support
from mstpp.pairs.sweep import Statistics
from mstpp.process.exposure import Exposure

# A node keeps this many background events, so that each of its events stays possible.
_SMALLEST_COUNT = 1e-12
# A kernel much wider than the support is flat within it, and would trade width for weight without end.
_WIDEST_IN_LAGS, _WIDEST_IN_DISTANCES = 3, 2


@dataclass(frozen=True, eq=False)
class Parameters(Record):
    """K along the engine's edges, each node's expected number of background events, and the kernels."""

    K: Array
    counts: Array
    kernels: tuple[JointKernel, ...]
    # Known only where the parameters were solved for exactly.
    intensity: Array | None = None

    def equals(self, other: "Parameters") -> bool:
        """Say whether a sweep would give the same at both."""

        def values(parameters: Parameters) -> list[Array]:
            return [parameters.counts, *(kernel.to_vector() for kernel in parameters.kernels), parameters.K]

        return all(map(np.array_equal, values(self), values(other)))


class Problem:
    """The objective, which is the log-likelihood plus the log prior, and the EM step that raises it.

    The `engine` keeps as many kinds of pair apart as there are `kernels`: one, or those within a node too. Its
    children are those of the `sample`, and K and the background are theirs.
    """

    def __init__(
        self, sample: Sample, support: Support, engine: Engine, prior: EdgePrior, kernels: tuple[JointKernel, ...]
    ) -> None:
        self.sample, self.events, self.prior, events = sample, sample.events, prior, sample.events
        self.exposure = Exposure(events, support, classes=kernels[0].classes(events.mark, len(events)))
        self.sweeps, self._kinds, self._widths = 0, len(kernels), _widths(events, support)
        # How sharply the data decides a kernel's parameters, on the scale on which it decides root counts.
        self._kernel_scale = np.sqrt(len(sample.children) / 4)
        self._use(engine)

    def _use(self, engine: Engine) -> None:
        self.engine, edges = engine, engine.edges
        self.allowed = self.prior.allows(edges, self.events.counts)
        # An edge that no pair lies along has no weight, whether or not the engine has a place for it.
        self.free = self.allowed & (self.prior.constrained(edges, engine.paired * 1.0) > 0)
        self._edge_scale = np.sqrt(np.maximum(self.events.counts, 1.0))[edges.source]
        self._last: tuple[Parameters, Statistics] | None = None
        self._exposed: tuple[tuple[JointKernel, ...], Array] | None = None

    @property
    def edges(self) -> EdgeIndex:
        """The edges that K follows."""
        return self.engine.edges

    def narrowed(self, live: Array) -> "Problem":
        """Return the problem over the edges at positions `live`, with the others held at 0."""
        other = copy(self)
        other._use(self.engine.narrowed(live))
        return other

    def set_background(self, shape: Array) -> None:
        """Give each event's background rate for one background event of its node."""
        self._last = None
        self.engine.set_background(shape)

    def pack(self, parameters: Parameters) -> Array:
        """Return the vector on which EM is accelerated.

        It holds square roots of expected counts: there all entries are about equally well decided,
        and an edge that tends to 0 reaches it as it would any other value.
        """
        kernels = [kernel.to_vector() * self._kernel_scale for kernel in parameters.kernels]
        return np.concatenate([np.sqrt(parameters.K) * self._edge_scale, np.sqrt(parameters.counts), *kernels])

    def unpack(self, vector: Array, like: tuple[JointKernel, ...]) -> Parameters:
        """Return the valid parameters nearest to `vector`, with kernels `like` these."""
        weights, counts, rest = np.split(vector, np.cumsum([len(self.edges), len(self.events.nodes)]))
        parts = np.split(rest / self._kernel_scale, len(like))
        return Parameters(
            K=self.prior.constrained(self.edges, np.square(weights / self._edge_scale)),
            counts=np.maximum(counts**2, _SMALLEST_COUNT) * (self.sample.share > 0),
            kernels=tuple(kernel.from_vector(part, self._widths) for kernel, part in zip(like, parts, strict=True)),
        )

    def sweep(self, parameters: Parameters, detail: bool = False) -> tuple[float, Statistics]:
        """Return the log-likelihood and the E-step's statistics. Asking again at the same point costs nothing."""
        # A repeat still counts, so that a resumed fit, which remembers nothing, counts alike.
        self.sweeps += 1
        point = replace(parameters, kernels=parameters.kernels * (self._kinds // len(parameters.kernels)))
        if self._last is None or not point.equals(self._last[0]) or (detail and self._last[1].intensity is None):
            self._last = None
            self._last = point, self.engine.sweep(point.K, point.counts, point.kernels, detail)
        statistics = self._last[1]
        return statistics.log_intensity - self.compensator(parameters), statistics

    def intensity(self, parameters: Parameters) -> Array:
        """Return the intensity at each event."""
        if parameters.intensity is not None:
            return parameters.intensity
        return np.asarray(self.sweep(parameters, detail=True)[1].intensity)

    def compensator(self, parameters: Parameters) -> float:
        """Return the expected number of events."""
        return float(parameters.counts.sum() + parameters.K @ self.edge_exposure(parameters.kernels))

    def step(self, parameters: Parameters) -> tuple[float, Parameters]:
        """Return the objective at `parameters`, and the next parameters."""
        log_likelihood, statistics = self.sweep(parameters)
        # Under a prior, K is slow to find and moves little, so the kernels go by the K that they have.
        K = parameters.K if self.prior.strength else self.best_K(statistics.offspring, parameters.kernels)
        children = self._children(parameters)
        kernels = self._best_kernels(parameters.kernels, K, statistics)
        following = Parameters(self.best_K(statistics.offspring, kernels), statistics.background, kernels)
        penalty = sum(kernel.penalty(each) for kernel, each in zip(parameters.kernels, children, strict=True))
        return log_likelihood + self.prior.log_density(self.edges, self.free, parameters.K) - penalty, following

    def _children(self, parameters: Parameters) -> list[float]:
        """Return the expected number of children under each kernel."""
        K, exposure, loops = parameters.K, self.edge_exposure(parameters.kernels), self.edges.loops
        total, within = float(K @ exposure), float(K[loops] @ exposure[loops])
        return [total] if len(parameters.kernels) == 1 else [max(total - within, 0.0), within]

    def _by_kernel(self, values: Array, kernels: int) -> list[float]:
        """Sum `values` over the edges that use each of so many `kernels`."""
        total, within = float(values.sum()), float(values[self.edges.loops].sum())
        return [total] if kernels == 1 else [max(total - within, 0.0), within]

    def _best_kernels(
        self, kernels: tuple[JointKernel, ...], K: Array, statistics: Statistics
    ) -> tuple[JointKernel, ...]:
        edges, nodes = self.edges, len(self.events.nodes)
        outgoing = np.bincount(edges.source, K, nodes)
        if len(kernels) == 1:
            pooled = reduce(add, statistics.kernels)
            return (kernels[0].updated(pooled, self.exposure.parents(outgoing), self._widths),)
        within = np.bincount(edges.source[edges.loops], K[edges.loops], nodes)
        return tuple(
            kernel.updated(sums, self.exposure.parents(weights), self._widths)
            for kernel, sums, weights in zip(
                kernels, statistics.kernels, (np.maximum(outgoing - within, 0), within), strict=True
            )
        )

    def edge_exposure(self, kernels: tuple[JointKernel, ...]) -> Array:
        """Return each edge's expected number of children at weight 1."""
        if self._exposed is None or self._exposed[0] is not kernels:
            self._exposed = kernels, self.exposure.along(kernels, self.edges.source, self.edges.loops)
        return self._exposed[1]

    def best_K(self, offspring: Array, kernels: tuple[JointKernel, ...]) -> Array:
        """Return the K that best explains these expected numbers of children."""
        children = self._by_kernel(offspring, len(kernels))
        factors = [1 + kernel.toll(each) for kernel, each in zip(kernels, children, strict=True)]
        exposure = self.edge_exposure(kernels) * factors[0]
        exposure[self.edges.loops] *= factors[-1] / factors[0]
        return self.prior.best_weights(self.edges, self.free, offspring, exposure)

    def centred_prior(self, parameters: Parameters, strength: float) -> EdgePrior:
        """Return the prior of this `strength` whose modes are the mean weights of `parameters`."""
        children = parameters.K * self.edge_exposure(parameters.kernels)
        within = float(children[self.edges.loops].sum())
        exposure = np.array([self.exposure.of(parameters.kernels[k]) for k in (0, -1)])
        return self.prior.centred(strength, (float(children.sum()) - within, within), exposure, self.events.counts)

    def solved(self, parameters: Parameters) -> Parameters | None:
        """Return the exact best K and background for the kernels of `parameters`, where the engine can find them."""
        if self.prior.symmetric or self.prior.strength:
            return None
        exposure = np.maximum(self.exposure.of(parameters.kernels[0]), 1e-12)
        solution = self.engine.solve(parameters.K, parameters.counts, parameters.kernels, exposure, self.allowed)
        return None if solution is None else Parameters(*solution[:2], parameters.kernels, solution.intensity)


def _widths(events: Events, support: Support) -> Widths:
    """Return the widths that a parametric kernel may take: from the data's resolution to beyond the support."""
    shortest = max(events.clock.tick / 4, events.duration * 1e-12)
    in_time = shortest, max(shortest, _WIDEST_IN_LAGS * min(events.duration, support.max_lag))
    if support.max_distance is None or events.xy is None:
        return Widths(in_time, (1.0, 1.0))
    low, high = bounds(events.xy)
    widest = _WIDEST_IN_DISTANCES * min(float((high - low).sum()), support.max_distance)
    return Widths(in_time, (events.resolution, max(widest, events.resolution)))
