"""A ready-made network and its events, at any size."""

import numpy as np
from scipy import sparse

from mstpp._core.arrays import Seed
from mstpp.errors import InputError, check_count
from mstpp.kernels import Exponential, Gaussian
from mstpp.process.cascade import check_size
from mstpp.simulation.hawkes import simulate
from mstpp.simulation.networks import BlockNetwork, block_model
from mstpp.simulation.result import Simulation, most_events

_DURATION = 365.0
_EVENTS_PER_AREA = 100
_COMMUNITY = 5


def example(
    events: int = 10_000, nodes: int = 10, *, branching: float = 0.5, spatial: bool = True, seed: Seed = 0
) -> tuple[Simulation, BlockNetwork]:
    """Simulate about `events` events on a directed network with communities of about five nodes.

    Each row of K sums to `branching`. The window is 365 long, the mean lag is 1 and the Gaussian
    spread is 0.1. The square region grows with `events`, so that each has as many neighbours at any size.
    """
    check_count("events", events)
    check_count("nodes", nodes)
    check_size(max(events, nodes), most_events())
    if not 0 <= branching < 1:
        raise InputError(f"branching must be from 0 to below 1, or events multiply without end, but it is {branching}.")
    rng = np.random.default_rng(seed)
    sizes = np.bincount(np.arange(nodes) % max(1, round(nodes / _COMMUNITY))).tolist()
    drawn = block_model(sizes, p_within=0.5, p_between=0.25 / nodes, symmetric=False, radius=0.5, seed=rng)
    # Weights of one order, unlike the block model's exponential ones, make every true edge findable.
    edges = sparse.coo_array(drawn.K + sparse.diags_array((drawn.K.sum(axis=1) == 0).astype(float)))
    weight = rng.uniform(1, 2, edges.nnz) * np.where(drawn.community[edges.row] == drawn.community[edges.col], 1, 0.5)
    weight *= branching / np.bincount(edges.row, weight)[edges.row]
    K = sparse.csr_array((weight, (edges.row, edges.col)), edges.shape)
    K.eliminate_zeros()

    side = np.sqrt(events / _EVENTS_PER_AREA)
    space, region = (Gaussian(0.1), (0, 0, side, side)) if spatial else (None, None)
    rate = events * (1 - branching) / (nodes * _DURATION)
    simulation = simulate(K, rate, Exponential(1.0), space, duration=_DURATION, region=region, seed=rng)
    return simulation, BlockNetwork(K, drawn.community, drawn.rejected)
