"""Memory budgets, checkpoints, warm starts and Dask: none may change the answer."""

import logging
import shutil
from dataclasses import replace

import numpy as np
import pytest
from distributed import Client, LocalCluster, get_task_stream

from experiments.scenes import sparse_network
from mstpp import Events, FitWarning, Hawkes
from mstpp.backgrounds import Uniform
from mstpp.fitting.em import checkpoint, narrowing
from mstpp.kernels import Exponential, Gaussian, TimeHistogram
from mstpp.kernels.joint import Product
from mstpp.pairs import blocks, engine, sweep
from mstpp.pairs.support import Support
from mstpp.process import parents
from tests.scenes import one_way

MODEL = Hawkes(max_lag=6.0, max_distance=0.15)


@pytest.fixture(scope="module")
def events():
    return one_way(600)


@pytest.fixture(scope="module")
def fit(events):
    return MODEL.fit(events)


class Killed(Exception):
    pass


def kill_at(sweeps):
    def progress(stage, done, total):
        if done >= sweeps:
            raise Killed

    return progress


def test_pairs_beyond_the_budget_go_to_disk(events, fit, monkeypatch):
    written, on_disk = [], blocks._on_disk
    monkeypatch.setattr(blocks, "_on_disk", lambda chunks: written.append(1) or on_disk(chunks))
    assert (MODEL.fit(events, memory="1MB").K != fit.K).nnz == 0
    assert written


@pytest.mark.parametrize("settings", [{}, {"symmetric": True}, {"time": Exponential(), "space": Gaussian()}])
def test_leaving_dead_edges_out_of_the_climb_reaches_the_same_optimum(settings, monkeypatch):
    events = sparse_network(3000, nodes=40)[1]
    model = Hawkes(background=Uniform(), max_lag=3.0, max_distance=0.1, tolerance=1e-8, shrinkage=0, **settings)
    whole, narrowed, narrow = model.fit(events), [], engine.narrow_shard
    monkeypatch.setattr(narrowing, "_FEWEST_EDGES", 0)
    monkeypatch.setattr(engine, "narrow_shard", lambda *job: narrowed.append(1) or narrow(*job))
    fit = model.fit(events, memory="1MB")
    assert narrowed
    assert np.all(np.diff(fit.history) >= 0)
    assert fit.log_likelihood == pytest.approx(whole.log_likelihood, abs=0.02)
    np.testing.assert_allclose(fit.K.toarray(), whole.K.toarray(), atol=0.01)


def test_new_data_needs_no_new_compilation(fit):
    before = sweep._sweep_chunk._cache_size()
    for seed, duration in enumerate((20, 90, 400)):
        Hawkes().fit(one_way(duration, seed))
    assert sweep._sweep_chunk._cache_size() == before


def test_P_can_keep_only_the_likeliest_parents(fit):
    short = replace(fit, max_parents=2)
    assert np.diff(short.P.indptr).max() == 3
    columns = fit.P[:, :2000].toarray()
    np.fill_diagonal(columns, 0)
    np.testing.assert_allclose(short.p_left_out[:2000], np.sort(columns[:2000], axis=0)[:-2].sum(axis=0), atol=1e-8)
    np.testing.assert_allclose(short.parents.p_parent, fit.parents.p_parent, atol=1e-11)
    assert not fit.p_left_out.any()


def test_a_slow_temporal_kernel_still_names_the_likeliest_parent(monkeypatch):
    fit = Hawkes.temporal().fit(one_way(100))
    whole = fit.parents
    monkeypatch.setattr(parents, "_MOST_PAIRS_WITHOUT_SPACE", 0)
    short = replace(fit)
    assert short.P.nnz < fit.P.nnz / 3
    assert short.parents.equals(whole)


@pytest.mark.parametrize(
    "model", [MODEL, Hawkes.parametric(shrinkage=0.3), Hawkes.temporal()], ids=["default", "shrunk", "temporal"]
)
def test_a_killed_fit_resumes_to_the_same_answer(model, tmp_path, monkeypatch):
    events, path = one_way(150), tmp_path / "checkpoint"
    monkeypatch.setattr(checkpoint, "_SHORTEST_INTERVAL", 0)
    monkeypatch.setattr(checkpoint, "_WORK_PER_SAVE", 0)
    steps = []
    whole = model.fit(events, progress=lambda stage, done, total: steps.append(done))
    for moment in (max(steps) // 3, max(steps) - 1):
        with pytest.raises(Killed):
            model.fit(events, checkpoint=path, progress=kill_at(moment))
    stages = []
    resumed = model.fit(events, checkpoint=path, progress=lambda stage, done, total: stages.append(stage))
    assert stages[0] == "resuming"
    assert len(stages) < len(steps)
    assert (resumed.K != whole.K).nnz == 0
    assert (model.fit(events, checkpoint=path).K != whole.K).nnz == 0


def test_a_checkpoint_from_other_data_or_settings_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "_SHORTEST_INTERVAL", 0)
    events, kept, path = one_way(60), tmp_path / "kept", tmp_path / "checkpoint"
    with pytest.raises(Killed):
        MODEL.fit(events, checkpoint=kept, progress=kill_at(3))
    for model, data, size in (
        (MODEL, one_way(60, seed=1), None),
        (replace(MODEL, max_lag=5.0), events, None),
        (MODEL, events, 500),
    ):
        shutil.copy(kept, path)
        path.write_bytes(path.read_bytes()[:size])
        with pytest.warns(FitWarning, match="checkpoint from other data or settings"):
            found = model.fit(data, checkpoint=path)
        assert (found.K != model.fit(data).K).nnz == 0


def test_starting_from_an_earlier_fit_takes_fewer_sweeps(events):
    model = Hawkes.parametric(background=Uniform(), shrinkage=0)
    earlier = model.fit(events.select(events.t < 550, window=(0, 550)))
    cold, warm = [], []
    fresh = model.fit(events, progress=lambda stage, done, total: cold.append(done))
    continued = model.fit(events, start=earlier, progress=lambda stage, done, total: warm.append(done))
    np.testing.assert_allclose(continued.K.toarray(), fresh.K.toarray(), atol=2e-3)
    assert warm[-1] < cold[-1]


def test_dask_workers_give_the_same_K_even_if_one_is_killed(events, fit):
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **local) as cluster, Client(cluster) as client:
        held = []

        def kill_a_worker(stage, done, total):
            if done == 10 and not held:
                held.extend(len(keys) for keys in client.has_what().values())
                cluster.workers[0].process.process._process.kill()

        found, stages = MODEL.fit(events, client=client, progress=kill_a_worker), {}
        with get_task_stream(client) as stream:
            found.compute("edges", "P", client=client, progress=lambda stage, *count: stages.update({stage: count}))
    assert len(stream.data) > 2
    assert list(stages) == ["testing edges", "finding parents"]
    assert all(done == total for done, total in stages.values())
    np.testing.assert_allclose(found.edges.p_value, fit.edges.p_value, rtol=1e-4)
    assert abs(found.P - fit.P).max() < 1e-7
    assert len(held) == 2
    assert min(held) > 0
    np.testing.assert_allclose(found.K.toarray(), fit.K.toarray(), atol=1e-9)


@pytest.mark.parametrize("nodes", [16, 17, 182, 255, 256, 300])
def test_the_sweep_is_right_at_each_width_of_its_edge_numbers(nodes):
    rng = np.random.default_rng(nodes)
    node = np.append(rng.integers(0, nodes, 400), [0, 0, nodes - 1, nodes - 1])
    events = Events.from_arrays(np.arange(404.0), None, node, nodes=range(nodes))
    K, kernels = rng.random((nodes, nodes)), (Product(TimeHistogram([0, 50], [1]), None),)
    pairs = engine.PairEngine(events, blocks.Layout(nodes, kernels, Support(50.0)), 10**10)
    pairs.set_background(np.ones(404))
    found = pairs.sweep(K.T.ravel()[pairs.edges.keys], np.ones(nodes), kernels)
    wanted = [1 + K[node[max(j - 50, 0) : j], node[j]].sum() / 50 for j in range(404)]
    np.testing.assert_allclose(found.intensity, wanted)
