"""Simulated events that several test modules use."""

import numpy as np

import mstpp
from mstpp.kernels import Exponential, Gaussian

ONE_WAY = np.diag([0.5, 0.4, 0.3, 0.45], k=1) + np.diag([0.2, 0, 0, 0, 0])


def one_way(duration, seed=0, sigma=0.02, rate=2.0):
    """Five nodes in a chain, with about 15 events for each unit of time. The region is their bounding box."""
    events = mstpp.simulate(ONE_WAY, rate, Exponential(1.0), Gaussian(sigma), duration=duration, seed=seed).events
    return mstpp.Events.from_arrays(events.t, events.xy, events.node, nodes=range(5), window=events.window)
