"""Attribution where the nodes are known: how often it is right, how sure it is, and what it does to K and its tests."""

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from experiments.common import print_table
from experiments.new_york import subset
from mstpp import Events, Fit, Hawkes, analysis
from mstpp.analysis.attribution.check import right_by_place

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


def attributed(model: Hawkes, events: Events, share: float, seed: int) -> analysis.AttributedFit:
    """Hide a share of the nodes at random, and fit."""
    hidden = np.random.default_rng([seed, 1]).random(len(events)) < share
    node = np.where(hidden, len(events.nodes), events.node).astype(np.int32)
    partial = replace(events, node=node, nodes=(*events.nodes, UNKNOWN))
    return analysis.attribute(model, partial, unknown=UNKNOWN, check=False, seed=seed)


def without_unknown(model: Hawkes, events: Events, fit: analysis.AttributedFit) -> Fit:
    return model.fit(events.select(~np.isin(np.arange(len(events)), fit.unknown)))


def naming(model: Hawkes, runs: int) -> Iterator[dict[str, Any]]:
    for name, make in (("NYC-46", lambda _: subset(46)[0]), ("Feuds", feud)):
        for seed in range(runs):
            events = make(seed)
            fit = attributed(model, events, 0.3, seed)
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


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.attribution", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help="Any of naming, feuds, nothing. Default: all.")
    parser.add_argument("--model", help="A preset of Hawkes. Default: that of mstpp fit.", default="nonparametric")
    parser.add_argument("--runs", type=int, default=5, help="Runs of each part; twice as many with no edges.")
    chosen = parser.parse_args()
    warnings.simplefilter("ignore")
    model, runs = getattr(Hawkes, chosen.model)(), chosen.runs
    parts = {
        "naming": (f"30% of nodes hidden, mean of {runs} runs", naming(model, runs)),
        "feuds": (f"Feuds of weight {WEIGHT} with 60% hidden, mean of {runs} runs", edges(model, runs, WEIGHT)),
        "nothing": (f"No edges, with 60% hidden, mean of {2 * runs} runs", edges(model, 2 * runs, 0.0)),
    }
    for part in chosen.parts or parts:
        title, rows = parts[part]
        table = pd.DataFrame(rows)
        print_table(title, table.groupby(table.columns[0], sort=False, as_index=False).mean())


if __name__ == "__main__":
    main()
