"""What a simulator returns, and the checks that all simulators share."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mstpp._core.arrays import Array
from mstpp._core.machine import memory_budget
from mstpp.errors import InputError, check_positive
from mstpp.events import Events, Region

# The peak while generations are joined and sorted.
_BYTES_PER_EVENT = 100


@dataclass(frozen=True, eq=False)
class Simulation:
    """Simulated events and their true ancestry.

    Attributes
    ----------
    events : Events
        In time order, with ``events.row`` equal to each event's position.
    parent : (n,) int array
        The position of the event that triggered each one. It is -1 for a background event, and -2
        where the parent is not among the events: it came before the window, or is a cluster's centre.
    """

    events: Events
    parent: Array

    def to_frame(self) -> pd.DataFrame:
        """Return the table of ``events.to_frame()`` with `parent`, a position in it, in place of `row`."""
        return self.events.to_frame().drop(columns="row").assign(parent=self.parent)


def as_window(duration: float | None, window: tuple[float, float] | None) -> tuple[float, float]:
    """Return the start and end that one of the two settings gives."""
    if duration is not None and window is None:
        check_positive("duration", duration)
        return 0.0, float(duration)
    if window is None or duration is not None:
        raise InputError("Give either duration, for a window that starts at 0, or window=(start, end).")
    if np.shape(window) != (2,) or not (np.isfinite(window).all() and window[0] < window[1]):
        raise InputError(f"The window {window} must be a finite start and a later end.")
    return float(window[0]), float(window[1])


def as_region(region: Any) -> Region | None:
    """Accept a `Region`, a shapely polygon, or a box as x_min, y_min, x_max, y_max."""
    if region is None or isinstance(region, Region):
        return region
    if hasattr(region, "geom_type"):
        return Region.polygon(region)
    if np.shape(region) != (4,):
        raise InputError(f"region must be a Region, a polygon or x_min, y_min, x_max, y_max, but it is {region!r}.")
    return Region.box(*region)


def most_events(memory: float | str | None = None) -> float:
    """Return how many events can be simulated within a memory budget."""
    return memory_budget(memory) / _BYTES_PER_EVENT


def as_events(t: Array, xy: Array | None, window: tuple[float, float], region: Region | None) -> Events:
    """Return points of one node as events whose rows follow time."""
    return replace(Events.from_arrays(t, xy, window=window, region=region), row=np.arange(len(t)))
