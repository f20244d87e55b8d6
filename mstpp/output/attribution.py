"""What the summary, the terminal and the report say of an attribution."""

from typing import Any

import numpy as np

from mstpp.analysis.attribution.check import CONFIDENT
from mstpp.fitting.attributed import CAUTION, AttributedFit, guessed
from mstpp.fitting.result import Fit

_NODES_SHOWN = 12
_ASSUMPTION = (
    "Nodes are assumed to be missing at random, and every event to belong to a recorded node. If some nodes are "
    "recorded less often than others, or never, the guesses blame the others, and hiding nodes cannot show it."
)


def describe_attribution(fit: AttributedFit) -> dict[str, Any]:
    """Return the `attribution` of a summary."""
    count = len(fit.unknown)
    inferred = (
        f"The node of {count:,} of the {len(fit.events):,} events ({count / len(fit.events):.0%}) was not recorded, "
        f"and was inferred. The top guess has a mean probability of {fit.probabilities[:, 0].mean():.0%}."
    )
    return {
        "unknown_events": count,
        "mean_probability": fit.probabilities[:, 0].mean(),
        "draws": len(fit.draws),
        "check": fit.check,
        "findings": [inferred, *_checked(fit.check), _ASSUMPTION, CAUTION],
    }


def _checked(check: dict[str, Any]) -> list[str]:
    if not check:
        return []
    rivals = f"{check['commonest_node']:.0%} by always naming the commonest node"
    if check["place_alone"] is not None:
        rivals = f"{check['place_alone']:.0%} by place alone, and {rivals}"
    text = (
        f"As a check, {check['hidden']:,} recorded nodes were hidden too: {check['right']:.0%} were named rightly, "
        f"against {rivals}."
    )
    if check["confident"]:
        text += (
            f" Of those guesses, {check['confident']:,} had a probability of {CONFIDENT:.0%} or more, and "
            f"{check['confident_right']:.0%} of these were right."
        )
    return [text]


def attribution_section(fit: Fit) -> dict[str, Any] | None:
    """Return the summary's part, and the nodes with the most inferred events; or None if nothing was inferred."""
    if not isinstance(fit, AttributedFit):
        return None
    events = fit.events
    recorded = np.bincount(events.node[~guessed(fit)], minlength=len(events.nodes))
    inferred = np.mean([each.events.counts for each in fit.draws], axis=0) - recorded
    shown = np.argsort(-inferred, kind="stable")[:_NODES_SHOWN]
    nodes = [(events.nodes[k], int(recorded[k]), round(inferred[k])) for k in shown]
    return describe_attribution(fit) | {"nodes": nodes}
