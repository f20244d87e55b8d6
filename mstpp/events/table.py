"""The Events table."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mstpp._core.arrays import Array
from mstpp._core.records import UNSAVED, Record
from mstpp.errors import InputError
from mstpp.events.dates import to_dates
from mstpp.events.projection import Projection
from mstpp.events.region import Region
from mstpp.events.resolution import Clock, find_clock, find_resolution
from mstpp.events.timezones import utc_offset


@dataclass(frozen=True, eq=False, repr=False)
class Events(Record):
    """Who, when and where, sorted by time. Build one with `read_events` or `Events.from_arrays`.

    Attributes
    ----------
    t : (n,) float array
        Times in the user's units; for dates, days since 1970-01-01.
    xy : (n, 2) float array, or None
        Places in the user's units; for latitude and longitude, km in the plane of `projection`.
    node : (n,) int array
        Each event's position in `nodes`.
    nodes : tuple
        Node labels.
    row : (n,) int array
        Each event's 0-based data row in the input.
    window : (float, float)
        Start and end of the observation, on the scale of `t`.
    region : Region or None
        Where events were observed.
    dates : bool
        Whether `t` counts days since 1970.
    dropped : dict
        The number of input rows left out, for each reason.
    warnings : tuple of str
        What the reader noticed that may limit or bias a fit.
    columns : dict
        The input column that was used for each role.
    notes : tuple of str
        How the reader took what it was not told, such as numbers that it read as dates.
    table : DataFrame or None
        The input's own columns, where ``table.iloc[row]`` lines up with the events. It is not saved.
    timezone : str or None
        Where there is one, `t` is in UTC, and rhythms and written dates follow this zone's wall clock.
    mark : (n,) float array, or None
        A number on each event, such as a magnitude, that may change its children. NaN is taken as typical.
    """

    t: Array
    xy: Array | None
    node: Array
    nodes: tuple[Hashable, ...]
    row: Array
    window: tuple[float, float]
    region: Region | None
    dates: bool = False
    projection: Projection | None = None
    dropped: dict[str, int] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    columns: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    table: pd.DataFrame | None = field(default=None, metadata=UNSAVED)
    timezone: str | None = None
    mark: Array | None = None

    @classmethod
    def from_arrays(
        cls,
        t: Any,
        xy: Any = None,
        node: Any = None,
        *,
        nodes: Sequence[Hashable] | None = None,
        window: tuple[float, float] | None = None,
        region: Region | None = None,
        dates: bool = False,
        projection: Projection | None = None,
        mark: Any = None,
    ) -> "Events":
        """Build events from clean arrays in any order; `row` records each event's position in them.

        `node` holds positions in `nodes`, which defaults to 0, 1, ... The window defaults to the
        span of the times, and the region to the bounding box. No row is dropped: a value that is
        not finite, or a time outside the window, is an error.

        Examples
        --------
        >>> events = mstpp.Events.from_arrays([2.5, 0.5, 1.0], node=[0, 1, 0], nodes=["a", "b"], window=(0, 3))
        >>> events.t.tolist(), events.row.tolist()
        ([0.5, 1.0, 2.5], [1, 2, 0])
        """
        t = np.asarray(t, float)
        node = np.zeros(len(t), np.int32) if node is None else np.asarray(node)
        xy = None if xy is None else np.asarray(xy, float)
        if t.ndim != 1 or node.shape != t.shape or (xy is not None and xy.shape != (len(t), 2)):
            raise InputError("t and node must have shape (n,), and xy shape (n, 2).")
        if not np.isfinite(t).all() or (xy is not None and not np.isfinite(xy).all()):
            raise InputError("Some times or places are missing or infinite. read_events counts and drops such rows.")
        if len(t) and (
            node.dtype.kind not in "iu" or node.min() < 0 or (nodes is not None and node.max() >= len(nodes))
        ):
            raise InputError("node must hold positions in nodes, from 0. To use labels, pass a table to read_events.")
        mark = None if mark is None else np.asarray(mark, float)
        if mark is not None and (mark.shape != t.shape or np.isinf(mark).any()):
            raise InputError("mark must have shape (n,), and hold finite numbers or NaN.")
        labels = tuple(range(int(node.max(initial=0)) + 1) if nodes is None else nodes)

        order = np.argsort(t, kind="stable")
        # Place and node settle the order of tied times, so that the order of the rows never matters.
        same = np.diff(t[order]) == 0
        if same.any():
            tied = np.r_[same, False] | np.r_[False, same]
            k = order[tied]
            keys = (node[k], t[k]) if xy is None else (node[k], xy[k, 1], xy[k, 0], t[k])
            order[tied] = k[np.lexsort(keys if mark is None else (mark[k], *keys))]
        t, node, xy = t[order], node[order].astype(np.int32), None if xy is None else xy[order]
        if window is None:
            if not len(t):
                raise InputError("There are no events, so the window must be given.")
            window = (t[0], find_clock(t, dates).end(t[-1]))
        elif not window[0] < window[1] or (len(t) and not window[0] <= t[0] <= t[-1] <= window[1]):
            raise InputError(f"The window {window} must run forwards and hold every event.")
        if region is None and xy is not None and len(t):
            region = _bounding_box(xy)
        window, mark = (float(window[0]), float(window[1])), None if mark is None else mark[order]
        return cls(t, xy, node, labels, order, window, region, dates, projection, mark=mark)

    def __len__(self) -> int:
        return len(self.t)

    def __repr__(self) -> str:
        return f"Events({len(self):,} events, {len(self.nodes):,} nodes, duration {self.duration:.6g} {self.time_unit})"

    @property
    def duration(self) -> float:
        """The length of the window."""
        return self.window[1] - self.window[0]

    @property
    def rows_read(self) -> int:
        """Events used plus rows left out."""
        return len(self) + sum(self.dropped.values())

    @property
    def time_unit(self) -> str:
        """The unit of `t`."""
        return "days" if self.dates else "input units"

    @property
    def distance_unit(self) -> str | None:
        """The unit of `xy`."""
        return None if self.xy is None else "km" if self.projection else "input units"

    @property
    def content(self) -> dict[str, object]:
        """Every field that a fit can depend on, which is all but the record of how the events were read."""
        of_reading = {"row", "dropped", "warnings", "columns", "notes", "table"}
        return {item.name: getattr(self, item.name) for item in fields(self) if item.name not in of_reading}

    @cached_property
    def counts(self) -> Array:
        """The number of events of each node."""
        return np.bincount(self.node, minlength=len(self.nodes))

    @cached_property
    def labels(self) -> Array:
        """`nodes` as an object array, so that ``labels[node]`` names each event."""
        return np.fromiter(self.nodes, object, len(self.nodes))

    @cached_property
    def clock(self) -> Clock:
        """How finely times were recorded."""
        return find_clock(self.t, self.dates)

    @cached_property
    def resolution(self) -> float:
        """The distance below which places cannot be told apart: the floor of every spatial scale."""
        return 0.0 if self.xy is None else find_resolution(*self.xy.T)

    def select(self, keep: Array, reason: str = "not selected", window: tuple[float, float] | None = None) -> "Events":
        """Return the events where the boolean array `keep` is true, counting the others under `reason`."""
        dropped = dict(self.dropped)
        if left_out := len(self) - int(np.count_nonzero(keep)):
            dropped[reason] = dropped.get(reason, 0) + left_out
        return replace(self.take(keep), window=window or self.window, dropped=dropped)

    def take(self, part: Array | slice) -> "Events":
        """Return a `part` of the events, by position, in the same window and with no count of the rest."""
        xy, mark = (None if values is None else values[part] for values in (self.xy, self.mark))
        return replace(self, t=self.t[part], xy=xy, node=self.node[part], row=self.row[part], mark=mark)

    def between(self, start: float, end: float) -> "Events":
        """Return the events from `start` until just before `end`, in the same window and with no count of the rest."""
        return self.take(slice(*np.searchsorted(self.t, [start, end])))

    def wall_clock(self, t: Any) -> Array:
        """Return times on the scale of `t` as the clocks of `timezone` showed them."""
        return np.asarray(t, float) + utc_offset(self.timezone, t)

    def from_wall_clock(self, shown: Any) -> Array:
        """Return the times at which the clocks of `timezone` showed these."""
        return np.asarray(shown, float) - utc_offset(self.timezone, shown - utc_offset(self.timezone, shown))

    def followed_by(self, later: "Events") -> "Events":
        """Return these events and then `later` ones, which have the same nodes and plane."""
        later_marks = np.full(len(later), np.nan) if later.mark is None else later.mark
        return replace(
            self,
            mark=None if self.mark is None else np.append(self.mark, later_marks),
            t=np.append(self.t, later.t),
            xy=None if self.xy is None or later.xy is None else np.concatenate([self.xy, later.xy]),
            node=np.append(self.node, later.node),
            row=np.append(self.row, later.row),
            window=(self.window[0], later.window[1]),
        )

    def to_frame(self) -> pd.DataFrame:
        """Return `row`, `node`, `time`, `x`, `y` or `lat`, `lon`, and any `mark`, in the form that they were given."""
        time = to_dates(self.wall_clock(self.t)) if self.dates else self.t
        frame = pd.DataFrame({"row": self.row, "node": self.labels[self.node], "time": time}).infer_objects()
        if self.xy is not None and self.projection is not None:
            frame["lat"], frame["lon"] = self.projection.to_degrees(*self.xy.T)
        elif self.xy is not None:
            frame["x"], frame["y"] = self.xy.T
        if self.mark is not None:
            frame["mark"] = self.mark
        return frame


def _bounding_box(xy: Array) -> Region:
    low, high = xy.min(axis=0), xy.max(axis=0)
    # Events on one line or one point still need an area.
    size = high - low
    pad = np.where(size > 0, 0, size.max() / 100 or 1.0)
    return Region.box(*(low - pad), *(high + pad))
