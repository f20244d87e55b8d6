"""Motifs among shootings in Chicago and gunfire in Washington, under all three nulls: section 4.4.2 of Yuan et al."""

import argparse
import warnings

import matplotlib.pyplot as plt
import pandas as pd

import mstpp
from experiments.common import data_path, output_path, print_findings, print_table
from mstpp import analysis, plots

NULLS = ("degree", "ordered", "model")


def cases() -> dict[str, mstpp.Events]:
    """Return a year of events for each city, with times in days and places in km."""
    gunfire = pd.read_csv(data_path("dc-gunfire/2006-2013.csv"))
    gunfire = gunfire[gunfire["date"] >= "2013"].reset_index(drop=True)
    washington = mstpp.read_events(gunfire, node=False, time="T", x="X", y="Y", crs="planar")
    chicago = mstpp.read_events(data_path("chicago-shootings/2022.csv"), node=False, time="T", lat="Y", lon="X")
    return {"Chicago": chicago, "Washington": washington}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=19)
    samples = parser.parse_args().samples
    warnings.simplefilter("ignore", mstpp.DataWarning)
    figure, panels = plt.subplots(2, 3, figsize=(11, 5.6), layout="constrained", sharex=True)
    for (city, events), row in zip(cases().items(), panels, strict=True):
        fit = mstpp.Hawkes.multiscale().fit(events)
        low, high = analysis.branching_interval(fit)
        print(f"\n{city}: {len(events):,} events, {fit.branching_ratio:.1%} triggered ({low:.1%} to {high:.1%})")
        print(f"Mean lag {fit.mean_lag:.3g} days and distance {fit.mean_distance:.3g} km")
        print(f"Support {fit.max_lag:.3g} days and {fit.max_distance:.3g} km")
        print_findings(fit)
        cells = []
        for null, ax in zip(NULLS, row, strict=True):
            table = analysis.motifs(fit, threshold=analysis.MOTIF_THRESHOLDS, null=null, samples=samples)
            table.to_csv(output_path(f"motifs-{city.lower().replace(' ', '-')}-{null}.csv"), index=False)
            plots.motif_scores(table, ax=ax).set_title(f"{city}, {null} null")
            cells.append(table.set_index(["threshold", "motif"]))
        shown = pd.DataFrame({"Count": cells[0]["count"]})
        for null, table in zip(NULLS, cells, strict=True):
            shown[f"{null}: mean, z"] = table["null_mean"].map("{:,.1f}, ".format) + table["z"].map("{:.1f}".format)
        shown["model: p"] = cells[-1]["p_value"]
        print_table(city, shown.loc[[0.01, 0.1]].rename_axis(["Threshold", "Motif"]).reset_index())
    figure.savefig(output_path("shootings.png"), dpi=80)


if __name__ == "__main__":
    main()
