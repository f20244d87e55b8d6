"""mstpp ties: rank undirected ties again, learning from any that are known."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mstpp.cli import saved
from mstpp.cli.options import Seed
from mstpp.cli.terminal import command_line, progress_bar, say
from mstpp.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_SHOWN = 10


def command(
    folder: saved.Folder,
    known: Annotated[
        Path | None, typer.Option(metavar="EDGES", help="Some true ties, to learn each other pair's probability from.")
    ] = None,
    known_share: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="The share of all true ties that --known lists. Default: 0.25 is assumed."),
    ] = None,
    seed: Seed = 0,
) -> None:
    """Rank ties such as friendships, with probabilities if some are known, and update ties.csv and the report."""
    from mstpp import analysis
    from mstpp.output.report.ties import findings
    from mstpp.output.ties import files_with_ties, rewrite_ties

    names = files_with_ties(folder)
    fit = saved.open_fit(folder, names)
    if len(fit.nodes) == 1:
        raise InputError("The fit has one node, so no pair to rank. Fit again, with --node naming the people's column.")
    with progress_bar() as progress:
        progress("ranking pairs", 0, None)
        table = analysis.ties(fit, known=known, known_share=known_share, seed=seed, progress=progress)
        progress("writing", 0, None)
        rewrite_ties(folder, fit, table, command_line())

    for sentence in findings(table, fit.events):
        say(sentence)
    _show_likeliest(table)
    say("A tie is a statistical guess, and no evidence against any person. It may reveal what they never disclosed.")
    say(f"Wrote {', '.join(names)} in {folder}.")


def _show_likeliest(table: "pd.DataFrame") -> None:
    from mstpp.output.report.ties import likeliest, score_text
    from mstpp.plots.shared import label_text

    title = "Probability" if "probability" in table else "Score"
    say(f"\n{'Likeliest ties':<44}{title:>11}{'Meetings':>10}{'Shared places':>15}  Sure edge")
    for pair in likeliest(table, _SHOWN):
        names = f"{label_text(pair['a'], 20)} - {label_text(pair['b'], 20)}"
        evidence = f"{pair['meetings']:>10,}{pair['shared_places']:>15,}  {'yes' if pair['sure_edge'] else 'no'}"
        say(f"{names:<44}{score_text(pair):>11}{evidence}")
    say()
