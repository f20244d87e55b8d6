"""When and where children fall: the kernels, cut off at the support and at any border."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mstpp._core.arrays import Array, draw_within
from mstpp.events import Events, Region
from mstpp.kernels.joint import JointKernel
from mstpp.kernels.multiscale import core_steps
from mstpp.pairs.search import Pairs, offsets
from mstpp.pairs.support import Support
from mstpp.process.border import retained_share
from mstpp.process.exposure import Exposure
from mstpp.process.genealogy import Genealogy


@dataclass(frozen=True, eq=False)
class Dispersal:
    """The part of triggering that does not depend on K.

    `kernels` holds one kernel for all pairs of events, or a second for pairs within a node. Children
    beyond the `support`, or beyond a `region`, are never born. Where kernels go by marks, `marked` holds the events
    whose marks are typical of each node: over these, fertility has a mean of 1, so that K stays the mean.
    """

    kernels: tuple[JointKernel, ...]
    support: Support
    region: Region | None = None
    marked: Events | None = None

    @property
    def spatial(self) -> bool:
        """Whether children have places."""
        return self.kernels[0].parts[0].space is not None

    def kernel(self, own: bool) -> JointKernel:
        """Return the kernel within a node if `own`, or else that between nodes."""
        return self.kernels[-1 if own else 0]

    def core(self, spared: float) -> "Dispersal":
        """Return the dispersal without the thinnest share `spared` of a staircase's kernels, where most pairs lie."""
        if not self.support.steps:
            return self
        steps = core_steps(self.kernels, spared)
        return replace(
            self, kernels=tuple(kernel.within(steps) for kernel in self.kernels), support=Support.under(steps)
        )

    def classes(self, events: Events | Genealogy) -> Array:
        """Return the class of each event's mark, which is 0 where marks play no part."""
        return self.kernels[0].classes(events.mark, len(events.t))

    @cached_property
    def mean_fertility(self) -> Array:
        """The mean of the kernels' own fertility over each node's events: toward other nodes, and toward itself."""
        assert self.marked is not None
        events, classes = self.marked, self.classes(self.marked)
        totals = [
            np.bincount(events.node, self.kernel(own).fertility[classes], len(events.nodes)) for own in (False, True)
        ]
        return np.where(events.counts > 0, np.array(totals) / np.maximum(events.counts, 1), 1.0)

    def fertility(self, events: Events | Genealogy, own: bool) -> Array:
        """Return the factor that each event's mark puts on K."""
        if self.marked is None:
            return np.ones(len(events.t))
        return self.kernel(own).fertility[self.classes(events)] / self.mean_fertility[int(own), events.node]

    def with_marks(self, rng: np.random.Generator, events: Genealogy) -> Genealogy:
        """Give each event the mark of a random one of its node's, where marks play a part."""
        if self.marked is None or self.marked.mark is None:
            return events
        donors, known = self.marked, self.marked.counts[events.node] > 0
        mark = np.full(len(events.t), np.nan)
        mark[known] = self.marked.mark[draw_within(rng, donors.node, np.ones(len(donors)), events.node[known])]
        return events._replace(mark=mark)

    def density(self, lag: Array, reach: tuple[Array, ...], own: Array, classes: Array | None = None) -> Array:
        """Return the density of pairs within the support, where `own` marks those within a node.

        With no `reach`, it is the density per unit time over all places. `classes` are those of the parents' marks.
        """

        def under(kernel: JointKernel, chosen: Array | slice) -> Array:
            if not reach:
                return kernel.rate(lag[chosen], self.support.max_distance)
            return kernel.density(lag[chosen], tuple(part[chosen] for part in reach))

        if classes is None:
            density = under(self.kernels[0], slice(None))
            if len(self.kernels) > 1:
                density = np.array(density)
                density[own] = under(self.kernels[1], own)
            return density
        parts, density = [part for kernel in self.kernels for part in kernel.parts], np.empty(len(lag))
        kind = classes + own * np.uint8(len(parts) - len(self.kernels[0].parts))
        members = np.split(np.argsort(kind, kind="stable"), np.cumsum(np.bincount(kind, minlength=len(parts)))[:-1])
        for part, chosen in zip(parts, members, strict=True):
            density[chosen] = under(part, chosen)
        return density

    def on_pairs(self, pairs: Pairs, history: Events, node: Array, xy: Array | None) -> Array:
        """Return the density of `pairs` from events of `history` to queries, which have nodes and perhaps places."""
        reach: tuple[Array, ...] = ()
        if self.spatial and xy is not None and history.xy is not None and pairs.distance is not None:
            reach = (pairs.distance,) if self.kernels[0].isotropic else offsets(pairs, history.xy, xy)
        own = np.zeros(len(pairs.lag), bool)
        if len(self.kernels) > 1:
            own = history.node.take(pairs.parent) == np.repeat(node[pairs.queries], pairs.counts)
        if self.marked is None:
            density = self.density(pairs.lag, reach, own)
        else:
            mark = None if history.mark is None else history.mark.take(pairs.parent)
            classes, source = self.kernels[0].classes(mark, len(own)), history.node.take(pairs.parent)
            fertility = np.array([self.kernel(each).fertility for each in (False, True)])
            density = self.density(pairs.lag, reach, own, classes)
            density *= fertility[own.view(np.uint8), classes] / self.mean_fertility[own.view(np.uint8), source]
        if reach or self.region is None or not len(density):
            return density
        # Over all places, what falls beyond the border is lost.
        parents, position = np.unique(pairs.parent, return_inverse=True)
        among = history.take(parents)
        return density * np.where(own, self.retained(among, True)[position], self.retained(among, False)[position])

    def mass(self, lag: Array, own: bool) -> Array:
        """Return the share of a typical event's children that come within each `lag` and within the support."""
        return self.kernel(own).mass(np.clip(lag, 0, self.support.max_lag), self.support.max_distance)

    def offspring(self, events: Events, until: float, own: bool) -> Array:
        """Return each event's expected number of children before a time, along an edge of weight 1."""
        lag, classes, mass = (
            np.clip(until - events.t, 0, self.support.max_lag),
            self.classes(events),
            np.empty(len(events)),
        )
        for k, part in enumerate(self.kernel(own).parts):
            mass[classes == k] = part.mass(lag[classes == k], self.support.max_distance)
        return mass * self.fertility(events, own) * self.retained(events, own)

    def retained(self, events: Events, own: bool) -> Array:
        """Return the share of each event's children, of those within the support, that fall in the region."""
        if self.region is None or events.xy is None:
            return np.ones(len(events))
        space, max_distance = self.kernel(own).space, self.support.max_distance
        if space is None or max_distance is None:
            return np.ones(len(events))
        return retained_share(self.region, events.xy, space, max_distance)

    def exposure(self, events: Events) -> Array:
        """Return each node's expected number of children along an edge of weight 1: to another node, and to itself."""
        classes = self.classes(events)
        exposure = np.array(
            [
                Exposure(events, self.support, self.retained(events, own), classes).of(self.kernel(own))
                for own in (False, True)
            ]
        )
        return exposure if self.marked is None else exposure / self.mean_fertility

    def sample(self, rng: np.random.Generator, own: Array, classes: Array) -> tuple[Array, Array | None]:
        """Draw a lag and an offset for each child, where `own` marks those of their parent's node."""
        lag, offset = self.kernels[0].sample_for(rng, classes)
        if len(self.kernels) > 1:
            lag[own], own_offset = self.kernels[1].sample_for(rng, classes[own])
            if offset is not None:
                offset[own] = own_offset
        return lag, offset
