"""A kernel for each class of marks, such as magnitudes, so that a mark changes how many children come, and where."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mstpp._core.arrays import Array
from mstpp.kernels.cells import Steps
from mstpp.kernels.histogram import RadialHistogram, TimeHistogram
from mstpp.kernels.joint import JointKernel, KernelStatistics, Parents, Widths

# A class borrows so many children from its neighbour on the typical side: for its shape, and for its fertility.
_LENT_FOR_SHAPE, _LENT_FOR_FERTILITY = 20.0, 1.0
_LOW_QUANTILES = (1 / 16, 1 / 4)
_FEWEST_IN_CLASS = 3
_MARGIN_BINS = 120


@dataclass(frozen=True, eq=False, repr=False)
class Marked(JointKernel):
    """An event of class c has ``fertilities[c]`` times the mean number of children, which follow ``kernels[c]``.

    Class c holds the marks above ``bounds[c - 1]``, up to ``bounds[c]``, and a blank mark is of the `typical` class.
    `shares` and `means` are each class's share of the events and its mean mark. As a whole it is the mean kernel.
    """

    kernels: tuple[JointKernel, ...]
    fertilities: Array
    bounds: Array
    typical: int
    shares: Array
    means: Array

    @classmethod
    def started(cls, kernel: JointKernel, mark: Array) -> "Marked":
        """Give each class of these marks the same `kernel`.

        Each class above the median holds half as many events as the last, whatever the marks' scale.
        """
        known = mark[~np.isnan(mark)]
        halvings = np.arange(1, max(np.log2(len(known) / _FEWEST_IN_CLASS), 2))
        bounds = np.unique(np.quantile(known, [*_LOW_QUANTILES, *1 - 0.5**halvings], method="lower"))
        bounds = bounds[bounds < known.max()]
        if not len(bounds) and known.min() < known.max():
            bounds = np.array([known[known < known.max()].max()])
        size, typical = len(bounds) + 1, int(np.searchsorted(bounds, np.quantile(known, 0.5, method="lower")))
        sizes = np.bincount(found := np.searchsorted(bounds, known), minlength=size)
        shares = (sizes + (len(mark) - len(known)) * (np.arange(size) == typical)) / len(mark)
        return cls((kernel,) * size, np.ones(size), bounds, typical, shares, np.bincount(found, known) / sizes)

    @property
    def parts(self) -> tuple[JointKernel, ...]:
        return self.kernels

    @property
    def fertility(self) -> Array:
        return self.fertilities

    @property
    def of_children(self) -> Array:
        return self.fertilities * self.shares

    def classes(self, mark: Array | None, size: int) -> Array:
        if mark is None:
            return np.full(size, self.typical, np.uint8)
        return np.where(np.isnan(mark), self.typical, np.searchsorted(self.bounds, mark)).astype(np.uint8)

    def gathered(self, statistics: list[KernelStatistics]) -> KernelStatistics:
        cells, time, space = zip(*((each.cells, each.time, each.space) for each in statistics), strict=True)
        return KernelStatistics(np.array(cells), np.array(time), np.array(space))

    @cached_property
    def time(self) -> TimeHistogram:  # type: ignore[override]
        """The margin in lag, over all children."""
        return TimeHistogram(*self._margin(0))

    @cached_property
    def space(self) -> RadialHistogram | None:  # type: ignore[override]
        """The margin in distance, over all children."""
        return None if self.kernels[0].space is None else RadialHistogram(*self._margin(1))

    def _margin(self, axis: int) -> tuple[Array, Array]:
        margins = [kernel.margins[axis] for kernel in self.kernels]
        edges = margins[0].bin_edges
        if edges is None:
            low, high = min(each.quantile(1e-3) for each in margins), max(each.quantile(1 - 1e-4) for each in margins)
            edges = np.append(0, np.geomspace(low, min(high, 1e12 * low), _MARGIN_BINS))
        mass = np.maximum(np.diff(self.of_children @ np.array([each.mass_within(edges) for each in margins])), 0)
        return edges, mass / mass.sum()

    @property
    def isotropic(self) -> bool:
        return self.kernels[0].isotropic

    @property
    def degrees_of_freedom(self) -> float:
        # A class has a fertility of its own, but mostly its neighbour's shape, unless it has children to spare.
        return self.kernels[0].degrees_of_freedom + 2 * (len(self.kernels) - 1)

    @property
    def table(self) -> Array:
        return np.array([factor * kernel.table for factor, kernel in zip(self.fertilities, self.kernels, strict=True)])

    def density(self, lag: Array, reach: tuple[Array, ...]) -> Array:
        return np.tensordot(self.of_children, [kernel.density(lag, reach) for kernel in self.kernels], 1)

    def rate(self, lag: Array, max_distance: float | None) -> Array:
        return np.tensordot(self.of_children, [kernel.rate(lag, max_distance) for kernel in self.kernels], 1)

    def mass(self, lag: Array, max_distance: float | None) -> Array:
        return np.tensordot(self.of_children, [kernel.mass(lag, max_distance) for kernel in self.kernels], 1)

    def sample(self, rng: np.random.Generator, size: int) -> tuple[Array, Array | None]:
        return self.sample_for(rng, rng.choice(len(self.kernels), size, p=self.of_children / self.of_children.sum()))

    def sample_for(self, rng: np.random.Generator, classes: Array) -> tuple[Array, Array | None]:
        lag, offset = np.empty(len(classes)), None if self.kernels[0].space is None else np.empty((len(classes), 2))
        for k, kernel in enumerate(self.kernels):
            lag[classes == k], drawn = kernel.sample(rng, int(np.sum(classes == k)))
            if offset is not None:
                offset[classes == k] = drawn
        return lag, offset

    def to_vector(self) -> Array:
        # A class's kernel is as well decided as it has children.
        scaled = (kernel.to_vector() * scale for kernel, scale in zip(self.kernels, self._scales, strict=True))
        return np.concatenate([np.sqrt(self.of_children), *scaled])

    @property
    def _scales(self) -> Array:
        return (self.shares / len(self.shares)) ** 0.25

    def from_vector(self, vector: Array, widths: Widths) -> "Marked":
        roots, rest = np.split(vector, [len(self.kernels)])
        parts = zip(self.kernels, np.split(rest, len(self.kernels)), self._scales, strict=True)
        kernels = tuple(kernel.from_vector(part / scale, widths) for kernel, part, scale in parts)
        return self._with(kernels, (roots**2 + 1e-12) / self.shares)

    def updated(self, statistics: KernelStatistics, parents: Parents, widths: Widths) -> "Marked":
        """Update the typical class, and then each class outward from it, with a loan from the one before."""
        size, typical = len(self.kernels), self.typical
        kernels, fertilities, lent = list(self.kernels), np.empty(size), dict[int, KernelStatistics]()
        for k in (typical, *range(typical + 1, size), *range(typical - 1, -1, -1)):
            own = KernelStatistics(statistics.cells[k], statistics.time[k], statistics.space[k])
            inner = k + int(np.sign(typical - k))
            lent[k] = own if k == typical else own + lent[inner].scaled_to(_LENT_FOR_SHAPE)
            lags, weights = parents.lags[parents.classes == k], parents.weights[parents.classes == k]
            exposure = max(float(weights @ kernels[k].mass(lags, parents.max_distance)), 1e-300)
            those = Parents(lags, weights * (lent[k].children / exposure), parents.max_distance)
            kernels[k] = kernels[k].updated(lent[k], those, widths)
            exposure = float(weights @ kernels[k].mass(lags, parents.max_distance))
            exposure *= 1 + kernels[k].toll(own.children)
            before = self.fertilities[k] if k == typical else fertilities[inner]
            fertilities[k] = (own.children + _LENT_FOR_FERTILITY) / (exposure + _LENT_FOR_FERTILITY / before)
        return self._with(tuple(kernels), fertilities)

    def _with(self, kernels: tuple[JointKernel, ...], fertilities: Array) -> "Marked":
        return replace(self, kernels=kernels, fertilities=fertilities / (fertilities @ self.shares))

    def within(self, steps: Steps) -> "Marked":
        return replace(self, kernels=tuple(kernel.within(steps) for kernel in self.kernels))

    def thrifty(self, level: int) -> "Marked":
        return replace(self, kernels=tuple(kernel.thrifty(level) for kernel in self.kernels))

    def penalty(self, children: float) -> float:
        return sum(
            kernel.penalty(children * share) for kernel, share in zip(self.kernels, self.of_children, strict=True)
        )

    def toll(self, children: float) -> float:
        shares = zip(self.kernels, self.of_children, strict=True)
        return sum(share * kernel.toll(children * share) for kernel, share in shares)
