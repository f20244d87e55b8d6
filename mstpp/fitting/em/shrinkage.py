"""Choose the prior that shrinks K, and its strength, on held-out events."""

from dataclasses import replace

import numpy as np

from mstpp._core.arrays import Array
from mstpp.fitting.em.problem import Parameters, Prior, Problem

_STRENGTHS = np.array([0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0])


def centred_prior(problem: Problem, at: Parameters, strength: float) -> Prior:
    """Return the prior whose modes are the mean weights of `at`, within and between nodes."""
    exposure = problem.edge_exposure(at.channels) * problem.allowed
    within = np.zeros(len(exposure), bool)
    within[problem.loops] = True
    modes = [
        max(float(at.K[kind] @ exposure[kind]), 1e-3) / max(float(exposure[kind].sum()), 1e-3)
        for kind in (within, ~within)
    ]
    return Prior(strength, *modes)


def choose_strength(problem: Problem, at: Parameters, shape: Array) -> float:
    """Return the strength that best predicts held-out events, in five-fold cross-validation with the kernels held.

    A fold is every fifth event. Held-out events stay in the history, so the others are a thinned
    copy of the process, with four fifths of its intensity. An event is taken out of a sweep by giving
    it a background so large that it needs no parent.
    """
    events, folds, original = problem.events, 5, problem.prior
    fold = np.random.default_rng(0).permutation(len(events)) % folds
    prior, scores = centred_prior(problem, at, 0.0), np.zeros(len(_STRENGTHS))
    exposure, kept = problem.edge_exposure(at.channels), 1 - 1 / folds
    for k in range(folds if len(events) < 200_000 else 1):
        test = fold == k
        tested = np.bincount(events.node[test], minlength=len(events.nodes))
        # From strong to weak, each fit starting from the last, so that the full fit's K is forgotten.
        trial = replace(at, K=np.where(problem.source == problem.target, prior.within, prior.between) * problem.allowed)
        for s, strength in reversed(list(enumerate(_STRENGTHS))):
            problem.prior = replace(prior, strength=strength / kept)
            problem.set_background(np.where(test, shape * 1e30, shape))
            for _ in range(8):
                found = problem.sweep(trial)[1]
                counts = np.maximum(found.background - tested, 0.5) / kept * (events.counts > 0)
                trial = Parameters(problem.best_K(found.offspring / kept, at.channels), counts, at.channels)
            problem.set_background(shape)
            intensity = problem.sweep(trial, detail=True)[1].intensity
            scores[s] += np.log(intensity[test]).sum() - (trial.counts.sum() + trial.K @ exposure) / folds  # type: ignore[index]
    problem.prior = original
    return float(_STRENGTHS[scores.argmax()])
