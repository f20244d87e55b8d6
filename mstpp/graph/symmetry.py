"""How far a weighted network's edges are returned."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import sparse
from scipy.special import entr

from mstpp.errors import InputError
from mstpp.graph.matrices import as_matrix, entries, without_loops


@dataclass(frozen=True)
class Reciprocity:
    """Five measures that are 1 for a symmetric network. One that is undefined is None.

    With ``a = K[u, v]``, ``b = K[v, u]`` and ``r = a / (a + b)``, over u != v:

    Attributes
    ----------
    r1 : the sum of ``min(a, b)`` over the sum of ``a``.
    correlation : Pearson's, between K and its transpose. Undefined if all weights are equal.
    ratio : the mean of ``min(a, b) / max(a, b)``.
    coherence : the mean of ``2 sqrt(a b) / (a + b)``.
    entropy : the mean of ``-r log2(r) - (1 - r) log2(1 - r)``.
    """

    r1: float | None
    correlation: float | None
    ratio: float | None
    coherence: float | None
    entropy: float | None


def reciprocity(network: Any, *, empty_pairs: Literal["skip", "reciprocal"] = "skip") -> Reciprocity:
    """Return the five measures of Yuan et al. (2019), section 4.1.1, without the diagonal.

    A pair with no edge either way is 0/0 in the ratio, coherence and entropy. By default it is
    skipped, so that a sparse network does not look reciprocal for being sparse. With
    ``empty_pairs="reciprocal"`` it scores 1. A network with no edges has every measure None.
    """
    if empty_pairs not in ("skip", "reciprocal"):
        raise InputError(f"empty_pairs must be skip or reciprocal, but it is {empty_pairs!r}.")
    matrix = without_loops(as_matrix(network))
    if not matrix.nnz:
        return Reciprocity(None, None, None, None, None)
    linked = sparse.triu(matrix + matrix.T, format="coo")
    a, b = entries(matrix, linked.row, linked.col), entries(matrix, linked.col, linked.row)
    empty = matrix.shape[0] * (matrix.shape[0] - 1) // 2 - len(a)
    share = np.minimum(a, b) / (a + b)
    counted = empty if empty_pairs == "reciprocal" else 0
    ratio, coherence, entropy = (
        float((score.sum() + counted) / (len(a) + counted))
        for score in (
            share / (1 - share),
            2 * np.sqrt(share * (1 - share)),
            (entr(share) + entr(1 - share)) / np.log(2),
        )
    )
    a, b = a / matrix.data.max(), b / matrix.data.max()
    mean = (a + b).sum() / (2 * (len(a) + empty))
    spread = ((a - mean) ** 2 + (b - mean) ** 2).sum() + 2 * empty * mean**2
    shared = 2 * ((a - mean) @ (b - mean) + empty * mean**2)
    correlation = float(np.clip(shared / spread, -1, 1)) if spread > 1e-24 * len(a) else None
    return Reciprocity(float(2 * np.minimum(a, b).sum() / (a + b).sum()), correlation, ratio, coherence, entropy)
