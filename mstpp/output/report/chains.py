"""The largest families of events, for the report to draw and list."""

from typing import Any

import numpy as np
import pandas as pd

from mstpp._core.arrays import Array
from mstpp.analysis.trees import ancestry
from mstpp.events import Events
from mstpp.fitting.attributed import best_guesses
from mstpp.fitting.result import Fit
from mstpp.output.report.data import rounded, scale_bar
from mstpp.output.report.text import SURE, distance_text, duration_text
from mstpp.plots.shared import label_text

_FAMILIES, _MOST_EVENTS = 6, 40


def chains(fit: Fit) -> dict[str, Any] | None:
    """Return the largest families that arise if each event has its likeliest cause, or None if all are alone."""
    parent, probability = _likeliest_causes(fit)
    founder, generation = ancestry(parent, np.ones(len(parent), int))
    sizes = np.bincount(founder)
    founders = np.flatnonzero(sizes > 1)
    if not len(founders):
        return None
    # Of families of one size, the surest comes first.
    sureness = np.bincount(founder, probability)
    largest = founders[np.lexsort((-sureness[founders], -sizes[founders]))[:_FAMILIES]]
    return {
        "count": len(founders),
        "sure": bool((fit.edge_arrays["q_value"] < SURE).any()),
        "families": [_family(fit, np.flatnonzero(founder == k), parent, probability, generation) for k in largest],
    }


def _likeliest_causes(fit: Fit) -> tuple[Array, Array]:
    """Return each event's likeliest parent, or -1 where the background is likelier, and that cause's probability."""
    position = pd.Index(fit.events.row)
    table = fit.parents.take(np.argsort(position.get_indexer(fit.parents["row"])))
    p_parent, p_background = table["p_parent"].to_numpy(), table["p_background"].to_numpy()
    parent = position.get_indexer(table["parent_row"].fillna(-1).to_numpy(np.int64))
    return np.where(p_parent > p_background, parent, -1), np.maximum(p_parent, p_background)


def _family(fit: Fit, members: Array, parent: Array, probability: Array, generation: Array) -> dict[str, Any]:
    """Describe a family by its first events. Parents come before children, so each one's parent is among them."""
    (events, guess), shown = best_guesses(fit), members[:_MOST_EVENTS]
    elapsed = events.t[shown] - events.t[shown[0]]
    lags = events.t[shown[1:]] - events.t[parent[shown[1:]]]
    family = {
        "size": len(members),
        "lasted": duration_text(events.t[members[-1]] - events.t[members[0]], events),
        "row": events.row[shown].tolist(),
        "node": [label_text(label) for label in events.labels[events.node[shown]]],
        "guess": rounded(guess[shown], 3),
        "parent": [-1, *np.searchsorted(shown, parent[shown[1:]]).tolist()],
        "probability": rounded(probability[shown], 3),
        "generation": generation[shown].tolist(),
        "time": _times(events, shown),
        "along": rounded(elapsed / elapsed[-1]),
        "gap": ["", *(duration_text(lag, events) for lag in lags)],
    }
    if fit.space is not None and events.xy is not None:
        steps = np.hypot(*(events.xy[shown[1:]] - events.xy[parent[shown[1:]]]).T)
        family["step"] = ["", *(distance_text(step, events) if step else "same place" for step in steps)]
        family["map"] = _map(events.xy[shown], events)
    return family


def _times(events: Events, shown: Array) -> list[str]:
    t = events.t[shown]
    if not events.dates:
        decimals = max(0, 2 - int(np.floor(np.log10(t[-1] - t[0]))))
        return [f"{value:,.{decimals}f}" for value in t]
    stamps = np.round(t * 86_400).astype("datetime64[s]")
    unit = next(unit for unit in ("D", "m", "s") if (stamps.astype(f"datetime64[{unit}]") == stamps).all())
    return [str(stamp).replace("T", " ") for stamp in stamps.astype(f"datetime64[{unit}]")]


def _map(xy: Array, events: Events) -> dict[str, Any]:
    """Return places about their centre, as shares of the map's side, and a scale bar."""
    side = max(np.ptp(xy, axis=0).max(), 4 * events.resolution)
    x, y = ((xy - (xy.min(axis=0) + xy.max(axis=0)) / 2) / side).round(4).T
    bar = scale_bar(side)
    return {"x": x.tolist(), "y": y.tolist(), "scale": (bar / side, distance_text(bar, events))}
