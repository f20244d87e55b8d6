"""Knox's table: are events that are close in space also close in time, more often than chance allows?"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from mstpp._core.arrays import Array, Seed
from mstpp.analysis import bands
from mstpp.analysis.columns import node_position
from mstpp.analysis.knox import Metric, PairCounter
from mstpp.errors import InputError, check_count
from mstpp.events import Events
from mstpp.events.units import parse_distance, parse_duration
from mstpp.graph.motifs import against_null

LEVEL = 0.05
_AS_OBSERVED = -1


@dataclass(frozen=True, eq=False)
class NearRepeat:
    """Pairs of events by distance and lag, beside what chance gives.

    Attributes
    ----------
    table : DataFrame
        A row for each cell, nearest and soonest first: `distance_from`, `distance_to`, `lag_from` and
        `lag_to` in the events' units, `pairs`, their mean over the permutations as `expected`, the
        `ratio` of the two, and the `p_value` of a count this high in that one cell.
    adjusted_p : (cells,) float array
        Each row's p-value, corrected for looking at every cell.
    events : Events
        The events that were paired.
    from_node, to_node : label or None
        As they were given.
    """

    table: pd.DataFrame
    adjusted_p: Array
    events: Events
    metric: Metric
    permutations: int
    from_node: Hashable | None
    to_node: Hashable | None

    @property
    def p_value(self) -> float:
        """The chance that any cell would stand out as much as the clearest does, were time and place unrelated."""
        return float(self.adjusted_p.min())

    @property
    def clear(self) -> Array:
        """Whether each row stands out from chance at the 5% level, allowing for the number of cells."""
        return self.adjusted_p <= LEVEL


def near_repeat(
    events: Events,
    *,
    lags: Sequence[float | str] | None = None,
    distances: Sequence[float | str] | None = None,
    metric: Metric = "euclidean",
    from_node: Hashable | None = None,
    to_node: Hashable | None = None,
    permutations: int = 999,
    seed: Seed = 0,
    progress: Callable[[str, int, int | None], None] | None = None,
) -> NearRepeat:
    """Count pairs of events by distance and lag, and compare each count with chance (Knox's test). It needs no fit.

    Chance is the same events with their places shuffled among their times. Between two kinds of event, the
    places of the more numerous kind are instead rotated along its order in time. That gives the same mean,
    but keeps each kind's own clusters, which a shuffle would take for evidence of a link.

    Parameters
    ----------
    events : Events
    lags, distances : sequences, optional
        The bands' rising upper edges, in the events' units or as text such as "7d" and "100m". The first band
        starts at 0, and a band includes its lower edge only. By default they come from the data.
    metric : "euclidean" or "manhattan"
        Manhattan distance is ``|dx| + |dy|``; for latitude and longitude, east plus north.
    from_node, to_node : label, optional
        Count only the pairs in which an event of `to_node` follows one of `from_node`, or has the same time.
        If one is given alone, the other is all the other nodes.
    permutations : int
        No p-value can be below ``1 / (permutations + 1)``. They run on all cores.
    progress : callable, optional
        Called with the stage's name, the permutations done and their total.

    Examples
    --------
    >>> found = mstpp.analysis.near_repeat(events, lags=[2, 10], distances=[0.03, 0.2], permutations=99)
    >>> closest = found.table.iloc[0]
    >>> bool(closest["ratio"] > 2), float(closest["p_value"])
    (True, 0.01)
    """
    if not isinstance(events, Events):
        raise InputError(f"near_repeat needs Events, not a {type(events).__name__}. Pass it through mstpp.read_events.")
    if metric not in ("euclidean", "manhattan"):
        raise InputError(f"metric must be euclidean or manhattan, but it is {metric!r}.")
    check_count("permutations", permutations, least=2)
    events, sources, targets = _sides(events, from_node, to_node)
    if events.xy is None:
        raise InputError("The events have no places, so no pair is near. Name their columns, such as --lat and --lon.")
    if len(events) < 2 or events.t[0] == events.t[-1]:
        raise InputError(f"The table needs events at two times or more, but the {len(events):,} here have one time.")

    share = bands.side_share(len(events), len(sources) * len(targets) / 2)
    lag_edges = bands.default_lags(events, share) if lags is None else _edges(lags, parse_duration, events, "--lags")
    if distances is None:
        distance_edges = bands.default_distances(events.xy, events.resolution, share**2)
    else:
        distance_edges = _edges(distances, parse_distance, events, "--distances")

    counter = PairCounter(events.t, events.xy, events.projection, sources, targets, distance_edges, lag_edges, metric)
    moving = None if np.array_equal(sources, targets) else max(sources, targets, key=len)
    seeds = np.random.default_rng(seed).integers(2**63, size=permutations).tolist()
    tables = []
    for table in counter.counts(partial(_places, len(events), moving), [_AS_OBSERVED, *seeds]):
        tables.append(table)
        if progress is not None:
            progress("counting pairs", len(tables) - 1, permutations)
    observed, drawn = tables[0], np.array(tables[1:])
    return NearRepeat(
        _table(distance_edges, lag_edges, observed, drawn),
        _adjusted_p(observed, drawn),
        events,
        metric,
        permutations,
        from_node,
        to_node,
    )


def _sides(events: Events, from_node: Hashable | None, to_node: Hashable | None) -> tuple[Events, Array, Array]:
    """Return the events that take part, and the positions among them of those that may come first and second."""
    if from_node is None and to_node is None:
        return events, np.arange(len(events)), np.arange(len(events))
    named = {
        flag: events.node == node_position(events, label, flag)
        for flag, label in (("--from-node", from_node), ("--to-node", to_node))
        if label is not None
    }
    others = ~np.any(list(named.values()), axis=0)
    first, second = named.get("--from-node", others), named.get("--to-node", others)
    if not first.any() or not second.any():
        raise InputError(
            f"There are {first.sum():,} events to come first and {second.sum():,} to follow, so there are no pairs. "
            "Check --node, --from-node and --to-node."
        )
    used = first | second
    chosen = events.select(used, "neither --from-node nor --to-node")
    return chosen, np.flatnonzero(first[used]), np.flatnonzero(second[used])


def _edges(
    given: Sequence[float | str], parse: Callable[[float | str, Events, str], float], events: Events, name: str
) -> Array:
    listed = given.split(",") if isinstance(given, str) else np.atleast_1d(np.asarray(given, object))
    edges = np.array([float(f"{parse(edge, events, f'Each of {name}'):.15g}") for edge in listed])
    if not len(edges) or (np.diff(edges) <= 0).any():
        raise InputError(f"{name} must list the bands' upper edges in rising order, but it is {given!r}.")
    return edges


def _places(count: int, moving: Array | None, seed: int) -> Array:
    """Return whose place each event takes: anyone's, or if only some are `moving`, that of a later one of them."""
    place = np.arange(count)
    if seed == _AS_OBSERVED:
        return place
    rng = np.random.default_rng(seed)
    if moving is None:
        return rng.permutation(count)
    place[moving] = np.roll(moving, rng.integers(len(moving)))
    return place


def _table(distances: Array, lags: Array, observed: Array, drawn: Array) -> pd.DataFrame:
    scores = against_null(observed, drawn)
    expected = scores["null_mean"]
    return pd.DataFrame(
        {
            "distance_from": np.repeat(np.append(0, distances[:-1]), len(lags)),
            "distance_to": np.repeat(distances, len(lags)),
            "lag_from": np.tile(np.append(0, lags[:-1]), len(distances)),
            "lag_to": np.tile(lags, len(distances)),
            "pairs": observed,
            "expected": expected,
            "ratio": observed / np.where(expected > 0, expected, np.nan),
            "p_value": scores["p_value"],
        }
    )


def _adjusted_p(observed: Array, drawn: Array) -> Array:
    """Compare each cell's z-score with the largest of each permutation's table.

    The data are standardised together with the permutations, as one of them, which keeps the test exact.
    """
    # Square roots are less skewed than counts, so that a nearly empty cell does not supply most of the maxima.
    roots = np.sqrt(np.vstack([observed, drawn]) + 3 / 8)
    varies = np.ptp(roots, axis=0) > 0
    z = np.divide(roots - roots.mean(axis=0), roots.std(axis=0), out=np.full(roots.shape, -np.inf), where=varies)
    return (z.max(axis=1)[:, None] >= z[0] - 1e-9).mean(axis=0)
