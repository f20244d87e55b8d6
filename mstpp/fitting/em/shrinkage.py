"""Choose the strength of the prior that shrinks K, on held-out events."""

from dataclasses import replace

import numpy as np

from mstpp._core.arrays import Array
from mstpp.fitting.em.problem import Parameters, Problem

_STRENGTHS = np.array([0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0])
_FOLDS = 5
# With this many events, one fold tells the strengths apart.
_ENOUGH_FOR_ONE_FOLD = 200_000
_STEPS = 8


def choose_strength(problem: Problem, parameters: Parameters, shape: Array) -> float:
    """Return the strength that best predicts held-out events, in five-fold cross-validation with the kernels held.

    A fold is every fifth event. Held-out events stay in the history, so the others are a thinned
    copy of the process, with four fifths of its intensity. An event is taken out of a sweep by giving
    it a background so large that it needs no parent.
    """
    events, kernels, original = problem.events, parameters.kernels, problem.prior
    fold = np.random.default_rng(0).permutation(len(events)) % _FOLDS
    prior, scores, kept = problem.centred_prior(parameters, 0.0), np.zeros(len(_STRENGTHS)), 1 - 1 / _FOLDS
    for k in range(_FOLDS if len(events) < _ENOUGH_FOR_ONE_FOLD else 1):
        test = fold == k
        tested = np.bincount(events.node[test], minlength=len(events.nodes))
        # From strong to weak, each fit starting from the last, so that the full fit's K is forgotten.
        trial = Parameters(prior.modes(problem.edges) * problem.allowed, parameters.counts, kernels)
        for s, strength in reversed(list(enumerate(_STRENGTHS))):
            problem.prior = replace(prior, strength=strength / kept)
            problem.set_background(np.where(test, shape * 1e30, shape))
            for _ in range(_STEPS):
                statistics = problem.sweep(trial)[1]
                counts = np.maximum(statistics.background - tested, 0.5) / kept * (events.counts > 0)
                trial = Parameters(problem.best_K(statistics.offspring / kept, kernels), counts, kernels)
            problem.set_background(shape)
            scores[s] += np.log(problem.intensity(trial)[test]).sum() - problem.compensator(trial) / _FOLDS
    problem.prior = original
    return float(_STRENGTHS[scores.argmax()])
