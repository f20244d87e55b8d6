"""Run a fit's own analysis on events in which nothing triggers anything, and see what it finds there."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from mstpp._core.arrays import Array
from mstpp.events import Events, Region
from mstpp.events.shuffling import retimed, shuffled
from mstpp.fitting.result import Fit
from mstpp.pairs.folding import rhythm_length

# The control takes this share of the events, but no fewer and no more than so many.
_SHARE, _FEWEST_EVENTS, _MOST_EVENTS = 0.1, 2000, 40_000
_LEVEL = 0.05


def control(fit: Fit, seed: int = 0, **running: Any) -> Fit:
    """Return the fit of the same model to a part of the events, with their times shuffled.

    With places, the part is a square about the middle of the events. Each node's times are dealt out afresh among its
    places, and moved by its own number of whole weeks. Without places it is the latest events, and each moves to the
    same moment of a random week.
    """
    events, size = replace(fit.events, table=None), int(np.clip(_SHARE * len(fit.events), _FEWEST_EVENTS, _MOST_EVENTS))
    rng = np.random.default_rng(seed)
    if fit.space is None:
        events = _in_random_weeks(_latest(events, size), rng)
    else:
        events = _central(_out_of_step(shuffled(events, seed), rng), size)
    with warnings.catch_warnings():
        # They would describe a fit that the user never sees.
        warnings.filterwarnings("ignore", category=UserWarning)
        return fit.model.fit(events, **running)


def links(fit: Fit) -> int:
    """Count the sure edges between different nodes."""
    edges = fit.edge_arrays
    return int(np.count_nonzero((edges["source"] != edges["target"]) & (edges["q_value"] < _LEVEL)))


def _central(events: Events, size: int) -> Events:
    if size >= len(events) or events.xy is None or events.region is None:
        return events
    centre = np.median(events.xy, axis=0)
    away = np.abs(events.xy - centre).max(axis=1)
    half = np.partition(away, size)[size] + events.resolution / 2
    inside = shapely.box(*(centre - half), *(centre + half)).intersection(events.region.shape)
    region = Region.polygon(inside) if inside.geom_type.endswith("Polygon") and inside.area else events.region
    return replace(events.take(away <= half), region=region)


def _latest(events: Events, size: int) -> Events:
    if size >= len(events) or events.t[-size] == events.t[-1]:
        return events
    start = float(events.t[-size])
    return replace(events.between(start, np.inf), window=(start, events.window[1]))


def _out_of_step(events: Events, rng: np.random.Generator) -> Events:
    """Move each node round the window by whole weeks of its own.

    Shuffling alone would leave one node's times following another's, which a wide kernel would rightly find.
    """
    start, week = events.window[0], rhythm_length(events) or events.duration / len(events)
    weeks = max(int(events.duration / week), 1)
    moves = np.resize(rng.permutation(weeks), len(events.nodes))[events.node]
    index = np.floor((events.t - start) / week)
    return _moved(events, week * np.where(index < weeks, (index + moves) % weeks - index, 0))


def _moved(events: Events, shift: Array) -> Events:
    return retimed(events, np.clip(events.from_wall_clock(events.wall_clock(events.t) + shift), *events.window))


def _in_random_weeks(events: Events, rng: np.random.Generator) -> Events:
    (start, end), week = events.window, rhythm_length(events)
    if not week:
        return retimed(events, rng.uniform(start, end, len(events)))
    earliest, latest = np.ceil((start - events.t) / week), np.ceil((end - events.t) / week)
    return _moved(events, week * np.floor(rng.uniform(earliest, np.maximum(latest, earliest + 1))))
