"""Cox processes: Poisson processes whose intensity is itself random."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import fft

from mstpp._core.arrays import Array, Seed
from mstpp.errors import InputError, check_count, check_positive
from mstpp.process.cascade import check_size
from mstpp.process.genealogy import BACKGROUND
from mstpp.simulation.independent import Domain, poisson
from mstpp.simulation.result import Simulation, as_events, most_events

_CORRELATIONS: dict[str, Callable[[Array], Array]] = {
    "exponential": lambda r: np.exp(-r),
    "gaussian": lambda r: np.exp(-0.5 * r**2),
}
_CELLS_PER_SCALE = 8
_MOST_CELLS = {1: 1 << 18, 2: 1024, 3: 128}
_LARGEST_TORUS = 1 << 24


@dataclass(frozen=True, eq=False)
class CoxSimulation(Simulation):
    """Events and the `intensity` that was drawn for them.

    It is one number for a mixed Poisson process. Otherwise it is a grid with an axis for each of
    time, x and y that the process has, and `edges` holds each axis's cell edges.
    """

    intensity: Any
    edges: tuple[Array, ...] = ()


def mixed_poisson(
    intensity: Any,
    *,
    duration: float | None = None,
    window: tuple[float, float] | None = None,
    region: Any = None,
    seed: Seed = 0,
) -> CoxSimulation:
    """Draw one intensity from a distribution, such as ``scipy.stats.expon(scale=100)``, then a Poisson process.

    The other settings are those of `poisson`.
    """
    if not hasattr(intensity, "rvs"):
        raise InputError(f"intensity must be a distribution such as scipy.stats.gamma(2), but it is {intensity!r}.")
    rng = np.random.default_rng(seed)
    level = float(intensity.rvs(random_state=rng))
    if not level >= 0:
        raise InputError(f"The distribution gave an intensity of {level:.4g}. Use one with no negative values.")
    drawn = poisson(level, duration=duration, window=window, region=region, seed=rng)
    return CoxSimulation(drawn.events, drawn.parent, level)


def log_gaussian_cox(
    intensity: float,
    variance: float,
    *,
    time_scale: float | None = None,
    space_scale: float | None = None,
    correlation: Literal["exponential", "gaussian"] = "exponential",
    cells: int | None = None,
    duration: float | None = None,
    window: tuple[float, float] | None = None,
    region: Any = None,
    seed: Seed = 0,
) -> CoxSimulation:
    """Simulate a Poisson process with intensity ``intensity * exp(Z - variance / 2)``, for a Gaussian field Z.

    ``Cov(Z, Z') = variance * c(lag / time_scale) * c(distance / space_scale)``. Z is drawn on a grid
    by circulant embedding, and is constant in each cell.

    Parameters
    ----------
    intensity : float
        The mean intensity. It and the domain are as in `poisson`.
    variance : float
        The variance of Z.
    time_scale, space_scale : float, optional
        Give either or both. Z does not vary along an axis that has no scale.
    correlation : "exponential" or "gaussian"
        c(r) is ``exp(-r)`` or ``exp(-r**2 / 2)``.
    cells : int, optional
        Cells along each axis. By default there are eight to a scale, up to 1,024 across a map and
        128 each way in space and time.
    """
    domain, rng = Domain.of(duration, window, region), np.random.default_rng(seed)
    check_positive("intensity", intensity)
    check_positive("variance", variance)
    if correlation not in _CORRELATIONS:
        raise InputError(f"correlation must be 'exponential' or 'gaussian', but it is {correlation!r}.")
    edges, steps = _grid(domain, time_scale, space_scale, cells)
    field = _field(rng, [len(axis) - 1 for axis in edges], steps, _CORRELATIONS[correlation])
    grid = intensity * np.exp(np.sqrt(variance) * field - variance / 2)
    width = np.array([axis[1] - axis[0] for axis in edges])
    expected = grid.ravel() * width.prod()
    check_size(expected.sum(), most_events())
    cell = np.column_stack(np.unravel_index(np.repeat(np.arange(grid.size), rng.poisson(expected)), grid.shape))
    points = [axis[0] for axis in edges] + (cell + rng.random(cell.shape)) * width
    if domain.region is not None:
        points = points[domain.region.contains(*points[:, 1:].T)]
    xy = None if domain.region is None else points[:, 1:]
    events = as_events(np.minimum(points[:, 0], domain.window[1]), xy, domain.window, domain.region)
    axes = slice(0 if domain.timed else 1, 1 if xy is None else 3)
    grid = grid.reshape(grid.shape[axes])
    return CoxSimulation(events, np.full(len(events), BACKGROUND), grid, tuple(edges[axes]))


def _grid(
    domain: Domain, time_scale: float | None, space_scale: float | None, cells: int | None
) -> tuple[list[Array], Array]:
    """Return the cell edges along time, x and y, and each axis's step in units of its scale."""
    if time_scale is None and space_scale is None:
        raise InputError("The field needs a time_scale, a space_scale or both: how far its correlation reaches.")
    if (time_scale is not None and not domain.timed) or (space_scale is not None and domain.region is None):
        raise InputError("time_scale needs a duration or window, and space_scale needs a region.")
    if cells is not None:
        check_count("cells", cells)
    x_min, y_min, x_max, y_max = (0, 0, 1, 1) if domain.region is None else domain.region.bounds
    scales = (time_scale, space_scale, space_scale)
    most = _MOST_CELLS[sum(scale is not None for scale in scales)]
    edges, steps = [], np.zeros(3)
    for k, (low, high) in enumerate((domain.window, (x_min, x_max), (y_min, y_max))):
        count, scale = 1, scales[k]
        if scale is not None:
            check_positive("space_scale" if k else "time_scale", scale)
            count = cells or int(np.clip(np.ceil(_CELLS_PER_SCALE * (high - low) / scale), 16, most))
            steps[k] = (high - low) / count / scale
            if cells is None and steps[k] > 1:
                raise InputError(
                    f"The scale {scale:.4g} is finer than a grid of {most} cells can show. "
                    "Use a smaller domain, or pass cells= to choose the grid yourself."
                )
        edges.append(np.linspace(low, high, count + 1))
    return edges, steps


def _field(rng: np.random.Generator, shape: list[int], steps: Array, correlation: Callable[[Array], Array]) -> Array:
    """Draw a standard field by colouring white noise on a torus that holds the grid."""
    in_time, in_space = (
        _root_spectrum(shape[:1], steps[:1], correlation),
        _root_spectrum(shape[1:], steps[1:], correlation),
    )
    if in_time.size * in_space.size > 4 * _LARGEST_TORUS:
        raise InputError(f"A grid of {shape} cells is too large to draw at these scales. Pass a smaller cells=.")
    maps = np.empty((len(in_time), *shape[1:]))
    for run in np.array_split(np.arange(len(maps)), 1 + len(maps) * in_space.size // (1 << 20)):
        noise = rng.standard_normal((len(run), *in_space.shape))
        maps[run] = fft.ifft2(fft.fft2(noise) * in_space).real[:, : shape[1], : shape[2]]
    return fft.ifft(fft.fft(maps, axis=0) * in_time[:, None, None], axis=0).real[: shape[0]]


def _root_spectrum(shape: list[int], steps: Array, correlation: Callable[[Array], Array]) -> Array:
    """Return the square roots of a torus's eigenvalues, widening it until the negative ones are negligible."""
    sides = np.array([1 if count == 1 else 2 * count for count in shape])
    while sides.prod() <= _LARGEST_TORUS:
        gaps = [np.minimum(np.arange(n), n - np.arange(n)) * step for n, step in zip(sides, steps, strict=True)]
        spectrum = fft.fftn(correlation(np.sqrt(np.square(np.meshgrid(*gaps, indexing="ij")).sum(axis=0)))).real
        if -spectrum.clip(max=0).mean() < 1e-3:
            return np.sqrt(spectrum.clip(0))
        sides = np.where(sides > 1, 2 * sides, 1)
    raise InputError(
        "The field's scale is too long for its grid. Pass a smaller cells=, or use mixed_poisson for a flat field."
    )
