import json
import subprocess
import sys

import geopandas
import pandas as pd
import pytest

import mstpp
from mstpp.cli import main
from mstpp.kernels import Laplace, PowerLaw
from tests.cox import town


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, arguments)))
    return stop.value.code


def table(events):
    columns = {"time": events.t, "x": events.xy[:, 0], "y": events.xy[:, 1], "node": events.labels[events.node]}
    return pd.DataFrame(columns)


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    lake = pd.DataFrame({"time": [3.0], "x": [3.0], "y": [3.0], "node": ["north"]})
    pd.concat([lake, table(town.draw(0))]).to_csv(folder / "events.csv", index=False)
    table(town.draw(1, background=100, window=(200.0, 240.0))).to_csv(folder / "later.csv", index=False)
    table(town.draw(2, background=100)).to_csv(folder / "small.csv", index=False)
    (folder / "town.geojson").write_text(geopandas.GeoSeries([town.SHAPE]).to_json())
    (folder / "wards.geojson").write_text(town.wards().assign(code=range(20)).to_json())
    return folder


@pytest.fixture(scope="module")
def results(inputs):
    options = ["--region", inputs / "town.geojson", "--test", inputs / "later.csv", "--cells", "20,10", "--draws", 200]
    options += ["--covariates", inputs / "wards.geojson", "--covariate-columns", "income", "--crs", "planar"]
    assert run("cox", inputs / "events.csv", "--out", inputs / "out", *options) == 0
    return inputs / "out"


def test_writes_what_mstpp_fit_writes_and_the_posterior(inputs, results):
    summary, fit = json.loads((results / "summary.json").read_text()), mstpp.load(results)
    assert summary["events_read"] == summary["events_used"] + 1 and list(summary["dropped"].values()) == [1]
    assert summary["converged"] and summary["covariates"] == ["income"] and not summary["test"]["season"]
    later = mstpp.read_events(inputs / "later.csv", like=fit.events)
    assert summary["test_log_likelihood"] == pytest.approx(fit.log_expected_likelihood(later))

    edges = pd.read_csv(results / "edges.csv")
    assert {"source", "target", "weight", "p_value", "q_value"} <= set(edges)
    assert edges.pivot(index="source", columns="target", values="weight").to_numpy() == pytest.approx(town.K, abs=0.1)
    events = pd.read_csv(results / "events.csv")
    assert list(events["row"]) == list(range(1, summary["events_read"]))
    assert 1 - events["p_background"].mean() == pytest.approx(summary["branching_ratio"], abs=1e-4)
    posterior = pd.read_csv(results / "posterior.csv", index_col="parameter")
    assert posterior.loc["time_rate", "mean"] == pytest.approx(town.RATE, rel=0.15)
    assert (results / "posterior.png").read_bytes().startswith(b"\x89PNG")
    assert all((results / name).stat().st_size for name in ("ties.csv", "nodes.csv", "network.graphml", "report.html"))


def test_the_control_is_in_the_summary_and_the_report(results):
    summary = json.loads((results / "summary.json").read_text())
    assert summary["control"]["branching_ratio"] < 0.03 and summary["control"]["significant_edges"] == 0
    assert summary["seconds"]["control"] > 0
    assert "With the times shuffled: 0 links" in (results / "report.html").read_text()


@pytest.mark.parametrize("flag", ["--control", "--no-control"])
def test_the_terminal_gives_the_control_unless_it_is_skipped(inputs, tmp_path, capsys, flag):
    options = ["--model", "hawkes", "--draws", 50, "--max-lag", 5, "--max-distance", 0.5, "--crs", "planar", flag]
    assert run("cox", inputs / "small.csv", "--out", tmp_path, *options) == 0
    said, summary = capsys.readouterr().out, json.loads((tmp_path / "summary.json").read_text())
    assert ("With the times shuffled" in said) == ("control" in summary) == (flag == "--control")


def test_motifs_and_declustering_work_on_its_fit(results):
    assert run("motifs", results, "--samples", 2) == 0
    motifs = pd.read_csv(results / "motifs.csv", index_col="motif")
    assert motifs.loc["chain", "count"] == pytest.approx(motifs.loc["chain", "null_mean"], rel=0.5)
    assert run("decluster", results, "--background-only") == 0
    assert len(pd.read_csv(results / "declustered.csv")) == pytest.approx(600, rel=0.08)


def test_a_model_without_triggering_reports_no_kernels(inputs, tmp_path, capsys):
    options = ["--model", "poisson", "--node", "none", "--method", "nuts", "--chains", 2, "--warmup", 50]
    assert run("cox", inputs / "small.csv", "--out", tmp_path, *options, "--draws", 200, "--crs", "planar") == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["branching_ratio"], summary["mean_lag"], summary["mean_distance"]) == (0, None, None)
    assert summary["largest_r_hat"] < 1.05 and summary["divergences"] == 0
    assert pd.read_csv(tmp_path / "edges.csv").empty
    assert "control" not in summary
    assert "Mean lag" not in capsys.readouterr().out


def test_options_reach_the_model(inputs, tmp_path, monkeypatch):
    models = []

    def stop(model, events, **settings):
        models.append(model)
        raise mstpp.InputError("stopped")

    monkeypatch.setattr(mstpp.cox.CoxHawkes, "fit", stop)
    kernels = ["--time-kernel", "power-law", "--space-kernel", "laplace", "--max-lag", 5, "--max-distance", 2]
    for options in ([*kernels, "--no-repeat-places", "--fields", "vae"], ["--model", "lgcp"], ["--model", "hawkes"]):
        run("cox", inputs / "small.csv", "--out", tmp_path, "--crs", "planar", *options)
    papers, lgcp, hawkes = models
    assert (papers.time, papers.space, papers.max_lag, papers.max_distance) == (PowerLaw(), Laplace(), 5, 2)
    assert papers.trigger and not papers.repeat_places and papers.space_field is mstpp.cox.VAE.shipped("space")
    assert (lgcp.trigger, lgcp.repeat_places, lgcp.time_field) == (False, False, mstpp.cox.GaussianProcess())
    assert (hawkes.trigger, hawkes.repeat_places, hawkes.time_field, hawkes.space_field) == (True, False, None, None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--covariate-columns income", "Add --covariates"),
        ("--season", "Add --test"),
        ("--cells 50", "two whole numbers"),
        ("--cells 50,25 --fields vae", "fixed by its training"),
        ("--model hawkes --fields vae", "has no fields"),
        ("--covariates wards.geojson --covariate-columns wealth", "not among the covariates"),
        ("--covariates absent.zip", "absent.zip"),
        ("--test small.csv --no-season", "before the fitted ones end"),
        ("--draws 1", "draws must be"),
    ],
)
def test_bad_input_exits_2_and_spares_earlier_results(inputs, results, monkeypatch, capsys, options, message):
    monkeypatch.chdir(inputs)
    before = (results / "summary.json").read_bytes()
    assert run("cox", "small.csv", "--out", results, "--crs", "planar", *options.split()) == 2
    assert message in " ".join(capsys.readouterr().err.split())
    assert (results / "summary.json").read_bytes() == before


def test_without_the_extra(inputs, results, tmp_path):
    script = """
import sys
sys.modules.update(dict.fromkeys(["numpyro", "optax", "equinox", "geopandas", "arviz"]))
import mstpp
from mstpp.cli import main

events, results, out = sys.argv[1:]
for command in (["fit", "--model", "temporal"], ["cox"]):
    try:
        main([*command, events, "--out", out, "--crs", "planar"])
    except SystemExit as stop:
        print("exit", stop.code)
print("simulated", len(mstpp.load(results).simulate().events))
"""
    arguments = map(str, (inputs / "small.csv", results, tmp_path / "out"))
    done = subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True, text=True, check=True)
    lines = [line for line in done.stdout.splitlines() if line.startswith(("exit", "simulated"))]
    assert lines == ["exit 0", "exit 2", f"simulated {len(mstpp.load(results).simulate().events)}"]
    assert "pip install '.[cox]'" in done.stderr and "Traceback" not in done.stderr
