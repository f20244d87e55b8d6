"""Dask, a lost worker and a killed command, none of which may change K."""

import logging
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import mstpp
from experiments.benchmarks.harness import MSTPP, Row, command, isolated, write_events
from experiments.scenes import sparse_network


def dask() -> Iterator[Row]:
    yield from isolated(_on_workers).result


def resume() -> Iterator[Row]:
    with TemporaryDirectory() as folder:
        file, whole, out = (Path(folder, name) for name in ("events.csv", "whole", "out"))
        write_events(sparse_network(1_000_000)[1], file)
        command([*MSTPP, "fit", file, "--out", whole])
        fit = mstpp.load(whole / "fit.npz")
        arguments = [*MSTPP, "fit", str(file), "--out", str(out)]
        moment = np.random.default_rng().uniform(0, fit.seconds["fit"] / 4)
        with subprocess.Popen(arguments, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
            while process.poll() is None and not (out / ".mstpp-checkpoint.npz").exists():
                time.sleep(0.05)
            time.sleep(moment)
            process.kill()
        resumed = "resuming" in command(arguments).result
        detail = f"killed {moment:.1f} s after its first checkpoint; {'resumed' if resumed else 'started afresh'}"
        yield "Killed and run again", _difference(fit, mstpp.load(out / "fit.npz")), detail


def _on_workers() -> list[Row]:
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    events = sparse_network(1_000_000)[1]
    with TemporaryDirectory() as folder:
        file, here, there = (Path(folder, name) for name in ("events.csv", "here", "there"))
        write_events(events, file)
        alone = command([*MSTPP, "fit", file, "--out", here]).seconds
        with LocalCluster(n_workers=0, **local) as cluster, Client(cluster) as client, ExitStack() as stack:
            cores = sorted(os.sched_getaffinity(0))[:2]
            workers = [stack.enter_context(_worker(cluster.scheduler_address, core)) for core in cores]
            client.wait_for_workers(2)
            shared = command([*MSTPP, "fit", file, "--out", there, "--scheduler", cluster.scheduler_address]).seconds

            def kill_a_worker(stage: str, done: int, total: int | None) -> None:
                if done >= 10 and len(workers) == 2:
                    workers.pop().kill()

            fit = mstpp.load(here / "fit.npz")
            survived = fit.model.fit(fit.events, client=client, progress=kill_a_worker)
        same = _difference(fit, mstpp.load(there / "fit.npz"))
    return [
        (
            "Two Dask workers",
            f"{shared / alone:.2f} times one process",
            f"{shared:.0f} s against {alone:.0f} s; {same}",
        ),
        ("The same, one worker killed mid-fit", _difference(fit, survived), ""),
    ]


@contextmanager
def _worker(address: str, core: int) -> Iterator[subprocess.Popen[bytes]]:
    """Run a worker on one core, as docs/scaling.md advises."""
    start = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--host", "127.0.0.1", "--no-dashboard"]
    with subprocess.Popen(["taskset", "-c", str(core), *start, "--no-nanny"], stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def _difference(one: mstpp.Fit, other: mstpp.Fit) -> str:
    return f"K differs by {abs(one.K - other.K).max():.1g}"
