"""The likelihood of held-out events under each posterior draw."""

import warnings
from dataclasses import replace

import jax
import numpy as np

from mstpp._core.arrays import Array
from mstpp.cox.background import CoxBackground
from mstpp.cox.design import Parents, background_design, trigger_design
from mstpp.cox.likelihood import over_draws
from mstpp.errors import DataWarning, InputError
from mstpp.events import Events
from mstpp.events.alignment import aligned
from mstpp.process.border import sector_count
from mstpp.process.dispersal import Dispersal

OUTSIDE = "outside the region"
# A test window that was read off its first event starts where the fit ends, if the gap is worth fewer events.
_ADJOINING = 10


def scorable(fitted: Events, test: Events) -> Events:
    """Return `test` in the plane, the region and the nodes of `fitted`, counting the events left out."""
    if not isinstance(test, Events) or test.xy is None or fitted.region is None:
        raise InputError("The test events must be Events with places. Read them as the fitted ones were read.")
    test = aligned(test, fitted, spatial=True)
    inside, node = fitted.region.contains(*np.asarray(test.xy).T), test.node
    kept = test.select(inside, OUTSIDE).select(node[inside] >= 0, "node not in the fit")
    if len(test) and not len(kept):
        raise InputError("No test event lies in the fit's region and belongs to one of its nodes. Check their columns.")
    return kept


def placed(fitted: Events, test: Events, season: bool | None) -> tuple[Events, bool]:
    """Return `test` on the fit's clock, and whether it is a new season: by default, if it lies mostly in the window."""
    start, end = test.window
    within = (start + end) / 2 < fitted.window[1]
    if within if season is None else season:
        shift = 0.0 if within and end > fitted.window[0] else start - fitted.window[0]
        return replace(test, t=test.t - shift, window=(start - shift, end - shift)), True
    if start < fitted.t[-1]:
        raise InputError(
            f"The test events start {fitted.t[-1] - start:.4g} {fitted.time_unit} before the fitted ones end. "
            "Score only later events, or score them as a new season."
        )
    gap = (start - fitted.window[1]) * len(fitted) / fitted.duration
    adjoins = len(test) and start == test.t[0] and gap < _ADJOINING
    return replace(test, window=(fitted.window[1] if adjoins else start, end)), False


def held_out_log_likelihoods(
    fitted: Events,
    background: CoxBackground,
    dispersal: Dispersal,
    draws: dict[str, Array],
    given: Events,
    season: bool | None,
) -> Array:
    """Return the log-likelihood of the `given` events under each draw."""
    test, support = scorable(fitted, given), dispersal.support
    time, space = dispersal.kernels[0].time, dispersal.kernels[0].space
    if len(test) < len(given):
        message = f"{len(given) - len(test):,} of {len(given):,} test events lie outside the fit's region or nodes."
        warnings.warn(f"{message} They are not scored.", DataWarning, stacklevel=3)
    test, season = placed(fitted, test, season)
    past = slice(0, 0) if season else slice(int(np.searchsorted(fitted.t, test.window[0] - support.max_lag)), None)

    xy, history = np.asarray(test.xy), np.asarray(fitted.xy)[past]
    repeats = np.empty((len(test), 0)) if background.places is None else background.places.densities(test.node, xy)
    design = background_design(background.grid, test, xy, repeats, background.memory)
    kernels, trigger = None, None
    if "K" in draws and space is not None:
        parents = Parents(
            np.append(fitted.t[past], test.t), np.vstack([history, xy]), np.append(fitted.node[past], test.node)
        )
        limits = (support.max_lag, support.max_distance or np.inf)
        kernels, trigger = (
            (time, space),
            trigger_design(background.grid, test, parents, limits, sector_count(space)),
        )
    with jax.enable_x64(True):
        flat = {
            name: values.reshape(values.shape[0] * values.shape[1], *values.shape[2:]) for name, values in draws.items()
        }
        return np.asarray(over_draws(_unfitted(kernels), flat, design, trigger))


def _unfitted(kernels: tuple | None) -> tuple | None:
    """Clear the learnt parameters, so that all fits of one model share a compilation."""
    return kernels and tuple(replace(kernel, **dict.fromkeys(kernel.free)) for kernel in kernels)
