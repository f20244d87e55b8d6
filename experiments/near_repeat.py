"""The near-repeat table: the Calculator's example, and how often it finds an effect that is or is not there."""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

import mstpp
from experiments.common import data_path, print_table
from mstpp import Events, analysis
from mstpp.kernels import Exponential, Gaussian

RUNS, PERMUTATIONS = 200, 99
WEEKS = [7, 14, 21, 28]
BLOCKS = [1, 100, 200, 300]


def shuffled(events: Events, seed: int) -> Events:
    """Return real places and real times, with no relation between them."""
    return replace(events, xy=np.random.default_rng(seed).permutation(events.xy))


def with_repeats(events: Events, seed: int) -> Events:
    """Give 5% of shuffled events one more, about 2 days later and 100 m away."""
    rng, events = np.random.default_rng([seed, 1]), shuffled(events, seed)
    parents = np.flatnonzero(rng.random(len(events)) < 0.05)
    t = np.append(events.t, events.t[parents] + np.round(rng.exponential(2, len(parents))))
    xy = np.vstack([events.xy, rng.normal(events.xy[parents], 100)])
    inside = t <= events.t[-1]
    return Events.from_arrays(t[inside], xy[inside], dates=True)


def two_kinds(weight: float, seed: int) -> Events:
    """Return two kinds of event that each trigger their own, and of which A triggers B with this weight."""
    K = np.array([[0.6, weight], [0, 0.6]])
    return mstpp.simulate(K, 1.0, Exponential(1.0), Gaussian(0.02), duration=300, nodes="AB", seed=seed).events


def main() -> None:
    warnings.simplefilter("ignore")
    burglaries = mstpp.read_events(data_path("chicago-burglary-2016/january.csv"), x=0, y=1, time=2, node=False)
    table = analysis.near_repeat(burglaries, lags=WEEKS, distances=BLOCKS, metric="manhattan").table
    print_table("Chicago burglaries, first week", table[table["lag_from"] == 0].drop(columns=["lag_from", "lag_to"]))

    between = {"from_node": "A", "to_node": "B"}
    cases: dict[str, tuple[Callable[[int], Events], dict]] = {
        "Burglaries, places shuffled": (lambda seed: shuffled(burglaries, seed), {}),
        "The same, and 5% get a near repeat": (lambda seed: with_repeats(burglaries, seed), {}),
        "Two clustered kinds, unrelated": (lambda seed: two_kinds(0, seed), between),
        "The same, and A triggers B with weight 0.1": (lambda seed: two_kinds(0.1, seed), between),
    }
    rows = []
    for name, (make, nodes) in cases.items():
        found = [
            analysis.near_repeat(make(run), permutations=PERMUTATIONS, seed=RUNS + run, **nodes) for run in range(RUNS)
        ]
        rows.append(
            {
                "Events": name,
                "Tables with a star": np.mean([result.clear.any() for result in found]),
                "Cells with p <= 0.05": np.mean([(result.table["p_value"] <= 0.05).mean() for result in found]),
            }
        )
    print_table(f"Default bands, {PERMUTATIONS} permutations, {RUNS} runs", pd.DataFrame(rows))


if __name__ == "__main__":
    main()
