"""The report's words: what was found, and how sure it is."""

import re
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd

from mstpp.events import Events
from mstpp.events.dates import to_dates
from mstpp.fitting.cautions import rests_on_trend, trend_caution
from mstpp.fitting.result import Fit
from mstpp.output.report.checks import Checks
from mstpp.output.report.control import nothing_found
from mstpp.output.report.words import SURE, distance_text, duration_text, many, number, p_text, quoted, two_digits
from mstpp.plots.shared import label_text

_SMALL_DEPARTURE = 0.03


def describe(fit: Fit, checks: Checks, kernels: list[dict[str, Any]], more: list[str]) -> dict[str, Any]:
    """Return the page's sentences, with `more` findings among them, and its headline figures, as plain text.

    There are `kernels` only if there is a sign of triggering.
    """
    events, edges, time = fit.events, fit.edge_arrays, checks.time
    figures = [("Triggered", f"{fit.branching_ratio:.0%}", "of events")]
    if len(events.nodes) > 1:
        links = np.count_nonzero((edges["q_value"] < SURE) & (edges["source"] != edges["target"]))
        figures.append(("Clear links", f"{links:,}", "between nodes"))
    figures.append(("Mean lag", duration_text(fit.mean_lag, events), "parent to child"))
    if fit.mean_distance is not None:
        figures.append(("Mean distance", distance_text(fit.mean_distance, events), "parent to child"))
    found = [_triggering(fit, kernels), *_links(fit)] if kernels else [_no_triggering(fit)]
    if rests_on_trend(fit):
        found.insert(1, trend_caution(fit))
    return {
        "subtitle": " \u00b7 ".join([many(len(events), "event"), many(len(events.nodes), "node"), _period(events)]),
        "findings": [*found, *more, " ".join([*_verdicts(checks), _doubt(fit)]).strip()],
        "figures": figures if kernels else [],
        "time_test": f"Kolmogorov-Smirnov distance {time.statistic:.3f} over {len(time.gaps):,} gaps, "
        f"{p_text(time.p_value)}.",
        "space_test": checks.space
        and f"Chi-square over {len(checks.space.cells):,} cells, {p_text(checks.space.p_value)}.",
        "settings": _settings(fit),
    }


def _period(events: Events) -> str:
    ends = events.wall_clock(events.t[[0, -1]])
    if events.dates:
        first, last = (pd.Timestamp(end).strftime("%d %B %Y").lstrip("0") for end in to_dates(ends, "s"))
        return first if first == last else f"{first} to {last}"
    decimals = max(0, 2 - int(np.floor(np.log10(events.duration))))
    return f"times {ends[0]:,.{decimals}f} to {ends[1]:,.{decimals}f}"


def _no_triggering(fit: Fit) -> str:
    if not fit.K.nnz and not rests_on_trend(fit):
        return "No sign of triggering: all is background."
    return (
        f"{nothing_found(fit)} The fit calls {fit.branching_ratio:.0%} of the events triggered, but chance can give "
        "that much, so no lag, distance or network is shown."
    )


def _triggering(fit: Fit, kernels: list[dict[str, Any]]) -> str:
    share = f"About {fit.branching_ratio:.0%} of the events look triggered by an earlier one; the rest are background."
    first = [kernel for kernel in kernels if kernel["own"] == kernels[0]["own"]]
    which = "the triggered events" if len(first) == len(kernels) else "those triggered by another node"
    near = f", and half lie within {first[1]['half']} of it" if len(first) > 1 else ""
    if first[-1]["unresolved"]:
        finest = distance_text(fit.events.resolution, fit.events)
        near = f", and most are at the same place: the data cannot show distances under {finest}"
    return f"{share} Half of {which} follow within {first[0]['half']} of their parent{near}."


def _links(fit: Fit) -> list[str]:
    edges, nodes = fit.edge_arrays, fit.events.nodes
    sure, loop = edges["q_value"] < SURE, edges["source"] == edges["target"]
    between, repeats = np.flatnonzero(sure & ~loop), int((sure & loop).sum())

    def size(k: int, what: str) -> str:
        weight, lower, upper = (number(two_digits(100 * edges[name][k])) for name in ("weight", "lower", "upper"))
        return f"about {weight} {what} (95% interval {lower} to {upper})"

    if len(nodes) == 1:
        return [f"There is one node, so no network. Every 100 events trigger {size(0, 'more')}."] if len(loop) else []
    own = f" In {many(repeats, 'node')}, events clearly trigger more of their own kind." * bool(repeats)
    if not len(between):
        return ["No link between different nodes stands out from chance (q < 0.05)." + own]
    source, target = (quoted(nodes[edges[end][between[0]]]) for end in ("source", "target"))
    return [
        f"{many(len(between), 'link')} between different nodes stand{'s' * (len(between) == 1)} out from chance; "
        "if the model is right, at most about 1 in 20 such links is false. "
        f"The surest: every 100 events of {source} are followed by "
        f"{size(between[0], f'extra events of {target}')}.{own}"
    ]


def _verdicts(checks: Checks) -> list[str]:
    if len(checks.time.gaps) < 50:
        return ["There are too few events to check the model."]
    if checks.time.p_value >= SURE:
        time = "The timing of the events is consistent with the model."
    elif checks.time.statistic < _SMALL_DEPARTURE:
        time = "The timing of the events departs from the model, but only slightly."
    elif (tied := np.mean(checks.time.gaps == 0)) > 0.9 * checks.time.statistic:
        time = (
            f"The timing departs from the model, which cannot explain the {tied:.0%} of events that repeat a time of "
            "their own node, so these results are less sure than they look."
        )
    else:
        time = "The timing of the events departs clearly from the model, so these results are less sure than they look."
    if checks.space is None:
        return [time]
    if checks.space.p_value >= SURE:
        return [time, "Their places show no clear misfit."]
    return [time, f"Some areas {'may ' * (checks.space.p_value > 0.001)}have more or fewer events than it expects."]


def _doubt(fit: Fit) -> str:
    return "" if fit.converged else "The fit did not converge, so treat every figure as provisional."


def _settings(fit: Fit) -> dict[str, str]:
    events = fit.events
    settings = {"Model": type(fit.model).__name__ if fit.model is not None else "given parameters"}
    parts = {
        "Time kernel": fit.time,
        "Space kernel": fit.space,
        "Own time kernel": fit.self_time,
        "Own space kernel": fit.self_space,
    }
    for name, kernel in parts.items():
        if kernel is not None and fit.K.nnz:
            values = [f"{key} {number(value)}" for key, value in kernel.parameters.items() if np.ndim(value) == 0]
            settings[name] = f"{type(kernel).__name__} ({', '.join(values) or many(getattr(kernel, 'bins', 0), 'bin')})"
    if fit.K.nnz:
        settings["Longest lag"] = duration_text(fit.max_lag, events)
    if fit.K.nnz and fit.max_distance is not None:
        settings["Longest distance"] = distance_text(fit.max_distance, events)
    if is_dataclass(fit.model) and "background" in {item.name for item in fields(fit.model)}:
        settings["Background"] = re.sub(r"\(\)$", "", label_text(getattr(fit.model, "background", "")))
    if (timing := getattr(fit.background, "timing", None)) is not None:
        settings["Background in time"] = str(timing).replace(" x ", ", ")
    constraints = {
        "symmetric": fit.edge_prior.symmetric,
        "masked": fit.edge_prior.mask is not None,
        "pooled": getattr(fit.model, "shrinkage", None) == "pooled" and "probability" not in fit.edge_arrays,
        f"shrinkage {number(fit.shrinkage)}": fit.shrinkage > 0,
    }
    if known := [name for name, applies in constraints.items() if applies]:
        settings["K"] = ", ".join(known)
    units = f"time in {events.time_unit}" + (f", distance in {events.distance_unit}" if fit.space is not None else "")
    settings["Log-likelihood"] = f"{fit.log_likelihood:,.1f} ({units})"
    settings["Any triggering"] = p_text(fit.p_triggering)
    if events.timezone is not None:
        settings["Time zone"] = events.timezone
    settings["Spectral radius"] = f"{fit.spectral_radius:.3f}"
    settings["Converged"] = "yes" if fit.converged else "no"
    return settings
