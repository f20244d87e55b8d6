"""Edge tests, and what users know in advance."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

import mstpp
from mstpp import Hawkes
from mstpp.backgrounds import Uniform
from mstpp.backgrounds.uniform import FittedUniform
from mstpp.fitting.edges import profiles, ratios
from mstpp.kernels import Exponential, Gaussian
from mstpp.simulation import block_model
from tests import slow
from tests.scenes import ONE_WAY, one_way


@pytest.mark.parametrize("compiled_entries", [0, np.inf], ids=["matrices", "compiled"])
@pytest.mark.parametrize("model", [Hawkes.parametric, Hawkes.temporal])
def test_ratios_and_intervals_match_a_general_optimiser(model, compiled_entries, monkeypatch):
    monkeypatch.setattr(profiles, "_COMPILED_ENTRIES", compiled_entries)
    # With no model, the kernels count as known, and a ratio has one degree of freedom.
    fit = replace(model(background=Uniform(), shrinkage=0).fit(one_way(60, sigma=0.05, rate=0.6)), model=None)
    events, G, exposure = fit.events, slow.kernel_matrix(fit), slow.exposure(fit)
    by_source = np.eye(5)[events.node].T @ G
    volume = events.duration * (1 if fit.space is None else events.region.area)

    def best(target, source=None, value=None):
        X = np.column_stack([by_source[:, events.node == target].T, np.full(events.counts[target], 1 / volume)])
        X = X / np.append(exposure[:, target], 1)
        bounds = [(1e-12, None)] * 6
        if source is not None:
            bounds[source] = (value * exposure[source, target],) * 2

        def loss(counts):
            return counts.sum() - np.log(X @ counts).sum(), 1 - X.T @ (1 / (X @ counts))

        return -optimize.minimize(
            loss, np.full(6, 5.0), jac=True, bounds=bounds, options={"ftol": 1e-15, "gtol": 1e-9}
        ).fun

    assert len(fit.edges) >= 6
    for edge in fit.edges.itertuples():
        top = best(edge.target)
        ratio = 2 * (top - best(edge.target, edge.source, 0))
        found = stats.chi2.isf(2 * edge.p_value, 1) if edge.p_value < 1 else 0
        assert found == pytest.approx(ratio, abs=0.01)
        assert 2 * (top - best(edge.target, edge.source, edge.upper)) == pytest.approx(3.84, abs=0.1)
        if ratio > 3.85:
            assert 2 * (top - best(edge.target, edge.source, edge.lower)) == pytest.approx(3.84, abs=0.1)
        else:
            assert edge.lower == 0

    all_pairs = np.append(fit.edges.p_value, np.ones(25 - len(fit.edges)))
    q_value = np.maximum(stats.false_discovery_control(all_pairs)[: len(fit.edges)], fit.p_triggering)
    np.testing.assert_allclose(fit.edges.q_value, q_value)


def test_an_event_that_only_one_edge_can_explain_makes_that_edge_certain():
    region = mstpp.Region.box(0, 0, 1, 1)
    events = mstpp.Events.from_arrays([1, 2, 3], [[0.99, 0.5], [1.01, 0.5], [0.2, 0.2]], [0, 1, 1], region=region)
    background = FittedUniform(np.ones(2), 1.0, region)
    fit = mstpp.Fit.from_parameters(events, [[0, 0.5], [0, 0]], Exponential(1.0), Gaussian(0.02), background)
    assert fit.edges.p_value.item() < 1e-20


def test_p_values_and_intervals_keep_their_promises():
    small, covered = [], []
    for seed in range(8):
        edges = Hawkes.parametric(background=Uniform()).fit(one_way(150, seed)).edges
        true = ONE_WAY[edges.source, edges.target]
        small.append((edges.p_value[true == 0] < 0.05).sum())
        covered += list(((edges.lower <= true) & (true <= edges.upper))[true > 0])
    assert sum(small) <= 0.08 * 8 * 20
    assert len(covered) == 40
    assert np.mean(covered) >= 0.85


def test_among_many_nodes_only_candidates_are_refitted_and_no_discovery_is_lost(monkeypatch):
    K = np.kron(np.eye(8), ONE_WAY)
    events = mstpp.simulate(K, 0.3, Exponential(1.0), Gaussian(0.02), duration=300, confine=True).events
    fit = Hawkes.parametric(background=Uniform(), shrinkage=0).fit(events)
    full = fit.edges.set_index(["source", "target"])
    monkeypatch.setattr(ratios, "_ALL_REFITTED", 20)
    found = replace(fit).edge_arrays
    full, refitted = full.loc[list(zip(found["source"], found["target"], strict=True))], found["refitted"]
    assert 0 < refitted.sum() < len(refitted) / 2
    assert np.all(found["p_value"][~refitted] == 1)
    discovered = full.q_value.to_numpy() < 0.05
    assert discovered.sum() >= 40
    assert np.all(found["q_value"][discovered] < 0.05)
    assert np.all(full.q_value[found["q_value"] < 0.05] < 0.1)
    np.testing.assert_allclose(np.log(found["p_value"][refitted]), np.log(full.p_value[refitted]), rtol=0.03)
    np.testing.assert_allclose(found["upper"][refitted], full.upper[refitted], rtol=0.02)
    np.testing.assert_allclose(found["upper"], full.upper, rtol=0.15)


@pytest.mark.parametrize("model", [Hawkes.parametric, Hawkes.temporal])
def test_a_symmetric_fit_is_symmetric_and_nested_in_the_free_one(model):
    K = (ONE_WAY + ONE_WAY.T) / 2
    events = mstpp.simulate(K, 0.2, Exponential(1.0), Gaussian(0.02), duration=3000, confine=True).events
    free, fit = (model(background=Uniform(), symmetric=symmetric).fit(events) for symmetric in (False, True))
    assert (fit.K != fit.K.T).nnz == 0
    np.testing.assert_allclose(fit.K.toarray(), K, atol=0.07)
    assert free.log_likelihood - 15 < fit.log_likelihood < free.log_likelihood
    edges = fit.edges.set_index(["source", "target"])
    assert edges.loc[0, 1].equals(edges.loc[1, 0].rename((0, 1)))
    assert edges.loc[0, 1].q_value < 1e-6
    assert 0.01 < edges.loc[0, 1].weight - edges.loc[0, 1].lower < 0.08


@pytest.mark.parametrize("model", [Hawkes.nonparametric, Hawkes.temporal])
def test_a_mask_forbids_every_other_edge(model):
    events, allowed = one_way(150), [(0, 1), (1, 2), (4, 0)]
    fit = model(mask=allowed, background=Uniform()).fit(events)
    assert {(0, 1), (1, 2)} <= set(zip(*fit.K.nonzero(), strict=True)) <= set(allowed)
    matrix = np.zeros((5, 5))
    matrix[tuple(np.transpose(allowed))] = 1
    assert (model(mask=matrix, background=Uniform()).fit(events).K != fit.K).nnz == 0
    assert fit.edges.q_value[1] == pytest.approx(max(1.5 * fit.edges.p_value[1], fit.p_triggering))


def test_shrinkage_chosen_on_held_out_events_brings_K_nearer_the_truth():
    K = block_model(seed=0, radius=0.6).K.toarray()
    events = mstpp.simulate(K, 0.2, Exponential(0.6), Gaussian(0.2), duration=200).events
    plain, shrunk = (Hawkes.parametric(background=Uniform(), shrinkage=s).fit(events) for s in (0, "auto"))
    assert shrunk.shrinkage > 0
    assert np.all(np.diff(shrunk.history) >= 0)
    assert np.linalg.norm(shrunk.K - K) < 0.95 * np.linalg.norm(plain.K - K)
