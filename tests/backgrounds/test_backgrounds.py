from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from experiments.scenes import shared_habits
from mstpp import Events, Hawkes
from mstpp.backgrounds import AdaptiveKDE, GaussianBumps, Learnt, Uniform
from mstpp.backgrounds.base import Evidence
from mstpp.backgrounds.tents import TentMap
from mstpp.backgrounds.timing import Steps, Timing


def gaussians(points, centres, widths):
    squared = ((points[:, None] - centres) ** 2).sum(axis=2)
    return np.exp(-squared / (2 * widths**2)) / (2 * np.pi * widths**2)


def plane(low, high, count):
    axis = low + (np.arange(count) + 0.5) * (high - low) / count
    return np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2), ((high - low) / count) ** 2


@pytest.fixture(scope="module")
def clumps():
    rng = np.random.default_rng(0)
    node = rng.integers(0, 3, 900)
    xy = rng.normal(np.array([[0, 0], [2, 1], [1, 3]])[node], 0.3)
    xy[:60] = xy[60:120]
    t = np.where(node == 0, rng.beta(2, 6, 900), rng.random(900)) * 60
    return Events.from_arrays(np.floor(t) + rng.beta(9, 5, 900), xy, node, dates=True)


def evidence_for(events):
    weights = np.random.default_rng(1).uniform(0.2, 1, len(events))
    return Evidence(events, 0.5, True, np.bincount(events.node, weights), weights, 1 - weights)


def test_adaptive_kde_matches_equation_3_2(clumps):
    evidence, xy = evidence_for(clumps), clumps.xy
    shape = AdaptiveKDE(neighbours=20).learn(evidence, None)
    widths = np.maximum(np.sort(np.linalg.norm(xy[:, None] - xy, axis=2))[:, 20], clumps.resolution)
    terms = gaussians(xy, xy, widths) * evidence.weights
    held_out = (terms.sum(axis=1) - np.diag(terms)) / (evidence.weights.sum() - evidence.weights)
    wanted = (0.9999 * held_out + 0.0001 / clumps.region.area) / clumps.duration
    np.testing.assert_allclose(shape.at_events, wanted, rtol=1e-8)


def test_gaussian_bumps_match_section_3_1(clumps):
    shape = GaussianBumps(eta=0.2).learn(evidence_for(clumps), None)
    beta = shape.background.places.mixing.toarray().T / clumps.counts[:, None]
    terms = gaussians(clumps.xy, clumps.xy, 0.2) * (clumps.xy[:, None] != clumps.xy).any(axis=2)
    wanted = (terms * beta[np.ix_(clumps.node, clumps.node)].T).sum(axis=1) + 0.0001 / clumps.region.area
    np.testing.assert_allclose(shape.at_events, wanted / clumps.duration, rtol=1e-8, atol=1e-11)
    assert np.all(np.diag(beta) * clumps.counts > 0.95)


def test_eta_is_learnt_without_collapsing_onto_repeated_places(clumps):
    fit = Hawkes.parametric(background=GaussianBumps(), max_lag=0.01, max_distance=0.01).fit(clumps)
    assert 0.06 < fit.background.places.widths[0] < 0.2


@pytest.mark.parametrize("spacing", [0.4, 0.002])
@pytest.mark.parametrize("blocks", [[slice(0, 200), slice(200, 900)], None])
def test_a_tent_map_leaves_out_exactly_each_block_or_event(clumps, spacing, blocks):
    weights = evidence_for(clumps).weights
    tents = TentMap(clumps.xy, weights, clumps.node, 3, spacing)
    position = (clumps.xy - tents._low) / spacing
    overlap = np.equal.outer(clumps.node, clumps.node) * weights
    for block in blocks or range(900):
        overlap[block, block] = 0
    totals = overlap.sum(axis=1)
    for axis in position.T:
        tent = np.maximum(0, 1 - np.abs(axis[:, None] - np.arange(axis.max() + 2)))
        overlap = overlap * (tent @ tent.T)
    found = tents.held_out_by_block(blocks) if blocks else tents.held_out()
    np.testing.assert_allclose(found * spacing**2, overlap.sum(axis=1) / totals, atol=1e-12)


@pytest.mark.parametrize(
    "settings", [Uniform(), Learnt(), AdaptiveKDE(), GaussianBumps()], ids=lambda b: type(b).__name__
)
def test_intensity_integral_and_samples_agree(clumps, settings):
    background = settings.learn(evidence_for(clumps), None).background.scaled(np.array([6000.0, 0, 0]))
    (start, end), (points, cell) = clumps.window, plane(-3, 6, 450 if isinstance(settings, Learnt) else 150)
    times = start + (np.arange(200_000) + 0.5) * (end + 10 - start) / 200_000
    rate = background.intensity(np.zeros(len(times), int), times)
    mass = np.cumsum(rate) * (times[1] - times[0])
    np.testing.assert_allclose(background.integral(np.zeros(200, int), times[::1000]), mass[::1000], atol=6)
    assert background.integral(np.array([0]), np.array([end])) == pytest.approx(6000)

    density = (
        background.intensity(np.zeros(len(points), int), np.full(len(points), times[900]), points) / rate[900] * cell
    )
    assert density.sum() == pytest.approx(1, abs=0.03)
    node, t, xy = background.sample(np.random.default_rng(0), start, end + 10)
    assert not node.any()
    assert len(t) == pytest.approx(mass[-1], abs=4 * np.sqrt(mass[-1]))
    assert stats.kstest(t, lambda at: np.interp(at, times, mass / mass[-1])).pvalue > 0.001
    mean = density @ points / density.sum()
    np.testing.assert_allclose(xy.mean(axis=0), mean, atol=0.06)
    spread = density @ np.abs(points - mean) / density.sum()
    np.testing.assert_allclose(np.abs(xy - mean).mean(axis=0), spread, rtol=0.06)


@pytest.mark.parametrize("floor", [0.0, 0.3])
def test_each_nodes_timing_integrates_to_one(floor):
    rng = np.random.default_rng(0)
    steps = [
        Steps("a", 0.25, True, rng.random((3, 4))),
        Steps("b", 1.5, False, rng.random((1, 7))),
        Steps("c", 2.5, False, rng.random((3, 4))),
    ]
    timing, times = Timing(5.0, 10.0, tuple(steps), floor), 5 + (np.arange(4000) + 0.5) / 400
    for node in range(3):
        mass = np.cumsum(timing.density(np.full(4000, node), times)) / 400
        assert mass[-1] == pytest.approx(1, abs=1e-10)
        np.testing.assert_allclose(timing.integral(np.full(4000, node), times + 1 / 800), mass)


@pytest.mark.parametrize("seed", range(5))
def test_data_without_structure_gets_the_uniform_background(seed):
    rng = np.random.default_rng(seed)
    events = Events.from_arrays(rng.uniform(0, 300, 4000), rng.random((4000, 2)), rng.integers(0, 8, 4000), dates=True)
    evidence = Evidence.at_start(events, 1.0, True)
    shape = Learnt().learn(evidence, None)
    assert shape.settled
    np.testing.assert_allclose(shape.at_events, Uniform().learn(evidence, None).at_events)


def test_own_haunts_and_meal_times_are_learnt():
    _, events = shared_habits(seed=1)
    background = Learnt().learn(Evidence.at_start(events, 0.2, True), None).background
    night, lunch = background.intensity(np.zeros(2, int), np.array([19_100 + 4 / 24, 19_100 + 12.5 / 24]))
    assert lunch > 50 * night
    haunt = events.xy[events.node == 0][:20]
    own, stranger = (background.intensity(np.full(20, node), np.full(20, 19_100.5), haunt) for node in (0, 29))
    assert np.median(own / stranger) > 50


def test_a_daily_rhythm_of_each_node_is_not_counted_again_as_a_weekly_one():
    rng = np.random.default_rng(0)
    node = rng.integers(0, 4, 6000)
    t = 19_000 + rng.integers(0, 300, 6000) + rng.normal(0.5 + 0.05 * node, 0.15) % 1
    events = Events.from_arrays(t, None, node, dates=True)
    (factor,) = Learnt().learn(Evidence.at_start(events, 1.0, False), None).background.timing.factors
    assert (factor.name, len(factor.values)) == ("hour of day", 4)


def test_a_weekend_peak_and_a_trend_are_learnt_from_dates_alone():
    rng = np.random.default_rng(0)
    days = np.arange(18_000, 18_700)
    rate = np.where(days % 7 == 2, 12, 4) * np.linspace(0.5, 1.5, 700)
    events = Events.from_arrays(np.repeat(days, rng.poisson(rate)), dates=True)
    background = Learnt().learn(Evidence.at_start(events, 3.0, False), None).background
    found = background.intensity(np.zeros(700, int), days.astype(float)) * len(events)
    assert np.abs(found / rate - 1).mean() < 0.08


def test_a_left_out_rhythm_keeps_its_level_in_a_short_record():
    rng = np.random.default_rng(0)
    t = 19_000 + rng.integers(0, 10, 8000) + rng.normal(0.5, 0.25, 8000) % 1
    events = Events.from_arrays(t, dates=True)
    shape = Learnt().learn(Evidence.at_start(events, 0.01, False), None)
    assert np.mean(shape.at_events / shape.background.intensity(events.node, events.t)) == pytest.approx(1, abs=0.01)


def test_a_nodes_quick_trend_does_not_learn_its_rhythm_again():
    rng = np.random.default_rng(0)
    node = rng.integers(0, 2, 8000)
    day = np.floor(10 * rng.beta(1 + node, 2 - node))
    events = Events.from_arrays(19_000 + day + rng.normal(0.3 + 0.4 * node, 0.22) % 1, None, node, dates=True)
    timing = Learnt().learn(Evidence.at_start(events, 0.01, False), None).background.timing
    assert timing.factors[-1].name == "own trend"
    by_hour = timing.factors[-1].at(0, np.arange(1, 9)[:, None] + np.arange(24) / 24).mean(axis=0)
    assert by_hour[5:10].mean() / by_hour[14:19].mean() == pytest.approx(1, abs=0.1)


def test_a_floor_fills_the_troughs_of_a_rhythm_times_a_season():
    rng = np.random.default_rng(0)
    summer_nights = np.floor(364 * rng.beta(5, 5, 6000)) + rng.normal(0, 0.08, 6000) % 1
    events = Events.from_arrays(19_000 + np.append(summer_nights, rng.uniform(0, 364, 2000)), dates=True)
    timing = Learnt().learn(Evidence.at_start(events, 1.0, False), None).background.timing
    winter_noons = np.zeros(20, int), 19_000.5 + np.arange(20)
    bare, floored = (each.density(*winter_noons).mean() * 8000 for each in (replace(timing, floor=0.0), timing))
    assert 1.5 * bare < floored < 1.2 * 2000 / 364
