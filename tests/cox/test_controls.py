"""Nodes that differ in their trends and their places trigger nothing by that alone."""

import numpy as np
import pytest

from mstpp import Events, Region
from mstpp.cox import CoxHawkes, GaussianProcess
from mstpp.cox.places import RepeatPlaces

NODES, EACH, DAYS, PLANTED = 6, 250, 100.0, 0.2
REGION = Region.box(0, 0, 10, 10)
MODEL = CoxHawkes(time_field=GaussianProcess(20), space_field=GaussianProcess(8), max_lag=DAYS, max_distance=0.3)


def habits(planted=0.0):
    """Nodes 0 and 1 share 120 addresses and grow busier. With `planted`, node 2 triggers node 3."""
    rng, node = np.random.default_rng(0), np.repeat(np.arange(NODES), EACH)
    t, xy = DAYS * rng.random(len(node)) ** np.where(node < 2, 0.5, 1), rng.uniform(0, 10, (len(node), 2))
    xy[node < 2] = rng.normal(rng.uniform(0.5, 9.5, (120, 2))[rng.integers(120, size=2 * EACH)], 0.03)
    parents = np.flatnonzero((node == 2) & (rng.random(len(node)) < planted))
    t, node = np.append(t, t[parents] + rng.exponential(1, len(parents))), np.append(node, np.full(len(parents), 3))
    xy = np.vstack([xy, rng.normal(xy[parents], 0.05)])
    seen = (t < DAYS) & REGION.contains(*xy.T)
    return Events.from_arrays(t[seen], xy[seen], node[seen], window=(0, DAYS), region=REGION)


@pytest.fixture(scope="module")
def null():
    return MODEL.fit(habits(), draws=100)


def test_shared_addresses_and_a_trend_are_background(null):
    assert null.branching_ratio < 0.02
    assert not (null.edges["q_value"] < 0.05).any()


def test_planted_triggering_is_found_among_them():
    fit = MODEL.fit(habits(PLANTED), draws=100)
    assert fit.edges.query("q_value < 0.05")[["source", "target"]].to_numpy().tolist() == [[2, 3]]
    assert fit.K[2, 3] == pytest.approx(PLANTED, abs=0.06)
    assert fit.mean_lag == pytest.approx(1, rel=0.4)


def test_each_nodes_background_is_drawn_and_integrated_with_its_own_trend_and_places(null):
    background, nodes, rng = null.background.scaled(np.full(NODES, 100.0)), np.arange(NODES), np.random.default_rng(0)
    node, t, xy = background.sample(rng, 0, DAYS)
    early = background.integral(nodes, np.full(NODES, DAYS / 2))
    assert early / (100 * EACH) == pytest.approx([0.25, 0.25, 0.5, 0.5, 0.5, 0.5], abs=0.08)
    assert np.bincount(node[t < DAYS / 2]) == pytest.approx(early, rel=0.06)
    times = (np.arange(500) + 0.5) / 500 * DAYS / 2
    assert [background.intensity(np.full(500, v), times).mean() * DAYS / 2 for v in nodes] == pytest.approx(early)
    # Under any density, the mean of its inverse is the area that it covers.
    own = node == 4
    density = background.intensity(node[own], t[own], xy[own]) / background.intensity(node[own], t[own])
    assert np.mean(1 / density) == pytest.approx(REGION.area, rel=0.1)


def test_a_node_takes_its_map_from_the_nodes_that_share_its_places():
    events = habits()
    affinity = RepeatPlaces.of(events, events.xy, REGION, 0.4).affinity
    assert affinity.sum(axis=2) == pytest.approx(1)
    assert affinity[-1, 1, 0] > 5 * affinity[-1, 1, 2:].max()
