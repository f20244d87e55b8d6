"""One network of place types for each police district of Chicago, after Table 5 of Yuan et al. (2019)."""

import warnings

import numpy as np
import pandas as pd

import mstpp
from experiments.common import data_path, print_table
from mstpp import analysis, graph

# Model-labelled, from the names alone. "other" has no class.
CLASSES = {
    **dict.fromkeys(["residence", "hotel"], "lodging"),
    **dict.fromkeys(["street", "open space", "vehicle", "transportation"], "outdoors and travel"),
    **dict.fromkeys(["retail", "leisure", "commercial"], "business"),
    **dict.fromkeys(["education", "government", "healthcare"], "institution"),
}


def chance_nmi(fit: mstpp.Fit, rng: np.random.Generator) -> float:
    """Return the mean NMI of the fit's communities with shuffled classes, which is far from 0 among few nodes."""
    used = [k for k, node in enumerate(fit.nodes) if node in CLASSES and fit.events.counts[k]]
    found, classes = graph.communities(fit)[used], [CLASSES[fit.nodes[k]] for k in used]
    return float(np.mean([graph.nmi(found, rng.permutation(classes)) for _ in range(200)]))


def main() -> None:
    warnings.simplefilter("ignore", mstpp.DataWarning)
    path = data_path("chicago-assaults/assaults.csv.gz")
    events = mstpp.read_events(path, node="loc_cat", time="date", lat="latitude", lon="longitude")
    groups = analysis.fit_groups(mstpp.Hawkes.multiscale(), events, by="district", classes=CLASSES)
    table = groups.table
    print(f"{events}; left out: {events.dropped}; skipped: {groups.skipped}")
    table = table.assign(p_triggering=[groups.fits[group].p_triggering for group in table["group"]])
    print(f"{table['converged'].sum()} converged, and {(table['p_triggering'] < 0.05).sum()} show triggering")
    columns = [
        "group",
        "events",
        "p_triggering",
        "branching_ratio",
        "mean_lag",
        "mean_distance",
        "edges",
        "nmi_modularity",
    ]
    print_table("Districts", table[columns])
    shown = table.query("p_triggering < 0.05")[columns[1:]].astype(float)
    print_table("Districts that show triggering", shown.agg(["min", "median", "max"]).reset_index())

    rng = np.random.default_rng(0)
    scores = table.filter(like="nmi_").assign(shuffled=[chance_nmi(fit, rng) for fit in groups.fits.values()])
    print_table("NMI with the classes", scores.astype(float).agg(["mean", "std"]).reset_index())
    sure = groups.edges.query("q_value < 0.05").groupby(["source", "target"])["weight"]
    common = pd.DataFrame({"districts": sure.size(), "median weight": sure.median()})
    print_table("Edges at q < 0.05 in the most districts", common.nlargest(6, "districts").reset_index())


if __name__ == "__main__":
    main()
