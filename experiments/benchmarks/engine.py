"""The sweep and the whole fit against plain NumPy, and the sweep on two cores against one."""

from collections.abc import Iterator
from time import perf_counter

import numpy as np

import mstpp
from experiments.benchmarks.baselines import FlatSweep, dense_em
from experiments.benchmarks.harness import Row, isolated, timed
from experiments.scenes import MAX_DISTANCE, MAX_LAG, sparse_network
from mstpp.backgrounds import Uniform
from mstpp.machine import memory_budget
from mstpp.pairs.blocks import Channel, Layout
from mstpp.pairs.engine import PairEngine

# The dense program may stop this far below our log-likelihood.
_SLACK = 0.5


def sweep() -> Iterator[Row]:
    one, (ours, pairs, flat) = isolated(_sweeps, False, cores=1).result[0], isolated(_sweeps, True, cores=2).result
    each = 1e9 / pairs
    yield (
        "Histogram sweep against flat NumPy",
        f"{flat / ours:.1f} times faster",
        f"{ours * each:.2f} against {flat * each:.1f} ns for each of {pairs / 1e6:.0f} million pairs",
    )
    yield "Sweep on two cores against one", f"{one / ours:.2f} times faster", f"{one * each:.2f} ns a pair on one"


def dense() -> Iterator[Row]:
    ours, theirs, steps = isolated(_both_fits).result
    yield (
        "Fit of 8,500 events against dense NumPy EM",
        f"{theirs / ours:.0f} times faster",
        f"{ours:.2f} s against {theirs:.0f} s for {steps} steps",
    )


def _sweeps(with_numpy: bool) -> tuple[float, int, float]:
    events = sparse_network(1_000_000)[1]
    fit = mstpp.Hawkes(background=Uniform(), max_lag=MAX_LAG, max_distance=MAX_DISTANCE, max_iterations=2).fit(events)
    channels = (Channel(fit.time, fit.space),)
    engine = PairEngine(events, Layout(len(fit.nodes), channels, MAX_LAG, MAX_DISTANCE), memory_budget(None))
    engine.set_background(fit.background_at_events)
    K, counts = fit.K.T.toarray().ravel(), np.ones(len(fit.nodes))
    ours, found = timed(lambda: engine.sweep(K, counts, channels), 15)
    if not with_numpy:
        return ours, engine.pairs, np.nan
    flat, (log_intensity, _) = timed(FlatSweep(fit), 3)
    np.testing.assert_allclose(found.log_intensity, log_intensity, rtol=1e-9)
    return ours, engine.pairs, flat


def _both_fits() -> tuple[float, float, int]:
    events = sparse_network(8_500, nodes=46)[1]
    model = mstpp.Hawkes(background=Uniform(), separate_self=False)
    ours, fit = timed(lambda: model.fit(events))
    began = perf_counter()
    values = dense_em(events, fit.time.edges, fit.space.edges)
    steps = next(step for step, value in enumerate(values) if value > fit.log_likelihood - _SLACK)
    return ours, perf_counter() - began, steps
