"""Repeats, retaliation, spillover and pile-ons between the conflicts of Mexican cartels."""

import argparse
import warnings

import pandas as pd

import mstpp
from experiments.common import data_path, print_findings, print_table
from mstpp import analysis

FEWEST_EVENTS = 100


def conflicts() -> mstpp.Events:
    """Return the events since 2018 that are known to the day and to the town, with each conflict as a node."""
    table = pd.read_csv(data_path("mexico-conflict/events.csv"))
    precise = table[(table["date_prec"] == 1) & (table["where_prec"] <= 2)].reset_index(drop=True)
    print(f"Of {len(table):,} rows, {len(precise):,} are known to the day and within 25 km.")
    columns = {"node": "dyad_name", "time": "date_start", "lat": "latitude", "lon": "longitude"}
    return mstpp.read_events(precise, **columns, start="2018-01-01", min_events=FEWEST_EVENTS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=19)
    samples = parser.parse_args().samples
    warnings.simplefilter("ignore", mstpp.DataWarning)
    events = conflicts()
    fit = mstpp.Hawkes.multiscale().fit(events)
    print(f"{fit}; left out: {events.dropped}")
    print(f"Mean lag {fit.mean_lag:.3g} days and distance {fit.mean_distance:.3g} km")
    print(f"Support {fit.max_lag:.3g} days and {fit.max_distance:.3g} km")
    print_findings(fit)
    between = fit.edges.query("source != target and q_value < 0.05")
    print_table("Edges between conflicts at q < 0.05", between[["source", "target", "weight", "q_value"]])

    table = analysis.patterns(fit, samples=samples).table
    totals = table.groupby("pattern", sort=False).agg(
        rows=("a", "size"), expected=("expected", "sum"), flagged=("p_value", lambda p: int((p <= 0.05).sum()))
    )
    print_table("All rows of each pattern, and those with p <= 0.05", totals.round(1).astype(str).reset_index())
    leaders = table.groupby("pattern", sort=False).head(2)
    columns = ["pattern", "a", "b", "expected", "null_mean", "excess", "p_value", "delay", "distance"]
    print_table("The first two rows of each pattern", leaders[columns])


if __name__ == "__main__":
    main()
