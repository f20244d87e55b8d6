"""Sum the probabilities in P over the shapes of retaliation, and list their likeliest instances.

Given the parameters, each event draws its parent independently. So the expected number of two-link
shapes is a sum of products of two entries of P, which groups by the event that the links share.
"""

import numpy as np
import pandas as pd
from scipy import sparse

from mstpp._core.arrays import Array, ranges
from mstpp.events import Events
from mstpp.graph.matrices import entries, rows_of, strongest_in_rows

PATTERNS = ("repeat", "retaliation", "spillover", "pile_on")
KEYS = ["pattern", "a", "b"]
_LIKELY = 0.01
_LIKELIEST_PARENTS, _LIKELIEST_CHILDREN = 5, 10


def gaps(events: Events, parent: Array, child: Array) -> tuple[Array, Array]:
    """Return the delay and distance of each link; distances are NaN without places."""
    delay = events.t[child] - events.t[parent]
    if events.xy is None:
        return delay, np.full(len(delay), np.nan)
    points = events.xy if events.projection is None else events.projection.geocentric(*events.xy.T)
    return delay, np.sqrt(sum((axis[child] - axis[parent]) ** 2 for axis in points.T))


def node_sums(links: sparse.csr_array, last: sparse.csr_array, node: Array, size: int) -> pd.Series:
    """Return the expected count of each pattern, indexed by ``(pattern * size + a) * size + b``.

    The link that a pattern is timed by takes its weight from `last`, and any other from `links`.
    """
    every = np.arange(len(node))
    member = sparse.csr_array((np.ones(len(node)), (every, node)), (len(node), size))
    # For each event, the weight of its parents and of its children in each node.
    parents, children, timed = (sparse.csr_array(matrix @ member) for matrix in (links.T, links, last))
    for matrix in (parents, children, timed):
        matrix.sort_indices()
    own = entries(timed, every, node)
    parts = [(0, node, node, own)]

    middle, a = rows_of(parents), parents.indices
    back, other = entries(timed, middle, a), a != node[middle]
    onward = _rest(timed.sum(axis=1)[middle], own[middle] + back)
    parts += [(k, a, node[middle], other * parents.data * weight) for k, weight in ((1, back), (2, onward))]

    first, b = rows_of(timed), timed.indices
    third = _rest(children.sum(axis=1)[first], entries(children, every, node)[first] + entries(children, first, b))
    parts.append((3, node[first], b, (b != node[first]) * timed.data * third))
    return _summed(parts, size)


def role_sums(last: sparse.csr_array, attacker: Array, victim: Array, size: int) -> pd.Series:
    """Return the sum of `last` over the links of each pattern, for each attacker and victim of the first event."""
    first = rows_of(last)
    kind = role_pattern(attacker, victim, first, last.indices)
    return _summed([(k, attacker[first], victim[first], last.data * (kind == k)) for k in range(len(PATTERNS))], size)


def role_pattern(attacker: Array, victim: Array, first: Array, second: Array) -> Array:
    """Return the position in `PATTERNS` of each link between two attacks, or -1."""
    a, b, c, d = attacker[first], victim[first], attacker[second], victim[second]
    unknown = (a < 0) | (b < 0) | (c < 0) | (d < 0)
    tests = [unknown, (c == a) & (d == b), (c == b) & (d == a), (a == b) | (c == d), c == b, d == b]
    return np.select(tests, [-1, 0, 1, -1, 2, 3], -1)


def _rest(total: Array, part: Array) -> Array:
    return np.where(total - part > 1e-12 * total, total - part, 0)


def _summed(parts: list[tuple[int, Array, Array, Array]], size: int) -> pd.Series:
    keys = np.concatenate([((kind * size + a.astype(np.int64)) * size + b)[weight > 0] for kind, a, b, weight in parts])
    return pd.Series(np.concatenate([weight[weight > 0] for *_, weight in parts])).groupby(keys).sum()


def instances(links: sparse.csr_array, node: Array, roles: tuple[Array, Array] | None) -> pd.DataFrame:
    """List the shapes made of likely links: `KEYS`, `probability`, and events `first`, `second`, `third` or -1."""
    likely = sparse.csr_array(links * (links >= _LIKELY))
    parents = strongest_in_rows(sparse.csr_array(likely.T), _LIKELIEST_PARENTS)
    i, j, p = parents.indices, rows_of(parents), parents.data
    if roles is not None:
        found = [(role_pattern(*roles, i, j), roles[0][i], roles[1][i], p, i, j, -1)]
    else:
        found = [(np.where(node[i] == node[j], 0, -1), node[i], node[j], p, i, j, -1)]
        between = node[i] != node[j]
        i, j, p = i[between], j[between], p[between]
        children = strongest_in_rows(sparse.csr_array((p, (i, j)), links.shape), _LIKELIEST_CHILDREN)
        for chained, shared in ((True, j), (False, i)):
            sizes = np.diff(children.indptr)[shared]
            link, slot = np.repeat(np.arange(len(i)), sizes), ranges(children.indptr[shared], sizes)
            k, a, b = children.indices[slot], node[i[link]], node[j[link]]
            kind = np.where(node[k] == a, 1, 2) if chained else np.where(node[k] == b, -1, 3)
            found.append((kind, a, b, p[link] * children.data[slot], i[link], j[link], k))
    names = [*KEYS, "probability", "first", "second", "third"]
    table = pd.concat([pd.DataFrame(dict(zip(names, part, strict=True))) for part in found], ignore_index=True)
    return table[table["pattern"] >= 0]
