"""Stochastic variational inference with a multivariate normal guide, which stops when it has converged.

Learning a full covariance from noisy gradients takes many thousands of steps. Here the guide's
correlations come from the posterior's curvature, and Adam learns a shift and a stretch along each
of the directions that this makes independent.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mstpp._core.arrays import Array
from mstpp.cox.priors import HYPERPARAMETERS
from mstpp.cox.target import Target

_WINDOW = 200
_STEP_SIZES = (0.06, 0.02)
_MOST_CORRELATED = 2000
_MOST_HESSIANS = 4


@dataclass(frozen=True)
class Guide:
    """The normal distribution of ``mean + spread(noise)``.

    `factor` is a Cholesky factor for the leading entries. Any others are independent.
    """

    mean: Array
    factor: Array
    stretch: Array

    def spread(self, noise: Array) -> Array:
        """Turn standard normal vectors into offsets from the mean."""
        return _mixed(self.factor, self.stretch * noise)


def _mixed(factor: Array, vectors: Array) -> Array:
    return np.concatenate([vectors[..., : len(factor)] @ factor.T, vectors[..., len(factor) :]], axis=-1)


def curvature_factor(target: Target, x: Array) -> Array:
    """Return the Cholesky factor of the inverse Hessian at `x`, for as many whole parameters as is affordable."""
    size = len(x) if len(x) <= _MOST_CORRELATED else int(np.argmax(target.names == target.names[_MOST_CORRELATED]))
    base, step = target.gradient(x)[1], 1e-6
    hessian = np.array([(target.gradient(x + step * (np.arange(len(x)) == k))[1] - base)[:size] for k in range(size)])
    values, vectors = np.linalg.eigh((hessian + hessian.T) / (2 * step))
    # Away from a mode the Hessian can be flat or negative. No prior is much flatter than this floor.
    return np.linalg.cholesky(vectors / np.clip(np.abs(values), 0.3, 1e10) @ vectors.T)


def fit_guide(
    target: Target, x: Array, rng: np.random.Generator, most_steps: int, report: Callable[[int], None]
) -> tuple[Guide, Array, bool]:
    """Return the guide, the evidence lower bound at each step, and whether it stopped rising."""
    factor = curvature_factor(target, x)
    # The rows are the shift and the log of the stretch.
    state = np.array([np.zeros(len(x)), np.log(np.where(np.arange(len(x)) < len(factor), 0.6, 0.1))])
    hyper, watched = np.isin(target.names, HYPERPARAMETERS), ~np.char.endswith(target.names, "_noise")
    watched &= np.arange(len(x)) < len(factor)
    bounds: list[Array] = []
    mean, stage, hessians, steps = x, 0, 1, 0
    while steps < most_steps and stage < len(_STEP_SIZES):
        state, bound = _window(target, x, factor, state, rng, min(_WINDOW, most_steps - steps), _STEP_SIZES[stage])
        previous, mean, stretch = mean, x + _mixed(factor, state[0]), np.exp(state[1])
        bounds.append(bound)
        steps += len(bound)
        report(steps)
        spread = np.linalg.norm(factor * stretch[: len(factor)], axis=1)[watched[: len(factor)]]
        moved = np.sqrt(np.mean(((mean - previous)[watched] / spread) ** 4)) ** 0.5
        if np.abs(mean - x)[hyper].max(initial=0) > 0.5 and hessians < _MOST_HESSIANS and not stage:
            x, factor, hessians = mean, curvature_factor(target, mean), hessians + 1
            state[0] = 0
        elif len(bounds) > 1 and moved < 0.35 and not _rose(*bounds[-2:]):
            stage += 1
    return Guide(mean, factor, np.exp(state[1])), np.concatenate(bounds), stage == len(_STEP_SIZES)


def _rose(before: Array, after: Array) -> bool:
    """Say whether the bound rose by more than its noise. Medians ignore the rare draw from far in a tail."""
    if not (np.isfinite(before).mean() > 0.9 and np.isfinite(after).mean() > 0.9):
        return True
    low, middle, high = np.quantile(after[np.isfinite(after)], [0.25, 0.5, 0.75])
    return bool(middle - np.median(before) > 0.2 + 3 * (high - low) / np.sqrt(len(after)))


def _window(
    target: Target, x: Array, factor: Array, state: Array, rng: np.random.Generator, steps: int, step_size: float
) -> tuple[Array, Array]:
    """Run Adam, and return the mean state of the later steps with each step's estimate of the bound."""
    first, second, total, bounds = np.zeros_like(state), np.zeros_like(state), np.zeros_like(state), np.empty(steps)
    constant = np.log(np.diag(factor)).sum() + len(x) / 2 * np.log(2 * np.pi)
    noise = np.zeros(len(x))
    for step in range(steps):
        # Opposite draws cancel most of each other's noise.
        noise, stretch = -noise if step % 2 else rng.normal(size=len(x)), np.exp(state[1])
        value, gradient = target.gradient(x + _mixed(factor, state[0] + stretch * noise))
        bounds[step] = constant + state[1].sum() + noise @ noise / 2 - value
        if np.isfinite(value):
            # Leaving out the guide's score makes this 0 where the guide is exact.
            slope = np.clip(stretch * _mixed(factor.T, gradient) - noise, -30, 30)
            both = np.array([slope, slope * noise])
            first += 0.1 * (both - first)
            second += (both**2 - second) / min(step + 1, 100)
            move = step_size * first / (np.sqrt(second) + 0.3)
            state = state - move * [np.maximum(stretch, 0.5), np.ones(len(x))]
        total += state * (step >= steps // 3)
    return total / (steps - steps // 3), bounds
