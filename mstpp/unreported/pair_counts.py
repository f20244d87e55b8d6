"""Weighted counts of close pairs, less those that chance would give: as measured, and as theory has them.

A pair is seen with probability ``rate_i * rate_j``, so counts weighted by the inverse of that do
not change under thinning.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from mstpp._core.arrays import Array, spread
from mstpp.events import Events
from mstpp.pairs.search import PairSearch
from mstpp.unreported.process import Sample

MOST_PAIRS = 4_000_000


class Counts(NamedTuple):
    """Earlier neighbours per event by lag and distance, the `total` weight, and chance's shares of each axis."""

    excess: Array
    total: float
    lag_share: Array
    distance_share: Array

    @property
    def chance(self) -> Array:
        return self.total * np.outer(self.lag_share, self.distance_share)


@dataclass(frozen=True, eq=False)
class Bins:
    """Edges of lag and of distance (None without places). Only a `share` of the events are counted as children."""

    lags: Array
    distances: Array | None
    duration: float
    share: float = 1.0

    @classmethod
    def between(cls, events: Events, first: Array, last: Array, count: int) -> "Bins":
        """Lay out geometric bins from a `first` to a `last` lag and distance, none finer than the records."""
        clock = events.clock
        first = np.maximum(first, [1.5 * clock.tick, 4 * events.resolution])
        last = np.maximum(last, 3 * first)
        lags, distances = (np.append(0, np.geomspace(a, b, count)) for a, b in zip(first, last, strict=True))
        if clock.lattice:
            lags = (np.unique(np.floor(lags / clock.tick)) + 0.5) * clock.tick
        if events.xy is None:
            return cls(lags, None, events.duration)
        pairs = PairSearch(events.t, events.xy, lags[-1], distances[-1]).estimate()
        return cls(lags, distances, events.duration, min(1.0, MOST_PAIRS / max(pairs, 1)))

    def measure(self, sample: Sample, rng: np.random.Generator) -> Counts:
        """Count pairs. Chance shuffles places among times, which cancels lasting hot spots and shared rhythms."""
        t, xy, weights = sample
        total = max(float(weights.sum()), 1e-9)
        running = np.append(0, np.cumsum(weights))
        by_lag = -np.diff([weights @ running[np.searchsorted(t, t - lag)] for lag in self.lags]) / total
        if xy is None or self.distances is None:
            lag_share = -np.diff(0.5 * (1 - np.minimum(self.lags / self.duration, 1)) ** 2)
            return Counts((by_lag - total * lag_share)[:, None], total, lag_share, np.ones(1))
        order = rng.permutation(len(t))
        observed = self._histogram(t, xy, weights, self.distances)
        shuffled = self._histogram(t, xy[order], weights[order], self.distances).sum(axis=0)
        distance_share = shuffled / max(by_lag.sum(), 1e-300)
        return Counts(observed - np.outer(by_lag, distance_share), total, by_lag / total, distance_share)

    def _histogram(self, t: Array, xy: Array, weights: Array, distances: Array) -> Array:
        child = spread(len(t), int(np.ceil(self.share * len(t))))
        shape = len(self.lags) - 1, len(distances) - 1
        counts = np.zeros(shape[0] * shape[1])
        for pairs in PairSearch(t, xy, self.lags[-1], distances[-1]).pairs(t[child], xy[child]):
            cell = np.zeros(len(pairs.lag), np.uint8)
            for lag in self.lags[1:-1]:
                cell += pairs.lag > lag
            cell *= shape[1]
            for distance in distances[1:-1]:
                cell += pairs.distance > distance
            both = weights[pairs.parent] * np.repeat(weights[child[pairs.queries]], pairs.counts)
            counts += np.bincount(cell, both, len(counts))
        return counts.reshape(shape) / max(weights[child].sum(), 1e-9)

    def expected(self, point: Array, like: Counts) -> Array:
        """Return the excess at `point` in a region without edges, with chance measured as in `like`."""
        branching, lag, sigma = -np.expm1(-point[1]), np.exp(point[2] - point[1]), np.exp(point[3] - point[1] / 2)
        distances = np.array([0, np.inf]) if self.distances is None else np.append(self.distances, np.inf)
        within = relatives(branching, np.append(self.lags, self.duration / 2) / lag, distances / sigma)
        by_lag = np.diff(within[:-1], axis=0) * (1 - (self.lags[1:] + self.lags[:-1]) / (2 * self.duration))[:, None]
        # Relatives swell both margins from which chance is taken, so part of their excess cancels.
        excess = by_lag - 2 * np.outer(like.lag_share, within[-1])
        if self.distances is None:
            return excess[:, -1:]
        return np.diff(excess[:, :-1], axis=1) - np.outer(excess[:, -1], like.distance_share)


def relatives(branching: float, lags: Array, distances: Array) -> Array:
    """Return an event's mean number of earlier relatives within each lag (in mean lags) and distance (in sigmas).

    In time alone, with a = `branching`, that is ``a (2 - a) / (2 (1 - a)**2) * (1 - exp(-(1 - a) lag))``.
    The term in ``a**k`` of its power series counts relatives k births away, whose offset is
    Gaussian with k times the variance.
    """
    k = np.arange(int(20 - 16 / np.log(max(branching, 1e-9))))
    poisson = np.exp(xlogy(k, lags[:, None]) - lags[:, None] - gammaln(k + 1))
    series = (k + 1 + poisson - poisson.cumsum(axis=1).cumsum(axis=1)) / 2 * branching**k
    return series[:, 1:] @ -np.expm1(-(distances**2) / (2 * k[1:, None]))
