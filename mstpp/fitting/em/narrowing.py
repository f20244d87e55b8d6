"""Among many nodes most edges die early in a fit. Leave them out of a climb, and readmit any that would grow again."""

from dataclasses import replace

import numpy as np

from mstpp._core.arrays import Array
from mstpp.fitting.em.problem import DORMANT, Parameters, Problem

_FEWEST_EDGES = 20_000
# In expected children: an edge that is shrinking below this sleeps, and one that wakes starts from it.
_NEGLIGIBLE = 3e-3
_SHRINKING, _GROWING = 0.97, 1.03


def live_edges(problem: Problem, at: Parameters) -> tuple[Parameters, Array] | None:
    """Return parameters that are no worse than `at` and the edges that are live in them, or None to keep all edges."""
    if len(at.K) < _FEWEST_EDGES or problem.prior.strength:
        return None
    value, found = problem.sweep(at)
    exposure = problem.edge_exposure(at.channels)
    if problem.mirror is not None:
        exposure = np.maximum(exposure, exposure[problem.mirror])
    following, asleep = problem.best_K(found.offspring, at.channels), at.K <= DORMANT
    sleeps = (at.K * exposure < _NEGLIGIBLE) & (following <= np.where(asleep, _GROWING, _SHRINKING) * at.K)
    if sleeps.mean() < 0.3 or sleeps.all():
        return None
    awake = np.where(asleep, _NEGLIGIBLE / np.maximum(exposure, 1e-300), at.K)
    narrowed = replace(at, K=np.where(sleeps, DORMANT * problem.allowed, awake))
    return (narrowed, np.flatnonzero(~sleeps)) if problem.sweep(narrowed)[0] >= value else None
