"""mstpp forecast: expected counts and hot spots after the end of the data."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mstpp.cli.options import Seed
from mstpp.cli.terminal import progress_bar, say, warn
from mstpp.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from mstpp.checks import Forecast

_SHOWN = 5
_HOT_SPOTS = 10


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A results folder of mstpp fit or mstpp cox.")],
    horizon: Annotated[str, typer.Option(metavar="TIME", help="How far ahead, such as 7d or 12h.")],
    cell_size: Annotated[
        str | None, typer.Option(metavar="DISTANCE", help="A grid cell's side, such as 500m. By default, 2,500 cells.")
    ] = None,
    level: Annotated[float, typer.Option(help="The share of futures that each interval holds.")] = 0.9,
    samples: Annotated[
        int | None, typer.Option(min=20, metavar="N", help="Futures to simulate. By default 100 to 10,000.")
    ] = None,
    backtest: Annotated[
        int, typer.Option(min=0, metavar="N", help="Also refit and forecast the last N horizons, beside a static map.")
    ] = 0,
    seed: Seed = 0,
) -> None:
    """Forecast each node's and each grid cell's events, with intervals, continuing from the observed ones."""
    import mstpp
    from mstpp import checks
    from mstpp.events.units import parse_distance, parse_duration
    from mstpp.output import check_folder, results_folder, write_csv

    if not (folder / "fit.npz").is_file():
        raise InputError(f"{folder} holds no fit.npz. Name the folder that mstpp fit wrote with --out.")
    fit = mstpp.load(folder / "fit.npz")
    names = [
        "forecast.csv",
        *["hot_spots.csv", "forecast.png"] * (fit.space is not None),
        *["backtest.csv"] * (backtest > 0),
    ]
    check_folder(folder, names)
    length, size = (
        parse_duration(horizon, fit.events, "--horizon"),
        parse_distance(cell_size, fit.events, "--cell-size"),
    )
    if length > fit.events.duration:
        warn("The horizon is longer than the data. The forecast assumes that nothing changes.")
    table = None
    with progress_bar() as progress:
        progress("simulating futures", 0, None)
        result = checks.forecast(fit, length, cell_size=size, level=level, samples=samples, seed=seed)
        if backtest:
            table = checks.backtest(
                fit.model,
                fit.events,
                length,
                folds=backtest,
                cell_size=size,
                samples=samples,
                seed=seed,
                progress=progress,
            )
    with results_folder(folder, add=True) as staging:
        write_csv(result.nodes, staging / "forecast.csv")
        if result.cells is not None:
            write_csv(result.cells, staging / "hot_spots.csv")
            _draw(result, staging / "forecast.png")
        if table is not None:
            write_csv(table, staging / "backtest.csv")
    _show(result)
    if table is not None:
        _show_backtest(table)
    say(f"\nWrote {', '.join(names)} in {folder}.")


def _draw(result: "Forecast", path: Path) -> None:
    from matplotlib.figure import Figure

    from mstpp import plots

    # A bare Figure needs no display.
    figure = Figure(figsize=(7, 7), layout="constrained")
    plots.forecast_map(result, hot_spots=_HOT_SPOTS, ax=figure.subplots())
    figure.savefig(path, dpi=130, bbox_inches="tight")


def _show(result: "Forecast") -> None:
    from mstpp.events.dates import to_dates
    from mstpp.events.units import format_distance
    from mstpp.plots.shared import label_text

    start, end = (
        str(to_dates(edge, "s").astype("M8[m]")).replace("T", " ") if result.events.dates else f"{edge:.8g}"
        for edge in result.events.wall_clock(result.window)
    )
    interval = f"{100 * result.level:g}% interval {result.lower:,.0f} to {result.upper:,.0f}"
    say(f"From {start} to {end}: {result.expected:,.1f} events expected ({interval}).")
    if len(result.nodes) > 1:
        say("\nBusiest nodes")
        for row in result.nodes.nlargest(_SHOWN, "expected").itertuples():
            say(f"  {label_text(row.node, 40):<40} {row.expected:8.2f}  ({row.lower} to {row.upper})")
    if result.cells is not None and result.cell_size is not None:
        say(f"\nHot spots, in cells of side {format_distance(result.cell_size, result.events)}")
        for row in result.cells.head(_SHOWN).itertuples():
            place = (
                f"lat {row.lat:.4f}, lon {row.lon:.4f}" if "lat" in result.cells else f"x {row.x:.7g}, y {row.y:.7g}"
            )
            say(f"  {place:<40} {row.expected:8.2f}  ({row.lower} to {row.upper})")


def _show_backtest(table: "pd.DataFrame") -> None:
    say("\nBack-test")
    for method, rows in table.groupby("method"):
        line = f"  {method:<7} 90% interval held the count in {rows['covered'].sum()} of {len(rows)}"
        if "hits" in rows:
            line += f"; the hottest 5% of cells caught {rows['hits'].sum():,} of {rows['observed'].sum():,} events"
        say(line)
