"""Hide some recorded nodes, and see how often they are recovered."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import KDTree

from mstpp._core.arrays import Array
from mstpp.analysis.attribution.imputation import CHAINS, Fitter, impute, sample
from mstpp.events import Events

if TYPE_CHECKING:
    from mstpp.fitting import Hawkes

CONFIDENT = 0.8
# More would make the check pessimistic, since it then learns from fewer nodes than the attribution does.
_HIDDEN_SHARE = 0.15
# These know a share to about 0.01, and with fewer than the least there is nothing to learn.
_MOST_HIDDEN, _LEAST_HIDDEN = 2500, 10
_NEIGHBOURS = (1, 3, 10, 30, 100, 300)
# The guesses are called too sure if the share that is right lies this far below their mean, beyond two standard errors.
_TOLERATED_GAP = 0.05


def hidden_check(
    model: "Hawkes", events: Events, fit: Fitter, memory: int, rng: np.random.Generator
) -> dict[str, float | None]:
    """Repeat the whole attribution with more nodes hidden, and return `AttributedFit.check`."""
    known = np.flatnonzero(events.node >= 0)
    count = min(int(_HIDDEN_SHARE * len(known)), _MOST_HIDDEN)
    if count < _LEAST_HIDDEN:
        return {}
    hidden, node = rng.choice(known, count, replace=False), events.node.copy()
    node[hidden] = -1
    fewer, truth = replace(events, node=node), events.node[hidden]
    _, probability = sample(impute(model, fewer, fit, memory, rng).posterior, CHAINS, rng)
    probability = probability[np.flatnonzero(node < 0).searchsorted(hidden)]
    right, claimed = probability.argmax(axis=1) == truth, probability.max(axis=1)
    confident = claimed >= CONFIDENT
    return {
        "hidden": count,
        "right": float(right.mean()),
        "mean_probability": float(claimed.mean()),
        "confident": int(confident.sum()),
        "confident_right": float(right[confident].mean()) if confident.any() else None,
        "place_alone": right_by_place(fewer, hidden, truth),
        "commonest_node": float(np.mean(truth == np.bincount(node[node >= 0]).argmax())),
    }


def right_by_place(events: Events, hidden: Array, truth: Array) -> float | None:
    """Return the share of `hidden` events that a vote of the nearest known ones names rightly, at its best size."""
    from scipy import stats  # It is slow to load, and only this check needs it.

    if events.xy is None:
        return None
    known = events.node >= 0
    ranks = np.arange(min(max(_NEIGHBOURS), int(known.sum()))) + 1
    votes = events.node[known][KDTree(events.xy[known]).query(events.xy[hidden], ranks)[1]]
    return max(float(np.mean(stats.mode(votes[:, :size], axis=1).mode == truth)) for size in _NEIGHBOURS)


def doubts(check: dict[str, float | None]) -> list[str]:
    """Return what a user must be warned of."""
    if not check:
        return ["Too few nodes are recorded to check the attributions by hiding some. Do not rely on them."]
    hidden, right, claimed = (check[name] or 0.0 for name in ("hidden", "right", "mean_probability"))
    if claimed - right <= _TOLERATED_GAP + 2 * np.sqrt(claimed * (1 - claimed) / hidden):
        return []
    return [
        f"The attributions are too sure: on {hidden:,} hidden nodes, the top guess had a mean probability of "
        f"{claimed:.0%}, and was right for {right:.0%}. Read their probabilities as a ranking only."
    ]
