"""Poisson processes in time, in space, or in both."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mstpp._core.arrays import Array, Seed
from mstpp.errors import InputError, check_positive
from mstpp.events import Region
from mstpp.process.cascade import check_size
from mstpp.process.genealogy import BACKGROUND
from mstpp.simulation.result import Simulation, as_events, as_region, as_window, most_events

_PROBES = 2000


@dataclass(frozen=True)
class Domain:
    """Where a process lives. One that is not `timed` is a pattern in space, spread over the window (0, 1)."""

    window: tuple[float, float]
    region: Region | None
    timed: bool

    @classmethod
    def of(cls, duration: float | None, window: tuple[float, float] | None, region: Any) -> "Domain":
        timed = duration is not None or window is not None
        if not timed and region is None:
            raise InputError("The process has nowhere to happen. Give a duration, a region, or both.")
        return cls(as_window(duration, window) if timed else (0.0, 1.0), as_region(region), timed)

    @property
    def volume(self) -> float:
        return (self.window[1] - self.window[0]) * (1.0 if self.region is None else self.region.area)

    def scatter(self, rng: np.random.Generator, size: int) -> tuple[Array, Array | None]:
        """Draw uniform times, in order, and uniform places."""
        return np.sort(rng.uniform(*self.window, size)), None if self.region is None else self.region.sample(rng, size)

    def arguments(self, t: Array, xy: Array | None) -> list[Array]:
        """Return those of t, x and y that an intensity function takes."""
        return [*([t] if self.timed else []), *([] if xy is None else xy.T)]


def poisson(
    intensity: float | Callable[..., Any],
    *,
    bound: float | None = None,
    duration: float | None = None,
    window: tuple[float, float] | None = None,
    region: Any = None,
    seed: Seed = 0,
) -> Simulation:
    """Simulate a Poisson process in time (give `duration` or `window`), in space (give `region`), or in both.

    Parameters
    ----------
    intensity : float or function
        Events per unit of time, of area, or of both. A function takes arrays: ``f(t)``, ``f(x, y)``
        or ``f(t, x, y)``.
    bound : float
        For a function, a value that it never exceeds. Points are drawn at this intensity and then
        thinned. An intensity above the bound is an error.
    region : Region, shapely polygon or (x_min, y_min, x_max, y_max)

    Notes
    -----
    Events always have times, so a pattern in space gets independent uniform times from 0 to 1.
    """
    domain, rng = Domain.of(duration, window, region), np.random.default_rng(seed)
    if not callable(intensity):
        if intensity != 0:
            check_positive("intensity", intensity)
        if bound is not None and intensity > bound:
            raise InputError(f"The intensity {intensity:.6g} exceeds its stated bound of {bound:.6g}. Raise the bound.")
        bound = intensity
    elif bound is None:
        raise InputError("An intensity function needs bound=, a value that it never exceeds.")
    else:
        check_positive("bound", bound)
        # A bound far too low gives few candidates, which alone could miss where it fails.
        _evaluate(intensity, bound, domain.arguments(*domain.scatter(np.random.default_rng(0), _PROBES)))
    check_size(bound * domain.volume, most_events())
    t, xy = domain.scatter(rng, rng.poisson(bound * domain.volume))
    if callable(intensity):
        kept = rng.random(len(t)) * bound < _evaluate(intensity, bound, domain.arguments(t, xy))
        t, xy = t[kept], None if xy is None else xy[kept]
    return Simulation(as_events(t, xy, domain.window, domain.region), np.full(len(t), BACKGROUND))


def _evaluate(intensity: Callable[..., Any], bound: float, arguments: list[Array]) -> Array:
    values = np.broadcast_to(np.asarray(intensity(*arguments), float), arguments[0].shape)
    if not (values >= 0).all():
        raise InputError("The intensity function returned a negative or missing value. It must be 0 or more.")
    if values.max(initial=0) > bound * (1 + 1e-12):
        where = ", ".join(f"{axis[values.argmax()]:.4g}" for axis in arguments)
        raise InputError(
            f"The intensity is {values.max():.6g} at ({where}), above its stated bound of {bound:.6g}. "
            "Raise the bound: thinning from too low a one would lose events."
        )
    return values
