"""The default background, which learns places, rhythms and trends so that triggering need not explain them."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from mstpp.backgrounds.base import Background, Evidence, Shape
from mstpp.backgrounds.maps import Maps, learn_maps
from mstpp.backgrounds.rhythm import learn_timing
from mstpp.backgrounds.separable import Separable


@dataclass(frozen=True, kw_only=True)
class Learnt(Background):
    """mu_v(t, s) = count_v * timing_v(t) * map_v(s), with as much structure as predicts left-out events.

    The map mixes the uniform region with kernel density estimates at several bandwidths. The timing
    multiplies rhythms and trends. Any part that does not clearly help is dropped, so data without
    such structure gets a uniform background.

    Parameters
    ----------
    own_maps : bool
        Let each node have its own maps, beside those that all nodes share.
    rhythm : bool
        Learn hour-of-day and day-of-week patterns. For plain times, a day of 1, 24, 1440 or 86400 is tried.
    trend : bool
        Learn changes that are slow beside `max_lag`, shared and for each node.
    fixed_places : bool
        Count as background whatever one node's events say of another's just as well in other weeks: shared addresses
        and shared habits. K then measures only the excess in time.
    """

    own_maps: bool = True
    rhythm: bool = True
    trend: bool = True
    fixed_places: bool = True

    @property
    def controlled(self) -> bool:
        return self.fixed_places

    def without_trend(self, shape: Shape) -> "Learnt | None":
        factors = cast(Separable, shape.background).timing.factors
        return None if all(factor.periodic for factor in factors) else replace(self, trend=False)

    def learn(self, evidence: Evidence, previous: Shape | None) -> Shape:
        events = evidence.events
        maps, where = None, np.ones(len(events))
        if evidence.spatial:
            when, before = np.full(len(events), 1 / events.duration), None
            if previous is not None:
                learnt = cast(Separable, previous.background)
                when, before = learnt.timing.density(events.node, events.t), cast(Maps, learnt.places)
            maps, where = learn_maps(evidence, when, self.own_maps, before)
        timing, when = learn_timing(evidence, where, self.rhythm, self.trend)
        plain = not timing.factors and (maps is None or not len(maps.spacings))
        return Shape(Separable(np.ones(len(events.nodes)), timing, maps), when * where, settled=plain)
