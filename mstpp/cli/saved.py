"""What the commands that analyse a results folder share."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mstpp.errors import InputError

if TYPE_CHECKING:
    from mstpp.fitting import Fit

CAUTION = "Triggering is statistical association. It is no evidence against any person."

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A results folder of mstpp fit or mstpp cox.")]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="As given to mstpp fit, for --events.")]
Encoding = Annotated[str | None, typer.Option(metavar="NAME", help="As given to mstpp fit, for --events.")]
Delimiter = Annotated[str | None, typer.Option(metavar="CHAR", help="As given to mstpp fit, for --events.")]
Header = Annotated[bool | None, typer.Option("--header/--no-header", help="As given to mstpp fit, for --events.")]


def open_fit(folder: Path, writes: list[str]) -> "Fit":
    """Load the folder's fit, once it is known that the files in `writes` can go beside it."""
    import mstpp
    from mstpp.output import check_folder

    if not (folder / "fit.npz").is_file():
        raise InputError(f"{folder} holds no fit.npz. Name the folder that mstpp fit wrote, or with --by one group's.")
    check_folder(folder, writes)
    return mstpp.load(folder / "fit.npz")


def caution(fit: "Fit") -> str:
    """Return what must be said wherever this fit's links are shown."""
    from mstpp.fitting import attributed

    count = int(attributed.guessed(fit).sum())
    return f"{CAUTION} The nodes of {count:,} events were inferred. {attributed.CAUTION}" if count else CAUTION


def with_table(
    fit: "Fit", path: Path, sheet: str | None, encoding: str | None, delimiter: str | None, header: bool | None
) -> "Fit":
    """Return the fit with every column of its input, as typed, which a saved fit does not hold."""
    from mstpp.reading.files.sources import open_table

    source = open_table(path, sheet=sheet, encoding=encoding, delimiter=delimiter, header=header)
    positions = range(len(source.names))
    table = source.read(dict.fromkeys(positions, "text")).set_axis([source.describe(c) for c in positions], axis=1)
    if len(table) != fit.events.rows_read:
        raise InputError(
            f"{path} has {len(table):,} rows, but the fit read {fit.events.rows_read:,}. "
            "Give the file that was fitted, unchanged and with the same options."
        )
    return replace(fit, events=replace(fit.events, table=table))
