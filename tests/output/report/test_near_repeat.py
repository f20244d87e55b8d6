"""mstpp near-repeat, from a file to its page."""

import json

import numpy as np
import pandas as pd
import pytest

import mstpp
from mstpp.cli import main
from mstpp.kernels import Exponential, Gaussian

FIRST = "<img src=x>"


def run(*arguments):
    with pytest.raises(SystemExit) as stopped:
        main(["near-repeat", *map(str, arguments)])
    return stopped.value.code


@pytest.fixture
def file(tmp_path):
    K = np.zeros((3, 3))
    K[0, 1] = 0.5
    events = mstpp.simulate(K, 1.0, Exponential(1.0), Gaussian(0.02), duration=200, nodes=[FIRST, "B", ""]).events
    events.to_frame().drop(columns="row").to_csv(tmp_path / "events.csv", index=False)
    return tmp_path / "events.csv"


def test_the_page_agrees_with_the_table(show, file, tmp_path):
    out = tmp_path / "out"
    assert run(file, "--out", out, "--from-node", FIRST, "--lags", "2,4,6", "--distances", "0.05,0.1") == 0
    table, summary = pd.read_csv(out / "near_repeat.csv"), json.loads((out / "summary.json").read_text())
    assert " ".join(table) == "distance_from distance_to lag_from lag_to pairs expected ratio p_value"
    assert summary["events_used"] + summary["dropped"]["missing node"] == summary["events_read"]
    page = show((out / "report.html").read_text("utf-8"), 360)
    cells = page.locator(".knox td span").all_inner_texts()
    assert [float(cell.rstrip("*")) for cell in cells] == pytest.approx(table["ratio"].tolist(), abs=0.006)
    assert 0 < sum(cell.endswith("*") for cell in cells) == len(summary["clear_cells"]) < len(table)
    assert f"follow nearby events of “{FIRST}”" in page.inner_text("#findings")
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


@pytest.mark.parametrize("node", [[], ["--node", "node"]])
def test_rows_without_a_node_count_when_nodes_play_no_part(file, tmp_path, node):
    assert run(file, "--out", tmp_path / "out", "--permutations", 9, *node) == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["dropped"] == {} and "Raise --permutations" in summary["warnings"][-1]


def test_a_fit_is_not_replaced(file, tmp_path, capsys):
    (tmp_path / "fit.npz").touch()
    assert run(file, "--out", tmp_path) == 2
    assert "holds a fit" in capsys.readouterr().err
