"""Fit a model again to made-up events, many times at once, as a null needs."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from mstpp._core.arrays import Seed
from mstpp._core.machine import cores, memory_budget
from mstpp.analysis.trees import ancestry
from mstpp.errors import DataWarning, FitWarning
from mstpp.events import Events
from mstpp.graph.motifs import draw_samples

if TYPE_CHECKING:
    from mstpp.fitting import Fit
    from mstpp.simulation import Simulation

# With this much, a fit holds its pairs, its edges and all of P, so that its result does not depend on the cores.
_BYTES_PER_FIT, _BYTES_PER_EVENT, _BYTES_PER_PAIR = 1e9, 250, 100


@contextmanager
def side_by_side() -> Iterator[None]:
    """Hold the process-wide settings that fits in several threads would otherwise set and restore out of turn."""
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore", FitWarning)
        warnings.simplefilter("ignore", DataWarning)
        yield


class Share(NamedTuple):
    """How many fits run at once in this process, and the memory of each. None leaves it to the Dask workers."""

    at_once: int | None
    memory: int | None


def share_memory(memory: float | str | None, events: int, pairs: float, client: Any) -> Share:
    """Divide a budget among as many fits of this size as it can hold, and as there are cores to run."""
    if client is not None:
        return Share(None, None if memory is None else memory_budget(memory))
    budget = memory_budget(memory)
    needed = _BYTES_PER_FIT + _BYTES_PER_EVENT * events + _BYTES_PER_PAIR * pairs
    at_once = int(np.clip(budget // needed, 1, cores()))
    return Share(at_once, budget // at_once)


def draw_refits(
    sample: Callable[[int | None, int], Any],
    fit: "Fit",
    count: int,
    seed: Seed,
    client: Any,
    progress: Callable[[str, int, int | None], None] | None,
) -> list[Any]:
    """Return `count` results of ``sample(memory, seed)``, each of which makes a fit as large as `fit`."""
    triggering = fit.process.triggering
    # A recursion stores no pairs.
    recursive = triggering.decay_rate(fit.events) is not None
    pairs = 0.0 if recursive else triggering.dispersal.support.search(fit.events).estimate()
    share = share_memory(fit.memory, len(fit.events), pairs, client)
    with side_by_side():
        return draw_samples(partial(sample, share.memory), count, seed, client, progress, share.at_once)


def slim(fit: "Fit") -> "Fit":
    """Return the fit without its caches, the input's table or places that it ignores, to send to workers."""
    events = replace(fit.events, table=None)
    if fit.space is None:
        events = replace(events, xy=None, region=None, projection=None)
    return replace(fit, events=events, stored_P=None, stored_edges=None, left_out_weights=None, known_design=None)


def simulated(fit: "Fit", seed: int) -> tuple[Events | None, "Simulation"]:
    """Return a simulation's events as the data were recorded, or None if they are too few to fit, and itself."""
    from mstpp.simulation import simulate_fit

    data = fit.events
    # Where the data hold no event outside the region, a sample should hold none either.
    confine = data.xy is not None and data.region is not None and bool(data.region.contains(*data.xy.T).all())
    simulation = simulate_fit(fit, confine=confine, seed=seed)
    events = _on_the_clock(simulation, data)
    return (None if len(events) < 3 or events.t[0] == events.t[-1] else events), simulation


def _on_the_clock(simulation: "Simulation", data: Events) -> Events:
    """Record simulated times as coarsely as the data's, since tied events cannot be linked."""
    events, parent, tick = simulation.events, simulation.parent, data.clock.tick
    if not data.clock.lattice or not len(events):
        return events
    # Lags are rounded, not times, so that no child ties with its own parent.
    root, ticks = ancestry(parent, np.maximum(1, np.round((events.t - events.t[parent]) / tick)))
    t = data.clock.snap(data.clock.floor(events.t[root], data.t[0]) + tick * ticks, data.t[0])
    kept = np.flatnonzero((t >= data.window[0]) & (t < data.window[1]))
    kept = kept[np.argsort(t[kept], kind="stable")]
    return replace(events.take(kept), t=t[kept], row=np.arange(len(kept)))


def refit(fit: "Fit", events: Events, memory: int | None, warm: bool) -> "Fit":
    """Treat `events` as the fit's own were treated, within the same support. If `warm`, start from the fit.

    Known parameters stay as they are. A fit that `Hawkes` did not make, such as Cox-Hawkes, keeps the
    shape of its background; the background's amount, K and the kernels are then refitted by EM.
    """
    from mstpp.fitting import Fit, Hawkes

    limits: dict[str, Any] = {"max_lag": fit.max_lag, "max_distance": fit.max_distance}
    model = fit.model
    if model is None and type(fit) is Fit:
        return Fit.from_parameters(events, fit.K, fit.time, fit.space, fit.background, **limits)
    if not isinstance(model, Hawkes):
        model = Hawkes(time=fit.time, space=fit.space, background=fit.background, **limits)
    elif fit.process.triggering.decay_rate(fit.events) is None:
        model = replace(model, **limits)
    return model.fit(events, start=fit if warm else None, memory=memory, max_parents=fit.max_parents)
