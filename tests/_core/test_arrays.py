import numpy as np
import pytest
from scipy import sparse

from mstpp._core.arrays import batches, draw_within, locate, spectral_radius


@pytest.mark.parametrize("kind", ["random", "cycle", "one way"])
def test_the_spectral_radius_of_a_large_matrix_matches_the_dense_one(kind):
    rng = np.random.default_rng(0)
    K = sparse.random_array((500, 500), density=0.004, rng=rng).toarray()
    if kind == "one way":
        K = np.triu(K, 1)
    if kind == "cycle":
        K = np.triu(K, 1) / 100
        K[0, 1], K[1, 0] = 2.0, 0.125
    assert spectral_radius(K) == pytest.approx(np.abs(np.linalg.eigvals(K)).max(), abs=1e-6)


def test_batches_cover_every_item_within_the_limit():
    assert batches(np.array([2, 2, 9, 1, 0, 3]), 4) == [slice(0, 2), slice(2, 3), slice(3, 6)]


def test_draws_stay_in_their_group_and_follow_the_weights():
    drawn = draw_within(np.random.default_rng(0), np.array([1, 0, 1, 1]), np.array([1.0, 5, 0, 3]), np.ones(8000, int))
    np.testing.assert_allclose(np.bincount(drawn) / 8000, [0.25, 0, 0, 0.75], atol=0.02)


@pytest.mark.parametrize("size", [0, 1, 2, 7, 8, 9, 300])
def test_searches_in_step_find_what_numpy_finds(size):
    rng = np.random.default_rng(size)
    ordered, values = np.sort(rng.integers(0, 50, size)), rng.integers(-2, 53, (40, 3))
    wanted = np.searchsorted(ordered, values)
    np.testing.assert_array_equal(locate(ordered, values), wanted)
    low = np.maximum(wanted - rng.integers(0, 5, wanted.shape), 0)
    np.testing.assert_array_equal(locate(ordered, values, low, 4), wanted)
