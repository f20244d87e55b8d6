"""How much of an event's offspring could have been observed: those in the window and within the support."""

import numpy as np

from mstpp._core.arrays import Array
from mstpp.events import Events
from mstpp.kernels import SpaceKernel, TimeKernel


class Exposure:
    """Only events within `max_lag` of the window's end lose offspring to it, so only they are listed."""

    def __init__(self, events: Events, max_lag: float, max_distance: float | None) -> None:
        self.max_lag, self.max_distance = max_lag, max_distance
        first = np.searchsorted(events.t, events.window[1] - max_lag)
        self.time_left, self.late_node = events.window[1] - events.t[first:], events.node[first:]
        self.early_counts = events.counts - np.bincount(self.late_node, minlength=len(events.nodes))

    def in_time(self, time: TimeKernel) -> Array:
        """Return, for each node, the sum over its events of the time kernel's observable mass."""
        late = np.bincount(self.late_node, np.asarray(time.integral(self.time_left)), len(self.early_counts))
        return self.early_counts * float(time.integral(np.float64(self.max_lag))) + late

    def in_space(self, space: SpaceKernel | None) -> float:
        """Return the space kernel's mass within the support."""
        return (
            1.0 if space is None or self.max_distance is None else float(space.integral(np.float64(self.max_distance)))
        )

    def of(self, time: TimeKernel, space: SpaceKernel | None) -> Array:
        """Return each node's expected number of children along an edge of weight 1."""
        return self.in_time(time) * self.in_space(space)
