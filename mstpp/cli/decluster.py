"""mstpp decluster: one draw of which events were background, and of the family trees."""

from pathlib import Path
from typing import Annotated

import typer

from mstpp.cli import saved
from mstpp.cli.options import Seed
from mstpp.cli.terminal import say


def command(
    folder: saved.Folder,
    events: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The fitted file, to keep its own columns.")
    ] = None,
    background_only: Annotated[bool, typer.Option("--background-only", help="Leave out triggered events.")] = False,
    network: Annotated[
        float | None, typer.Option(metavar="P", help="Also write the event network of links at least this likely.")
    ] = None,
    seed: Seed = 0,
    sheet: saved.Sheet = None,
    encoding: saved.Encoding = None,
    delimiter: saved.Delimiter = None,
    header: saved.Header = None,
) -> None:
    """Write a catalogue that marks each event as background or triggered, with its parent and cluster."""
    from mstpp import analysis
    from mstpp.output import results_folder, write_csv

    names = ["declustered.csv", *["event_network.graphml"] * (network is not None)]
    fit = saved.open_fit(folder, names)
    if events is not None:
        fit = saved.with_table(fit, events, sheet, encoding, delimiter, header)
    trees = analysis.decluster(fit, seed=seed)
    with results_folder(folder, add=True) as staging:
        if network is not None:
            analysis.event_network(fit, threshold=network).write_graphml(staging / names[1])
        write_csv(trees.catalogue(background_only=background_only), staging / names[0])

    (low, high), sizes = analysis.branching_interval(fit), trees.cluster_sizes
    interval = f"95% interval {low:.1%} to {high:.1%}, given the model's shapes"
    say(f"Triggered: {fit.branching_ratio:.1%} of events ({interval}).")
    say(f"This draw: {len(sizes):,} of {len(fit.events):,} events are background.")
    say(f"Clusters of two or more: {(sizes > 1).sum():,}. The largest holds {sizes.max():,}.")
    say(saved.CAUTION)
    say(f"Wrote {' and '.join(names)} in {folder}." + " --events FILE adds your own columns." * (events is None))
