"""The numbers that the report's script draws, each cut to a size that does not grow with the data."""

import datetime
import re
from typing import Any

import numpy as np

from mstpp._core.arrays import Array, spread
from mstpp.checks.grid import Grid
from mstpp.events import Events, Region
from mstpp.events.dates import to_dates
from mstpp.fitting.result import Fit
from mstpp.output.report.words import SURE, distance_text, duration_text
from mstpp.plots.shared import by_community, first_nodes, label_text, outline

LEVELS = (1e-6, 1e-4, 0.001, 0.01, 0.05, 0.1, 0.2, 0.5, 1.0)
_EDGES, _LOOPS, _NETWORK_NODES, _MATRIX_NODES = 2000, 500, 160, 100
_BANDS, _TIME_BINS, _MAP_CELLS = 28, 90, 4000
_EPOCH, _FIRST_DAY, _LAST_DAY = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC), -300_000, 300_000
_DAY_TICKS = {"1 s": 1 / 86400, "10 s": 1 / 8640, "1 min": 1 / 1440, "10 min": 1 / 144, "1 h": 1 / 24, "6 h": 0.25}
_DAY_TICKS |= {"1 day": 1.0, "1 week": 7.0, "1 month": 30.4, "3 months": 91.3, "1 year": 365.25, "10 years": 3652.5}


def rounded(values: Any, digits: int = 4) -> list[float | None]:
    """Return numbers to a few digits, with None where they are not finite."""
    return [float(f"{value:.{digits}g}") if abs(value) < np.inf else None for value in np.ravel(values).tolist()]


def network(fit: Fit, community: Array) -> dict[str, Any]:
    """Return the surest edges, the nodes to draw and the busiest part of K. Nodes are positions in `labels`."""
    edges, counts = fit.edge_arrays, fit.events.counts
    source, target, loop = edges["source"], edges["target"], edges["source"] == edges["target"]
    between = np.flatnonzero(~loop)[:_EDGES]
    listed = np.sort(np.concatenate([between, np.flatnonzero(loop)[:_LOOPS]]))
    drawn = first_nodes(source[between], target[between], len(counts), _NETWORK_NODES)
    busiest = by_community(np.argsort(-counts, kind="stable")[:_MATRIX_NODES], community, counts)
    used = np.unique(np.concatenate([source[listed], target[listed], drawn, busiest]))
    table = {name: np.searchsorted(used, edges[name][listed]).tolist() for name in ("source", "target")}
    for name in ("weight", "lower", "upper", "p_value", "q_value", "probability"):
        if name in edges:
            table[name] = rounded(edges[name][listed], 6 if name == "q_value" else 4)
    table["triggered"] = rounded(edges["weight"][listed] * counts[source[listed]], 7)
    q_value = edges["q_value"][~loop]
    cell = np.full(len(counts), -1)
    cell[busiest] = np.arange(len(busiest))
    sure = (edges["q_value"] < SURE) & (cell[source] >= 0) & (cell[target] >= 0)
    return {
        "labels": [label_text(fit.events.nodes[k]) for k in used],
        "counts": counts[used].tolist(),
        "community": community[used].tolist(),
        "edges": table,
        "edgeCount": len(source),
        "levels": LEVELS,
        "atLevel": [int((q_value < level).sum()) for level in LEVELS[:-1]] + [len(q_value)],
        "drawn": np.searchsorted(used, drawn).tolist(),
        "matrix": {
            "nodes": np.searchsorted(used, busiest).tolist(),
            "values": rounded(fit.K[busiest][:, busiest].toarray(), 3),
            "sure": (cell[source[sure]] * len(busiest) + cell[target[sure]]).tolist(),
        },
    }


def kernels(fit: Fit) -> list[dict[str, Any]]:
    """Return each kernel's mass in bands of equal ratio, with the reach of half and nine tenths of it."""
    found: list[dict[str, Any]] = []
    if not fit.K.nnz or fit.p_triggering >= SURE:
        return found
    kinds = [False] if fit.self_time is None else [False, True]
    for own in kinds if len(fit.events.nodes) > 1 else [True]:
        for name, kernel, limit in zip(
            ("lag", "distance"), fit.kernels(own), (fit.max_lag, fit.max_distance), strict=True
        ):
            if kernel is None or limit is None:
                continue
            fine = np.geomspace(limit * 1e-12, limit, 3000)
            mass = np.array(kernel.mass_within(fine))
            mass /= max(mass[-1], 1e-300)
            low, half, most, high = np.interp([0.005, 0.5, 0.9, 0.9995], mass, fine)
            edges = np.geomspace(min(low, high / 10), high, _BANDS + 1)
            words = duration_text if name == "lag" else distance_text
            found.append(
                {
                    "name": name,
                    "own": own,
                    "edges": rounded(edges),
                    "bounds": [words(edge, fit.events) for edge in edges],
                    "shares": rounded(np.diff(np.interp(edges[1:], fine, mass), prepend=0)),
                    "ticks": log_ticks(name, edges[0], edges[-1], fit.events),
                    "half": words(half, fit.events),
                    "unresolved": name == "distance" and bool(half < fit.events.resolution),
                    "most": words(most, fit.events),
                }
            )
    return found


def log_ticks(name: str, low: float, high: float, events: Events) -> list[tuple[float, str]]:
    if name == "lag" and events.dates:
        ticks = [(value, text) for text, value in _DAY_TICKS.items() if low <= value <= high]
        if len(ticks) > 1:
            return ticks
    powers = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
    values = powers if high / low > 500 else np.outer(powers, [1, 3]).ravel()
    words = duration_text if name == "lag" else distance_text
    return [
        (float(value), re.sub(r" \w+ units?$", "", words(value, events))) for value in values if low <= value <= high
    ]


def timeline(fit: Fit) -> dict[str, Any]:
    """Return the rates of background and triggered events over the window."""
    events = fit.events
    width = events.duration / int(np.clip(len(events) / 10, 5, _TIME_BINS))
    # Bins of whole days, or whole ticks, do not beat against the rhythm of the data.
    step = max(events.clock.tick * events.clock.lattice, 1.0 if events.dates and width > 0.5 else 0.0)
    width = max(round(width / step), 1) * step if step else width
    bins = max(round(events.duration / width), 1)
    edges = np.append(np.arange(bins) * width, events.duration)
    elapsed = events.t - events.window[0] + events.clock.slack
    index = np.minimum((elapsed / width + 1e-9).astype(np.int64), bins - 1)
    background, triggered = (
        np.bincount(index, p, bins) / np.diff(edges) for p in (fit.p_background, 1 - fit.p_background)
    )
    return {
        "edges": rounded(edges / events.duration),
        "background": rounded(background),
        "triggered": rounded(triggered),
        "ticks": _time_ticks(events),
        "unit": "events per day" if events.dates else "events per time unit",
    }


def _time_ticks(events: Events) -> list[tuple[float, str]]:
    """Return round times, each with its share of the window."""
    from matplotlib import dates, ticker

    start, end = events.wall_clock(events.window).tolist()
    if events.dates and _FIRST_DAY < start < end < _LAST_DAY and end - start > 1e-4:
        first, last = (_EPOCH + datetime.timedelta(days=day) for day in (start, end))
        days = dates.AutoDateLocator(minticks=3, maxticks=9).tick_values(first, last) - dates.date2num(_EPOCH)
        step = np.diff(days).min(initial=np.inf)
        form = "%Y" if step > 360 else "%b %Y" if step > 27 else "%d %b" if step > 0.9 else "%d %b %H:%M"
        form = form if step > 6e-4 else "%H:%M:%S"
        names = [stamp.strftime(form) for stamp in to_dates(days, "s").tolist()]
        marks = zip(days, (name.removeprefix("0") if form.startswith("%d") else name for name in names), strict=True)
    else:
        values = ticker.MaxNLocator(6).tick_values(start, end)
        names = [f"{value:,.12g}" for value in values]
        if events.dates:
            # A calendar cannot divide a few seconds, or the millennia that a stray date makes.
            stamps = to_dates(values)
            names = [str(stamp).split("T")[end - start < 1] for stamp in stamps]
        marks = zip(values, names, strict=True)
    return [(round((float(at) - start) / (end - start), 4), name) for at, name in marks if start <= at <= end]


def event_map(fit: Fit) -> dict[str, Any] | None:
    """Return the expected counts of background and triggered events in small cells."""
    events = fit.events
    if events.xy is None:
        return None
    # A few far-off events would shrink the rest to a dot.
    low, high = np.quantile(events.xy[spread(len(events), 100_000)], [0.005, 0.995], axis=0)
    pad = (high - low).max() * 0.06 or 1.0
    grid = Grid.over(Region.box(*(low - pad), *(high + pad)), None, _MAP_CELLS)
    index = grid.index(events.xy) + 1
    total = np.bincount(index, minlength=len(grid) + 1)
    background, cells = np.bincount(index, fit.p_background, len(total))[1:], np.flatnonzero(total[1:])
    return frame(grid, events) | {
        "cells": cells.tolist(),
        "background": rounded(background[cells], 3),
        "triggered": rounded(np.maximum(total[1:] - background, 0)[cells].round(3), 3),
        "beyond": int(total[0]),
    }


def frame(grid: Grid, events: Events) -> dict[str, Any]:
    """Return what any map needs: its shape, the region's outline and a scale bar, all measured in cells."""
    bar = scale_bar(grid.shape[0] * grid.size)
    boxed = events.region is None or events.region.shape.equals(events.region.shape.envelope)
    rings = [] if boxed or events.region is None else outline(events.region)
    return {
        "shape": grid.shape,
        "outline": [((ring - grid.low) / grid.size).round(2).tolist() for ring in rings],
        "scale": (float(bar / grid.size), distance_text(bar, events)),
    }


def scale_bar(width: float) -> float:
    """Return the longest round distance that is at most a third of a map's width."""
    power = 10 ** np.floor(np.log10(width / 3))
    return float(max(step * power for step in (1, 2, 5) if step * power <= 1.001 * width / 3))
