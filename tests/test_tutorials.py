"""Run every code block of the tutorials, and check what their prose says of the results."""

import json
import re
import shlex
import shutil
from pathlib import Path

import matplotlib
import pandas as pd
import pytest
from matplotlib import pyplot

from mstpp import graph
from mstpp.cli import main

ROOT = Path(__file__).parents[1]
TUTORIALS = ROOT / "docs" / "tutorials"


@pytest.fixture
def follow(tmp_path, monkeypatch):
    """A function that follows a tutorial in an empty folder, and returns its variables."""
    matplotlib.use("Agg")
    shutil.copytree(ROOT / "datasets", tmp_path / "datasets")
    monkeypatch.chdir(tmp_path)

    def run(name):
        variables = {}
        for language, code in re.findall(r"^```(\w*)\n(.*?)^```", (TUTORIALS / name).read_text("utf-8"), re.M | re.S):
            if language == "python":
                exec(compile(code, name, "exec"), variables)
            if language in ("python", "text"):
                continue
            for program, *arguments in map(shlex.split, code.splitlines()):
                assert (language, program) == ("sh", "mstpp")
                with pytest.raises(SystemExit) as stop:
                    main(arguments)
                assert stop.value.code == 0
        return variables

    yield run
    pyplot.close("all")


def test_every_tutorial_is_followed():
    assert {path.stem for path in TUTORIALS.glob("*.md")} == {"friendships", "crime-types", "retaliation"}


def test_friendships(follow):
    found = follow("friendships.md")
    precision = {name: curve.average_precision for name, curve in found["curves"].items()}
    assert precision["ties"] > max(precision["K"], precision["places alone"])
    assert found["learnt"].attrs["auc"] > 0.9
    counts = found["counts"]
    assert counts["expected"].sum() == pytest.approx(counts["friends"].sum(), rel=0.25)
    assert (counts["friends"] / counts["pairs"]).is_monotonic_increasing
    assert graph.nmi(found["community"], found["circle"]) > 0.7
    summary = json.loads(Path("friendships/summary.json").read_text())
    assert summary["truth"]["ties"]["average_precision"] == pytest.approx(precision["ties"], abs=0.05)
    assert summary["ties"]["auc"] > 0.9


def test_crime_types(follow):
    found = follow("crime-types.md")
    sure, true = found["sure"].nnz, len(found["true"])
    assert len(found["found"]) >= true - 1 and sure <= true + 3 < found["fit"].K.nnz
    assert graph.threshold(found["flat"], q_value=0.05).nnz > 1.5 * true
    family = found["family"].groupby(found["table"]["node"]).first()[found["fit"].nodes]
    assert graph.nmi(found["community"], family) == pytest.approx(1)
    topics = found["topics"].events
    assert graph.nmi(topics.node, found["family"].iloc[topics.row]) > 0.95
    assert pd.read_csv("crime-types/groups.csv").group.tolist() == ["east", "west"]


def test_retaliation(follow):
    found = follow("retaliation.md")
    right = found["by_sureness"]["mean"]
    assert right.iloc[0] < 0.4 and right.iloc[-1] > 0.75
    kept, dropped = (found[name].K.toarray()[[1, 4], [4, 1]].mean() for name in ("fit", "dropped"))
    assert kept == pytest.approx(0.5, rel=0.2) and dropped < 0.85 * kept
    for folder in ("near", "answers"):
        nearest = json.loads(Path(folder, "summary.json").read_text())["clear_cells"][0]
        assert nearest["distance_from"] == nearest["lag_from"] == 0
    first = found["found"].table.iloc[0]
    assert (first.pattern, {first.a, first.b}) == ("retaliation", {"B", "E"})
    assert found["z"]["degree"]["feed_forward"] > 10 and abs(found["z"]["model"]["feed_forward"]) < 3
    written = {path.name for path in Path("feud").iterdir()}
    assert written >= {"attribution.csv", "declustered.csv", "event_network.graphml", "patterns.csv", "motifs.png"}
