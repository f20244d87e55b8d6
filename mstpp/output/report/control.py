"""What the summary, the terminal and the report say of the control and of the test for any triggering."""

from collections.abc import Mapping
from typing import Any

from mstpp.checks.shuffled_control import links
from mstpp.fitting.cautions import rests_on_trend
from mstpp.fitting.result import Fit
from mstpp.output.report.words import SURE, many, p_text


def describe_control(control: Fit) -> dict[str, Any]:
    """Return the summary's `control`."""
    return {
        "events": len(control.events),
        "branching_ratio": control.branching_ratio,
        "significant_edges": links(control),
        "p_triggering": control.p_triggering,
    }


def control_text(found: Mapping[str, Any], fit: Fit) -> str:
    """Return what the control found, as a sentence."""
    part = f" (on {found['events']:,} of the events)" * (found["events"] < len(fit.events))
    counted = f"{many(found['significant_edges'], 'link')}, " * (len(fit.nodes) > 1)
    return f"With the times shuffled: {counted}{found['branching_ratio']:.0%} triggered{part}."


def control_warnings(found: Mapping[str, Any], fit: Fit) -> list[str]:
    """Warn if the control finds links, or finds as sure triggering half of what the real events show."""
    if found["significant_edges"]:
        what = many(found["significant_edges"], "link")
    elif found["p_triggering"] < SURE and found["branching_ratio"] > fit.branching_ratio / 2:
        what = f"{found['branching_ratio']:.0%} of the events triggered"
    else:
        return []
    return [
        f"The control failed: with the times shuffled, the same analysis still finds {what}. The model is mistaking "
        "something else for triggering, such as busy days or times that were rounded, so the real results may be "
        "false too. Chance alone does this in up to 1 run in 20; another --seed shuffles anew."
    ]


def nothing_found(fit: Fit) -> str | None:
    """Return the sentence that says that there is no sign of triggering, or None if there is one."""
    if fit.p_triggering < SURE:
        return None
    beyond = " beyond a slow trend" * rests_on_trend(fit)
    return (
        f"No sign of triggering{beyond}: events follow each other no more closely than chance would have them "
        f"({p_text(fit.p_triggering)})."
    )
