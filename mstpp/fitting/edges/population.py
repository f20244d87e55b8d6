"""The prior that edges of one kind share, learnt from all of them: how many exist, and how heavy they are."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from mstpp._core.arrays import Array
from mstpp._core.compiled import compiled

# The weights of existing edges are learnt as if one more edge had this weight.
_TYPICAL_WEIGHT = 0.1
_STEPS = 3


@dataclass
class Population:
    """An edge exists with odds ``exp(log_odds + offset)``, and its weight is then exponential with this `mean`.

    Edges that have no children for certain are not listed. They come in groups of `barren_size` edges, each with
    one `barren_exposure` and `barren_offset`.
    """

    barren_size: Array
    barren_exposure: Array
    barren_offset: Array
    log_odds: float = 0.0
    mean: float = _TYPICAL_WEIGHT

    def add_barren(self, exposure: Array, offset: Array, size: Array | float = 1.0) -> None:
        """Count more edges as having no children, or with a negative `size` fewer. Like edges are grouped."""
        exposure, offset = np.append(self.barren_exposure, exposure), np.append(self.barren_offset, offset)
        size = np.append(self.barren_size, np.broadcast_to(size, len(exposure) - len(self.barren_size)))
        steps = np.round(2 * np.log(np.maximum(exposure, 1e-3))), np.round(2 * offset)
        group, keys = pd.factorize(steps[0] * 1000 + steps[1], sort=True)
        self.barren_size = np.bincount(group, size)
        self.barren_exposure, self.barren_offset = np.empty((2, len(keys)))
        self.barren_exposure[group], self.barren_offset[group] = np.exp(steps[0] / 2), steps[1] / 2

    def start(self, weight: Array, exposure: Array, offset: Array) -> None:
        """Begin with a prior that expects as many children as these listed edges have, and is sharp enough for one."""
        children = weight * exposure
        self.mean = float((children @ np.maximum(weight, 1 / (exposure + 1)) + _TYPICAL_WEIGHT) / (children.sum() + 1))
        possible = exposure @ np.exp(offset) + self.barren_size @ (self.barren_exposure * np.exp(self.barren_offset))
        self.log_odds = min(float(np.log((children.sum() + 0.5) / (self.mean * max(possible, 0) + 0.5))), 0.0)

    def learn(self, evidence: Array, bias: Array, weight: Array) -> None:
        """Take a step on both numbers, given each listed edge's Bayes factor, `bias` (of its offset) and weight."""
        barren_weight = 1 / (self.barren_exposure + 1 / self.mean)
        size = np.maximum(self.barren_size, 0)
        barren = barren_weight / self.mean, np.exp(self.barren_offset), barren_weight
        for _ in range(_STEPS):
            odds, number = np.exp(self.log_odds), len(weight) + size.sum()
            listed = _expected(odds, evidence, bias, weight, np.broadcast_to(1.0, len(weight)))
            before, after, total_weight = listed + _expected(odds, *barren, size)
            # Half an edge that exists and half an edge that does not keep the odds finite.
            present = (after + 0.5) / (before + expit(self.log_odds))
            absent = (number - after + 0.5) / (number - before + expit(-self.log_odds))
            self.log_odds += float(np.log(present / absent))
        self.mean = float((total_weight + _TYPICAL_WEIGHT) / (after + 1))


@compiled
def _expected(odds: float, evidence: Array, bias: Array, weight: Array, size: Array) -> Array:
    """Return how many of the edges exist, before and after their evidence, and the weight of the latter."""
    before = after = total_weight = 0.0
    for k in range(len(evidence)):
        prior = odds * bias[k]
        exists = size[k] * prior * evidence[k] / (1 + prior * evidence[k])
        before += size[k] * prior / (1 + prior)
        after += exists
        total_weight += exists * weight[k]
    return np.array([before, after, total_weight])
