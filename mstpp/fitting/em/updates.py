"""The M-step of each kind of kernel.

Each maximises the expected log density of the pairs, less the expected number of children, which
depends on the kernel through what the window and the support cut off.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.special import rel_entr

from mstpp._core.arrays import Array
from mstpp.kernels.base import Kernel
from mstpp.kernels.histogram import Histogram

AnyKernel = TypeVar("AnyKernel", bound=Kernel)

_LONGEST_STEP = 1.0
# Past this a power law is an exponential or a Gaussian, and its parameters would grow for ever.
_LARGEST_SHAPE = 1e3


def updated(
    kernel: AnyKernel, statistics: Array, limits: Array, weights: Array, bounds: tuple[float, float]
) -> AnyKernel:
    """Return the next kernel, where ``weights @ kernel.integral(limits)`` children are expected.

    `bounds` are the smallest and largest scale that a parametric kernel may take.
    """
    if not kernel.free:
        return kernel
    if isinstance(kernel, Histogram):
        return _histogram(kernel, statistics, limits, weights)
    total = statistics[0]
    if total < 1e-9:
        return kernel
    now = np.log([getattr(kernel, name) for name in kernel.free])
    expected_log = _expected_log_density(kernel, statistics)

    def loss(step: Array) -> float:
        trial = with_logs(kernel, now + step)
        return float((weights @ np.asarray(trial.integral(limits))) / total - expected_log(trial, step))

    low, high = np.clip(log_bounds(kernel, bounds) - now, -_LONGEST_STEP, _LONGEST_STEP)
    if len(now) > 1:
        box = list(zip(low, high, strict=True))
        options = {"ftol": 1e-15, "gtol": 1e-9}
        return with_logs(
            kernel, now + minimize(loss, 0 * now, method="L-BFGS-B", jac="3-point", bounds=box, options=options).x
        )

    # A root of the slope is found to more digits than a minimum of the loss.
    def slope(step: float) -> float:
        return loss(np.array([step + 1e-4])) - loss(np.array([step - 1e-4]))

    step = (
        low[0] if slope(low[0]) >= 0 else high[0] if slope(high[0]) <= 0 else brentq(slope, low[0], high[0], xtol=1e-11)
    )
    return with_logs(kernel, now + step)


def worth_separating(channels: list[list[Array]], margin: float) -> bool:
    """Say whether two channels' histogram counts differ by more than Akaike's penalty, plus `margin` for each pair."""
    tables = [np.array(pair) for pair in zip(*channels, strict=True) if len(pair[0])]
    if tables[0].sum() < 1:
        return False
    gain = sum(rel_entr(table, np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()).sum() for table in tables)
    return bool(gain > max(10, sum(table.shape[1] - 1 for table in tables)) + margin * tables[0].sum())


def with_logs(kernel: AnyKernel, logs: Array) -> AnyKernel:
    """Return the kernel whose free parameters have these logarithms."""
    return replace(kernel, **dict(zip(kernel.free, np.exp(logs).tolist(), strict=True)))


def log_bounds(kernel: Kernel, bounds: tuple[float, float]) -> Array:
    """Return the (2, free) limits of the log parameters."""
    shape = np.log([1 / _LARGEST_SHAPE, _LARGEST_SHAPE])
    limits = [np.sort(kernel.powers[name] * np.log(bounds)) if kernel.powers[name] else shape for name in kernel.free]
    return np.reshape(limits, (-1, 2)).T


def _expected_log_density(kernel: Any, statistics: Array) -> Callable[[Any, Array], float]:
    """Return the mean log density of the pairs, up to a constant, as a function of a trial kernel and its step."""
    means = statistics[1:] / statistics[0]
    if kernel.sufficient_power:
        typical = np.float64(means[0] ** (1 / kernel.sufficient_power))
        return lambda trial, _: float(np.log(max(float(trial.density(typical)), 1e-300)))
    size = len(kernel.powers)
    free = [list(kernel.powers).index(name) for name in kernel.free]
    gradient, hessian = means[:size][free], means[size:].reshape(size, size)[np.ix_(free, free)]
    values, vectors = np.linalg.eigh(hessian)
    bowl = vectors * np.maximum(np.abs(values), 1e-6) @ vectors.T
    return lambda _, step: float(gradient @ step - step @ bowl @ step / 2)


def _histogram(kernel: Any, counts: Array, limits: Array, weights: Array) -> Any:
    """Set ``mass = counts / (cost + shift)``, with the shift at which the masses sum to 1."""
    if counts.sum() < 1e-9:
        return kernel
    # The share of each bin that lies within each limit, summed without a limits-by-bins table.
    index = np.clip(np.searchsorted(kernel.edges, limits) - 1, 0, kernel.bins - 1)
    bounds = kernel.edges**kernel.dimension
    inside = np.clip(
        (np.minimum(limits, kernel.edges[-1]) ** kernel.dimension - bounds[index]) / np.diff(bounds)[index], 0, 1
    )
    cost = (
        weights.sum()
        - np.bincount(index, weights, kernel.bins).cumsum()
        + np.bincount(index, weights * inside, kernel.bins)
    )
    used = counts > 1e-200
    cost = cost[used] - cost[used].min()
    low, high = counts[used][cost == 0].sum() / 2, 2 * counts.sum()
    shift = np.exp(
        brentq(lambda s: np.sum(counts[used] / (cost + np.exp(s))) - 1, np.log(low), np.log(high), xtol=1e-14)
    )
    mass = np.zeros(kernel.bins)
    mass[used] = counts[used] / (cost + shift)
    return replace(kernel, mass=mass / mass.sum())
