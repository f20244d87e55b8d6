"""The part of a large file from which the kernels are learnt.

Keep each event of node v with a chance f, and what is kept has f times the intensity, given all earlier events. So
a sample of children, with every event still a parent, has the same kernels, and f times the K and the background.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mstpp._core.arrays import Array
from mstpp.events import Events

FIRST_SIZE = 50_000
# A sample that holds fewer children than this for any one kernel grows to hold twice as many.
_CHILDREN = 5000
# A larger share of the events would save less than it costs to extend the fit to the rest.
_LARGEST_SHARE = 1 / 3
# A node is thinned to no fewer events than this, which leaves its edges and its map something to go on. Smaller nodes
# are kept whole, or left out.
_FEWEST_OF_A_NODE = 1000


@dataclass(frozen=True, eq=False)
class Sample:
    """About `size` of the `events`, each of which is as likely to be among them as any other."""

    events: Events
    size: int

    @property
    def whole(self) -> bool:
        """Whether no event is left out."""
        return self.size > _LARGEST_SHARE * len(self.events)

    @cached_property
    def watched(self) -> Array:
        """The positions of the events in the sample."""
        events, counts = self.events, self.events.counts
        if self.whole:
            return np.arange(len(events))
        share = self.size / len(events)
        if_chosen = np.maximum(share, np.minimum(_FEWEST_OF_A_NODE / np.maximum(counts, 1), 1))
        # Taking nodes at even steps, from the largest down, gives each size of node its due.
        order, chosen = np.argsort(-counts, kind="stable"), np.zeros(len(counts), bool)
        chosen[order] = np.diff(np.floor(0.5 + np.cumsum((share / if_chosen)[order])), prepend=0) > 0
        # Even steps within a node would never take two events in a row, which its maps would notice.
        return np.flatnonzero(np.random.default_rng(0).random(len(events)) < (if_chosen * chosen)[events.node])

    @cached_property
    def children(self) -> Events:
        """The events in the sample."""
        return self.events if self.whole else self.events.take(self.watched)

    @cached_property
    def share(self) -> Array:
        """The share of each node's events that are in the sample."""
        return self.children.counts / np.maximum(self.events.counts, 1)

    def enough_for(self, triggered: float) -> "Sample":
        """Return this sample, or a larger one if it is too small for a kernel that has `triggered` this share."""
        if self.whole or triggered * self.size >= _CHILDREN:
            return self
        return Sample(self.events, int(min(2 * _CHILDREN / max(triggered, 1e-9), len(self.events))))
