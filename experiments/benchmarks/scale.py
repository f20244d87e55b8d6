"""The whole command on more and more events, on many nodes, and on the New York check-ins."""

import json
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

import mstpp
from experiments.benchmarks.harness import MSTPP, Row, Run, auc, command, isolated, timed, write_events
from experiments.common import data_path
from experiments.new_york import subset
from experiments.scenes import MAX_DISTANCE, MAX_LAG, sparse_network

_SUPPORT = ("--max-lag", MAX_LAG, "--max-distance", MAX_DISTANCE)


def growth() -> Iterator[Row]:
    before = None
    for size, name in ((100_000, "100,000"), (1_000_000, "1 million"), (10_000_000, "10 million")):
        run = _simulated(size, 100, *_SUPPORT, "--memory", "8GB")
        step = "" if before is None else f", {run.seconds / before:.1f} times the last"
        yield f"`mstpp fit`, {name} events", f"{run.seconds:.0f} s{step}; {run.gigabytes:.1f} GB", run.result
        before = run.seconds


def nodes() -> Iterator[Row]:
    run = _simulated(2_000_000, 50_000, "--memory", "8GB")
    yield "`mstpp fit`, 50,000 nodes, 2 million events", f"{run.seconds:.0f} s; {run.gigabytes:.1f} GB", run.result


def new_york() -> Iterator[Row]:
    if "MSTPP_DATA" not in os.environ:
        yield "New York", "not run", "MSTPP_DATA is not set"
        return
    with TemporaryDirectory() as folder:
        out, small = Path(folder, "out"), Path(folder, "nyc-46.csv")
        columns = ["--node", 0, "--time", 1, "--lat", 2, "--lon", 3]
        run = command([*MSTPP, "fit", data_path("gowalla-nyc/checkins.tsv.gz"), *columns, "--out", out])
        yield "`mstpp fit`, all New York check-ins", f"{run.seconds:.0f} s; {run.gigabytes:.1f} GB", _stages(out)

        fit, tests = isolated(_new_york_subsets, small).result
        yield "Edge tests on NYC-160", f"{tests / fit:.1f} times the fit", f"{tests:.1f} s against {fit:.1f} s"
        both = [*MSTPP, "fit", small, "--out", out], [sys.executable, "-c", "import jax, pandas, matplotlib.pyplot"]
        ours, imports = np.median([[command(each).seconds for each in both] for _ in range(4)][1:], axis=0)
    yield (
        "`mstpp fit`, NYC-46, run again",
        f"{ours / imports:.1f} times importing JAX, pandas and pyplot",
        f"{ours:.1f} s against {imports:.2f} s",
    )


def _simulated(size: int, count: int, *options: Any) -> Run:
    with TemporaryDirectory() as folder:
        file, out = Path(folder, "events.csv"), Path(folder, "out")
        K = isolated(_write, size, count, file).result
        run = command([*MSTPP, "fit", file, "--out", out, *options])
        edges = pd.read_csv(out / "edges.csv", usecols=["source", "target", "weight"])
        found = sparse.csr_array((edges.weight, (edges.source, edges.target)), K.shape)
        return run._replace(result=f"AUC {auc(found, K):.3f}; {_stages(out)}")


def _write(size: int, count: int, file: Path) -> sparse.csr_array:
    K, events = sparse_network(size, count)
    write_events(events, file)
    return K


def _stages(out: Path) -> str:
    seconds = json.loads((out / "summary.json").read_text())["seconds"]
    shown = {"fit": seconds.pop("fit"), "edge tests": seconds.pop("edge_tests"), "the rest": sum(seconds.values())}
    return ", ".join(f"{stage} {value:.0f} s" for stage, value in shown.items())


def _new_york_subsets(file: Path) -> tuple[float, float]:
    """Write NYC-46 to `file`, and return the seconds of the fit and of the edge tests on NYC-160."""
    columns = pd.read_csv(data_path("gowalla-nyc/checkins.tsv.gz"), sep="\t", names=["node", "time", "lat", "lon", "_"])
    chosen = columns.node.astype(str).isin(subset(46)[0].nodes) & (columns.time >= "2010-04-01")
    columns[chosen].drop(columns="_").to_csv(file, index=False)
    events = subset(160)[0]
    seconds, fit = timed(lambda: mstpp.Hawkes().fit(events), 3)
    return seconds, timed(lambda: fit.edges)[0]
