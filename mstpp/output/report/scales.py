"""The report's and the summary's account of triggering by scale, and of marks."""

from typing import Any

import numpy as np

from mstpp.analysis.scales import by_mark, by_scale, kernel_grid, mark_slope
from mstpp.fitting.result import Fit
from mstpp.output.report.data import log_ticks, rounded
from mstpp.output.report.words import distance_text, duration_text, number


def describe_scales(fit: Fit, control: Fit | None) -> dict[str, Any]:
    """Return the summary's `by_scale`, and its `marks` if there are any."""
    found: dict[str, Any] = {"by_scale": by_scale(fit, control).to_dict("records")}
    if fit.events.mark is not None:
        table, blank = by_mark(fit), int(np.isnan(fit.events.mark).sum())
        found["marks"] = {"blank": blank, "slope": mark_slope(table), "classes": table.to_dict("records")}
    return found


def joint_kernel(fit: Fit) -> dict[str, Any] | None:
    """Return what the page needs to draw the kernel over lag and distance."""
    if fit.space is None:
        return None
    grid, axes = kernel_grid(fit), {}
    for name, edges, words in (("lag", grid.lags, duration_text), ("distance", grid.distances, distance_text)):
        ticks = log_ticks(name, edges[0], edges[-1], fit.events)
        axes[name] = {
            "ticks": [(float(np.log(at / edges[0]) / np.log(edges[-1] / edges[0])), text) for at, text in ticks],
            "bounds": ["0", *(words(edge, fit.events) for edge in edges[1:])],
        }
    return axes | {"shares": rounded(grid.shares, 2)}


def mark_rows(fit: Fit) -> dict[str, Any] | None:
    """Return the sentence and the table that show what the marks do."""
    if fit.events.mark is None:
        return None
    table, events, rows = by_mark(fit), fit.events, []
    for row in table.itertuples():
        marks = " to ".join(dict.fromkeys(map(number, (row.lowest, row.highest))))
        cells = [marks, number(row.events), number(row.children), duration_text(row.median_lag, events)]
        rows.append(cells + ([] if fit.space is None else [distance_text(row.median_distance, events)]))
    blank = int(np.isnan(fit.events.mark).sum())
    factor = float(np.exp(np.clip(mark_slope(table), -50, 50)))
    text = f"One more of the mark multiplies an event's children by about {number(factor)}."
    return {"text": text + f" The {blank:,} blank marks are taken as typical." * bool(blank), "rows": rows}
