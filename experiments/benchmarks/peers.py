"""Our temporal and default fits against intensify and tick, which are given the true decay."""

import os
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import mstpp
from experiments.benchmarks.harness import Row, auc, command, isolated, timed
from experiments.scenes import DECAY, sparse_network
from mstpp.backgrounds import Uniform
from mstpp.kernels import Exponential

_TEMPORAL = mstpp.Hawkes.temporal(time=Exponential(DECAY, fixed=("rate",)), background=Uniform())
_OURS = {"default": mstpp.Hawkes.multiscale(), "temporal": _TEMPORAL}


def peers() -> Iterator[Row]:
    python = os.environ.get("MSTPP_PEERS")
    if python is None:
        yield "Peers", "not run", "MSTPP_PEERS does not name their Python"
        return
    small = _everyone(python, 100_000, 1)
    others = ", ".join(f"{name} {small[name][1]:.2f}" for name in ("temporal", "intensify", "tick"))
    yield "Edge AUC on 100,000 events", f"{small['default'][1]:.3f}", others

    found = _everyone(python, 1_000_000, 5)
    default, temporal, intensify, tick = (found[name] for name in ("default", "temporal", "intensify", "tick"))
    yield (
        "Temporal fit against intensify",
        f"{intensify[0] / temporal[0]:.1f} times faster",
        f"{temporal[0]:.1f} s against {intensify[0]:.1f} s; log-likelihood {temporal[2] - intensify[2]:+.0f}",
    )
    yield "Default fit against intensify", f"{default[0] / intensify[0]:.1f} times its time", f"{default[0]:.1f} s"
    yield "Default fit against tick", f"{tick[0] / default[0]:.0f} times faster", f"tick takes {tick[0]:.0f} s"


def _everyone(python: str, size: int, turns: int) -> dict[str, Any]:
    """Return each program's median seconds, edge AUC and log-likelihood. tick, which takes minutes, runs once."""
    K, events = sparse_network(size)
    with TemporaryDirectory() as folder:
        source, result = Path(folder, "events.npz"), Path(folder, "result.npz")
        np.savez(source, t=events.t - events.window[0], node=events.node, decay=DECAY, end=events.duration)

        def run(name: str) -> tuple[float, float, float]:
            if name in _OURS:
                return isolated(_ours, _OURS[name], size).result
            command([python, "-P", Path(__file__).with_name("peer_fit.py"), name, source, result])
            with np.load(result) as saved:
                return float(saved["seconds"]), auc(saved["K"], K), float(saved["log_likelihood"])

        names = ("default", "intensify", "temporal")
        medians = np.median([[run(name) for name in names] for _ in range(turns)], axis=0)
        return dict(zip(names, medians, strict=True)) | {"tick": run("tick")}


def _ours(model: mstpp.Hawkes, size: int) -> tuple[float, float, float]:
    K, events = sparse_network(size)
    seconds, fit = timed(lambda: model.fit(events))
    return seconds, auc(fit.K, K), fit.log_likelihood
