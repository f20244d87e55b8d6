"""The report's section on ties. It needs no script and brings its own style, so `mstpp ties` can replace it alone."""

import re
from typing import Any

import numpy as np
import pandas as pd

from mstpp.events import Events
from mstpp.fitting.result import Fit
from mstpp.output.report.render import render
from mstpp.output.report.words import SURE, distance_text, duration_text, many, number, quoted, two_digits

_LISTED, _LISTED_FIRST = 100, 10
_PARTS = {
    "meet": "Meetings at rare places",
    "places": "Shared places",
    "triggering": "Triggering",
    "two_step": "Shared acquaintances",
    "sociability": "Sociability",
}
# The section itself; or where a report has none, the spot before the last section.
_PLACE_IN_PAGE = re.compile(r'<section id="ties">.*?</section>|(?=<section id="reproduce">)', re.DOTALL)


def ties_section(fit: Fit, table: pd.DataFrame, command: str | None = None) -> str:
    """Return the HTML that lists the likeliest pairs of `analysis.ties`, or nothing if there are none."""
    pairs = likeliest(table, _LISTED)
    if not pairs:
        return ""
    tops = {name: table[name].max() for name in _PARTS}
    position = {label: k for k, label in enumerate(fit.nodes)}
    for pair in pairs:
        pair["shown"] = score_text(pair)
        pair["share"] = pair.get("probability", pair["score"] / pairs[0]["score"])
        pair["parts"] = [(_PARTS[name], pair[name], pair[name] / top) for name, top in tops.items() if top > 0]
        pair["reasons"] = [
            *_meetings(pair, table.attrs, fit.events),
            *_edges(fit, position[pair["a"]], position[pair["b"]]),
        ]
        if "common_ties" in pair:
            pair["reasons"].append(f"They have {many(pair['common_ties'], 'known tie')} in common.")
    return render(
        "ties.html.j2",
        first=pairs[:_LISTED_FIRST],
        rest=pairs[_LISTED_FIRST:],
        learnt="probability" in table,
        placed=fit.events.xy is not None,
        findings=findings(table, fit.events),
        command=command,
    )


def with_section(page: str, section: str) -> str:
    """Return a report with this section on ties."""
    return _PLACE_IN_PAGE.sub(lambda _: section, page, count=1)


def likeliest(table: pd.DataFrame, count: int) -> list[dict[Any, Any]]:
    """Return the first rows that are not known ties."""
    return table.iloc[table.attrs.get("known_ties", 0) :].head(count).to_dict("records")


def score_text(pair: dict[str, Any]) -> str:
    """Return a pair's score, or its probability, which is never rounded to a certainty."""
    if "probability" not in pair:
        return f"{pair['score']:.1f}"
    p = pair["probability"]
    return "> 99%" if p > 0.99 else "< 1%" if p < 0.01 else f"{p:.0%}"


def findings(table: pd.DataFrame, events: Events) -> list[str]:
    """Return sentences on what the ranking rests on, and how well it works."""
    found, pairs = table.attrs, len(events.nodes) * (len(events.nodes) - 1) // 2
    listed = f"ties.csv lists {len(table):,} of {many(pairs, 'pair')}."
    if "known_ties" not in found:
        return [
            "No known ties were used, so the score is a rank and not a probability.",
            "If you know some, mstpp ties --known learns from them.",
            listed,
        ]
    count, share, auc, error = (found[name] for name in ("known_ties", "known_share", "auc", "auc_error"))
    basis = "are assumed to be" if found["known_share_assumed"] else "were given as"
    sentences = [
        f"The {count:,} known ties {basis} a random {number(100 * share)}% of all ties, "
        f"which leaves about {number(two_digits(count / share - count))} to find.",
        "The probabilities scale with that share; --known-share sets it.",
        f"Cross-validated AUC: {auc:.3f} (standard error {error:.3f}), against {found['auc_without_known']:.3f} "
        "without learning and 0.5 for guessing.",
    ]
    if not found["beats_chance"]:
        sentences.append("That is no better than chance, within error, so do not rely on the order.")
    elif auc + error < found["auc_without_known"]:
        sentences.append("The plain score did better, so prefer the order without --known.")
    return [*sentences, listed]


def _meetings(pair: dict[str, Any], scales: dict[Any, Any], events: Events) -> list[str]:
    times = many(pair["meetings"], "time")
    one_tick = scales["meeting_window"] <= events.clock.tick
    when = "at the same recorded time" if one_tick else f"within {duration_text(scales['meeting_window'], events)}"
    if scales["place_size"] is None:
        return [f"They met {times}. With no places, that means that both had an event {when}."]
    square = f" A place is a square of side {distance_text(scales['place_size'], events)}."
    return [
        f"They met {times}, meaning at one place {when}.",
        f"They have {many(pair['shared_places'], 'place')} in common.{square if scales['place_size'] else ''}",
    ]


def _edges(fit: Fit, a: int, b: int) -> list[str]:
    edges, sentences = fit.edge_arrays, []
    for source, target in ((a, b), (b, a)):
        for k in np.flatnonzero((edges["source"] == source) & (edges["target"] == target) & (edges["q_value"] < SURE)):
            sentences.append(
                f"Sure edge: every 100 events of {quoted(fit.nodes[source])} trigger about "
                f"{number(two_digits(100 * edges['weight'][k]))} of {quoted(fit.nodes[target])}."
            )
    return sentences or ["The fit has no sure edge between them, either way."]
