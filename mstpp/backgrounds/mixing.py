"""Weigh candidate densities by how well they predict events that they have not seen."""

from dataclasses import dataclass

import numpy as np

from mstpp._core.arrays import Array, spread
from mstpp._core.concave import maximise, objective

# The gain in log-likelihood that structure must bring. Chance alone brings a few units.
NEEDED_GAIN = 12.0
_PLAIN_FLOOR = 1e-3
_POOLED_EVENTS = 8.0
_MOST_EVENTS = 60_000


@dataclass(frozen=True)
class Mixture:
    """Event j's intensity is ``scale[j] * weights @ candidates[:, j] + offset[j]``. Candidate 0 is the plain one."""

    candidates: Array
    scale: Array
    offset: Array

    def pooled(self) -> tuple[Array, float]:
        """Return the best weights for all nodes together, and their gain over the plain candidate alone."""
        sample = spread(len(self.scale), _MOST_EVENTS)
        X = (self.candidates[:, sample] * self.scale[sample] + self.offset[sample]).T
        X = X / np.maximum(X[:, :1], 1e-300)
        cost = np.full(X.shape[1], float(len(X)))
        weights = np.full(X.shape[1], 1 / X.shape[1])
        for _ in range(5):
            weights *= (1 / (X @ weights)) @ X / len(X)
        weights = maximise(X, cost, weights)
        gain = float(objective(X, cost, weights)[0]) + len(X)
        weights = np.where(weights > 1e-4, weights, 0)
        weights[0] = max(weights[0], _PLAIN_FLOOR)
        return weights / weights.sum(), gain

    def losses(self, weights: Array) -> Array:
        """Return the log-likelihood that is lost if each candidate's weight is shared out among the others."""

        def value(weights: Array) -> float:
            return float(np.log(self.scale * (weights @ self.candidates) / weights.sum() + self.offset + 1e-300).sum())

        best, others = value(weights), weights * (1 - np.eye(len(weights))) + 1e-300
        return np.array([best - value(rest) if weight else 0.0 for weight, rest in zip(weights, others, strict=True)])

    def by_node(self, pooled: Array, node: Array, nodes: int) -> Array:
        """Return (nodes, candidates) weights, each node's drawn toward the pooled ones by a few events' worth."""
        weights, used = np.tile(pooled, (nodes, 1)), np.flatnonzero(pooled)
        for _ in range(8):
            share = self.scale / (self.scale * self.blend(weights, node) + self.offset)
            for k in used:
                weights[:, k] *= np.bincount(node, self.candidates[k] * share, nodes)
            weights += _POOLED_EVENTS * pooled
            weights /= weights.sum(axis=1, keepdims=True)
        return weights

    def blend(self, weights: Array, node: Array) -> Array:
        """Return each event's mixed density, under one row of weights for all nodes or one for each."""
        total = np.zeros(len(node))
        for k in np.flatnonzero(weights.any(axis=0)):
            total += self.candidates[k] * (weights[:, k].take(node) if len(weights) > 1 else weights[0, k])
        return total
