"""Options that several commands share."""

import functools
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mstpp.cli import terminal

if TYPE_CHECKING:
    from mstpp.events import Events

EventsFile = Annotated[
    Path, typer.Argument(metavar="EVENTS", help="CSV, TSV, Excel, Parquet, Stata or GeoJSON; gzipped or zipped too.")
]
Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder for the results.")]
Seed = Annotated[int, typer.Option("--seed", min=0, metavar="N", help="Seed of every random step.")]
MaxLag = Annotated[
    str | None,
    typer.Option("--max-lag", metavar="7d", help="Longest delay from parent to child. Default: from the data."),
]
MaxDistance = Annotated[
    str | None, typer.Option("--max-distance", metavar="1km", help="Furthest a child lies. Default: from the data.")
]

_COLUMNS, _ROWS, _FORM = "Columns, by name or 0-based position (default: guessed)", "Rows", "Form of the file"
_TIME_FORMATS = "number, excel, stata, stata-ms, sas-s, mjd, or epoch-d, -s, -ms, -us or -ns"


def option(flag: str, metavar: str | None, text: str, panel: str) -> Any:
    """Return an option that the help lists under `panel`."""
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel=panel)


@dataclass(frozen=True)
class Reading:
    """The options that say how to read an event file. Each is the argument of `read_events` with the same name."""

    node: Annotated[str | None, option("--node", "C", "Who or what kind. 'none' makes one node.", _COLUMNS)] = None
    time: Annotated[str | None, option("--time", "C[,C...]", "When: one column, or its parts.", _COLUMNS)] = None
    x: Annotated[str | None, option("--x", "C", "Planar x.", _COLUMNS)] = None
    y: Annotated[str | None, option("--y", "C", "Planar y.", _COLUMNS)] = None
    lat: Annotated[str | None, option("--lat", "C", "Latitude.", _COLUMNS)] = None
    lon: Annotated[str | None, option("--lon", "C", "Longitude.", _COLUMNS)] = None
    start: Annotated[str | None, option("--from", "DATE", "Start of the observation.", _ROWS)] = None
    end: Annotated[str | None, option("--to", "DATE", "Its end; a date includes that whole day.", _ROWS)] = None
    region: Annotated[
        str | None, option("--region", "BOX|FILE", "west,south,east,north, or a file of polygons.", _ROWS)
    ] = None
    min_events: Annotated[int | None, option("--min-events", "N", "Leave out nodes with fewer events.", _ROWS)] = None
    max_events: Annotated[int | None, option("--max-events", "N", "Leave out nodes with more events.", _ROWS)] = None
    keep_far: Annotated[bool, option("--keep-far", None, "Keep lone far-off points.", _ROWS)] = False
    drop_duplicates: Annotated[
        bool, option("--drop-duplicates", None, "Keep one of the rows with the same node, time and place.", _ROWS)
    ] = False
    date_order: Annotated[str | None, option("--date-order", "dmy|mdy|ymd", "How to read 01/02/03.", _FORM)] = None
    time_format: Annotated[
        str | None,
        option("--time-format", "KIND", f"What numeric times are: {_TIME_FORMATS}.", _FORM),
    ] = None
    timezone: Annotated[
        str | None, option("--timezone", "ZONE", "Zone of times with no offset, such as America/Chicago.", _FORM)
    ] = None
    crs: Annotated[
        str | None, option("--crs", "CRS", "What x and y are: planar, degrees, or a code such as EPSG:26910.", _FORM)
    ] = None
    decimal: Annotated[str | None, option("--decimal", ".|,", "The decimal mark.", _FORM)] = None
    delimiter: Annotated[str | None, option("--delimiter", "CHAR", "A character, 'tab' or 'space'.", _FORM)] = None
    encoding: Annotated[str | None, option("--encoding", "NAME", "The code page, such as cp1251.", _FORM)] = None
    header: Annotated[
        bool | None, option("--header/--no-header", None, "Whether the first row names the columns.", _FORM)
    ] = None
    sheet: Annotated[str | None, option("--sheet", "NAME", "A workbook's sheet, or a file in a zip.", _FORM)] = None

    def read(
        self,
        path: Path,
        *,
        places: bool = True,
        keep: Sequence[str] = (),
        like: "Events | None" = None,
        unknown: str | None = None,
        mark: str | None = None,
    ) -> "Events":
        """Read a file, and print what was guessed, used and left out. `keep` names columns for ``events.table``."""
        from mstpp.reading import read_events

        settings = {field.name: getattr(self, field.name) for field in fields(self)}
        if self.node is not None and self.node.lower() == "none":
            settings["node"] = False
        if like is not None:
            # A second file covers another period, and its nodes and region are settled.
            settings.update(start=None, end=None, region=None, min_events=None, max_events=None)
        events = read_events(path, **settings, places=places, keep=keep, like=like, unknown=unknown, mark=mark)
        terminal.show_events(events)
        return events


def reads_events(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command every option of `Reading`, gathered in its `reading` argument."""
    own = [each for each in inspect.signature(command).parameters.values() if each.name != "reading"]
    shared = inspect.signature(Reading).parameters
    parameters = [each.replace(kind=each.KEYWORD_ONLY) for each in (*own, *shared.values())]

    @functools.wraps(command)
    def gather(**values: Any) -> None:
        reading = Reading(**{name: values.pop(name) for name in shared if name in values})
        command(reading=reading, **values)

    gather.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    gather.__annotations__ = {each.name: each.annotation for each in parameters}
    return gather
