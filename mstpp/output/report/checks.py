"""The checks that the report shows, on as much of the data as takes a second or two."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mstpp._core.arrays import Seed, spread
from mstpp.checks.grid import Grid
from mstpp.checks.rescaling import TimeResiduals, rescale
from mstpp.checks.thinning import SpaceResiduals, super_thin
from mstpp.fitting.result import Fit
from mstpp.output.report.data import frame, rounded
from mstpp.process.conditional import Process

_EVENTS = 150_000
_NODES = 200
_SOURCE_EVENTS = 8_000_000
_RESIDUAL_POINTS = 20_000
_MANY_REPEATS = 0.3
# A learnt background's maps are rebuilt from all the events, however few points they are asked about.
_MOST_EVENTS_IN_SPACE = 500_000


@dataclass(frozen=True)
class Checks:
    """The results, the data of their two figures, and notes on what was left out."""

    time: TimeResiduals
    space: SpaceResiduals | None
    qq: dict[str, Any]
    cells: dict[str, Any] | None
    notes: list[str]

    @property
    def worst_nodes(self) -> list[Any]:
        """The rows of the nodes that fit least well."""
        return list(self.time.table.nsmallest(8, "p_value").itertuples(index=False))

    @property
    def failing_nodes(self) -> int:
        """The number of nodes that the test rejects at the 5% level."""
        return int((self.time.table["p_value"] < 0.05).sum())


def run_checks(fit: Fit, seed: Seed) -> Checks:
    """Check the residuals in time, and in space if the fit has it."""
    part, notes = _opening(fit.process), []
    counts = part.events.counts
    if part is not fit.process:
        notes.append(f"These checks use the first {len(part.events):,} events.")
    busiest = np.argsort(-counts, kind="stable")[: min(_NODES, np.count_nonzero(counts))]
    cost = np.cumsum(counts @ (fit.K[:, busiest] > 0))
    busiest = busiest[: max(1, int(np.searchsorted(cost, _SOURCE_EVENTS)))]
    if len(busiest) < np.count_nonzero(counts):
        notes.append(
            f"The check in time uses the {len(busiest):,} busiest nodes. mstpp.checks.time_residuals checks them all."
        )
    time = rescale(part, list(fit.events.labels[busiest]), seed)
    uniform = -np.expm1(-np.sort(time.gaps))
    shown = np.unique(np.append(spread(len(uniform), 300), len(uniform) - 1))
    qq = {
        "x": rounded((shown + 0.5) / len(uniform)),
        "y": rounded(uniform[shown]),
        "band": min(1.36 / len(uniform) ** 0.5, 1),
    }

    space, cells = None, None
    if fit.space is not None and len(fit.events) > _MOST_EVENTS_IN_SPACE:
        notes.append("The check in space is left out at this size, to save time. mstpp.checks.space_residuals runs it.")
    elif fit.space is not None and (xy := part.events.xy) is not None:
        space = super_thin(part, fit.intensity_at_events[: len(xy)], min(len(xy), _RESIDUAL_POINTS), seed)
        grid = Grid.over(space.region, space.cell_size, 0)
        cells = frame(grid, fit.events) | {"cells": grid.index(space.cells[["x", "y"]].to_numpy()).tolist()}
        cells |= {name: rounded(space.cells[name].to_numpy(), 3) for name in ("count", "expected", "z")}
        if (repeated := 1 - len(np.unique(np.dot(xy, [1, 1j]))) / len(xy)) > _MANY_REPEATS:
            notes.append(
                f"{repeated:.0%} of events repeat an exact place, which the check in space can take for misfit."
            )
        if space.outside:
            notes.append(f"The check in space leaves out the {space.outside:,} events that lie outside the region.")
    return Checks(time, space, qq, cells, [*notes, *time.notes])


def _opening(process: Process) -> Process:
    """Return the process with its first events alone, if it has very many."""
    events = process.events
    count = int(np.searchsorted(events.t, events.t[:_EVENTS][-1], side="right"))
    if count == len(events):
        return process
    early = events.select(np.arange(len(events)) < count, window=(events.window[0], float(events.t[count])))
    return replace(process, events=early)
