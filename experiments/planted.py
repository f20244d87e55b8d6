"""Simulated events with a structure that a plain Hawkes model lacks, or that a search should find."""

import numpy as np

import mstpp
from mstpp.kernels import Exponential, Gaussian
from mstpp.simulation import Simulation

TIME, SPACE = Exponential(1.0), Gaussian(0.02)


def plain(duration: float, seed: int) -> mstpp.Events:
    """One node, where every event has 0.5 offspring on average."""
    return mstpp.simulate(0.5, 5.0, TIME, SPACE, duration=duration, confine=True, seed=seed).events


def few_parents(duration: float, seed: int) -> mstpp.Events:
    """The same rates, but a tenth of the events have all the offspring, 5 each. The events do not show which."""
    K = [[0.5, 4.5], [0.0, 0.0]]
    both = mstpp.simulate(K, [0.5, 4.5], TIME, SPACE, duration=duration, confine=True, seed=seed).events
    return mstpp.Events.from_arrays(both.t, both.xy, window=both.window, region=both.region)


def feud(duration: float, seed: int) -> Simulation:
    """Ten nodes that all trigger themselves, and each other a little. C and H answer each other."""
    K = 0.02 + 0.15 * np.eye(10)
    K[2, 7] = K[7, 2] = 0.35
    return mstpp.simulate(K, 0.5, TIME, SPACE, duration=duration, nodes="ABCDEFGHIJ", confine=True, seed=seed)
