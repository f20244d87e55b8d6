"""The whole default command, from file to report, against that of the first release."""

import io
import json
import os
import subprocess
import sys
import tarfile
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
from scipy import sparse

from experiments.benchmarks.harness import MSTPP, Row, auc, command, isolated
from experiments.benchmarks.scale import stages, write_new_york_46, write_simulated
from experiments.common import data_path

_FIRST_RELEASE = "0c0b959"


def first_release() -> Iterator[Row]:
    with TemporaryDirectory() as name:
        folder = Path(name)
        archive = subprocess.run(["git", "archive", _FIRST_RELEASE, "mstpp"], check=True, capture_output=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder / "first", filter="data")
        yield _race("The sample, run again", folder, "datasets/sample.csv", turns=2)
        if "MSTPP_DATA" in os.environ:
            isolated(write_new_york_46, folder / "nyc-46.csv")
            yield _race("NYC-46, run again", folder, folder / "nyc-46.csv", turns=2)
            columns = ["--node", 0, "--time", 1, "--lat", 2, "--lon", 3]
            yield _race("All 138,957 New York check-ins", folder, data_path("gowalla-nyc/checkins.tsv.gz"), *columns)
        K = isolated(write_simulated, 1_000_000, 100, folder / "million.csv").result
        measure, result, behind = _race("A million events of 100 nodes", folder, folder / "million.csv")
        edges = pd.read_csv(folder / "ours/edges.csv")
        found = sparse.csr_array((edges.weight, (edges.source, edges.target)), K.shape)
        triggered = json.loads((folder / "ours/summary.json").read_text())["branching_ratio"]
        yield measure, result, f"{behind}; AUC {auc(found, K):.3f}; {triggered:.1%} triggered"


def _race(name: str, folder: Path, *arguments: Any, turns: int = 1) -> Row:
    """Run both versions in turn. The last turn counts."""
    program = f"import sys; sys.path.insert(0, {str(folder / 'first')!r}); from mstpp.cli import main; main()"
    for _ in range(turns):
        first = command([sys.executable, "-c", program, "fit", *arguments, "--out", folder / "theirs"])
        ours = command([*MSTPP, "fit", *arguments, "--out", folder / "ours"])
    return (
        name,
        f"{ours.seconds / first.seconds:.1f} times the time of 0.1.0",
        f"{ours.seconds:.0f} s and {ours.gigabytes:.1f} GB against {first.seconds:.0f} s and {first.gigabytes:.1f} GB; "
        + stages(folder / "ours"),
    )
