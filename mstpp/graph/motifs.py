"""Count the three-node motifs of a network that runs forward in time, and compare counts with a null."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import sparse

from mstpp._core.arrays import Array, Seed, batches
from mstpp._core.machine import spread_map
from mstpp.errors import InputError, check_count
from mstpp.graph.matrices import as_matrix, rows_of
from mstpp.graph.rewiring import rewire, split_mutual

MOTIFS = ("out_star", "in_star", "chain", "feed_forward")
_PATHS_AT_ONCE = 4_000_000


def count_motifs(network: Any) -> dict[str, int]:
    """Count the sets of three nodes whose edges are exactly those of each motif. Weights and loops are ignored.

    ``out_star``: a -> b, a -> c. ``in_star``: a -> c, b -> c. ``chain``: a -> b -> c.
    ``feed_forward``: a -> b -> c and a -> c.
    """
    single, mutual = split_mutual(network)
    out, into = np.diff(single.indptr).astype(np.int64), np.bincount(single.indices, minlength=single.shape[0])
    triangles = _closed(single, single, single)
    # Every pair of edges that meet is a star or a chain, unless a third edge closes it.
    counts = [out @ (out - 1) // 2 - triangles, into @ (into - 1) // 2 - triangles, into @ out - triangles, triangles]
    if not (rows_of(single) < single.indices).all():
        counts[2] -= _closed(single, single, sparse.csr_array(single.T))
    if mutual.nnz:
        counts[0] -= _closed(single, mutual, single) // 2
        counts[1] -= _closed(mutual, single, single) // 2
        counts[2] -= _closed(single, single, mutual)
    return dict(zip(MOTIFS, map(int, counts), strict=True))


def _closed(first: sparse.csr_array, second: sparse.csr_array, across: sparse.csr_array) -> int:
    """Count the paths along `first` and then `second` whose ends `across` joins."""
    paths = first @ np.diff(second.indptr)
    return sum(int((first[run] @ second).multiply(across[run]).sum()) for run in batches(paths, _PATHS_AT_ONCE))


def motif_test(
    network: Any,
    *,
    null: Literal["degree", "ordered"] = "degree",
    times: Any = None,
    samples: int = 99,
    seed: Seed = 0,
    client: Any = None,
    progress: Callable[[str, int, int | None], None] | None = None,
) -> pd.DataFrame:
    """Compare a network's motifs with those of rewired copies. For a Hawkes fit, use `analysis.motifs`.

    Parameters
    ----------
    network : matrix
    null : "degree" or "ordered"
        Both keep each node's degrees; "ordered" also keeps edges pointing forward in `times`. See `rewire`.
    samples : int
        The number of copies. They are made on all cores, or on the workers of a Dask `client`.
    progress : callable, optional
        Called with the stage's name, the samples done and their total.

    Returns
    -------
    DataFrame
        `motif`, `count`, `null_mean`, `null_sd`, `z`, `p_value` for a count this high, `p_fewer` for one
        this low, and `note`. If every copy has the same count, `note` says so, and z is 0 or infinite.
    """
    if null not in ("degree", "ordered"):
        raise InputError(f"null must be degree or ordered, but it is {null!r}. The model null needs analysis.motifs.")
    check_count("samples", samples, least=2)
    matrix = as_matrix(network)
    drawn = draw_samples(partial(_rewired_counts, matrix, null == "ordered", times), samples, seed, client, progress)
    counts = np.array(list(count_motifs(matrix).values()))
    return pd.DataFrame({"motif": MOTIFS, "count": counts, **against_null(counts, np.array(drawn))})


def _rewired_counts(matrix: sparse.csr_array, ordered: bool, times: Any, seed: int) -> list[int]:
    return list(count_motifs(rewire(matrix, ordered=ordered, times=times, seed=seed)).values())


def draw_samples(
    sample: Callable[[int], Any],
    count: int,
    seed: Seed,
    client: Any,
    progress: Callable[[str, int, int | None], None] | None,
    at_once: int | None = None,
) -> list[Any]:
    """Call `sample` with `count` seeds of its own, so that the results do not depend on where each call runs."""
    drawn = []
    seeds = np.random.default_rng(seed).integers(2**63, size=count).tolist()
    for result in spread_map(sample, seeds, client, at_once):
        drawn.append(result)
        if progress is not None:
            progress("drawing samples", len(drawn), count)
    return drawn


def against_null(observed: Array, drawn: Array) -> dict[str, Array]:
    """Return z-scores and Monte Carlo p-values for (k,) observed values and (samples, k) null ones."""
    mean, flat = drawn.mean(axis=0), np.ptp(drawn, axis=0) <= 1e-9 * np.abs(drawn).max(axis=0)
    sd, slack = np.where(flat, 0, drawn.std(axis=0, ddof=1)), 1e-9 * np.abs(observed)
    gap = observed - mean
    z = np.divide(gap, sd, out=np.where(np.abs(gap) <= slack, 0, np.copysign(np.inf, gap)), where=~flat)
    return {
        "null_mean": mean,
        "null_sd": sd,
        "z": z,
        "p_value": (1 + (drawn >= observed - slack).sum(axis=0)) / (1 + len(drawn)),
        "p_fewer": (1 + (drawn <= observed + slack).sum(axis=0)) / (1 + len(drawn)),
        "note": np.where(flat, "the null has no variance", ""),
    }
