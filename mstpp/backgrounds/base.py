"""What every background provides, before and after a fit."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from mstpp.arrays import Array
from mstpp.events import Events
from mstpp.records import Record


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

    `rate` and `triggered` are the two parts of each event's intensity under the fit so far; both are
    None at the start. `sigma` is the spread of a Gaussian space kernel, if there is one.
    """

    events: Events
    max_lag: float
    spatial: bool
    rate: Array | None = None
    triggered: Array | None = None
    sigma: float | None = None
