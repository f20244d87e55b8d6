"""What the commands print. Text is never read as markup, and control characters in labels are shown, not obeyed."""

import re
import shlex
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TextIO

if TYPE_CHECKING:
    from mstpp.events import Events
    from mstpp.fitting import Fit

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_EDGES_SHOWN = 5

_arguments: list[str] = []
_warned: set[str] = set()


def begin(arguments: Sequence[str]) -> None:
    """Start a command with these arguments."""
    _arguments[:] = arguments
    _warned.clear()


def command_line() -> str:
    """Return the running command, quoted for a shell."""
    return shlex.join(["mstpp", *_arguments])


def say(text: str = "") -> None:
    """Print to standard output."""
    _write(text, sys.stdout)


def warn(text: str) -> None:
    """Print a warning to standard error, unless this command already has."""
    if text not in _warned:
        _warned.add(text)
        _write(f"Warning: {text}", sys.stderr)


def fail(text: str) -> None:
    """Print an error to standard error."""
    _write(f"Error: {text}", sys.stderr)


def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    """Stand in for `warnings.showwarning`, without the source line."""
    warn(str(message))


def _write(text: str, stream: TextIO) -> None:
    text = _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)
    encoding = getattr(stream, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int | None], None]]:
    """Give a ``progress(stage, done, total)`` function that draws a bar, or in a log prints each stage once."""
    if not sys.stderr.isatty():
        seen: set[str] = set()

        def log(stage: str, done: int, total: int | None) -> None:
            if stage not in seen:
                seen.add(stage)
                _write(f"... {stage}", sys.stderr)

        yield log
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=sys.stdout.isatty()) as bar:
        task = bar.add_task("starting", total=None)

        def draw(stage: str, done: int, total: int | None) -> None:
            count = f" {done:,}/{total:,}" if total else f" (step {done:,})" if done else ""
            bar.tasks[0].total = total
            bar.update(task, description=stage + count, completed=done)

        yield draw


def show_events(events: "Events") -> None:
    """Print which columns and rows were used, and what the reader noticed."""
    say("Columns: " + ", ".join(f"{role} = {name}" for role, name in events.columns.items()))
    for note in events.notes:
        say(f"Note: {note}")
    nodes = f"{len(events.nodes):,} node{'s' * (len(events.nodes) != 1)}"
    say(f"Read {events.rows_read:,} rows: {len(events):,} events of {nodes} used.")
    for reason, count in events.dropped.items():
        say(f"  {count:,} left out: {reason}" + " (mstpp fit --attribute keeps them)" * (reason == "missing node"))
    for warning in events.warnings:
        warn(warning)


def _findings(summary: dict[str, Any], fit: "Fit") -> dict[str, object]:
    from mstpp.events.units import format_distance, format_duration

    networked = len(fit.nodes) > 1
    return {
        "Triggered": f"{fit.branching_ratio:.1%} of events (spectral radius {fit.spectral_radius:.2f})",
        "Mean lag": fit.mean_lag > 0 and format_duration(fit.mean_lag, fit.events),
        "Mean distance": fit.mean_distance and format_distance(fit.mean_distance, fit.events),
        "Edges": networked and f"{summary['significant_edges']:,} between different nodes at q < 0.05",
        "Communities": networked and f"{summary['communities']:,}",
    }


def show_summary(summary: dict[str, Any], fit: "Fit") -> None:
    """Print the main figures of a results folder, the surest edges and any warnings not yet shown."""
    from mstpp.output.report.control import control_text, nothing_found

    say()
    lines: dict[str, object] = {}
    if nothing := nothing_found(fit):
        say(nothing)
    else:
        lines |= _findings(summary, fit)
    if "control" in summary:
        lines["Control"] = control_text(summary["control"], fit)
    lines["Log-likelihood"] = f"{fit.log_likelihood:,.1f} ({'converged' if fit.converged else 'not converged'})"
    for name, scores in summary.get("truth", {}).items():
        if isinstance(scores, dict):
            lines[f"Truth, {name.replace('K_directed', 'one-way')}"] = (
                f"AUC {scores['auc']:.3f}, average precision {scores['average_precision']:.3f}"
            )
    for name, value in lines.items():
        if value:
            say(f"{name:<16}{value}")
    edges = fit.edge_arrays
    sure = ((edges["source"] != edges["target"]) & (edges["q_value"] < 0.05)).nonzero()[0][:_EDGES_SHOWN]
    for k in sure:
        source, target = (str(fit.events.nodes[edges[end][k]]).replace("\n", " ") for end in ("source", "target"))
        title = "Surest edges" * int(k == sure[0])
        say(f"{title:<16}{source[:40]} -> {target[:40]}: weight {edges['weight'][k]:.3f}, q {edges['q_value'][k]:.2g}")
    if "attribution" in summary:
        say("\n" + "\n".join(summary["attribution"]["findings"]))
    for warning in summary["warnings"]:
        warn(warning)
