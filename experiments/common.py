"""What the experiments share: where data comes from, where results go, and how tables print."""

import os
from pathlib import Path

import pandas as pd

import mstpp


def data_path(name: str) -> Path:
    """Return a real data file, such as ``"gowalla-nyc/friends.tsv"``, or stop and say where to get it."""
    path = Path(os.environ.get("MSTPP_DATA", "")) / name
    if "MSTPP_DATA" not in os.environ or not path.exists():
        raise SystemExit(
            f"This needs {name} in the folder that MSTPP_DATA names. datasets/README.md says how to get it."
        )
    return path


def output_path(name: str) -> Path:
    """Return a path under results/experiments, making its folder."""
    path = Path("results/experiments") / name
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def print_findings(fit: mstpp.Fit) -> None:
    """Print how much a fit finds, beside what it finds with the times shuffled."""
    rows = []
    for name, each in {"real": fit, "shuffled": mstpp.checks.control(fit)}.items():
        sure = each.edges.query("q_value < 0.05")
        loops = int((sure["source"] == sure["target"]).sum())
        triggered = "{:.1%} ({:.1%} to {:.1%})".format(each.branching_ratio, *each.branching_range)
        rows.append(
            (name, len(each.events), triggered, each.p_triggering, each.mean_distance, loops, len(sure) - loops)
        )
    columns = ["Times", "Events", "Triggered (range)", "p_triggering", "Mean distance", "Loops", "Other edges"]
    print_table("The fit and its control", pd.DataFrame(rows, columns=columns))


def print_table(title: str, table: pd.DataFrame) -> None:
    """Print a table as Markdown, ready for the docs."""
    rows = [list(table.columns), ["---"] * table.shape[1], *table.itertuples(index=False)]
    print(f"\n{title}\n")
    for row in rows:
        print(
            "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row) + " |",
            flush=True,
        )
