"""Knox's table against a loop over all pairs, and where the answer is known."""

import itertools
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest

import mstpp
from mstpp import Events, InputError, analysis, plots
from mstpp.analysis.knox import PairCounter
from mstpp.kernels import Exponential, Gaussian

LAGS, DISTANCES = np.array([1.0, 3, 7]), np.array([1.0, 2, 5])


def on_a_lattice(size=150):
    """Whole times and places, so that many pairs are tied or lie exactly on an edge."""
    rng = np.random.default_rng(0)
    return Events.from_arrays(rng.integers(30, size=size), rng.integers(12, size=(size, 2)), rng.integers(3, size=size))


def slow_table(t, pairs, distance, distances=DISTANCES):
    table = np.zeros((len(distances), len(LAGS)), int)
    for i, j in pairs:
        if 0 <= t[j] - t[i] < LAGS[-1] and distance(i, j) < distances[-1]:
            table[sum(distance(i, j) >= distances), sum(t[j] - t[i] >= LAGS)] += 1
    return table.ravel().tolist()


def two_kinds(own, between, seed):
    K = np.array([[own, between], [0, own]])
    return mstpp.simulate(K, 1.0, Exponential(1.0), Gaussian(0.02), duration=120, nodes="AB", seed=seed).events


@pytest.mark.parametrize("way", ["counts_by_one_search", "counts_by_new_searches"])
@pytest.mark.parametrize(("metric", "norm"), [("euclidean", 2), ("manhattan", 1)])
@pytest.mark.parametrize("one_kind", [True, False])
def test_both_ways_count_as_a_loop_does(way, metric, norm, one_kind):
    events = on_a_lattice()
    sources, targets = (np.flatnonzero(one_kind | (events.node == node)) for node in (0, 1))

    def assignment(seed):
        place = np.arange(len(events))
        place[targets] = np.random.default_rng(seed).permutation(targets)
        return place

    counter = PairCounter(events.t, events.xy, None, sources, targets, DISTANCES, LAGS, metric)
    tables = list(getattr(counter, way)(assignment, [0, 1]))
    for seed in (0, 1):
        xy = events.xy[assignment(seed)]
        pairs = itertools.combinations(sources, 2) if one_kind else itertools.product(sources, targets)
        assert tables[seed].tolist() == slow_table(
            events.t, pairs, lambda i, j, xy=xy: np.linalg.norm(xy[i] - xy[j], norm)
        )


def test_degrees_are_measured_on_the_globe_and_a_whole_day_is_never_less():
    rng = np.random.default_rng(1)
    hours, lat = rng.integers(24 * 20, size=120), rng.choice([10, 60], 120) + rng.random(120) / 10
    lon, time = rng.random(120) / 10, pd.Timestamp("2024-01-01 00:07") + pd.to_timedelta(hours, "h")
    events = mstpp.read_events(pd.DataFrame({"time": time, "lat": lat, "lon": lon}), keep_far=True)
    found = analysis.near_repeat(events, lags=["24h", "3d", "1w"], distances=["1000m", "2km", 5], permutations=2)
    globe, pairs = pyproj.Geod(ellps="WGS84"), list(itertools.combinations(np.argsort(hours), 2))
    slow = np.zeros((3, 3), int)
    for i, j in pairs:
        km, gap = globe.inv(lon[i], lat[i], lon[j], lat[j])[2] / 1000, hours[j] - hours[i]
        if km < 5 and gap < 168:
            slow[sum(km >= DISTANCES), sum(gap >= 24 * LAGS)] += 1
    assert found.table["pairs"].tolist() == slow.ravel().tolist()


@pytest.mark.parametrize("nodes", [{}, {"from_node": 0, "to_node": "1"}])
def test_expected_is_the_product_of_the_margins(nodes):
    events = on_a_lattice()
    table = analysis.near_repeat(events, lags=LAGS, distances=DISTANCES, permutations=1999, **nodes).table
    sides = [np.flatnonzero(events.node == node) for node in (0, 1)]
    i, j = np.array(list(itertools.product(*sides) if nodes else itertools.combinations(range(len(events)), 2))).T
    lag, distance = events.t[j] - events.t[i], np.hypot(*(events.xy[j] - events.xy[i]).T)
    # Between kinds, only the more numerous moves, so the margins multiply for each event of the other.
    still = i if len(sides[0]) < len(sides[1]) else j
    fixed = still if nodes else np.zeros(len(i), int)
    for cell in table.itertuples():
        near = (cell.distance_from <= distance) & (distance < cell.distance_to)
        soon = (cell.lag_from <= lag) & (lag < cell.lag_to)
        exact = sum(near[fixed == k].sum() * soon[fixed == k].mean() for k in np.unique(fixed))
        assert cell.expected == pytest.approx(exact, abs=4 * np.sqrt(2 * exact / 1999))


def test_a_link_is_found_in_its_own_direction():
    events = two_kinds(0, 0.5, seed=0)
    forward = analysis.near_repeat(events, from_node="A", to_node="B", permutations=99)
    backward = analysis.near_repeat(events, from_node="B", permutations=99)
    assert forward.clear[0] and forward.table["ratio"][0] > 5 and backward.p_value > 0.05
    assert (forward.adjusted_p >= forward.table["p_value"]).all()
    ax = plots.near_repeat(forward)
    assert [text.get_text().endswith("*") for text in ax.texts] == forward.clear.tolist()


def test_two_clustered_kinds_that_are_unrelated_show_no_link():
    found = [analysis.near_repeat(two_kinds(0.7, 0, seed), from_node="A", permutations=39) for seed in range(40)]
    assert np.mean([result.p_value for result in found]) == pytest.approx(0.5, abs=0.15)
    assert sum(result.clear.any() for result in found) <= 6


def test_default_bands_follow_the_units_the_clock_and_repeated_places():
    events = on_a_lattice(400)
    table = analysis.near_repeat(events, permutations=2).table
    assert table["lag_to"].min() >= 1 > table["distance_to"].min()
    scaled = analysis.near_repeat(replace(events, t=events.t * 1000, xy=events.xy / 100), permutations=2).table
    assert scaled["pairs"].tolist() == table["pairs"].tolist()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"lags": [7, 7]}, "rising order"),
        ({"distances": [0, 1]}, "Each of --distances must be a positive"),
        ({"distances": ["100m"]}, "unit is unknown"),
        ({"from_node": "a"}, "Did you mean 'A'"),
        ({"metric": "taxi"}, "euclidean or manhattan"),
        ({"permutations": 0}, "at least 2"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(InputError, match=message):
        analysis.near_repeat(two_kinds(0, 0, 0), **settings)


@pytest.mark.skipif("MSTPP_DATA" not in os.environ, reason="MSTPP_DATA is not set")
def test_the_counts_of_the_near_repeat_calculator():
    events = mstpp.read_events(Path(os.environ["MSTPP_DATA"], "chicago-burglary-2016/january.csv"), x=0, y=1, time=2)
    table = analysis.near_repeat(events, lags=[7], distances=[1, 100, 200, 300], metric="manhattan").table
    assert table["pairs"].tolist() == [28, 44, 97, 77]
    assert table["ratio"].tolist() == pytest.approx([1.65, 1.69, 1.32, 0.94], rel=0.1)
