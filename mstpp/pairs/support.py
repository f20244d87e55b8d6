"""The lags and distances within which one event can trigger another."""

from dataclasses import dataclass

import numpy as np

from mstpp._core.arrays import Array
from mstpp._core.records import Record
from mstpp.events import Events
from mstpp.pairs.search import PairSearch


@dataclass(frozen=True)
class Support(Record):
    """Lags up to `max_lag` and distances up to `max_distance`, which is None where places set no limit."""

    max_lag: float = np.inf
    max_distance: float | None = None

    def search(self, events: Events) -> PairSearch:
        """Return the index that finds the earlier `events` within the support of any time and place."""
        return PairSearch.over(events, self.max_lag, self.max_distance)

    def holds(self, lag: Array, offset: Array | None) -> Array:
        """Return which of the lags and (n, 2) offsets lie within the support."""
        if offset is None or self.max_distance is None:
            return lag <= self.max_lag
        return (lag <= self.max_lag) & (np.hypot(*offset.T) <= self.max_distance)
