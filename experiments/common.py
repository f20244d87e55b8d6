"""What the experiments share: where data comes from, where results go, and how tables print."""

import os
from pathlib import Path

import pandas as pd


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


def print_table(title: str, table: pd.DataFrame) -> None:
    """Print a table as Markdown, ready for the docs."""
    rows = [list(table.columns), ["---"] * table.shape[1], *table.itertuples(index=False)]
    print(f"\n{title}\n")
    for row in rows:
        print(
            "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row) + " |",
            flush=True,
        )
