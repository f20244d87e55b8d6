"""Does mstpp find edges where there are none, and still find those that are there?

Run every part with ``python -m experiments.controls``, or name some, such as ``noise shuffled --models multiscale``.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import cache
from itertools import islice

import numpy as np
import pandas as pd

import mstpp
from experiments import known_answers, scenes
from experiments.common import data_path, print_table
from mstpp import BayesianHawkes, Events, Fit, Hawkes, graph
from mstpp._core.arrays import Array
from mstpp.simulation import Simulation

Row = dict[str, object]
Preset = Callable[..., Hawkes]

MODELS: dict[str, Preset] = {
    "multiscale": Hawkes.multiscale,
    "nonparametric": Hawkes.nonparametric,
    "parametric": Hawkes.parametric,
    "temporal": Hawkes.temporal,
    "bayesian": BayesianHawkes,
}
SUPPORTS = {"default": {}, "30 days, 500 m": {"max_lag": 30.0, "max_distance": 0.5}}
CRIMES = ("Vancouver", "Assaults", "Chicago 2014")
SURE = 0.05
_MOST_BLOCK_EVENTS = 20_000


@cache
def real(name: str) -> Events:
    return known_answers.REAL[name]()


def sure_edges(fit: Fit, level: float = SURE, loops: bool = False) -> tuple[Array, Array]:
    """Return the sources and targets of the edges below a q-value, by position."""
    edges = fit.edge_arrays
    chosen = (edges["q_value"] < level) & (loops | (edges["source"] != edges["target"]))
    return edges["source"][chosen], edges["target"][chosen]


def noise(model: Preset, runs: int | None) -> Iterator[Row]:
    """Uniform, independent events."""
    fits = (model().fit(known_answers.noise(seed)) for seed in range(runs or 200))
    edge, anything = np.transpose([(len(sure_edges(fit, loops=True)[0]) > 0, fit.p_triggering < SURE) for fit in fits])
    yield {"Runs": len(edge), "With an edge or loop": f"{edge.mean():.1%}", "With p < 0.05": f"{anything.mean():.1%}"}


def weak(model: Preset, runs: int | None) -> Iterator[Row]:
    """Three edges among ten nodes, which trigger 5% of the events."""
    counts = []
    for seed in range(runs or 40):
        K, events = known_answers.weak(seed)
        weights = K[sure_edges(model().fit(events), 0.10, loops=True)]
        counts.append([(weights > 0).sum(), (weights == 0).sum() / max(len(weights), 1)])
    found, false_share = np.mean(counts, axis=0)
    yield {"Runs": len(counts), "Found, of 3": found, "False share at q < 0.10": f"{false_share:.1%}"}


def shuffled(model: Preset, runs: int | None) -> Iterator[Row]:
    """Real files, as they are and with each node's times permuted."""
    for name in known_answers.REAL:
        for support, limits in SUPPORTS.items() if name in CRIMES else [("default", {})]:
            fit = model(**limits).fit(real(name))
            fits = (model(**limits).fit(known_answers.shuffled(real(name), seed)) for seed in range(runs or 5))
            edges, shares = np.transpose([(len(sure_edges(each)[0]), each.branching_ratio) for each in fits])
            yield {
                "File": name,
                "Support": support,
                "Real: edges": len(sure_edges(fit)[0]),
                "Real: triggered": f"{fit.branching_ratio:.1%}",
                "Shuffled: median edges (most)": f"{np.median(edges):g} ({edges.max():g})",
                "Shuffled: median triggered (most)": f"{np.median(shares):.1%} ({shares.max():.1%})",
            }


def shootings(model: Preset, runs: int | None) -> Iterator[Row]:
    """Small files of one node, shuffled many times."""
    for year in (2022, 2023):
        events = known_answers.shootings(year)
        fits = (model().fit(known_answers.shuffled(events, seed)) for seed in range(runs or 40))
        p_values, shares = np.transpose([(fit.p_triggering, fit.branching_ratio) for fit in fits])
        fit = model().fit(events)
        yield {
            "Year": year,
            "Real: triggered": f"{fit.branching_ratio:.1%}",
            "Real: p": fit.p_triggering,
            "Shuffled: with p < 0.05": f"{(p_values < SURE).sum()} of {len(p_values)}",
            "Shuffled: median triggered (most)": f"{np.median(shares):.1%} ({shares.max():.1%})",
        }


def shifted(model: Preset, runs: int | None) -> Iterator[Row]:
    """Real files with every other node moved by half the window."""
    for name in known_answers.REAL:
        events, moved = known_answers.shifted(real(name))
        source, target = sure_edges(model().fit(events), loops=True)
        across = int((moved[source] != moved[target]).sum())
        yield {
            "File": name,
            "Loops": int((source == target).sum()),
            "Edges": int((source != target).sum()),
            "Across": across,
        }


def planted(model: Preset, runs: int | None) -> Iterator[Row]:
    """Six edges of weight 0.04, planted in the shifted crimes."""
    for name in CRIMES:
        for seed in range(runs or 2):
            events, edges = known_answers.planted(real(name), seed)
            fit = model().fit(events)
            found = set(edges) & set(zip(*sure_edges(fit), strict=True))
            weight = float(np.mean([fit.K[edge] for edge in edges]))
            yield {"File": name, "Draw": seed, "Found, of 6": len(found), "Mean weight": weight}


def cox(model: Preset, runs: int | None) -> Iterator[Row]:
    """Cox-Hawkes with repeat places, whatever the model, on the crimes of 2014."""
    from mstpp.cox import CoxHawkes

    events = real("Chicago 2014")
    cases = {"Real": events} | {f"Shuffled, draw {k}": known_answers.shuffled(events, k) for k in range(runs or 2)}
    for name, each in cases.items():
        fit = CoxHawkes(**SUPPORTS["30 days, 500 m"]).fit(each, draws=100)
        yield {"Events": name, "Edges": len(sure_edges(fit)[0]), "Triggered": f"{fit.branching_ratio:.1%}"}


def crowd(model: Preset, runs: int | None) -> Iterator[Row]:
    """2,000 nodes of 40 events, half of them triggered with a mean lag of 1."""
    for seed in range(runs or 1):
        K, events = scenes.crowd(2000, seed)
        fit = model().fit(events)
        source, target = sure_edges(fit)
        yield {
            "Triggered": fit.branching_ratio,
            "Mean lag": fit.mean_lag,
            "AUC": graph.edge_recovery(fit, K, directed=True).auc,
            "Edges": len(source),
            "False": int((K[source, target] == 0).sum()) if len(source) else 0,
        }


def block_runs(runs: int) -> Iterator[tuple[Array, Simulation]]:
    """Yield runs of the block model, but for the few that are nearly explosive."""
    every = (scenes.block_simulation(seed) for seed in range(10 * runs))
    return islice(((K, run) for K, run in every if len(run.events) <= _MOST_BLOCK_EVENTS), runs)


def blocks(model: Preset, runs: int | None) -> Iterator[Row]:
    """The block model: the edges that are found, and the share of them that are false."""
    rows = []
    for K, run in block_runs(runs or 8):
        weights = K[sure_edges(model().fit(run.events), 0.10, loops=True)]
        rows.append([(weights > 0).sum(), (weights == 0).sum() / max(len(weights), 1)])
    names = ["Found at q < 0.10", "False share"]
    yield {"Runs": len(rows), **dict(zip(names, np.mean(rows, axis=0), strict=True))}


def intervals(model: Preset, runs: int | None) -> Iterator[Row]:
    """How often the 95% intervals of true edges hold their weights. An edge that is not listed counts as a miss."""
    covered = []
    for seed in range(runs or 20):
        K, events = scenes.sparse_network(10_000, 20, seed)
        edges = model().fit(events).edge_arrays
        true = K[edges["source"], edges["target"]]
        covered.append(((true > 0) & (edges["lower"] <= true) & (true <= edges["upper"])).sum() / K.nnz)
    yield {"Runs": len(covered), "Covered": f"{np.mean(covered):.1%}"}


def habits(model: Preset, runs: int | None) -> Iterator[Row]:
    """Thirty people who share haunts and meal times, with ten true edges."""
    counts = []
    for seed in range(runs or 5):
        K, events = scenes.shared_habits(seed)
        weights = K[sure_edges(model().fit(events), loops=True)]
        counts.append([(weights > 0).sum(), (weights == 0).sum()])
    found, false = np.transpose(counts)
    yield {"Runs": len(counts), "Found, of 10 (least)": f"{found.mean():g} ({found.min()})", "False": false.mean()}


def rabies(model: Preset, runs: int | None) -> Iterator[Row]:
    """Rabid animals of the Serengeti, some of whose biters were traced."""
    table = pd.read_csv(data_path("serengeti-rabies/cases.csv"))
    events = mstpp.read_events(table[["date_symptoms", "x_coord", "y_coord"]], x="x_coord", y="y_coord", crs="planar")
    parents = model().fit(events).parents.set_index("row")
    traced = parents[table["id_biter"].isin(table["id_case"])[parents.index]]
    named = table["id_case"].reindex(traced["parent_row"].fillna(-1)).to_numpy()
    right = named == table["id_biter"][traced.index].to_numpy()
    yield {"Traced": len(traced), "Named rightly": right.mean(), "Mean p_parent": traced["p_parent"].mean()}


PARTS = {
    part.__name__: part
    for part in (noise, weak, shuffled, shootings, shifted, planted, cox, crowd, blocks, intervals, habits, rabies)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--models", nargs="+", default=list(MODELS)[:1], choices=list(MODELS))
    parser.add_argument("--runs", type=int, help="Runs or draws for each case, in place of the usual number.")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.parts:
        rows = [
            {"Model": model, **row} for model in arguments.models for row in PARTS[name](MODELS[model], arguments.runs)
        ]
        print_table(str(PARTS[name].__doc__), pd.DataFrame(rows))


if __name__ == "__main__":
    main()
