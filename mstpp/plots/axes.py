"""Set up matplotlib axes in the same way for every figure."""

from typing import TYPE_CHECKING, Any

from mstpp._core.arrays import Array
from mstpp.errors import InputError
from mstpp.events import Events, Region
from mstpp.events.dates import to_dates
from mstpp.plots.shared import MUTED, PALETTE, label_text, outline

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def axes_for(ax: "Axes | None", width: float = 6.0, height: float = 4.0) -> "Axes":
    """Return `ax`, or new axes on a figure of this many inches."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(width, height), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(label: Any, most: int = 28) -> str:
    """Return a label that matplotlib draws as typed, not as mathematics."""
    return label_text(label, most).replace("$", r"\$")


def colours(community: Array) -> list[str]:
    """Return a colour for each community; the smallest ones, and -1, are grey."""
    return [PALETTE[k] if 0 <= k < len(PALETTE) else MUTED for k in community]


def legend(ax: "Axes", handles: list[Any], labels: list[str], place: str = "best") -> None:
    """Draw a legend. Labels are set afterwards, since matplotlib may skip those that start with an underscore."""
    box = ax.legend(handles, ["."] * len(labels), loc=place, fontsize="small", framealpha=0.85, edgecolor="none")  # type: ignore[call-overload]
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set_text(label)


def time_axis(ax: "Axes", events: Events, t: Array) -> Array:
    """Label the x axis with times, and return `t` in the form to plot."""
    if not events.dates:
        ax.set_xlabel("time")
        return t
    from matplotlib import dates

    locator = dates.AutoDateLocator(minticks=3, maxticks=7)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    return to_dates(events.wall_clock(t), "us")


def places(events: Events) -> Array:
    """Return the events' places, or say that there are none."""
    if events.xy is None:
        raise InputError("These events have no places, so there is no map to draw. Plot them over time.")
    return events.xy


def map_axes(ax: "Axes", region: Region | None, in_km: bool) -> None:
    """Give both axes one scale, label them, and outline a region."""
    for ring in [] if region is None else outline(region):
        ax.plot(*ring.T, color=MUTED, linewidth=0.8)
    ax.set(aspect="equal", xlabel="km east" if in_km else "x", ylabel="km north" if in_km else "y")
