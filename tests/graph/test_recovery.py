import gzip

import networkx
import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

from mstpp import DataWarning, InputError, graph

NODES = ["007", "7", "NA", "x y"]
SCORES = np.array([[9, 3, 0, 0], [0, 9, 1, 0], [0, 0, 9, 2], [0, 0, 0, 9]])
EDGES = [("007", "7"), ("NA", "7")]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("directed", [False, True])
def test_matches_scikit_learn(seed, directed):
    rng = np.random.default_rng(seed)
    truth = rng.random((12, 12)) < 0.2
    scores = rng.integers(0, 3, (12, 12)) + truth * rng.integers(0, 3, (12, 12)) + seed % 2
    found = graph.edge_recovery(scores, truth, directed=directed)
    where = ~np.eye(12, dtype=bool) if directed else np.triu_indices(12, 1)
    y, x = (truth[where], scores[where]) if directed else ((truth | truth.T)[where], (scores + scores.T)[where] / 2)
    assert found.auc == pytest.approx(metrics.roc_auc_score(y, x))
    assert found.average_precision == pytest.approx(metrics.average_precision_score(y, x))
    assert np.allclose([found.fpr, found.tpr, found.thresholds], metrics.roc_curve(y, x, drop_intermediate=False))


def test_every_form_gives_the_same_score():
    table = pd.DataFrame({"a": ["7", "7", "NA"], "b": ["007", "NA", "x y"], "score": [3, 1, 2]})
    swapped = pd.DataFrame(EDGES, columns=["target", "source"])
    for scores in (SCORES, table, pd.DataFrame(SCORES, NODES, NODES)):
        for truth in (EDGES, swapped, networkx.Graph(EDGES), np.array(EDGES)):
            assert graph.edge_recovery(scores, truth, nodes=NODES).auc == pytest.approx(7 / 8)
    assert graph.edge_recovery(SCORES, [("0", "1"), (2, 1)]).auc == pytest.approx(7 / 8)


def test_unknown_nodes_are_counted():
    truth = [*EDGES, ("7", "07"), ("07", "7")]
    with pytest.warns(DataWarning, match="'07'"):
        found = graph.edge_recovery(SCORES, truth, nodes=NODES)
    assert (found.unknown_edges, found.unknown_nodes, found.true_edges) == (1, ("07",), 2)
    with pytest.raises(InputError, match="unknown"):
        graph.edge_recovery(SCORES, truth, nodes=NODES, unknown="raise")


def test_degenerate_cases():
    empty = graph.edge_recovery(np.zeros((4, 4)), EDGES, nodes=NODES)
    assert (empty.auc, empty.average_precision) == pytest.approx((0.5, 2 / 6))
    for truth in ([], np.eye(4), [("p", "q")]):
        with pytest.raises(InputError, match="no edge"):
            graph.edge_recovery(SCORES, truth, nodes=NODES)
    with pytest.raises(InputError, match="Every pair"):
        graph.edge_recovery(SCORES, np.ones((4, 4)))


@pytest.mark.parametrize(
    "content",
    [
        b"007,7\nNA,7\n",
        b"007\t7\r\nNA\t7\r\n\r\n",
        b"# Nodes: 4, Edges: 2\n007  7\nNA 7",
        b"\xef\xbb\xbfWeight;Target;Source\n1;7;007\n0,0;NA;007\n2;7;NA\n",
        b'user,friend\n"007", 7\nNA,7\n',
        b"007,7,1\nNA,007,0\nNA,7,0.5\n",
        "from\tto\n007\t7\nNA\t7\n".encode("utf-16"),
        gzip.compress(b"007,7\nNA,7\n", mtime=0),
    ],
)
def test_edge_files(tmp_path, content):
    (path := tmp_path / "edges").write_bytes(content)
    assert list(graph.read_edges(path, nodes=NODES).itertuples(index=False, name=None)) == EDGES
    assert graph.edge_recovery(SCORES, path, nodes=NODES).auc == pytest.approx(7 / 8)


def test_first_edge_is_not_taken_for_a_header(tmp_path):
    (path := tmp_path / "edges.csv").write_text("a,b\nc,d\n")
    assert len(graph.read_edges(path)) == len(graph.read_edges(path, nodes="abcd")) == 2
    assert len(graph.read_edges(path, nodes="cd")) == 1


@pytest.mark.parametrize("content", [b"a,b\nc\n", b"PK\3\4\0\0", b"\x1f\x8b\x08", None])
def test_bad_edge_files(tmp_path, content):
    if content:
        (tmp_path / "edges").write_bytes(content)
    with pytest.raises(InputError):
        graph.read_edges(tmp_path / "edges")
