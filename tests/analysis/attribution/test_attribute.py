"""Attribution where the hidden nodes are known, and the analyses of its result."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mstpp
from mstpp import Hawkes, InputError, analysis
from mstpp.analysis.attribution.check import doubts
from mstpp.backgrounds import Uniform
from tests.scenes import FEUDS, feuds, hiding

MODEL = Hawkes.parametric(background=Uniform(), max_lag=8, max_distance=0.1)


@pytest.fixture(scope="module")
def truth():
    return feuds()


@pytest.fixture(scope="module")
def fit(truth):
    return analysis.attribute(MODEL, hiding(truth, 0.5), unknown="?")


def test_guesses_beat_chance_and_are_as_sure_as_they_are_right(fit, truth):
    right = np.mean(fit.candidates[:, 0] == truth.node[fit.unknown])
    assert right > 0.45  # Chance gives 0.25.
    assert fit.probabilities[:, 0].mean() == pytest.approx(right, abs=0.09)  # The gap's spread is 0.03.
    assert fit.check["right"] == pytest.approx(right, abs=0.15)
    assert fit.check["place_alone"] < fit.check["right"]


def test_an_event_with_no_parent_is_named_by_its_children(fit, truth):
    first = fit.p_background[fit.unknown] > 0.9
    assert np.mean((fit.candidates[:, 0] == truth.node[fit.unknown])[first]) > 0.32


def test_weights_come_back_where_dropping_the_rows_loses_them(fit, truth):
    dropped = MODEL.fit(truth.select(hiding(truth, 0.5).node < 4))
    assert fit.K.toarray()[FEUDS > 0].mean() == pytest.approx(0.6, rel=0.15)
    assert dropped.K.toarray()[FEUDS > 0].mean() < 0.42
    sure = fit.edges.query("q_value < 0.01")
    assert set(sure["source"] + sure["target"]) == {"AB", "BA", "CD", "DC"}
    assert ((sure["lower"] < 0.6) & (sure["upper"] > 0.6)).sum() >= 3
    assert fit.P.sum(axis=0) == pytest.approx(1)


def test_unrelated_events_give_no_edges_and_no_confidence():
    p_values, claimed = [], []
    for seed in range(4):
        events = hiding(feuds(0 * FEUDS, rate=1.0, seed=seed), 0.6, seed)
        fit = analysis.attribute(MODEL, events, unknown="?", draws=1, check=False, seed=seed)
        p_values.extend(fit.edges["p_value"])
        claimed.append(fit.probabilities[:, 0].mean())
    assert np.sum(np.array(p_values) < 0.05) <= 7  # Of 64 possible edges.
    assert np.mean(claimed) < 0.33


def test_guesses_add_no_evidence_for_an_edge(fit, truth):
    # A quarter of the pairs have both nodes recorded, and evidence grows in line with the pairs.
    def evidence(each):
        return -np.log(each.edges["p_value"].head(4)).sum()

    whole = evidence(MODEL.fit(truth))
    assert evidence(fit) < 0.35 * whole and evidence(fit.draws[0]) > 0.7 * whole


def test_the_tables_agree_and_survive_saving(fit, truth, tmp_path):
    table, parents = fit.attribution, fit.parents.set_index("row")
    top = table.groupby("row").first()
    assert top.index.tolist() == sorted(truth.row[fit.unknown])
    assert table.groupby("row")["probability"].sum().between(0.97, 1 + 1e-9).all()
    assert parents.loc[top.index, "node"].tolist() == top["node"].tolist()
    assert parents["guess_probability"].dropna().tolist() == top["probability"].tolist()
    fit.save(tmp_path / "fit.npz")
    loaded = mstpp.load(tmp_path / "fit.npz")
    pd.testing.assert_frame_equal(loaded.attribution, table)
    pd.testing.assert_frame_equal(loaded.edges, fit.edges)
    assert loaded.check == fit.check
    assert (analysis.decluster(loaded).parent == analysis.decluster(fit).parent).all()


def test_declustering_draws_nodes_that_suit_its_trees(fit, truth):
    draws = [analysis.decluster(fit, seed=seed) for seed in range(6)]
    assert len({trees.events.node.tobytes() for trees in draws}) > 1
    for trees in draws:
        node, child = trees.events.node, ~trees.background
        assert np.mean(node[trees.parent[child]] == node[child] ^ 1) > 0.9
        assert trees.catalogue().dropna(subset="guessed_node")["row"].tolist() == sorted(truth.row[fit.unknown])


def test_patterns_count_the_chains_through_unknown_events(fit, truth):
    found, whole = analysis.patterns(fit, samples=2), analysis.patterns(MODEL.fit(truth), samples=0)
    top = found.table.head(4)
    assert set(top["pattern"]) == {"retaliation"} and set(top["a"] + top["b"]) == {"AB", "BA", "CD", "DC"}
    assert top["expected"].sum() == pytest.approx(whole.table["expected"].head(4).sum(), rel=0.2)
    assert (top["expected"] > 3 * top["null_mean"]).all()
    rows = found.chains[["first_row", "second_row", "third_row"]]
    assert found.chains["guessed"].tolist() == rows.isin(truth.row[fit.unknown].tolist()).sum(axis=1).tolist()


def test_motifs_and_the_event_network_work_on_the_result(fit, truth):
    counts = [analysis.motifs(each, samples=2).set_index("motif")["count"] for each in (fit, MODEL.fit(truth))]
    assert counts[0]["chain"] == pytest.approx(counts[1]["chain"], rel=0.2)
    top = fit.attribution.iloc[0]
    exported = analysis.event_network(fit).to_networkx().nodes[top["row"]]
    assert (exported["node"], exported["guess_probability"]) == (top["node"], top["probability"])


def test_guesses_make_no_meetings_or_shared_places(fit):
    node = fit.events.node.copy()
    node[fit.unknown] = 0
    pd.testing.assert_frame_equal(
        analysis.ties(replace(fit, events=replace(fit.events, node=node))), analysis.ties(fit)
    )


@pytest.mark.parametrize(
    "model",
    [
        replace(MODEL, mask=[("A", "B"), ("C", "D")], symmetric=True),
        Hawkes.temporal(background=Uniform(), mask=FEUDS),
    ],
    ids=["symmetric", "temporal"],
)
def test_a_mask_holds_with_or_without_places(model, truth):
    fit = analysis.attribute(model, hiding(truth, 0.3), unknown="?", draws=2, check=False)
    assert ((fit.K.toarray() > 0) == (FEUDS > 0)).all()
    assert (fit.edges["q_value"] < 0.05).all()


def test_overconfidence_and_a_missing_check_are_warned_of():
    assert "too sure" in doubts({"hidden": 400, "right": 0.5, "mean_probability": 0.7})[0]
    assert doubts({"hidden": 20, "right": 0.5, "mean_probability": 0.7}) == []
    few = hiding(feuds(rate=0.03), 0.5)
    with pytest.warns(mstpp.FitWarning) as caught:
        assert analysis.attribute(MODEL, few, unknown="?", draws=1).check == {}
    assert any("Too few nodes are recorded" in str(each.message) for each in caught)


def test_what_cannot_be_attributed_is_refused(truth, fit):
    partial = hiding(truth, 0.3)
    table = partial.to_frame().drop(columns="row").replace({"node": {"?": None}})
    cases = [
        (MODEL, truth, {}, "nothing to attribute"),
        (MODEL, mstpp.read_events(table), {}, "left out on reading"),
        (MODEL, partial.select(np.isin(partial.node, [0, 4])), {}, "two or more recorded nodes"),
        (MODEL, partial, {"memory": 100_000}, "raise --memory"),
        (mstpp.BayesianHawkes(), partial, {}, "by EM"),
        (replace(MODEL, background=fit.background), partial, {}, "learns each node's background"),
    ]
    for model, events, settings, message in cases:
        with pytest.raises(InputError, match=message):
            analysis.attribute(model, events, unknown="?", **settings)
