"""Among many nodes most edges die early in a fit. Leave them out of a climb, and readmit any that would grow again."""

from dataclasses import replace

import numpy as np

from mstpp._core.arrays import Array
from mstpp.fitting.em.problem import Parameters, Problem

# The weight of an edge that is left out: too small to matter, yet a sweep shows whether it would grow.
LEFT_OUT = 1e-60
# With fewer edges, or a smaller share of them dead, packing the pairs again costs more than it saves.
_FEWEST_EDGES, _LEAST_SHARE = 20_000, 0.3
# In expected children: an edge that is shrinking below this is left out, and one that returns starts from it.
_NEGLIGIBLE = 3e-3
_SHRINKING, _GROWING = 0.97, 1.03


def narrowed(problem: Problem, parameters: Parameters) -> tuple[Problem, Parameters, Array] | None:
    """Return the problem over the live edges, parameters that are no worse, and the positions of those edges.

    None says to keep all edges.
    """
    K = parameters.K
    if len(K) < _FEWEST_EDGES or problem.prior.strength or not problem.engine.narrows:
        return None
    value, statistics = problem.sweep(parameters)
    exposure = problem.edge_exposure(parameters.kernels)
    if problem.prior.symmetric:
        exposure = np.maximum(exposure, exposure[problem.edges.mirror])
    following, was_out = problem.best_K(statistics.offspring, parameters.kernels), K <= LEFT_OUT
    is_out = (K * exposure < _NEGLIGIBLE) & (following <= np.where(was_out, _GROWING, _SHRINKING) * K)
    if is_out.mean() < _LEAST_SHARE or is_out.all():
        return None
    live_weights = np.where(was_out, _NEGLIGIBLE / np.maximum(exposure, 1e-300), K)
    trimmed = replace(parameters, K=np.where(is_out, LEFT_OUT * problem.allowed, live_weights))
    if problem.sweep(trimmed)[0] < value:
        return None
    live = np.flatnonzero(~is_out)
    return problem.narrowed(live), trimmed, live


def pruned(problem: Problem, parameters: Parameters) -> tuple[Parameters, float, Array]:
    """Return the parameters with dying edges set to exactly 0, and their log-likelihood and intensities."""
    log_likelihood, statistics = problem.sweep(parameters, detail=True)
    if not problem.prior.strength:
        K, children = parameters.K, statistics.offspring
        shrinking = problem.best_K(children, parameters.kernels) < K * (1 - 1e-3)
        if problem.prior.symmetric:
            children = np.maximum(children, children[problem.edges.mirror])
        for negligible in (1e-2, 1e-5):
            trial = replace(parameters, K=np.where(shrinking & (children < negligible) | (children < 1e-12), 0.0, K))
            if np.array_equal(trial.K, K):
                break
            trial_likelihood, trial_statistics = problem.sweep(trial, detail=True)
            if trial_likelihood >= log_likelihood:
                return trial, trial_likelihood, np.asarray(trial_statistics.intensity)
    return parameters, log_likelihood, np.asarray(statistics.intensity)
