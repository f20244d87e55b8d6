"""Put a new table of ties in a results folder, and leave all that the fit found as it is."""

import json
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from mstpp.output.folder import results_folder
from mstpp.output.formats import write_csv, write_json
from mstpp.output.report.ties import ties_section, with_section

if TYPE_CHECKING:
    from mstpp.fitting import Fit


def files_with_ties(folder: Path) -> list[str]:
    """Return the files that `rewrite_ties` writes. A fit that was saved from Python has no report or summary."""
    return ["ties.csv", *(name for name in ("report.html", "summary.json") if (folder / name).is_file())]


def rewrite_ties(folder: Path, fit: "Fit", table: pd.DataFrame, command: str) -> None:
    """Replace ties.csv, the report's section on ties and the summary's entry for them, all at once."""
    with results_folder(folder, add=True) as staging:
        names = files_with_ties(folder)
        write_csv(table, staging / "ties.csv")
        if "report.html" in names:
            page = with_section((folder / "report.html").read_text("utf-8"), ties_section(fit, table, command))
            (staging / "report.html").write_text(page, encoding="utf-8")
        if "summary.json" in names:
            summary = json.loads((folder / "summary.json").read_bytes())
            write_json(summary | {"ties": table.attrs | {"command": command}}, staging / "summary.json")
