"""Read the ties that a user knows already, and describe each pair by its place among them."""

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
from scipy import sparse

from mstpp._core.arrays import Array
from mstpp.analysis.ties.terms import NodeSum, Term, fourth_root, product, standardised
from mstpp.errors import DataWarning, InputError
from mstpp.graph.matrices import entries, without_loops
from mstpp.graph.recovery import is_table, true_matrix

# Cross-validation hides one fold at a time, and each needs a tie.
FOLDS = 5
# With fewer known ties than this, their number alone is uncertain by over a fifth, and so is every probability.
_ROUGH_BELOW = 25
# Counts of known ties enter as logarithms, times this, which spreads them about as far as the other terms.
# Their own variance would not serve: it vanishes as the known ties grow sparse.
_PER_LOG_COUNT = 3.0


@dataclass(frozen=True)
class KnownTies:
    """Distinct pairs ``a < b`` among `size` nodes."""

    a: Array
    b: Array
    size: int

    def __len__(self) -> int:
        return len(self.a)

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """The symmetric matrix of 0 and 1."""
        ends = np.append(self.a, self.b), np.append(self.b, self.a)
        return sparse.csr_array((np.ones(2 * len(self)), ends), (self.size, self.size))

    def holds(self, a: Array, b: Array) -> Array:
        """Say whether each pair is a known tie."""
        return entries(self.matrix, a, b) > 0

    def select(self, keep: Array) -> "KnownTies":
        return KnownTies(self.a[keep], self.b[keep], self.size)


class NetworkTerms:
    """What the known ties say of a pair. `contacts` is that of `Evidence`."""

    NAMES = ("degree", "common_ties", "three_step", "meets_their_ties")

    def __init__(self, known: KnownTies, contacts: sparse.csr_array) -> None:
        ties, met = known.matrix, sparse.csr_array(contacts.T)
        self._known, self._degree = known, ties.sum(axis=1)
        self._walks = product(ties @ ties, ties)
        one_way, other_way = (sparse.hstack(both, format="csr") for both in ([met, ties], [ties, met]))
        self.terms: dict[str, Term] = {
            "degree": NodeSum(_log_count(self._degree)),
            "common_ties": product(ties, ties, _log_count),
            "three_step": replace(self._walks, transform=_log_count),
            "meets_their_ties": standardised(product(one_way, other_way, fourth_root)),
        }

    def at(self, a: Array, b: Array) -> dict[str, Array]:
        """Return each term's values. A known pair is described as if its own tie were absent, as any other's is."""
        values = {name: term.at(a, b) for name, term in self.terms.items()}
        own = self._known.holds(a, b)
        others_of_a, others_of_b = self._degree[a[own]] - 1, self._degree[b[own]] - 1
        values["degree"][own] = _log_count(others_of_a) + _log_count(others_of_b)
        # These walks of three steps use the tie itself: a-w-a-b, a-b-w-b and a-b-a-b.
        values["three_step"][own] = _log_count(self._walks.at(a[own], b[own]) - others_of_a - others_of_b - 1)
        return values


def _log_count(counts: Array) -> Array:
    return _PER_LOG_COUNT * np.log1p(counts)


def read_known(given: Any, nodes: Sequence[Hashable]) -> KnownTies:
    """Return the distinct ties among `nodes`, with a warning for each kind of entry that was left out."""
    listed, strangers, with_strangers = true_matrix(given, list(nodes), directed=False)
    between = without_loops(listed)
    pairs = sparse.triu(between + between.T, format="csr").tocoo()
    known = KnownTies(pairs.row.astype(np.int64), pairs.col.astype(np.int64), len(nodes))

    example = f"such as {strangers[0]!r}, where the nodes are like {nodes[0]!r}" if strangers else ""
    if len(known) < FOLDS:
        cause = f"Others name unknown nodes, {example}: check how the labels are typed" if strangers else ""
        raise InputError(
            f"Too few known ties: learning needs at least {FOLDS} between the fit's nodes, and found {len(known)}. "
            f"{cause or 'List more, or rank the pairs without known ties'}."
        )
    # A matrix or a graph holds each tie both ways by its nature, and may hold weights.
    is_list = isinstance(given, str | PathLike | list | tuple) or is_table(given)
    repeats = int(between.sum()) - len(known) if is_list else 0
    loops = int(np.count_nonzero(listed.diagonal()))
    notices = [
        (with_strangers, f"Left out {_ties(with_strangers)} naming unknown nodes, {example}."),
        (loops, f"Left out {_ties(loops)} from a node to itself."),
        (repeats, f"Left out {_ties(repeats, 'duplicate')}: a tie counts once, whichever way round it is listed."),
        (len(known) < _ROUGH_BELOW, f"Only {len(known)} ties are known, so the probabilities and the AUC are rough."),
    ]
    for applies, message in notices:
        if applies:
            warnings.warn(message, DataWarning, stacklevel=3)
    return known


def _ties(count: int, kind: str = "known") -> str:
    return f"{count:,} {kind} tie{'' if count == 1 else 's'}"
