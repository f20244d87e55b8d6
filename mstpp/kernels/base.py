"""What every kernel provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
from scipy.optimize import brentq

from mstpp._core.arrays import Array, in_double_precision
from mstpp._core.records import Record
from mstpp.errors import InputError, check_positive


@dataclass(frozen=True, eq=False)
class Kernel(Record, ABC):
    """A probability density with positive parameters, which are the fields of a frozen dataclass.

    A parameter that is None starts from the data, and one that is given starts there. Those named
    in `fixed` are held. `powers` maps each parameter to its unit, as a power of time or distance:
    1 for a scale, -1 for a rate and 0 for a pure number.
    """

    powers: ClassVar[dict[str, int]] = {}
    # Where the log density is linear in this power of the lag or distance, the M-step needs no derivatives.
    sufficient_power: ClassVar[int | None] = None
    fixed: tuple[str, ...] = field(default=(), kw_only=True, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "fixed", (self.fixed,) if isinstance(self.fixed, str) else tuple(self.fixed))
        for name in self.fixed:
            if name not in self.powers:
                raise InputError(f"{type(self).__name__} has no parameter {name!r}. It has {', '.join(self.powers)}.")
            if getattr(self, name) is None:
                raise InputError(f"{name} is held fixed, but has no value. Give it one.")
        for name, value in self.parameters.items():
            if isinstance(value, Real):
                check_positive(name, value)

    @property
    def parameters(self) -> dict[str, Any]:
        """Each parameter's value."""
        return {name: getattr(self, name) for name in self.powers}

    @property
    def free(self) -> tuple[str, ...]:
        """The names of the parameters that a fit learns."""
        return tuple(name for name in self.powers if name not in self.fixed)

    def started(self, scale: float) -> Self:
        """Fill in missing parameters so that the kernel is about `scale` wide."""
        missing: dict[str, Any] = {name: scale**p for name, p in self.powers.items() if getattr(self, name) is None}
        return replace(self, **missing)

    @abstractmethod
    def integral(self, limit: Any) -> Any:
        """Return the mass within a lag, or a distance, of `limit`."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, size: int) -> Array:
        """Draw (size,) lags, or (size, 2) offsets."""

    def quantile(self, mass: float) -> float:
        """Return the lag or distance that holds `mass`, or infinity for a tail too heavy to reach it."""

        def excess(log_limit: float) -> float:
            return float(self.integral(np.exp(np.float64(log_limit)))) - mass

        with in_double_precision():
            return np.inf if excess(100) < 0 else float(np.exp(brentq(excess, -100, 100, xtol=1e-13)))

    def mean(self, limit: float = np.inf) -> float:
        """Return the mean lag or distance of the offspring that fall within `limit`."""
        limit = min(limit, self.quantile(1 - 1e-12), 1e40)
        edges = np.concatenate([[0], np.geomspace(min(self.quantile(1e-6), limit / 2), limit, 200)])
        points, weights = np.polynomial.legendre.leggauss(8)
        half = np.diff(edges)[:, None] / 2
        with in_double_precision():
            inside = np.asarray(self.integral(edges[:-1, None] + half * (points + 1))) / float(self.integral(edges[-1]))
        return float(np.sum((1 - inside) * half * weights))


class TimeKernel(Kernel):
    """The density of the lag from parent to child. A subclass gives `density`, `integral` and `sample`."""

    @abstractmethod
    def density(self, lag: Any) -> Any:
        """Return the density, per unit time, at lags of 0 or more."""


class SpaceKernel(Kernel):
    """The density of the offset from parent to child. A subclass gives `density`, `integral` and `sample`.

    Set `isotropic` to False if the density depends on direction.
    """

    isotropic: ClassVar[bool] = True

    @abstractmethod
    def density(self, dx: Any, dy: Any = 0.0) -> Any:
        """Return the density, per unit area, at an offset. For an isotropic kernel, ``density(distance)`` will do."""


def in_any_direction(rng: np.random.Generator, distance: Array) -> Array:
    """Return (n, 2) offsets of the given lengths in uniform directions."""
    angle = rng.uniform(0, 2 * np.pi, len(distance))
    return np.column_stack([distance * np.cos(angle), distance * np.sin(angle)])
