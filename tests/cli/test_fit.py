"""mstpp fit, from the file to the results folder."""

import json
import subprocess
import sys

import networkx
import numpy as np
import pandas as pd
import pytest

import mstpp
import mstpp.output
from mstpp.cli import main
from mstpp.fitting.em import checkpoint
from tests.scenes import ONE_WAY, one_way

NAMES = np.array(list("abcde"))
QUICK = ("--background", "uniform")


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(["fit", *map(str, arguments)])
    return stop.value.code


def summary_of(out):
    return json.loads((out / "summary.json").read_text())


@pytest.fixture(scope="module")
def table():
    events = one_way(150)
    table = pd.DataFrame({"node": NAMES[events.node], "time": events.t, "x": events.xy[:, 0], "y": events.xy[:, 1]})
    return table.sample(frac=1, random_state=0).reset_index(drop=True)


@pytest.fixture
def file(table, tmp_path):
    table.to_csv(tmp_path / "events.csv", index=False)
    return tmp_path / "events.csv"


def test_every_file_of_the_contract_is_written_and_agrees_with_the_fit(table, tmp_path, capsys):
    table = table.assign(x=table.x.mask(table.index == 3), time=table.time.mask(table.index == 7, np.inf))
    table.to_csv(tmp_path / "events.csv", index=False)
    source, target = np.nonzero(ONE_WAY)
    pd.DataFrame({"source": NAMES[source], "target": NAMES[target]}).to_csv(tmp_path / "truth.csv", index=False)
    out = tmp_path / "out"
    assert run(tmp_path / "events.csv", "--out", out, "--truth", tmp_path / "truth.csv") == 0
    assert "AUC 1.000" in capsys.readouterr().out

    fit, summary = mstpp.load(out / "fit.npz"), summary_of(out)
    assert (summary["events_read"], summary["events_used"]) == (len(table), len(table) - 2)
    assert sum(summary["dropped"].values()) == 2
    for name in ("log_likelihood", "converged", "branching_ratio", "spectral_radius", "mean_lag", "mean_distance"):
        assert summary[name] == pytest.approx(getattr(fit, name))
    assert {"read", "fit", "edge_tests", "report"} <= set(summary["seconds"])
    assert {"time_unit", "distance_unit", "warnings", "reciprocity", "nodes"} <= set(summary)

    edges = pd.read_csv(out / "edges.csv")
    pd.testing.assert_frame_equal(edges, fit.edges, check_dtype=False, rtol=1e-5)
    assert set(edges.source[:5] + edges.target[:5]) == {"aa", "ab", "bc", "cd", "de"}
    assert networkx.read_graphml(out / "network.graphml").number_of_edges() == len(edges)
    assert list(pd.read_csv(out / "nodes.csv"))[:3] == ["node", "events", "community"]
    assert list(pd.read_csv(out / "ties.csv"))[:3] == ["a", "b", "score"]

    events = pd.read_csv(out / "events.csv")
    assert list(events.row) == [row for row in range(len(table)) if row not in (3, 7)]
    assert list(events.node) == list(table.node[events.row])
    sure = events[events.p_parent > 0.5]
    assert len(sure) > 300
    assert (table.time[sure.parent_row].to_numpy() < table.time[sure.row].to_numpy()).all()


def test_model_options_reach_the_fit(file, tmp_path):
    (tmp_path / "mask.csv").write_text("source,target\na,b\nb,c\nnobody,a\n")
    options = ["--model", "parametric", "--max-lag", 6, "--max-distance", 0.1, "--mask", tmp_path / "mask.csv"]
    assert run(file, "--out", tmp_path / "out", *options, "--symmetric", "--shrinkage", 0.5, *QUICK) == 0
    fit = mstpp.load(tmp_path / "out" / "fit.npz")
    assert (fit.max_lag, fit.max_distance, fit.shrinkage) == (6, 0.1, 0.5)
    assert set(fit.edges.source + fit.edges.target) == {"ab", "ba", "bc", "cb"}
    assert fit.time.rate == pytest.approx(1, rel=0.3)


def test_a_temporal_fit_needs_no_places_and_can_start_from_an_earlier_one(table, tmp_path):
    table[["node", "time"]].to_csv(tmp_path / "events.csv", index=False)
    arguments = (tmp_path / "events.csv", "--out", tmp_path / "out", "--model", "temporal", *QUICK)
    assert run(*arguments, "--to", 120) == 0
    earlier = summary_of(tmp_path / "out")
    assert run(*arguments, "--warm-start", tmp_path / "out") == 0
    assert earlier["events_used"] < summary_of(tmp_path / "out")["events_used"] == len(table)
    assert earlier["mean_distance"] is None


@pytest.mark.parametrize("model", ["nonparametric", "parametric"])
def test_a_fit_without_places_can_start_from_one_with_them(table, tmp_path, model):
    table.assign(lon=table.x / 50, lat=40 + table.y / 50).drop(columns=["x", "y"]).to_csv(tmp_path / "e.csv")
    arguments = (tmp_path / "e.csv", "--model", model, *QUICK)
    assert run(*arguments, "--out", tmp_path / "spatial") == 0
    assert run(*arguments, "--out", tmp_path / "warm", "--no-space", "--warm-start", tmp_path / "spatial") == 0
    warm, spatial = summary_of(tmp_path / "warm"), summary_of(tmp_path / "spatial")
    assert warm["mean_distance"] is None
    assert warm["branching_ratio"] == pytest.approx(spatial["branching_ratio"], abs=0.15)


def test_groups_and_topics(table, tmp_path):
    words = {"a": "stolen bicycle lock", "b": "broken window glass"}
    table = table[table.node.isin(words)]
    district = np.where(table.x > 0.98, "edge", np.where(table.x < 0.5, "West/1", "east"))
    table.assign(story=table.node.map(words), district=district).drop(columns="node").to_csv(tmp_path / "e.csv")
    out = tmp_path / "out"
    assert (
        run(
            tmp_path / "e.csv",
            "--out",
            out,
            "--text",
            "story",
            "--topics",
            2,
            "--by",
            "district",
            *QUICK,
            "--max-parents",
            2,
        )
        == 0
    )
    assert mstpp.load(out / "groups" / "east" / "fit.npz").max_parents == 2
    groups = pd.read_csv(out / "groups.csv")
    assert set(groups.folder) == {"groups/west-1", "groups/east"}
    assert list(summary_of(out)["groups_skipped"]) == ["edge"]
    assert summary_of(out / "groups" / "east")["events_used"] == (district == "east").sum()
    top = pd.read_csv(out / "edges.csv").iloc[0]
    assert "bicycle" in top.source
    assert "window" in top.target


def test_an_unfinished_fit_warns_in_the_terminal_and_the_summary(file, tmp_path, capsys):
    assert run(file, "--out", tmp_path / "out", "--max-iterations", 3, *QUICK) == 0
    assert "did not converge" in capsys.readouterr().err
    assert any("did not converge" in text for text in summary_of(tmp_path / "out")["warnings"])


def test_a_run_that_dies_while_writing_does_not_fit_again(file, tmp_path, monkeypatch, capsys):
    def die(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(checkpoint, "_SHORTEST_INTERVAL", 0)
    with monkeypatch.context() as patch:
        patch.setattr(mstpp.output, "write_results", die)
        assert run(file, "--out", tmp_path / "out") == 130
    capsys.readouterr()
    assert run(file, "--out", tmp_path / "out") == 0
    stages = capsys.readouterr().err
    assert "resuming" in stages
    assert "fitting" not in stages
    assert not list((tmp_path / "out").glob("*checkpoint*"))
    assert (
        mstpp.load(tmp_path / "out" / "fit.npz").K != mstpp.Hawkes.multiscale().fit(mstpp.read_events(file)).K
    ).nnz == 0


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("", [], "empty"),
        ("node,time,x,y\na,1,2,3\n", [], "at least 2 events"),
        (None, ["--time", "when"], "'when'"),
        (None, ["--max-lag", "-1"], "--max-lag"),
        (None, ["--min-events", "-5"], "-5"),
        (None, ["--shrinkage", "lots"], "--shrinkage"),
        (None, ["--memory", "plenty"], "4GB"),
        (None, ["--topics", "3"], "--text"),
        (None, ["--truth", "missing.csv"], "missing.csv"),
        (None, ["--warm-start", "nowhere"], "nowhere"),
    ],
)
def test_bad_input_exits_with_2_and_names_the_cause(file, tmp_path, capsys, text, options, cause):
    if text is not None:
        file.write_text(text)
    assert run(file, "--out", tmp_path / "out", *options) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, mstpp.cli; print(*{'jax', 'matplotlib', 'numpyro', 'pandas'} & set(sys.modules))"
    assert not subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.strip()


def test_new_york_friendships_rank_above_chance(data):
    from experiments.new_york import subset
    from mstpp.graph import edge_recovery

    events, friends = subset(46)
    fits = mstpp.Hawkes(shrinkage=0).fit(events), mstpp.Hawkes().fit(events)
    plain, pooled = (edge_recovery(fit.K, friends, nodes=fit.nodes, directed=False) for fit in fits)
    assert len(events) == 8495
    assert all(fit.converged for fit in fits)
    assert plain.auc >= 0.55
    assert plain.average_precision >= 0.17
    # Pooling drops the faintest edges, whose pairs then tie with strangers, so only the top of its ranking tells.
    assert pooled.average_precision > 1.5 * pooled.true_edges / pooled.pairs
