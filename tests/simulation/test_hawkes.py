from dataclasses import replace

import numpy as np
import pytest
import shapely
from scipy import sparse, stats

from mstpp import Events, Fit, InputError, Region, simulate
from mstpp.backgrounds.uniform import FittedUniform
from mstpp.events.projection import Projection
from mstpp.kernels import Exponential, Gaussian, PowerLaw, TimeHistogram
from mstpp.simulation import block_model, example, ogata, simulate_fit

K = np.array([[0.2, 0.4, 0.0], [0.0, 0.1, 0.3], [0.1, 0.0, 0.0]])
RATES = np.array([1.0, 0.5, 0.0])


def test_counts_have_the_stationary_mean_and_covariance():
    length, blocks = 200, 1500
    events = simulate(K, RATES, Exponential(5.0), duration=length * blocks).events
    counts = np.histogram2d(events.t, events.node, [blocks, 3], [events.window, (0, 3)])[0]
    reach = np.linalg.inv(np.eye(3) - K)
    mean = RATES @ reach * length
    covariance = reach.T @ np.diag(mean) @ reach
    spread = np.sqrt(np.diag(covariance))
    assert (np.abs(counts.mean(axis=0) - mean) < 4 * spread / np.sqrt(blocks)).all()
    assert (np.abs(np.cov(counts.T) - covariance) < 4 * np.outer(spread, spread) * np.sqrt(2 / blocks)).all()


def test_parents_follow_the_matrix_and_the_kernels():
    drawn = simulate(K, RATES, Exponential(2.0), Gaussian(0.3), duration=20_000, nodes="abc")
    events, child = drawn.events, np.flatnonzero(drawn.parent >= 0)
    parent = drawn.parent[child]
    assert (parent < child).all() and (np.diff(events.t) >= 0).all()
    found = sparse.coo_array((np.ones(len(child)), (events.node[parent], events.node[child])), (3, 3)).toarray()
    np.testing.assert_allclose(found / events.counts[:, None], K, atol=0.015)
    assert (found[K == 0] == 0).all()
    assert stats.kstest(events.t[child] - events.t[parent], "expon", (0, 0.5)).pvalue > 1e-3
    assert stats.kstest((events.xy[child] - events.xy[parent]).ravel(), "norm", (0, 0.3)).pvalue > 1e-3
    assert list(drawn.to_frame()) == ["node", "time", "x", "y", "parent"]
    assert set(drawn.to_frame().node) == set("abc")


def test_a_seed_fixes_the_result_for_dense_and_sparse_matrices():
    dense, thin, other = (
        simulate(matrix, RATES, Exponential(1.0), window=(5, 90), seed=seed).events.t
        for matrix, seed in ((K, 3), (sparse.coo_matrix(K), 3), (K, 4))
    )
    assert np.array_equal(dense, thin) and not np.array_equal(dense, other)
    assert dense[0] >= 5 and dense[-1] <= 90


def test_offspring_leave_the_region_unless_confined():
    triangle = shapely.Polygon([(0, 0), (1, 0), (0, 1)])
    free, confined = (
        simulate(0.6, 5, Exponential(1.0), Gaussian(0.3), duration=100, region=triangle, confine=confine)
        for confine in (False, True)
    )
    inside = free.events.region.contains(*free.events.xy.T)
    assert inside[free.parent == -1].all() and not inside.all()
    assert confined.events.region.contains(*confined.events.xy.T).all()


def test_no_background_gives_no_events():
    assert len(simulate(0.5, 0, Exponential(1.0), Gaussian(1.0), duration=1).to_frame()) == 0


def test_a_nearly_critical_process_in_a_short_window_is_not_refused():
    assert 0 < len(simulate(1 - 1e-9, 1, Exponential(1.0), duration=50).events) < 20_000


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"K": 1.0}, "explosive"),
        ({"K": [[0, 2], [0.6, 0]]}, "explosive"),
        ({"K": [[0, 1e13], [0, 0]]}, "would simulate"),
        ({"background": 1e15}, "would simulate"),
        ({"background": 1e4, "memory": "1MB"}, "would simulate"),
        ({"K": [[0.1, 0.2]]}, "square"),
        ({"K": np.nan}, "missing"),
        ({"background": [1, 2]}, "background"),
        ({"background": -1}, "negative"),
        ({"background": FittedUniform(np.ones(2), 0.0, None)}, "more nodes"),
        ({"time": Exponential()}, "no value for rate"),
        ({"time": Gaussian(1.0)}, "TimeKernel"),
        ({"duration": -1}, "duration"),
        ({"window": (0, 1)}, "either"),
        ({"nodes": ["a", "b"]}, "labels"),
        ({"region": (0, 0, 1, 1)}, "space kernel"),
    ],
)
def test_bad_settings_are_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        simulate(**{"K": 0.5, "background": 1, "time": Exponential(1.0), "duration": 10} | change)


@pytest.mark.parametrize("kernel", [Exponential(2.0), PowerLaw(0.5, 1.5)])
def test_thinning_and_branching_agree(kernel):
    def summaries(simulator):
        runs = [simulator(K, RATES, kernel, duration=15, seed=seed) for seed in range(250)]
        return np.array(
            [[*run.events.counts, (run.parent < 0).sum(), (np.diff(run.events.t) < 0.1).sum()] for run in runs]
        )

    thinned, branched = summaries(ogata), summaries(simulate)
    assert (stats.ttest_ind(thinned, branched).pvalue > 1e-3).all()
    assert stats.levene(thinned[:, :3].sum(axis=1), branched[:, :3].sum(axis=1)).pvalue > 1e-3


def test_thinning_has_unit_exponential_rescaled_gaps_and_true_parents():
    drawn = ogata(0.6, 1.0, Exponential(2.0), duration=600)
    t, child = drawn.events.t, np.flatnonzero(drawn.parent >= 0)
    compensator = t + 0.6 * (1 - np.exp(-2 * np.maximum(t[:, None] - t, 0))).sum(axis=1)
    assert stats.kstest(np.diff(compensator), "expon").pvalue > 1e-3
    assert stats.kstest(t[child] - t[drawn.parent[child]], "expon", (0, 0.5)).pvalue > 1e-3


def test_thinning_refuses_a_rising_kernel_and_an_unbounded_explosion():
    with pytest.raises(InputError, match="above its bound"):
        ogata(0.8, 1.0, TimeHistogram([0, 1, 2], [0.01, 0.99]), duration=200)
    with pytest.raises(InputError, match="explosive"):
        ogata(1.4, 0.5, Exponential(0.5), duration=100)
    events = ogata(1.4, 0.5, Exponential(0.5), duration=1000, stop_after=200).events
    assert len(events) == 200 and events.window[1] == events.t[-1]


def test_the_block_model_has_the_stated_densities_and_weights():
    network = block_model([150, 100], weight_within=0.002, weight_between=0.001)
    matrix, same = network.K.toarray(), network.community[:, None] == network.community
    assert np.array_equal(matrix, matrix.T)
    for block, p, weight in ((matrix[same], 0.68, 0.002), (matrix[~same], 0.2, 0.001)):
        assert (block > 0).mean() == pytest.approx(p, abs=0.015)
        assert block[block > 0].mean() == pytest.approx(weight, rel=0.06)


def test_the_block_model_is_stable_or_refused():
    assert all(np.linalg.eigvalsh(block_model(seed=seed).K.toarray()).max() < 1 for seed in range(20))
    scaled = block_model(radius=0.5, symmetric=False, self_edges=False).K.toarray()
    assert np.abs(np.linalg.eigvals(scaled)).max() == pytest.approx(0.5) and not scaled.diagonal().any()
    with pytest.raises(InputError, match="radius="):
        block_model([200])


@pytest.mark.parametrize("nodes", [1, 2, 7, 3000])
def test_the_example_has_the_size_that_was_asked_for(nodes):
    drawn, network = example(20_000, nodes, branching=0.4)
    assert len(drawn.events) == pytest.approx(20_000, rel=0.05)
    np.testing.assert_allclose(network.K.sum(axis=1), 0.4)


def known_fit(t, matrix, rates, **limits):
    region = Region.box(0, 0, 1, 1)
    events = Events.from_arrays(
        t,
        np.full((len(t), 2), 0.5),
        nodes=["a", "b"],
        window=(100, 200),
        region=region,
        dates=True,
        projection=Projection(4.6, -74.1),
    )
    background = FittedUniform(np.array(rates, float), 100.0, region)
    return Fit.from_parameters(events, np.array(matrix), Exponential(1.0), Gaussian(0.1), background, **limits)


def test_a_fit_is_simulated_with_its_cuts_and_its_own_kernels():
    fit = known_fit([150.0], [[0.4, 0.5], [0, 0]], [200, 0], max_lag=1.0, max_distance=0.15)
    drawn = simulate_fit(replace(fit, self_time=Exponential(50.0), self_space=Gaussian(0.001)))
    events, child = drawn.events, np.flatnonzero(drawn.parent >= 0)
    lag = events.t[child] - events.t[drawn.parent[child]]
    distance = np.hypot(*(events.xy[child] - events.xy[drawn.parent[child]]).T)
    own = events.node[child] == 0
    assert lag.max() <= 1 and distance.max() <= 0.15
    assert lag[own].mean() == pytest.approx(0.02, rel=0.05) and distance[own].max() < 0.01
    kept = (1 - np.exp(-1)) * (1 - np.exp(-0.5 * 1.5**2))
    assert events.counts[1] / events.counts[0] == pytest.approx(0.5 * kept, rel=0.05)
    assert events.window == (100, 200) and (drawn.parent >= -1).all()
    assert list(drawn.to_frame()) == ["node", "time", "lat", "lon", "parent"]
    assert drawn.to_frame().time.dt.year.unique().tolist() == [1970]


@pytest.mark.parametrize(
    ("when", "start"), [({"horizon": 30}, 200), ({"window": (201, 230)}, 201), ({"window": (199.5, 230)}, 199.5)]
)
def test_a_later_window_continues_from_the_history(when, start):
    # With one exponential kernel, n events at one time leave n * K / (1 - K) * exp(-(1 - K) * lag) descendants.
    fit = known_fit(np.full(20_000, 199.0), [[0.5, 0], [0, 0]], [0, 0])
    drawn = simulate_fit(fit, **when)
    known_until = min(start, 200)
    expected = 20_000 * np.exp(199 - known_until) * np.exp(-0.5 * (start - known_until))
    assert len(drawn.events) == pytest.approx(expected, rel=0.07)
    assert drawn.events.t.min() >= start and drawn.parent.min() == -2
    assert (drawn.parent < np.arange(len(drawn.events))).all()


def test_an_explosive_fit_runs_only_for_a_short_time():
    fit = known_fit([199.0], [[1.5, 0], [0, 0]], [1, 0])
    assert len(simulate_fit(fit, horizon=2).events) < 200
    with pytest.raises(InputError, match="explosive"):
        simulate_fit(fit)
