"""Motif counting on a 100,000-event network against igraph, and the cores that null samples use."""

import warnings
from collections.abc import Callable
from functools import partial
from time import perf_counter, process_time
from typing import Any

import igraph
import pandas as pd

import mstpp
from experiments import planted
from experiments.common import print_table
from mstpp import analysis, graph
from mstpp._core.machine import cores

SHAPES = [[(0, 1), (0, 2)], [(0, 2), (1, 2)], [(0, 1), (1, 2)], [(0, 1), (1, 2), (0, 2)]]


def timed(call: Callable[[], Any], repeats: int = 1) -> tuple[float, float, Any]:
    """Return the wall and CPU seconds of the quickest call, and its result."""
    runs = []
    for _ in range(repeats):
        wall, cpu = perf_counter(), process_time()
        result = call()
        runs.append((perf_counter() - wall, process_time() - cpu, result))
    return min(runs, key=lambda run: run[0])


def main() -> None:
    warnings.simplefilter("ignore", mstpp.FitWarning)
    fit = mstpp.Hawkes.parametric().fit(planted.plain(10_500, seed=0))
    rows = []
    for threshold in (0.5, 0.1, 0.001):
        network = analysis.event_network(fit, threshold=threshold).adjacency
        # igraph's graph is built before the clock starts; mstpp's time includes checking and copying the matrix.
        _, theirs, census = timed(partial(graph.to_igraph(network).motifs_randesu, 3), 5)
        _, ours, counts = timed(partial(graph.count_motifs, network), 5)
        same = list(counts.values()) == [census[igraph.Graph(edges, directed=True).isoclass()] for edges in SHAPES]
        rows.append(
            {
                "Threshold": threshold,
                "Edges": f"{network.nnz:,}",
                "mstpp": ours * 1e3,
                "igraph": theirs * 1e3,
                "Same counts": same,
            }
        )
    print_table(f"CPU milliseconds to count motifs among {len(fit.events):,} events, best of 5", pd.DataFrame(rows))

    rows = []
    null: Any
    for null, samples in (("degree", 20), ("ordered", 20), ("model", 6)):
        wall, cpu, _ = timed(partial(analysis.motifs, fit, null=null, samples=samples))
        rows.append(
            {"Null": null, "Samples": samples, "Wall seconds": wall, "CPU seconds": cpu, "Cores busy": cpu / wall}
        )
    print_table(f"Null samples at threshold 0.1, on {cores()} cores", pd.DataFrame(rows))


if __name__ == "__main__":
    main()
