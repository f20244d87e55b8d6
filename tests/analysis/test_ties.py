import sys
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

from mstpp import Events, analysis, graph


def visits(node, xy, K=None):
    events = Events.from_arrays(np.random.default_rng(0).random(len(node)), xy, node)
    return SimpleNamespace(events=events, K=sparse.csr_array((len(events.nodes),) * 2 if K is None else K))


def test_parts_against_dense_formulas():
    rng = np.random.default_rng(0)
    node = rng.integers(12, size=600)
    venue = 3 * node + rng.integers(8, size=600)
    K = rng.random((12, 12)) * (rng.random((12, 12)) < 0.2)
    table = analysis.ties(visits(node, rng.random((50, 2))[venue], K))
    counts = np.zeros((12, 50))
    np.add.at(counts, (node, venue), 1)
    profile = np.sqrt(counts / np.maximum((counts > 0).sum(axis=0), 1))
    profile /= np.linalg.norm(profile, axis=1, keepdims=True)
    overlap, root, upper = profile @ profile.T, np.sqrt(K + K.T), np.triu_indices(12, 1)
    assert np.allclose(table.triggering, root[table.a, table.b] / root[upper].std())
    trust = table.places.max() * overlap[upper].std() / overlap[upper].max()
    assert 0.8 < trust <= 1 and np.allclose(table.places, trust * overlap[table.a, table.b] / overlap[upper].std())
    assert len(table) == ((overlap + root)[upper] > 0).sum() and (table.a < table.b).all()
    assert table.score.is_monotonic_decreasing and np.allclose(table.score, table.triggering + table.places)


def test_continuous_coordinates_count_only_if_nodes_have_their_own_places():
    rng = np.random.default_rng(0)
    node = rng.integers(20, size=4000)
    table = analysis.ties(visits(node, rng.random((10, 2))[node // 2] + rng.normal(0, 0.01, (4000, 2))))
    assert graph.edge_recovery(table, [(k, k + 1) for k in range(0, 20, 2)], nodes=range(20)).auc > 0.99
    K = rng.random((20, 20))
    noise = analysis.ties(visits(node, rng.random((4000, 2)), K))
    assert noise.places.std() < 0.15 * noise.triggering.std()


def test_neighbours_are_ranked_though_they_share_no_venue():
    rng = np.random.default_rng(0)
    node = rng.integers(16, size=8000)
    # Nodes 2k and 2k + 1 keep to one neighbourhood, where each has 30 venues of its own.
    venues = np.arange(480)[:, None] // 60 * [10.0, 0] + rng.random((480, 2))
    table = analysis.ties(visits(node, venues[30 * node + rng.integers(30, size=8000)]))
    assert set(zip(table.a[:8], table.b[:8], strict=True)) == {(k, k + 1) for k in range(0, 16, 2)}


def test_no_space_one_node_and_two_nodes():
    assert analysis.ties(visits([0, 1, 2], None, [[0, 0, 0.1], [0, 0, 0], [0, 0.4, 0]])).a.tolist() == [1, 0]
    alone = analysis.ties(visits([0, 0], np.eye(2), [[0.5]]))
    assert alone.empty and list(alone) == ["a", "b", "score", "triggering", "places"]
    assert analysis.ties(visits([0, 1], np.zeros((2, 2)), [[0, 1], [0, 0]])).score[0] > 0


def test_many_nodes_and_a_venue_that_all_visit(monkeypatch):
    monkeypatch.setattr(sys.modules["mstpp.analysis.ties"], "_MOST_CANDIDATES", 200_000)
    monkeypatch.setattr(sys.modules["mstpp.analysis.ties"], "_PLACES_PER_AREA", 10_000)
    node = np.repeat(np.arange(6000), 4)
    venue = np.where(np.arange(len(node)) % 4, 1 + node // 2, 0)
    table = analysis.ties(visits(node, np.column_stack([venue, venue])), per_node=3)
    assert len(table) <= 3 * 6000
    assert (table.a[:3000] // 2 == table.b[:3000] // 2).all()
    assert table.places[3000] == pytest.approx(table.places[0] * (1 / 6000) / (1 / 6000 + 3 / 2))
