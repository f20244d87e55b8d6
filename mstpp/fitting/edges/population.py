"""The prior that edges of one kind share, learnt from all of them: how many exist, and how heavy they are."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from mstpp._core.arrays import Array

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
        keys, group = np.unique(steps[0] * 1000 + steps[1], return_inverse=True)
        self.barren_size = np.bincount(group, size)
        self.barren_exposure, self.barren_offset = np.empty((2, len(keys)))
        self.barren_exposure[group], self.barren_offset[group] = np.exp(steps[0] / 2), steps[1] / 2

    def start(self, weight: Array, exposure: Array, offset: Array) -> None:
        """Begin with a prior that expects as many children as these listed edges have, and is sharp enough for one."""
        children = weight * exposure
        self.mean = float((children @ np.maximum(weight, 1 / (exposure + 1)) + _TYPICAL_WEIGHT) / (children.sum() + 1))
        possible = exposure @ np.exp(offset) + self.barren_size @ (self.barren_exposure * np.exp(self.barren_offset))
        self.log_odds = min(float(np.log((children.sum() + 0.5) / (self.mean * max(possible, 0) + 0.5))), 0.0)

    def learn(self, log_evidence: Array, offset: Array, weight: Array) -> Array:
        """Take a step on both numbers, given the listed edges. Return the log odds that each of those exists."""
        barren_weight = 1 / (self.barren_exposure + 1 / self.mean)
        evidence = np.append(log_evidence, np.log(barren_weight / self.mean))
        size = np.append(np.ones(len(weight)), np.maximum(self.barren_size, 0))
        offsets = np.append(offset, self.barren_offset)
        for _ in range(_STEPS):
            before, after = expit(self.log_odds + offsets), expit(self.log_odds + offsets + evidence)
            # Half an edge that exists and half an edge that does not keep the odds finite.
            present = (size @ after + 0.5) / (size @ before + expit(self.log_odds))
            absent = (size @ (1 - after) + 0.5) / (size @ (1 - before) + expit(-self.log_odds))
            self.log_odds += float(np.log(present / absent))
        exists = size * after
        self.mean = float((exists @ np.append(weight, barren_weight) + _TYPICAL_WEIGHT) / (exists.sum() + 1))
        return self.log_odds + offset + log_evidence
