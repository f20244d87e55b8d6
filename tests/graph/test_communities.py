import networkx
import numpy as np
import pytest
from sklearn.metrics import normalized_mutual_info_score

from mstpp import InputError, graph
from mstpp.graph.factors import modularity
from mstpp.simulation import block_model

METHODS = ["modularity", "nmf", "block_model"]


@pytest.mark.parametrize("method", METHODS)
def test_planted_groups_and_their_number_are_found(method):
    planted = block_model((20, 15, 12), p_within=0.8, p_between=0.1, radius=0.5)
    found = graph.communities(planted.K, method=method)
    assert np.array_equal(found, planted.community)
    assert np.array_equal(graph.communities(1e-9 * planted.K.toarray(), method=method, groups=3, seed=1), found)
    assert set(graph.communities(planted.K, method=method, groups=2)) == {0, 1}


def test_block_model_sees_no_groups_in_noise():
    noise = block_model((40,), p_within=0.4, radius=0.5)
    assert set(graph.communities(noise.K, method="block_model")) == {0}


@pytest.mark.parametrize("method", METHODS)
def test_nodes_without_edges_have_no_community(method):
    K = np.eye(3)
    assert graph.communities(K, method=method).tolist() == [-1, -1, -1]
    K[2, 1] = 0.1
    assert graph.communities(K, method=method).tolist() == [-1, 0, 0]
    with pytest.raises(InputError, match="only 3 nodes"):
        graph.communities(K, method=method, groups=4)


def test_modularity_matches_networkx():
    planted = block_model(self_edges=False)
    parts = [np.flatnonzero(planted.community == k).tolist() for k in range(4)]
    expected = networkx.community.modularity(graph.to_networkx(planted.K, directed=False), parts)
    assert modularity(planted.K, planted.community) == pytest.approx(expected)


def test_nmi_matches_scikit_learn():
    rng = np.random.default_rng(0)
    for sizes in rng.integers(1, 5, (30, 2)):
        a, b = (rng.integers(-1, size - 1, 20) for size in sizes)
        expected = normalized_mutual_info_score(a, b, average_method="geometric")
        assert graph.nmi(a, b.astype(str)) == pytest.approx(expected, abs=1e-12)
