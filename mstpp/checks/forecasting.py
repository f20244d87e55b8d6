"""Forecasts: simulate many futures that continue from the observed events, and count."""

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Real

import jax
import numpy as np
import pandas as pd
from scipy import sparse

from mstpp._core.arrays import Array, Seed, batches, spectral_radius
from mstpp.backgrounds.base import FittedBackground, Scaled
from mstpp.backgrounds.learnt import Learnt
from mstpp.checks.grid import Grid
from mstpp.checks.outlook import Outlook, outlook
from mstpp.errors import InputError, check_count, check_positive
from mstpp.events import Events
from mstpp.fitting.result import Fit
from mstpp.process.conditional import Process
from mstpp.process.genealogy import Genealogy

CELLS = 2500
_SAMPLES = 1000
_FEWEST_SAMPLES = 100
_FEWEST_GIVEN = 20
# A cell expects well under one event, so ranking cells takes many futures. They are drawn where they are cheap.
_MOST_SAMPLES = 10_000
_CHEAP_EVENTS = 2e6
_AFFORDABLE_EVENTS = 2e7
_BATCH_EVENTS = 1e6
_MOST_EVENTS = 2e7
_RUNAWAY = 50


@dataclass(frozen=True, eq=False)
class Forecast:
    """Counts over `window`. Each interval holds at least `level` of the simulated futures.

    Attributes
    ----------
    expected, lower, upper : float
        The count over all nodes and places.
    nodes : DataFrame
        `node`, `expected`, `lower`, `upper`, and `p_any`: the chance of one event or more.
    cells : DataFrame or None
        The same for each grid cell, hottest first, with its `rank` and its centre. None without space.
    cell_size : float or None
    samples : int
        The number of futures.
    events : Events
        The history that they continue.
    """

    window: tuple[float, float]
    level: float
    expected: float
    lower: float
    upper: float
    nodes: pd.DataFrame
    cells: pd.DataFrame | None
    cell_size: float | None
    samples: int
    events: Events

    def __repr__(self) -> str:
        return (
            f"Forecast({self.expected:.1f} events, {100 * self.level:g}% interval {self.lower:.0f} to {self.upper:.0f})"
        )


def forecast(
    fit: Fit,
    horizon: float,
    *,
    cell_size: float | None = None,
    level: float = 0.9,
    samples: int | None = None,
    seed: Seed = 0,
) -> Forecast:
    """Forecast the counts in the `horizon` after the end of the data, given the observed events.

    Under a learnt background with a trend, its level follows the recent past and any yearly cycle, and the intervals
    allow for doubt about that level and for variation beyond Poisson's. They never allow for doubt about K.

    Parameters
    ----------
    fit : Fit
    horizon : float
        In the events' unit of time: days, for dates.
    cell_size : float, optional
        The side of a grid cell, in the events' unit of distance. By default about 2,500 cells cover the region.
    level : float
        The share of futures that an interval holds.
    samples : int, optional
        The number of futures: by default from 10,000 down to 100, as each has more events.
    seed : int

    Examples
    --------
    >>> ahead = mstpp.checks.forecast(fit, horizon=10, samples=200)
    >>> list(ahead.nodes.columns)
    ['node', 'expected', 'lower', 'upper', 'p_any']
    >>> ahead.nodes["expected"].round(-1).tolist()
    [20.0, 30.0]
    """
    events, region = fit.events, None if fit.space is None else fit.events.region
    if not (isinstance(level, Real) and 0 < level < 1):
        raise InputError(f"level must lie between 0 and 1, such as 0.9, but it is {level!r}.")
    if cell_size is not None and region is None:
        raise InputError("This fit ignores places, so it has no grid cells. Leave the cell size out.")
    grid = None if region is None else Grid.over(region, cell_size, CELLS)
    ahead = outlook_for(fit.model, fit.process, fit.p_background, horizon)
    by_node, by_cell = count_futures(fit.process, horizon, ahead, grid, samples, np.random.default_rng(seed))
    total = summarise(sparse.csc_array(by_node.sum(axis=1)[:, None]), level)
    cells = None
    if grid is not None and region is not None and by_cell is not None:
        cells = pd.DataFrame(grid.describe(events) | summarise(by_cell, level))
        cells = cells[(grid.areas(region) > 0) | (cells["expected"] > 0)]
        cells = cells.sort_values("expected", ascending=False, kind="stable", ignore_index=True)
        cells.insert(0, "rank", np.arange(1, len(cells) + 1))
    return Forecast(
        window=(events.window[1], events.window[1] + horizon),
        level=level,
        expected=float(total["expected"][0]),
        lower=float(total["lower"][0]),
        upper=float(total["upper"][0]),
        nodes=pd.DataFrame({"node": events.labels, **summarise(by_node, level)}).infer_objects(),
        cells=cells,
        cell_size=None if grid is None else grid.size,
        samples=by_node.shape[0],
        events=events,
    )


def outlook_for(model: object, process: Process, p_background: Array, horizon: float) -> Outlook:
    """Return the outlook where the `model` lets its background drift. Any other background is taken at its word."""
    check_positive("horizon", horizon)
    background = getattr(model, "background", None)
    return outlook(process, p_background, horizon) if isinstance(background, Learnt) and background.trend else Outlook()


def summarise(counts: sparse.csc_array, level: float) -> dict[str, Array]:
    """Return the mean, the central interval and the share above 0 of each column of (futures, things) counts."""
    bounds, seen = np.zeros((2, counts.shape[1]), np.int64), np.diff(counts.indptr) / counts.shape[0]
    busy = np.flatnonzero(seen >= (1 - level) / 4)
    for run in batches(np.full(len(busy), counts.shape[0]), 4e6):
        block = counts[:, busy[run]].toarray()
        bounds[:, busy[run]] = np.quantile(block, [(1 - level) / 2, (1 + level) / 2], axis=0, method="inverted_cdf")
    return {"expected": counts.sum(axis=0) / counts.shape[0], "lower": bounds[0], "upper": bounds[1], "p_any": seen}


def count_futures(
    process: Process, horizon: float, ahead: Outlook, grid: Grid | None, samples: int | None, rng: np.random.Generator
) -> tuple[sparse.csc_array, sparse.csc_array | None]:
    """Return each future's count for each node, and for each cell of `grid`."""
    events, start = process.events, process.events.window[1]
    size = len(events) * horizon / events.duration
    if size > _MOST_EVENTS or horizon > 100 * events.duration:
        raise InputError(
            f"A horizon of {horizon:.3g} {events.time_unit} is too long for {len(events):,} events over "
            f"{events.duration:.3g}. Check its unit, or shorten it."
        )
    size = max(size, process.integral(start, start + horizon), 1)
    recent = len(events) - np.searchsorted(events.t, start - process.triggering.dispersal.support.max_lag)
    if samples is None:
        most = _SAMPLES if grid is None else np.clip(_CHEAP_EVENTS / (size + recent), _SAMPLES, _MOST_SAMPLES)
        samples = int(np.clip(_AFFORDABLE_EVENTS / size, _FEWEST_SAMPLES, most))
    check_count("samples", samples, _FEWEST_GIVEN)
    if samples * size > _MOST_EVENTS * _FEWEST_SAMPLES:
        raise InputError(f"{samples:,} futures of about {size:,.0f} events each are too many to draw. Ask for fewer.")
    by_node, by_cell = [], []
    with jax.enable_x64(True):
        for run in batches(np.full(samples, size + recent), _BATCH_EVENTS):
            copies = run.stop - run.start
            generations, futures = zip(
                *_generations(process, ahead, start + horizon, copies, _RUNAWAY * (size + 50) * copies, rng),
                strict=True,
            )
            future = np.concatenate(futures)
            by_node.append(
                _tally(
                    future, np.concatenate([generation.node for generation in generations]), copies, len(events.nodes)
                )
            )
            if grid is not None:
                cell = grid.index(np.concatenate([generation.xy for generation in generations]))
                by_cell.append(_tally(future[cell >= 0], cell[cell >= 0], copies, len(grid)))
    return sparse.vstack(by_node).tocsc(), sparse.vstack(by_cell).tocsc() if by_cell else None


def _tally(future: Array, thing: Array, futures: int, things: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(future), np.int32), (future, thing)), (futures, things))


def _generations(
    process: Process, ahead: Outlook, end: float, copies: int, most: float, rng: np.random.Generator
) -> Iterator[tuple[Genealogy, Array]]:
    """Yield the generations of many futures at once, with the future that each event belongs to."""
    events, triggering, start, born = process.events, process.triggering, process.events.window[1], 0

    def check(coming: float) -> None:
        if born + coming > most:
            radius = spectral_radius(triggering.K)
            raise InputError(
                f"The fit is explosive (spectral radius {radius:.3g}), and its events run away within the "
                "horizon. Forecast a shorter time, or refit with shrinkage or a shorter max_lag."
            )

    recent = np.arange(np.searchsorted(events.t, start - process.triggering.dispersal.support.max_lag), len(events))
    past = Genealogy.founders(events.node, events.t, process.places, events.mark).take(np.tile(recent, copies))
    late = triggering.children(rng, past, end, lambda _: None)
    # On a coarse clock the last tick's events are dated at its start, half a tick early on average.
    late = late._replace(t=late.t + events.clock.tick / 2 * events.clock.lattice)
    late = late.take(np.flatnonzero((late.t > start) & (late.t <= end)))
    for generation, future in (
        (late, late.parent // max(len(recent), 1)),
        _background(process, ahead, end, copies, rng),
    ):
        yield generation, future
        while len(future):
            born += len(future)
            generation = triggering.children(rng, generation, end, check)
            future = future[generation.parent]
            yield generation, future


def _background(
    process: Process, ahead: Outlook, end: float, copies: int, rng: np.random.Generator
) -> tuple[Genealogy, Array]:
    # One Poisson process dealt out at random gives independent ones, and sets up the background's maps once.
    levels = rng.gamma(1 / ahead.variance, ahead.variance, copies) if ahead.variance else np.ones(copies)
    background, factors = process.background, np.full(len(process.events.nodes), ahead.factor * levels.sum())
    many = background.scaled(factors) if isinstance(background, FittedBackground) else Scaled(background, factors)
    node, t, xy = many.sample(rng, process.events.window[1], end)
    founders = Genealogy.founders(node, t, xy if process.spatial else None)
    return process.triggering.dispersal.with_marks(rng, founders), rng.choice(copies, len(t), p=levels / levels.sum())
