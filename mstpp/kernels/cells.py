"""The cells of lag and distance on which the multiscale kernel lives, and the smooth shapes that it mixes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import gammainc

from mstpp._core.arrays import Array
from mstpp._core.records import Record
from mstpp.kernels.binning import Binner

# The longest lag and the longest distance of each step of a staircase, from the widest step to the narrowest.
Steps = tuple[tuple[float, float], ...]

# Steps this fine follow a decay, or a Gaussian, to about 4% of its mass. A Gaussian falls with the square of distance.
LAGS_PER_DOUBLING, RINGS_PER_DOUBLING = 4, 8
# Gamma densities in lag, each with its shape and the ratio between its means: a decay, a delay, and a set delay.
_LAG_SHAPES = {1: 2.0, 4: 2.0, 64: 2**0.5}
_SPREAD_RATIO = 2**0.5
# A shape that lies mostly beyond the support is flat within it, and says nothing of how far it goes.
_LEAST_INSIDE = 1 / 3


@dataclass(frozen=True, eq=False, repr=False)
class Cells(Record):
    """A grid of lags and distances, of which ring r keeps its first ``reach[r]`` lags.

    `distances` is None without places. The shapes are products: `in_lag[a]` and `in_space[b]` are their masses
    in each bin.
    """

    lags: Array
    distances: Array | None
    reach: Array

    @cached_property
    def inside(self) -> Array:
        """Which of the (lags, rings) cells lie in the support."""
        return np.arange(len(self.lags) - 1)[:, None] < self.reach

    @cached_property
    def sizes(self) -> Array:
        """Each cell's length times its area."""
        return np.outer(np.diff(self.lags), 1.0 if self.distances is None else np.pi * np.diff(self.distances**2))

    @cached_property
    def binners(self) -> list[Binner]:
        """What finds the bin of a lag, and of any distance."""
        return [Binner(edges) for edges in (self.lags, self.distances) if edges is not None]

    @property
    def steps(self) -> Steps:
        """The support, as a staircase. Without places its one step is infinitely wide."""
        outer = np.full(1, np.inf) if self.distances is None else self.distances[1:]
        corners = np.flatnonzero(self.reach > np.append(self.reach[1:], 0))[::-1]
        return tuple((float(self.lags[self.reach[ring]]), float(outer[ring])) for ring in corners)

    def within(self, steps: Steps) -> "Cells":
        """Return the same grid with another support, whose corners lie on its edges."""
        outer = np.full(1, np.inf) if self.distances is None else self.distances[1:]
        reach = np.zeros(len(outer), int)
        for lag, distance in steps:
            reach[outer <= distance] = np.maximum(reach, np.searchsorted(self.lags, lag))[outer <= distance]
        return replace(self, reach=reach)

    @cached_property
    def lag_shapes(self) -> Array:
        """The gamma shape and the mean of each density in lag."""
        span = self.lags[-1] / (self.lags[1] / 2)
        return np.array(
            [
                (shape, self.lags[-1] / ratio**k)
                for shape, ratio in _LAG_SHAPES.items()
                for k in range(int(np.log(span) / np.log(ratio)) + 1)
            ]
        )

    @cached_property
    def in_lag(self) -> Array:
        """The mass of each density in lag in each bin, of that which lies beyond the first edge."""
        shape, mean = self.lag_shapes.T[:, :, None]
        below = gammainc(shape, self.lags * shape / mean)
        return np.diff(below) / np.maximum(1 - below[:, :1], 1e-12)

    @cached_property
    def in_space(self) -> Array:
        """The mass of each Gaussian in each ring. The narrowest lies all but wholly in the first."""
        if self.distances is None:
            return np.ones((1, 1))
        count = int(np.log(self.distances[-1] / self.distances[1]) / np.log(_SPREAD_RATIO)) + 3
        spread = self.distances[-1] / 2 / _SPREAD_RATIO ** np.arange(count)
        return -np.diff(np.exp(-0.5 * (self.distances / spread[:, None]) ** 2))

    @cached_property
    def held(self) -> Array:
        """The share of each (lag, space) shape that lies in the support."""
        return self.in_lag @ self.inside @ self.in_space.T

    @cached_property
    def usable(self) -> Array:
        """Which shapes a kernel may mix."""
        return self.held >= min(_LEAST_INSIDE, self.held.max())

    def to_neighbours(self, weights: Array) -> Array:
        """Share out each shape's weight among itself and those of its family that are a rung longer, wider or less."""
        family = self.lag_shapes[:, 0]
        in_lag, in_space = (np.abs(np.subtract.outer(*[np.arange(size)] * 2)) <= 1 for size in weights.shape)
        return (in_lag & (family[:, None] == family)) @ weights @ in_space / 9

    def spread_out(self, weights: Array) -> Array:
        """Return the mass in every cell, inside the support or not, of shapes that have `weights` inside it."""
        return self.in_lag.T @ (weights / np.maximum(self.held, 1e-12) @ self.in_space)

    def gathered(self, values: Array) -> Array:
        """Return the mean of the cells' `values` under each shape, within the support."""
        return self.in_lag @ ((values * self.inside) @ self.in_space.T) / np.maximum(self.held, 1e-12)
