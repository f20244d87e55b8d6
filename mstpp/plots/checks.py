"""Figures of checks and forecasts."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mstpp._core.arrays import spread
from mstpp.checks import Forecast, SpaceResiduals, TimeResiduals, intensity
from mstpp.checks.rates import as_times
from mstpp.errors import InputError, check_count
from mstpp.fitting.result import Fit
from mstpp.plots.axes import axes_for, literal, map_axes, time_axis
from mstpp.plots.shared import BACKGROUND, MUTED, TRIGGERED

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 10_000
_EVENTS_IN_PATH = 200


def intensity_path(
    fit: Fit, *, node: Hashable | None = None, window: tuple[Any, Any] | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw the intensity over all places, of one `node` or of all, with a tick at each event.

    `window` is a start and an end, as numbers or dates. By default it holds the last 200 such events.
    """
    events = fit.events
    if node is not None and node not in events.nodes:
        raise InputError(f"{node!r} is not a node of this fit. fit.nodes lists them.")
    nodes = np.arange(len(events.nodes)) if node is None else np.array([events.nodes.index(node)])
    times = events.t[np.isin(events.node, nodes)]
    start = times[-_EVENTS_IN_PATH] if len(times) > _EVENTS_IN_PATH else events.window[0]
    start, end = (start, events.window[1]) if window is None else as_times(events, window)
    times = times[(times >= start) & (times <= end)]
    times = times[spread(len(times), 1000)]
    # A point on each side of an event shows its jump.
    t = np.sort(np.concatenate([np.linspace(start, end, 800), times, times + (end - start) * 1e-6]))
    ax = axes_for(ax, 7.0, 3.2)
    x = time_axis(ax, events, t)
    ax.plot(x, intensity(fit, t, node=node), color=TRIGGERED, linewidth=1, label="intensity")
    background = fit.background.intensity(np.repeat(nodes, 300), np.tile(np.linspace(start, end, 300), len(nodes)))
    ax.plot(
        time_axis(ax, events, np.linspace(start, end, 300)),
        background.reshape(-1, 300).sum(axis=0),
        color=BACKGROUND,
        linewidth=1,
        label="background",
    )
    ax.plot(
        time_axis(ax, events, times),
        np.full(len(times), 0.02),
        "|",
        color="black",
        alpha=0.5,
        transform=ax.get_xaxis_transform(),
    )
    ax.set(ylabel="events per day" if events.dates else "events per unit time", ylim=(0, 1.15 * ax.get_ylim()[1]))
    ax.set_title("" if node is None else literal(node, 60), fontsize="medium")
    ax.legend(fontsize="small", frameon=False, ncols=2, loc="upper left")
    return ax


def residual_qq(residuals: TimeResiduals, *, ax: "Axes | None" = None) -> "Axes":
    """Draw rescaled gaps against the quantiles of Exponential(1), with a 95% band for each point."""
    from scipy.special import betaincinv

    gaps, n = np.sort(residuals.gaps), len(residuals.gaps)
    # Ranks counted from the top on a ratio scale keep every point of the tail.
    rank = np.unique(np.concatenate([spread(n, 500), n - np.geomspace(1, n, 300).round().astype(int)]))
    expected, low, high = (-np.log1p(-betaincinv(rank + 1, n - rank, level)) for level in (0.5, 0.025, 0.975))
    ax = axes_for(ax, 4.8, 4.6)
    ax.fill_between(expected, low, high, color=MUTED, alpha=0.25, linewidth=0)
    ax.axline((0, 0), slope=1, color=MUTED, linewidth=1, linestyle="--")
    ax.plot(expected, gaps[rank], ".", color=TRIGGERED, markersize=4)
    ax.set(xlabel="expected gap", ylabel="rescaled gap", xlim=(0, None), ylim=(0, None))
    ax.set_title(
        f"Kolmogorov-Smirnov distance {residuals.statistic:.3f}, p = {residuals.p_value:.2g}", fontsize="medium"
    )
    return ax


def _cells(ax: "Axes", cells: pd.DataFrame, column: str, size: float, colours: str, norm: Any, label: str) -> None:
    low = cells[["x", "y"]].min().to_numpy()
    across, up = np.round((cells[["x", "y"]].to_numpy() - low) / size).astype(int).T
    values = np.full((up.max() + 1, across.max() + 1), np.nan)
    values[up, across] = cells[column]
    left, bottom = low - size / 2
    extent = (left, left + values.shape[1] * size, bottom, bottom + values.shape[0] * size)
    image = ax.imshow(values, cmap=colours, norm=norm, extent=extent, origin="lower", interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, label=label, shrink=0.7)


def residual_map(residuals: SpaceResiduals, *, ax: "Axes | None" = None) -> "Axes":
    """Draw super-thinned points over each cell's Pearson residual. Red is more events than the model expects."""
    from matplotlib.colors import Normalize

    ax, shown = axes_for(ax, 6.2, 5.2), spread(len(residuals.t), _MOST_POINTS)
    _cells(ax, residuals.cells, "z", residuals.cell_size, "RdBu_r", Normalize(-6, 6), "Pearson residual")
    ax.scatter(residuals.xy[shown, 0], residuals.xy[shown, 1], 1.5, "black", alpha=0.4, linewidths=0, rasterized=True)
    map_axes(ax, residuals.region, "lat" in residuals.cells)
    ax.set_title(f"Super-thinned residuals, p = {residuals.p_value:.2g}", fontsize="medium")
    return ax


def forecast_map(forecast: Forecast, *, hot_spots: int = 10, ax: "Axes | None" = None) -> "Axes":
    """Draw each cell's expected count, with the first `hot_spots` outlined and numbered."""
    from matplotlib.colors import PowerNorm
    from matplotlib.patches import Rectangle
    from matplotlib.patheffects import withStroke

    check_count("hot_spots", hot_spots, least=0)
    cells, size, events = forecast.cells, forecast.cell_size, forecast.events
    if cells is None or size is None:
        raise InputError("This forecast ignores places, so it has no map. forecast.nodes has its counts.")
    ax = axes_for(ax, 6.2, 6.0)
    _cells(
        ax,
        cells,
        "expected",
        size,
        "Oranges",
        PowerNorm(0.6, 0, cells["expected"].max() or 1),
        "expected events in a cell",
    )
    halo = [withStroke(linewidth=1.5, foreground="white")]
    for rank, x, y in cells.loc[cells["expected"] > 0, ["rank", "x", "y"]].head(hot_spots).itertuples(index=False):
        ax.add_patch(Rectangle((x - size / 2, y - size / 2), size, size, fill=False, edgecolor="black", linewidth=0.8))
        ax.text(x, y, str(rank), fontsize=6, ha="center", va="center_baseline", path_effects=halo)
    map_axes(ax, events.region, events.projection is not None)
    horizon = f"{forecast.window[1] - forecast.window[0]:.3g} {'days' if events.dates else 'time units'}"
    interval = f"{100 * forecast.level:g}% interval {forecast.lower:,.0f} to {forecast.upper:,.0f}"
    ax.set_title(f"The next {horizon}: {forecast.expected:,.1f} events\n({interval})", fontsize="medium")
    return ax
