"""Figures of events: cascades, background against triggered, and motif scores."""

from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mstpp._core.arrays import Array, Seed
from mstpp.errors import InputError
from mstpp.events import Events
from mstpp.fitting.result import Fit
from mstpp.plots.axes import axes_for, literal, map_axes, places, time_axis
from mstpp.plots.shared import BACKGROUND, MUTED, PALETTE, TRIGGERED

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 30_000
_MOST_ARROWS = 300


def _family(events: Events, parent: Any, event: int | None) -> tuple[Array, Array]:
    """Return the members of a family tree, founder first, and the position among them of each later one's parent."""
    parent, every = np.asarray(parent), np.arange(len(events))
    if not len(events) or parent.shape != every.shape or parent.dtype.kind not in "iu" or (parent >= every).any():
        raise InputError("parent must hold, for each event, the position of an earlier one, or -1 for background.")
    if event is not None and not (isinstance(event, Integral) and 0 <= event < len(events)):
        raise InputError(f"event must be a position from 0 to {len(events) - 1}, but it is {event!r}.")
    founder = np.where(parent < 0, every, parent)
    while (founder != founder[founder]).any():
        founder = founder[founder]
    members = np.flatnonzero(founder == (np.bincount(founder).argmax() if event is None else founder[event]))
    return members, np.searchsorted(members, parent[members[1:]])


def _draw_tree(ax: "Axes", x: Array, y: Array, parent: Array) -> None:
    if len(parent) <= _MOST_ARROWS:
        style = {"arrowstyle": "-|>", "color": MUTED, "linewidth": 0.8, "shrinkA": 3, "shrinkB": 3}
        for child, elder in enumerate(parent, start=1):
            ax.annotate("", (x[child], y[child]), (x[elder], y[elder]), arrowprops=style, zorder=2)
    else:
        # One path for all lines, broken wherever y is not a number.
        across, up = np.column_stack([x[parent], x[1:], x[1:]]), np.column_stack([y[parent], y[1:], y[1:] * np.nan])
        ax.plot(across.ravel(), up.ravel(), color=MUTED, linewidth=0.4)
    ax.scatter(
        x[1:], y[1:], 26 if len(parent) <= _MOST_ARROWS else 5, TRIGGERED, zorder=3, label=f"{len(parent):,} triggered"
    )
    ax.scatter(x[:1], y[:1], 150, BACKGROUND, marker="*", zorder=4, label="first event")
    ax.legend(fontsize="small", framealpha=0.85, edgecolor="none")


def cascade_map(events: Events, parent: Any, event: int | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """Draw one family tree on a map, with an arrow from each parent to its child.

    Parameters
    ----------
    events : Events
    parent : (n,) int array
        Each event's parent as a position in `events`, or a negative number for none: the `parent` of a
        simulation, or of `mstpp.analysis.decluster`.
    event : int, optional
        The position of any member of the family. By default, the largest family is drawn.
    """
    (members, elders), xy = _family(events, parent, event), places(events)
    ax = axes_for(ax, 5.5, 5.0)
    _draw_tree(ax, xy[members, 0], xy[members, 1], elders)
    map_axes(ax, None, events.projection is not None)
    ax.set_adjustable("datalim")
    return ax


def cascade_timeline(events: Events, parent: Any, event: int | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """Draw one family tree over time, with a row for each node, or with one node for each generation.

    The arguments are those of `cascade_map`.
    """
    members, elders = _family(events, parent, event)
    ax = axes_for(ax, 7.0, 3.8)
    if len(events.nodes) > 1:
        row, nodes = pd.factorize(events.node[members])
        named = nodes[: len(nodes) * (len(nodes) <= 40)]
        ax.set_yticks(range(len(named)), [literal(events.nodes[k]) for k in named], fontsize=8)
    else:
        row = np.zeros(len(members), int)
        for child, elder in enumerate(elders, start=1):
            row[child] = row[elder] + 1
        ax.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    _draw_tree(ax, time_axis(ax, events, events.t[members]), row, elders)
    ax.set(ylabel="node" if len(events.nodes) > 1 else "generation", ylim=(row.max() + 0.6, -0.6))
    return ax


def declustered(fit: Fit, *, over_time: bool = False, seed: Seed = 0, ax: "Axes | None" = None) -> "Axes":
    """Draw background against triggered events.

    The map colours up to 30,000 events by one draw from their probabilities. With `over_time`, or
    without places, it is the expected count of each kind in stretches of time.
    """
    events, rng = fit.events, np.random.default_rng(seed)
    if over_time or events.xy is None:
        ax = axes_for(ax, 7.0, 3.4)
        counts, edges = np.histogram(events.t, _stretches(events))
        background, x = np.histogram(events.t, edges, weights=fit.p_background)[0], time_axis(ax, events, edges)
        lower, upper = np.append(background, 0), np.append(counts, 0)
        ax.fill_between(x, lower, step="post", color=BACKGROUND, linewidth=0, label="background")
        ax.fill_between(x, lower, upper, step="post", color=TRIGGERED, linewidth=0, label="triggered")
        ax.set(ylabel="events", ylim=(0, 1.05 * counts.max()))
    else:
        ax, shown = axes_for(ax, 5.8, 5.5), rng.choice(len(events), min(len(events), _MOST_POINTS), replace=False)
        # One scatter in random order, so that neither kind hides the other.
        colour = np.where(rng.random(len(shown)) < fit.p_background[shown], BACKGROUND, TRIGGERED)
        size = float(np.clip(3e4 / len(shown), 1.5, 20))
        ax.scatter(
            events.xy[shown, 0], events.xy[shown, 1], size, list(colour), alpha=0.6, linewidths=0, rasterized=True
        )
        ax.scatter([], [], 20, BACKGROUND, label="background")
        ax.scatter([], [], 20, TRIGGERED, label="triggered")
        map_axes(ax, events.region, events.projection is not None)
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, fontsize="small", frameon=False, borderaxespad=0)
    return ax


def _stretches(events: Events) -> Array:
    """Return the edges of bins over the window. Whole days or ticks keep a rhythm from showing as a false wave."""
    (start, end), bins = events.window, int(np.clip(len(events) / 10, 5, 80))
    width, unit = events.duration / bins, events.clock.tick * events.clock.lattice
    if events.dates and width > 0.5:
        unit = max(unit, 7 if width > 5 else 1)
    if not unit:
        return np.linspace(start, end, bins + 1)
    width = unit * np.ceil(width / unit)
    return np.append(start + width * np.arange(np.ceil(events.duration / width - 1e-9)), end)


def motif_scores(table: pd.DataFrame, *, ax: "Axes | None" = None) -> "Axes":
    """Draw each motif's z-score over thresholds, from the table of `mstpp.analysis.motifs`.

    The band is z from -2 to 2. An infinite z, from a null with no variance, is a triangle at the border.
    """
    if missing := {"threshold", "motif", "z"} - set(table):
        raise InputError(f"The table has no column {min(missing)!r}. Pass the result of mstpp.analysis.motifs.")
    ax = axes_for(ax)
    ax.axhspan(-2, 2, color=MUTED, alpha=0.18, linewidth=0)
    for k, (motif, rows) in enumerate(table.sort_values("threshold", kind="stable").groupby("motif", sort=False)):
        threshold, z, colour = rows["threshold"].to_numpy(), rows["z"].to_numpy(float), PALETTE[k % len(PALETTE)]
        # Rewiring gives three motifs the same z, so markers are hollow and of falling size.
        style: dict[str, Any] = {"color": colour, "markersize": 10 - 2 * (k % 4), "markerfacecolor": "none"}
        ax.plot(threshold, np.where(np.isfinite(z), z, np.nan), marker="osDo"[k % 4], label=literal(motif), **style)
        for sign, height, marker in ((1, 0.98, "^"), (-1, 0.02, "v")):
            at = threshold[z == sign * np.inf]
            ax.plot(at, np.full(len(at), height), marker, transform=ax.get_xaxis_transform(), **style)
    if (table["z"].abs().replace(np.inf, 0) > 20).any():
        ax.set_yscale("symlog", linthresh=2)
    ax.set(xscale="log", xlabel="threshold on P", ylabel="z-score")
    ax.legend(frameon=False, fontsize="small")
    return ax
