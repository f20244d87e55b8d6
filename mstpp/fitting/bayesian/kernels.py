"""Metropolis-Hastings steps for kernels, and the mean of their draws."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mstpp._core.arrays import Array
from mstpp.kernels.base import Kernel
from mstpp.kernels.histogram import Histogram
from mstpp.kernels.joint import JointKernel, Product

_BIN_PRIOR = 0.5
_LOG_PRIOR_SD = 2.0
_STEPS = 2
_WANTED_ACCEPTANCE = 0.44


def draw_histogram(
    rng: np.random.Generator, kernel: Histogram, seen: Array, compensator: Callable[[Kernel], float]
) -> Histogram:
    """Draw the masses, under a Dirichlet prior, given the children's lags or distances.

    The draw would be conjugate, but for the `compensator`: the expected children, which the window's end cuts.
    """
    bins = np.clip(np.searchsorted(kernel.edges, seen) - 1, 0, kernel.bins - 1)
    proposal = replace(kernel, mass=rng.dirichlet(np.bincount(bins, minlength=kernel.bins) + _BIN_PRIOR))
    return proposal if -rng.exponential() < compensator(kernel) - compensator(proposal) else kernel


@dataclass
class Walk:
    """A random walk on the logarithms of a kernel's parameters.

    Each prior is log-normal about the value in `centre`, and cut where a scale falls below `floor`.
    """

    centre: Kernel
    floor: float
    first_step: float
    steps: dict[str, float] = field(default_factory=dict)

    def advance(
        self, rng: np.random.Generator, kernel: Kernel, log_likelihood: Callable[[Kernel], float], tune: bool
    ) -> Kernel:
        """Return the kernel after a few steps. With `tune`, which is only valid in the warm-up, adapt their sizes."""
        current = self._log_prior(kernel) + log_likelihood(kernel)
        for name in kernel.free * _STEPS:
            value, step = getattr(kernel, name), self.steps.get(name, self.first_step)
            proposal = replace(kernel, **{name: value * np.exp(rng.normal(0, step, np.shape(value)))})
            proposed = self._log_prior(proposal) + log_likelihood(proposal)
            if accepted := -rng.exponential() < proposed - current:
                kernel, current = proposal, proposed
            if tune:
                self.steps[name] = min(step * np.exp(0.5 * (accepted - _WANTED_ACCEPTANCE)), _LOG_PRIOR_SD)
        return kernel

    def _log_prior(self, kernel: Kernel) -> float:
        total = 0.0
        for name in kernel.free:
            value, centre, power = getattr(kernel, name), getattr(self.centre, name), kernel.powers[name]
            if power and np.any(value**power < np.minimum(self.floor, centre**power)):
                return -np.inf
            total -= 0.5 * np.sum(np.log(value / centre) ** 2) / _LOG_PRIOR_SD**2
        return total


def mean_kernel(draws: Sequence[JointKernel]) -> Product:
    """Return the kernel at the mean of each parameter."""
    space = None if draws[0].space is None else _mean_margin([draw.space for draw in draws])
    return Product(_mean_margin([draw.time for draw in draws]), space)


def _mean_margin(draws: Sequence[Any]) -> Any:
    means = {name: np.mean([getattr(draw, name) for draw in draws], axis=0) for name in draws[0].free}
    return replace(draws[0], **{name: mean if mean.ndim else float(mean) for name, mean in means.items()})
