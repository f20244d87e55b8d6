"""The near-repeat table against the default fit, on all the Chicago assaults."""

import os
from collections.abc import Iterator

import numpy as np

import mstpp
from experiments.benchmarks.harness import Row, isolated, timed
from experiments.common import data_path

_TURNS = 3


def near_repeat() -> Iterator[Row]:
    if "MSTPP_DATA" not in os.environ:
        yield "Near-repeat table", "not run", "MSTPP_DATA is not set"
        return
    table, fit = np.median(
        [[isolated(_seconds, job).result for job in ("table", "fit")] for _ in range(_TURNS)], axis=0
    )
    yield (
        "Near-repeat table of 148,636 assaults, 99 permutations",
        f"{table / fit:.2f} times the fit",
        f"{table:.1f} s against {fit:.1f} s",
    )


def _seconds(job: str) -> float:
    from mstpp import Hawkes, analysis

    events = mstpp.read_events(data_path("chicago-assaults/assaults.csv.gz"), node="loc_cat")
    if job == "table":
        return timed(lambda: analysis.near_repeat(events, permutations=99))[0]
    return timed(lambda: Hawkes.multiscale().fit(events))[0]
