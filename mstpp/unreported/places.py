"""Where the background events of a partly reported process fall."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from mstpp._core.arrays import Array, spread
from mstpp.backgrounds.tents import TentMap
from mstpp.errors import InputError
from mstpp.events import Events, Region

Scatter: TypeAlias = Callable[[np.random.Generator, int], Array]

_MOST_PLACES = 200_000
_FOLDS = 4


@dataclass(frozen=True, eq=False)
class Centres:
    """A background of Gaussians about the (k, 2) places `xy`, in the events' plane.

    `sigma` is their spread along each axis, and `weights` their relative sizes: each is one number
    or k of them. The background rate then counts events anywhere, even beyond the observed region.
    """

    xy: Any
    sigma: Any
    weights: Any = 1.0

    def __post_init__(self) -> None:
        try:
            xy = np.asarray(self.xy, float)
            sigma, weights = (np.broadcast_to(np.asarray(v, float), len(xy)) for v in (self.sigma, self.weights))
        except (TypeError, ValueError) as error:
            raise InputError("Centres needs numbers, with one sigma and weight for all or one for each.") from error
        if xy.ndim != 2 or xy.shape[1] != 2 or not xy.size or not np.isfinite(xy).all():
            raise InputError(f"The centres must be finite rows of x and y, but their shape is {xy.shape}.")
        if not (np.isfinite(sigma + weights) & (sigma > 0) & (weights > 0)).all():
            raise InputError("Each centre's sigma and weight must be a positive number.")
        for name, value in (("xy", xy), ("sigma", sigma), ("weights", weights / weights.sum())):
            object.__setattr__(self, name, value)

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        """Draw (size, 2) places."""
        centre = rng.choice(len(self.xy), size, p=self.weights)
        return self.xy[centre] + self.sigma[centre, None] * rng.standard_normal((size, 2))


@dataclass(frozen=True, eq=False)
class Pool:
    """Draws from a large fixed sample, since testing each new place against a polygon would be slow."""

    places: Array

    def __call__(self, rng: np.random.Generator, size: int) -> Array:
        return self.places[rng.integers(len(self.places), size=size)]


def choose_scatter(background: Any, events: Events, weights: Array, region: Region | None) -> Scatter | None:
    """Return a sampler of background places, or None for events without places."""
    if not isinstance(background, Centres) and background not in ("learnt", "uniform"):
        raise InputError(f"background must be 'learnt', 'uniform' or Centres, but it is {background!r}.")
    if events.xy is None or region is None:
        if isinstance(background, Centres):
            raise InputError("Centres were given, but the events have no places. Name their columns.")
        return None
    if isinstance(background, Centres):
        return background.sample
    tents = None if background == "uniform" else _learn_map(events.xy, weights, region, events.resolution)

    def scatter(rng: np.random.Generator, size: int) -> Array:
        if tents is None:
            return region.sample(rng, size)
        xy = np.empty((0, 2))
        while len(xy) < size:
            drawn = tents.sample(rng, np.zeros(size - len(xy) + size // 8 + 16, np.int32))
            xy = np.concatenate([xy, drawn[region.contains(*drawn.T)]])
        return xy[:size]

    if region.shape.equals(region.shape.envelope):
        return scatter
    return Pool(scatter(np.random.default_rng(0), int(np.clip(10 * weights.sum(), 1e5, 2e6))))


def _learn_map(xy: Array, weights: Array, region: Region, resolution: float) -> TentMap | None:
    """Return the rate-weighted density estimate that best predicts other quarters of the record, or None if flat does.

    Leaving out long stretches keeps a burst of triggered events from passing for a lasting hot spot.
    """
    some = spread(len(xy), _MOST_PLACES)
    xy, weights, group = xy[some], weights[some], np.zeros(len(some), np.int32)
    folds = [slice(a, b) for a, b in pairwise(np.linspace(0, len(xy), _FOLDS + 1).astype(int))]
    spacings = float(np.ptp(xy, axis=0).max()) / 2 ** np.arange(1, 13, 0.5)
    best, score = None, -np.log(region.area)
    for spacing in spacings[spacings > resolution]:
        tents = TentMap(xy, weights, group, 1, spacing)
        density = 0.999 * np.nan_to_num(tents.held_out_by_block(folds)) + 0.001 / region.area
        if (found := np.average(np.log(density), weights=weights)) > score:
            best, score = tents, found
    return best
