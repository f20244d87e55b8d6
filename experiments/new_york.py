"""Friendships from the Gowalla check-ins of New York: section 4.2 and Figure 3 of Yuan et al. (2019)."""

import argparse
import warnings
from functools import cache
from time import process_time

import matplotlib.pyplot as plt
import networkx
import numpy as np
import pandas as pd

import mstpp
from experiments.common import data_path, output_path, print_table
from mstpp import Hawkes, analysis, graph, plots
from mstpp.backgrounds import AdaptiveKDE

MODELS = {
    "Nonparametric": Hawkes.nonparametric(),
    "Parametric": Hawkes.parametric(),
    "Temporal": Hawkes.temporal(),
    "Bayesian": mstpp.BayesianHawkes(space=None),
    "Paper's background": Hawkes.nonparametric(background=AdaptiveKDE()),
    "Within 1 day and 300 m": Hawkes.nonparametric(max_lag=1.0, max_distance=0.3),
    "Symmetric": Hawkes.nonparametric(symmetric=True),
}
DRAWN = list(MODELS)[:4]


@cache
def _files() -> tuple[pd.DataFrame, pd.DataFrame]:
    names = ["user", "time", "lat", "lon", "venue"]
    checkins = pd.read_csv(data_path("gowalla-nyc/checkins.tsv.gz"), sep="\t", names=names, dtype={"user": str})
    return checkins, graph.read_edges(data_path("gowalla-nyc/friends.tsv"))


def subset(size: int) -> tuple[mstpp.Events, pd.DataFrame]:
    """Return the events of NYC-46 or NYC-160 (Appendix A.1), and their friendships, once each as `source`, `target`.

    NYC-160 is the users with 100 to 500 check-ins from April 2010, and NYC-46 their largest group of friends.
    """
    if size not in (46, 160):
        raise ValueError(f"The subsets have 46 or 160 users, not {size}.")
    checkins, friends = _files()
    checkins = checkins[checkins["time"] >= "2010-04-01"]
    counts = checkins["user"].value_counts()
    network = networkx.from_pandas_edgelist(friends).subgraph(users := set(counts.index[counts.between(100, 500)]))
    if size == 46:
        users = max(networkx.connected_components(network), key=len)
    rows = checkins[checkins["user"].isin(users)].reset_index(drop=True)
    among = friends[friends.isin(users).all(axis=1) & (friends["source"] < friends["target"])]
    return mstpp.read_events(rows, node="user", time="time", lat="lat", lon="lon"), among.reset_index(drop=True)


def _figures(found: graph.Recovery) -> str:
    return f"{found.auc:.3f} / {found.average_precision:.3f}"


def _auc_error(found: graph.Recovery) -> float:
    """Return the standard error that comes from having few true edges, were they independent."""
    outranked = 1 - (found.fpr[1:] + found.fpr[:-1]) / 2
    return float(np.sqrt(np.diff(found.tpr) @ (outranked - found.auc) ** 2 / found.true_edges))


def study(size: int, models: list[str]) -> dict[str, graph.Recovery]:
    """Print how well each model ranks the friendships, and return the ROC curves."""
    events, friends = subset(size)
    curves, rows = {}, []
    for name in models:
        began = process_time()
        fit = MODELS[name].fit(events)
        seconds, ties = f"{process_time() - began:.0f}", analysis.ties(fit)
        found, both = (graph.edge_recovery(score, friends, nodes=fit.nodes) for score in (fit, ties))
        if name in DRAWN:
            curves[name] = found
        rows.append({"Model": name, "K + K'": _figures(found), "Ties": _figures(both), "CPU seconds": seconds})
        if name == models[0]:
            curves["Ties"] = both
            places = graph.edge_recovery(ties.assign(score=ties["places"]), friends, nodes=fit.nodes)
            print(f"\nPlaces alone: {_figures(places)}. Standard error of the ties' AUC: {_auc_error(both):.3f}")
    title = f"NYC-{size}: {len(events):,} check-ins, {found.true_edges} friendships among {found.pairs:,} pairs"
    print_table(f"{title}. AUC / average precision.", pd.DataFrame(rows))
    return curves


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fit only the default model")
    models = list(MODELS)[: 1 if parser.parse_args().quick else None]
    warnings.simplefilter("ignore", mstpp.FitWarning)
    warnings.simplefilter("ignore", mstpp.DataWarning)
    figure, panels = plt.subplots(1, 2, figsize=(11, 5.5), layout="constrained")
    for size, ax in zip((46, 160), panels, strict=True):
        plots.roc(study(size, models), ax=ax).set_title(f"NYC-{size}")
    figure.savefig(output_path("new-york.png"), dpi=80)


if __name__ == "__main__":
    main()
