"""What a user should be told about a fit before trusting it."""

from collections.abc import Iterator

import numpy as np

from mstpp.errors import DataWarning, FitWarning
from mstpp.events.units import format_distance, format_duration
from mstpp.fitting.result import Fit

_THIN_EVENTS = 100
_THIN_NODE = 10
# The shares triggered with and without a trend are two answers once they lie this far apart.
_WIDE_RANGE = 0.1


def cautions(fit: Fit, penalised: bool) -> Iterator[Warning]:
    """Yield each warning that `fit` deserves. If K is `penalised`, its prior sets how many edges it has."""
    events, triggered = fit.events, fit.branching_ratio * len(fit.events)
    thin = int((events.counts < _THIN_NODE).sum())
    if len(events) < _THIN_EVENTS:
        yield DataWarning(
            f"There are only {len(events)} events, too few to tell triggering from chance. Treat K as a guess."
        )
    elif thin:
        yield DataWarning(
            f"{thin:,} of {len(events.nodes):,} nodes have fewer than {_THIN_NODE} events, too few to estimate their "
            "edges. Leave them out with --min-events, or go by q-values and not weights."
        )
    if not fit.converged:
        yield FitWarning("The fit did not converge within its iterations. Allow more with --max-iterations.")
    if fit.spectral_radius >= 1:
        yield FitWarning(
            f"The spectral radius of K is {fit.spectral_radius:.2f}, so the fitted process would grow without end. "
            "Triggering is probably standing in for a trend, or for nodes with few events."
        )
    if len(events) >= _THIN_EVENTS and not penalised and fit.K.nnz > max(20, triggered / 5):
        yield FitWarning(
            f"K has {fit.K.nnz:,} positive entries for about {triggered:,.0f} triggered events, so chance inflates the "
            "weights and the branching ratio. Go by q-values, or leave out --shrinkage 0."
        )
    if rests_on_trend(fit):
        yield FitWarning(trend_caution(fit))
    if events.clock.lattice and not fit.time.binned:
        yield from _clock_cautions(fit)
    if fit.branching_ratio > 0.02:
        doubts = list(_support_cautions(fit))
        # The shape of a kernel that only chance has filled is not worth a warning.
        yield from doubts if doubts and fit.p_triggering < 0.05 else ()


def rests_on_trend(fit: Fit) -> bool:
    """Say whether the share triggered differs much with and without the learnt trend."""
    low, high = fit.branching_range
    return high - low > _WIDE_RANGE


def trend_caution(fit: Fit) -> str:
    """Explain the two shares of a fit that `rests_on_trend`."""
    return (
        f"Contagion or trend? {fit.branching_ratio:.0%} of the events are triggered if slow rises and falls are "
        f"background, as this fit assumes, and {fit.ratio_without_trend:.0%} if they are not. An outbreak and a change "
        "in outside conditions leave the same record, so the data cannot choose. If you know that the background "
        "was steady, use --background steady."
    )


def _clock_cautions(fit: Fit) -> Iterator[Warning]:
    tied = float(np.mean(np.diff(fit.events.t) == 0))
    hidden = float(fit.time.mass_within(fit.events.clock.tick / 2))
    if tied > 0.05 and (hidden > 0.1 or fit.branching_ratio < 0.02):
        yield FitWarning(
            f"The clock is coarse: {tied:.0%} of events have the time of the one before. A parametric kernel expects "
            "children that such a clock cannot show, so K is too low. The nonparametric model allows for this."
        )


def _support_cautions(fit: Fit) -> Iterator[Warning]:
    sides = (fit.time, fit.max_lag, "lag", format_duration), (fit.space, fit.max_distance, "distance", format_distance)
    for kernel, limit, name, formatted in sides:
        if kernel is None or limit is None:
            continue
        reach = formatted(limit, fit.events)
        if kernel.bin_edges is not None:
            outer = 1 - float(kernel.mass_within(0.75 * limit))
            if outer > 0.12 and len(kernel.bin_edges) > 3:
                yield FitWarning(
                    f"The last quarter of the {name} range, up to {reach}, still holds {outer:.0%} of the "
                    f"triggering. K counts nothing beyond it; a larger --max-{name} would."
                )
        elif (lost := 1 - float(kernel.mass_within(limit))) > 0.05:
            yield FitWarning(
                f"{lost:.0%} of the fitted kernel lies beyond the largest {name} used, {reach}, so that part of K "
                f"is extrapolated. A larger --max-{name} would check it."
            )
    if fit.mean_lag > fit.events.duration / 5:
        yield FitWarning(
            f"The mean lag, {format_duration(fit.mean_lag, fit.events)}, is over a fifth of the window. "
            "Triggering this slow cannot be told from a trend or from fixed hot spots."
        )
