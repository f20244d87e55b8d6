"""mstpp decluster: one draw of which events were background, and of the family trees."""

from pathlib import Path
from typing import Annotated

import typer

from mstpp.cli import saved
from mstpp.cli.options import Seed
from mstpp.cli.terminal import progress_bar, say


def command(
    folder: saved.Folder,
    events: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The fitted file, to keep its own columns.")
    ] = None,
    background_only: Annotated[bool, typer.Option("--background-only", help="Leave out triggered events.")] = False,
    network: Annotated[
        float | None, typer.Option(metavar="P", help="Also write the event network of links at least this likely.")
    ] = None,
    samples: Annotated[
        int, typer.Option(min=0, metavar="N", help="Simulate and refit N times, for an interval that allows for bias.")
    ] = 0,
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
    with progress_bar() as progress:
        low, high = analysis.branching_interval(fit, samples=samples, seed=seed, progress=progress)
    with results_folder(folder, add=True) as staging:
        if network is not None:
            analysis.event_network(fit, threshold=network).write_graphml(staging / names[1])
        write_csv(trees.catalogue(background_only=background_only), staging / names[0])

    sizes = trees.cluster_sizes
    basis = f"from {samples} refits" if samples else "given the fit's shapes; --samples 19 allows for their error"
    say(f"Triggered: {fit.branching_ratio:.1%} of events (95% interval {low:.1%} to {high:.1%}, {basis}).")
    say(f"This draw: {len(sizes):,} of {len(fit.events):,} events are background.")
    say(f"Clusters of two or more: {(sizes > 1).sum():,}. The largest holds {sizes.max():,}.")
    say(saved.caution(fit))
    say(f"Wrote {' and '.join(names)} in {folder}." + " --events FILE adds your own columns." * (events is None))
