"""The table of ties: check the settings, rank the pairs, and give the evidence for each."""

from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from mstpp._core.arrays import Array, Seed
from mstpp._core.progress import Progress, silent
from mstpp.analysis.columns import named
from mstpp.analysis.ties.evidence import Evidence, gather_evidence
from mstpp.analysis.ties.known import read_known
from mstpp.analysis.ties.learning import learn, settle_share
from mstpp.analysis.ties.listing import candidates, shortlist
from mstpp.analysis.ties.places import shared_places
from mstpp.analysis.ties.terms import product
from mstpp.errors import InputError, check_count, check_positive
from mstpp.events import Events
from mstpp.fitting.attributed import guessed
from mstpp.graph.matrices import entries

if TYPE_CHECKING:
    from mstpp.fitting import Fit

# By default the table lists the likeliest pairs overall, as many as 1,000 nodes have, and some for every node.
_LISTED_OVERALL, _LISTED_PER_NODE = 500_000, 20
# The q-value below which an edge is called sure, here as in the report.
_SURE = 0.05
_PARTS = ("triggering", "places", "meet", "two_step", "sociability")


def ties(
    fit: "Fit",
    *,
    known: Any = None,
    known_share: float | None = None,
    per_node: int | None = None,
    place_size: float | None = None,
    seed: Seed = 0,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Return unordered pairs of nodes, likeliest tie first, with the evidence for each.

    Without known ties, `score` is a weighted sum of five parts, and only its order has meaning. With
    them, a model learns its own weights, and `score` is the probability of a tie.

    Parameters
    ----------
    fit : Fit
    known : path of an edge file, table, list of pairs of labels, matrix or networkx graph, optional
        Some of the true ties, taken as a random sample of them. Any other pair may be tied or not.
    known_share : float, optional
        The share of all true ties that `known` holds, between 0 and 1. The probabilities scale with
        it, and the data cannot tell it. By default a quarter is assumed.
    per_node : int, optional
        List only each node's likeliest ties, and the known ones. By default, the 500,000 likeliest
        pairs, which is all of them up to 1,000 nodes, and each node's 20 likeliest.
    place_size : float, optional
        The side of the square that counts as one place. By default a place is one exact point if most
        events repeat one, and otherwise a square that holds about ten events.
    seed : int
        For the samples of pairs and the folds, with known ties.
    progress : callable, optional
        Called with the stage's name, the steps done, and their total.

    Returns
    -------
    DataFrame
        `a`, `b` and `score`. A pair that is not listed counts as 0.
        The parts: `triggering`, `places`, `meet`, `two_step` and `sociability`.
        The evidence: `meetings`, `shared_places` and `sure_edge`.
        With known ties, also `common_ties`, `probability` and `known`.

        Its ``attrs`` hold `meeting_window` and `place_size`, in the events' units, and either the
        parts' `weights`, or `known_ties`, `known_share`, `known_share_assumed` and the cross-validated
        `auc`, with `auc_error`, `auc_without_known` and `beats_chance`.
    """
    _check_settings(known, known_share, per_node, place_size)
    progress = progress or silent
    # A guessed node must not count as a visit or a meeting.
    events = fit.events.select(~guessed(fit))
    most, overall = (_LISTED_PER_NODE, _LISTED_OVERALL) if per_node is None else (per_node, 0)
    given = None if known is None else read_known(known, events.nodes)
    evidence = gather_evidence(events, fit.K, _sure_either_way(fit), place_size, progress)
    if given is None:
        a, b = candidates(evidence.parts, evidence.weights, len(events.nodes), most, overall, progress)
        parts: dict[str, Array] = {}
        for name, term in evidence.parts.items():
            progress("scoring ties", len(parts), len(evidence.parts))
            parts[name] = term.at(a, b)
        score = evidence.score(parts)
        rows = shortlist(a, b, score, most, overall)
        table = _table(events, evidence, a, b, score, parts, rows[score[rows] > 0])
        table.attrs["weights"] = evidence.weights
        return table

    share = settle_share(known_share, given)
    learnt = learn(events, evidence, given, share, most, overall, np.random.default_rng(seed), progress)
    # The known ties come first, and take no node's places in the list.
    count, a, b = len(given), learnt.a, learnt.b
    rows = np.append(
        np.arange(count), count + shortlist(a[count:], b[count:], learnt.probability[count:], most, overall)
    )
    table = _table(events, evidence, a, b, learnt.probability, learnt.values, rows)
    table["common_ties"] = product(given.matrix, given.matrix).at(a[rows], b[rows]).astype(int)
    table["probability"], table["known"] = learnt.probability[rows], rows < count
    table.attrs |= {"known_ties": count, "known_share": share, "known_share_assumed": known_share is None}
    table.attrs |= learnt.validation
    return table


def _check_settings(known: Any, known_share: Any, per_node: Any, place_size: Any) -> None:
    if per_node is not None:
        check_count("per_node", per_node)
    if place_size is not None:
        check_positive("place_size", place_size)
    if known_share is None:
        return
    if known is None:
        raise InputError("A known share was given, but no known ties. List them with --known, or known= in Python.")
    if not isinstance(known_share, Real) or not 0 < float(known_share) < 1:
        raise InputError(
            f"The known share must lie between 0 and 1, such as 0.25 for a quarter, but it is {known_share!r}. "
            "At 1, every tie would be known already."
        )


def _table(
    events: Events, evidence: Evidence, a: Array, b: Array, score: Array, values: dict[str, Array], rows: Array
) -> pd.DataFrame:
    """Return the given `rows` of the scored pairs, with their labels and evidence."""
    places, a, b = evidence.places, a[rows], b[rows]
    columns = {
        "a": named(events.labels, a),
        "b": named(events.labels, b),
        "score": score[rows],
        **{name: values[name][rows] for name in _PARTS},
        "meetings": entries(evidence.meeting_counts, a, b).astype(int),
        "shared_places": np.zeros(len(a), int) if places is None else shared_places(events, places, a, b),
        "sure_edge": values["sure_triggering"][rows] > 0,
    }
    table = pd.DataFrame(columns, copy=False)
    table.attrs = {"meeting_window": evidence.timing.window, "place_size": None if places is None else places.side}
    return table


def _sure_either_way(fit: "Fit") -> sparse.csr_array:
    edges = fit.edge_arrays
    sure = edges["q_value"] < _SURE
    one_way = sparse.csr_array((np.ones(sure.sum()), (edges["source"][sure], edges["target"][sure])), fit.K.shape)
    return sparse.csr_array(one_way.maximum(one_way.T))
