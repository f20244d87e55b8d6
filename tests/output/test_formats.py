import csv
import json

import igraph
import networkx
import numpy as np
import pandas as pd
import pytest

from mstpp import read_events
from mstpp.graph import read_edges
from mstpp.output.formats import write_csv, write_graphml, write_json
from tests.output.labels import FORMULAS, HOSTILE


def rows_of(table, path):
    write_csv(table, path)
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.reader(file))


def test_only_formulas_are_changed_in_csv(tmp_path):
    header, *rows = rows_of(pd.DataFrame({"=node": HOSTILE, "n": -1}), tmp_path / "t.csv")
    assert header == ["'=node", "n"]
    assert rows == [["'" * (label in FORMULAS) + label, "-1"] for label in HOSTILE]


def test_no_delimiter_starts_a_formula_inside_a_label(tmp_path):
    write_csv(pd.DataFrame({"node": ["a;=1+1", "a\t=1+1", "a\r=1+1"]}), tmp_path / "t.csv")
    for delimiter in ",;\t":
        with (tmp_path / "t.csv").open(newline="") as file:
            assert not any(cell.startswith("=") for row in csv.reader(file, delimiter=delimiter) for cell in row)


def test_apostrophes_of_a_labels_own_survive(tmp_path):
    labels = ["@a", "'@a", "''@a", "'a", "-5", "'-5"]
    write_csv(pd.DataFrame({"source": labels, "target": labels, "t": range(6)}), tmp_path / "t.csv")
    assert read_edges(tmp_path / "t.csv")["source"].tolist() == labels
    assert read_events(tmp_path / "t.csv", node="source").to_frame()["node"].tolist() == labels
    (tmp_path / "typed.csv").write_text("source,target\n@a,'@a\n")
    assert read_edges(tmp_path / "typed.csv").to_numpy().tolist() == [["@a", "'@a"]]


def test_early_dates_can_be_read_back(tmp_path):
    times = np.array(["0079-08-24T13:00", "0365-07-21", "1356-10-18T22:00:00.250"], "M8[ms]")
    write_csv(pd.DataFrame({"time": times}), tmp_path / "t.csv")
    np.testing.assert_allclose(read_events(tmp_path / "t.csv").t, times.astype(float) / 86_400e3, rtol=0, atol=1e-9)


def test_numbers_keep_every_digit(tmp_path):
    table = pd.DataFrame({"x": [-0.1 - 0.2, 1e-300, np.nan], "id": pd.array([2**62 + 1, None, -3], "Int64")})
    assert rows_of(table, tmp_path / "t.csv")[1:] == [
        ["-0.30000000000000004", str(2**62 + 1)],
        ["1e-300", ""],
        ["", "-3"],
    ]


def test_json_is_strict(tmp_path):
    write_json({"a": np.array([np.nan, np.inf, 1]), 2: np.int32(3), "b": (np.True_, "é")}, tmp_path / "s.json")
    found = json.loads((tmp_path / "s.json").read_text(), parse_constant=pytest.fail)
    assert found == {"a": [None, None, 1], "2": 3, "b": [True, "é"]}


def ring(labels, path):
    k = np.arange(len(labels))
    edges = {"source": k, "target": np.roll(k, -1), "weight": k / 7}
    write_graphml(pd.DataFrame({"node": pd.Series(labels, dtype=object), "events": k}), edges, path)
    return networkx.read_graphml(path)


def test_graphml_gives_labels_back_to_two_libraries(tmp_path):
    graph = ring(HOSTILE, tmp_path / "n.graphml")
    assert list(graph) == HOSTILE
    assert graph.edges[HOSTILE[1], HOSTILE[2]] == {"weight": 1 / 7}
    assert igraph.Graph.Read_GraphML(str(tmp_path / "n.graphml")).vs["label"] == HOSTILE


def test_graphml_keeps_apart_labels_that_it_cannot_tell_apart(tmp_path):
    graph = ring([1, "1", "a\x00"], tmp_path / "n.graphml")
    assert [label for _, label in graph.nodes(data="label")] == ["1", "1", "a\\x00"]
    assert graph.number_of_edges() == 3


def test_numbers_are_written_just_as_python_writes_them(tmp_path):
    rng = np.random.default_rng(0)
    landmarks = np.concatenate([2.0 ** np.arange(-1074, 1024), [float(f"1e{k}") for k in range(-323, 309)]])
    floats = np.concatenate(
        [
            rng.integers(-(2**63), 2**63, 50_000).view(float),
            rng.normal(size=20_000) * 10.0 ** rng.integers(-8, 20, 20_000),
            rng.integers(10**6, size=20_000) / 10.0 ** rng.integers(0, 9, 20_000),
            np.arange(2000).view(float),
            *(np.nextafter(landmarks, toward) for toward in (0, landmarks, np.inf)),
            [0.0, -0.0, np.inf, -np.inf, np.finfo(float).max],
        ]
    )
    floats = floats[~np.isnan(floats)]
    whole = rng.integers(-(2**63), 2**63, len(floats)) >> rng.integers(64, size=len(floats))
    whole[:3] = -(2**63), 2**63 - 1, 0
    table = pd.DataFrame({"float": floats, "whole": whole, "unsigned": whole.view(np.uint64)})
    expected = [list(map(repr, row)) for row in zip(*(table[name].tolist() for name in table), strict=True)]
    assert rows_of(table, tmp_path / "t.csv")[1:] == expected


def test_graphml_holds_flags_and_floats_that_are_not_finite(tmp_path):
    edges = {"source": np.arange(3), "target": np.zeros(3, int), "sure": np.array([True, False, True])}
    edges["upper"] = np.array([np.inf, -np.inf, np.nan])
    write_graphml(pd.DataFrame({"node": list("abc")}), edges, tmp_path / "n.graphml")
    read = networkx.to_pandas_edgelist(networkx.read_graphml(tmp_path / "n.graphml"))
    assert read["sure"].tolist() == [True, False, True]
    np.testing.assert_array_equal(read["upper"], edges["upper"])
