"""What mstpp near-repeat writes: the table, a summary, and a page that says in words what the table shows."""

from pathlib import Path
from typing import Any

import numpy as np

from mstpp import __version__
from mstpp.analysis.near_repeat import LEVEL, NearRepeat
from mstpp.output.formats import write_csv, write_json
from mstpp.output.report.render import render
from mstpp.output.report.text import number
from mstpp.output.results import describe_events
from mstpp.plots.knox import band_names, ratio_text, shades
from mstpp.plots.shared import label_text

NEAR_REPEAT_FILES = ("near_repeat.csv", "summary.json", "report.html")


def write_near_repeat(result: NearRepeat, staging: Path, command: str) -> dict[str, Any]:
    """Write `NEAR_REPEAT_FILES` in `staging`, and return the summary."""
    summary = describe_events(result.events) | {
        "metric": result.metric,
        "permutations": result.permutations,
        "from_node": result.from_node,
        "to_node": result.to_node,
        "p_value": result.p_value,
        "clear_cells": result.table[result.clear].to_dict("records"),
        "findings": findings(result),
        "warnings": [*result.events.warnings, *_doubts(result)],
        "command": command,
        "version": __version__,
    }
    write_csv(result.table, staging / "near_repeat.csv")
    write_json(summary, staging / "summary.json")
    (staging / "report.html").write_text(_page(result, summary), encoding="utf-8")
    return summary


def findings(result: NearRepeat) -> list[str]:
    """Return what the table shows, in plain sentences."""
    table, clear = result.table, result.clear
    overall = f"p = {result.p_value:.2g} for the whole table, from {result.permutations:,} permutations"
    if not clear.any():
        return [
            f"No cell has clearly more pairs than chance gives ({overall}).",
            "That does not rule out a weak effect, or one at other distances and lags.",
        ]
    distances, lags = band_names(result)
    strongest = int(np.argmax(np.where(clear, shades(result), -np.inf)))
    row, column = divmod(strongest, len(lags))
    pairs, expected, ratio = table.iloc[strongest][["pairs", "expected", "ratio"]]
    units = _units(result)
    spans = [_with_unit(span, unit) for span, unit in zip((distances[row], lags[column]), units, strict=True)]
    times = f", which is {ratio:.2f} times as many" if np.isfinite(ratio) else ""
    extra = (table["pairs"] - table["expected"])[clear].sum()
    return [
        f"{_subject(result)} more often than chance gives ({overall}).",
        f"The excess is strongest {spans[0]} and {spans[1]} apart: {int(pairs):,} pairs, "
        f"where chance gives {number(expected)}{times}.",
        f"{clear.sum():,} of the {len(table):,} cells stand{'s' * int(clear.sum() == 1)} out, with about "
        f"{round(extra):,} more pairs than chance gives among {len(result.events):,} events.",
    ]


def _units(result: NearRepeat) -> tuple[str, str]:
    """Return the units of distance and of time, where the bands' names have none."""
    return "" if result.events.projection else " map units", "" if result.events.dates else " time units"


def _with_unit(span: str, unit: str) -> str:
    return span + (unit.removesuffix("s") if span == "under 1" else unit)


def _subject(result: NearRepeat) -> str:
    if result.from_node is None and result.to_node is None:
        return "Events happen close together in both space and time"
    first, second = (
        "other nodes" if node is None else f"\u201c{label_text(node, 70)}\u201d"
        for node in (result.from_node, result.to_node)
    )
    return f"Events of {second} follow nearby events of {first}"


def _doubts(result: NearRepeat) -> list[str]:
    events, doubts = result.events, []
    if 1 / (result.permutations + 1) > LEVEL:
        doubts.append(
            f"With {result.permutations} permutations, no cell can stand out at the 5% level. Raise --permutations."
        )
    lags = np.unique(result.table["lag_to"])
    if events.clock.lattice and np.diff(lags, prepend=0).min() < events.clock.tick * (1 - 1e-6):
        doubts.append("Some bands of time are narrower than the step of the recorded times. Widen --lags.")
    if lags[-1] > events.duration:
        doubts.append("The last band of time ends beyond the whole period of the events. Check the unit of --lags.")
    if result.from_node != result.to_node and (np.diff(events.t) == 0)[np.diff(events.node) != 0].any():
        doubts.append(
            "Some events of different nodes have the same time. Such pairs count in the first band of time, "
            "though neither event is known to be first."
        )
    return doubts


def _page(result: NearRepeat, summary: dict[str, Any]) -> str:
    distances, lags = band_names(result)
    table = result.table.assign(ratio=result.table["ratio"].map(ratio_text), shade=shades(result), clear=result.clear)
    cells = list(table.itertuples())
    return render(
        "near_repeat.html.j2",
        events=result.events,
        summary=summary,
        lags=lags,
        rows=[(name, cells[k * len(lags) : (k + 1) * len(lags)]) for k, name in enumerate(distances)],
        units=_units(result),
    )
