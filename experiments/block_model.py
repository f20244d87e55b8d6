"""Tables 1-4 and 6 and Figures 1-2 of Yuan et al. (2019), on their weighted stochastic block model."""

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import asdict
from itertools import count, islice
from time import process_time
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import mstpp
from experiments.common import output_path, print_table
from mstpp import Hawkes, analysis, graph
from mstpp.backgrounds.uniform import FittedUniform
from mstpp.fitting.bayesian.model import BayesianHawkes
from mstpp.kernels import Exponential, Gaussian
from mstpp.kernels.histogram import Histogram
from mstpp.simulation import BlockNetwork, Simulation, block_model

TIME, SPACE, RATE = Exponential(0.6), Gaussian(0.3**0.5), 0.2
GRIDS = {"time": np.linspace(0, 30, 6001), "space": np.linspace(0, 5, 6001)}
FPR = np.linspace(0, 1, 101)
MODELS = {
    "Nonparametric": Hawkes.nonparametric(),
    "Temporal": Hawkes.temporal(),
    "Parametric": Hawkes.parametric(),
    # The paper's Bayesian model ignores space.
    "Bayesian": BayesianHawkes(space=None, chains=1, warmup=60, draws=120),
}
OURS = {"Nonparametric, shrunk": Hawkes(shrinkage="auto"), "Multiscale": Hawkes.multiscale()}
SYMMETRIC = {
    "Nonparametric, symmetric": Hawkes(symmetric=True),
    "Parametric, symmetric": Hawkes.parametric(symmetric=True),
}
RESTRAINED = {
    "Parametric, symmetric": SYMMETRIC["Parametric, symmetric"],
    "Bayesian with space": BayesianHawkes(chains=1, warmup=60, draws=120),
}
INTERVALS = {"quick interval": 0, "refitted interval": 5}
RECIPROCITY = ["r1", "correlation", "ratio", "coherence", "entropy"]
METHODS: dict[str, dict[str, Any]] = {
    "block model, 4 groups": {"method": "block_model", "groups": 4},
    "NMF, 4 groups": {"method": "nmf", "groups": 4},
    "modularity": {"method": "modularity"},
    "block model, groups chosen": {"method": "block_model"},
    "NMF, groups chosen": {"method": "nmf"},
}
# The paper's means and standard deviations, in the order of MODELS.
PAPER = {
    "Table 1": {
        "r1": [(0.59, 0.05), (0.29, 0.06), (0.54, 0.03), (0.36, 0.03)],
        "correlation": [(0.84, 0.05), (0.36, 0.16), (0.79, 0.05), (0.30, 0.14)],
        "ratio": [(0.55, 0.02), (0.37, 0.11), (0.58, 0.02), (0.32, 0.02)],
        "coherence": [(0.75, 0.01), (0.63, 0.03), (0.71, 0.02), (0.68, 0.02)],
        "entropy": [(0.71, 0.01), (0.59, 0.03), (0.68, 0.02), (0.60, 0.02)],
    },
    "Table 2": {
        "r1": [(0.61, 0.12), (0.36, 0.12), (0.55, 0.10), (0.40, 0.05)],
        "correlation": [(0.81, 0.16), (0.48, 0.27), (0.76, 0.15), (0.23, 0.14)],
        "ratio": [(0.63, 0.04), (0.43, 0.06), (0.62, 0.03), (0.33, 0.03)],
        "coherence": [(0.78, 0.04), (0.62, 0.03), (0.72, 0.03), (0.70, 0.03)],
        "entropy": [(0.75, 0.05), (0.58, 0.03), (0.69, 0.03), (0.62, 0.04)],
    },
    "Table 3": {
        "time error": [(0.07, 0.02), (0.20, 0.06), (0.02, 0.02)],
        "space error": [(0.06, 0.02), None, (0.12, 0.02)],
    },
    "Table 4": {
        "block model, 4 groups": [(0.80,), (0.38,), (0.83,), (0.36,)],
        "NMF, 4 groups": [(0.62,), (0.31,), (0.66,), (0.19,)],
        "modularity": [(0.64,), (0.47,), (0.71,), (0.28,)],
    },
    "Table 6": {
        "branching_error": [(0.039, 0.005), (0.022, 0.019), (0.01, 0.011)],
        "recall": [(0.75, 0.0098), (0.60, 0.035), (0.65, 0.027)],
        "precision": [(0.70, 0.0082), (0.59, 0.0086), (0.64, 0.0093)],
    },
}


def runs(most_events: int, network: BlockNetwork | None = None) -> Iterator[tuple[BlockNetwork, Simulation]]:
    """Yield simulations of one network, or of a new one each time. A new one is passed over if its run is too long."""
    for seed in count(0 if network is None else 1000):
        drawn = network or block_model(seed=seed)
        simulation = mstpp.simulate(drawn.K, RATE, TIME, SPACE, duration=250, seed=seed)
        if network is not None or len(simulation.events) <= most_events:
            yield drawn, simulation
        else:
            print(f"Network {seed} passed over: {len(simulation.events):,} events")


def densities(kernel: Any, grid: np.ndarray, limit: float = np.inf) -> np.ndarray:
    """Return the density of the lag or the distance in each step of `grid`."""
    return np.diff(np.asarray(kernel.integral(np.minimum(grid, limit)))) / np.diff(grid)


def measure(fit: mstpp.Fit, network: BlockNetwork, simulation: Simulation, declustering: bool) -> dict[str, Any]:
    """Return everything that the tables and figures take from one fit."""
    recovery = graph.edge_recovery(fit, network.K)
    row = {**asdict(graph.reciprocity(fit)), "AUC": recovery.auc, "roc": np.interp(FPR, recovery.fpr, recovery.tpr)}
    for name, kernel, limit, true in (
        ("time", fit.time, fit.max_lag, TIME),
        ("space", fit.space, fit.max_distance, SPACE),
    ):
        if kernel is not None:
            row[name] = densities(kernel, GRIDS[name], limit or np.inf)
            row[f"{name} error"] = np.abs(row[name] - densities(true, GRIDS[name])) @ np.diff(GRIDS[name])
            if isinstance(kernel, Histogram):
                # A staircase differs from a curve even if every bin holds the right mass.
                edges = np.append(kernel.edges, GRIDS[name][-1] + kernel.edges[-1])
                gap = densities(kernel, edges, limit or np.inf) - densities(true, edges)
                row[f"{name} error, by bin"] = np.abs(gap) @ np.diff(edges)
    if declustering:
        draws = [asdict(analysis.decluster(fit, seed=seed).score(simulation.parent)) for seed in range(20)]
        for name, samples in INTERVALS.items():
            if not samples or fit.model is MODELS["Parametric"]:
                low, high = analysis.branching_interval(fit, samples=samples)
                row |= {f"{name} covers": float(low <= (simulation.parent >= 0).mean() <= high), name: high - low}
        return row | dict(pd.DataFrame(draws).mean()) | {"triggered": fit.branching_ratio}
    return row | {name: graph.nmi(graph.communities(fit, **how), network.community) for name, how in METHODS.items()}


def study(cases: list[tuple[BlockNetwork, Simulation]], models: dict[str, Hawkes], declustering: bool) -> pd.DataFrame:
    """Fit every model to every case, beside the true parameters."""
    rows = []
    for network, simulation in cases:
        events, seconds = simulation.events, {}
        background = FittedUniform(np.full(len(events.nodes), RATE), 0.0, events.region)
        true = mstpp.Fit.from_parameters(events, network.K, TIME, SPACE, background)
        rows.append({"model": "True parameters", **measure(true, network, simulation, declustering)})
        for name, model in models.items():
            began = process_time()
            rows.append({"model": name, **measure(model.fit(events), network, simulation, declustering)})
            seconds[name] = round(process_time() - began)
        print(f"{len(events):,} events; CPU seconds: {seconds}", flush=True)
    return pd.DataFrame(rows)


def show(title: str, results: pd.DataFrame, measures: list[str], models: list[str]) -> None:
    """Print means and standard deviations, with the paper's after a slash."""
    digits, rows = 3 if title == "Table 6" else 2, []
    for name in measures:
        paper = dict(zip(MODELS, PAPER.get(title, {}).get(name, []), strict=False))
        row = {"Measure": name}
        for model in models:
            values = results.loc[results["model"] == model, name].astype(float)
            row[model] = "" if values.isna().all() else f"{values.mean():.{digits}f} ({values.std():.{digits}f})"
            if theirs := paper.get(model):
                row[model] += f" / {theirs[0]:.{digits}f}" + "".join(f" ({sd:.{digits}f})" for sd in theirs[1:])
        rows.append(row)
    print_table(title, pd.DataFrame(rows))


def draw(varied: pd.DataFrame, fixed: pd.DataFrame) -> None:
    """Draw the mean ROC curves (Figure 1) and kernels (Figure 2)."""
    figure, (roc, *panels) = plt.subplots(1, 3, figsize=(11, 3.4), layout="constrained")
    for k, model in enumerate(MODELS):
        curves = np.stack(varied.loc[varied["model"] == model, "roc"].tolist())
        roc.errorbar(FPR, curves.mean(axis=0), curves.std(axis=0), errorevery=(4 + 2 * k, 15), label=model)
        for ax, (name, grid) in zip(panels, GRIDS.items(), strict=True):
            if len(kernels := fixed.loc[fixed["model"] == model, name].dropna()):
                ax.plot(grid[1:], np.mean(kernels.tolist(), axis=0), color=f"C{k}")
    for ax, grid, true in zip(panels, GRIDS.values(), (TIME, SPACE), strict=True):
        ax.plot(grid[1:], densities(true, grid), "k--", label="True")
        ax.legend(frameon=False)
    roc.plot([0, 1], [0, 1], ":", color="grey")
    roc.set(xlabel="False-positive rate", ylabel="True-positive rate", title="Edges")
    roc.legend(frameon=False, loc="lower right")
    panels[0].set(xlim=(0, 8), xlabel="Lag", ylabel="Density", title="Time kernel")
    panels[1].set(xlim=(0, 2.2), xlabel="Distance", title="Space kernel")
    figure.savefig(output_path("block-model.png"), dpi=80)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--most-events", type=int, default=10_000)
    options = parser.parse_args()
    warnings.simplefilter("ignore", mstpp.FitWarning)
    cases = list(islice(runs(options.most_events), options.runs))
    varied = study(cases, MODELS | OURS | SYMMETRIC, declustering=False)
    # The one fixed network is that of the run of median length.
    middle = sorted(cases, key=lambda case: len(case[1].events))[len(cases) // 2][0]
    repeats = list(islice(runs(options.most_events, middle), options.runs))
    fixed = study(repeats, MODELS | OURS | RESTRAINED, declustering=True)
    for name, results in (("varied", varied), ("fixed", fixed)):
        results.drop(columns=["roc", *GRIDS]).to_csv(output_path(f"block-model-{name}.csv"), index=False)
    show("Table 1", fixed, RECIPROCITY, [*MODELS, *OURS])
    show("Table 2", varied, RECIPROCITY, [*MODELS, *OURS])
    show("Table 3", fixed, ["time error", "space error", "time error, by bin", "space error, by bin"], [*MODELS, *OURS])
    show("Table 4", varied, [*METHODS, "AUC"], [*MODELS, *OURS])
    show("Symmetric fits", varied, [*METHODS, "AUC", "time error"], [*SYMMETRIC, "Parametric", "True parameters"])
    intervals = [name + suffix for name in INTERVALS for suffix in ("", " covers")]
    declustered = [*MODELS, "Multiscale", *RESTRAINED, "True parameters"]
    show("Table 6", fixed, [*PAPER["Table 6"], "triggered", *intervals], declustered)
    draw(varied, fixed)


if __name__ == "__main__":
    main()
