"""mstpp simulate: write events from a known network."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mstpp._core.atomic import whole_file
from mstpp.errors import InputError, check_count

if TYPE_CHECKING:
    import pandas as pd


def command(
    out: Annotated[Path, typer.Option(help="The CSV file to write: node, time, x, y and parent.", metavar="FILE")],
    events: Annotated[int, typer.Option(help="About how many events.")] = 10_000,
    nodes: Annotated[int, typer.Option(help="How many nodes.")] = 10,
    branching: Annotated[float, typer.Option(help="The mean number of events that each event triggers.")] = 0.5,
    space: Annotated[bool, typer.Option(help="Give the events places.")] = True,
    edges: Annotated[
        Path | None, typer.Option(help="Also write the true edges here, for mstpp fit --truth.", metavar="FILE")
    ] = None,
    seed: Annotated[int, typer.Option(help="The same seed gives the same file.")] = 0,
) -> None:
    """Simulate events on a random network, with the row of each one's true parent (-1 for background)."""
    import pandas as pd

    from mstpp.simulation import example

    check_count("--seed", seed, least=0)
    for path in filter(None, (out, edges)):
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file, such as {path / 'events.csv'}.")
    if edges is not None and edges.resolve() == out.resolve():
        raise InputError(f"--out and --edges both name {out}. Give the edges a file of their own.")
    simulation, network = example(events, nodes, branching=branching, spatial=space, seed=seed)
    _write(simulation.to_frame(), out)
    triggered = int((simulation.parent >= 0).sum())
    typer.echo(f"Wrote {len(simulation.events):,} events of {nodes:,} nodes to {out}; {triggered:,} were triggered.")
    if edges is not None:
        K = network.K.tocoo()
        _write(pd.DataFrame({"source": K.row, "target": K.col, "weight": K.data}), edges)
        typer.echo(f"Wrote {K.nnz:,} true edges to {edges}.")


def _write(table: "pd.DataFrame", path: Path) -> None:
    try:
        with whole_file(path) as draft:
            table.to_csv(draft, index=False, sep="\t" if ".tsv" in path.suffixes else ",")
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}. Choose another place.") from error
