"""A rolling back-test of forecasts, beside a static map of past events."""

import warnings

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.ndimage import gaussian_filter
from scipy.special import pdtr

from mstpp._core.arrays import Array, Seed
from mstpp._core.progress import Progress
from mstpp.checks.forecasting import CELLS, count_futures, outlook_for, summarise
from mstpp.checks.grid import Grid
from mstpp.checks.scores import split
from mstpp.errors import InputError, check_count, check_positive
from mstpp.events import Events
from mstpp.events.dates import to_dates
from mstpp.events.units import format_duration
from mstpp.fitting.model import Hawkes

_LEVEL = 0.9
_BANDWIDTHS = (0.0, 0.35, 0.5, 0.7, 1.0, 1.5, 2.5, 4.0, 8.0)
_LOOK_BACKS = (1.0, 1 / 3, 1 / 9)


def backtest(
    model: Hawkes,
    events: Events,
    horizon: float,
    *,
    folds: int = 10,
    refit_every: int = 1,
    cell_size: float | None = None,
    hot_share: float = 0.05,
    samples: int | None = None,
    frozen: bool = False,
    seed: Seed = 0,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Forecast each of the last `folds` stretches of length `horizon` from the events before it.

    The rival is a static map: a Gaussian kernel density estimate of past events, times their mean rate.
    Its bandwidth, and how far back it looks, are chosen on the last fifth of the past. Neither method
    sees a later event, though both know the region and the list of nodes.

    Parameters
    ----------
    model : Hawkes
    events : Events
    horizon : float
        In the events' unit of time.
    folds : int
    refit_every : int
        Refit both methods after this many folds. In between, the model's history still grows.
    cell_size : float, optional
        As for `forecast`.
    hot_share : float
        The share of the region's cells that each method names as hot spots.
    samples : int, optional
        The number of futures for each forecast.
    frozen : bool
        Between refits, keep a learnt background's maps from absorbing the stretches that have been scored.

    Returns
    -------
    DataFrame
        One row for each `fold` and `method` ("model" or "static"): the `start` of the stretch, the count
        `observed`, the count `expected` with a 90% interval from `lower` to `upper`, and whether that `covered` it.
        With space also `hits`, the events that fell in the hot spots, and `rmse`, the error of the cells' counts.
    """
    if not isinstance(model, Hawkes):
        raise InputError(f"A back-test refits a Hawkes model, but was given a {type(model).__name__}.")
    check_positive("horizon", horizon)
    check_count("folds", folds)
    check_count("refit_every", refit_every)
    if not 0 < hot_share < 1:
        raise InputError(f"hot_share must lie between 0 and 1, such as 0.05, but it is {hot_share!r}.")
    if folds * horizon > 0.8 * events.duration:
        raise InputError(
            f"{folds} folds of {horizon:.3g} {events.time_unit} leave too little of the data to learn from. "
            "Use fewer folds or a shorter horizon."
        )
    ticks = horizon / events.clock.tick if events.clock.lattice else np.inf
    if ticks < 100 and abs(ticks - round(ticks)) > 1e-3 * ticks:
        raise InputError(
            f"The clock ticks every {format_duration(events.clock.tick, events)}. Make the horizon a multiple of that."
        )
    grid, cells = None, np.empty(0, int)
    if model.space is not None and events.region is not None:
        grid = Grid.over(events.region, cell_size, CELLS)
        cells = np.flatnonzero(grid.areas(events.region) > 0)
    rng, rows = np.random.default_rng(seed), []
    for fold in range(folds):
        if progress is not None:
            progress("back-testing", fold, folds)
        start, end = events.clock.snap(events.window[1] - (folds - fold - np.arange(2)) * horizon, events.t[0]).tolist()
        slack = 1e-6 * events.clock.tick
        ahead = (events.t >= start - slack) & ((events.t < end - slack) | (fold == folds - 1))
        if fold % refit_every == 0:
            past = events.select(events.t < start - slack, "held out", (events.window[0], start))
            with warnings.catch_warnings():
                # The same few would repeat for every fold.
                warnings.filterwarnings("ignore", category=UserWarning)
                fit = model.fit(past)
            process, p_background = fit.process, fit.p_background
            rate, shares = _static_map(past, grid)
        level = outlook_for(model, process, p_background, horizon)
        by_node, by_cell = count_futures(process, horizon, level, grid, samples, rng)
        total, observed = summarise(sparse.csc_array(by_node.sum(axis=1)[:, None]), _LEVEL), int(ahead.sum())
        methods = {
            "model": (
                *(total[name][0] for name in ("expected", "lower", "upper")),
                None if by_cell is None else by_cell.mean(axis=0),
            ),
            "static": (rate * horizon, *_poisson_interval(rate * horizon), rate * horizon * shares),
        }
        for method, (expected, lower, upper, mapped) in methods.items():
            row = {"fold": fold, "start": start, "method": method, "observed": observed, "expected": expected}
            row |= {"lower": lower, "upper": upper, "covered": lower <= observed <= upper}
            if grid is not None and events.xy is not None and mapped is not None:
                row |= _map_scores(mapped[cells], grid.count(events.xy[ahead])[cells], hot_share)
            rows.append(row)
        process = process.continued(later := events.select(ahead, window=(start, end)))
        weights = process.at_later(later).p_background
        process, p_background = (
            process if frozen else process.absorbed(later, weights),
            np.append(p_background, weights),
        )
    table = pd.DataFrame(rows)
    return table.assign(start=to_dates(events.wall_clock(table["start"]), "s")) if events.dates else table


def _map_scores(expected: Array, observed: Array, hot_share: float) -> dict[str, float]:
    hot = np.argsort(-expected, kind="stable")[: max(1, round(hot_share * len(expected)))]
    return {"hits": int(observed[hot].sum()), "rmse": float(np.sqrt(np.mean((expected - observed) ** 2)))}


def _poisson_interval(mean: float) -> Array:
    counts = np.arange(int(mean + 10 * np.sqrt(mean) + 10))
    return np.searchsorted(pdtr(counts, mean), [(1 - _LEVEL) / 2, (1 + _LEVEL) / 2])


def _static_map(past: Events, grid: Grid | None) -> tuple[float, Array]:
    """Return the rate of past events, and each cell's share of them."""

    def estimate(events: Events, look_back: float, bandwidth: float) -> tuple[float, Array]:
        recent = events.t >= events.window[1] - look_back * events.duration
        rate = max(recent.sum(), 0.5) / (look_back * events.duration)
        if grid is None or events.xy is None:
            return rate, np.ones(1)
        smooth = gaussian_filter(grid.count(events.xy[recent]).reshape(grid.shape).astype(float), bandwidth).ravel()
        return rate, (smooth + 1 / len(grid)) / (max(recent.sum(), 0.5) + 1)

    early, late = split(past, past.t[int(0.8 * len(past))])
    counts = np.array([len(late)]) if grid is None or late.xy is None else grid.count(late.xy)

    def score(setting: tuple[float, float]) -> float:
        rate, shares = estimate(early, *setting)
        return float(counts @ np.log(rate * shares) - rate * shares.sum() * late.duration)

    return estimate(past, *max(((back, width) for back in _LOOK_BACKS for width in _BANDWIDTHS), key=score))
