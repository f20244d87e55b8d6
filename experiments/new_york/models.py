"""Each model against the friendships: section 4.2 and Figure 3 of Yuan et al. (2019)."""

from time import process_time

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import mstpp
from experiments.common import output_path, print_table
from experiments.new_york.data import subset
from mstpp import Hawkes, analysis, graph, plots
from mstpp.backgrounds import AdaptiveKDE

MODELS = {
    "Multiscale": Hawkes.multiscale(),
    "Nonparametric": Hawkes.nonparametric(),
    "Parametric": Hawkes.parametric(),
    "Temporal": Hawkes.temporal(),
    "Bayesian": mstpp.BayesianHawkes(space=None),
    "Paper's background": Hawkes.nonparametric(background=AdaptiveKDE()),
    "Within 1 day and 300 m": Hawkes.nonparametric(max_lag=1.0, max_distance=0.3),
    "Symmetric": Hawkes.nonparametric(symmetric=True),
}
DRAWN = list(MODELS)[:5]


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
            print(f"\nStandard error of the ties' AUC: {_auc_error(both):.3f}")
    title = f"NYC-{size}: {len(events):,} check-ins, {found.true_edges} friendships among {found.pairs:,} pairs"
    print_table(f"{title}. AUC / average precision.", pd.DataFrame(rows))
    return curves


def compare(quick: bool) -> None:
    """Print both sets' tables, and draw their ROC curves."""
    models = list(MODELS)[: 1 if quick else None]
    figure, panels = plt.subplots(1, 2, figsize=(11, 5.5), layout="constrained")
    for size, ax in zip((46, 160), panels, strict=True):
        plots.roc(study(size, models), ax=ax).set_title(f"NYC-{size}")
    figure.savefig(output_path("new-york.png"), dpi=80)
