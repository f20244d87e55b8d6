"""Learn a model from the recorded nodes, and draw the others from it.

A guess must not be taught back to the model that made it. So the maps come from the recorded events alone,
and K from a split fit, in which the events guessed to be of node u are a node of their own beside u. They
explain what they triggered, so that a chain through an unsolved event is not taken for a direct link, but
the weights between the recorded nodes count no pair that has a guess in it. If a share q of nodes is
recorded, at random, those weights are q K.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from scipy import sparse

from mstpp._core.arrays import Array, runs
from mstpp._core.machine import memory_budget
from mstpp.analysis.attribution.posterior import label_posterior
from mstpp.analysis.attribution.sampler import LabelPosterior
from mstpp.analysis.refitting import refit
from mstpp.events import Events

if TYPE_CHECKING:
    from mstpp.fitting import Fit, Hawkes

Fitter: TypeAlias = Callable[["Hawkes", Events], "Fit"]

# The first guesses come from a fit that lacks the unknown events, and so has false indirect links. One split fit
# removes most of those, and a second the rest: on simulated feuds, more change nothing.
_SPLIT_FITS = 2
FITS = 1 + _SPLIT_FITS
# A chain discards this many sweeps, and then averages as many.
_SWEEPS = 20
# A probability that is reported comes from at least this many chains.
CHAINS = 8
# No node is quite impossible: its background is at least this share of the mean.
_LEAST_BACKGROUND = 1e-9
_RATES_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class Imputation:
    """The `posterior` of the unknown nodes, and the `split` fit behind it, whose first nodes are the recorded."""

    posterior: LabelPosterior
    split: "Fit"


def impute(model: "Hawkes", events: Events, fit: Fitter, memory: int, rng: np.random.Generator) -> Imputation:
    """Learn the posterior of the events whose node is -1, with `FITS` calls of `fit`."""
    known, nodes = events.node >= 0, len(events.nodes)
    recorded = fit(model, events.select(known))
    base, bases = _backgrounds(recorded, events)

    def posterior_under(source: "Fit") -> LabelPosterior:
        # The recorded fit has the maps, but counts the children of unknown events as background.
        counts = source.background_counts.reshape(-1, nodes).sum(axis=0)
        scale = counts / np.maximum(recorded.background_counts, 1e-9)
        floor = _LEAST_BACKGROUND * max(float(bases.mean()), 1e-100)
        at_known, at_unknown = np.maximum(base * scale[events.node], floor), np.maximum(bases * scale, floor)
        K = source.K[:nodes, :nodes].toarray() / known.mean()
        return label_posterior(events, K, source.process.triggering.dispersal, at_known, at_unknown, memory)

    if model.mask is not None:
        model = replace(model, mask=sparse.csr_array(sparse.kron(np.ones((2, 2)), model.allowed(events))))
    posterior = posterior_under(recorded)
    for _ in range(_SPLIT_FITS):
        (node,), _ = sample(posterior, 1, rng)
        apart = np.where(known, node, node + nodes)
        split = fit(model, replace(events, node=apart, nodes=tuple(range(2 * nodes))))
        posterior = posterior_under(split)
    return Imputation(posterior, split)


def sample(posterior: LabelPosterior, draws: int, rng: np.random.Generator) -> tuple[list[Array], Array]:
    """Return draws of every event's node, and the (unknown, nodes) probabilities over the sweeps that gave them.

    Each draw has a chain of its own. One chain can keep to one reading of a dense cluster for hundreds of
    sweeps, and would be too sure of it.
    """
    nodes, total = [], np.zeros(posterior.bases.shape)
    for _ in range(draws):
        for node, probability in islice(posterior.sweeps(rng), _SWEEPS, 2 * _SWEEPS):  # noqa: B007
            total += probability
        nodes.append(node)
    return nodes, total / (draws * _SWEEPS)


def reattribute(fit: "Fit", events: Events, memory: int | None, rng: np.random.Generator) -> "Fit":
    """Treat `events`, of which some have node -1, as an attributed fit's own were treated, and return one draw."""

    def fit_alike(model: "Hawkes", events: Events) -> "Fit":
        return refit(replace(fit, model=model), events, memory, warm=False)

    (node,), _ = sample(impute(fit.model, events, fit_alike, memory_budget(memory), rng).posterior, 1, rng)
    return fit_alike(fit.model, replace(events, node=node))


def _backgrounds(recorded: "Fit", events: Events) -> tuple[Array, Array]:
    """Return the background at each known event, and that of every node at each unknown one."""
    unknown, nodes = np.flatnonzero(events.node < 0), len(events.nodes)
    base, bases = np.zeros(len(events)), np.empty((len(unknown), nodes))
    base[events.node >= 0] = recorded.background_at_events
    for run in runs(len(unknown), max(_RATES_AT_ONCE // nodes, 1)):
        each = np.repeat(unknown[run], nodes)
        xy = events.xy[each] if events.xy is not None and recorded.process.spatial else None
        node = np.tile(np.arange(nodes), run.stop - run.start)
        bases[run] = recorded.background.intensity(node, events.t[each], xy).reshape(-1, nodes)
    return base, bases
