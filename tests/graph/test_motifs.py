from collections import Counter
from itertools import combinations

import igraph
import numpy as np
import pytest
from scipy import sparse, stats

from mstpp import InputError, graph

SHAPES = {
    "out_star": [(0, 1), (0, 2)],
    "in_star": [(0, 2), (1, 2)],
    "chain": [(0, 1), (1, 2)],
    "feed_forward": [(0, 1), (1, 2), (0, 2)],
}


def band(size, rng):
    return np.triu(np.tril(rng.random((size, size)) < 0.3, 6), 1).astype(float)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("forward", [True, False])
def test_counts_match_igraph(seed, forward, monkeypatch):
    monkeypatch.setattr("mstpp.graph.motifs._PATHS_AT_ONCE", 100)
    rng = np.random.default_rng(seed)
    matrix = band(60, rng) if forward else rng.random((25, 25)) * (rng.random((25, 25)) < 0.3)
    census = graph.to_igraph(matrix).simplify().motifs_randesu(3)
    expected = {name: census[igraph.Graph(edges, directed=True).isoclass()] for name, edges in SHAPES.items()}
    assert graph.count_motifs(matrix) == expected


def test_rewiring_keeps_degrees_and_two_way_edges():
    matrix = (np.random.default_rng(0).random((40, 40)) < 0.15) & ~np.eye(40, dtype=bool)
    copy = graph.rewire(matrix).toarray()
    assert set(copy.ravel()) == {0, 1} and not copy.diagonal().any()
    assert (copy * matrix).sum() < 0.3 * matrix.sum()
    for axis in (0, 1):
        assert np.array_equal(copy.sum(axis), matrix.sum(axis))
    assert np.array_equal((copy * copy.T).sum(0), (matrix & matrix.T).sum(0))


def test_ordered_rewiring_keeps_time_order_with_ties():
    times = np.arange(200) // 2
    matrix = band(200, np.random.default_rng(0)) * (times[:, None] < times)
    copy = graph.rewire(matrix, ordered=True, times=times).toarray()
    source, target = np.nonzero(copy)
    assert (times[source] < times[target]).all() and (copy != matrix).sum() > matrix.sum() / 2
    assert np.array_equal(copy.sum(0), matrix.sum(0)) and np.array_equal(copy.sum(1), matrix.sum(1))
    with pytest.raises(InputError, match="forward"):
        graph.rewire(matrix.T, ordered=True)


@pytest.mark.parametrize("ordered", [True, False])
def test_rewiring_is_uniform_over_all_possible_networks(ordered):
    edges = ((0, 2), (0, 3), (1, 4), (2, 5), (3, 5))
    cells = [(u, v) for u in range(4) for v in range(2, 6) if (u < v if ordered else u != v)]
    possible = {
        chosen
        for chosen in combinations(cells, 5)
        if all(sorted(edge[k] for edge in chosen) == sorted(edge[k] for edge in edges) for k in (0, 1))
        and not any((v, u) in chosen for u, v in chosen)
    }
    matrix = sparse.csr_array((np.ones(5), np.transpose(edges)), (6, 6))
    copies = (graph.rewire(matrix, ordered=ordered, seed=seed).toarray() for seed in range(250))
    seen = Counter(tuple(map(tuple, np.argwhere(copy).tolist())) for copy in copies)
    assert set(seen) == possible
    assert stats.chisquare(list(seen.values())).pvalue > 0.001


def test_local_triangles_stand_out_and_results_follow_the_seed():
    matrix = band(300, np.random.default_rng(0))
    table = graph.motif_test(matrix, samples=19).set_index("motif")
    assert table.z["feed_forward"] > 10 and table.p_value["feed_forward"] == table.p_fewer["chain"] == 1 / 20
    assert table.equals(graph.motif_test(matrix, samples=19).set_index("motif"))


def test_a_null_with_no_variance_says_so():
    table = graph.motif_test(np.zeros((5, 5)), null="ordered", samples=3)
    assert (table.z == 0).all() and (table.p_value == 1).all() and table.note.str.contains("no variance").all()
    lone = sparse.block_diag([np.triu(np.ones((3, 3)), 1), sparse.kron(sparse.eye(200), [[0, 1], [0, 0]])])
    assert graph.motif_test(lone, samples=5).set_index("motif").z["feed_forward"] == np.inf
