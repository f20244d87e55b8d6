"""A kernel density estimate that costs four look-ups for each point, at any bandwidth.

Each event is shared among the four nearest knots of a grid, and each knot spreads its share as a
tent. The result integrates to exactly 1.
"""

from collections.abc import Sequence
from copy import copy
from functools import cached_property

import numpy as np
import pandas as pd

from mstpp._core.arrays import Array, bounds, draw_within, runs, spread

# A map's standard deviation on each axis, over its grid's spacing.
SPREAD_IN_SPACINGS = 0.58
_DENSE_KNOTS = 1 << 20
# Places are worked through in runs that stay in the cache.
_RUN = 1 << 15


class TentMap:
    """The density of weighted places `xy`, separately for each of `groups` groups; `group` says whose each place is."""

    def __init__(self, xy: Array, weights: Array, group: Array, groups: int, spacing: float) -> None:
        self._xy, self._weights, self._group, self._spacing = xy, weights, group, spacing
        low, high = bounds(xy)
        self._low = low - 1.2873 * spacing
        self._shape = ((high - self._low) / spacing).astype(np.int64) + 4
        self._size = groups * int(self._shape.prod())
        self._steps = np.array([0, 1, self._shape[1], self._shape[1] + 1])[:, None]
        self._runs = runs(len(xy), _RUN)
        self._totals = np.bincount(group, weights, groups)

    def density(self, xy: Array, group: Array) -> Array:
        """Return each group's density at any places. It is NaN for a group with no weight."""
        knots, shares = self._knots(xy, group)
        slots = knots if self._sparse is None else self._sparse[0].get_indexer(knots.ravel()).reshape(knots.shape)
        return self._normalised((np.append(self._mass, 0)[slots] * shares).sum(axis=0), self._totals[group])

    def held_out(self) -> Array:
        """Return the density at each of the map's own places, from all the others; NaN where they have no weight."""
        height = np.empty(len(self._xy))
        for run in self._runs:
            slot, share = self._slots(run)
            height[run] = ((self._mass.take(slot) - share * self._weights[run]) * share).sum(axis=0)
        # Rounding leaves a trace of the place itself.
        height[height < 1e-12] = 0
        return self._normalised(height, self._totals.take(self._group) - self._weights)

    def held_out_by_block(self, blocks: Sequence[slice]) -> Array:
        """Return the density at each of the map's own places, from the other blocks alone; NaN where they have none."""
        result, within = np.empty(len(self._xy)), np.zeros(len(self._mass))
        for block in blocks:
            slot, share = self._slots(block)
            weights, group = self._weights[block], self._group[block]
            np.add.at(within, slot.ravel(), (share * weights).ravel())
            height = ((self._mass.take(slot) - within.take(slot)) * share).sum(axis=0)
            rest = self._totals - np.bincount(group, weights, len(self._totals))
            result[block] = self._normalised(height, rest.take(group))
            within[slot] = 0
        return result

    def crowding(self) -> float:
        """Return the weight at the knots around a typical place."""
        some = spread(len(self._xy), 5000)
        slots, shares = self._slots(some)
        around, weights = (self._mass[slots] * shares).sum(axis=0), self._weights[some] + 1e-12
        return float(np.quantile(around, 0.5, weights=weights, method="inverted_cdf"))

    def reweighted(self, weights: Array) -> "TentMap":
        """Return the map of the same places under other weights."""
        other = copy(self)
        other.__dict__.pop("_mass", None)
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
    def _sparse(self) -> tuple[pd.Index, Array, Array] | None:
        """On a grid too large to hold: the knots in use, the four of each cell in use, and each place's cell."""
        if self._size <= min(_DENSE_KNOTS, 16 * len(self._xy)):
            return None
        cell, corners = pd.factorize(np.concatenate([self._cells(self._xy[r], self._group[r])[0] for r in self._runs]))
        slots, knots = pd.factorize((corners + self._steps).ravel())
        return pd.Index(knots), slots.reshape(4, -1), cell

    @cached_property
    def _mass(self) -> Array:
        mass = np.zeros(self._size if self._sparse is None else len(self._sparse[0]))
        for run in self._runs:
            slots, shares = self._slots(run)
            np.add.at(mass, slots.ravel(), (shares * self._weights[run]).ravel())
        return mass

    def _slots(self, chosen: slice | Array) -> tuple[Array, Array]:
        """Return where in `_mass` the knots of some of the map's own places are, and their shares."""
        knots, shares = self._knots(self._xy[chosen], self._group[chosen])
        return knots if self._sparse is None else self._sparse[1].take(self._sparse[2][chosen], axis=1), shares

    def _knots(self, xy: Array, group: Array) -> tuple[Array, Array]:
        corner, x, y = self._cells(xy, group)
        both = x * y
        return corner + self._steps, np.stack([1 - x - y + both, y - both, x - both, both])

    def _cells(self, xy: Array, group: Array) -> tuple[Array, Array, Array]:
        """Return the first knot of each place's cell, and how far across the cell the place lies."""
        # Places beyond the grid land on its border, whose knots are empty.
        x, y = (np.clip((xy[:, k] - self._low[k]) / self._spacing, 0, self._shape[k] - 1) for k in (0, 1))
        column, row = (
            np.minimum(x.astype(np.int64), self._shape[0] - 2),
            np.minimum(y.astype(np.int64), self._shape[1] - 2),
        )
        x -= column
        y -= row
        return (group * self._shape[0] + column) * self._shape[1] + row, x, y
