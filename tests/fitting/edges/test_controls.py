"""Events whose right answer is known: small forms of experiments/controls.py."""

import numpy as np
import pandas as pd
import pytest

import mstpp
from experiments import known_answers, scenes
from experiments.controls import sure_edges
from mstpp import BayesianHawkes, Events, Hawkes, graph
from mstpp.backgrounds import Learnt
from mstpp.backgrounds.uniform import FittedUniform
from mstpp.fitting.edges import pooling
from tests.scenes import one_way

MODELS = [Hawkes.multiscale, Hawkes.nonparametric, Hawkes.parametric, Hawkes.temporal]


def noise(seed, size=400, nodes=4):
    rng = np.random.default_rng(seed)
    t = 19_000 + rng.uniform(0, 365, size)
    return Events.from_arrays(
        np.floor(t) if seed % 2 else t, rng.random((size, 2)), rng.integers(nodes, size=size), dates=True
    )


def addresses(seed, size=3000):
    """Four nodes whose events recur, at random times, at many addresses that only two of them share."""
    rng = np.random.default_rng(seed)
    address = (1200 * rng.random(size) ** 2).astype(int)
    node = 2 * (address % 2) + rng.integers(2, size=size)
    return Events.from_arrays(
        19_000 + rng.uniform(0, 364, size), rng.uniform(0, 10, (1200, 2))[address], node, dates=True
    )


@pytest.mark.parametrize("model", MODELS)
def test_noise_shows_no_triggering(model):
    fits = [model().fit(noise(seed)) for seed in range(8)]
    assert sum(fit.p_triggering < 0.05 for fit in fits) <= 1
    assert all((fit.edges["q_value"] >= fit.p_triggering).all() for fit in fits)


@pytest.mark.parametrize("model", [Hawkes.multiscale, Hawkes.nonparametric, Hawkes.parametric, BayesianHawkes])
def test_shared_addresses_are_background(model):
    fit = model(max_lag=30, max_distance=0.3).fit(addresses(0))
    assert not len(sure_edges(fit, loops=True)[0])
    assert fit.branching_ratio < 0.03


def test_without_the_control_they_pass_for_triggering():
    background = Learnt(own_maps=False, fixed_places=False)
    assert len(sure_edges(Hawkes(max_lag=30, max_distance=0.3, background=background).fit(addresses(0)))[0]) >= 1
    background = Learnt(own_maps=False)
    assert not len(sure_edges(Hawkes(max_lag=30, max_distance=0.3, background=background).fit(addresses(0)))[0])


def test_an_edge_planted_among_those_addresses_is_found_at_its_weight():
    rng, events = np.random.default_rng(1), addresses(1)
    parents = np.flatnonzero(events.node == 0)[::8]
    t = np.append(events.t, events.t[parents] + rng.exponential(2, len(parents)))
    xy = np.vstack([events.xy, rng.normal(events.xy[parents], 0.03)])
    fit = Hawkes.multiscale().fit(Events.from_arrays(t, xy, np.append(events.node, [2] * len(parents)), dates=True))
    assert list(zip(*sure_edges(fit, loops=True), strict=True)) == [(0, 2)]
    assert fit.K[0, 2] == pytest.approx(1 / 8, rel=0.25)


def test_shuffling_removes_true_edges_and_keeps_each_nodes_times_and_places():
    events = one_way(200)
    shuffled = known_answers.shuffled(events, 0)
    for node in range(5):
        np.testing.assert_array_equal(shuffled.t[shuffled.node == node], events.t[events.node == node])
        assert set(shuffled.xy[shuffled.node == node, 0]) == set(events.xy[events.node == node, 0])
    assert Hawkes.multiscale().fit(events).p_triggering < 1e-6
    assert Hawkes.parametric().fit(shuffled).branching_ratio < 0.1


def test_among_many_nodes_no_event_vouches_for_its_own_edge():
    K, events = scenes.crowd(200, seed=0)
    square = FittedUniform(np.ones(200), 0.0, mstpp.Region.box(0, 0, 1, 1))
    model = {"background": square, "max_lag": scenes.MAX_LAG, "max_distance": scenes.MAX_DISTANCE}
    pooled, plain = (Hawkes.parametric(shrinkage=each, **model).fit(events) for each in ("pooled", 0))
    assert plain.branching_ratio > 0.65
    assert pooled.branching_ratio == pytest.approx(0.5, abs=0.06)
    assert pooled.mean_lag == pytest.approx(1, rel=0.2)
    assert graph.edge_recovery(pooled.K, K, directed=True).auc > 0.9
    np.testing.assert_allclose(pooled.P.sum(axis=0), 1, atol=1e-6)


def test_triggering_too_thin_for_any_one_edge_still_shows_in_the_overall_test():
    events = mstpp.simulate(
        0.3, 10.0, mstpp.kernels.Exponential(1.0), mstpp.kernels.Gaussian(0.03), duration=100
    ).events
    labels = np.random.default_rng(0).integers(100, size=len(events))
    fit = Hawkes.parametric().fit(Events.from_arrays(events.t, events.xy, labels))
    assert fit.p_triggering < 1e-6
    assert len(sure_edges(fit)[0]) <= 1


def test_an_outbreak_gets_both_answers():
    rng, t, cases = np.random.default_rng(0), np.zeros(40), []
    while len(t):
        cases.append(t)
        t = np.repeat(t, rng.poisson(np.where(t < 110, 1.7, 0.6)))
        t = t + rng.gamma(4, 3.5, len(t))
    with pytest.warns(mstpp.FitWarning, match="Contagion or trend"):
        fit = Hawkes.temporal().fit(Events.from_arrays(np.concatenate(cases)))
    assert fit.branching_range[0] == fit.branching_ratio < 0.5
    assert fit.branching_range[1] > 0.9


def test_without_a_trend_the_range_is_one_number():
    fit = Hawkes.parametric(background=Learnt(trend=False)).fit(one_way(100))
    assert fit.branching_range == (fit.branching_ratio,) * 2


def test_daylight_saving_invents_no_edges():
    rng = np.random.default_rng(0)
    when = pd.Timestamp("2023-01-01") + pd.to_timedelta(
        rng.integers(365, size=1800) + rng.normal(8, 0.2, 1800) / 24, "D"
    )
    table = pd.DataFrame({"who": rng.choice(list("abcdef"), 1800), "time": when.round("s").astype(str)})
    events = mstpp.read_events(table, node="who", timezone="America/Chicago", places=False)
    fit = Hawkes.temporal().fit(events)
    assert not len(sure_edges(fit)[0])
    assert sorted(events.to_frame()["time"]) == sorted(when.round("s"))
    # The rhythm peaks at eight on the wall, in winter and in summer, and still integrates to the background's count.
    for day in ("2023-01-15", "2023-07-15"):
        hours = [f"{day} {hour:02}:00" for hour in range(24)]
        assert fit.background.intensity(np.zeros(24, int), mstpp.checks.rates.as_times(events, hours)).argmax() == 8
    t = np.linspace(*events.window, 400_001)
    rate = fit.background.intensity(np.zeros(len(t), int), t)
    assert np.trapezoid(rate, t) == pytest.approx(fit.background_counts[0], rel=2e-3)


def test_pooling_the_targets_in_groups_changes_little(monkeypatch):
    events, model = scenes.sparse_network(12_000, 20)[1], Hawkes.parametric(max_lag=7, max_distance=0.195)
    together, groups, cut = model.fit(events), [], pooling._groups
    monkeypatch.setattr(pooling, "_BYTES_PER_GROUP", 1)
    monkeypatch.setattr(pooling, "_groups", lambda *parts: groups.append(cut(*parts)) or groups[-1])
    apart = model.fit(events)
    assert len(groups[-1]) > 1
    np.testing.assert_allclose(apart.K.toarray(), together.K.toarray(), atol=0.02)
    np.testing.assert_allclose(apart.P.sum(axis=0), 1, atol=1e-6)
    assert apart.branching_ratio == pytest.approx(together.branching_ratio, abs=0.005)


def test_a_longest_lag_beyond_the_window_invents_nothing():
    events = addresses(2)
    fortnight = Events.from_arrays(19_000 + (events.t - 19_000) / 26, events.xy, events.node, dates=True)
    fit = Hawkes.multiscale(max_lag=30, max_distance=0.3).fit(fortnight)
    assert fit.max_lag < 2
    assert not len(sure_edges(fit, loops=True)[0])


def test_shuffled_shootings_show_no_triggering(data):
    fits = [Hawkes.multiscale().fit(known_answers.shuffled(known_answers.shootings(), seed)) for seed in range(8)]
    assert sum(fit.p_triggering < 0.05 for fit in fits) <= 1
    assert max(fit.branching_ratio for fit in fits) < 0.03
