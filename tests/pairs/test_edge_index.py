import numpy as np
import pytest
from scipy import sparse

from mstpp.pairs.edge_index import EdgeIndex


@pytest.mark.parametrize("nodes", [30, 1500])
def test_every_pair_of_nodes_finds_its_own_weight(nodes):
    rng = np.random.default_rng(0)
    K = sparse.random_array((nodes, nodes), density=0.05, rng=rng, format="csr")
    edges, dense = EdgeIndex.of(K), K.toarray()
    source, target = rng.integers(nodes, size=(2, 5000))
    np.testing.assert_array_equal(np.append(edges.weights(K), 0)[edges.find(source, target)], dense[source, target])
    assert (edges.matrix(edges.weights(K)) != K).nnz == 0

    both = edges.both_ways()
    np.testing.assert_array_equal(both.weights(K)[both.mirror], both.weights(sparse.csr_array(K.T)))
