"""The whole command on more and more events, and on many nodes."""

import json
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
from scipy import sparse

from experiments.benchmarks.harness import MSTPP, Row, Run, auc, command, isolated, write_events
from experiments.common import data_path
from experiments.new_york import subset
from experiments.scenes import sparse_network


def growth() -> Iterator[Row]:
    before = None
    for size, name in ((100_000, "100,000"), (1_000_000, "1 million"), (10_000_000, "10 million")):
        run = _simulated(size, 100, "--memory", "8GB")
        step = "" if before is None else f", {run.seconds / before:.1f} times the last"
        yield f"`mstpp fit`, {name} events", f"{run.seconds:.0f} s{step}; {run.gigabytes:.1f} GB", run.result
        before = run.seconds


def nodes() -> Iterator[Row]:
    run = _simulated(2_000_000, 50_000, "--memory", "8GB")
    yield "`mstpp fit`, 50,000 nodes, 2 million events", f"{run.seconds:.0f} s; {run.gigabytes:.1f} GB", run.result


def _simulated(size: int, count: int, *options: Any) -> Run:
    with TemporaryDirectory() as folder:
        file, out = Path(folder, "events.csv"), Path(folder, "out")
        K = isolated(write_simulated, size, count, file).result
        run = command([*MSTPP, "fit", file, "--out", out, *options])
        return run._replace(result=f"{stages(out)}; {isolated(answers, out, K).result}")


def answers(out: Path, K: sparse.csr_array) -> str:
    edges = pd.read_csv(out / "edges.csv", usecols=["source", "target", "weight"])
    found = sparse.csr_array((edges.weight, (edges.source, edges.target)), K.shape)
    triggered = json.loads((out / "summary.json").read_text())["branching_ratio"]
    return f"AUC {auc(found, K):.3f}, {triggered:.1%} triggered"


def write_simulated(size: int, count: int, file: Path) -> sparse.csr_array:
    K, events = sparse_network(size, count)
    write_events(events, file)
    return K


def stages(out: Path) -> str:
    seconds = json.loads((out / "summary.json").read_text())["seconds"]
    shown = {"fit": seconds.pop("fit"), "control": seconds.pop("control"), "edge tests": seconds.pop("edge_tests")}
    shown |= {"the rest": sum(seconds.values())}
    return ", ".join(f"{stage} {value:.0f} s" for stage, value in shown.items())


def write_new_york_46(file: Path) -> None:
    columns = pd.read_csv(data_path("gowalla-nyc/checkins.tsv.gz"), sep="\t", names=["node", "time", "lat", "lon", "_"])
    chosen = columns.node.astype(str).isin(subset(46)[0].nodes) & (columns.time >= "2010-04-01")
    columns[chosen].drop(columns="_").to_csv(file, index=False)
