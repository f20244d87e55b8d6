"""A fitted background that is, for each node, a count times a density in time times a density in space."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from mstpp._core.arrays import Array
from mstpp.backgrounds.base import FittedBackground
from mstpp.backgrounds.maps import Maps
from mstpp.backgrounds.timing import Timing
from mstpp.events import Events


class Places(Protocol):
    """A density over the plane for each node."""

    def density(self, node: Array, xy: Array) -> Array:
        """Return the density per unit area."""

    def sample(self, rng: np.random.Generator, node: Array) -> Array:
        """Draw one place for each entry of `node`."""


@dataclass(frozen=True, eq=False, repr=False)
class Separable(FittedBackground):
    """Node v's rate is ``counts[v] * timing.density(v, t) * places.density(v, xy)``; `places` is None without space."""

    counts: Array
    timing: Timing
    places: Places | None

    def __repr__(self) -> str:
        return f"Separable({self.counts.sum():.6g} events, {self.timing}, {type(self.places).__name__})"

    def intensity(self, node: Array, t: Array, xy: Array | None = None) -> Array:
        rate = self.counts[node] * self.timing.density(node, t)
        return rate if xy is None or self.places is None else rate * self.places.density(node, xy)

    def integral(self, node: Array, t: Array) -> Array:
        return self.counts[node] * self.timing.integral(node, t)

    def sample(self, rng: np.random.Generator, start: float, end: float) -> tuple[Array, Array, Array | None]:
        node, t = self.timing.sample(rng, self.counts, start, end)
        return node, t, None if self.places is None else self.places.sample(rng, node)

    def absorbed(self, later: Events, weights: Array) -> "Separable":
        """Add the places of `later` events to any maps. Rates and rhythms stay as they are."""
        if not isinstance(self.places, Maps) or not len(later):
            return self
        return replace(self, places=self.places.absorbed(later, weights))

    def scaled(self, factors: Array) -> "Separable":
        """Multiply each node's rate."""
        return replace(self, counts=self.counts * factors)
