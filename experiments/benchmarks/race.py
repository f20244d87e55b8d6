"""The whole default command, from file to report, against that of the first release."""

import io
import os
import subprocess
import sys
import tarfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from experiments.benchmarks.harness import MSTPP, Row, Run, command, isolated
from experiments.benchmarks.scale import answers, stages, write_new_york_46, write_simulated
from experiments.common import data_path

_FIRST_RELEASE = "0c0b959"


def first_release() -> Iterator[Row]:
    with _first_release() as folder:
        yield _race("The sample, run again", folder, "datasets/sample.csv", turns=2)
        if "MSTPP_DATA" in os.environ:
            isolated(write_new_york_46, folder / "nyc-46.csv")
            yield _race("NYC-46, run again", folder, folder / "nyc-46.csv", turns=2)
            columns = ["--node", 0, "--time", 1, "--lat", 2, "--lon", 3]
            yield _race("All 138,957 New York check-ins", folder, data_path("gowalla-nyc/checkins.tsv.gz"), *columns)
        K = isolated(write_simulated, 1_000_000, 100, folder / "million.csv").result
        measure, result, behind = _race("A million events of 100 nodes", folder, folder / "million.csv")
        yield measure, result, f"{behind}; {answers(folder / 'ours', K)}"


def first_release_nodes() -> Iterator[Row]:
    with _first_release() as folder:
        isolated(write_simulated, 2_000_000, 50_000, folder / "events.csv")
        run = _theirs(folder, folder / "events.csv", "--memory", "8GB")
    yield "0.1.0 on 50,000 nodes, 2 million events", f"{run.seconds:.0f} s; {run.gigabytes:.1f} GB", ""


@contextmanager
def _first_release() -> Iterator[Path]:
    """Give a folder in which `first` holds the package of the first release."""
    with TemporaryDirectory() as name:
        archive = subprocess.run(["git", "archive", _FIRST_RELEASE, "mstpp"], check=True, capture_output=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(Path(name, "first"), filter="data")
        yield Path(name)


def _theirs(folder: Path, *arguments: Any) -> Run:
    program = f"import sys; sys.path.insert(0, {str(folder / 'first')!r}); from mstpp.cli import main; main()"
    return command([sys.executable, "-c", program, "fit", *arguments, "--out", folder / "theirs"])


def _race(name: str, folder: Path, *arguments: Any, turns: int = 1) -> Row:
    """Run both versions in turn. The last turn counts."""
    for _ in range(turns):
        first = _theirs(folder, *arguments)
        ours = command([*MSTPP, "fit", *arguments, "--out", folder / "ours"])
    return (
        name,
        f"{ours.seconds / first.seconds:.2f} times the time of 0.1.0",
        f"{ours.seconds:.1f} s and {ours.gigabytes:.1f} GB against {first.seconds:.1f} s and {first.gigabytes:.1f} GB; "
        + stages(folder / "ours"),
    )
