"""Find the pairs of nodes between which tit-for-tat patterns occur more than chance allows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from mstpp._core.arrays import Array, Seed
from mstpp.analysis.attribution.imputation import reattribute
from mstpp.analysis.columns import coded, column, named
from mstpp.analysis.event_network import links
from mstpp.analysis.refitting import draw_refits, refit, slim
from mstpp.analysis.shapes import KEYS, PATTERNS, gaps, instances, node_sums, role_sums
from mstpp.errors import InputError, check_count
from mstpp.events import Events
from mstpp.fitting.attributed import completions, guessed
from mstpp.graph.matrices import rows_of
from mstpp.graph.motifs import against_null

if TYPE_CHECKING:
    from mstpp.fitting import Fit

_NEGLIGIBLE = 1e-5
_LEAST_LISTED = 0.01
_FEWEST_IN_BLOCK = 200
_REACHES_IN_BLOCK = 8
_MEMBERS = ["first", "second", "third"]


@dataclass(frozen=True, eq=False)
class Patterns:
    """Expected counts of retaliation patterns, and their likeliest instances.

    Attributes
    ----------
    table : DataFrame
        `pattern`, `a`, `b`, the `expected` count under P, and the mean `delay` and `distance` of the
        response. With a null, also `null_mean`, `null_sd`, `z`, `p_value`, and ``excess = (expected -
        null_mean) / sqrt(null_sd^2 + 1)``, by which the rows are ranked: a z-score that a fraction of
        one event cannot inflate. The p-values are not corrected for the number of rows.
    chains : DataFrame
        `pattern`, `a`, `b`, `probability`, and the input rows `first_row`, `second_row` and `third_row`
        (blank for a pattern of two events), in the order of `table`. After attribution, `guessed` counts
        the events among them whose node is a statistical guess.
    """

    table: pd.DataFrame
    chains: pd.DataFrame


def patterns(
    fit: "Fit",
    *,
    attacker: Any = None,
    victim: Any = None,
    samples: int = 39,
    local: bool = True,
    chains: int = 5,
    seed: Seed = 0,
    client: Any = None,
    progress: Callable[[str, int, int | None], None] | None = None,
) -> Patterns:
    """Count who answers whom. Triggering is statistical association, and no evidence against any person.

    ============ ============================================== ================================
    Pattern      By node                                        With `attacker` and `victim`
    ============ ============================================== ================================
    repeat       a triggers a                                   a hits b, then a hits b
    retaliation  a triggers b, which triggers a                 a hits b, then b hits a
    spillover    a triggers b, which triggers a third node      a hits b, then b hits a third
    pile_on      one event of a triggers b and a third node     a hits b, then a third hits b
    ============ ============================================== ================================

    The null shuffles the labels among the events and fits the model again, because a fitted K favours
    whichever pairs happened to be close. For an attributed fit, the counts are means over its draws, and the
    null shuffles the recorded labels and infers the others again, because guesses favour those pairs too.

    Parameters
    ----------
    fit : Fit
    attacker, victim : columns of ``fit.events.table``, or one value for each input row
        Give both or neither. An event with either one blank is in no pattern.
    samples : int
        The number of shuffles, each of which costs a fit; 0 for no null. They run on all cores, or a Dask `client`.
    local : bool
        Shuffle only within blocks of space and time that are large beside the kernels, so that nodes
        roughly keep their territories and active periods.
    chains : int
        The most instances to list for each row of the table.
    progress : callable, optional
        Called with the stage's name, the samples done and their total.
    """
    if samples != 0:
        check_count("samples", samples, least=2)
    check_count("chains", chains, least=0)
    events, labels, roles = fit.events, fit.events.labels, None
    if (attacker is None) != (victim is None):
        raise InputError("attacker and victim go together. Give both, or neither to use the nodes.")
    if attacker is not None:
        sides = [column(events, attacker, "attacker").astype(object), column(events, victim, "victim").astype(object)]
        codes, labels = coded(pd.concat(sides, ignore_index=True))
        roles = codes[: len(events)], codes[len(events) :]
    size, unknown = len(labels), guessed(fit)
    draws = [(links(each.P, _NEGLIGIBLE), each.events.node) for each in completions(fit)]
    expected = _mean([_sums(found, found, node, roles, size) for found, node in draws])
    expected = expected[expected >= _LEAST_LISTED]
    keys = expected.index.to_numpy(np.int64)
    table = pd.DataFrame(
        {"pattern": keys // size**2, "a": keys // size % size, "b": keys % size, "expected": expected.to_numpy()}
    )
    for axis, name in enumerate(["delay"] if events.xy is None else ["delay", "distance"]):
        total = _mean([_sums(found, _times_gap(found, events, axis), node, roles, size) for found, node in draws])
        table[name] = total.reindex(keys, fill_value=0).to_numpy() / table["expected"]

    if samples:
        block = _blocks(fit) if local else np.zeros(len(events), int)
        # Unknown nodes stay where they are.
        block = 2 * block + unknown
        # With one node, labels cannot change the fit.
        held = draws[0][0] if len(events.nodes) == 1 else None
        sample = partial(_shuffled, slim(fit), held, block, roles, size, keys)
        scores = against_null(expected.to_numpy(), np.array(draw_refits(sample, fit, samples, seed, client, progress)))
        table = table.assign(**{name: scores[name] for name in ("null_mean", "null_sd", "z", "p_value")})
        table["excess"] = (table["expected"] - table["null_mean"]) / np.hypot(table["null_sd"], 1)
    table = table.sort_values("excess" if samples else "expected", ascending=False, kind="stable", ignore_index=True)

    listed = _mean_instances(draws, roles).sort_values("probability", ascending=False, kind="stable")
    listed = table[KEYS].merge(listed.groupby(KEYS).head(chains), on=KEYS)
    if unknown.any():
        listed["guessed"] = np.append(unknown, False)[listed[_MEMBERS].to_numpy(int)].sum(axis=1)
    for name in _MEMBERS:
        position = listed.pop(name).to_numpy(int)
        listed[f"{name}_row"] = pd.arrays.IntegerArray(events.row[position].astype(np.int64), position < 0)
    return Patterns(_labelled(table, labels), _labelled(listed, labels))


def _sums(
    found: sparse.csr_array, last: sparse.csr_array, node: Array, roles: tuple[Array, Array] | None, size: int
) -> pd.Series:
    return node_sums(found, last, node, size) if roles is None else role_sums(last, *roles, size)


def _times_gap(found: sparse.csr_array, events: Events, axis: int) -> sparse.csr_array:
    """Multiply each link by its delay, for axis 0, or by its distance."""
    gap = gaps(events, rows_of(found), found.indices)[axis]
    return sparse.csr_array((found.data * gap, found.indices, found.indptr), found.shape)


def _mean(sums: list[pd.Series]) -> pd.Series:
    return pd.concat(sums).groupby(level=0).sum() / len(sums)


def _mean_instances(draws: list[tuple[sparse.csr_array, Array]], roles: tuple[Array, Array] | None) -> pd.DataFrame:
    """List the instances. In a draw whose nodes do not make its pattern, an instance has probability 0."""
    tables = [instances(found, node, roles) for found, node in draws]
    if len(tables) == 1:
        return tables[0]
    mean = pd.concat(tables).groupby([*KEYS, *_MEMBERS])["probability"].sum() / len(tables)
    return mean.reset_index()


def _labelled(table: pd.DataFrame, labels: Array) -> pd.DataFrame:
    ends = {end: named(labels, table[end].to_numpy(int)) for end in "ab"}
    return table.assign(pattern=np.array(PATTERNS)[table["pattern"].to_numpy(int)], **ends)


def _blocks(fit: "Fit") -> Array:
    """Halve the events again and again along their longest side, measured in the kernels' mean reach."""
    events, axes = fit.events, [fit.events.t / fit.mean_lag]
    if events.xy is not None and fit.mean_distance:
        axes.extend(events.xy.T / fit.mean_distance)
    points, block = np.column_stack(axes), np.zeros(len(events), int)
    pending, count = [np.arange(len(events))], 0
    while pending:
        members = pending.pop()
        sides = 2 * np.ptp(np.quantile(points[members], [0.25, 0.75], axis=0), axis=0)
        along = points[members, sides.argmax()]
        low = along <= np.median(along)
        if sides.max() >= 2 * _REACHES_IN_BLOCK and len(members) >= 2 * _FEWEST_IN_BLOCK and not low.all():
            pending += [members[low], members[~low]]
        else:
            block[members], count = count, count + 1
    return block


def _shuffled(
    fit: "Fit",
    held: sparse.csr_array | None,
    block: Array,
    roles: tuple[Array, Array] | None,
    size: int,
    keys: Array,
    memory: int | None,
    seed: int,
) -> Array:
    """Return the expected counts for `keys` after each event takes the labels of another in its block."""
    rng, donor, unknown = np.random.default_rng(seed), np.empty(len(block), int), guessed(fit)
    donor[np.argsort(block, kind="stable")] = np.lexsort((rng.random(len(block)), block))
    events = replace(fit.events, node=fit.events.node[donor])
    if held is not None:
        found = held
    elif unknown.any():
        draw = reattribute(fit, replace(events, node=np.where(unknown, -1, events.node)), memory, rng)
        found, events = links(draw.P, _NEGLIGIBLE), draw.events
    else:
        found = links(refit(fit, events, memory, warm=False).P, _NEGLIGIBLE)
    moved = None if roles is None else (roles[0][donor], roles[1][donor])
    return _sums(found, found, events.node, moved, size).reindex(keys, fill_value=0).to_numpy()
