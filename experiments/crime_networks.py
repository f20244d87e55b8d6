"""A network of crime types and one of crime topics in Chicago: section 4.3 of Yuan et al. (2019)."""

import warnings

import matplotlib.pyplot as plt
import pandas as pd

import mstpp
from experiments.common import data_path, output_path, print_findings, print_table
from mstpp import analysis, graph, plots
from mstpp.backgrounds import AdaptiveKDE

TOPICS = 12
MODELS = {"Default": mstpp.Hawkes.multiscale(), "The paper's": mstpp.Hawkes(background=AdaptiveKDE(), shrinkage=0)}


def study(title: str, events: mstpp.Events) -> mstpp.Fit:
    """Compare the two models, print the surest edges of the default, and return its fit."""
    fits, rows = {name: model.fit(events) for name, model in MODELS.items()}, []
    for name, fit in fits.items():
        sure = fit.edges.query("q_value < 0.05")
        within = int((sure["source"] == sure["target"]).sum())
        rows.append(
            {
                "Model": name,
                "Triggered": f"{fit.branching_ratio:.1%}",
                "Mean lag (hours)": 24 * fit.mean_lag,
                "Mean distance (km)": fit.mean_distance,
                "Edges within a node": within,
                "Edges between nodes": len(sure) - within,
            }
        )
    print_table(
        f"{title}: {len(events):,} events, {len(events.nodes)} nodes; left out: {events.dropped}", pd.DataFrame(rows)
    )
    print_findings(fits["Default"])
    sure = fits["Default"].edges.query("q_value < 0.05").head(12)
    print_table("Surest edges", sure[["source", "target", "weight", "lower", "upper", "q_value"]])
    return fits["Default"]


def main() -> None:
    warnings.simplefilter("ignore", mstpp.DataWarning)
    path = data_path("chicago-crime-2014/crimes.csv")
    columns = {"time": "Date", "lat": "Latitude", "lon": "Longitude"}
    types = study("Crime types", mstpp.read_events(path, node="Primary Type", min_events=50, **columns))

    events = mstpp.read_events(path, node=False, **columns)
    found = analysis.topics(events, text=["Description", "Location Description"], count=TOPICS)
    official = found.events.table["Primary Type"].iloc[found.events.row].to_numpy()
    commonest = pd.crosstab(found.events.node, official, normalize="index")
    table = found.table[["node", "events"]].assign(
        type=commonest.idxmax(axis=1).str.lower(), share=commonest.max(axis=1).map("{:.0%}".format)
    )
    print_table(f"Topics; NMI with the official types {graph.nmi(found.events.node, official):.2f}", table)
    topics = study("Topics", found.events)

    figure, panels = plt.subplots(1, 2, figsize=(12, 5.2), layout="constrained")
    for fit, title, ax in zip((types, topics), ("Crime types", "Topics"), panels, strict=True):
        plots.matrix(fit, ax=ax).set_title(title)
    figure.savefig(output_path("crime-networks.png"), dpi=80, bbox_inches="tight")


if __name__ == "__main__":
    main()
