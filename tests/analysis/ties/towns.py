"""Check-ins with known friendships, and the part of a fit that ties use."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy import sparse

from mstpp import Events


def fit_of(t, xy, node, K=None, sure=(), **options):
    """Stand in for a fit with this K, in which the (source, target) pairs of `sure` passed their test."""
    events = Events.from_arrays(t, xy, node, **options)
    source, target = np.array(sure, int).reshape(-1, 2).T
    edges = {"source": source, "target": target, "q_value": np.zeros(len(source))}
    K = sparse.csr_array((len(events.nodes),) * 2 if K is None else K)
    return SimpleNamespace(events=events, K=K, edge_arrays=edges)


def town(people=200, seed=0):
    """Return days, places, people and the friendships. Circles of ten share venues, and friends join each other."""
    rng = np.random.default_rng(seed)
    circle, count = np.arange(people) // 10, 40 * people
    friends = np.triu(rng.random((people, people)) < np.where(circle[:, None] == circle, 0.4, 1 / people), 1)
    node, t = rng.integers(people, size=count), rng.uniform(0, 365, count)
    own = 20 * circle[node] + rng.integers(20, size=count)
    venue = np.where(rng.random(count) < 0.6, own, rng.integers(2 * people, size=count))
    visit, friend = np.nonzero((friends | friends.T)[node] & (rng.random((count, people)) < 0.02))
    t = np.append(t, t[visit] + rng.exponential(1 / 48, len(visit)))
    xy = rng.uniform(0, 10, (2 * people, 2))[np.append(venue, venue[visit])]
    return t, xy, np.append(node, friend), np.argwhere(friends)


def marked(table, pairs):
    """Say whether each row of a table of ties is one of `pairs`."""
    return pd.MultiIndex.from_frame(table[["a", "b"]]).isin(list(map(tuple, pairs)))
