"""Parametric time kernels."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mstpp._core.arrays import Array, namespace
from mstpp.kernels.base import TimeKernel


@dataclass(frozen=True)
class Exponential(TimeKernel):
    """g(t) = rate * exp(-rate * t), where `rate` (omega in Yuan et al. 2019) is per unit time."""

    rate: Any = None
    powers: ClassVar = {"rate": -1}
    sufficient_power: ClassVar = 1

    def density(self, lag: Any) -> Any:
        return self.rate * namespace(lag, self.rate).exp(-self.rate * lag)

    def integral(self, limit: Any) -> Any:
        return -namespace(limit, self.rate).expm1(-self.rate * limit)

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return rng.exponential(1 / self.rate, size)


@dataclass(frozen=True)
class PowerLaw(TimeKernel):
    """g(t) = tail / scale * (1 + t / scale) ** -(1 + tail): Omori's law with p = 1 + `tail` and c = `scale`."""

    scale: Any = None
    tail: Any = None
    powers: ClassVar = {"scale": 1, "tail": 0}

    def density(self, lag: Any) -> Any:
        xp = namespace(lag, self.scale, self.tail)
        return self.tail / self.scale * xp.exp(-(1 + self.tail) * xp.log1p(lag / self.scale))

    def integral(self, limit: Any) -> Any:
        xp = namespace(limit, self.scale, self.tail)
        return -xp.expm1(-self.tail * xp.log1p(limit / self.scale))

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return self.scale * rng.pareto(self.tail, size)
