"""The density of a child's lag and offset together. All code past the kernels sees this, and not its margins."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from mstpp._core.arrays import Array, in_double_precision
from mstpp._core.records import Record
from mstpp.kernels.base import Kernel, Limits, SpaceKernel, TimeKernel
from mstpp.kernels.cells import Steps


class Widths(NamedTuple):
    """The least and greatest width that a parametric kernel may take, in time and in space."""

    time: Limits
    space: Limits


class Parents(NamedTuple):
    """What an M-step needs of the events as parents: they can be seen to have ``weights @ mass(lags)`` children.

    For a kernel that goes by marks, `classes` holds the class of each.
    """

    lags: Array
    weights: Array
    max_distance: float | None
    classes: Array | None = None


@dataclass(frozen=True)
class KernelStatistics:
    """Sums over pairs, each weighted by the probability that it is parent and child.

    `cells` counts them in the cells of the kernel's `table`. For a kernel that is given by a formula,
    `time` or `space` holds their number and then the sums of the kernel's `features`.
    """

    cells: Array
    time: Array
    space: Array

    def __add__(self, other: "KernelStatistics") -> "KernelStatistics":
        return KernelStatistics(self.cells + other.cells, self.time + other.time, self.space + other.space)

    @property
    def children(self) -> float:
        """The expected number of children."""
        return float(self.time[0] if len(self.time) else self.cells.sum())

    def scaled_to(self, children: float) -> "KernelStatistics":
        """Return the sums for that many `children` like these."""
        factor = children / max(self.children, 1e-12)
        return KernelStatistics(self.cells * factor, self.time * factor, self.space * factor)


class JointKernel(Record, ABC):
    """A density over lag and offset, whose margins are `time` and `space`. Without places, `space` is None.

    To the sweep it is a `table` over the bins of its margins, times the formula of any margin that has no bins.
    """

    time: TimeKernel
    space: SpaceKernel | None

    @property
    def margins(self) -> list[Kernel]:
        """The time kernel, and any space kernel."""
        return [self.time] if self.space is None else [self.time, self.space]

    @property
    def isotropic(self) -> bool:
        """Whether the density is the same in every direction."""
        return self.space is None or self.space.isotropic

    @property
    @abstractmethod
    def degrees_of_freedom(self) -> float:
        """How many numbers were free to follow the data."""

    @property
    @abstractmethod
    def table(self) -> Array:
        """The density in each (lag bin, distance bin), with an empty bin at both ends. A formula has one bin, of 1."""

    @abstractmethod
    def density(self, lag: Array, reach: tuple[Array, ...]) -> Array:
        """Return the density per unit time and area. `reach` is (distance,), or (dx, dy), or empty without places."""

    @abstractmethod
    def rate(self, lag: Array, max_distance: float | None) -> Array:
        """Return the density per unit time, over all places within `max_distance`."""

    @abstractmethod
    def mass(self, lag: Array, max_distance: float | None) -> Array:
        """Return the mass within each `lag` and within `max_distance`."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, size: int) -> tuple[Array, Array | None]:
        """Draw (size,) lags and (size, 2) offsets."""

    @abstractmethod
    def to_vector(self) -> Array:
        """Return the parameters that are learnt, on a scale where all are about equally well decided."""

    @abstractmethod
    def from_vector(self, vector: Array, widths: Widths) -> Self:
        """Return the valid kernel that is nearest to `vector`."""

    @abstractmethod
    def updated(self, statistics: KernelStatistics, parents: Parents, widths: Widths) -> Self:
        """Return the kernel that best explains `statistics`: the M-step."""

    # What follows has a default that suits a kernel with no marks, no staircase and no penalty.

    @property
    def parts(self) -> tuple["JointKernel", ...]:
        """The kernel of each class of marks."""
        return (self,)

    @property
    def fertility(self) -> Array:
        """The factor that each class puts on the number of children."""
        return np.ones(1)

    @property
    def of_children(self) -> Array:
        """Each class's share of the children."""
        return np.ones(1)

    def classes(self, mark: Array | None, size: int) -> Array:
        """Return the class of each of `size` events."""
        return np.zeros(size, np.uint8)

    def gathered(self, statistics: list[KernelStatistics]) -> KernelStatistics:
        """Join the statistics of the `parts` into those that `updated` takes."""
        return statistics[0]

    def sample_for(self, rng: np.random.Generator, classes: Array) -> tuple[Array, Array | None]:
        """Draw a lag and an offset for one child of a parent of each class."""
        return self.sample(rng, len(classes))

    def within(self, steps: Steps) -> Self:
        """Return the kernel on another staircase."""
        return self

    def thrifty(self, level: int) -> Self:
        """Return the kernel with no `penalty` at level 0, a gentle one at 1, and the whole of it at 2.

        Any part that a penalty has removed gets another chance.
        """
        return self

    def penalty(self, children: float) -> float:
        """Return what the kernel's shape costs in log-likelihood, where it has so many `children`."""
        return 0.0

    def toll(self, children: float) -> float:
        """Return the slope of `penalty`."""
        return 0.0


@dataclass(frozen=True, eq=False)
class Product(JointKernel):
    """Lag and offset are independent: ``time.density(lag) * space.density(offset)``."""

    time: TimeKernel
    space: SpaceKernel | None

    @property
    def degrees_of_freedom(self) -> float:
        # A histogram's masses sum to 1.
        return sum(max(len(margin.to_vector()) - margin.binned, 0) for margin in self.margins)

    @property
    def table(self) -> Array:
        return np.outer(self.time.bin_heights, np.ones(1) if self.space is None else self.space.bin_heights)

    def density(self, lag: Array, reach: tuple[Array, ...]) -> Array:
        with in_double_precision():
            in_time = np.asarray(self.time.density(lag))
            return in_time if self.space is None else in_time * np.asarray(self.space.density(*reach))

    def rate(self, lag: Array, max_distance: float | None) -> Array:
        with in_double_precision():
            return np.asarray(self.time.density(lag)) * self._in_space(max_distance)

    def mass(self, lag: Array, max_distance: float | None) -> Array:
        return self.time.mass_within(lag) * self._in_space(max_distance)

    def _in_space(self, max_distance: float | None) -> float:
        if self.space is None or max_distance is None:
            return 1.0
        return float(self.space.mass_within(max_distance))

    def sample(self, rng: np.random.Generator, size: int) -> tuple[Array, Array | None]:
        return self.time.sample(rng, size), None if self.space is None else self.space.sample(rng, size)

    def to_vector(self) -> Array:
        return np.concatenate([margin.to_vector() for margin in self.margins])

    def from_vector(self, vector: Array, widths: Widths) -> "Product":
        in_time, in_space = np.split(vector, [len(self.time.to_vector())])
        space = None if self.space is None else self.space.from_vector(in_space, widths.space)
        return Product(self.time.from_vector(in_time, widths.time), space)

    def margin_statistics(self, statistics: KernelStatistics) -> tuple[Array, Array]:
        """Return what the time kernel's M-step needs, and the space kernel's: the count in each bin, or else sums."""
        by_lag, by_distance = statistics.cells.sum(axis=1)[1:-1], statistics.cells.sum(axis=0)[1:-1]
        return by_lag if len(by_lag) else statistics.time, by_distance if len(by_distance) else statistics.space

    def updated(self, statistics: KernelStatistics, parents: Parents, widths: Widths) -> "Product":
        in_time, in_space = self.margin_statistics(statistics)
        weights = parents.weights * self._in_space(parents.max_distance)
        time = self.time.updated(in_time, parents.lags, weights, widths.time)
        if self.space is None:
            return Product(time, None)
        weights = np.array([parents.weights @ time.mass_within(parents.lags)])
        return Product(time, self.space.updated(in_space, np.array([parents.max_distance]), weights, widths.space))
