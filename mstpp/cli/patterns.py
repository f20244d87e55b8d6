"""mstpp patterns: repeats, retaliation, spillover and pile-ons between pairs of nodes."""

from pathlib import Path
from typing import Annotated

import typer

from mstpp.cli import saved
from mstpp.cli.cluster import Scheduler, connect
from mstpp.cli.options import Seed
from mstpp.cli.terminal import progress_bar, say, warn
from mstpp.errors import InputError

_SHOWN = 8


def command(
    folder: saved.Folder,
    attacker: Annotated[
        str | None, typer.Option(metavar="C", help="The column of --events that says who acted.")
    ] = None,
    victim: Annotated[str | None, typer.Option(metavar="C", help="The column that says against whom.")] = None,
    events: Annotated[Path | None, typer.Option(metavar="FILE", help="The fitted file, for those two columns.")] = None,
    samples: Annotated[int, typer.Option(min=0, metavar="N", help="Shuffles, each with a refit. 0 for no null.")] = 39,
    local: Annotated[
        bool, typer.Option("--local/--global", help="Shuffle labels within blocks of space and time, or everywhere.")
    ] = True,
    chains: Annotated[int, typer.Option(min=0, metavar="N", help="Instances to list for each pattern and pair.")] = 5,
    seed: Seed = 0,
    scheduler: Scheduler = None,
    sheet: saved.Sheet = None,
    encoding: saved.Encoding = None,
    delimiter: saved.Delimiter = None,
    header: saved.Header = None,
) -> None:
    """Rank pairs of nodes by how much more they answer each other than chance allows."""
    from mstpp import analysis
    from mstpp.events.units import format_duration
    from mstpp.output import results_folder, write_csv

    if len({attacker is None, victim is None, events is None}) > 1:
        raise InputError("--attacker, --victim and --events go together. Give all three, or none to use the nodes.")
    fit = saved.open_fit(folder, ["patterns.csv", "chains.csv"])
    if events is not None:
        fit = saved.with_table(fit, events, sheet, encoding, delimiter, header)
    elif len(fit.nodes) == 1:
        warn("The fit has one node, so every link is a repeat. Fit with --node, or give --attacker and --victim.")
    with connect(scheduler) as client, progress_bar() as progress:
        found = analysis.patterns(
            fit,
            attacker=attacker,
            victim=victim,
            samples=samples,
            local=local,
            chains=chains,
            seed=seed,
            client=client,
            progress=progress,
        )
    with results_folder(folder, add=True) as staging:
        write_csv(found.table, staging / "patterns.csv")
        write_csv(found.chains, staging / "chains.csv")

    for row in found.table.head(_SHOWN).to_dict("records"):
        a, b = (str(row[end]).replace("\n", " ")[:50] for end in "ab")
        chance = f" against {row['null_mean']:,.1f} by chance (p {row['p_value']:.3f})" if samples else ""
        delay = format_duration(row["delay"], fit.events)
        say(f"{row['pattern']:<13}{a} -> {b}: {row['expected']:,.1f}{chance}, mean delay {delay}")
    say(saved.caution(fit) if len(found.table) else "The fit links no events in any of the patterns.")
    say(f"Wrote patterns.csv and chains.csv in {folder}.")
