"""The model that both methods fit: an exponential-Gaussian Hawkes process, followed by thinning."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mstpp._core.arrays import Array
from mstpp.events import Events, Region
from mstpp.kernels import Exponential, Gaussian
from mstpp.kernels.joint import Product
from mstpp.pairs.support import Support
from mstpp.process.cascade import check_size, grow
from mstpp.process.dispersal import Dispersal
from mstpp.process.genealogy import Genealogy
from mstpp.process.triggering import Triggering
from mstpp.simulation.result import most_events
from mstpp.unreported.places import Scatter
from mstpp.unreported.reporting import RateRule

MEAN_OVER_SIGMA = float(np.sqrt(np.pi / 2))
MOST_BRANCHING = 0.99
# A process that was already running is started this many family lifetimes early.
_RUN_IN = 5


@dataclass(frozen=True)
class Parameters:
    """The whole process, reported or not, in the events' units.

    Attributes
    ----------
    background_rate : float
        Untriggered events per unit time.
    branching_ratio : float
        The mean number of events that each event triggers.
    mean_lag, mean_distance : float
        From parent to child. The decay rate is ``1 / mean_lag`` and the Gaussian's sigma is
        ``mean_distance / sqrt(pi / 2)``. Without places, `mean_distance` is None.
    """

    background_rate: float
    branching_ratio: float
    mean_lag: float
    mean_distance: float | None


def to_point(parameters: Parameters) -> Array:
    """Return the logs of the total rate, and of a family's size, lifetime and width.

    The data pins these down almost separately, which it does not do for the parameters themselves.
    """
    size = -np.log1p(-parameters.branching_ratio)
    sigma = (parameters.mean_distance or MEAN_OVER_SIGMA) / MEAN_OVER_SIGMA
    return np.log([parameters.background_rate, 1, parameters.mean_lag, sigma]) + size * np.array([1, 1, 1, 0.5])


def from_point(point: Array, spatial: bool) -> Parameters:
    """Invert `to_point`."""
    rate, _, lag, sigma = np.exp(point - point[1] * np.array([1, 1, 1, 0.5])).tolist()
    return Parameters(rate, float(-np.expm1(-point[1])), lag, sigma * MEAN_OVER_SIGMA if spatial else None)


class Sample(NamedTuple):
    """Reported events in time order, and how many events each stands for."""

    t: Array
    xy: Array | None
    weights: Array


class Draw(NamedTuple):
    """`everything` that happened, the positions in it of the events that were `seen`, and those as a `sample`."""

    everything: Genealogy
    seen: Array
    sample: Sample


@dataclass(frozen=True, eq=False)
class Scene:
    """All that is held fixed: how and where events are observed, and where the background falls.

    Events beyond `region` are unseen but still have offspring. `tick` is the clock's step, or 0.
    """

    window: tuple[float, float]
    region: Region | None
    scatter: Scatter | None
    rule: RateRule
    top_rate: float
    tick: float = 0.0
    starts_empty: bool | None = None

    @property
    def spatial(self) -> bool:
        return self.scatter is not None

    @property
    def duration(self) -> float:
        return self.window[1] - self.window[0]

    def grow(self, parameters: Parameters, rng: np.random.Generator, start: float, end: float) -> Genealogy:
        """Simulate all events, from nothing at `start`."""
        most, mean = most_events(), parameters.background_rate * (end - start)
        check_size(mean, most * (1 - parameters.branching_ratio))
        t = rng.uniform(start, end, rng.poisson(mean))
        founders = Genealogy.founders(
            np.zeros(len(t), np.int32), t, None if self.scatter is None else self.scatter(rng, len(t))
        )
        space = None if parameters.mean_distance is None else Gaussian(parameters.mean_distance / MEAN_OVER_SIGMA)
        dispersal = Dispersal((Product(Exponential(1 / parameters.mean_lag), space),), Support())
        triggering = Triggering(sparse.csr_array([[parameters.branching_ratio]]), dispersal)
        return grow(triggering, rng, founders, (start, end), most)

    def report(self, everything: Genealogy, rng: np.random.Generator, start: float) -> Draw:
        """Thin the events from `start` on, and record their times as the data's clock would."""
        luck = rng.random(len(everything.t))
        seen = np.flatnonzero((luck < self.top_rate) & (everything.t >= start))
        if self.region is not None and everything.xy is not None:
            seen = seen[self.region.contains(*everything.xy[seen].T)]
        rate = self.rule(rng, len(seen), None if everything.xy is None else everything.xy[seen])
        kept = luck[seen] < rate
        seen, rate = seen[kept], rate[kept]
        t = everything.t[seen]
        if self.tick:
            t = self.window[0] + np.floor((t - self.window[0]) / self.tick) * self.tick
        return Draw(everything, seen, Sample(t, None if everything.xy is None else everything.xy[seen], 1 / rate))

    def draw(self, parameters: Parameters, rng: np.random.Generator, window: tuple[float, float] | None = None) -> Draw:
        """Simulate a record like the data, or a stretch of one."""
        start, end = window or self.window
        lifetime = parameters.mean_lag / (1 - parameters.branching_ratio)
        first = max(start - _RUN_IN * lifetime, self.window[0] - (0 if self.starts_empty else 2 * self.duration))
        return self.report(self.grow(parameters, rng, first, end), rng, start)

    def settled(self, data: Sample, guess: Parameters) -> "Scene":
        """Decide, unless it was given, whether the record opens with the lull of a process that has no past."""
        if self.starts_empty is not None:
            return self
        early = min(guess.mean_lag / (1 - guess.branching_ratio), self.duration / 4)
        level = data.weights[data.t < self.window[0] + early].sum() / data.weights.sum() * self.duration / early
        # Over one lifetime, such a process falls short of its final rate by 0.63 of the branching ratio.
        return replace(self, starts_empty=bool(level < 1 - 0.63 * guess.branching_ratio / 2))

    def visible(self, xy: Any, rng: np.random.Generator) -> Array:
        """Return those of the places at which an event could be reported."""
        xy = xy if self.region is None else xy[self.region.contains(*xy.T)]
        return xy[self.rule(rng, len(xy), xy) > 0]

    def visible_share(self) -> float:
        """Return the share of the background that falls at such places."""
        rng, size = np.random.default_rng(0), 100_000
        return 1.0 if self.scatter is None else len(self.visible(self.scatter(rng, size), rng)) / size


def limits(events: Events) -> tuple[Array, Array]:
    """Return the lowest and highest points that these events could tell apart."""
    extent = 1.0 if events.xy is None else max(float(np.ptp(events.xy, axis=0).max()), 4 * events.resolution)
    shortest = max(events.clock.tick / 4, events.duration * 1e-9)
    low = [-np.inf, 1e-3, np.log(shortest), np.log(max(events.resolution, extent * 1e-7) / 2)]
    high = [np.inf, -np.log1p(-MOST_BRANCHING), np.log(events.duration), np.log(extent)]
    return np.array(low), np.array(high)
