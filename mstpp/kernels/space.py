"""Parametric space kernels. In the formulas, r is the distance from the parent."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mstpp._core.arrays import Array, namespace
from mstpp.kernels.base import SpaceKernel, in_any_direction


@dataclass(frozen=True)
class Gaussian(SpaceKernel):
    """g = exp(-r**2 / (2 sigma**2)) / (2 pi sigma**2), where `sigma` is the spread along each axis."""

    sigma: Any = None
    powers: ClassVar = {"sigma": 1}
    sufficient_power: ClassVar = 2

    def density(self, dx: Any, dy: Any = 0.0) -> Any:
        rate = 0.5 / self.sigma**2
        return rate / np.pi * namespace(dx, self.sigma).exp(-rate * (dx**2 + dy**2))

    def integral(self, limit: Any) -> Any:
        return -namespace(limit, self.sigma).expm1(-0.5 * (limit / self.sigma) ** 2)

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return rng.normal(0, self.sigma, (size, 2))


@dataclass(frozen=True)
class AxisGaussian(SpaceKernel):
    """A Gaussian with spread `sigma_x` along x and `sigma_y` along y."""

    sigma_x: Any = None
    sigma_y: Any = None
    powers: ClassVar = {"sigma_x": 1, "sigma_y": 1}
    isotropic: ClassVar = False

    def density(self, dx: Any, dy: Any = 0.0) -> Any:
        xp = namespace(dx, self.sigma_x, self.sigma_y)
        exponent = -0.5 * ((dx / self.sigma_x) ** 2 + (dy / self.sigma_y) ** 2)
        return xp.exp(exponent) / (2 * np.pi * self.sigma_x * self.sigma_y)

    def integral(self, limit: Any) -> Any:
        xp = namespace(limit, self.sigma_x, self.sigma_y)
        # Exact along each direction of the standardised plane; the midpoint rule averages the directions.
        angle = (np.arange(128) + 0.5) * np.pi / 256
        variance = (self.sigma_x * np.cos(angle)) ** 2 + (self.sigma_y * np.sin(angle)) ** 2
        return -xp.expm1(-0.5 * xp.asarray(limit)[..., None] ** 2 / variance).mean(axis=-1)

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return rng.normal(0, [self.sigma_x, self.sigma_y], (size, 2))


@dataclass(frozen=True)
class Laplace(SpaceKernel):
    """g = exp(-r / scale) / (2 pi scale**2). The mean distance is twice `scale`."""

    scale: Any = None
    powers: ClassVar = {"scale": 1}
    sufficient_power: ClassVar = 1

    def density(self, dx: Any, dy: Any = 0.0) -> Any:
        xp = namespace(dx, self.scale)
        return xp.exp(-xp.sqrt(dx**2 + dy**2) / self.scale) / (2 * np.pi * self.scale**2)

    def integral(self, limit: Any) -> Any:
        xp = namespace(limit, self.scale)
        reach = xp.minimum(limit / self.scale, 1000.0)
        return -xp.expm1(-reach) - reach * xp.exp(-reach)

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return in_any_direction(rng, rng.gamma(2, self.scale, size))


@dataclass(frozen=True)
class RadialPowerLaw(SpaceKernel):
    """g = tail / (pi scale**2) * (1 + r**2 / scale**2) ** -(1 + tail), as in ETAS models."""

    scale: Any = None
    tail: Any = None
    powers: ClassVar = {"scale": 1, "tail": 0}

    def density(self, dx: Any, dy: Any = 0.0) -> Any:
        xp = namespace(dx, self.scale, self.tail)
        decay = xp.exp(-(1 + self.tail) * xp.log1p((dx**2 + dy**2) / self.scale**2))
        return self.tail / (np.pi * self.scale**2) * decay

    def integral(self, limit: Any) -> Any:
        xp = namespace(limit, self.scale, self.tail)
        return -xp.expm1(-self.tail * xp.log1p((limit / self.scale) ** 2))

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return in_any_direction(rng, self.scale * np.sqrt(rng.pareto(self.tail, size)))
