"""mstpp motifs: three-event shapes in the network of who triggered whom, against a null."""

from enum import StrEnum
from typing import Annotated

import typer

from mstpp.cli.cluster import Scheduler, connect
from mstpp.cli.options import Seed
from mstpp.cli.saved import Folder, open_fit
from mstpp.cli.terminal import progress_bar, say, warn
from mstpp.errors import InputError


class Null(StrEnum):
    model = "model"
    ordered = "ordered"
    degree = "degree"


def command(
    folder: Folder,
    threshold: Annotated[
        list[float] | None, typer.Option(metavar="P", help="Least probability of a link; repeatable. Default: 0.1.")
    ] = None,
    sweep: Annotated[
        bool, typer.Option("--sweep", help="Test eight thresholds from 0.001 to 0.5, and plot them.")
    ] = False,
    null: Annotated[
        Null, typer.Option(help="Simulate and refit, or swap links with or without time order.")
    ] = Null.model,
    samples: Annotated[
        int | None, typer.Option(min=2, metavar="N", help="Null samples. Default: 39 refits, or 99 rewirings.")
    ] = None,
    seed: Seed = 0,
    scheduler: Scheduler = None,
) -> None:
    """Count the motifs of the event network, and test them against a null."""
    from mstpp import analysis
    from mstpp.output import results_folder, write_csv

    if sweep and threshold:
        raise InputError("--sweep chooses its own thresholds. Drop it, or --threshold.")
    levels = analysis.MOTIF_THRESHOLDS if sweep else threshold or [0.1]
    names = ["motifs.csv", *["motifs.png"] * sweep]
    fit = open_fit(folder, names)
    with connect(scheduler) as client, progress_bar() as progress:
        table = analysis.motifs(
            fit, threshold=levels, null=null.value, samples=samples, seed=seed, client=client, progress=progress
        )
    with results_folder(folder, add=True) as staging:
        write_csv(table, staging / "motifs.csv")
        if sweep:
            from matplotlib.figure import Figure

            from mstpp import plots

            figure = Figure(layout="constrained")
            plots.motif_scores(table, ax=figure.subplots())
            figure.savefig(staging / "motifs.png", dpi=120)

    say(f"{'Threshold':<11}{'Motif':<14}{'Count':>13}{'Null mean':>15}{'z':>9}{'p':>7}")
    for row in table.to_dict("records"):
        figures = f"{row['count']:>13,}{row['null_mean']:>15,.1f}{row['z']:>9.1f}{row['p_value']:>7.3f}"
        say(f"{row['threshold']:<11g}{row['motif']:<14}{figures}  {row['note']}".rstrip())
    if null is not Null.model:
        warn(f"The {null} null finds feed-forward loops in any Hawkes fit. --null model tests what the fit misses.")
    say(f"Wrote {' and '.join(names)} in {folder}, from {table['samples'][0]} samples of the {null} null.")
