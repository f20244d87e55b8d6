"""Piecewise-constant kernels, whose shape comes from the data alone."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy.optimize import brentq

from mstpp._core.arrays import Array, is_traced, namespace
from mstpp.errors import InputError, check_count
from mstpp.kernels.base import NO_CHILDREN, Kernel, Limits, SpaceKernel, TimeKernel, in_any_direction
from mstpp.kernels.binning import Binner


@dataclass(frozen=True, eq=False)
class Histogram(Kernel):
    """Mass ``mass[k]``, spread evenly over the bin from ``edges[k]`` (left out) to ``edges[k + 1]``."""

    edges: Any = None
    mass: Any = None
    bins: int = 25
    powers: ClassVar = {"mass": 0}
    binned: ClassVar = True
    dimension: ClassVar[int]

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("bins", self.bins)
        if self.edges is None:
            if self.mass is not None:
                raise InputError("A histogram's mass needs its edges. Give both, or neither.")
            return
        edges = np.asarray(self.edges, float)
        if edges.ndim != 1 or len(edges) < 2 or not (0 <= edges[0] < edges[-1] < np.inf and (np.diff(edges) > 0).all()):
            raise InputError(f"A histogram's edges must be finite and rise from 0 or more, but they are {edges}.")
        object.__setattr__(self, "edges", edges)
        object.__setattr__(self, "bins", len(edges) - 1)
        # A mass that JAX is tracing has no values to check.
        if self.mass is not None and not is_traced(self.mass):
            mass = np.asarray(self.mass, float)
            if mass.shape != (self.bins,) or not ((mass >= 0).all() and abs(mass.sum() - 1) < 1e-6):
                raise InputError(f"A histogram's mass must be {self.bins} shares that sum to 1, but it is {mass}.")
            object.__setattr__(self, "mass", mass)

    @property
    def sizes(self) -> Array:
        """Each bin's length, or each ring's exact area."""
        return np.diff(self._size(self.edges))

    @property
    def bin_edges(self) -> Array | None:
        return self.edges

    @cached_property
    def bin_heights(self) -> Array:
        return np.concatenate([[0], self.mass / self.sizes, [0]])

    def _size(self, limit: Any) -> Any:
        return limit if self.dimension == 1 else np.pi * limit**2

    def laid_out(self, first: float, limit: float, tick: float = 0.0, lattice: bool = False) -> Self:
        """Choose missing edges up to `limit`: the first bin is about `first` wide, and each next grows by one factor.

        No bin is narrower than `tick`. On a `lattice` the edges fall halfway between ticks and start
        at half a tick, since tied events never trigger each other.
        """
        if self.edges is not None:
            return self
        first = max(first, tick)
        bins = int(np.clip(limit / first + 1e-6, 1, self.bins))
        powers = np.arange(bins)
        growth = 1.0
        if bins > 1 and first * bins < limit * (1 - 1e-6):
            growth = brentq(
                lambda g: first * np.sum(g**powers) - limit, 1, (limit / first) ** (1 / (bins - 1)), xtol=1e-14
            )
        edges = np.concatenate([[0], np.cumsum(growth**powers)])
        edges = edges / edges[-1] * limit
        if lattice:
            edges = (np.unique(np.floor(edges / tick + 1e-4)) + 0.5) * tick
            edges = edges if len(edges) > 1 else np.array([0.5, 1.5]) * tick
        return replace(self, edges=edges)

    def resumed(self, earlier: Kernel | None) -> Self | None:
        if self.edges is not None or not isinstance(earlier, type(self)) or not self.free:
            return None
        return replace(self, edges=earlier.edges, mass=earlier.mass)

    def started(self, scale: float) -> Self:
        if self.mass is not None:
            return self
        # A heavy tail, so that no bin starts too small to recover.
        mass = -np.diff(1 / (1 + (self.edges / scale) ** self.dimension))
        return replace(self, mass=mass / mass.sum())

    @cached_property
    def _binner(self) -> Binner:
        return Binner(self.edges)

    def _height(self, reach: Any) -> Any:
        xp = namespace(reach, self.mass)
        if (
            xp is np
            and isinstance(reach, np.ndarray)
            and reach.dtype == float
            and reach.size > 1000
            and reach.min() >= 0
        ):
            return self.bin_heights.take(self._binner(reach))
        # For few edges, comparing with all is much the quicker under XLA.
        method = {} if xp is np else {"method": "compare_all"}
        index = xp.clip(xp.searchsorted(self.edges, reach, **method) - 1, 0, self.bins - 1)
        inside = (reach >= self.edges[0]) & (reach <= self.edges[-1])
        return xp.where(inside, xp.asarray(self.mass / self.sizes)[index], 0.0)

    def integral(self, limit: Any) -> Any:
        xp = namespace(limit, self.mass)
        total = xp.cumsum(xp.pad(self.mass, (1, 0)))
        return xp.interp(self._size(limit), self._size(self.edges), total)

    def mean(self, limit: float = np.inf) -> float:
        edges, d = np.minimum(self.edges, limit), self.dimension
        height = self.mass / self.sizes
        return float(d / (d + 1) * (height @ np.diff(edges ** (d + 1))) / (height @ np.diff(edges**d)))

    def to_vector(self) -> Array:
        return np.sqrt(self.mass) if self.free else np.empty(0)

    def from_vector(self, vector: Array, widths: Limits) -> Self:
        return replace(self, mass=vector**2 / (vector @ vector)) if self.free else self

    def updated(self, statistics: Array, limits: Array, weights: Array, widths: Limits) -> Self:
        """Set ``mass = counts / (exposure + shift)``, with the shift at which the masses sum to 1.

        `statistics` holds the expected count in each bin.
        """
        if not self.free or statistics.sum() < NO_CHILDREN:
            return self
        used = statistics > 1e-200
        counts, exposure = statistics[used], self.bin_exposure(limits, weights)[used]
        exposure -= exposure.min()

        def surplus(log_shift: float) -> float:
            return np.sum(counts / (exposure + np.exp(log_shift))) - 1

        low, high = counts[exposure == 0].sum() / 2, 2 * statistics.sum()
        shift = np.exp(brentq(surplus, np.log(low), np.log(high), xtol=1e-14))
        mass = np.zeros(self.bins)
        mass[used] = counts / (exposure + shift)
        return replace(self, mass=mass / mass.sum())

    def bin_exposure(self, limits: Array, weights: Array) -> Array:
        """Return, for each bin, the sum of `weights` times the share of the bin that lies within each of `limits`."""
        index = np.clip(np.searchsorted(self.edges, limits) - 1, 0, self.bins - 1)
        bounds = self.edges**self.dimension
        inside = (np.minimum(limits, self.edges[-1]) ** self.dimension - bounds[index]) / np.diff(bounds)[index]
        beyond = weights.sum() - np.bincount(index, weights, self.bins).cumsum()
        return beyond + np.bincount(index, weights * np.clip(inside, 0, 1), self.bins)

    def _draw(self, rng: np.random.Generator, size: int) -> Array:
        index = rng.choice(self.bins, size, p=self.mass / self.mass.sum())
        bounds = self.edges**self.dimension
        return rng.uniform(bounds[index], bounds[index + 1]) ** (1 / self.dimension)


@dataclass(frozen=True, eq=False)
class TimeHistogram(Histogram, TimeKernel):
    """A lag density that is constant in each bin. Without `edges`, a fit lays out up to `bins` of them."""

    dimension: ClassVar = 1

    def density(self, lag: Any) -> Any:
        return self._height(lag)

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return self._draw(rng, size)


@dataclass(frozen=True, eq=False)
class RadialHistogram(Histogram, SpaceKernel):
    """An offset density that is constant on each ring. Without `edges`, a fit lays out up to `bins` of them."""

    bins: int = 30
    dimension: ClassVar = 2

    def density(self, dx: Any, dy: Any = 0.0) -> Any:
        return self._height(namespace(dx).sqrt(dx**2 + dy**2))

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return in_any_direction(rng, self._draw(rng, size))
