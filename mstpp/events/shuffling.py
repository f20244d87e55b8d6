"""The same events with no triggering left in them, for a control."""

from dataclasses import replace

import numpy as np

from mstpp._core.arrays import Array
from mstpp.events.table import Events


def shuffled(events: Events, seed: int) -> Events:
    """Permute the times among each node's events.

    Each node keeps its places and its times, but when an event happens no longer says where. Without places that
    changes nothing.
    """
    donor = np.empty(len(events), int)
    donor[np.argsort(events.node, kind="stable")] = np.lexsort(
        (np.random.default_rng(seed).random(len(events)), events.node)
    )
    return retimed(events, events.t[donor])


def retimed(events: Events, t: Array) -> Events:
    """Return the events at other times `t`, in order."""
    order = np.argsort(t, kind="stable")
    return replace(events.take(order), t=t[order])
