"""One kernel for every scale: a mixture that can be both quick and wide, and slow and narrow."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from mstpp._core.arrays import Array
from mstpp.kernels.base import NO_CHILDREN, in_any_direction
from mstpp.kernels.cells import LAGS_PER_DOUBLING, RINGS_PER_DOUBLING, Cells, Steps
from mstpp.kernels.histogram import RadialHistogram, TimeHistogram
from mstpp.kernels.joint import JointKernel, KernelStatistics, Parents, Widths

# A wide shape holds so many chance pairs that their noise alone would pass for several per cent of the events. So a
# shape with c children costs _PRICE * log(1 + c / few), and lasts only if it stands about 2 * sqrt(_PRICE) standard
# errors above chance. Sharp shapes barely overlap, so chance has more tries among them, and they cost more.
_PRICE, _SHARPNESS = 2.0, 0.4
# That `few`, for each level of thrift. Shapes must find the data before small ones are made to pay. One chance pair
# can fill a sharp shape, so its `few` is less by the root of its sharpness.
_FEW = (np.inf, 100.0, 5.0)
# EM cannot revive an exact zero.
_LEAST_WEIGHT = 1e-10
# A shape that has died cannot return by itself, so between climbs each lends this share to its neighbours.
_LENT = 0.3
# A shape starts in proportion to this power of its share that lies in the support.
_SHYNESS = 3
_STEPS = 20


@dataclass(frozen=True, eq=False, repr=False)
class Multiscale(JointKernel):
    """The shapes of `cells`, cut off at their support, and mixed by `weights` that sum to 1."""

    cells: Cells
    weights: Array
    thrift: int = 0

    @classmethod
    def started(cls, cells: Cells) -> "Multiscale":
        """Return a mixture of all shapes, in which the many sharp ones weigh no more than the smooth ones.

        Shapes at the support's edge start small. They hold the most chance pairs, so EM is slowest to empty them.
        """
        return cls(cells, _normalised(cells.held**_SHYNESS / np.sqrt(cells.lag_shapes[:, :1]), cells))

    @cached_property
    def cell_mass(self) -> Array:
        """The mass in each (lag, ring) cell."""
        return self.cells.spread_out(self.weights) * self.cells.inside

    @cached_property
    def time(self) -> TimeHistogram:  # type: ignore[override]
        """The margin in lag."""
        mass = self.cell_mass.sum(axis=1)
        return TimeHistogram(self.cells.lags, mass / mass.sum())

    @cached_property
    def space(self) -> RadialHistogram | None:  # type: ignore[override]
        """The margin in distance."""
        mass = self.cell_mass.sum(axis=0)
        return None if self.cells.distances is None else RadialHistogram(self.cells.distances, mass / mass.sum())

    @property
    def degrees_of_freedom(self) -> float:
        # The weights are many, but positive and smooth. What they can fit of noise goes by the scales they span.
        lags, distances = self.cells.lags, self.cells.distances
        in_space = 1 if distances is None else 1 + LAGS_PER_DOUBLING * np.log2(distances[-1] / distances[1])
        return float(np.sqrt((len(lags) - 1) * in_space)) / 3

    @cached_property
    def table(self) -> Array:
        rings = (0, 0) if self.cells.distances is None else (1, 1)
        return np.pad(self.cell_mass / self.cells.sizes, ((1, 1), rings))

    def density(self, lag: Array, reach: tuple[Array, ...]) -> Array:
        index = self.cells.binners[0](np.maximum(lag, 0.0)).astype(np.intp) * self.table.shape[1]
        if reach:
            index += self.cells.binners[1](np.ascontiguousarray(reach[0], float))
        return self.table.take(index)

    def rate(self, lag: Array, max_distance: float | None) -> Array:
        return np.asarray(self.time.density(lag))

    def mass(self, lag: Array, max_distance: float | None) -> Array:
        return self.time.mass_within(lag)

    def sample(self, rng: np.random.Generator, size: int) -> tuple[Array, Array | None]:
        drawn = rng.choice(self.cell_mass.size, size, p=self.cell_mass.ravel() / self.cell_mass.sum())
        (row, ring), lags, distances = np.divmod(drawn, self.cell_mass.shape[1]), self.cells.lags, self.cells.distances
        lag = rng.uniform(lags[row], lags[row + 1])
        if distances is None:
            return lag, None
        return lag, in_any_direction(rng, np.sqrt(rng.uniform(distances[ring] ** 2, distances[ring + 1] ** 2)))

    def to_vector(self) -> Array:
        return np.sqrt(self.weights[self.cells.usable])

    def from_vector(self, vector: Array, widths: Widths) -> "Multiscale":
        weights = np.zeros(self.weights.shape)
        weights[self.cells.usable] = vector**2
        return replace(self, weights=_normalised(weights, self.cells))

    def updated(self, statistics: KernelStatistics, parents: Parents, widths: Widths) -> "Multiscale":
        """Take steps of EM on the cells' counts, which are far cheaper than sweeps."""
        cells, weights = self.cells, self.weights
        counts = statistics.cells[1:-1] if cells.distances is None else statistics.cells[1:-1, 1:-1]
        if (children := counts.sum()) < NO_CHILDREN:
            return self
        exposure = cells.gathered(self.time.bin_exposure(parents.lags, parents.weights)[:, None])
        exposure = np.maximum(exposure / max(np.sum(exposure * weights), 1e-300), 1e-6)
        for _ in range(_STEPS):
            found = weights * cells.gathered(counts / (cells.spread_out(weights) + 1e-200))
            weights = found / children / (exposure + self._prices / (children * weights + self._few))
        return replace(self, weights=_normalised(weights, cells))

    @property
    def _prices(self) -> Array:
        return _PRICE * (1 + _SHARPNESS * np.log(self.cells.lag_shapes[:, :1]))

    @property
    def _few(self) -> Array:
        return _FEW[int(self.thrift)] / np.sqrt(self.cells.lag_shapes[:, :1])

    def thrifty(self, level: int) -> "Multiscale":
        lent = self.cells.to_neighbours(self.weights)
        return replace(self, weights=_normalised((1 - _LENT) * self.weights + _LENT * lent, self.cells), thrift=level)

    def penalty(self, children: float) -> float:
        return float(np.sum(self._prices * np.log1p(children * self.weights / self._few)))

    def toll(self, children: float) -> float:
        return float(np.sum(self._prices * self.weights / (children * self.weights + self._few)))

    def within(self, steps: Steps) -> "Multiscale":
        cells = self.cells.within(steps)
        weights = self.weights * cells.held / np.maximum(self.cells.held, 1e-12)
        # A shorter support keeps the shapes that it cuts, since their weights were fitted.
        return replace(self, cells=cells, weights=np.maximum(weights, _LEAST_WEIGHT * cells.usable) / weights.sum())


def mean_mixture(kernel: JointKernel) -> Multiscale:
    """Return a multiscale kernel's mean over its classes of marks."""
    parts = cast(tuple[Multiscale, ...], kernel.parts)
    return replace(parts[0], weights=np.tensordot(kernel.of_children, [part.weights for part in parts], 1))


def core_steps(kernels: tuple[JointKernel, ...], spared: float) -> Steps:
    """Return the staircase that leaves out each multiscale kernel's thinnest cells, up to a share `spared` of it."""
    mixtures = [mean_mixture(kernel) for kernel in kernels]
    cells, kept = mixtures[0].cells, np.zeros(mixtures[0].cell_mass.size, bool)
    for mixture in mixtures:
        thinnest = np.argsort((mixture.cell_mass / cells.sizes).ravel(), kind="stable")
        kept[thinnest] |= np.cumsum(mixture.cell_mass.ravel()[thinnest]) > spared
    needed = (kept.reshape(cells.inside.shape) * np.arange(1, len(cells.lags))[:, None]).max(axis=0)
    # Each step costs look-ups, so there is at most one for each doubling, from the widest ring that is needed.
    inward = np.maximum.accumulate(np.trim_zeros(needed[::-1], "f"))
    ends = np.minimum(
        np.arange(len(inward)) // RINGS_PER_DOUBLING * RINGS_PER_DOUBLING + RINGS_PER_DOUBLING - 1, len(inward) - 1
    )
    reach = np.pad(inward[ends][::-1], (0, len(needed) - len(inward)))
    return replace(cells, reach=np.minimum(reach, cells.reach)).steps


def _normalised(weights: Array, cells: Cells) -> Array:
    weights = np.maximum(weights / max(weights.sum(), 1e-300), _LEAST_WEIGHT) * cells.usable
    return weights / weights.sum()
