"""The lags and distances within which one event can trigger another."""

from dataclasses import dataclass

import numpy as np

from mstpp._core.arrays import Array
from mstpp._core.records import Record
from mstpp.events import Events
from mstpp.events.projection import Projection
from mstpp.kernels.cells import Steps
from mstpp.pairs.search import PairSearch


@dataclass(frozen=True)
class Support(Record):
    """Lags up to `max_lag` and distances up to `max_distance`, which is None where places set no limit.

    With `steps`, only the part of that box which lies under their staircase.
    """

    max_lag: float = np.inf
    max_distance: float | None = None
    steps: Steps = ()

    @classmethod
    def under(cls, steps: Steps) -> "Support":
        """Return the support under a staircase, whose one step is infinitely wide if places set no limit."""
        return cls(steps[-1][0], None if np.isinf(steps[0][1]) else steps[0][1], steps)

    def search(self, events: Events, since: float = -np.inf) -> PairSearch:
        """Return the index that finds the earlier `events` within the support of any place and time from `since`."""
        return self.search_among(events.t, events.xy, events.projection, since)

    def search_among(self, t: Array, xy: Array | None, projection: Projection | None, since: float) -> PairSearch:
        """Do the same for bare times and places."""
        if self.max_distance is None or xy is None:
            return PairSearch(t, None, self.max_lag, np.inf)
        return PairSearch(t, xy, self.max_lag, self.max_distance, projection, self.steps, since)

    def holds(self, lag: Array, offset: Array | None) -> Array:
        """Return which lags and (n, 2) offsets lie within the box. A kernel with steps draws none beyond them."""
        if offset is None or self.max_distance is None:
            return lag <= self.max_lag
        return (lag <= self.max_lag) & (np.hypot(*offset.T) <= self.max_distance)
