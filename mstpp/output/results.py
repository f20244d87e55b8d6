"""Everything that a fit leaves in its results folder."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mstpp import __version__, analysis, graph
from mstpp._core.arrays import Array
from mstpp._core.progress import silent
from mstpp.checks.shuffled_control import links
from mstpp.events import Events
from mstpp.events.dates import to_dates
from mstpp.output.attribution import describe_attribution
from mstpp.output.formats import plain, write_csv, write_graphml, write_json
from mstpp.output.report.control import control_warnings, describe_control
from mstpp.output.report.scales import describe_scales

if TYPE_CHECKING:
    from mstpp.fitting import Fit

RESULT_FILES = (
    "edges.csv",
    "ties.csv",
    "nodes.csv",
    "events.csv",
    "network.graphml",
    "fit.npz",
    "report.html",
    "summary.json",
)


def write_results(
    fit: "Fit",
    staging: Path,
    *,
    command: str | None = None,
    extra: Mapping[str, Any] | None = None,
    seconds: Mapping[str, float] | None = None,
    truth: pd.DataFrame | None = None,
    control: "Fit | None" = None,
    seed: int = 0,
    client: Any = None,
    progress: Callable[[str, int, int | None], None] | None = None,
) -> dict[str, Any]:
    """Write `RESULT_FILES` in `staging`, and return the summary.

    `extra` is merged into the summary, and its warnings are added to the fit's. `seconds` holds the
    stages that came before the fit. `control` is the same analysis of shuffled events.
    """
    from mstpp.plots import report_html

    times = {**(seconds or {}), **fit.seconds}

    @contextmanager
    def stage(key: str, title: str) -> Iterator[None]:
        began = perf_counter()
        if progress is not None:
            progress(title, 0, None)
        yield
        times[key] = perf_counter() - began

    with stage("edge_tests", "testing edges"):
        fit.compute("edges", client=client, progress=progress)
        edges = fit.edge_arrays
    with stage("parents", "finding parents"):
        fit.compute("P", client=client, progress=progress)
        parents = fit.parents
    with stage("network", "finding ties and communities"):
        ties, communities = analysis.ties(fit, progress=progress), graph.communities(fit, seed=seed)
        summary = describe_events(fit.events) | _describe_fit(fit) | _describe_network(fit, communities)
        if truth is not None:
            summary["truth"] = _scores(fit, ties, truth)
    with stage("write", "writing"):
        nodes = _node_table(fit, communities)
        tables = {"edges": fit.edges, "ties": ties, "nodes": nodes, "events": parents}
        if isinstance(fit, analysis.AttributedFit):
            tables["attribution"], summary["attribution"] = fit.attribution, describe_attribution(fit)
        writers = {f"{name}.csv": partial(write_csv, table) for name, table in tables.items()}
        writers |= {"network.graphml": partial(write_graphml, nodes, edges), "fit.npz": partial(fit.save)}
        for done, (name, write) in enumerate(writers.items()):
            (progress or silent)("writing", done, len(writers))
            write(staging / name)
    extra = dict(extra or {})
    warnings = [*fit.events.warnings, *fit.warnings, *_truncation(fit), *extra.pop("warnings", ())]
    summary |= describe_scales(fit, control)
    if control is not None:
        summary["control"] = describe_control(control)
        warnings += control_warnings(summary["control"], fit)
    summary = plain(summary | extra | {"warnings": list(dict.fromkeys(warnings))})
    with stage("report", "checking the fit and making the report"):
        page = report_html(fit, command=command, summary=summary, communities=communities, ties=ties, seed=seed)
        (staging / "report.html").write_text(page, encoding="utf-8")
    summary |= {"seconds": times, "command": command, "version": __version__}
    write_json(summary, staging / "summary.json")
    return summary


def describe_events(events: Events) -> dict[str, Any]:
    """Return the part of a summary that says what was read."""
    window: Any = events.window
    if events.dates:
        window = np.datetime_as_string(to_dates(events.wall_clock(window), "s"))
    return {
        "events_read": events.rows_read,
        "events_used": len(events),
        "dropped": dict(events.dropped),
        "nodes": len(events.nodes),
        "columns": dict(events.columns),
        "notes": list(events.notes),
        "window": list(window),
        "timezone": events.timezone,
        "time_unit": events.time_unit,
        "distance_unit": events.distance_unit,
    }


def _describe_fit(fit: "Fit") -> dict[str, Any]:
    names = "log_likelihood converged branching_ratio spectral_radius mean_lag mean_distance max_lag max_distance"
    return {name: getattr(fit, name) for name in names.split()} | {
        "p_triggering": fit.p_triggering,
        "branching_range": fit.branching_range,
        "shrinkage": fit.shrinkage,
        "separate_self": fit.self_time is not None,
        "p_left_out": fit.p_left_out.mean(),
    }


def _describe_network(fit: "Fit", communities: Array) -> dict[str, Any]:
    return {
        "edges": len(fit.edge_arrays["weight"]),
        "significant_edges": links(fit),
        "communities": communities.max() + 1,
        "reciprocity": asdict(graph.reciprocity(fit)),
    }


def _node_table(fit: "Fit", communities: Array) -> pd.DataFrame:
    events, own = fit.events, fit.K.diagonal()
    return pd.DataFrame(
        {
            "node": events.labels,
            "events": events.counts,
            "community": communities,
            "background_events": np.bincount(events.node, fit.p_background, len(events.nodes)),
            "self_weight": own,
            "out_weight": np.maximum(fit.K.sum(axis=1) - own, 0),
            "in_weight": np.maximum(fit.K.sum(axis=0) - own, 0),
        }
    )


def _scores(fit: "Fit", ties: pd.DataFrame, truth: pd.DataFrame) -> dict[str, Any]:
    def score(ranking: Any, directed: bool = False) -> graph.Recovery:
        return graph.edge_recovery(ranking, truth, nodes=fit.nodes, directed=directed, unknown="ignore")

    found = {"K": score(fit.K), "ties": score(ties)}
    one_way = score(fit.K, directed=True)
    if one_way.true_edges < 2 * found["K"].true_edges and not fit.edge_prior.symmetric:
        found["K_directed"] = one_way
    counts = {name: getattr(found["K"], name) for name in ("pairs", "true_edges", "unknown_edges")}
    return {
        name: {"auc": each.auc, "average_precision": each.average_precision} for name, each in found.items()
    } | counts


def _truncation(fit: "Fit") -> list[str]:
    lost = float(fit.p_left_out.mean())
    if fit.max_parents is not None or lost < 1e-3:
        return []
    return [
        f"To limit its size, P keeps only each event's likeliest parents, which leaves out {lost:.1%} of its "
        "probability. K and events.csv are not affected; set --max-parents to keep more."
    ]
