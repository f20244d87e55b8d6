"""What a reader of a Cox-Hawkes fit should know before trusting it."""

from collections.abc import Iterator

import numpy as np

from mstpp.cox.result import CoxFit
from mstpp.errors import DataWarning, FitWarning
from mstpp.kernels import SpaceKernel

_THIN_NODE = 30


def cautions(fit: CoxFit, evident: bool) -> Iterator[Warning]:
    """Yield the warnings. The kernels are judged only if triggering is `evident`: otherwise they are the prior's."""
    events, grid = fit.events, fit.background.grid
    if grid.covariates is not None and events.xy is not None:
        yield from map(DataWarning, grid.covariates.warnings)
        count = np.sum(grid.zone(events.xy) == len(grid.covariates.zones))
        if grid.has_gaps or count:
            remedy = (
                "That part has a level of its own, 'uncovered'." if grid.has_gaps else "They take their means there."
            )
            yield DataWarning(
                f"The covariates are missing on {grid.uncovered_share:.1%} of the region, with {count:,} events. "
                + remedy
            )
    if "K" in fit.draws:
        yield from _data_cautions(fit, evident)
    if evident and fit.space is not None:
        yield from _kernel_cautions(fit, fit.space)


def _data_cautions(fit: CoxFit, evident: bool) -> Iterator[Warning]:
    events = fit.events
    if thin := int(np.sum(events.counts < _THIN_NODE)):
        yield DataWarning(
            f"{thin:,} of {len(events.nodes):,} nodes have fewer than {_THIN_NODE} events, so their part of K is "
            "mostly its prior. Go by the intervals, or leave them out with --min-events."
        )
    tied = float(np.mean(np.diff(events.t) == 0))
    if events.clock.lattice and tied > 0.05 and (not evident or fit.time.quantile(0.1) < events.clock.tick / 2):
        yield FitWarning(
            f"The clock is coarse: {tied:.0%} of events have the time of the one before. Tied events cannot trigger "
            "each other, so triggering that is quicker than the clock is missed, and K may be too low."
        )


def _kernel_cautions(fit: CoxFit, space: SpaceKernel) -> Iterator[Warning]:
    events, grid = fit.events, fit.background.grid
    if fit.spectral_radius >= 1:
        yield FitWarning(
            f"K is explosive (spectral radius {fit.spectral_radius:.2f}), often a sign that triggering stands in for "
            "the background. Try finer fields or repeat places."
        )
    if (lag := fit.time.quantile(0.63)) > events.duration / 4:
        yield FitWarning(
            f"The time kernel (scale {lag:.3g} {events.time_unit}) is nearly as slow as the window is long "
            f"({events.duration:.3g}). It probably describes fixed hot spots, not contagion."
        )
    for name, kernel, limit in (("max_lag", fit.time, fit.max_lag), ("max_distance", space, fit.max_distance)):
        lost = 1 - float(kernel.integral(np.float64(limit or np.inf)))
        if lost > 0.05 and not (kernel is fit.time and fit.max_lag >= events.duration):
            yield FitWarning(
                f"{lost:.0%} of a kernel lies beyond {name} ({limit:.3g}), so its width and K are uncertain. "
                f"Raise {name} if a slower fit is acceptable."
            )
    if space.quantile(0.9) > grid.sides.max() / 4 and lag < grid.duration / grid.time_cells / 2:
        yield FitWarning(
            "Triggering is quick and spans much of the region. It may describe a rhythm, such as the hours of the "
            "day, that is finer than the temporal field; a smaller max_distance keeps it local."
        )
    if space.quantile(0.39) < 1.2 * events.resolution:
        yield FitWarning(
            f"The space kernel is as narrow as the places are precise ({events.resolution:.3g} "
            f"{events.distance_unit}). What it calls triggering is a return to the same place."
        )
