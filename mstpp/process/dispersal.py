"""When and where children fall: the kernels, cut off at the support and at any border."""

from dataclasses import dataclass

import numpy as np

from mstpp._core.arrays import Array
from mstpp.events import Events, Region
from mstpp.kernels.joint import JointKernel
from mstpp.pairs.search import Pairs, offsets
from mstpp.pairs.support import Support
from mstpp.process.border import retained_share
from mstpp.process.exposure import Exposure


@dataclass(frozen=True, eq=False)
class Dispersal:
    """The part of triggering that does not depend on K.

    `kernels` holds one kernel for all pairs of events, or a second for pairs within a node. Children
    beyond the `support`, or beyond a `region`, are never born.
    """

    kernels: tuple[JointKernel, ...]
    support: Support
    region: Region | None = None

    @property
    def spatial(self) -> bool:
        """Whether children have places."""
        return self.kernels[0].space is not None

    def kernel(self, own: bool) -> JointKernel:
        """Return the kernel within a node if `own`, or else that between nodes."""
        return self.kernels[-1 if own else 0]

    def density(self, lag: Array, reach: tuple[Array, ...], own: Array) -> Array:
        """Return the density of pairs within the support, where `own` marks those within a node.

        With no `reach`, it is the density per unit time over all places.
        """

        def under(kernel: JointKernel, chosen: Array | slice) -> Array:
            if not reach:
                return kernel.rate(lag[chosen], self.support.max_distance)
            return kernel.density(lag[chosen], tuple(part[chosen] for part in reach))

        density = under(self.kernels[0], slice(None))
        if len(self.kernels) > 1:
            density = np.array(density)
            density[own] = under(self.kernels[1], own)
        return density

    def on_pairs(self, pairs: Pairs, history: Events, node: Array, xy: Array | None) -> Array:
        """Return the density of `pairs` from events of `history` to queries, which have nodes and perhaps places."""
        reach: tuple[Array, ...] = ()
        if self.spatial and xy is not None and history.xy is not None and pairs.distance is not None:
            reach = (pairs.distance,) if self.kernels[0].isotropic else offsets(pairs, history.xy, xy)
        own = np.zeros(len(pairs.lag), bool)
        if len(self.kernels) > 1:
            own = history.node.take(pairs.parent) == np.repeat(node[pairs.queries], pairs.counts)
        density = self.density(pairs.lag, reach, own)
        if reach or self.region is None or not len(density):
            return density
        # Over all places, what falls beyond the border is lost.
        parents, position = np.unique(pairs.parent, return_inverse=True)
        among = history.select(np.isin(np.arange(len(history)), parents))
        return density * np.where(own, self.retained(among, True)[position], self.retained(among, False)[position])

    def mass(self, lag: Array, own: bool) -> Array:
        """Return the share of an event's children that come within each `lag` and within the support."""
        return self.kernel(own).mass(np.clip(lag, 0, self.support.max_lag), self.support.max_distance)

    def retained(self, events: Events, own: bool) -> Array:
        """Return the share of each event's children, of those within the support, that fall in the region."""
        space, max_distance = self.kernel(own).space, self.support.max_distance
        if self.region is None or events.xy is None or space is None or max_distance is None:
            return np.ones(len(events))
        return retained_share(self.region, events.xy, space, max_distance)

    def exposure(self, events: Events) -> Array:
        """Return each node's expected number of children along an edge of weight 1: to another node, and to itself."""
        exposures = [Exposure(events, self.support, self.retained(events, own)) for own in (False, True)]
        return np.array([exposures[own].of(self.kernel(own)) for own in (False, True)])

    def sample(self, rng: np.random.Generator, own: Array) -> tuple[Array, Array | None]:
        """Draw a lag and an offset for each child, where `own` marks those of their parent's node."""
        lag, offset = self.kernels[0].sample(rng, len(own))
        if len(self.kernels) > 1:
            lag[own], own_offset = self.kernels[1].sample(rng, int(own.sum()))
            if offset is not None:
                offset[own] = own_offset
        return lag, offset
