"""From a file or a DataFrame to `Events`, with every row used or counted."""

import shlex
from collections.abc import Hashable, Sequence
from dataclasses import replace
from os import PathLike
from typing import IO, Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from mstpp._core.arrays import Array
from mstpp._core.formulas import unguarded
from mstpp.errors import InputError, check_count
from mstpp.events.projection import Projection
from mstpp.events.table import Events
from mstpp.reading import quality
from mstpp.reading.areas import Area
from mstpp.reading.columns.roles import Roles, find_column, find_roles
from mstpp.reading.files.delimited import Delimited
from mstpp.reading.files.source import Source, Use
from mstpp.reading.files.sources import open_table
from mstpp.reading.labels import positions_among, read_labels, unknown_notes, with_unknown
from mstpp.reading.marks import read_marks
from mstpp.reading.places import Places, read_places
from mstpp.reading.rows import Rows
from mstpp.reading.selection import completed, note_placeless_nodes, select_nodes, select_period, select_places
from mstpp.reading.times.parsing import TimeReader
from mstpp.reading.values.cells import kind_of

Column: TypeAlias = str | int

_ONE_NODE = "all"


def read_events(
    source: str | PathLike[str] | IO[Any] | pd.DataFrame,
    *,
    node: Column | Literal[False] | None = None,
    time: Column | Sequence[Column] | None = None,
    x: Column | None = None,
    y: Column | None = None,
    lat: Column | None = None,
    lon: Column | None = None,
    mark: Column | None = None,
    start: Any = None,
    end: Any = None,
    region: Any = None,
    min_events: int | None = None,
    max_events: int | None = None,
    nodes: Sequence[Hashable] | None = None,
    unknown: Hashable | None = None,
    places: bool = True,
    keep_far: bool = False,
    drop_duplicates: bool = False,
    keep: bool | Sequence[Column] = True,
    like: Events | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    time_format: str | None = None,
    timezone: str | None = None,
    crs: str | None = None,
    decimal: Literal[".", ","] | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    sheet: str | None = None,
) -> Events:
    """Read who, when and where. Dates become days, and latitude and longitude km; plain numbers keep their units.

    What was guessed is in the result's `columns` and `notes`, what was left out in `dropped`, and
    what deserves care in `warnings`. Input that could be read in two ways raises `InputError`.

    Parameters
    ----------
    source : path, open file, DataFrame or GeoDataFrame
        CSV, TSV, Excel, Parquet, Stata or GeoJSON points, gzipped or zipped too. Labels from a file are text.
    node, time, x, y, lat, lon : name or 0-based position, optional
        Columns that are not named are guessed. `time` may list a date and a time of day, or year,
        month, day, hour, minute and second. ``node=False`` makes one node.
    mark : name or 0-based position, optional
        A number on each event, such as a magnitude, that may change its children. It is never guessed.
    start, end : date or number, optional
        The observation window, by default the span of the events. An `end` with no time of day includes that day.
    region : optional
        (west, south, east, north), a file or GeoDataFrame of polygons, or a shape, in the input's
        coordinates. By default, the events' bounding box.
    min_events, max_events : int, optional
        Leave out nodes with fewer or more events than this within the window and region.
    nodes : sequence, optional
        The nodes, in order, with or without events. Rows of other nodes are left out.
    unknown : label, optional
        Keep the rows whose node is blank, as events of the node with this label, for `mstpp.analysis.attribute`.
        Rows may have the label already. `min_events`, `max_events` and `nodes` never leave that node out.
    places : bool
        False ignores places, so that a temporal fit keeps the rows that lack one.
    keep_far : bool
        Keep lone far-off points.
    drop_duplicates : bool
        Keep only one of the rows with the same node, time and place.
    keep : bool or sequence of columns
        Which input columns to hold in ``events.table``. Fewer are quicker to read.
    like : Events, optional
        Use the plane, region and nodes of these events, as for a test set.
    date_order : "dmy", "mdy" or "ymd", optional
        How to read 01/02/03, where the column does not show it.
    time_format : str, optional
        What numeric times are: "number", "excel", "stata", "stata-ms", "sas-s", "mjd", or "epoch-d", "-s", "-ms",
        "-us" or "-ns". By default they are told by their size, where only one of these fits.
    timezone : str, optional
        The zone of times with no offset, and of the rhythms and dates in the results. By default times are taken as
        written.
    crs : str, optional
        What `x` and `y` are: "planar", "degrees", or a system such as "EPSG:26910" to convert to km.
    decimal, delimiter, encoding, header, sheet : optional
        The file's form, where it cannot be told. `sheet` also picks a file in a zip.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"kind": ["theft", "arson", "theft"], "date": ["2025-03-01", "2025-03-02", "2025-03-05"]})
    >>> events = mstpp.read_events(table, node="kind", time="date")
    >>> list(events.nodes), (events.t - events.t[0]).tolist()
    (['arson', 'theft'], [0.0, 1.0, 4.0])
    """
    _check_counts(min_events, max_events)
    clock = TimeReader(date_order, time_format, timezone)
    table = open_table(source, sheet=sheet, encoding=encoding, delimiter=delimiter, decimal=decimal, header=header)
    if table.sample.empty:
        raise InputError(f"{table.name} has no data rows. It should hold one event in each row, below any header.")
    if like is not None:
        places, nodes = like.xy is not None, like.nodes if nodes is None else nodes
        crs = crs or ("planar" if like.projection is None else None)
    given = {"node": node, "time": time, "x": x, "y": y, "lat": lat, "lon": lon, "mark": mark}
    roles = find_roles(table, given, places or region is not None)
    columns, kept = _load(table, roles, keep)

    clock.decimal = table.decimal
    time_columns = [columns[c] for c in roles.time]
    t = clock.read(time_columns)
    rows = Rows(table, len(t))
    one_node = np.zeros(len(t), np.int32), [_ONE_NODE if nodes is None or len(nodes) != 1 else nodes[0]]
    codes, labels = one_node
    if roles.node is not None:
        codes, labels = read_labels(columns[roles.node], table.typed)
        _check_quotes(table, labels)
    rows.drop_furniture(list(columns.values()), t, None if roles.node is None else codes)
    rows.drop_unknown(np.isnan(t), time_columns, "time", "Check --time, or write dates as 2024-03-15 14:05.")
    if clock.dates:
        rows.drop(quality.placeholder_dates(t), "placeholder date")
        rows.drop(t < quality.FIRST_DAY, "date before the year 1")
    if unknown is not None:
        blank = int((codes[rows.keep] < 0).sum())
        codes, labels = with_unknown(codes, labels, unknown)
        table.notes.extend(unknown_notes(blank, int((codes[rows.keep] == len(labels) - 1).sum()) - blank, unknown))
        nodes = nodes if nodes is None or unknown in nodes else [*nodes, unknown]
    if roles.node is not None and roles.doubtful_node and nodes is None and (codes[rows.keep] < 0).any():
        table.notes.append(_blank_node_note(table.describe(roles.node), int((codes[rows.keep] < 0).sum())))
        roles, (codes, labels) = replace(roles, node=None), one_node
    rows.drop(codes < 0, "missing node")
    window = select_period(rows, t, clock, start, end)

    where, area = None, None
    if roles.place is not None:
        pair = [columns[c] for c in roles.place]
        where = read_places(pair[0], pair[1], roles.degrees, crs, table.decimal)
        note_placeless_nodes(rows, where, codes, labels)
        advice = "Check --x and --y, or --lat and --lon; or use time alone with mstpp fit --no-space."
        rows.drop_unknown(np.isnan(where.x + where.y), pair, "location", advice)
        area = None if region is None else Area.of(region, where.degrees, crs)
        select_places(rows, where, area, like, keep_far)
    elif region is not None:
        raise InputError("A region is given, but the events have no places. Name their columns, or drop --region.")
    _check_like(like, clock, where)
    marks = None if roles.mark is None else read_marks(columns[roles.mark], rows, table)
    del columns, time_columns

    if nodes is not None:
        codes, labels = np.append(positions_among(labels, nodes), -1)[codes], list(nodes)
        rows.drop(codes < 0, "node not declared")
    rows.check_any_left()
    events = _assemble(rows, t, codes, labels, where if places else None, area, like, window, clock.dates, marks)
    if drop_duplicates:
        events = events.select(~quality.duplicates(events), "duplicate")
    own_region = area is None and like is None
    events = select_nodes(events, min_events, max_events, nodes is not None, window, own_region, unknown)
    remarks = [table, clock, *([where] if where and places else [])]
    described = replace(roles, degrees=bool(where and where.degrees and (roles.degrees or crs in (None, "degrees"))))
    events = replace(
        events,
        timezone=timezone,
        columns=described.describe(table),
        notes=tuple(note for part in remarks for note in part.notes),  # type: ignore[attr-defined]
        table=source if isinstance(source, pd.DataFrame) and keep is True else kept,
    )
    warnings = [warning for part in (*remarks, rows) for warning in part.warnings]  # type: ignore[attr-defined]
    return replace(events, warnings=(*warnings, *quality.doubts(events)))


def _check_counts(least: int | None, most: int | None) -> None:
    if least is not None:
        check_count("--min-events", least, 0)
    if most is not None:
        check_count("--max-events", most, max(least or 1, 1))


def _blank_node_note(name: str, blanks: int) -> str:
    return (
        f"Column {name!r} may be the node, but is blank in {blanks:,} of the rows, so there is one node. "
        f"To use it and leave out those rows: --node {shlex.quote(name)}"
    )


def _load(
    table: Source, roles: Roles, keep: bool | Sequence[Column]
) -> tuple[dict[int, pd.Series], pd.DataFrame | None]:
    """Return the columns that have a role, by position, and the table of those to keep."""
    if isinstance(keep, bool):
        kept = {c: table.describe(c) for c in range(len(table.names) * keep)}
    else:
        kept = {
            find_column(table, name, "a column to keep"): str(name)
            for name in ([keep] if isinstance(keep, str) else keep)
        }
    used: dict[int, Use] = {
        c: "number" if kind_of(table.sample[c]) == "number" else "text" for c in (*roles.time, *(roles.place or ()))
    }
    if roles.mark is not None:
        used[roles.mark] = "text"
    if roles.node is not None:
        used[roles.node] = "label"
    frame = table.read({**dict.fromkeys(kept, "text"), **used})
    columns = {c: frame[c].rename(table.describe(c)) for c in used}
    if not kept:
        return columns, None
    if roles.node in kept and isinstance(table, Delimited):
        frame[roles.node] = frame[roles.node].cat.rename_categories(unguarded(frame[roles.node].cat.categories))
    retyped = keep is True and not table.typed
    own = {name: _retyped(frame[c]) if retyped and c != roles.node else frame[c] for c, name in kept.items()}
    return columns, pd.DataFrame(own, copy=False)


def _retyped(column: pd.Series) -> pd.Series:
    """Return text as numbers, unless that would lose a leading zero, a digit or a word."""
    if not pd.api.types.is_string_dtype(column):
        return column
    for cells in (column.iloc[:100], column):
        if not cells.str.fullmatch(r"(-?(0|[1-9][0-9]{0,14})(\.[0-9]+)?([eE][-+]?[0-9]{1,2})?)?").fillna(True).all():
            return column
    return pd.to_numeric(column.where(column != ""))


def _check_quotes(table: Source, labels: list[Hashable]) -> None:
    """Two stray quotes make one label of all the rows between them."""
    delimiter = getattr(table, "delimiter", None)
    for label in map(str, labels if delimiter else ()):
        if "\n" in label and label.count(str(delimiter)) >= max(len(table.names) - 1, 1) * label.count("\n"):
            raise InputError(
                f"A stray quote in {table.name} joins several rows into the label {label[:80]!r}. Remove or double it."
            )


def _check_like(like: Events | None, clock: TimeReader, where: Places | None) -> None:
    if like is None:
        return
    degrees = None if like.xy is None else like.projection is not None
    if clock.dates != like.dates or (degrees is not None and degrees != (where and where.degrees)):
        raise InputError("The two sets of events have different kinds of time or place. Give both in the same form.")


def _assemble(
    rows: Rows,
    t: Array,
    codes: Array,
    labels: list[Hashable],
    where: Places | None,
    area: Area | None,
    like: Events | None,
    window: tuple[float | None, float | None],
    dates: bool,
    marks: Array | None,
) -> Events:
    row = np.flatnonzero(rows.keep)
    xy = projection = region = None
    if where is not None:
        x, y = where.x[row], where.y[row]
        if where.degrees:
            projection = like.projection if like and like.projection else Projection.around(y, x)
            x, y = projection.to_plane(y, x)
        xy = np.column_stack([x, y])
        if not np.abs(xy).max() < 1e100:
            raise InputError("Some places are too far from the rest to share a map. Select an area with --region.")
        region = area.in_plane(projection, xy) if area else like.region if like else None
    events = Events.from_arrays(
        t[row],
        xy,
        codes[row],
        nodes=labels,
        region=region,
        dates=dates,
        projection=projection,
        mark=None if marks is None else marks[row],
    )
    return replace(events, row=row[events.row], window=completed(window, events), dropped=rows.dropped)
