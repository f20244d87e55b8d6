"""mstpp fit: from an event file to a results folder."""

import warnings
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mstpp._core.progress import Progress
from mstpp.cli import terminal
from mstpp.cli.cluster import Scheduler, connect
from mstpp.cli.groups import GROUP_FILES, show_groups, write_groups
from mstpp.cli.modelling import Background, Model, Modelling
from mstpp.cli.options import EventsFile, MaxDistance, MaxLag, Out, Reading, Seed, option, reads_events
from mstpp.errors import DataWarning, InputError, unsupported_marks

if TYPE_CHECKING:
    import pandas as pd

    from mstpp.events import Events

_MODEL, _UNKNOWN, _NODES, _LARGE = "Model", "Unknown nodes", "Topics and groups", "Large fits"
_CHECKPOINT = ".mstpp-checkpoint.npz"


@reads_events
def command(
    file: EventsFile,
    reading: Reading,
    out: Out,
    model: Annotated[Model, typer.Option(help="The kind of model.")] = Model.multiscale,
    max_lag: MaxLag = None,
    max_distance: MaxDistance = None,
    truth: Annotated[Path | None, typer.Option(metavar="EDGES", help="Known edges, to score K and ties.")] = None,
    seed: Seed = 0,
    space: Annotated[bool, option("--space/--no-space", None, "Whether places are used.", _MODEL)] = True,
    background: Annotated[
        Background, option("--background", None, "What explains untriggered events.", _MODEL)
    ] = Background.learnt,
    mark: Annotated[
        str | None,
        option("--mark", "C", "A number on each event, such as a magnitude, that its children go by.", _MODEL),
    ] = None,
    symmetric: Annotated[bool, option("--symmetric", None, "Require K[u, v] = K[v, u].", _MODEL)] = False,
    mask: Annotated[Path | None, option("--mask", "EDGES", "The only edges that may exist.", _MODEL)] = None,
    shrinkage: Annotated[
        str, option("--shrinkage", "pooled|N|auto", "The prior on K. 0 is plain maximum likelihood.", _MODEL)
    ] = "pooled",
    separate_self: Annotated[
        bool | None,
        option("--separate-self/--no-separate-self", None, "Own kernels within a node. Default: by the data.", _MODEL),
    ] = None,
    control: Annotated[
        bool, option("--control/--no-control", None, "Repeat the analysis with the times shuffled.", _MODEL)
    ] = True,
    max_iterations: Annotated[int, option("--max-iterations", "N", "The most sweeps of EM.", _MODEL)] = 2000,
    attribute: Annotated[
        bool, option("--attribute", None, "Keep rows whose node is blank, and infer it.", _UNKNOWN)
    ] = False,
    unknown: Annotated[
        str | None, option("--unknown", "LABEL", "A label that also means that the node is unknown.", _UNKNOWN)
    ] = None,
    text: Annotated[str | None, option("--text", "C[,C...]", "Narratives to make the nodes from.", _NODES)] = None,
    topics: Annotated[int | None, option("--topics", "N", "How many topics --text makes. Default: 10.", _NODES)] = None,
    by: Annotated[str | None, option("--by", "C", "Also fit each group of rows on its own.", _NODES)] = None,
    min_group: Annotated[int, option("--min-group", "N", "Skip groups with fewer events.", _NODES)] = 100,
    classes: Annotated[
        Path | None, option("--classes", "FILE", "Each node and its known class, to score groups' communities.", _NODES)
    ] = None,
    memory: Annotated[
        str | None, option("--memory", "4GB", "The memory budget. Default: half of the machine's.", _LARGE)
    ] = None,
    max_parents: Annotated[
        int | None, option("--max-parents", "N", "Keep only each event's likeliest parents in P.", _LARGE)
    ] = None,
    warm_start: Annotated[Path | None, option("--warm-start", "DIR", "An earlier fit to start from.", _LARGE)] = None,
    scheduler: Scheduler = None,
) -> None:
    """Fit a Hawkes model, and write the network, each event's parents and a report."""
    import mstpp
    from mstpp import analysis, checks
    from mstpp._core.machine import memory_budget
    from mstpp.output import RESULT_FILES, check_folder, results_folder, write_csv, write_results

    _check_together(reading, text, topics, by, classes)
    unknown = _unknown_label(attribute, unknown, {"--text": text, "--by": by, "--warm-start": warm_start})
    if mark is not None and model not in (Model.multiscale, Model.parametric):
        raise unsupported_marks(f"The {model.value} model")
    modelling = Modelling(
        model, space, background, max_lag, max_distance, symmetric, mask, shrinkage, separate_self, max_iterations, seed
    )
    budget = memory_budget(memory)
    check_folder(out, [*RESULT_FILES, *GROUP_FILES * (by is not None), *["topics.csv"] * (text is not None)])
    check_folder(out, ["attribution.csv"] * attribute)

    began = perf_counter()
    events, topic_table = _read(file, reading, modelling.spatial, text, topics or 10, by, seed, unknown, mark)
    seconds = {"read": perf_counter() - began}
    hawkes, true_edges = modelling.build(events), _read_truth(truth, events)
    known = None if classes is None else _read_classes(classes, events)
    start = None if warm_start is None else mstpp.load(warm_start)

    with connect(scheduler) as client, terminal.progress_bar() as progress:
        groups = None
        if by is not None:
            with warnings.catch_warnings():
                # Each group's warnings go in its own summary, and in the table.
                warnings.simplefilter("ignore")
                groups = analysis.fit_groups(
                    hawkes, events, by=by, min_events=min_group, classes=known, seed=seed, memory=memory,
                    max_parents=max_parents, client=client, progress=progress,
                )  # fmt: skip
        running: dict[str, Any] = {"memory": budget, "max_parents": max_parents, "client": client, "progress": progress}
        if attribute:
            fit: mstpp.Fit = analysis.attribute(hawkes, events, unknown=unknown, seed=seed, **running)
        else:
            fit = hawkes.fit(events, start=start, checkpoint=out / _CHECKPOINT, **running)
        shuffled = None
        if control:
            progress("running the control", 0, None)
            began = perf_counter()
            shuffled = checks.control(fit, seed, memory=budget, progress=_of_the_control(progress)).assessed()
            seconds["control"] = perf_counter() - began
        line = terminal.command_line()
        extra: dict[str, Any] = {"model": model.value, "background": background.value}
        with results_folder(out) as staging:
            if groups is not None:
                extra |= write_groups(groups, staging, line, seed, progress)
            if topic_table is not None:
                write_csv(topic_table, staging / "topics.csv")
            summary = write_results(
                fit, staging, command=line, extra=extra, seconds=seconds, truth=true_edges, control=shuffled, seed=seed,
                client=client, progress=progress,
            )  # fmt: skip
    for left in out.glob(f"{_CHECKPOINT}*"):
        left.unlink()

    terminal.show_summary(summary, fit)
    if groups is not None:
        show_groups(groups)
    terminal.say(f"\nWrote {out}. Open {out / 'report.html'} in a browser.")


def _of_the_control(progress: Progress) -> Progress:
    return lambda stage, done, total: progress("running the control", done, total)


def _check_together(
    reading: Reading, text: str | None, topics: int | None, by: str | None, classes: Path | None
) -> None:
    if topics is not None and text is None:
        raise InputError("--topics needs narratives. Name their column with --text.")
    if topics is not None and topics < 1:
        raise InputError(f"--topics must be at least 1, but it is {topics}.")
    if text is not None and reading.node is not None:
        raise InputError("--text and --node both say what the nodes are. Drop one of the two.")
    if classes is not None and by is None:
        raise InputError("--classes scores the communities of each group. Name the groups' column with --by.")


def _unknown_label(attribute: bool, unknown: str | None, excluded: dict[str, object]) -> str | None:
    """Return the label under which the reader keeps the rows of unknown node, or None to leave them out."""
    if not attribute:
        if unknown is not None:
            raise InputError("--unknown names the rows whose node is to be inferred. Add --attribute, or drop it.")
        return None
    for flag, value in excluded.items():
        if value is not None:
            raise InputError(f"--attribute cannot be used with {flag}. Drop one of the two.")
    return (unknown or "").strip()


def _read(
    file: Path,
    reading: Reading,
    places: bool,
    text: str | None,
    count: int,
    by: str | None,
    seed: int,
    unknown: str | None,
    mark: str | None,
) -> tuple["Events", "pd.DataFrame | None"]:
    """Return the events and, with `text`, the table of the topics that are their nodes."""
    from dataclasses import replace

    from mstpp.analysis import topics

    keep = [] if by is None else [by]
    if text is None:
        return reading.read(file, places=places, keep=keep, unknown=unknown, mark=mark), None
    columns = text.split(",")
    events = replace(reading, node="none").read(file, places=places, keep=[*keep, *columns], mark=mark)
    found = topics(events, text=columns, count=count, seed=seed)
    wordless = len(events) - len(found.events)
    terminal.say(f"Made {len(found.table):,} topics; {wordless:,} events with no usable word were left out.")
    return found.events, found.table


def _read_truth(path: Path | None, events: "Events") -> "pd.DataFrame | None":
    """Return the true edges, once it is known that they can score a fit: better now than after it."""
    if path is None:
        return None
    from scipy import sparse

    from mstpp import graph

    edges = graph.read_edges(path, nodes=events.nodes)
    with warnings.catch_warnings():
        warnings.simplefilter("always", DataWarning)
        graph.edge_recovery(sparse.csr_array((len(events.nodes),) * 2), edges, nodes=events.nodes)
    return edges


def _read_classes(path: Path, events: "Events") -> dict[Any, Any]:
    from mstpp.graph import read_edges

    return dict(read_edges(path, nodes=events.nodes).itertuples(index=False))
