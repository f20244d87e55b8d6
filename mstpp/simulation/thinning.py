"""Temporal Hawkes processes by Ogata's thinning: one event at a time, from the conditional intensity."""

from typing import Any

import numpy as np
from scipy import sparse

from mstpp._core.arrays import Seed
from mstpp.errors import InputError, check_count
from mstpp.events import Events
from mstpp.kernels import TimeKernel
from mstpp.kernels.joint import Product
from mstpp.pairs.support import Support
from mstpp.process.cascade import check_size, expected_size
from mstpp.process.dispersal import Dispersal
from mstpp.process.genealogy import BACKGROUND
from mstpp.process.triggering import Triggering
from mstpp.simulation.hawkes import as_matrix, as_rates, check_kernel, check_stable
from mstpp.simulation.result import Simulation, as_window

# This loop takes tens of microseconds an event at best.
_MOST_EVENTS = 2_000_000


def ogata(
    K: Any,
    background: Any,
    time: TimeKernel,
    *,
    duration: float | None = None,
    window: tuple[float, float] | None = None,
    stop_after: int | None = None,
    seed: Seed = 0,
) -> Simulation:
    """Simulate ``lambda_v(t) = background_v + sum_i K[u_i, v] * time(t - t_i)`` by thinning.

    It draws from the same law as `simulate`, which is far faster. The intensity just after one
    candidate bounds it until the next, so the kernel must never rise: `Exponential` and `PowerLaw`
    suit. With a power law each step reads the whole past.

    Parameters
    ----------
    K, background, time, duration, window
        As in `simulate`, with rates for the background.
    stop_after : int, optional
        End the window at this many events. With it, K may be explosive.
    """
    K, (now, end) = as_matrix(K), as_window(duration, window)
    rates, rng, start = as_rates(background, K.shape[0]), np.random.default_rng(seed), now
    check_kernel("time", time, TimeKernel)
    if stop_after is None:
        check_stable(K)
        triggering = Triggering(K, Dispersal((Product(time, None),), Support()))
        size = expected_size(triggering, rates * (end - now), end - now, _MOST_EVENTS)
    else:
        check_count("stop_after", stop_after)
        size = stop_after
    check_size(size, _MOST_EVENTS)
    # The background is one more source, whose row is its rates.
    sources = sparse.csr_array(sparse.vstack([K, sparse.csr_array(rates[None])]))
    fertility, base = K.sum(axis=1), rates.sum()
    memory, jump = time.quantile(1 - 1e-13), float(time.density(np.float64(0)))

    t, weight, count = np.empty(1024), np.empty(1024), 0
    node: list[int] = []
    parent: list[int] = []
    bound = base
    while bound > 0 and count != stop_after and (now := now + rng.exponential(1 / bound)) <= end:
        first = int(np.searchsorted(t[:count], now - memory))
        running = np.cumsum(weight[first:count] * time.density(now - t[first:count]))
        intensity, level = base + (running[-1] if len(running) else 0.0), rng.random() * bound
        if intensity > bound * (1 + 1e-9):
            raise InputError(
                f"The intensity rose to {intensity:.6g}, above its bound of {bound:.6g}, so {type(time).__name__} "
                "is not a falling kernel. Use simulate, which takes any."
            )
        bound = intensity
        if level >= intensity:
            continue
        # The height that accepted the candidate also says whose share of the intensity it fell in.
        source = BACKGROUND if level < base else first + int(np.searchsorted(running[:-1], level - base))
        row = len(rates) if source == BACKGROUND else node[source]
        entries = slice(*sources.indptr[row : row + 2])
        shares = np.cumsum(sources.data[entries])
        node.append(sources.indices[entries][np.searchsorted(shares, rng.random() * shares[-1])])
        parent.append(source)
        if count == len(t):
            t, weight = np.tile(t, 2), np.tile(weight, 2)
        t[count], weight[count] = now, fertility[node[-1]]
        bound += weight[count] * jump
        count += 1
    labels, span = tuple(range(len(rates))), (start, min(now, end) if count == stop_after else end)
    events = Events(t[:count].copy(), None, np.array(node, np.int32), labels, np.arange(count), span, None)
    return Simulation(events, np.array(parent, np.int64))
