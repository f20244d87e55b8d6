"""Run a function or a command in a process of its own, so that its time and peak memory are its alone."""

import multiprocessing
import os
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

import mstpp
from mstpp import graph

# A measure, what was measured, and the figures behind it.
Row = tuple[str, str, str]
MSTPP = (sys.executable, "-m", "mstpp")


class Run(NamedTuple):
    """Wall time, peak resident memory, and what was returned or printed."""

    seconds: float
    gigabytes: float
    result: Any


def timed(call: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """Return the median wall time of `call`, and its last result."""
    seconds = []
    for _ in range(repeats):
        began = perf_counter()
        result = call()
        seconds.append(perf_counter() - began)
    return float(np.median(seconds)), result


def isolated(function: Callable[..., Any], *arguments: Any) -> Run:
    """Call `function` in a new process."""
    with worker() as call:
        return call(function, *arguments)


@contextmanager
def worker(cores: slice = slice(None)) -> Iterator[Callable[..., Run]]:
    """Start a process that may use only these of the machine's `cores`, and yield a way to call functions in it."""
    allowed = os.sched_getaffinity(0)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        os.sched_setaffinity(0, sorted(allowed)[cores])
        try:
            pool.submit(int).result()
        finally:
            os.sched_setaffinity(0, allowed)
        yield lambda function, *arguments: pool.submit(_measured, function, arguments).result()


def _measured(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Run:
    warnings.simplefilter("ignore")
    seconds, result = timed(lambda: function(*arguments))
    peak = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM"))
    return Run(seconds, int(peak.split()[1]) * 1024 / 1e9, result)


def command(arguments: Sequence[Any]) -> Run:
    """Run a command to its end. The system counts this process's size toward its peak, so keep this one small."""
    began = perf_counter()
    with subprocess.Popen(list(map(str, arguments)), stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        printed = process.stdout.read().decode()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{arguments} failed:\n{printed}")
    return Run(perf_counter() - began, usage.ru_maxrss * 1024 / 1e9, printed)


def auc(found: Any, true: Any) -> float:
    """Return the AUC of the one-way edges between different nodes."""
    return graph.edge_recovery(found, true, directed=True).auc


def write_events(events: mstpp.Events, path: Path) -> None:
    """Write events as a user would hold them."""
    events.to_frame().drop(columns="row").to_csv(path, index=False)
