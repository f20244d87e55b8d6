"""Simulated matching of weighted pair counts.

A closed form for the counts turns any record into a rough estimate. That form knows nothing of
edges, the background's shape or the clock, so the parameters are then moved until simulated
records give the same rough estimate as the data (indirect inference). The last round of records
is a parametric bootstrap.
"""

from collections.abc import Callable
from dataclasses import astuple, dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.optimize import least_squares

from mstpp._core.arrays import Array
from mstpp._core.machine import thread_map
from mstpp.events import Events
from mstpp.fitting.support.choice import choose_support
from mstpp.pairs.search import PairSearch
from mstpp.unreported.pair_counts import MOST_PAIRS, Bins, Counts
from mstpp.unreported.process import Parameters, Sample, Scene, from_point, limits, to_point

_ROUND = 4
_MOST_ROUNDS = 8
# The fall in chi-square that three parameters must bring before triggering counts as seen.
# Pairs are not independent, so it must also far exceed the fall in each of a few records with no triggering.
_CLEAR = 25.0
_NULLS = 6
_NO_TRIGGERING = (
    "The pair counts show no clear triggering. The branching ratio is given as 0, and the mean lag and distance "
    "say little."
)
_OTHER_SHAPE = (
    "The pair counts do not have the shape that exponential and Gaussian kernels give. "
    "Read the estimates as a rough summary: the intervals assume that shape, and are too narrow."
)


class Matched(NamedTuple):
    estimate: Parameters
    lower: Parameters
    upper: Parameters
    scene: Scene
    converged: bool
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class _Rough:
    """Weighted least squares of the closed form against counts."""

    bins: Bins
    noise: Array
    low: Array
    high: Array

    def residuals(self, point: Array, counts: Counts) -> Array:
        return ((self.bins.expected(point, counts) - counts.excess) / self.noise).ravel()

    def misfit(self, point: Array, counts: Counts) -> float:
        return float(np.square(self.residuals(point, counts)).sum())

    def gain(self, point: Array, counts: Counts) -> float:
        """Return how much better `point` fits than no triggering does."""
        return float(np.square(counts.excess / self.noise).sum()) - self.misfit(point, counts)

    def solve(self, counts: Counts, start: Array) -> Array:
        point, free = np.clip(start, self.low, self.high), slice(1, 3 if self.bins.distances is None else 4)
        point[0] = np.log(counts.total / self.bins.duration)
        # Steps are measured from the start, so that the solver's tolerances do not depend on the units.
        origin = point[free] - 1

        def residuals(values: Array) -> Array:
            point[free] = origin + values
            return self.residuals(point, counts)

        bounds = self.low[free] - origin - 1e-9, self.high[free] - origin + 1e-9
        point[free] = origin + least_squares(residuals, np.ones(len(origin)), bounds=bounds, ftol=1e-6, max_nfev=60).x
        return point


def match_moments(
    events: Events, data: Sample, scene: Scene, bootstrap: int, rng: np.random.Generator, tell: Callable[[], None]
) -> Matched:
    """Return the estimate, with 95% intervals from `bootstrap` simulated records. `tell` hears of each record."""
    rough, counts, target = _first_estimate(events, data, rng)
    scene = scene.settled(data, from_point(target, scene.spatial))
    point = target - np.log(scene.visible_share()) * np.array([1, 0, 0, 0])

    def replicates(at: Array, number: int) -> tuple[Array, Array, Array]:
        def one(stream: np.random.Generator) -> tuple[Array, float, float]:
            simulated = rough.bins.measure(scene.draw(from_point(at, scene.spatial), stream).sample, stream)
            found = rough.solve(simulated, target)
            tell()
            return found, rough.misfit(found, simulated), rough.gain(found, simulated)

        points, misfits, gains = zip(*thread_map(one, rng.spawn(number)), strict=True)
        return np.array(points), np.array(misfits), np.array(gains)

    # Slow, wide triggering looks like none at all, so noise alone can give any branching ratio.
    calm = to_point(replace(from_point(point, True), background_rate=np.exp(point[0]), branching_ratio=0.0))
    _, misfits, gains = replicates(calm, _NULLS)
    # Where the bins span much of the record their errors move together, and a fit can absorb nearly all of them.
    by_chance = gains + misfits * (np.exp(target[2]) > scene.duration / 10)
    if rough.gain(target, counts) <= max(_CLEAR, 4 * by_chance.max()):
        lower, upper = _intervals(point, replicates(point, bootstrap)[0], scene.spatial)
        estimate = from_point(calm, scene.spatial)
        most = estimate.background_rate * (1 + 1.96 * np.linalg.norm(data.weights) / data.weights.sum())
        lower, upper = replace(lower, branching_ratio=0.0), replace(upper, background_rate=float(most))
        return Matched(estimate, lower, upper, scene, True, [_NO_TRIGGERING])

    moving = np.array([1, 1, 1, scene.spatial])

    def moved(points: Array) -> Array:
        return np.clip(point + np.clip(target - points.mean(axis=0), -0.7, 0.7) * moving, rough.low, rough.high)

    for _ in range(_MOST_ROUNDS):
        points = replicates(point, _ROUND)[0]
        point, previous = moved(points), point
        if (np.abs(point - previous) <= np.maximum(0.02, points.std(axis=0, ddof=1))).all():
            break
    points, misfits, _ = replicates(point, bootstrap)
    converged = bool((np.abs(target - points.mean(axis=0)) * moving <= 0.03 + 2 * points.std(axis=0)).all())
    point = moved(points)
    found = [_OTHER_SHAPE] if rough.misfit(target, counts) > 3 * misfits.max() else []
    return Matched(from_point(point, scene.spatial), *_intervals(point, points, scene.spatial), scene, converged, found)


def _first_estimate(events: Events, data: Sample, rng: np.random.Generator) -> tuple[_Rough, Counts, Array]:
    """Search wide bins for the scales of triggering, then twice fit bins that suit those scales."""
    low, high = limits(events)
    support = choose_support(events, events.xy is not None)
    last = np.array([min(support.max_lag, events.duration / 3), support.max_distance or 1.0])
    bins = Bins.between(events, last / [300, 100], last, 10)
    counts = bins.measure(data, rng)
    rough = _Rough(bins, _noise(bins, counts, counts.excess, data), low, high)
    widths = [0.0] if bins.distances is None else np.log(bins.distances[1:])
    grid = np.array(list(product([0], [0.03, 0.1, 0.3, 0.7, 1.4, 2.5], np.log(bins.lags[1:]), widths)))
    point = rough.solve(counts, min(grid, key=lambda start: rough.misfit(start, counts)))
    for _ in range(2):
        bins = _suited_bins(events, point)
        counts = bins.measure(data, rng)
        rough = _Rough(bins, _noise(bins, counts, bins.expected(point, counts), data), low, high)
        point = rough.solve(counts, point)
    return rough, counts, point


def _suited_bins(events: Events, point: Array) -> Bins:
    """Cover most of a family, or less of it where the pairs would be too many."""
    lifetime, width = np.exp(point[2:])
    sigma = width * np.exp(-point[1] / 2)
    last = np.array([min(4 * lifetime, events.duration / 3), 4.5 * width])
    if events.xy is not None:
        pairs = PairSearch(events.t, events.xy, *last).estimate()
        last *= np.clip(MOST_PAIRS / max(pairs, 1), 0.1, 1) ** np.array([0.4, 0.3])
    return Bins.between(events, np.array([last[0] / 20, 0.8 * min(sigma, last[1] / 4)]), last, 8)


def _noise(bins: Bins, counts: Counts, excess: Array, data: Sample) -> Array:
    """Return each count's spread if pairs were independent, with a floor of a few pairs."""
    weight = np.average(data.weights, weights=data.weights)
    one_pair = weight**2 / (counts.total * bins.share)
    return np.sqrt(one_pair * (counts.chance + np.maximum(excess, 0) + 2 * one_pair))


def _intervals(point: Array, points: Array, spatial: bool) -> tuple[Parameters, Parameters]:
    """Return Student intervals on the log scale, allowing for the simulations' own share of the error."""

    def logs(at: Array) -> Array:
        rate, _, lag, distance = astuple(from_point(at, True))
        return np.array([np.log(rate), at[1], np.log(lag), np.log(distance)])

    count = len(points)
    half = stats.t.ppf(0.975, count - 1) * np.sqrt(1 + 1 / count) * np.std([logs(p) for p in points], axis=0, ddof=1)
    ends = []
    for rate, size, lag, distance in np.exp([logs(point) - half, logs(point) + half]).tolist():
        ends.append(Parameters(rate, max(0.0, 1 - 1 / size), lag, distance if spatial else None))
    return ends[0], ends[1]
