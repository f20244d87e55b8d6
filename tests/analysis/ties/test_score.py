"""The score without known ties."""

import tracemalloc
from importlib import import_module
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from mstpp import analysis, graph
from tests.analysis.ties.towns import fit_of, town

terms, encounters, listing, timing = (
    import_module(f"mstpp.analysis.ties.{name}") for name in ("terms", "encounters", "listing", "timing")
)


def visits(node, xy, K=None, sure=()):
    return fit_of(np.random.default_rng(0).random(len(node)), xy, node, K, sure)


def recovery(table, friends, people=200):
    return graph.edge_recovery(table, friends, nodes=range(people))


def test_parts_against_loops_over_pairs_and_places():
    rng = np.random.default_rng(0)
    node = rng.integers(12, size=400)
    venue, t = 3 * node + rng.integers(8, size=400), rng.uniform(0, 50, 400)
    K = rng.random((12, 12)) * (rng.random((12, 12)) < 0.2)
    fit = fit_of(t, rng.random((50, 2))[venue], node, K)
    table = analysis.ties(fit).sort_values(["a", "b"])
    scales = timing.find_timing(fit.events, venue[fit.events.row])

    M, close, shared = np.zeros((3, 12, 12))
    for a, b in combinations(range(12), 2):
        for place in set(venue[node == a]) & set(venue[node == b]):
            here = venue == place
            gap, visitors = np.abs(t[here & (node == a)][:, None] - t[here & (node == b)]).min(), len(set(node[here]))
            M[[a, b], [b, a]] += 1 / (visitors * (1 + gap / scales.typical_gap))
            close[[a, b], [b, a]] += np.exp(-gap / scales.window) / visitors
            shared[a, b] += 1
    upper = np.triu_indices(12, 1)
    meet, root, two_step = np.sqrt(M)[upper], np.sqrt(K + K.T)[upper], (M / M.sum(axis=1) @ M)[upper] ** 0.25
    company = np.sqrt(close).sum(axis=1)
    outgoing = np.log10(1 + company / (0.05 * company.mean()))
    assert np.allclose(table.triggering, root / root.std())
    assert np.allclose(table.meet, meet / meet.std())
    assert np.allclose(table.two_step, two_step / np.sqrt(np.mean(two_step**2)))
    assert np.allclose(table.sociability, outgoing[upper[0]] + outgoing[upper[1]])
    assert table.shared_places.tolist() == shared[upper].tolist()


def test_places_at_one_scale_are_the_root_of_a_cosine():
    rng = np.random.default_rng(0)
    node = rng.integers(6, size=300)
    venue = node + rng.integers(3, size=300)
    # Eight venues in a row are too close for any coarser grid.
    table = analysis.ties(visits(node, np.column_stack([venue, 0 * venue]))).sort_values(["a", "b"])
    counts = pd.crosstab(node, venue).to_numpy()
    profile = np.sqrt(counts / (counts > 0).sum(axis=0))
    profile /= np.linalg.norm(profile, axis=1, keepdims=True)
    root = np.sqrt(profile @ profile.T)[np.triu_indices(6, 1)]
    assert np.allclose(table.places / table.places.max(), root / root.max())


def test_an_edge_that_is_sure_either_way_has_full_weight():
    t, xy, node, _ = town()
    K = np.zeros((200, 200))
    K[5, 2] = K[7, 8] = 0.1
    table = analysis.ties(fit_of(t, xy, node, K, sure=[(5, 2), (3, 3)]))
    weights = table.attrs["weights"]
    others = sum(weights[name] * table[name] for name in ("places", "meet", "two_step", "sociability"))
    assert table[table.sure_edge][["a", "b"]].to_numpy().tolist() == [[2, 5]]
    assert weights["triggering"] < 0.5
    assert np.allclose(table.score - others, np.where(table.sure_edge, 1, weights["triggering"]) * table.triggering)
    assert table.score.is_monotonic_decreasing and (table.a < table.b).all()


def test_a_meeting_counts_once_however_often_they_check_in():
    # On three days, 0 and 1 are at one place within minutes: once as 0, 1, 0, 1. Node 2 comes days later.
    t = [0, 0.001, 10, 10.001, 10.002, 10.003, 20, 20.001, 5, 15, 25]
    table = analysis.ties(fit_of(t, np.zeros((11, 2)), [0, 1] * 4 + [2] * 3)).sort_values(["a", "b"])
    assert table.meetings.tolist() == [3, 0, 0]
    assert table.shared_places.tolist() == [1, 1, 1]


@pytest.mark.parametrize("form", ["exact", "jittered", "whole days"])
def test_meetings_tell_friends_from_others_with_the_same_haunts(form):
    t, xy, node, friends = town()
    if form == "jittered":
        xy = np.random.default_rng(0).normal(xy, 0.01)
    table = analysis.ties(fit_of(np.floor(t) if form == "whole days" else t, xy, node))
    by_places = recovery(table.assign(score=table.places), friends)
    assert recovery(table, friends).average_precision > by_places.average_precision + 0.15


def test_without_places_coincidences_in_time_rank_the_pairs():
    rng = np.random.default_rng(0)
    t, node = rng.uniform(0, 1000, 3000), rng.integers(20, size=3000)
    joined = rng.random(3000) < 0.1
    t, node = np.append(t, t[joined] + rng.exponential(0.01, joined.sum())), np.append(node, node[joined] ^ 1)
    table = analysis.ties(fit_of(t, None, node))
    assert (table.a[:10] ^ 1 == table.b[:10]).all()
    assert not table.places.any() and not table.shared_places.any()


def test_units_and_the_order_of_rows_and_nodes_change_nothing():
    t, xy, node, _ = town(40)
    table = analysis.ties(fit_of(t, xy, node))
    order = np.random.default_rng(0).permutation(len(t))
    other = analysis.ties(fit_of(1440 * t[order], 1000 * xy[order], 39 - node[order]))
    assert other.attrs["meeting_window"] == pytest.approx(1440 * table.attrs["meeting_window"])
    assert (39 - other.b).tolist() == table.a.tolist()
    assert np.allclose(other.score, table.score) and other.meetings.equals(table.meetings)


def test_continuous_coordinates_count_only_if_nodes_have_their_own_places():
    rng = np.random.default_rng(0)
    node = rng.integers(20, size=4000)
    table = analysis.ties(visits(node, rng.random((10, 2))[node // 2] + rng.normal(0, 0.01, (4000, 2))))
    assert recovery(table, [(k, k + 1) for k in range(0, 20, 2)], 20).auc > 0.99
    noise = analysis.ties(visits(node, rng.random((4000, 2)), rng.random((20, 20))))
    assert noise.places.std() < 0.15 * noise.triggering.std()


def test_neighbours_are_ranked_though_they_share_no_venue():
    rng = np.random.default_rng(0)
    node = rng.integers(16, size=8000)
    # Nodes 2k and 2k + 1 keep to one neighbourhood, where each has 30 venues of its own.
    venues = np.arange(480)[:, None] // 60 * [10.0, 0] + rng.random((480, 2))
    table = analysis.ties(visits(node, venues[30 * node + rng.integers(30, size=8000)]))
    assert set(zip(table.a[:8], table.b[:8], strict=True)) == {(k, k + 1) for k in range(0, 16, 2)}
    assert not table.shared_places.any()


def test_no_space_one_node_and_two_nodes():
    assert analysis.ties(visits([0, 1, 2], None, [[0, 0, 0.1], [0, 0, 0], [0, 0.4, 0]])).a.tolist()[:2] == [1, 0]
    alone = analysis.ties(visits([0, 0], np.eye(2), [[0.5]]))
    assert alone.empty and list(alone)[:5] == ["a", "b", "score", "triggering", "places"]
    assert analysis.ties(visits([0, 1], np.zeros((2, 2)), [[0, 1], [0, 0]])).score[0] > 0


def test_the_way_for_many_nodes_gives_the_same_table(monkeypatch):
    t, xy, node, friends = town(60)
    fit = fit_of(t, xy, node)
    tables = [analysis.ties(fit), analysis.ties(fit, known=friends[::3])]
    for name, value in {"FEW_NODES": 0, "BATCH": 500, "_MULTIPLICATIONS_AT_ONCE": 5000}.items():
        monkeypatch.setattr(terms, name, value)
    monkeypatch.setattr(encounters, "BATCH", 500)
    pd.testing.assert_frame_equal(analysis.ties(fit), tables[0])
    assert np.allclose(analysis.ties(fit, known=friends[::3]).score, tables[1].score, rtol=0.01)


def test_per_node_lists_each_nodes_best():
    fit = fit_of(*town(60)[:3])
    whole = analysis.ties(fit)
    best = sorted({row for node in range(60) for row in whole.index[(whole.a == node) | (whole.b == node)][:3]})
    pd.testing.assert_frame_equal(analysis.ties(fit, per_node=3), whole.loc[best].reset_index(drop=True))


def test_a_shortage_of_pairs_drops_long_gaps_and_no_meeting(monkeypatch):
    fit = fit_of(*town(60)[:3])
    whole = analysis.ties(fit).sort_values(["a", "b"], ignore_index=True)
    monkeypatch.setattr(encounters, "MOST_PAIRS", 100)
    short = analysis.ties(fit).sort_values(["a", "b"], ignore_index=True)
    assert short.meetings.equals(whole.meetings)
    assert ((short.meet > 0) == (whole.meetings > 0)).all() and (whole.meet > 0).sum() > 2 * (short.meet > 0).sum()


def test_many_nodes_and_a_venue_that_all_visit(monkeypatch):
    monkeypatch.setattr(terms, "SKETCH_BUDGET", 200_000)
    people = 12_000
    node = np.repeat(np.arange(people), 4)
    venue = np.where(np.arange(len(node)) % 4, 1 + node // 2, 0)
    fit = visits(node, np.random.default_rng(0).random((people, 2))[venue])
    tracemalloc.start()
    table = analysis.ties(fit, per_node=3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * people**2 / 3
    assert len(table) <= 3 * people
    assert (table.a[: people // 2] // 2 == table.b[: people // 2] // 2).mean() > 0.99


@pytest.mark.parametrize("few_nodes", [0, 1500])
def test_the_search_finds_the_best_pairs_of_all_and_of_each_node(few_nodes, monkeypatch):
    monkeypatch.setattr(terms, "FEW_NODES", few_nodes)
    monkeypatch.setattr(listing, "BATCH", 300)
    rng = np.random.default_rng(0)
    profile, own = rng.random((80, 30)) * (rng.random((80, 30)) < 0.1), rng.random(80) / 10
    shared = sparse.csr_array(profile)
    parts = {"shared": terms.product(shared, shared, np.sqrt), "own": terms.NodeSum(own)}
    score = 2 * np.sqrt(profile @ profile.T) + own + own[:, None] - 100 * np.eye(80)
    found = set(zip(*listing.candidates(parts, {"shared": 2.0, "own": 1.0}, 80, 2, 200), strict=True))
    best = {tuple(sorted(divmod(k, 80))) for k in np.argsort(-score, axis=None)[:400]}
    best |= {tuple(sorted((a, b))) for a in range(80) for b in np.argsort(-score[a])[:2]}
    assert best <= found and len(found) < 400


def test_each_stage_reports_progress_against_a_total():
    calls = []
    analysis.ties(fit_of(*town(60)[:3]), per_node=3, progress=lambda *call: calls.append(call))
    assert {stage for stage, *_ in calls} == {
        "comparing places",
        "finding meetings",
        "searching for ties",
        "scoring ties",
    }
    assert all(0 <= done <= total for _, done, total in calls)
