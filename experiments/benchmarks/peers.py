"""Our temporal fit and our whole default command against intensify and tick, which are given the true decay."""

import os
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import mstpp
from experiments.benchmarks.harness import MSTPP, Row, auc, command, isolated, timed, write_events
from experiments.scenes import DECAY, sparse_network
from mstpp.backgrounds import Uniform
from mstpp.kernels import Exponential

# The shrinkage of each of our temporal fits. The peers' is plain maximum likelihood.
_TEMPORAL: dict[str, float | str] = {"plain": 0, "pooled": "pooled"}


def peers() -> Iterator[Row]:
    python = os.environ.get("MSTPP_PEERS")
    if python is None:
        yield "Peers", "not run", "MSTPP_PEERS does not name their Python"
        return
    small = _everyone(python, 100_000, ("default", *_TEMPORAL, "intensify", "tick"), 1)
    others = ", ".join(f"{name} {small[name][1]:.2f}" for name in (*_TEMPORAL, "intensify", "tick"))
    yield "Edge AUC on 100,000 events", f"{small['default'][1]:.3f}", others
    ours, tick = small["default"][0], small["tick"][0]
    yield (
        "The command against tick's fit, on those",
        f"{ours / tick:.1f} times its time",
        f"{ours:.0f} s against {tick:.0f} s",
    )

    large = _everyone(python, 1_000_000, ("default", *_TEMPORAL, "intensify"), 3)
    theirs = large.pop("intensify")
    for name, (seconds, _, log_likelihood) in large.items():
        gain = "" if name == "default" else f"; log-likelihood {log_likelihood - theirs[2]:+.0f}"
        yield (
            f"{'The command' if name == 'default' else f'The {name} temporal fit'} against intensify's fit",
            f"{seconds / theirs[0]:.1f} times its time",
            f"{seconds:.1f} s against {theirs[0]:.1f} s{gain}",
        )


def _everyone(python: str, size: int, names: tuple[str, ...], turns: int) -> dict[str, Any]:
    """Return each program's median seconds, edge AUC and log-likelihood."""
    K, events = sparse_network(size)
    with TemporaryDirectory() as folder:
        file, out, source, result = (Path(folder, name) for name in ("events.csv", "out", "events.npz", "result.npz"))
        write_events(events, file)
        np.savez(source, t=events.t - events.window[0], node=events.node, decay=DECAY, end=events.duration)

        def run(name: str) -> tuple[float, float, float]:
            if name in _TEMPORAL:
                return isolated(_temporal, size, _TEMPORAL[name]).result
            if name == "default":
                seconds, fit = command([*MSTPP, "fit", file, "--out", out]).seconds, mstpp.load(out / "fit.npz")
                order = np.argsort(np.array(fit.nodes, int))
                return seconds, auc(fit.K[order][:, order], K), fit.log_likelihood
            command([python, "-P", Path(__file__).with_name("peer_fit.py"), name, source, result])
            with np.load(result) as saved:
                return float(saved["seconds"]), auc(saved["K"], K), float(saved["log_likelihood"])

        return dict(zip(names, np.median([[run(name) for name in names] for _ in range(turns)], axis=0), strict=True))


def _temporal(size: int, shrinkage: float | str) -> tuple[float, float, float]:
    K, events = sparse_network(size)
    model = mstpp.Hawkes.temporal(time=Exponential(DECAY, fixed=("rate",)), background=Uniform(), shrinkage=shrinkage)
    seconds, fit = timed(lambda: model.fit(events))
    return seconds, auc(fit.K, K), fit.log_likelihood
