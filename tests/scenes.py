"""Simulated events that several test modules use."""

from dataclasses import replace

import numpy as np

import mstpp
from mstpp.kernels import Exponential, Gaussian

ONE_WAY = np.diag([0.5, 0.4, 0.3, 0.45], k=1) + np.diag([0.2, 0, 0, 0, 0])


def one_way(duration, seed=0, sigma=0.02, rate=2.0):
    """Five nodes in a chain, with about 15 events for each unit of time. The region is their bounding box."""
    events = mstpp.simulate(ONE_WAY, rate, Exponential(1.0), Gaussian(sigma), duration=duration, seed=seed).events
    return mstpp.Events.from_arrays(events.t, events.xy, events.node, nodes=range(5), window=events.window)


FEUDS = 0.6 * np.eye(4)[[1, 0, 3, 2]]


def feuds(K=FEUDS, rate=0.5, seed=0):
    """Four groups in one square, so that a place says nothing of whose an event is. A answers B, and C answers D."""
    kernels = Exponential(1.0), Gaussian(0.02)
    return mstpp.simulate(K, rate, *kernels, duration=300, nodes="ABCD", confine=True, seed=seed).events


def hiding(events, share, seed=0):
    """The events with a share of their nodes, at random, changed to a last node, "?"."""
    hidden = np.random.default_rng([seed, 1]).random(len(events)) < share
    node = np.where(hidden, len(events.nodes), events.node).astype(np.int32)
    return replace(events, node=node, nodes=(*events.nodes, "?"))
