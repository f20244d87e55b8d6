from dataclasses import astuple
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

from mstpp import InputError, graph

W = np.array([[0.9, 0.5, 0.0], [0.2, 0.0, 0.3], [0.0, 0.0, 0.1]])


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, sparse.coo_matrix, pd.DataFrame, np.ndarray.tolist])
def test_thresholds_in_every_form(form):
    assert np.array_equal(graph.threshold(form(W), weight=0.3).toarray(), W * (W >= 0.3))
    assert np.array_equal(graph.threshold(form(W), top=2, binary=True).toarray(), W >= 0.5)
    assert sorted(graph.threshold(form(W), top=2, loops=False).data) == [0.3, 0.5]
    assert graph.threshold(form(W), top=0).nnz == 0


def test_input_is_not_changed():
    matrix = sparse.csr_array(W)
    graph.threshold(matrix, binary=True)
    assert np.array_equal(matrix.toarray(), W)


def test_q_value_of_zero_is_kept_and_an_unlisted_one_is_not():
    edges = {"source": np.array([0, 1, 1]), "target": np.array([1, 0, 2]), "q_value": np.array([0.0, 0.5, 0.05])}
    fit = SimpleNamespace(K=sparse.csr_array(W), edge_arrays=edges)
    assert sorted(graph.threshold(fit, q_value=0.05).data) == [0.3, 0.5]
    assert sorted(graph.threshold(W, q_value=0.6, q_values=1 - W).data) == [0.5, 0.9]
    with pytest.raises(InputError, match="no q-values"):
        graph.threshold(W, q_value=0.1)


@pytest.mark.parametrize("bad", [np.ones((2, 3)), -W, W * np.nan, "K", np.ones(3)])
def test_bad_matrices_are_refused(bad):
    with pytest.raises(InputError):
        graph.symmetrise(bad)


def test_symmetrise():
    expected = {"mean": (W + W.T) / 2, "sum": W + W.T, "max": np.maximum(W, W.T), "min": np.minimum(W, W.T)}
    for how, matrix in expected.items():
        assert np.allclose(graph.symmetrise(W, how=how).toarray(), matrix)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("empty_pairs", ["skip", "reciprocal"])
def test_reciprocity_against_a_loop(seed, empty_pairs):
    rng = np.random.default_rng(seed)
    K = rng.exponential(size=(9, 9)) * (rng.random((9, 9)) < 0.5)
    scores = []
    for u, v in combinations(range(9), 2):
        a, b = K[u, v], K[v, u]
        if a + b:
            scores.append([min(a, b) / max(a, b), 2 * (a * b) ** 0.5 / (a + b), stats.entropy([a, b], base=2)])
        elif empty_pairs == "reciprocal":
            scores.append([1, 1, 1])
    off = ~np.eye(9, dtype=bool)
    expected = [np.minimum(K, K.T)[off].sum() / K[off].sum(), np.corrcoef(K[off], K.T[off])[0, 1], *np.mean(scores, 0)]
    assert astuple(graph.reciprocity(K, empty_pairs=empty_pairs)) == pytest.approx(expected)
    assert astuple(graph.reciprocity(K + K.T)) == pytest.approx([1] * 5)


def test_undefined_reciprocity_is_none():
    assert astuple(graph.reciprocity(np.eye(3))) == (None,) * 5
    assert astuple(graph.reciprocity(np.full((3, 3), 0.1))) == pytest.approx((1, None, 1, 1, 1))


def test_conversions_keep_labels_direction_and_lone_nodes():
    labels = ["007", ("a", "b"), 7, "alone"]
    frame = pd.DataFrame(np.pad(W, (0, 1)), labels, labels)
    directed = graph.to_networkx(frame)
    assert list(directed) == labels
    assert directed["007"][("a", "b")]["weight"] == 0.5
    assert graph.to_networkx(W, directed=False)[1][0]["weight"] == pytest.approx(0.35)
    other = graph.to_igraph(frame)
    assert other.vs["name"] == labels
    assert np.array_equal(other.get_adjacency(attribute="weight").data, frame)


def test_fifty_thousand_nodes_stay_sparse():
    K = sparse.random_array((50_000, 50_000), density=4e-6, rng=0, format="csr")
    assert graph.reciprocity(K).r1 < 0.01
    assert graph.edge_recovery(K, K).auc == 1
    assert len(graph.communities(K)) == 50_000
