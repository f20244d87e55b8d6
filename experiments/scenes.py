"""Simulated settings that experiments and benchmarks share."""

import numpy as np
from scipy import sparse

import mstpp
from mstpp._core.arrays import Array
from mstpp.kernels import Exponential, Gaussian
from mstpp.simulation import Simulation, block_model

DECAY = 1.0
SPREAD = 0.055
# This support holds 99% of the kernels, and about 70 pairs for each event of `sparse_network`.
MAX_LAG, MAX_DISTANCE = 7.0, 0.195
# The synthetic benchmark of Yuan et al. (2019), section 4.1.
BLOCK_TIME, BLOCK_SPACE, BLOCK_RATE = Exponential(0.6), Gaussian(0.3**0.5), 0.2


def block_simulation(seed: int) -> tuple[Array, Simulation]:
    """Return K and one run of the block model."""
    K = block_model(seed=seed).K.toarray()
    return K, mstpp.simulate(K, BLOCK_RATE, BLOCK_TIME, BLOCK_SPACE, duration=250, seed=seed)


def blocks(seed: int) -> tuple[Array, mstpp.Events]:
    """Return the same as a user would hold it, with no word of the region in which the background lies."""
    K, found = block_simulation(seed)
    found = found.events
    return K, mstpp.Events.from_arrays(found.t, found.xy, found.node, nodes=range(len(K)), window=found.window)


def crowd(nodes: int, seed: int) -> tuple[sparse.csr_array, mstpp.Events]:
    """Return K and 40 events for each node, in one square. Each node has five edges of 0.1, so half are triggered."""
    rng = np.random.default_rng(seed)
    source, target = np.repeat(np.arange(nodes), 5), rng.integers(nodes, size=5 * nodes)
    K = sparse.csr_array((np.full(5 * nodes, 0.1), (source, target)), (nodes, nodes))
    duration = 40 * nodes / 100
    found = mstpp.simulate(K, 20 / duration, Exponential(DECAY), Gaussian(SPREAD), duration=duration, seed=rng).events
    return K, mstpp.Events.from_arrays(found.t, found.xy, found.node, nodes=range(nodes), window=found.window)


def two_scales(seed: int) -> tuple[Array, mstpp.Events]:
    """Return the shares of the events that are quick, wide children and slow, narrow ones, and about 10,000 events.

    The first kind has a mean lag of 0.02 and a spread of 0.1, and the second 8 and 0.002, in the unit square.
    """
    rng = np.random.default_rng(seed)
    t, xy = rng.uniform(0, 1000, 6500), rng.random((6500, 2))
    generations, born = [], np.zeros(2)
    while len(t):
        generations.append((t, xy))
        parent, slow = np.divmod(np.repeat(np.arange(2 * len(t)), rng.poisson([0.15, 0.2], (len(t), 2)).ravel()), 2)
        t = t[parent] + rng.exponential(np.where(slow, 8, 0.02))
        xy = rng.normal(xy[parent], np.where(slow, 0.002, 0.1)[:, None])
        born += np.bincount(slow[t < 1000], minlength=2)
        t, xy = t[t < 1000], xy[t < 1000]
    events = mstpp.Events.from_arrays(*map(np.concatenate, zip(*generations, strict=True)))
    return born / len(events), events


def aftershocks(seed: int, founders: int = 4000, slope: float = 1.5) -> mstpp.Events:
    """Events with magnitudes. Children grow as ``exp(slope * magnitude)`` and spread as ``exp(magnitude / 2)``."""
    rng, rate = np.random.default_rng(seed), np.log(10)
    t, xy, generations = rng.uniform(0, 1000, founders), rng.random((founders, 2)), []
    while len(t):
        mark = np.minimum(rng.exponential(1 / rate, len(t)), 3.5)
        generations.append((t, xy, mark))
        parent = np.repeat(np.arange(len(t)), rng.poisson(0.5 * (1 - slope / rate) * np.exp(slope * mark)))
        t, xy = (
            t[parent] + rng.exponential(1.0, len(parent)),
            rng.normal(xy[parent], 0.005 * np.exp(mark[parent, None] / 2)),
        )
        t, xy = t[t < 1000], xy[t < 1000]
    t, xy, mark = map(np.concatenate, zip(*generations, strict=True))
    return mstpp.Events.from_arrays(t, xy, mark=mark)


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
