"""What the Cox-Hawkes experiments share: simulated processes with known fields, and scores of the next events."""

import argparse
import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import shapely

from mstpp import DataWarning, Events, FitWarning, InputError, Region, simulate
from mstpp._core.arrays import Array
from mstpp.cox import Covariates, CoxFit, CoxHawkes
from mstpp.cox.background import CoxBackground
from mstpp.cox.grid import Grid
from mstpp.kernels import Exponential, Gaussian

SQUARE = Region.box(0, 0, 1, 1)
# Finer than any fitted grid, so that the truth is not one of the model's own fields.
_CELLS = 100

# The tables report convergence themselves.
warnings.simplefilter("ignore", FitWarning)
warnings.simplefilter("ignore", DataWarning)


@dataclass(frozen=True)
class Process:
    """A Cox-Hawkes process on the unit square. The defaults of the fields are Miscouridou et al.'s.

    `background` is each node's expected number of background events, and `lengths` are in time and space.
    """

    background: float | Array = 500
    K: float | Array = 0.5
    decay: float = 0.7
    sigma: float = 0.03
    duration: float = 50.0
    lengths: tuple[float, float] = (10.0, 0.25)
    variance: float = 1.0

    def draw_background(
        self, seed: int, covariates: Covariates | None = None, weights: Array | None = None
    ) -> CoxBackground:
        """Draw the two fields."""
        rng = np.random.default_rng([seed, 1])
        grid = Grid.over((0.0, self.duration), _CELLS, SQUARE, _CELLS, covariates)
        in_time, in_space = _root(self.lengths[0] / self.duration), _root(self.lengths[1])
        levels = np.exp(np.sqrt(self.variance) * in_time @ rng.normal(size=_CELLS))
        field = np.sqrt(self.variance) * (in_space @ rng.normal(size=(_CELLS, _CELLS)) @ in_space.T).ravel()
        effect = 0 if weights is None else (grid.zone_values @ weights)[grid.piece_zone]
        density = np.exp(field[grid.piece_cell] + effect)
        rates = np.broadcast_to(self.background, len(np.atleast_2d(self.K))) / self.duration
        return CoxBackground(
            grid, rates, levels / levels.mean(), 1.0, density / (density @ grid.piece_area), np.ones(1), None
        )

    def draw(self, seed: int, background: CoxBackground | None = None) -> Events:
        """Draw events. Those that fall outside the square are lost, with their offspring."""
        parts = (self.K, background or self.draw_background(seed), Exponential(self.decay), Gaussian(self.sigma))
        return simulate(*parts, duration=self.duration, region=SQUARE, confine=True, seed=seed).events


def _root(length: float) -> Array:
    centres = np.arange(_CELLS) / _CELLS
    values, vectors = np.linalg.eigh(np.exp(-0.5 * ((centres[:, None] - centres) / length) ** 2))
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T


def checkerboard(rng: np.random.Generator, side: int, count: int) -> Covariates:
    """Return `count` independent normal covariates on a `side` by `side` grid."""
    corners = np.indices((side, side)).reshape(2, -1) / side
    zones = tuple(map(Region.polygon, shapely.box(*corners, *(corners + 1 / side))))
    names = tuple(f"x{k + 1}" for k in range(count))
    return Covariates(names, zones, rng.normal(size=(side**2, count)), np.zeros(count), np.ones(count))


def onto_addresses(events: Events, share: float, addresses: int, seed: int) -> Events:
    """Move a random `share` of the events onto fixed addresses, which are spread evenly over the square."""
    rng, xy = np.random.default_rng([seed, 2]), np.array(events.xy)
    moved = rng.permutation(len(xy))[: round(share * len(xy))]
    xy[moved] = rng.random((addresses, 2))[rng.integers(addresses, size=len(moved))]
    return replace(events, xy=xy)


def split(events: Events, at: float, most: int | None = None) -> tuple[Events, Events]:
    """Return the events before a time, and the first `most` (or all) after it."""
    first = int(np.searchsorted(events.t, at))
    last = len(events) if most is None else min(first + most, len(events))
    end, position = events.window[1] if most is None else events.t[last - 1], np.arange(len(events))
    train = events.select(position < first, window=(events.window[0], at))
    return train, events.select((position >= first) & (position < last), window=(at, end))


def papers_models() -> dict[str, CoxHawkes]:
    """Return the four models that both papers compare."""
    return {
        "Cox-Hawkes": CoxHawkes(repeat_places=False),
        "Hawkes": CoxHawkes.hawkes(),
        "LGCP": CoxHawkes.lgcp(),
        "Poisson": CoxHawkes.poisson(),
    }


def _at_least(count: int, fit: CoxFit, seed: int) -> Events:
    horizon = 4 * count * fit.events.duration / len(fit.events)
    for _ in range(50):
        try:
            drawn = fit.simulate(horizon=horizon, seed=seed).events
        except InputError:
            # A wrong model can have explosive draws, which reach `count` long before they run away.
            horizon /= 2
            continue
        if len(drawn) >= count:
            return drawn
        horizon *= 3
    raise RuntimeError(f"No horizon gave {count} events.")


def next_events_error(fit: CoxFit, test: Events, predictions: int, units: tuple[float, float] = (1, 1)) -> float:
    """Return Miscouridou et al.'s RMSE in time plus that in space, of the k-th simulated against the k-th true one."""
    errors, count = [], len(test)
    for seed in range(predictions):
        drawn = _at_least(count, fit, seed)
        lag, offset = drawn.t[:count] - test.t, np.asarray(drawn.xy)[:count] - np.asarray(test.xy)
        errors.append(np.sqrt(np.mean(lag**2)) / units[0] + np.sqrt(np.sum(offset**2) / count) / units[1])
    return float(np.mean(errors))


def to_papers_units(fit: CoxFit) -> float:
    """Return what each event adds to a log-likelihood when time runs to 50 and the bounding box is the unit square."""
    return float(np.log(fit.background.grid.sides.prod() * fit.events.duration / 50))


def bstpp_python() -> str:
    """Return the interpreter of the environment that holds BSTPP, or stop and say how to make one."""
    if "BSTPP_PYTHON" not in os.environ:
        raise SystemExit("Set BSTPP_PYTHON to a Python that has BSTPP. docs/experiments/cox.md says how to make one.")
    return os.environ["BSTPP_PYTHON"]


def run_parts(description: str | None, *parts: Callable[[], None]) -> None:
    """Run the parts that the command line names, or all."""
    known = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(known)}; by default all")
    names = parser.parse_args().parts or list(known)
    if unknown := set(names) - set(known):
        parser.error(f"there is no part {unknown.pop()!r}")
    for name in names:
        known[name]()


def mean_and_error(values: Array) -> str:
    """Format a mean with its standard error."""
    return f"{np.mean(values):.2f} ({np.std(values, ddof=1) / np.sqrt(len(values)):.2f})"
