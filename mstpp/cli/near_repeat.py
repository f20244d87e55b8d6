"""mstpp near-repeat: Knox's table of pairs by distance and lag, straight from an event file."""

from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from mstpp.cli import saved, terminal
from mstpp.cli.options import EventsFile, Out, Reading, Seed, reads_events
from mstpp.errors import InputError

if TYPE_CHECKING:
    from mstpp.analysis import NearRepeat


class Metric(StrEnum):
    euclidean = "euclidean"
    manhattan = "manhattan"


@reads_events
def command(
    file: EventsFile,
    reading: Reading,
    out: Out,
    lags: Annotated[
        str | None, typer.Option(metavar="7d,14d", help="Upper edges of the time bands. Default: from the data.")
    ] = None,
    distances: Annotated[
        str | None, typer.Option(metavar="1m,100m", help="Upper edges of the distance bands. Default: from the data.")
    ] = None,
    metric: Annotated[Metric, typer.Option(help="Straight lines, or along a street grid.")] = Metric.euclidean,
    from_node: Annotated[str | None, typer.Option(metavar="LABEL", help="The kind of event that comes first.")] = None,
    to_node: Annotated[str | None, typer.Option(metavar="LABEL", help="The kind of event that follows.")] = None,
    permutations: Annotated[int, typer.Option(min=2, metavar="N", help="Shuffles that say what chance gives.")] = 999,
    seed: Seed = 0,
) -> None:
    """Count pairs of events by distance and time apart, and compare them with chance. It needs no fit."""
    from dataclasses import replace

    from mstpp import analysis
    from mstpp.output import check_folder, results_folder
    from mstpp.output.near_repeat import NEAR_REPEAT_FILES, write_near_repeat

    check_folder(out, NEAR_REPEAT_FILES)
    if (out / "fit.npz").exists():
        raise InputError(f"{out} holds a fit, whose results these would replace. Choose another folder with --out.")
    by_node = from_node is not None or to_node is not None
    if not any([by_node, reading.node, reading.min_events, reading.max_events, reading.drop_duplicates]):
        reading = replace(reading, node="none")
    # Where nodes play no part, a row that lacks one is as good as any other.
    events = reading.read(file, unknown=None if by_node else "")
    with terminal.progress_bar() as progress:
        result = analysis.near_repeat(
            events,
            lags=None if lags is None else lags.split(","),
            distances=None if distances is None else distances.split(","),
            metric=metric.value,
            from_node=from_node,
            to_node=to_node,
            permutations=permutations,
            seed=seed,
            progress=progress,
        )
    with results_folder(out) as staging:
        summary = write_near_repeat(result, staging, terminal.command_line())

    if others := len(events) - len(result.events):
        terminal.say(f"  {others:,} more left out: neither --from-node nor --to-node")
    _show_table(result)
    for sentence in summary["findings"]:
        terminal.say(sentence)
    for warning in summary["warnings"]:
        terminal.warn(warning)
    terminal.say(saved.CAUTION)
    terminal.say(f"\nWrote {out}. Open {out / 'report.html'} in a browser.")


def _show_table(result: "NearRepeat") -> None:
    import pandas as pd

    from mstpp.plots.knox import band_names, ratio_text

    distances, lags = band_names(result)
    cells = result.table["ratio"].map(ratio_text) + ["*" if clear else " " for clear in result.clear]
    table = pd.DataFrame(cells.to_numpy().reshape(len(distances), len(lags)), distances, lags)
    terminal.say(f"\nPairs by distance and time apart, as a ratio to chance (* stands out):\n{table.to_string()}\n")
