"""What every background provides, before and after a fit."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mstpp._core.arrays import Array
from mstpp._core.records import Record
from mstpp.events import Events
from mstpp.kernels import SpaceKernel

# An event where a background is 0 must still be possible, should it have no parent. This is relative to the mean.
_LEAST_RATE = 1e-9


class FittedBackground(Record, ABC):
    """The rate of events that nothing triggered. Times and places are on the scales of `Events.t` and `Events.xy`.

    A subclass gives `intensity`, `integral` and `sample`, and should be a frozen dataclass, so that it can be saved.
    It can then be simulated from, or given to `Hawkes`, which learns how much of it each node has.
    """

    @abstractmethod
    def intensity(self, node: Array, t: Array, xy: Array | None = None) -> Array:
        """Return each node's rate per unit time and area at (n,) times and (n, 2) places.

        Without `xy`, return its rate per unit time over all places. Times may follow the window.
        """

    @abstractmethod
    def integral(self, node: Array, t: Array) -> Array:
        """Return each node's expected number of events, anywhere, from the start of the window until `t`."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, start: float, end: float) -> tuple[Array, Array, Array | None]:
        """Draw the background events between two times, in any order, as `node`, `t` and `xy`."""

    def scaled(self, factors: Array) -> "FittedBackground":
        """Return the background with each node's rate multiplied by its factor.

        By default its events are drawn by thinning repeated samples. Scaling a field of rates is far quicker.
        """
        return Scaled(self, factors)

    def absorbed(self, later: Events, weights: Array) -> "FittedBackground":
        """Return the background once it has seen `later` events, which are background with probabilities `weights`.

        By default it learns nothing from them.
        """
        return self


def counts_between(background: FittedBackground, nodes: int, start: float, end: float) -> Array:
    """Return the expected number of background events of each of the `nodes` between two times."""
    every = np.arange(nodes)
    return background.integral(every, np.full(nodes, end)) - background.integral(every, np.full(nodes, start))


@dataclass(frozen=True, eq=False)
class Scaled(FittedBackground):
    """`base`, with the rate of node v multiplied by ``factors[v]``."""

    base: FittedBackground
    factors: Array

    def intensity(self, node: Array, t: Array, xy: Array | None = None) -> Array:
        return self.factors[node] * self.base.intensity(node, t, xy)

    def integral(self, node: Array, t: Array) -> Array:
        return self.factors[node] * self.base.integral(node, t)

    def sample(self, rng: np.random.Generator, start: float, end: float) -> tuple[Array, Array, Array | None]:
        copies = max(int(np.ceil(self.factors.max())), 1)
        nodes, times, places = zip(*(self.base.sample(rng, start, end) for _ in range(copies)), strict=True)
        node = np.concatenate(nodes)
        kept = rng.random(len(node)) * copies < self.factors[node]
        return node[kept], np.concatenate(times)[kept], None if places[0] is None else np.concatenate(places)[kept]

    def scaled(self, factors: Array) -> "Scaled":
        return Scaled(self.base, self.factors * factors)

    def absorbed(self, later: Events, weights: Array) -> "Scaled":
        return Scaled(self.base.absorbed(later, weights), self.factors)


@dataclass(frozen=True)
class Evidence:
    """What a background learns from: the events, and the fit so far.

    Attributes
    ----------
    events : Events
    max_lag : float
        The lag over which events are related by triggering.
    spatial : bool
        Whether the model uses places.
    counts : (nodes,) array
        Each node's expected number of background events.
    rate, triggered : (n,) arrays
        The two parts of each event's intensity.
    offspring : array or None
        For a space kernel that a formula gives, the expected number of triggered events and the sums of its features.
    """

    events: Events
    max_lag: float
    spatial: bool
    counts: Array
    rate: Array
    triggered: Array
    offspring: Array | None = None

    @classmethod
    def at_start(cls, events: Events, max_lag: float, spatial: bool) -> "Evidence":
        """Before any fit, every event counts as background."""
        return cls(events, max_lag, spatial, events.counts.astype(float), np.ones(len(events)), np.zeros(len(events)))

    @cached_property
    def weights(self) -> Array:
        """The probability that each event is background."""
        return self.rate / (self.rate + self.triggered)


@dataclass(frozen=True, eq=False)
class Shape(Record):
    """What a `Background` has learnt. `Shape.of` builds one.

    Attributes
    ----------
    background : FittedBackground
        Scaled so that each node expects one event in the window.
    at_events : (n,) array
        Its value at each event. A flexible background should leave the event itself out.
    settled : bool
        Whether learning again would change nothing.
    moving : bool
        Whether it changed so much that it must learn again, even if the share triggered has settled.
    space : SpaceKernel or None
        A space kernel that the background imposes on triggering.
    """

    background: FittedBackground
    at_events: Array
    settled: bool = False
    moving: bool = False
    space: SpaceKernel | None = None

    @classmethod
    def of(cls, background: FittedBackground, evidence: Evidence, settled: bool = False) -> "Shape":
        """Return the shape of a `background` of any size."""
        events = evidence.events
        counts = counts_between(background, len(events.nodes), *events.window)
        unit = background.scaled(1 / np.maximum(counts, 1e-300))
        rate = unit.intensity(events.node, events.t, events.xy if evidence.spatial else None)
        return cls(unit, np.maximum(rate, _LEAST_RATE * rate.mean()), settled)


class Background(Record, ABC):
    """A background's settings. EM learns each node's amount of it, and between rounds asks it to learn its shape."""

    @property
    def controlled(self) -> bool:
        """Whether what a source's events explain just as well in other weeks counts as background."""
        return False

    def without_trend(self, shape: Shape) -> "Background | None":
        """Return the settings that learn no trend, or None if `shape` has none."""
        return None

    @abstractmethod
    def learn(self, evidence: Evidence, previous: Shape | None) -> Shape:
        """Return the shape that suits `evidence`. `previous` is the last round's, or None in the first."""


@dataclass(frozen=True, eq=False)
class Given(Background):
    """A background whose shape is known."""

    known: FittedBackground

    def learn(self, evidence: Evidence, previous: Shape | None) -> Shape:
        return Shape.of(self.known, evidence, settled=True)
