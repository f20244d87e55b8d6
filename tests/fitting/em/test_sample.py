"""Large files, whose kernels are learnt from a sample of the events."""

import numpy as np
import pytest
from scipy import sparse

from experiments import scenes
from mstpp import Events, Hawkes, simulate
from mstpp.fitting.em import checkpoint, driver, sample
from mstpp.fitting.em.sample import Sample
from mstpp.kernels import Exponential, Gaussian

MODEL = Hawkes.multiscale()


@pytest.fixture
def sizes(monkeypatch):
    """Make small files count as large, and list the size of each sample that a fit starts on."""
    seen, begin = [], driver.Driver._begin
    monkeypatch.setattr(driver, "FIRST_SIZE", 4000)
    monkeypatch.setattr(sample, "_CHILDREN", 400)
    monkeypatch.setattr(sample, "_FEWEST_OF_A_NODE", 500)
    monkeypatch.setattr(
        driver.Driver, "_begin", lambda self, earlier: seen.append(len(self.sample.children)) or begin(self, earlier)
    )
    return seen


def test_large_nodes_are_thinned_and_small_ones_are_kept_whole_or_not_at_all():
    counts = np.append([60_000, 30_000], np.full(3000, 30))
    node = np.random.default_rng(0).permutation(np.repeat(np.arange(len(counts)), counts))
    share = Sample(Events.from_arrays(np.arange(len(node)), None, node, nodes=range(len(counts))), 18_000).share
    np.testing.assert_allclose(share[:2], 0.1, rtol=0.06)
    assert set(share[2:]) == {0, 1}
    assert share[2:].sum() == pytest.approx(300, abs=1)


@pytest.mark.parametrize("nodes", [8, 400], ids=["few nodes", "many nodes"])
def test_a_sample_gives_nearly_the_answer_of_all_events(nodes, sizes, monkeypatch):
    rng = np.random.default_rng(0)
    K = sparse.csr_array(
        (np.full(3 * nodes, 0.15), (np.repeat(np.arange(nodes), 3), rng.integers(nodes, size=3 * nodes)))
    )
    K.resize(nodes, nodes)
    events = simulate(K, 8 / nodes, Exponential(1.0), Gaussian(0.02), duration=1000, confine=True).events
    sampled = MODEL.fit(events)
    monkeypatch.setattr(driver, "FIRST_SIZE", len(events))
    whole = MODEL.fit(events)
    assert sizes == [pytest.approx(4000, rel=0.1), len(events)]
    assert sampled.branching_ratio == pytest.approx(whole.branching_ratio, abs=0.03)
    assert np.linalg.norm((sampled.K - whole.K).data) < 0.5 * np.linalg.norm((whole.K - K).data)
    np.testing.assert_allclose(sampled.P.sum(axis=0), 1, atol=1e-6)


def test_a_sample_with_too_little_triggering_gives_way_to_all_events(sizes):
    rng = np.random.default_rng(0)
    events = Events.from_arrays(rng.uniform(0, 365, 13_000), rng.random((13_000, 2)), rng.integers(3, size=13_000))
    assert MODEL.fit(events).p_triggering > 0.05
    assert sizes[0] < sizes[-1] == len(events)


def test_a_sampled_fit_keeps_its_mask_and_resumes_to_the_same_answer(sizes, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "_SHORTEST_INTERVAL", 0)
    K, events = scenes.sparse_network(14_000, 8)
    model = Hawkes.multiscale(mask=K.toarray() > 0)
    first, resumed = (model.fit(events, checkpoint=tmp_path / "checkpoint") for _ in range(2))
    assert len(sizes) == 1
    assert (first.K != resumed.K).nnz == 0
    assert not first.K.toarray()[K.toarray() == 0].any()
