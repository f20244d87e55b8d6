"""The near-repeat table as a heat map, and the names and shades that the report shares with it."""

from typing import TYPE_CHECKING

import numpy as np

from mstpp._core.arrays import Array
from mstpp.events import Events
from mstpp.plots.axes import axes_for
from mstpp.plots.shared import BACKGROUND, TRIGGERED

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from mstpp.analysis import NearRepeat

_DAYS = {"days": 1.0, "hours": 1 / 24, "minutes": 1 / 1440, "seconds": 1 / 86_400}
# A cell gets the full colour at this many times chance, or this many times less.
_STRONGEST = 3.0
# Pairs added to both sides of the ratio that sets the colour, so that 2 pairs against 0.5 do not look like a finding.
_STEADYING_PAIRS = 5.0


def lag_span(low: float, high: float, events: Events) -> str:
    """Return a band of lags in the largest unit that divides both edges, or one lag if `low` is 0."""
    if not events.dates:
        return _span(low, high, "")
    edges = np.array([low, high])
    whole = [unit for unit, days in _DAYS.items() if np.allclose(edges / days, np.round(edges / days), 1e-9, 0)]
    unit = whole[0] if whole and (high < 1 or whole[0] in ("days", "hours")) else "days" if high >= 1 else "seconds"
    return _span(low / _DAYS[unit], high / _DAYS[unit], unit)


def distance_span(low: float, high: float, events: Events) -> str:
    """Return a band of distances, or one distance if `low` is 0."""
    if events.projection is None:
        return _span(low, high, "")
    return _span(low, high, "km") if high > 1 else _span(1000 * low, 1000 * high, "m")


def _span(low: float, high: float, unit: str) -> str:
    if low > 0:
        return f"{low:,.5g} to {high:,.5g} {unit}".strip()
    return f"under {high:,.5g} {unit.removesuffix('s') if np.isclose(high, 1) else unit}".strip()


def band_names(result: "NearRepeat") -> tuple[list[str], list[str]]:
    """Return the names of the table's rows, which are distances, and of its columns, which are lags."""
    distances = result.table[["distance_from", "distance_to"]].drop_duplicates().to_numpy()
    lags = result.table[["lag_from", "lag_to"]].drop_duplicates().to_numpy()
    return (
        [distance_span(low, high, result.events) for low, high in distances],
        [lag_span(low, high, result.events) for low, high in lags],
    )


def shades(result: "NearRepeat") -> Array:
    """Return each cell's colour, from -1 for far fewer pairs than chance gives to 1 for far more."""
    pairs, expected = (result.table[name].to_numpy() + _STEADYING_PAIRS for name in ("pairs", "expected"))
    return np.clip(np.log(pairs / expected) / np.log(_STRONGEST), -1, 1)


def ratio_text(ratio: float) -> str:
    """Return a ratio to chance, or a dash where chance gave no pairs."""
    return f"{ratio:.2f}" if np.isfinite(ratio) else "\u2013"


def near_repeat(result: "NearRepeat", *, ax: "Axes | None" = None) -> "Axes":
    """Draw the result of `mstpp.analysis.near_repeat` as a heat map of the ratios to chance.

    Orange cells have more pairs than chance gives, and blue ones fewer. A star marks those that
    stand out at the 5% level, allowing for the number of cells.
    """
    from matplotlib.colors import LinearSegmentedColormap

    rows, columns = band_names(result)
    ax = axes_for(ax, 2.2 + 1.15 * len(columns), 1.2 + 0.45 * len(rows))
    colours = LinearSegmentedColormap.from_list("ratio", [BACKGROUND, "white", TRIGGERED])
    ax.imshow(shades(result).reshape(len(rows), len(columns)), colours, vmin=-1, vmax=1, aspect="auto", alpha=0.85)
    for cell, (ratio, clear) in enumerate(zip(result.table["ratio"], result.clear, strict=True)):
        row, column = divmod(cell, len(columns))
        text, weight = (f"{ratio_text(ratio)}*", "bold") if clear else (ratio_text(ratio), "normal")
        ax.text(column, row, text, ha="center", va="center", fontweight=weight)
    ax.set_xticks(range(len(columns)), columns, fontsize="small")
    ax.set_yticks(range(len(rows)), rows, fontsize="small")
    ax.set(xlabel="time apart", ylabel="distance apart")
    ax.set_title("Pairs, as a ratio to chance (* stands out)", fontsize="medium")
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    return ax
