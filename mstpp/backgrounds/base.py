"""What every background provides, before and after a fit."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from mstpp._core.arrays import Array
from mstpp._core.records import Record
from mstpp.events import Events


class FittedBackground(Record, ABC):
    """The rate of events that nothing triggered. Times and places are on the scales of `Events.t` and `Events.xy`."""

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


@dataclass(frozen=True)
class Evidence:
    """What a background learns from.

    `rate` and `triggered` are the two parts of each event's intensity under the fit so far, and
    `counts` is each node's expected number of background events. With a Gaussian space kernel,
    `offspring` holds the expected number of triggered events and the sum of their squared distances.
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

    @cached_property
    def blocks(self) -> list[slice]:
        """Runs of events to leave out together: an event's own parents and children say nothing of its background."""
        events = self.events
        count = int(np.clip(events.duration / (4 * self.max_lag), 8, 64))
        cuts = np.searchsorted(events.t, events.window[0] + (np.arange(1, count) + 0.0137) * events.duration / count)
        cuts = np.unique([0, *cuts, len(events)])
        return [slice(start, stop) for start, stop in pairwise(cuts)]


@dataclass(frozen=True, eq=False)
class Shape(Record):
    """A background with one expected event for each node, and its value at each event when that event is left out.

    `settled` says that learning again would change nothing. `sigma`, if set, is imposed on the space kernel.
    """

    background: Any
    at_events: Array
    settled: bool = False
    sigma: float | None = None


class Background(Record, ABC):
    """A background's settings. EM learns each node's amount of it, and between rounds asks it to learn its shape."""

    @abstractmethod
    def learn(self, evidence: Evidence, previous: Shape | None) -> Shape:
        """Return the shape that suits `evidence`."""
