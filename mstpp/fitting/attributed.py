"""The result of a fit in which the nodes of some events were inferred."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from mstpp._core.arrays import Array, Seed
from mstpp.events import Events
from mstpp.fitting.result import Fit

CAUTION = "An attribution is a statistical guess, and no evidence against any person or group."
# A lesser candidate is listed only if it is at least this likely.
_LEAST_LISTED = 0.01


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AttributedFit(Fit):
    """What `mstpp.analysis.attribute` returns: a `Fit` that allows for events of unknown node.

    An attribution is a statistical guess, and no evidence against any person or group.

    `K` and `P` are means over `draws`, and the tests in `edges` count only pairs of events whose nodes were
    both recorded. `events`, the kernels and the background are those of the first draw, so ``events.node``
    holds one random draw for each unknown event. The likeliest nodes are in `attribution` and `parents`.

    Attributes
    ----------
    unknown : (m,) int array
        The positions in `events` of those whose node was not recorded.
    candidates, probabilities : (m, k) arrays
        Their likeliest nodes, as positions in `nodes`, and the probability of each, in falling order.
    draws : tuple of Fit
        The model, fitted to each of several random completions of the nodes.
    check : dict
        How well recorded nodes were recovered when they were hidden too: their number as `hidden`, the share
        named rightly as `right`, the `mean_probability` of the top guess, and the shares that are right by
        `place_alone` (None without places) and by naming the `commonest_node`. `confident` counts the guesses
        of probability 0.8 or more, and `confident_right` is their share (None if there are none) that is right.
        Empty if there was no check.
    """

    unknown: Array
    candidates: Array
    probabilities: Array
    draws: tuple[Fit, ...]
    check: dict[str, float | None]

    @cached_property
    def attribution(self) -> pd.DataFrame:
        """The `row`, `node` and `probability` of a few candidates for each unknown event, likeliest first."""
        listed = self.probabilities >= _LEAST_LISTED
        listed[:, 0] = True
        event, rank = np.nonzero(listed)
        table = {
            "row": self.events.row[self.unknown[event]],
            "node": self._labels(self.candidates[event, rank]),
            "probability": self.probabilities[event, rank],
        }
        return pd.DataFrame(table).sort_values("row", kind="stable", ignore_index=True)

    @cached_property
    def parents(self) -> pd.DataFrame:
        """`Fit.parents`, with each unknown event's likeliest `node`, and its `guess_probability`."""
        events, probability = best_guesses(self)
        order = np.argsort(events.row, kind="stable")
        return super().parents.assign(node=self._labels(events.node[order]), guess_probability=probability[order])


def completions(fit: Fit) -> tuple[Fit, ...]:
    """Return the fits whose nodes and P belong together: the draws of an attributed fit, or else the fit itself."""
    if not isinstance(fit, AttributedFit):
        return (fit,)
    return tuple(replace(each, events=replace(fit.events, node=each.events.node)) for each in fit.draws)


def completion(fit: Fit, seed: Seed) -> Fit:
    """Return one of the `completions`, at random."""
    fits = completions(fit)
    return fits[np.random.default_rng(seed).integers(len(fits))] if len(fits) > 1 else fits[0]


def guessed(fit: Fit) -> Array:
    """Return whether each event's node was inferred."""
    flags = np.zeros(len(fit.events), bool)
    if isinstance(fit, AttributedFit):
        flags[fit.unknown] = True
    return flags


def best_guesses(fit: Fit) -> tuple[Events, Array]:
    """Return the events with their likeliest nodes, and the probability of each guess: NaN for a recorded node."""
    probability = np.full(len(fit.events), np.nan)
    if not isinstance(fit, AttributedFit):
        return fit.events, probability
    node = fit.events.node.copy()
    node[fit.unknown], probability[fit.unknown] = fit.candidates[:, 0], fit.probabilities[:, 0]
    return replace(fit.events, node=node), probability
