"""Figures of a Cox-Hawkes fit, in the events' units. Each takes ``ax=`` and returns it; `overview` arranges them."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mstpp._core.arrays import Array, spread
from mstpp.cox.likelihood import total_rates, with_parameters
from mstpp.errors import InputError
from mstpp.events.dates import to_dates
from mstpp.plots.shared import BACKGROUND, MUTED, PALETTE, TRIGGERED, label_text, outline

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from mstpp.cox import CoxFit

__all__ = ["covariate_weights", "decay", "overview", "posterior", "spatial_field", "temporal_field", "trace"]

_PIXELS = 300
_MOST_POINTS = 5000
_BAND = (0.05, 0.5, 0.95)


def spatial_field(fit: "CoxFit", *, covariates: bool = True, events: bool = True, ax: "Axes | None" = None) -> "Axes":
    """Map the smooth background's posterior mean rate, or with ``covariates=False`` the field f_s alone.

    Repeat places are too small to show, and are left out.
    """
    from matplotlib.colors import LogNorm

    ax, background, data = _axes(ax), fit.background, fit.events
    grid = background.grid
    left, bottom, right, top = grid.region.bounds
    x, y = np.meshgrid(*((np.arange(_PIXELS) + 0.5) / _PIXELS * grid.sides[:, None] + [[left], [bottom]]))
    xy = np.column_stack([x.ravel(), y.ravel()])
    if covariates:
        values = background.rates.sum() * background.mixture[0] * grid.look_up(background.density, xy)
        label = "events per day and km\u00b2" if data.dates and data.projection else "events per unit time and area"
    else:
        values, label = fit.draws["space_field"].mean(axis=(0, 1))[grid.cell(xy)], "log of the relative rate"
    shown = np.ma.masked_where(~grid.region.contains(*xy.T), values).reshape(x.shape)
    norm = LogNorm() if covariates and shown.max() > 3 * shown.min() else None
    image = ax.imshow(shown, origin="lower", extent=(left, right, bottom, top), cmap="YlGnBu", norm=norm)
    ax.figure.colorbar(image, ax=ax, label=label, shrink=0.8)
    for ring in outline(grid.region):
        ax.plot(*ring.T, color=MUTED, linewidth=0.6)
    if events and data.xy is not None:
        some = data.xy[spread(len(data), _MOST_POINTS)]
        ax.scatter(some[:, 0], some[:, 1], s=1.5, color=TRIGGERED, linewidths=0)
    title = "Smooth background" if covariates else "Spatial field"
    ax.set(title=title, xlabel=f"x ({data.distance_unit})", ylabel=f"y ({data.distance_unit})")
    return ax


def temporal_field(fit: "CoxFit", *, ax: "Axes | None" = None) -> "Axes":
    """Plot the background's rate over the whole region, with its 90% band and a rug of the events."""
    ax, data = _axes(ax), fit.events
    rates = total_rates(fit.draws)
    low, middle, high = (np.append(row, row[-1]) for row in np.quantile(rates, _BAND, axis=0))

    def shown(t: Array) -> Array:
        return to_dates(data.wall_clock(t), "s") if data.dates else t

    edges, rug = shown(np.linspace(*data.window, len(middle))), shown(data.t[spread(len(data), _MOST_POINTS)])
    ax.fill_between(edges, low, high, step="post", color=BACKGROUND, alpha=0.25, linewidth=0)
    ax.step(edges, middle, where="post", color=BACKGROUND)
    ax.plot(rug, np.full(len(rug), 0.02), "|", color=TRIGGERED, alpha=0.15, transform=ax.get_xaxis_transform())
    ax.set(title="Background in time, with its 90% band", ylim=(0, None))
    ax.set(
        xlabel="" if data.dates else "time (input units)", ylabel=f"events per {'day' if data.dates else 'unit time'}"
    )
    if data.dates:
        from matplotlib.dates import ConciseDateFormatter

        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    return ax


def decay(fit: "CoxFit", axis: str = "time", *, ax: "Axes | None" = None) -> "Axes":
    """Plot the offspring of a mean event, per unit of lag or (for ``axis="space"``) of distance, with a 90% band."""
    if axis not in ("time", "space"):
        raise InputError(f"axis must be 'time' or 'space', but it is {axis!r}.")
    if "K" not in fit.draws:
        raise InputError("This model has no triggering, so there is no decay to plot. Fit one with trigger=True.")
    ax, data, in_time = _axes(ax), fit.events, axis == "time"
    kernel: Any = fit.time if in_time else fit.space
    edges = np.linspace(
        0, min(1.3 * kernel.quantile(0.99), fit.max_lag if in_time else fit.max_distance or np.inf), 150
    )
    curves, (chains, draws) = [], fit.draws["K"].shape[:2]
    for chain, draw in zip(*np.divmod(spread(chains * draws, 200), draws), strict=True):
        one = {name: values[chain, draw] for name, values in fit.draws.items()}
        offspring = one["K"].sum(axis=1) @ data.counts / len(data)
        curves.append(offspring * np.diff(with_parameters(kernel, axis, one).integral(edges)) / edges[1])
    centres, (low, middle, high) = edges[1:] - edges[1] / 2, np.quantile(curves, _BAND, axis=0)
    ax.fill_between(centres, low, high, color=TRIGGERED, alpha=0.25, linewidth=0)
    ax.plot(centres, middle, color=TRIGGERED)
    name, unit = ("lag", data.time_unit) if in_time else ("distance", data.distance_unit)
    ax.set(title=f"Triggering by {name}", xlabel=f"{name} ({unit})", ylabel=f"offspring per unit of {name}")
    ax.set(xlim=(0, None), ylim=(0, None))
    return ax


def posterior(fit: "CoxFit", parameter: str = "triggered_share", *, ax: "Axes | None" = None) -> "Axes":
    """Plot the histogram of one row of ``fit.posterior``, with its 90% interval."""
    values, ax = _scalar(fit, parameter).ravel(), _axes(ax)
    ax.hist(values, 30, range=tuple(np.quantile(values, [0.002, 0.998])), color=BACKGROUND)
    for end in np.quantile(values, [0.05, 0.95]):
        ax.axvline(end, color=MUTED, linestyle="--", linewidth=1)
    ax.set(title="Posterior, with its 90% interval", xlabel=_with_unit(fit, parameter), ylabel="draws")
    ax.locator_params(axis="x", nbins=5)
    return ax


def trace(fit: "CoxFit", parameter: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """Plot each chain's draws of one row of ``fit.posterior``, or with no `parameter` the progress of SVI."""
    if parameter is None:
        ax, size = _axes(ax), max(1, min(20, len(fit.history)))
        blocks = np.median(fit.history[: len(fit.history) // size * size].reshape(-1, size), axis=1)
        ax.plot(size * np.arange(1, len(blocks) + 1), blocks, color=BACKGROUND)
        ax.set(title="Progress of SVI", xlabel="step", ylabel="evidence lower bound")
        return ax
    chains, ax = _scalar(fit, parameter), _axes(ax)
    for k, chain in enumerate(chains):
        ax.plot(chain, color=PALETTE[k % len(PALETTE)], linewidth=0.5, alpha=0.8)
    ax.set(title="Trace", xlabel="draw", ylabel=_with_unit(fit, parameter))
    return ax


def covariate_weights(fit: "CoxFit", *, ax: "Axes | None" = None) -> "Axes":
    """Plot each covariate's weight, with its 90% interval."""
    if not fit.covariate_names:
        raise InputError("This fit has no covariates. Pass them to fit as covariates=.")
    ax, rows = _axes(ax), np.arange(len(fit.covariate_names))
    low, middle, high = np.quantile(fit.draws["weights"], _BAND, axis=(0, 1))
    ax.axvline(0, color=MUTED, linewidth=1)
    ax.errorbar(middle, rows, xerr=[middle - low, high - middle], fmt="o", color=BACKGROUND)
    ax.set_yticks(rows, [_plain(name) for name in fit.covariate_names])
    ax.set(title="Covariate weights", xlabel="change in log rate per standard deviation", ylim=(len(rows) - 0.5, -0.5))
    return ax


def overview(fit: "CoxFit") -> "Figure":
    """Return one figure with every plot that applies to the fit. It is not registered with pyplot."""
    from matplotlib.figure import Figure

    scalars = fit.scalars()
    kernels = [
        f"{axis}_{name}"
        for axis, one in (("time", fit.time), ("space", fit.space))
        for name in getattr(one, "free", ())
    ]
    shown = [name for name in ("K", "triggered_share", *kernels) if name in scalars] or list(scalars)[:1]
    panels: list[tuple[Any, ...]] = [(spatial_field,), (temporal_field,)]
    panels += [(covariate_weights,)] * bool(fit.covariate_names)
    panels += [(decay, "time"), (decay, "space")] * ("K" in fit.draws)
    panels += [(posterior, name) for name in shown]
    panels += [(trace, name) for name in shown] if fit.method == "nuts" else [(trace,)]
    rows = -(-len(panels) // 3)
    figure = Figure(figsize=(13, 3.5 * rows), layout="constrained")
    for k, (plot, *arguments) in enumerate(panels, 1):
        plot(fit, *arguments, ax=figure.add_subplot(rows, 3, k))
    return figure


def _axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def _scalar(fit: "CoxFit", parameter: str) -> Array:
    scalars = fit.scalars()
    if parameter not in scalars:
        raise InputError(
            f"The fit has no parameter {parameter!r}. fit.posterior lists them: {', '.join(list(scalars)[:8])}..."
        )
    return scalars[parameter]


def _with_unit(fit: "CoxFit", parameter: str) -> str:
    axis, _, name = parameter.partition("_")
    kernel, unit = (fit.time, fit.events.time_unit) if axis == "time" else (fit.space, fit.events.distance_unit)
    power = 1 if name == "field_length" else getattr(kernel, "powers", {}).get(name, 0)
    return _plain(parameter) + {0: "", 1: f" ({unit})", -1: f" (1 / {unit})"}.get(power, f" ({unit} ^ {power})")


def _plain(label: str) -> str:
    """Keep matplotlib from reading a label as mathematics."""
    return label_text(label, 40).replace("$", r"\$")
