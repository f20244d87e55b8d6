"""The sweep against plain NumPy, and the sweep on two cores against one."""

import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache
from typing import Any

import jax
import numpy as np

import mstpp
from experiments.benchmarks.baselines import FlatSweep
from experiments.benchmarks.harness import Row, Run, timed, worker
from experiments.scenes import MAX_DISTANCE, MAX_LAG, sparse_network
from mstpp._core.machine import memory_budget
from mstpp.backgrounds import Uniform
from mstpp.pairs.blocks import Layout
from mstpp.pairs.engine import PairEngine

_TURNS = 15


def sweep() -> Iterator[Row]:
    with worker(slice(0, 1)) as first, worker(slice(1, 2)) as second, worker(slice(0, 2)) as both:
        pairs, stored, sent = both(_sizes).result
        _at_once(first, second)
        # Taking turns exposes all to the same changes in the machine's pace.
        turns = [first], [second], [both], [first, second]
        *ones, two, crowded = np.median([[_at_once(*turn) for turn in turns] for _ in range(_TURNS)], axis=0)
        one, flat = np.mean(ones), both(_flat_sweep).result
    each = 1e9 / pairs
    yield (
        "Histogram sweep against flat NumPy",
        f"{flat / two:.1f} times faster",
        f"{two * each:.1f} against {flat * each:.1f} ns for each of {pairs / 1e6:.0f} million pairs",
    )
    yield (
        "Sweep on two cores against one",
        f"{one / two:.2f} times faster",
        f"{one * each:.1f} ns a pair on one; two separate processes gain {2 * one / crowded:.2f} times",
    )
    yield (
        "Stored pairs",
        f"{stored / pairs:.1f} bytes each",
        f"A sweep moves {sent / 1e3:.0f} kB for each slice of time",
    )


def _at_once(*workers: Callable[..., Run]) -> float:
    """Return the mean seconds of a sweep, when each of the `workers` does one at the same time."""
    with ThreadPoolExecutor(len(workers)) as pool:
        return float(np.mean(list(pool.map(lambda call: call(_sweep).seconds, workers))))


@cache
def _scene() -> tuple[mstpp.Fit, PairEngine, tuple[Any, ...]]:
    """Return a fit to a million events, its pairs, and the arguments of a sweep."""
    events = sparse_network(1_000_000)[1]
    fit = mstpp.Hawkes(background=Uniform(), max_lag=MAX_LAG, max_distance=MAX_DISTANCE, max_iterations=2).fit(events)
    dispersal = fit.process.triggering.dispersal
    kernels = dispersal.kernels
    engine = PairEngine(events, Layout(len(fit.nodes), kernels, dispersal.support), memory_budget(None))
    engine.set_background(fit.background_at_events)
    return fit, engine, (fit.K.T.toarray().ravel(), np.ones(len(fit.nodes)), kernels)


def _sweep() -> float:
    _, engine, arguments = _scene()
    return engine.sweep(*arguments).log_intensity


def _flat_sweep() -> float:
    seconds, (log_intensity, _) = timed(FlatSweep(_scene()[0]), 3)
    np.testing.assert_allclose(_sweep(), log_intensity, rtol=1e-9)
    return seconds


def _sizes() -> tuple[int, int, int]:
    """Return the pairs, the bytes that hold them, and the bytes that a slice's sweep takes and gives back."""
    _, engine, arguments = _scene()
    stored = sum(array.nbytes for array in jax.live_arrays())
    return engine.pairs, stored, len(pickle.dumps((arguments, replace(engine.sweep(*arguments), intensity=None))))
