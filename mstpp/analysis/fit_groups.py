"""Fit one network for each district, or any other group of events, and compare them."""

import warnings
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely

from mstpp import graph
from mstpp._core.arrays import Array, Seed
from mstpp._core.machine import memory_budget, spread_map
from mstpp.analysis.columns import coded, column
from mstpp.analysis.refitting import share_memory, side_by_side
from mstpp.errors import DataWarning, InputError, check_count
from mstpp.events import Events, Region
from mstpp.events.alignment import node_positions

if TYPE_CHECKING:
    from mstpp.fitting import Fit, Hawkes

# By chance, a gap this many times the mean one does not happen.
_TELLING_GAP = 20
# A group's pairs are not known before its fit. One that has more than this, and is refused, is tried again alone.
_PAIRS_PER_EVENT = 200


@dataclass(frozen=True, eq=False)
class GroupFits:
    """One fit for each group.

    Attributes
    ----------
    fits : dict
        Each group's Fit. All have the same nodes in the same order, so their K line up.
    table : DataFrame
        A row for each fit: `group`, `events`, `nodes` that have events, `branching_ratio`, `spectral_radius`,
        `mean_lag`, `mean_distance`, `edges` between two nodes at q <= 0.05, `reciprocity` (R1), `communities`,
        `converged`, `warnings`, and with known classes `nmi_modularity`, `nmi_nmf` and `nmi_block_model`.
    skipped : dict
        Why each other group was not fitted. Events with a blank group are listed under None.
    """

    fits: dict[Hashable, "Fit"]
    table: pd.DataFrame
    skipped: dict[Hashable, str]

    @cached_property
    def edges(self) -> pd.DataFrame:
        """Every fit's `edges`, after a `group` column."""
        parts = [fit.edges.assign(group=group) for group, fit in self.fits.items()]
        return pd.concat(parts, ignore_index=True)[["group", *parts[0].columns[:-1]]]


def fit_groups(
    model: "Hawkes",
    events: Events,
    *,
    by: Any,
    min_events: int = 100,
    classes: Mapping[Hashable, Hashable] | None = None,
    seed: Seed = 0,
    memory: float | str | None = None,
    max_parents: int | None = None,
    client: Any = None,
    progress: Callable[[str, int, int | None], None] | None = None,
) -> GroupFits:
    """Fit `model` to each group on its own. The fits share compiled code, and run on all cores or a Dask `client`.

    A group's region is the convex hull of its events, within the whole region. It keeps the whole
    window unless it clearly starts late or ends early. Histogram kernels get one support for all
    groups, chosen from all the events, so that the branching ratios can be compared.

    Parameters
    ----------
    model : Hawkes
    events : Events
    by : column of ``events.table``, or one value for each input row
    min_events : int
        Skip a group with fewer events.
    classes : mapping, optional
        A known class for some or all nodes, to compare each group's communities with by NMI.
    seed : int
        For finding communities.
    memory : bytes or a size such as "4GB", optional
        The budget of all the fits together, or on Dask of each. Fewer run at once if it is tight.
    max_parents : int, optional
        As for `Hawkes.fit`.
    progress : callable, optional
        Called with the stage's name, the groups done and their total.
    """
    check_count("min_events", min_events, least=2)
    code, names = coded(column(events, by, "by"))
    known = None if classes is None else _classes(classes, events)
    sizes = np.bincount(code[code >= 0], minlength=len(names))
    skipped: dict[Hashable, str] = {
        names[k]: f"only {sizes[k]:,} event{'s' * int(sizes[k] != 1)}" for k in np.flatnonzero(sizes < min_events)
    }
    if blank := int((code < 0).sum()):
        skipped[None] = f"{blank:,} events have no group"
    wanted = np.flatnonzero(sizes >= min_events)
    if not len(wanted):
        raise InputError(
            f"None of the {len(names):,} groups has {min_events:,} events; the largest has {sizes.max(initial=0):,}. "
            "Group by a coarser column, or lower the least size."
        )
    task = partial(
        _fit, _with_support(model, events), known, int(np.random.default_rng(seed).integers(2**63)), max_parents
    )
    largest = int(sizes.max())
    share = share_memory(memory, largest, _PAIRS_PER_EVENT * largest, client)
    fits, rows = {}, []
    with side_by_side():
        parts = (_part(events, code == k) for k in wanted)
        results = []
        for result in spread_map(partial(task, share.memory), parts, client, share.at_once):
            results.append(result)
            if progress is not None:
                progress("fitting groups", len(results), len(wanted))
        for k, name, result in zip(wanted, names[wanted], results, strict=True):
            if isinstance(result, str) and (share.at_once or 1) > 1:
                result = task(memory_budget(memory), _part(events, code == k))
            if isinstance(result, str):
                skipped[name] = result
            else:
                fits[name] = replace(result[0], events=replace(result[0].events, table=events.table))
                rows.append({"group": name, **result[1]})
    if not fits:
        raise InputError(skipped[names[wanted[0]]])
    if skipped:
        message = (
            f"{len(skipped):,} groups were skipped, with {len(events) - sum(row['events'] for row in rows):,} events."
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    return GroupFits(fits, pd.DataFrame(rows), skipped)


def _classes(classes: Mapping[Hashable, Hashable], events: Events) -> Array:
    """Return a code for each node's class, or -1."""
    classes = dict(classes)
    where, known = node_positions(list(classes), events.nodes), np.full(len(events.nodes), -1)
    known[where[where >= 0]] = coded(pd.Series(list(classes.values()), dtype=object))[0][where >= 0]
    if (known >= 0).sum() < 2:
        raise InputError(
            f"classes names fewer than two of the nodes, which are like {events.nodes[0]!r}. Check its labels."
        )
    return known


def _with_support(model: "Hawkes", events: Events) -> "Hawkes":
    from mstpp.fitting.support.choice import choose_support

    open_lag, open_distance = (
        kernel is not None and kernel.binned and kernel.bin_edges is None for kernel in (model.time, model.space)
    )
    if model.mixture or not (open_lag or open_distance) or (model.space is not None and events.xy is None):
        return model
    support = choose_support(events, model.space is not None, model.max_lag, model.max_distance)
    return replace(
        model,
        max_lag=support.max_lag if open_lag else model.max_lag,
        max_distance=support.max_distance if open_distance else model.max_distance,
    )


def _part(events: Events, keep: Array) -> Events:
    part = replace(events.select(keep, "in another group"), table=None)
    first, last, (start, end) = float(part.t[0]), float(part.t[-1]), events.window
    gap = (last - first) / len(part)
    if gap > 0:
        late, early = first - start > _TELLING_GAP * gap, end - last > _TELLING_GAP * gap
        part = replace(part, window=(first if late else start, last + gap if early else end))
    if part.xy is None or events.region is None:
        return part
    hull = shapely.multipoints(part.xy).convex_hull.buffer(events.resolution, quad_segs=2).convex_hull
    inside = hull.intersection(events.region.shape)
    return replace(
        part, region=Region.polygon(inside if inside.geom_type.endswith("Polygon") and inside.area else hull)
    )


def _fit(
    model: "Hawkes", known: Array | None, seed: int, max_parents: int | None, memory: int | None, events: Events
) -> tuple["Fit", dict[str, Any]] | str:
    """Return a group's fit and its row of the table, or why it cannot be fitted."""
    try:
        fit = model.fit(events, memory=memory, max_parents=max_parents)
    except InputError as error:
        return str(error)
    fit = fit.assessed()
    row = {
        "events": len(events),
        "nodes": int(np.count_nonzero(events.counts)),
        **{name: getattr(fit, name) for name in ("branching_ratio", "spectral_radius", "mean_lag", "mean_distance")},
        "edges": graph.threshold(fit, q_value=0.05, loops=False).nnz,
        "reciprocity": graph.reciprocity(fit).r1,
        "communities": int(graph.communities(fit, seed=seed).max()) + 1,
        "converged": fit.converged,
        "warnings": " ".join(fit.warnings),
    }
    if known is not None:
        used = (known >= 0) & (events.counts > 0)
        method: Any
        for method in ("modularity", "nmf", "block_model"):
            found = graph.communities(fit, method=method, seed=seed)
            row[f"nmi_{method}"] = graph.nmi(found[used], known[used]) if used.sum() > 1 else None
    return fit, row
