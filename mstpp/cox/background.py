"""The background of a Cox fit, at its posterior mean or at one draw."""

from dataclasses import dataclass, replace

import numpy as np

from mstpp._core.arrays import Array, draw_within, groups
from mstpp.backgrounds.base import FittedBackground
from mstpp.cox.grid import Grid
from mstpp.cox.places import RepeatPlaces


@dataclass(frozen=True, eq=False)
class CoxBackground(FittedBackground):
    """``rates[v] * levels(t) * (mixture[0] * density(s) + sum_k mixture[k] * places_k(s))``.

    `levels` has one value for each step of `grid`, and the mean 1; after the window it returns to
    1 over a time of about `memory`. `density` has one value for each piece, and the integral 1.
    Where `node_mixture` and `node_levels` give each node its own row, `mixture` and `levels` are their means.
    """

    grid: Grid
    rates: Array
    levels: Array
    memory: float
    density: Array
    mixture: Array
    places: RepeatPlaces | None
    node_mixture: Array | None = None
    node_levels: Array | None = None

    @property
    def _levels(self) -> Array:
        return np.tile(self.levels, (len(self.rates), 1)) if self.node_levels is None else self.node_levels

    def _mixtures(self, node: Array) -> Array:
        return np.tile(self.mixture, (len(node), 1)) if self.node_mixture is None else self.node_mixture[node]

    def intensity(self, node: Array, t: Array, xy: Array | None = None) -> Array:
        step, held = self.grid.step(t, self.memory)
        rate = self.rates[node] * (1 + held * (self._levels[node, step] - 1))
        if xy is None:
            return rate
        mixture = self._mixtures(node)
        repeats = 0.0 if self.places is None else (self.places.densities(node, xy) * mixture[:, 1:]).sum(axis=1)
        return rate * (mixture[:, 0] * self.grid.look_up(self.density, xy) + repeats)

    def integral(self, node: Array, t: Array) -> Array:
        levels, total = self._levels, np.empty(len(node))
        for v, own in groups(node):
            total[own] = self.rates[v] * self.grid.accumulated(levels[v], t[own], self.memory)
        return total

    def sample(self, rng: np.random.Generator, start: float, end: float) -> tuple[Array, Array, Array | None]:
        # Spans that are short beside `memory` make the rate beyond the window all but constant on each.
        steps = np.linspace(*self.grid.window, self.grid.time_cells + 1)
        fading = self.memory * np.arange(1, 500) / 50
        edges = np.unique(np.clip([start, *(steps[0] - fading), *steps, *(steps[-1] + fading), end], start, end))
        mass = np.maximum(np.diff([self.grid.accumulated(levels, edges, self.memory) for levels in self._levels]), 0)
        node = np.repeat(np.arange(len(self.rates), dtype=np.int32), rng.poisson(self.rates * mass.sum(axis=1)))
        if not len(node):
            return node, np.empty(0), np.empty((0, 2))
        span = draw_within(rng, np.indices(mass.shape)[0].ravel(), mass.ravel(), node) % mass.shape[1]
        bounds, xy = np.cumsum(self._mixtures(node), axis=1), np.empty((len(node), 2))
        part = (bounds[:, :-1] <= rng.random((len(node), 1)) * bounds[:, -1:]).sum(axis=1)
        xy[part == 0] = self.grid.sample(rng, self.density, int(np.sum(part == 0)))
        for k in range(1, len(self.mixture)):
            if self.places is not None:
                xy[part == k] = self.places.sample(rng, k - 1, node[part == k])
        return node, rng.uniform(edges[span], edges[span + 1]), xy

    def scaled(self, factors: Array) -> "CoxBackground":
        """Multiply each node's rate."""
        return replace(self, rates=self.rates * factors)
