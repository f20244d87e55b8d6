from dataclasses import astuple, replace

import numpy as np
import pytest
import shapely

import mstpp
from mstpp.kernels import Exponential, Gaussian
from mstpp.simulation import poisson
from mstpp.unreported import Centres, Districts, correct, correct_over_rates, thin
from mstpp.unreported.pair_counts import Bins, relatives
from mstpp.unreported.process import Sample


def errors(found, truth):
    return np.abs(np.divide(astuple(found), astuple(truth)) - 1)


def test_weighted_counts_match_a_loop_over_all_pairs():
    rng = np.random.default_rng(0)
    t, xy, weights = np.sort(rng.uniform(0, 10, 300)), rng.random((300, 2)), rng.uniform(1, 5, 300)
    bins = Bins(np.array([0, 0.2, 1.0]), np.array([0, 0.1, 0.15, 0.3]), 10.0)
    counts = bins.measure(Sample(t, xy, weights), rng)
    i, j = np.tril_indices(300, -1)
    distance, edges = np.hypot(*(xy[i] - xy[j]).T), (bins.lags, bins.distances)
    slow = np.histogram2d(t[i] - t[j], distance, edges, weights=weights[i] * weights[j])[0]
    np.testing.assert_allclose(counts.excess + counts.chance, slow / weights.sum(), rtol=1e-6)


def test_closed_form_counts_the_relatives_in_simulated_families():
    simulation = mstpp.simulate(0.5, 1, Exponential(1), Gaussian(1), duration=60_000)
    t, xy, root = simulation.events.t, simulation.events.xy, np.arange(len(simulation.parent))
    while (older := simulation.parent[root] >= 0).any():
        root[older] = simulation.parent[root[older]]
    order = np.argsort(root, kind="stable")
    t, xy, root = t[order], xy[order], root[order]
    lags, distances, seen = np.array([0.5, 2, 8]), np.array([1, 2, np.inf]), np.zeros((3, 3))
    for k in range(1, np.bincount(root).max()):
        same = root[k:] == root[:-k]
        lag, distance = (t[k:] - t[:-k])[same], np.hypot(*(xy[k:] - xy[:-k])[same].T)
        seen += (lag <= lags[:, None]).astype(float) @ (distance[:, None] <= distances)
    np.testing.assert_allclose(relatives(0.5, lags, distances), seen / len(t), rtol=0.04)


def test_recovers_what_naive_em_misses(whole, truth):
    result = correct(thin(whole, 0.3), 0.3, background="uniform", bootstrap=12)
    assert result.converged
    assert errors(result.estimate, truth).max() < 0.1
    assert errors(result.naive, truth)[:2].min() > 0.25
    assert (np.array(astuple(result.lower)) < astuple(truth)).all()
    assert (np.array(astuple(result.upper)) > astuple(truth)).all()
    assert result.groups["estimated"].sum() == pytest.approx(len(whole), rel=0.03)


@pytest.mark.parametrize("form", ["polygons", "labels"])
def test_rates_that_differ_by_district(whole, truth, form):
    districts = Districts([shapely.box(0, 0, 8, 16), shapely.box(8, 0, 16, 16)], [0.2, 0.6], ["west", "east"])
    seen = thin(whole, districts)
    labels = np.where(seen.xy[:, 0] < 8, "west", "east")
    reporting, by = (districts, None) if form == "polygons" else ({"west": 0.2, "east": 0.6}, labels)
    result = correct(seen, reporting, by=by, bootstrap=5)
    assert errors(result.estimate, truth).max() < 0.12
    cells = result.hot_spots(50, cells=(2, 1), samples=20)
    assert list(cells["x"]) == [12, 4]
    np.testing.assert_allclose(cells["reported"] / cells["total"], [0.6, 0.2], rtol=0.05)
    assert cells["total"][0] == pytest.approx(cells["total"][1], rel=0.1)


def test_given_centres_count_the_background_beyond_the_region(whole):
    # Half of this Gaussian lies west of the region, and a two-sigma tail is lost on the other three sides.
    centres, rng = Centres([[0, 8]], 4), np.random.default_rng(0)
    xy = centres.sample(rng, 6000)
    xy = xy[whole.region.contains(*xy.T)]
    events = mstpp.Events.from_arrays(rng.uniform(0, 100, len(xy)), xy, window=(0, 100), region=whole.region)
    result = correct(thin(events, 0.5), 0.5, background=centres, bootstrap=5)
    assert result.estimate.background_rate == pytest.approx(60, rel=0.15)


def test_times_alone():
    events = mstpp.simulate(0.6, 0.2, Exponential(2), duration=60_000).events
    estimate = correct(thin(events, 0.4), 0.4, bootstrap=8).estimate
    assert astuple(estimate)[:3] == pytest.approx((0.2, 0.6, 0.5), rel=0.1)
    assert estimate.mean_distance is None


def test_dates_without_a_time_of_day(whole, truth):
    seen = thin(whole, 0.3)
    seen = mstpp.Events.from_arrays(np.floor(seen.t) + 19_000, seen.xy, region=seen.region, dates=True)
    assert errors(correct(seen, 0.3, background="uniform", bootstrap=8).estimate, truth).max() < 0.15


@pytest.mark.parametrize("region", [None, (0, 0, 1, 1)])
@pytest.mark.parametrize("seed", range(3))
def test_no_triggering_is_invented(region, seed):
    with pytest.warns(mstpp.FitWarning, match="no clear triggering"):
        result = correct(poisson(10, duration=100, region=region, seed=seed).events, 0.5, bootstrap=5)
    assert result.estimate.branching_ratio == result.lower.branching_ratio == 0
    assert result.estimate.background_rate == pytest.approx(20, rel=0.1)
    assert result.lower.background_rate < result.estimate.background_rate < result.upper.background_rate


def test_a_lower_rate_means_more_triggering_and_the_seed_decides(whole):
    seen = thin(whole, 0.3)
    seen = replace(seen.select(seen.t < 100), window=(0.0, 100.0))
    results = correct_over_rates(seen, [0.6, 0.2], background="uniform", bootstrap=5)
    assert results[0.2].estimate.branching_ratio > results[0.6].estimate.branching_ratio + 0.1
    assert correct(seen, 0.6, background="uniform", bootstrap=5).estimate == results[0.6].estimate
