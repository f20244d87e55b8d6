"""Residuals in time, by the time-rescaling theorem."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import kolmogorov

from mstpp._core.arrays import Array, Seed
from mstpp._core.machine import thread_map
from mstpp.checks.rates import Triggered
from mstpp.errors import InputError
from mstpp.events import Events
from mstpp.events.units import format_duration
from mstpp.fitting.result import Fit
from mstpp.process.conditional import Process


@dataclass(frozen=True, eq=False)
class TimeResiduals:
    """The gaps between events on the model's own clock, which under the true model are independent Exponential(1).

    Attributes
    ----------
    gaps : (n,) array
        The integral of a node's intensity between its successive events.
    node : (n,) int array
        Each gap's position in ``fit.nodes``.
    table : DataFrame
        For each `node`: its `events`, the number `expected`, and the Kolmogorov-Smirnov `statistic` and `p_value`.
    statistic, p_value : float
        The same test on all nodes together.
    notes : tuple of str
        How tied times and a coarse clock were dealt with.
    """

    gaps: Array
    node: Array
    table: pd.DataFrame
    statistic: float
    p_value: float
    notes: tuple[str, ...]


def time_residuals(fit: Fit, *, nodes: Sequence[Hashable] | None = None, seed: Seed = 0) -> TimeResiduals:
    """Rescale each node's times by ``Lambda_v(t)``, the integral of its intensity over all places up to t.

    The test takes the parameters as known, so on the events that they were fitted to it rejects less
    often than its level says. Times on a clock's ticks are spread at random within their tick, for this
    test alone; otherwise the ticks themselves would fail any model.

    Parameters
    ----------
    fit : Fit
    nodes : sequence of labels, optional
        Check only these.
    seed : int
        For the spreading.
    """
    return rescale(fit.process, nodes, seed)


def rescale(process: Process, nodes: Sequence[Hashable] | None, seed: Seed) -> TimeResiduals:
    """Do what `time_residuals` describes."""
    events, position = process.events, {label: k for k, label in enumerate(process.events.nodes)}
    if unknown := [label for label in ([] if nodes is None else nodes) if label not in position]:
        raise InputError(f"{unknown[0]!r} is not a node of this fit. fit.nodes lists them.")
    chosen = np.arange(len(position)) if nodes is None else np.unique([position[label] for label in nodes]).astype(int)
    chosen = chosen[events.counts[chosen] > 0]
    if not len(chosen):
        raise InputError("The nodes to check have no events, so there are no residuals.")
    triggered, (plain, centred) = Triggered(process), _spread(events, np.random.default_rng(seed))

    # Each node's times are followed by the window's end.
    members = [index[np.argsort(centred[index], kind="stable")] for index in map(triggered.events_of, chosen)]
    end, sizes = events.window[1], events.counts[chosen]
    clock = process.background.integral(
        np.repeat(chosen, sizes + 1), np.concatenate([np.append(plain[m], end) for m in members])
    )
    last = end - events.clock.tick / 2 * events.clock.lattice
    by_node = thread_map(lambda k: triggered.until(chosen[k], np.append(centred[members[k]], last)), range(len(chosen)))
    clock = clock + np.concatenate(list(by_node))
    ends = np.cumsum(sizes + 1) - 1
    expected = clock[ends]
    # Laid end to end, the nodes make one Poisson process. Dropping their unfinished gaps would favour short ones.
    clock = np.delete(clock + np.repeat(np.cumsum(expected) - expected, sizes + 1), ends)
    gaps, node = np.maximum(np.diff(clock, prepend=0), 0), np.repeat(chosen, sizes)
    own = gaps.copy()
    firsts = np.cumsum(sizes) - sizes
    own[firsts] = np.maximum(clock[firsts] - (np.cumsum(expected) - expected), 0)

    statistic, p_value = _kolmogorov_smirnov(own, sizes)
    pooled = _kolmogorov_smirnov(gaps, np.array([len(gaps)]))
    columns = {"events": sizes, "expected": expected, "statistic": statistic, "p_value": p_value}
    table = pd.DataFrame({"node": events.labels[chosen], **columns}).infer_objects()
    return TimeResiduals(gaps, node, table, float(pooled[0][0]), float(pooled[1][0]), _notes(events, plain, members))


def _spread(events: Events, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return times spread within their ticks: as the background counts them, and as the kernels do.

    A background's steps start on a tick, while a histogram's bins are centred on whole numbers of ticks.
    """
    tick, t = events.clock.tick, events.t
    if not tick:
        return t, t
    shift = tick * rng.uniform(-0.5, 0.5, len(t))
    if events.clock.lattice:
        return np.minimum(t + shift + tick / 2, events.window[1]), t + shift
    spread = np.clip(t + shift * (np.abs(t / tick - np.round(t / tick)) < 1e-6), *events.window)
    return spread, spread


def _kolmogorov_smirnov(gaps: Array, sizes: Array) -> tuple[Array, Array]:
    """Test each run of gaps against Exponential(1), with Stephens's correction for small samples."""
    starts, run = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(sizes)), sizes)
    uniform = -np.expm1(-gaps[np.lexsort((gaps, run))])
    below = (np.arange(len(gaps)) - starts[run]) / sizes[run]
    statistic = np.maximum.reduceat(np.maximum(uniform - below, below + 1 / sizes[run] - uniform), starts)
    return statistic, kolmogorov((np.sqrt(sizes) + 0.12 + 0.11 / np.sqrt(sizes)) * statistic)


def _notes(events: Events, spread: Array, members: list[Array]) -> tuple[str, ...]:
    notes, tick = [], events.clock.tick
    tied = sum(int((np.diff(np.sort(events.t[index])) == 0).sum()) for index in members)
    still = sum(int((np.diff(spread[index]) == 0).sum()) for index in members)
    if tick and not events.clock.lattice:
        notes.append(
            f"Many times are rounded to steps of {format_duration(tick, events)}, and were spread at random within a "
            "step for this test. Mixed rounding can still make a good model fail it."
        )
    elif tick and tied > 0.01 * sum(map(len, members)):
        notes.append(
            f"The clock ticks every {format_duration(tick, events)}, and {tied:,} events share a tick with another of "
            "their node. Times were spread at random within their tick; tied events never trigger each other."
        )
    if still:
        notes.append(
            f"{still:,} events have the same time as another of their node. Their gaps of 0 count against the model."
        )
    return tuple(notes)
