"""Fit a model to events of which some have no recorded node."""

import warnings
from collections.abc import Callable, Hashable
from dataclasses import fields, replace
from itertools import count
from time import perf_counter
from typing import Any

import numpy as np
from scipy import sparse

from mstpp._core.arrays import Seed
from mstpp._core.machine import memory_budget
from mstpp.analysis.attribution.check import doubts, hidden_check
from mstpp.analysis.attribution.edges import recorded_edges
from mstpp.analysis.attribution.imputation import CHAINS, FITS, impute, sample
from mstpp.analysis.refitting import refit, side_by_side
from mstpp.backgrounds import FittedBackground
from mstpp.errors import FitWarning, InputError, check_count
from mstpp.events import Events
from mstpp.fitting import AttributedFit, BayesianHawkes, Fit, Hawkes

_CANDIDATES = 5
# The sampler holds about this many arrays of eight-byte numbers, with a row for each event and a column for each node.
_ARRAYS_HELD = 8


def attribute(
    model: Hawkes,
    events: Events,
    *,
    unknown: Hashable,
    draws: int = 5,
    check: bool = True,
    seed: Seed = 0,
    memory: float | str | None = None,
    max_parents: int | None = None,
    client: Any = None,
    progress: Callable[[str, int, int | None], None] | None = None,
) -> AttributedFit:
    """Fit `model`, inferring each unknown node from its event's place, time, possible parents and possible children.

    An attribution is a statistical guess, and no evidence against any person or group. Nodes are assumed to be
    missing at random, and each unknown event to belong to one of the recorded nodes.

    Parameters
    ----------
    model : Hawkes
        A mask that is a matrix has no row or column for `unknown`.
    events : Events
    unknown : label
        The node of `events` that stands for "not recorded". ``read_events(unknown=)`` gives it the blank rows.
    draws : int
        How many times to draw the unknown nodes and refit. K and P are means over those fits.
    check : bool
        Also hide some recorded nodes, and see how often they are recovered. It costs three more fits.
    memory, max_parents, client
        As for `Hawkes.fit`.
    progress : callable, optional
        Called with the stage's name, the fits done and their total.
    """
    began, budget, rng = perf_counter(), memory_budget(memory), np.random.default_rng(seed)
    check_count("draws", draws)
    _check_model(model)
    if getattr(events, "mark", None) is not None:
        raise InputError("Attribution does not support marks. Leave out --mark or --attribute.")
    events = _without_unknown_node(events, unknown, budget)
    done, total = count(), FITS * (1 + check) + draws

    def step() -> None:
        if progress is not None:
            progress("attributing", next(done), total)

    def fit(model: Hawkes, events: Events) -> Fit:
        step()
        return model.fit(events, memory=budget, max_parents=max_parents, client=client)

    with side_by_side():
        imputation = impute(model, events, fit, budget, rng)
        nodes, probability = sample(imputation.posterior, max(draws, CHAINS), rng)
        # Later draws keep the first one's support, so that their weights mean the same.
        fits = [fit(model, replace(events, node=nodes[0]))]
        for node in nodes[1:draws]:
            step()
            fits.append(refit(fits[0], replace(events, node=node), budget, warm=True))
        checked = hidden_check(model, events, fit, budget, rng) if check else {}

    first, K = fits[0], _mean([each.K for each in fits])
    cautions = (*first.warnings, *(doubts(checked) if check else ()))
    for caution in cautions:
        warnings.warn(FitWarning(caution), stacklevel=2)
    candidates = np.argsort(-probability, axis=1, kind="stable")[:, :_CANDIDATES]
    pooled = {
        "K": K,
        "stored_P": _mean([each.P for each in fits]),
        "stored_edges": recorded_edges(K, imputation.split, first.edge_prior),
        "stored_p_triggering": imputation.split.p_triggering,
        "log_likelihood": float(np.mean([each.log_likelihood for each in fits])),
        "converged": all(each.converged for each in (*fits, imputation.split)),
        "warnings": cautions,
        "seconds": {"fit": perf_counter() - began},
    }
    return AttributedFit(
        **{item.name: getattr(first, item.name) for item in fields(Fit)} | pooled,
        unknown=np.flatnonzero(events.node < 0),
        candidates=candidates,
        probabilities=np.take_along_axis(probability, candidates, axis=1),
        draws=tuple(replace(each, events=replace(each.events, table=None)) for each in fits),
        check=checked,
    )


def _check_model(model: Hawkes) -> None:
    if not isinstance(model, Hawkes) or isinstance(model, BayesianHawkes):
        raise InputError(
            f"Attribution refits a model by EM, but this one is a {type(model).__name__}. "
            "Use a preset of Hawkes, or leave out --model."
        )
    if isinstance(model.background, FittedBackground):
        raise InputError(
            f"Attribution learns each node's background, but the model is given a {type(model.background).__name__}. "
            "Use one that is learnt, such as the default."
        )


def _without_unknown_node(events: Events, unknown: Hashable, memory: int) -> Events:
    """Return the events with node -1 in place of `unknown`, once it is known that they can be attributed."""
    if not isinstance(events, Events):
        raise InputError(f"attribute needs Events, not a {type(events).__name__}. Pass it through mstpp.read_events.")
    names = [str(node) for node in events.nodes]
    position = names.index(str(unknown)) if str(unknown) in names else None
    if position is None or not events.counts[position]:
        if dropped := events.dropped.get("missing node"):
            raise InputError(
                f"The {dropped:,} rows with no node were left out on reading, so there is nothing to attribute. "
                f"Keep them with read_events(..., unknown={unknown!r})."
            )
        labelled = f" or {unknown!r}" if unknown != "" else ""
        raise InputError(
            f"No event's node is blank{labelled}, so there is nothing to attribute; the nodes are like {names[:5]}. "
            "Name their column with --node and the label for an unknown one with --unknown, or drop --attribute."
        )
    others = np.delete(events.counts, position)
    if np.count_nonzero(others) < 2:
        raise InputError(
            f"Attribution chooses among two or more recorded nodes, but the events have {np.count_nonzero(others)}. "
            "Name the column of nodes with --node."
        )
    if (needed := 8 * _ARRAYS_HELD * len(others) * max(len(events), len(others))) > memory:
        raise InputError(
            f"Attributing {len(events):,} events among {len(others):,} nodes needs about {needed / 1e9:.2g} GB. "
            "Leave out the small nodes with --min-events, or raise --memory."
        )
    node = np.where(events.node == position, -1, events.node - (events.node > position)).astype(np.int32)
    return replace(events, node=node, nodes=events.nodes[:position] + events.nodes[position + 1 :])


def _mean(matrices: list[Any]) -> sparse.sparray:
    mean = sum(matrices[1:], start=matrices[0]) / len(matrices)
    mean.sum_duplicates()
    return mean
