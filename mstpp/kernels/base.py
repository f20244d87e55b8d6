"""What every kernel provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
from scipy.optimize import brentq

from mstpp._core.arrays import Array, in_double_precision, namespace
from mstpp._core.records import Record
from mstpp.errors import InputError, check_positive
from mstpp.kernels.optimise import best_step, concave_quadratic

Limits = tuple[float, float]

# Past this a power law is an exponential or a Gaussian, and its parameters would grow for ever.
_LARGEST_SHAPE = 1e3
# With fewer expected children than this, an M-step has nothing to go by.
NO_CHILDREN = 1e-9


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
    # Whether the kernel is a histogram, which ends at its last bin.
    binned: ClassVar[bool] = False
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

    @property
    def bin_edges(self) -> Array | None:
        """The edges of a histogram's bins, or None for a kernel that a formula gives."""
        return None

    @property
    def bin_heights(self) -> Array:
        """The density in each bin, with an empty one at both ends. A formula has a single bin, of 1."""
        return np.ones(1)

    def laid_out(self, first: float, limit: float, tick: float = 0.0, lattice: bool = False) -> Self:
        """Return the kernel with any bins that it lacks, out to `limit`. A formula needs none."""
        return self

    def resumed(self, earlier: "Kernel | None") -> Self | None:
        """Return the kernel with the learnt values of an `earlier` fit's, or None if it cannot take them."""
        if type(earlier) is not type(self) or not self.free:
            return None
        return replace(self, **{name: getattr(earlier, name) for name in self.free})

    def started(self, scale: float) -> Self:
        """Fill in missing parameters so that the kernel is about `scale` wide."""
        missing: dict[str, Any] = {name: scale**p for name, p in self.powers.items() if getattr(self, name) is None}
        return replace(self, **missing)

    @abstractmethod
    def density(self, reach: Any, /) -> Any:
        """Return the density at a lag, or a distance."""

    @abstractmethod
    def integral(self, limit: Any) -> Any:
        """Return the mass within a lag, or a distance, of `limit`."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, size: int) -> Array:
        """Draw (size,) lags, or (size, 2) offsets."""

    def positive_integral(self, limit: Any) -> Any:
        """Return `integral`, without asking it about 0, where a Weibull or a log-normal has no value or no gradient."""
        xp = namespace(limit, *self.parameters.values())
        return xp.where(limit > 0, self.integral(xp.where(limit > 0, limit, 1.0)), 0.0)

    def mass_within(self, limit: Array | float) -> Array:
        """Return the mass within each `limit`, as a NumPy array in double precision."""
        with in_double_precision():
            return np.asarray(self.positive_integral(np.asarray(limit, float)))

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

    def to_vector(self) -> Array:
        """Return the parameters that are learnt, on the scale on which EM is accelerated."""
        return self._logs() / 2

    def from_vector(self, vector: Array, widths: Limits) -> Self:
        """Return the kernel that is nearest to `vector`, among those whose width lies within `widths`."""
        return self._with_logs(np.clip(2 * vector, *self._log_limits(widths)))

    @property
    def feature_count(self) -> int:
        """The number of `features`."""
        return 1 if self.sufficient_power else len(self.powers) + len(self.powers) ** 2

    def features(self, reach: tuple[Any, ...]) -> list[Any]:
        """Return the functions of a pair whose expected sums the M-step needs. JAX traces this.

        One power of the lag or distance is enough for some kernels. For the rest they are the gradient
        and Hessian of the log density in the log parameters.
        """
        if self.sufficient_power:
            return [reach[0] ** self.sufficient_power]
        import jax
        import jax.numpy as jnp

        def log_density(logs: jax.Array) -> jax.Array:
            return jnp.log(replace(self, **dict(zip(self.powers, jnp.exp(logs), strict=True))).density(*reach))

        def slope(logs: jax.Array, axis: jax.Array) -> jax.Array:
            return jax.jvp(log_density, (logs,), (axis,))[1]

        logs = jnp.log(jnp.array(list(self.parameters.values())))
        axes = jnp.eye(len(logs))
        gradient = [slope(logs, axis) for axis in axes]
        hessian = [jax.jvp(partial(slope, axis=a), (logs,), (b,))[1] for a in axes for b in axes]
        return [jnp.where(jnp.isfinite(value), value, 0.0) for value in gradient + hessian]

    def updated(self, statistics: Array, limits: Array, weights: Array, widths: Limits) -> Self:
        """Take the M-step: raise the expected log density of the pairs, less the expected number of children.

        `statistics` holds the expected number of pairs, then the sums of their `features`. The window and the
        support leave ``weights @ integral(limits)`` children to be seen.
        """
        if not self.free or statistics[0] < NO_CHILDREN:
            return self
        logs, children, means = self._logs(), statistics[0], statistics[1:] / statistics[0]
        if not self.sufficient_power:
            size, free = len(self.powers), [list(self.powers).index(name) for name in self.free]
            quadratic = concave_quadratic(means[:size][free], means[size:].reshape(size, size)[np.ix_(free, free)])

        def loss(step: Array) -> float:
            trial = self._with_logs(logs + step)
            if self.sufficient_power:
                typical = np.float64(means[0] ** (1 / self.sufficient_power))
                mean_log_density = np.log(max(float(trial.density(typical)), 1e-300))
            else:
                mean_log_density = quadratic(step)
            return float(weights @ trial.mass_within(limits) / children - mean_log_density)

        with in_double_precision():
            return self._with_logs(logs + best_step(loss, *(self._log_limits(widths) - logs)))

    def _logs(self) -> Array:
        return np.log([getattr(self, name) for name in self.free])

    def _with_logs(self, logs: Array) -> Self:
        return replace(self, **dict(zip(self.free, np.exp(logs).tolist(), strict=True)))

    def _log_limits(self, widths: Limits) -> Array:
        """Return the (2, free) limits of the log parameters."""
        of_a_shape = np.log([1 / _LARGEST_SHAPE, _LARGEST_SHAPE])
        powers = [self.powers[name] for name in self.free]
        return np.reshape([np.sort(power * np.log(widths)) if power else of_a_shape for power in powers], (-1, 2)).T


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
