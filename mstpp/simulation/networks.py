"""Random triggering matrices with known communities."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mstpp._core.arrays import Array, Seed, spectral_radius
from mstpp.errors import InputError, check_count, check_positive
from mstpp.simulation.result import most_events

_MOST_DRAWS = 200


@dataclass(frozen=True, eq=False)
class BlockNetwork:
    """A sparse triggering matrix `K`, each node's true `community`, and how many unstable draws were `rejected`."""

    K: sparse.csr_array
    community: Array
    rejected: int


def block_model(
    sizes: Sequence[int] = (10, 10, 5, 5),
    *,
    p_within: float = 0.68,
    p_between: float = 0.2,
    weight_within: float = 0.1,
    weight_between: float = 0.01,
    symmetric: bool = True,
    self_edges: bool = True,
    radius: float | None = None,
    seed: Seed = 0,
) -> BlockNetwork:
    """Draw K from a weighted stochastic block model. The defaults are those of Yuan et al. (2019), section 4.1.

    Parameters
    ----------
    sizes : sequence of int
        The number of nodes in each community.
    p_within, p_between : float
        The probability of an edge inside a community, and between two.
    weight_within, weight_between : float
        The means of the edges' exponential weights.
    symmetric : bool
        Give ``K[u, v]`` and ``K[v, u]`` one draw.
    self_edges : bool
        Treat the diagonal like any other pair inside a community.
    radius : float, optional
        Scale K to this spectral radius. By default, K is drawn again until its radius is below 1.
    """
    check_count("The number of communities", len(sizes))
    for size in sizes:
        check_count("Each community's size", size)
    for name, p in (("p_within", p_within), ("p_between", p_between)):
        if not 0 <= p <= 1:
            raise InputError(f"{name} is a probability, so from 0 to 1, but it is {p!r}.")
    check_positive("weight_within", weight_within)
    check_positive("weight_between", weight_between)
    if radius is not None and not 0 < radius < 1:
        raise InputError(f"radius must lie between 0 and 1 for a stable process, but it is {radius!r}.")
    rng, counts = np.random.default_rng(seed), np.asarray(sizes, np.int64)
    community = np.repeat(np.arange(len(counts)), counts)
    if (edges := p_within * float(counts @ counts) + p_between * float(counts.sum()) ** 2) > most_events():
        raise InputError(f"K would have about {edges:.3g} edges, too many to hold. Lower p_within and p_between.")

    for rejected in range(_MOST_DRAWS):
        source, target = _pairs(rng, counts, community, p_within, p_between)
        wanted = (source <= target if symmetric else True) & ((source != target) | self_edges)
        source, target = source[wanted], target[wanted]
        weight = rng.exponential(np.where(community[source] == community[target], weight_within, weight_between))
        K = sparse.csr_array((weight, (source, target)), (len(community),) * 2)
        if symmetric:
            K = sparse.csr_array(K + sparse.triu(K, 1).T)
        found = spectral_radius(K)
        if radius is not None and found > 0:
            return BlockNetwork(K * (radius / found), community, rejected)
        if radius is None and found < 1:
            return BlockNetwork(K, community, rejected)
        if found > 3:
            break
    raise InputError(
        f"No draw of K was usable: the last had spectral radius {found:.3g}. "
        "Change the probabilities or weights, or pass radius= to scale K."
    )


def _pairs(
    rng: np.random.Generator, sizes: Array, community: Array, p_within: float, p_between: float
) -> tuple[Array, Array]:
    """Draw each ordered pair independently, at a cost that follows the pairs drawn."""

    def bernoulli(cells: int, p: float) -> Array:
        return rng.choice(cells, rng.binomial(cells, p), replace=False, shuffle=False)

    source, target = np.divmod(bernoulli(len(community) ** 2, p_between), len(community))
    between = community[source] != community[target]
    # The diagonal blocks, laid end to end.
    first_cell, first_node = np.cumsum(sizes**2) - sizes**2, np.cumsum(sizes) - sizes
    cell = bernoulli(int(sizes @ sizes), p_within)
    block = np.searchsorted(first_cell, cell, side="right") - 1
    row, column = np.divmod(cell - first_cell[block], sizes[block]) + first_node[block]
    return np.concatenate([source[between], row]), np.concatenate([target[between], column])
