"""Simulated settings that experiments and benchmarks share."""

import numpy as np
from scipy import sparse

import mstpp
from mstpp._core.arrays import Array
from mstpp.kernels import Exponential, Gaussian

DECAY = 1.0
SPREAD = 0.055
# This support holds 99% of the kernels, and about 70 pairs for each event of `sparse_network`.
MAX_LAG, MAX_DISTANCE = 7.0, 0.195


def sparse_network(events: int, nodes: int = 100, seed: int = 0) -> tuple[sparse.csr_array, mstpp.Events]:
    """Return K and about `events` events, 100 for each unit of time, half of them triggered.

    Each node has five edges on average, of weight 0.05 to 0.15: among 100 nodes, 5% of all pairs.
    """
    rng = np.random.default_rng(seed)
    source, target = np.divmod(rng.choice(nodes**2, 5 * nodes, replace=False), nodes)
    K = sparse.csr_array((rng.uniform(0.05, 0.15, 5 * nodes), (source, target)), (nodes, nodes))
    found = mstpp.simulate(K, 50 / nodes, Exponential(DECAY), Gaussian(SPREAD), duration=events / 100, seed=rng).events
    return K, mstpp.Events.from_arrays(found.t, found.xy, found.node, nodes=range(nodes), window=found.window)


def shared_habits(seed: int) -> tuple[Array, mstpp.Events]:
    """Return K and the dated events of 30 people over 200 days, about 400 each.

    Groups of five share five haunts, each 50 m wide, in a city 10 km across. Everyone is out at lunch
    and in the evening. Ten edges of weight 0.15 are planted, with a mean lag of an hour.
    """
    rng = np.random.default_rng(seed)
    K = np.zeros((30, 30))
    K.flat[rng.choice(np.flatnonzero(1 - np.eye(30)), 10, replace=False)] = 0.15
    haunts, node = rng.uniform(0, 10, (6, 5, 2)), np.repeat(np.arange(30), rng.poisson(380, 30))
    hour = np.where(rng.random(len(node)) < 0.5, rng.normal(12.5, 0.8, len(node)), rng.normal(19, 1.3, len(node)))
    t = 19_000 + rng.integers(0, 200, len(node)) + hour / 24
    xy = rng.normal(haunts[node // 5, rng.integers(0, 5, len(node))], 0.05)
    generations = []
    while len(node):
        generations.append((t, xy, node))
        parent, node = np.divmod(np.repeat(np.arange(len(node) * 30), rng.poisson(K[node]).ravel()), 30)
        t, xy = t[parent] + rng.exponential(1 / 24, len(parent)), rng.normal(xy[parent], 0.05)
    return K, mstpp.Events.from_arrays(*(np.concatenate(part) for part in zip(*generations, strict=True)), dates=True)
