"""Select rows by their time, their place and their node's number of events."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mstpp._core.arrays import Array
from mstpp.errors import InputError
from mstpp.events.table import Events
from mstpp.reading.areas import Area
from mstpp.reading.places import Places
from mstpp.reading.rows import Rows
from mstpp.reading.times.parsing import TimeReader

_MANY = 5


def select_period(rows: Rows, t: Array, clock: TimeReader, start: Any, end: Any) -> tuple[float | None, float | None]:
    """Leave out the rows outside `start` and `end`, and return those bounds as times."""
    first = last = None
    if start is not None:
        first = clock.bound(start, "--from")[0]
        rows.drop(t < first, "before --from")
    if end is not None:
        opening, last = clock.bound(end, "--to")
        rows.drop(t >= last if last > opening else t > last, "after --to")
    if first is not None and last is not None and first >= last:
        raise InputError(f"--from is {start} and --to is {end}, which leaves no time between them. Swap or widen them.")
    return first, last


def select_places(rows: Rows, where: Places, area: Area | None, like: Events | None, keep_far: bool) -> None:
    """Leave out placeholders, and then the rows outside the region or, with none, the lone far-off ones."""
    rows.drop(where.placeholders(), "placeholder location")
    rows.drop(where.impossible(), "impossible location")
    if area is not None:
        rows.drop(~area.contains(where), "outside the region")
    elif like is not None and like.region is not None:
        x, y = (where.x, where.y) if like.projection is None else like.projection.to_plane(where.y, where.x)
        rows.drop(~like.region.contains(x, y), "outside the region")
    elif not keep_far:
        far, doubtful = where.far_off(rows.keep)
        if far.any():
            rows.warnings.append(
                f"Lone far-off points are left out: {far.sum():,}, such as data row {far.argmax()}. "
                "--keep-far keeps them."
            )
        rows.drop(far, "far-off location")
        if (doubtful := doubtful & ~far).any():
            rows.warnings.append(
                f"{doubtful.sum():,} events lie far from all the rest, such as data row {doubtful.argmax()}, and "
                "stretch the region. If they are errors, leave them out with --region."
            )


def note_placeless_nodes(rows: Rows, where: Places, codes: Array, labels: Sequence[Hashable]) -> None:
    """Warn of nodes that vanish because their places are withheld."""
    placed = np.isfinite(where.x + where.y) & ~where.placeholders()
    had, has = (np.bincount(codes[which], minlength=len(labels)) for which in (rows.keep, rows.keep & placed))
    if len(lost := np.flatnonzero((had >= _MANY) & (has == 0))):
        names = ", ".join(repr(labels[k]) for k in lost[:5]) + f" and {len(lost) - 5:,} more" * (len(lost) > 5)
        rows.warnings.append(f"No event of {names} has a place, so none is in the fit. --no-space keeps them.")


def completed(given: tuple[float | None, float | None], events: Events) -> tuple[float, float]:
    """Return the window, with the events' own bounds where none is given."""
    return events.window[0] if given[0] is None else given[0], events.window[1] if given[1] is None else given[1]


def select_nodes(
    events: Events,
    least: int | None,
    most: int | None,
    declared: bool,
    window: tuple[float | None, float | None],
    own_region: bool,
    unknown: Hashable | None,
) -> Events:
    """Leave out nodes by their number of events. A default window and region then shrink to the events that stay."""
    counts, size = events.counts, len(events)
    known = np.array([label != unknown for label in events.nodes])
    few, many = known & (counts < (least or 0)), known & (counts > (most or size))
    wanted = ~few & ~many & ((counts > 0) | declared)
    if not counts[wanted].any():
        raise InputError(
            f"No node has the number of events asked for: they have from {counts[counts > 0].min():,} to "
            f"{counts.max():,}. Widen --min-events and --max-events."
        )
    for unwanted, reason in ((few, "node has fewer than --min-events"), (many, "node has more than --max-events")):
        if unwanted.any():
            events = events.select(~unwanted[events.node], reason)
    if len(events) < size:
        tight = Events.from_arrays(
            events.t, events.xy, region=None if own_region else events.region, dates=events.dates
        )
        events = replace(events, window=completed(window, tight), region=tight.region)
    renumbered = (np.cumsum(wanted) - 1).astype(np.int32)
    return replace(events, node=renumbered[events.node], nodes=tuple(events.labels[wanted]))
