"""Attribution where the nodes are known: how often it is right, how sure it is, and what it does to K and its tests."""

import argparse
import inspect
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from experiments.common import print_table
from experiments.new_york import subset
from mstpp import Events, Fit, Hawkes, analysis, simulate
from mstpp.analysis.attribution.check import right_by_place
from mstpp.backgrounds import Uniform
from mstpp.cli.fit import command
from mstpp.kernels import Exponential, Gaussian

GROUPS, DAYS, WEIGHT = 12, 1000, 0.6
RIVAL = np.arange(GROUPS) ^ 1
UNKNOWN = "?"


def feud(seed: int, weight: float = WEIGHT) -> Events:
    """Return twelve groups in six pairs that answer each other. Any `weight` gives as many events."""
    rng = np.random.default_rng(seed)
    homes = rng.uniform(0, 4, (GROUPS, 2))
    node = np.repeat(np.arange(GROUPS), rng.poisson(150 * (1 - weight) / (1 - WEIGHT), GROUPS))
    t, xy, generations = rng.uniform(0, DAYS, len(node)), rng.normal(homes[node], 1), []
    while len(t):
        generations.append((t, xy, node))
        parent = np.repeat(np.arange(len(t)), rng.poisson(weight, len(t)))
        t, xy, node = t[parent] + rng.exponential(2, len(parent)), rng.normal(xy[parent], 0.3), RIVAL[node[parent]]
        t, xy, node = t[t < DAYS], xy[t < DAYS], node[t < DAYS]
    return Events.from_arrays(*map(np.concatenate, zip(*generations, strict=True)), window=(0, DAYS))


def unrelated(seed: int) -> Events:
    """Return the feuds with their labels shuffled, so that nothing can tell whose an event is."""
    events = feud(seed)
    return replace(events, node=np.random.default_rng([seed, 2]).permutation(events.node))


def attributed(model: Hawkes, events: Events, share: Any, seed: int) -> analysis.AttributedFit:
    """Hide a share of the nodes at random, and fit. The share may be one for each node."""
    chance = np.broadcast_to(share, len(events.nodes))[events.node]
    hidden = np.random.default_rng([seed, 1]).random(len(events)) < chance
    node = np.where(hidden, len(events.nodes), events.node).astype(np.int32)
    partial = replace(events, node=node, nodes=(*events.nodes, UNKNOWN))
    return analysis.attribute(model, partial, unknown=UNKNOWN, check=False, seed=seed)


def without_unknown(model: Hawkes, events: Events, fit: analysis.AttributedFit) -> Fit:
    return model.fit(events.select(~np.isin(np.arange(len(events)), fit.unknown)))


def naming(model: Hawkes, runs: int) -> Iterator[dict[str, Any]]:
    cases = {
        "NYC-46": (lambda _: subset(46)[0], 0.3),
        "Feuds": (feud, 0.3),
        "Feuds, labels shuffled": (unrelated, 0.3),
        "Feuds, 50% hidden on one side and 10% on the other": (feud, np.tile([0.5, 0.1], GROUPS // 2)),
    }
    for name, (make, share) in cases.items():
        for seed in range(runs):
            events = make(seed)
            fit = attributed(model, events, share, seed)
            truth, node = events.node[fit.unknown], events.node.copy()
            node[fit.unknown] = -1
            yield {
                "Events": name,
                "Place alone": right_by_place(replace(events, node=node), fit.unknown, truth),
                "Named rightly": np.mean(fit.candidates[:, 0] == truth),
                "Mean probability of the top guess": fit.probabilities[:, 0].mean(),
            }


def edges(model: Hawkes, runs: int, weight: float) -> Iterator[dict[str, Any]]:
    for seed in range(runs):
        events = feud(seed, weight)
        fit = attributed(model, events, 0.6, seed)
        fits = {
            "No node hidden": model.fit(events),
            "Rows dropped": without_unknown(model, events, fit),
            "Attributed": fit,
            "One draw, tested as if recorded": fit.draws[0],
        }
        for name, each in fits.items():
            found = each.edges
            true = (RIVAL[found["source"]] == found["target"]) & (weight > 0)
            sure, covered = found["q_value"] < 0.05, (found["lower"] <= weight) & (weight <= found["upper"])
            row = {"Fit": name}
            if weight:
                row |= {
                    "Mean feud weight": each.K.toarray()[np.arange(GROUPS), RIVAL].mean(),
                    "Intervals that hold it": (covered & true).sum() / GROUPS,
                    "True edges found": (sure & true).sum(),
                }
            yield row | {
                "False edges": (sure & ~true).sum(),
                "Runs with a false edge": (sure & ~true).any(),
                "Absent edges with p < 0.05": (~true & (found["p_value"] < 0.05)).sum()
                / (GROUPS**2 - GROUPS * (weight > 0)),
            }


def patterns(runs: int) -> Iterator[dict[str, Any]]:
    """Test patterns where events trigger each other, but labels mean nothing. A small, plain model keeps it quick."""
    model = Hawkes.parametric(background=Uniform(), max_lag=8, max_distance=0.1)
    for seed in range(runs):
        kernels = Exponential(1.0), Gaussian(0.02)
        events = simulate(np.full((4, 4), 0.12), 0.5, *kernels, duration=150, confine=True, seed=seed).events
        fit = attributed(model, events, 0.6, seed)
        for name, each in (("Attributed", fit), ("One draw, tested as if recorded", fit.draws[0])):
            table = analysis.patterns(each, samples=9, seed=seed).table
            yield {"Fit": name, "Rows with p <= 0.1": (table["p_value"] <= 0.1).sum() / (4 + 3 * 12)}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.attribution", description=__doc__)
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help="Any of naming, feuds, nothing, patterns. Default: all."
    )
    default = inspect.signature(command).parameters["model"].default
    parser.add_argument("--model", default=default, help="A preset of Hawkes. Default: that of mstpp fit.")
    parser.add_argument(
        "--runs", type=int, default=5, help="Runs of each part; twice as many where there is nothing to find."
    )
    chosen = parser.parse_args()
    warnings.simplefilter("ignore")
    model, runs = getattr(Hawkes, chosen.model)(), chosen.runs
    parts = {
        "naming": (f"30% of nodes hidden, mean of {runs} runs", naming(model, runs)),
        "feuds": (f"Feuds of weight {WEIGHT} with 60% hidden, mean of {runs} runs", edges(model, runs, WEIGHT)),
        "nothing": (f"No edges, with 60% hidden, mean of {2 * runs} runs", edges(model, 2 * runs, 0.0)),
        "patterns": (f"Labels that mean nothing, with 60% hidden, mean of {2 * runs} runs", patterns(2 * runs)),
    }
    for part in chosen.parts or parts:
        title, rows = parts[part]
        table = pd.DataFrame(rows)
        print_table(title, table.groupby(table.columns[0], sort=False, as_index=False).mean())


if __name__ == "__main__":
    main()
