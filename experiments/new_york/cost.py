"""The time and memory that ties take: on all of New York, and on a simulated city of 50,000."""

import json
import resource
from time import process_time
from typing import Any

import numpy as np
import pandas as pd

import mstpp
from experiments.benchmarks.harness import MSTPP, command, isolated
from experiments.common import print_table
from experiments.new_york.data import select
from experiments.new_york.ties import COLUMNS, SHARE, folder_for, without_edges
from mstpp import analysis, graph

PEOPLE, CHECKINS, KNOWN = 50_000, 1_000_000, 40_000


def measure() -> None:
    """Print the cost of each, in a process of its own."""
    rows, friends = select("All")
    file, out = folder_for("All", rows)
    known = friends.sample(frac=SHARE, random_state=0)
    known.to_csv(known_file := file.with_name("known.csv"), index=False)
    costs = {
        "`mstpp fit`, all 7,115 users": isolated(_command, "fit", file, *COLUMNS, "--out", out).result,
        "`mstpp ties`, a quarter known": isolated(_command, "ties", out, "--known", known_file).result,
    }
    for name, count in (("none", 0), (f"{KNOWN:,}", KNOWN)):
        run = isolated(_city, count)
        costs[f"`analysis.ties`, {PEOPLE:,} simulated people, {name} known"] = run.result, run.seconds, run.gigabytes
    table = [(name, f"{cpu:.0f}", f"{wall:.0f}", f"{peak:.2f}") for name, (cpu, wall, peak) in costs.items()]
    print_table("Cost.", pd.DataFrame(table, columns=["Run", "CPU seconds", "Wall seconds", "Peak GB"]))

    summary, ties = (
        json.loads((out / "summary.json").read_text()),
        pd.read_csv(out / "ties.csv", dtype={"a": str, "b": str}),
    )
    found = graph.edge_recovery(ties[~ties["known"]], friends.drop(known.index), nodes=rows["user"].unique())
    print(f"\nThe fit's own stage took {summary['seconds']['fit']:.0f} wall seconds.")
    print(f"All users: cross-validated AUC {summary['ties']['auc']:.3f}.", end=" ")
    print(f"ties.csv, with {len(ties):,} pairs: {found.auc:.3f} / {found.average_precision:.3f}.")


def _command(*arguments: Any) -> tuple[float, float, float]:
    run, usage = command([*MSTPP, *arguments]), resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime, run.seconds, run.gigabytes


def _city(known: int) -> float:
    """Rank ties in a city with a venue for each person, and return the CPU seconds.

    Seven check-ins in ten are at 30 venues near home. The rest follow Zipf's law, so that the busiest
    venue has about 16,000 visitors.
    """
    rng = np.random.default_rng(0)
    venues = rng.uniform(0, 30, (PEOPLE, 2))
    venues = venues[np.lexsort((venues[:, 1], venues[:, 0] // 1))]
    node = rng.integers(PEOPLE, size=CHECKINS)
    popular = rng.permutation(PEOPLE)[(PEOPLE ** rng.random(CHECKINS)).astype(int) - 1]
    venue = np.where(rng.random(CHECKINS) < 0.3, popular, (node + rng.integers(30, size=CHECKINS)) % PEOPLE)
    fit = without_edges(mstpp.Events.from_arrays(rng.uniform(0, 365, CHECKINS), venues[venue], node))
    first = rng.choice(PEOPLE, known, replace=False)
    neighbours = np.column_stack([first, (first + rng.integers(1, 20, known)) % PEOPLE])
    began = process_time()
    analysis.ties(fit, known=neighbours if known else None)
    return process_time() - began
