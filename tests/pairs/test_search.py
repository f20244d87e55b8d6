import numpy as np
import pyproj
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mstpp.events.projection import Projection
from mstpp.kernels.binning import Binner
from mstpp.pairs.search import PairSearch


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 150), st.floats(0.1, 30), st.floats(0.01, 30), st.booleans())
def test_search_finds_exactly_the_pairs_of_a_full_table(seed, size, max_lag, max_distance, lattice):
    rng = np.random.default_rng(seed)
    t, xy = np.sort(rng.uniform(0, 20, size)), rng.normal(0, [3, 1], (size, 2))
    query_t, query_xy = rng.uniform(-1, 25, 40), rng.normal(0, 4, (40, 2))
    if lattice:
        t, xy, query_t, query_xy = (np.round(values) for values in (t, xy, query_t, query_xy))
    lag, distance = query_t[:, None] - t, np.linalg.norm(query_xy[:, None] - xy, axis=2)
    wanted = (lag > 0) & (t >= query_t[:, None] - max_lag) & (distance <= max_distance)

    pairs = PairSearch(t, xy, max_lag, max_distance).all_pairs(query_t, query_xy)
    assert sorted(zip(pairs.child, pairs.parent, strict=True)) == list(zip(*np.nonzero(wanted), strict=True))
    np.testing.assert_allclose(pairs.lag, lag[pairs.child, pairs.parent])
    np.testing.assert_allclose(pairs.distance, distance[pairs.child, pairs.parent])


def test_distances_stay_true_across_a_hemisphere_and_the_date_line():
    rng = np.random.default_rng(0)
    lat, lon = rng.uniform(-55, 60, 900), (rng.uniform(110, 250, 900) + 180) % 360 - 180
    projection, t = Projection.around(lat, lon), np.arange(900.0)
    xy = np.column_stack(projection.to_plane(lat, lon))
    pairs = PairSearch(t, xy, 1000, 400, projection).all_pairs(t, xy)
    child, parent = np.tril_indices(900, -1)
    true = np.full((900, 900), np.inf)
    true[child, parent] = pyproj.Geod(ellps="WGS84").inv(lon[child], lat[child], lon[parent], lat[parent])[2] / 1000
    np.testing.assert_allclose(pairs.distance, true[pairs.child, pairs.parent], rtol=1e-3)
    assert (true <= 400).sum() <= len(pairs.parent) <= (true <= 400.2).sum()


@pytest.mark.parametrize("edges", [[0, 0.1, 0.5, 2], [0.5, 1.5, 7.5], np.linspace(100, 101, 50), [0, 1e-9, 1e9]])
def test_quick_binning_is_exact_on_and_beside_every_edge(edges):
    edges = np.array(edges, float)
    values = np.concatenate(
        [edges, np.nextafter(edges, np.inf), np.nextafter(edges, 0), np.geomspace(1e-12, 1e12, 999)]
    )
    wanted = [0 if value < edges[0] else max(1, int((edges < value).sum())) for value in values]
    assert Binner(edges)(values).tolist() == wanted
