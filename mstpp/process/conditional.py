"""A background and triggering, given the events so far."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mstpp._core.arrays import Array
from mstpp.backgrounds.base import FittedBackground, counts_between
from mstpp.events import Events
from mstpp.process.triggering import Triggering


class Intensities(NamedTuple):
    """The `background` rate and the `total` intensity at each event.

    Where each event sees the edges as they would be without it, ``weights[event, source]`` stands in for K.
    """

    background: Array
    total: Array
    weights: sparse.csr_array | None = None

    @property
    def p_background(self) -> Array:
        """The probability that each event is background."""
        return np.divide(self.background, self.total, out=np.ones(len(self.total)), where=self.total > 0)


@dataclass(frozen=True, eq=False)
class Process:
    """``lambda_v(t, s) = background_v(t, s) + triggering by the events before t``. It needs no fit."""

    events: Events
    background: FittedBackground
    triggering: Triggering

    @property
    def spatial(self) -> bool:
        """Whether places are modelled."""
        return self.triggering.dispersal.spatial

    @property
    def places(self) -> Array | None:
        """The events' places, if they are modelled."""
        return self.events.xy if self.spatial else None

    @cached_property
    def background_counts(self) -> Array:
        """Each node's expected number of background events in the window."""
        return counts_between(self.background, len(self.events.nodes), *self.events.window)

    def intensity(self, node: Array, t: Array, xy: Array | None) -> Array:
        """Return the intensity of each node, given by position, at its own time and place."""
        if not len(t):
            return np.empty(0)
        return self.background.intensity(node, t, xy) + self._triggered(node, t, xy)

    def _triggered(self, node: Array, t: Array, xy: Array | None) -> Array:
        if not len(t):
            return np.empty(0)
        # Indexing only the events in reach keeps a query about a short stretch cheap.
        history = self.events.between(t.min() - self.triggering.dispersal.support.max_lag, t.max())
        return self.triggering.intensity(history, node, t, xy) if len(history) else np.zeros(len(t))

    def at_events(self) -> Intensities:
        """Return the intensities at the events themselves."""
        events = self.events
        background = self.background.intensity(events.node, events.t, self.places)
        return Intensities(background, background + self.triggering.intensity(events, events.node, events.t, events.xy))

    def integral(self, start: float, end: float) -> float:
        """Return the expected number of events, of any node and anywhere, between two times."""
        background = counts_between(self.background, len(self.events.nodes), start, end)
        return float(background.sum()) + self.triggering.integral(self.events, start, end)

    def at_later(self, later: Events) -> Intensities:
        """Return the intensities at `later` events, which must be the end of this process's history."""
        places = later.xy if self.spatial else None
        background = self.background.intensity(later.node, later.t, places) if len(later) else np.empty(0)
        return Intensities(background, background + self._triggered(later.node, later.t, places))

    def absorbed(self, later: Events, weights: Array) -> "Process":
        """Return the process whose background has learnt from `later` events, with their chances of being its own."""
        learn = getattr(self.background, "absorbed", None)
        return self if learn is None else replace(self, background=learn(later, weights))

    def continued(self, later: Events) -> "Process":
        """Return the same process with a longer history."""
        return replace(self, events=self.events.followed_by(later))
