import logging

import networkx
import numpy as np
import pandas as pd
import pytest

import mstpp
from experiments import planted
from mstpp.backgrounds import Uniform
from mstpp.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::mstpp.FitWarning")


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, arguments)))
    return stop.value.code


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """A file in reverse time order whose first row has no place, and its fit."""
    table = planted.feud(100, seed=0).events.to_frame().drop(columns="row")[::-1].reset_index(drop=True)
    table["case"], table["hurt"] = [f"{k:05}" for k in table.index], table.node.map({"C": "H", "H": "C"}).fillna("=Z")
    table.loc[0, "x"] = np.nan
    table.to_csv(path := tmp_path_factory.mktemp("input") / "events.csv", index=False)
    return path, mstpp.Hawkes.parametric(background=Uniform()).fit(mstpp.read_events(path, node="node"))


@pytest.fixture
def folder(fitted, tmp_path):
    fitted[1].save(tmp_path / "fit.npz")
    return tmp_path


def test_motifs_from_the_saved_fit_alone(folder, fitted):
    assert run("motifs", folder, "--samples", 3) == 0
    table = pd.read_csv(folder / "motifs.csv")
    assert list(table)[:6] == ["motif", "count", "null_mean", "null_sd", "z", "p_value"]
    assert table.z.tolist() == pytest.approx(mstpp.analysis.motifs(fitted[1], samples=3).z.tolist())
    assert run("motifs", folder, "--sweep", "--null", "ordered", "--samples", 2) == 0
    assert pd.read_csv(folder / "motifs.csv").threshold.nunique() == 8 and (folder / "motifs.png").exists()


def test_null_samples_spread_over_dask_workers_and_stay_the_same(folder):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.CRITICAL}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        for command, *options in (["motifs"], ["motifs", "--null", "degree"], ["patterns"]):
            assert run(command, folder, *options, "--samples", 4) == 0
            here = pd.read_csv(folder / f"{command}.csv")
            (folder / f"{command}.csv").unlink()
            assert run(command, folder, *options, "--samples", 4, "--scheduler", cluster.scheduler_address) == 0
            pd.testing.assert_frame_equal(pd.read_csv(folder / f"{command}.csv"), here)
        with distributed.Client(cluster) as client:
            done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert len(done) == 2 and min(done.values()) > 0 and sum(done.values()) >= 12


def test_decluster_keeps_the_files_columns(folder, fitted):
    assert run("decluster", folder, "--events", fitted[0], "--network", 0.2) == 0
    table = pd.read_csv(folder / "declustered.csv", dtype={"case": str})
    assert table.case.tolist() == [f"{k:05}" for k in range(1, len(table) + 1)] and "'=Z" in set(table.hurt)
    assert len(networkx.read_graphml(folder / "event_network.graphml")) == len(table)
    assert run("decluster", folder, "--background-only", "--samples", 2) == 0
    assert pd.read_csv(folder / "declustered.csv").row.tolist() == table.row[table.background].tolist()


def test_patterns_by_node_and_by_sides(folder, fitted):
    assert run("patterns", folder, "--samples", 3) == 0
    assert pd.read_csv(folder / "patterns.csv").query("pattern == 'retaliation'").a.iloc[0] in "CH"
    assert run("patterns", folder, "--samples", 0, "--events", fitted[0], "--attacker", "node", "--victim", "hurt") == 0
    chains, table = pd.read_csv(folder / "chains.csv").query("pattern == 'retaliation'"), pd.read_csv(fitted[0])
    assert len(chains) == 10 and table.node[chains.first_row].tolist() == table.hurt[chains.second_row].tolist()


def test_bad_input_exits_with_2_and_writes_nothing(folder, tmp_path_factory):
    (other := tmp_path_factory.mktemp("other") / "short.csv").write_text("time,node\n1,A\n")
    for arguments in (
        ["motifs", folder / "nowhere"],
        ["motifs", folder, "--threshold", 3],
        ["motifs", folder, "--null", "other"],
        ["decluster", folder, "--events", other],
        ["decluster", folder, "--network", "nan"],
        ["patterns", folder, "--attacker", "node"],
    ):
        assert run(*arguments) == 2
    assert [path.name for path in folder.iterdir()] == ["fit.npz"]
