"""The kernel over lag and distance together."""

from typing import TYPE_CHECKING

from mstpp.analysis.scales import by_scale, kernel_grid
from mstpp.errors import InputError
from mstpp.fitting.result import Fit
from mstpp.plots.axes import axes_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def scales(fit: Fit, *, control: Fit | None = None, ax: "Axes | None" = None) -> "Axes":
    """Draw the share of the triggered events at each lag and distance from their parent.

    Along the top stand the shares of all events that are triggered within each lag, and in brackets the `control`'s.
    """
    from matplotlib import colors, ticker

    if fit.space is None:
        raise InputError("This fit ignores places, so its kernel has lags alone. Draw it with plots.kernel.")
    grid, ax = kernel_grid(fit), axes_for(ax, 6.5, 4.6)
    mesh = ax.pcolormesh(grid.lags, grid.distances, grid.shares.T, cmap="Oranges", norm=colors.PowerNorm(0.5, vmin=0))
    ax.set(xscale="log", yscale="log", xlabel=f"lag ({fit.events.time_unit})")
    ax.set_ylabel(f"distance ({fit.events.distance_unit})")
    ax.figure.colorbar(mesh, ax=ax, format=ticker.PercentFormatter(1), label="share of the triggered events")
    for row in by_scale(fit, control).itertuples():
        if grid.lags[0] < row.lag <= grid.lags[-1]:
            beside = "" if control is None else f" ({row.control:.1%})"
            ax.axvline(row.lag, color="grey", linewidth=0.6, linestyle=":")
            place = {"transform": ax.get_xaxis_transform(), "ha": "center", "va": "bottom", "fontsize": 8}
            ax.text(row.lag, 1.01, f"{row.within}\n{row.triggered:.1%}{beside}", **place)  # type: ignore[arg-type]
    return ax
