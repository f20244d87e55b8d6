"""The report's words: what was found, and how sure it is."""

import re
from dataclasses import fields, is_dataclass
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mstpp.events import Events
from mstpp.events.units import format_distance, format_duration
from mstpp.fitting.result import Fit
from mstpp.plots.shared import label_text

if TYPE_CHECKING:
    from mstpp.plots.report_checks import Checks

_SURE = 0.05
_SMALL_DEPARTURE = 0.03


def number(value: Any) -> str:
    """Return a number to three digits, or to the unit if it is large. Anything else is a label."""
    if not isinstance(value, Real):
        return label_text(value)
    if not np.isfinite(float(value)):
        return "n/a"
    return f"{value:,.0f}" if isinstance(value, Integral) or 999.5 <= abs(float(value)) < 1e15 else f"{value:.3g}"


def _two_digits(value: float) -> float:
    return float(f"{value:.2g}")


def duration_text(value: float, events: Events) -> str:
    """Return a length of time to two digits, with its unit."""
    if not events.dates:
        return f"{number(_two_digits(value))} units"
    amount, unit = format_duration(value, events).split()
    return f"{number(_two_digits(float(amount)))} {unit}"


def distance_text(value: float, events: Events) -> str:
    """Return a distance to two digits, with its unit."""
    return format_distance(_two_digits(value), events) if events.projection else f"{number(_two_digits(value))} units"


def _many(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _p(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.2g}"


def describe(fit: Fit, checks: "Checks", kernels: list[dict[str, Any]]) -> dict[str, Any]:
    """Return the page's sentences and headline figures, as plain text."""
    events, edges = fit.events, fit.edge_arrays
    sure, loop = edges["q_value"] < _SURE, edges["source"] == edges["target"]
    ends = events.t[[0, -1]]
    if events.dates:
        first, last = (pd.Timestamp(int(end * 86400 + 0.5), unit="s").strftime("%d %B %Y").lstrip("0") for end in ends)
        period = first if first == last else f"{first} to {last}"
    else:
        period = (
            f"times {ends[0]:,.10g} to {ends[1]:,.10g}"
            if events.duration < 1e-3 * abs(ends[1])
            else f"times {number(ends[0])} to {number(ends[1])}"
        )

    found = (
        f"About {fit.branching_ratio:.0%} of the events look triggered by an earlier one, and the rest are background."
    )
    if sure.any():
        reach = " and half within ".join(
            kernel["half"] + (" of its time" if kernel["name"] == "lag" else " of its place")
            for kernel in kernels[:2]
            if kernel["own"] == kernels[0]["own"]
        )
        found += f" Of those triggered by {'another node' if len(kernels) > 1 + (fit.space is not None) else 'an event'}, half come within {reach}."
    else:
        found += " None of that triggering stands out from chance, so the true share may well be zero."
    figures = [("Triggered", f"{fit.branching_ratio:.0%}", "of events")]
    if len(events.nodes) > 1:
        figures.append(("Clear links", f"{int((sure & ~loop).sum()):,}", "between different nodes"))
    figures.append(("Mean lag", duration_text(fit.mean_lag, events), "from parent to child"))
    if fit.mean_distance is not None:
        figures.append(("Mean distance", distance_text(fit.mean_distance, events), "from parent to child"))
    time, space = _verdicts(checks)
    return {
        "subtitle": f"{_many(len(events), 'event')} \u00b7 {_many(len(events.nodes), 'node')} \u00b7 {period}",
        "findings": [found, *_links(fit), " ".join(filter(None, [time, space, _doubt(fit)]))],
        "figures": figures,
        "time_test": f"Kolmogorov-Smirnov distance {checks.time.statistic:.3f} over {len(checks.time.gaps):,} gaps, {_p(checks.time.p_value)}.",
        "space_test": checks.space
        and f"Chi-square over {len(checks.space.cells):,} cells, {_p(checks.space.p_value)}.",
        "settings": _settings(fit),
    }


def _links(fit: Fit) -> list[str]:
    edges, nodes = fit.edge_arrays, fit.events.nodes
    sure, loop = edges["q_value"] < _SURE, edges["source"] == edges["target"]
    between, repeats = np.flatnonzero(sure & ~loop), int((sure & loop).sum())

    def size(k: int) -> str:
        weight, lower, upper = (number(_two_digits(100 * edges[name][k])) for name in ("weight", "lower", "upper"))
        return f"about {weight} more (95% interval {lower} to {upper})"

    if len(nodes) == 1:
        return [f"There is one node, so no network. Every 100 events trigger {size(0)}."] if len(loop) else []
    own = f" {_many(repeats, 'node')} clearly {'repeats its' if repeats == 1 else 'repeat their'} own events." * bool(
        repeats
    )
    if not len(between):
        return ["No link between different nodes stands out from chance (q < 0.05)." + own]
    source, target = (label_text(nodes[edges[end][between[0]]], 50) for end in ("source", "target"))
    # The isolates keep a right-to-left label from reordering the sentence around it.
    return [
        f"{_many(len(between), 'link')} between different nodes {'stands' if len(between) == 1 else 'stand'} out from chance "
        "(q < 0.05: expect no more than 1 in 20 such links to be false, if the model is right). "
        f"The surest runs from \u201c\u2068{source}\u2069\u201d to \u201c\u2068{target}\u2069\u201d: every 100 events of the first "
        f"bring {size(between[0])} of the second." + own
    ]


def _verdicts(checks: "Checks") -> tuple[str, str]:
    if len(checks.time.gaps) < 50:
        return "There are too few events to check the model.", ""
    if checks.time.p_value >= _SURE:
        time = "The timing of the events is consistent with the model."
    elif checks.time.statistic < _SMALL_DEPARTURE:
        time = "The timing of the events departs from the model, but only slightly."
    else:
        time = "The timing of the events departs clearly from the model, so these results are less sure than they look."
    if checks.space is None:
        return time, ""
    if checks.space.p_value >= _SURE:
        return time, "Their places show no clear misfit."
    return time, "Some areas have more or fewer events than it expects."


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
        if kernel is not None:
            values = [f"{key} {number(value)}" for key, value in kernel.parameters.items() if np.ndim(value) == 0]
            settings[name] = (
                f"{type(kernel).__name__} ({', '.join(values) or _many(getattr(kernel, 'bins', 0), 'bin')})"
            )
    settings["Longest lag"] = duration_text(fit.max_lag, events)
    if fit.max_distance is not None:
        settings["Longest distance"] = distance_text(fit.max_distance, events)
    if is_dataclass(fit.model) and "background" in {item.name for item in fields(fit.model)}:
        settings["Background"] = re.sub(r"\(\)$", "", label_text(getattr(fit.model, "background", "")))
    if (timing := getattr(fit.background, "timing", None)) is not None:
        settings["Background in time"] = str(timing).replace(" x ", ", ")
    known = ["symmetric"] * bool(getattr(fit.model, "symmetric", False)) + ["masked"] * (
        getattr(fit.model, "mask", None) is not None
    )
    if known := known + [f"shrinkage {number(fit.shrinkage)}"] * bool(fit.shrinkage):
        settings["K"] = ", ".join(known)
    units = f"time in {events.time_unit}" + (f", distance in {events.distance_unit}" if fit.space is not None else "")
    settings["Log-likelihood"] = f"{fit.log_likelihood:,.1f} ({units})"
    settings["Spectral radius"] = f"{fit.spectral_radius:.3f}"
    settings["Converged"] = "yes" if fit.converged else "no"
    return settings
