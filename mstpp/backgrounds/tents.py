"""A kernel density estimate that costs four look-ups for each point, at any bandwidth.

Each event is shared among the four nearest knots of a grid, and each knot spreads its share as a
tent. The result integrates to exactly 1, and its spread is about 0.58 of the grid's spacing.
"""

from collections.abc import Sequence
from copy import copy
from functools import cached_property

import numpy as np
import pandas as pd

from mstpp.arrays import Array, draw_within, spread

_DENSE_KNOTS = 1 << 20


class TentMap:
    """The density of weighted places `xy`, separately for each of `groups` groups; `group` says whose each place is."""

    def __init__(self, xy: Array, weights: Array, group: Array, groups: int, spacing: float) -> None:
        self._xy, self._weights, self._group, self._spacing = xy, weights, group, spacing
        self._low = np.array([xy[:, 0].min(), xy[:, 1].min()]) - 1.2873 * spacing
        self._shape = ((np.array([xy[:, 0].max(), xy[:, 1].max()]) - self._low) / spacing).astype(np.int64) + 4
        self._totals = np.bincount(group, weights, groups)

    def density(self, xy: Array, group: Array) -> Array:
        """Return each group's density at any places. It is NaN for a group with no weight."""
        slots, shares, mass, index = self._deposit()
        knots, shares = self._knots(xy, group)
        slots = knots if index is None else index.get_indexer(knots.ravel()).reshape(knots.shape)
        return self._normalised((np.append(mass, 0)[slots] * shares).sum(axis=0), self._totals[group])

    def held_out(self, blocks: Sequence[slice]) -> Array:
        """Return the density at each of the map's own places, from the other blocks alone; NaN where they have none."""
        slots, shares, mass, _ = self._deposit()
        result, within = np.empty(len(self._xy)), np.zeros(len(mass))
        for block in blocks:
            slot, share = slots[:, block].ravel(), shares[:, block]
            weights, group = self._weights[block], self._group[block]
            np.add.at(within, slot, (share * weights).ravel())
            height = ((mass.take(slot) - within.take(slot)).reshape(4, -1) * share).sum(axis=0)
            rest = self._totals - np.bincount(group, weights, len(self._totals))
            result[block] = self._normalised(height, rest[group])
            within[slot] = 0
        return result

    def crowding(self) -> float:
        """Return the weight at the knots around a typical place."""
        slots, shares, mass, _ = self._deposit()
        some = spread(len(self._xy), 5000)
        around, weights = (mass[slots[:, some]] * shares[:, some]).sum(axis=0), self._weights[some] + 1e-12
        return float(np.quantile(around, 0.5, weights=weights, method="inverted_cdf"))

    def reweighted(self, weights: Array) -> "TentMap":
        """Return the map of the same places under other weights."""
        other = copy(self)
        other._weights, other._totals = weights, np.bincount(self._group, weights, len(self._totals))
        return other

    def sample(self, rng: np.random.Generator, group: Array) -> Array:
        """Draw a place from each entry's group, which must have some weight."""
        position = (self._xy[draw_within(rng, self._group, self._weights, group)] - self._low) / self._spacing
        knot = np.floor(position + rng.random(position.shape))
        return self._low + (knot + rng.triangular(-1, 0, 1, position.shape)) * self._spacing

    def _normalised(self, height: Array, total: Array) -> Array:
        return np.where(total > 1e-6, np.maximum(height, 0) / (np.maximum(total, 1e-6) * self._spacing**2), np.nan)

    @cached_property
    def _slots(self) -> tuple[Array, Array, int, pd.Index | None]:
        slots, shares = self._knots(self._xy, self._group)
        size = len(self._totals) * int(self._shape.prod())
        if size <= min(_DENSE_KNOTS, 4 * slots.size):
            return slots, shares, size, None
        codes, distinct = pd.factorize(slots.ravel())
        return codes.reshape(slots.shape), shares, len(distinct), pd.Index(distinct)

    def _deposit(self) -> tuple[Array, Array, Array, pd.Index | None]:
        slots, shares, size, index = self._slots
        return slots, shares, np.bincount(slots.ravel(), (shares * self._weights).ravel(), size), index

    def _knots(self, xy: Array, group: Array) -> tuple[Array, Array]:
        # Places beyond the grid land on its border, whose knots are empty.
        x, y = (np.clip((xy[:, k] - self._low[k]) / self._spacing, 0, self._shape[k] - 1) for k in (0, 1))
        column, row = (
            np.minimum(x.astype(np.int64), self._shape[0] - 2),
            np.minimum(y.astype(np.int64), self._shape[1] - 2),
        )
        x -= column
        y -= row
        corner = (group * self._shape[0] + column) * self._shape[1] + row
        knots = corner + np.array([0, 1, self._shape[1], self._shape[1] + 1])[:, None]
        both = x * y
        return knots, np.stack([1 - x - y + both, y - both, x - both, both])
