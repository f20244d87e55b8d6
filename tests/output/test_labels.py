"""Hostile labels, from the input file through the command to every result and figure."""

import csv
import io

import networkx
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import mstpp
from mstpp import plots
from mstpp.cli import main
from mstpp.simulation import example
from tests.output.labels import FORMULAS, HOSTILE

LABELS = [label for label in HOSTILE if label == label.strip()]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder, table = tmp_path_factory.mktemp("labels"), example(700, len(LABELS))[0].to_frame()
    table.assign(node=np.array(LABELS)[table["node"]]).to_csv(folder / "events.csv", index=False)
    with pytest.raises(SystemExit) as stopped:
        main(["fit", str(folder / "events.csv"), "--model", "parametric", "--out", str(folder / "out")])
    assert stopped.value.code == 0
    return folder / "out"


@pytest.mark.parametrize(
    ("name", "column"), [("nodes", "node"), ("events", "node"), ("edges", "source"), ("ties", "b")]
)
def test_tables_hold_no_formula(results, name, column):
    with (results / f"{name}.csv").open(newline="", encoding="utf-8") as file:
        found = {row[column] for row in csv.DictReader(file)}
    assert len(found) > len(LABELS) / 2
    assert found <= {"'" * (label in FORMULAS) + label for label in LABELS}


@pytest.mark.parametrize("name", ["edges", "ties"])
def test_edges_can_be_read_back(results, name):
    found = set(mstpp.graph.read_edges(results / f"{name}.csv").to_numpy().ravel())
    assert found <= set(LABELS) and found & set(FORMULAS)


def test_edges_serve_as_a_mask(results, tmp_path, capsys):
    options = ["--model", "parametric", "--mask", str(results / "edges.csv"), "--out", str(tmp_path)]
    with pytest.raises(SystemExit) as stopped:
        main(["fit", str(results.parent / "events.csv"), *options])
    assert stopped.value.code == 0
    assert "name other nodes" not in capsys.readouterr().out


def test_nodes_serve_as_classes(results):
    with (results / "nodes.csv").open(newline="", encoding="utf-8") as file:
        communities = [row["community"] for row in csv.DictReader(file)]
    found = mstpp.graph.read_edges(results / "nodes.csv")
    assert set(found.source) == set(LABELS) and found.target.tolist() == communities


def test_events_can_be_read_back(results, tmp_path):
    before = mstpp.load(results).events
    mstpp.output.write_csv(before.to_frame(), tmp_path / "events.csv")
    after = mstpp.read_events(tmp_path / "events.csv")
    assert after.nodes == before.nodes and set(after.table["node"]) == set(LABELS)
    np.testing.assert_array_equal(after.node, before.node)
    np.testing.assert_array_equal(after.t, before.t)


def test_the_saved_fit_and_the_graph_hold_them_exactly(results):
    assert set(mstpp.load(results).nodes) == set(networkx.read_graphml(results / "network.graphml")) == set(LABELS)


@pytest.mark.filterwarnings("ignore:Glyph")
@pytest.mark.parametrize("plot", [plots.matrix, plots.network])
def test_figures_do_not_read_them_as_mathematics(results, plot):
    figure = Figure()
    plot(mstpp.load(results), ax=figure.subplots())
    # As mathematics, this label is a syntax error, which drawing would raise.
    figure.savefig(io.BytesIO())
    assert any(r"\$x^\$" in text.get_text() for text in figure.findobj(Text))
