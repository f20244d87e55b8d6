"""The background that is the same at all times and places."""

from dataclasses import dataclass, replace

import numpy as np

from mstpp._core.arrays import Array
from mstpp.backgrounds.base import Background, Evidence, FittedBackground, Shape
from mstpp.events import Events, Region


@dataclass(frozen=True, eq=False)
class FittedUniform(FittedBackground):
    """`rates` events per unit time for each node from `start` on, spread evenly over `region` (None without space)."""

    rates: Array
    start: float
    region: Region | None

    def intensity(self, node: Array, t: Array, xy: Array | None = None) -> Array:
        if xy is None or self.region is None:
            return self.rates[node]
        return self.rates[node] * self.region.contains(*xy.T) / self.region.area

    def integral(self, node: Array, t: Array) -> Array:
        return self.rates[node] * (t - self.start)

    def sample(self, rng: np.random.Generator, start: float, end: float) -> tuple[Array, Array, Array | None]:
        node = np.repeat(np.arange(len(self.rates), dtype=np.int32), rng.poisson(self.rates * (end - start)))
        xy = None if self.region is None else self.region.sample(rng, len(node))
        return node, rng.uniform(start, end, len(node)), xy

    def scaled(self, factors: Array) -> "FittedUniform":
        """Multiply each node's rate."""
        return replace(self, rates=self.rates * factors)


@dataclass(frozen=True)
class Uniform(Background):
    """A constant rate for each node, spread evenly over the events' region."""

    def learn(self, evidence: Evidence, previous: Shape | None) -> Shape:
        events = evidence.events
        region = events.region if evidence.spatial else None
        background = FittedUniform(np.full(len(events.nodes), 1 / events.duration), events.window[0], region)
        height = np.ones(len(events)) if region is None else coverage(events) / region.area
        return Shape(background, height / events.duration, settled=True)


def coverage(events: Events) -> Array:
    """Return 1 for each event in the region. One outside it gets next to 0, so it is possible without a parent."""
    if events.region is None or events.xy is None:
        return np.ones(len(events))
    return np.where(events.region.contains(*events.xy.T), 1.0, 1e-6)
