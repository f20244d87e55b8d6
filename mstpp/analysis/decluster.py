"""Stochastic declustering (Zhuang, Ogata and Vere-Jones 2002): draw each event's parent from P."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from mstpp._core.arrays import Array, Seed, batches
from mstpp.analysis.columns import own_rows
from mstpp.analysis.refitting import draw_refits, refit, simulated, slim
from mstpp.analysis.trees import ancestry
from mstpp.errors import InputError, check_count
from mstpp.events import Events
from mstpp.fitting.attributed import completion, guessed

if TYPE_CHECKING:
    from mstpp.fitting import Fit


@dataclass(frozen=True)
class DeclusteringScore:
    """`precision` and `recall` of background events, and the absolute error in the share that were triggered.

    Precision is None if no event was drawn as background, and recall if none truly is.
    """

    precision: float | None
    recall: float | None
    branching_error: float


@dataclass(frozen=True, eq=False)
class Declustering:
    """One draw of the family trees. Arrays follow `events`, which are in time order.

    Attributes
    ----------
    parent : (n,) int array
        The position of each event's parent, or -1 for a background event.
    generation : (n,) int array
        0 for a background event, 1 for its children, and so on.
    cluster : (n,) int array
        The family of each event, numbered in the order in which they began.
    p_background : (n,) float array
    guessed : (n,) bool array
        Whether the event's node was not recorded, and so was drawn too: a statistical guess.
    """

    events: Events
    parent: Array
    generation: Array
    cluster: Array
    p_background: Array
    guessed: Array | None = None

    @property
    def background(self) -> Array:
        """Whether each event was drawn as background."""
        return self.parent < 0

    @property
    def branching_ratio(self) -> float:
        """The share of events drawn as triggered. `branching_interval` says how sure it is."""
        return float(1 - self.background.mean())

    @cached_property
    def cluster_sizes(self) -> Array:
        """The number of events in each cluster."""
        return np.bincount(self.cluster)

    def catalogue(self, *, table: pd.DataFrame | None = None, background_only: bool = False) -> pd.DataFrame:
        """Return the user's own columns and the family trees, one row for each event, in input order.

        The added columns are `row`, `background`, `p_background`, `parent_row`, `generation`, `cluster`
        and `cluster_size`, and after attribution `guessed_node`. One whose name is taken gains the prefix ``mstpp_``.

        Parameters
        ----------
        table : DataFrame, optional
            The whole input. A saved fit does not hold it, and without it gives node, time and place.
        background_only : bool
            Leave out the triggered events.
        """
        events = self.events
        table = events.table if table is None else table
        frame = (
            events.to_frame().drop(columns="row") if table is None else own_rows(events, table).reset_index(drop=True)
        )
        added = {
            "row": events.row,
            "background": self.background,
            "p_background": self.p_background,
            "parent_row": pd.arrays.IntegerArray(events.row[self.parent].astype(np.int64), self.background),
            "generation": self.generation,
            "cluster": self.cluster,
            "cluster_size": self.cluster_sizes[self.cluster],
        }
        if self.guessed is not None and self.guessed.any():
            added["guessed_node"] = pd.Series(events.labels[events.node]).where(self.guessed).array
        for name, values in added.items():
            while name in frame:
                name = f"mstpp_{name}"
            frame[name] = values
        order = np.argsort(events.row, kind="stable")
        return frame.take(order[self.background[order]] if background_only else order).reset_index(drop=True)

    def score(self, true_parent: Any) -> DeclusteringScore:
        """Compare with true parents like `Simulation.parent`: in the order of `events`, and -1 for background."""
        parent = np.asarray(true_parent)
        if parent.shape != self.parent.shape or parent.dtype.kind not in "iu":
            raise InputError(f"true_parent must be {len(self.parent):,} whole numbers, with -1 for a background event.")
        true = parent == -1
        right, drawn, real = (int(flags.sum()) for flags in (true & self.background, self.background, true))
        return DeclusteringScore(
            right / drawn if drawn else None, right / real if real else None, abs(drawn - real) / len(true)
        )


def decluster(fit: "Fit", *, seed: Seed = 0) -> Declustering:
    """Draw whether each event is background, and if not its parent, with the probabilities in ``fit.P``.

    Where `P` lists only the likeliest parents, they share the probability of the rest, so the chance of
    being background is unchanged. Draw with several seeds to see how much a conclusion depends on one.
    An attributed fit first gives one of its draws of the unknown nodes, which the result's `events` hold.

    Examples
    --------
    >>> trees = mstpp.analysis.decluster(fit, seed=1)
    >>> round(float((trees.parent >= 0).mean()), 1)  # The share of events that were given a parent
    0.2
    """
    rng = np.random.default_rng(seed)
    inferred, fit = guessed(fit), completion(fit, rng)
    P, count = fit.P, len(fit.events)
    triggered, choice = rng.random(count) >= fit.p_background, rng.random(count)
    parent, sizes = np.full(count, -1), np.diff(P.indptr)
    for run in batches(sizes, 1 << 20):
        span = slice(P.indptr[run.start], P.indptr[run.stop])
        rows, bounds = P.indices[span], P.indptr[run.start : run.stop + 1] - span.start
        own = rows == np.repeat(np.arange(run.start, run.stop), sizes[run])
        total = np.append(0, np.cumsum(np.where(own, 0, P.data[span])))
        low, high = total[bounds[:-1]], total[bounds[1:]]
        wanted = np.flatnonzero(triggered[run] & (high > low))
        point = np.minimum(low + choice[run] * (high - low), np.nextafter(high, -1))[wanted]
        parent[run.start + wanted] = rows[np.searchsorted(total, point, side="right") - 1]
    root, generation = ancestry(parent, np.ones(count, int))
    return Declustering(fit.events, parent, generation, (np.cumsum(parent < 0) - 1)[root], fit.p_background, inferred)


def branching_interval(
    fit: "Fit",
    *,
    level: float = 0.95,
    samples: int = 0,
    seed: Seed = 0,
    client: Any = None,
    progress: Callable[[str, int, int | None], None] | None = None,
) -> tuple[float, float]:
    """Return an interval for the share of these events that were triggered.

    With `samples`, the fit is simulated and refitted that many times, on all cores or a Dask `client`,
    and the interval follows from the errors of those refits. It allows for bias, since a K with many
    weights finds some triggering in noise, so it need not hold ``fit.branching_ratio``.

    Without, it is a quick lower bound on the doubt. With q each event's chance of being triggered,
    draws vary by ``V = sum(q (1 - q)) / n^2``. The overall strength of triggering was itself estimated,
    which widens that to ``V / (1 - f)``, where ``f = mean(q (1 - q)) / (mean(q) (1 - mean(q)))`` is the
    share of information that is missing. The shapes of K, the kernels and the background are taken as known.
    """
    if not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, but it is {level!r}.")
    q = 1 - fit.p_background
    share = float(q.mean())
    if samples == 0:
        doubt = float((q * (1 - q)).mean())
        # Since 1 - f is var(q) over the variance of one draw, equal q say nothing of the share.
        half = ndtri(0.5 + level / 2) * np.sqrt(doubt * share * (1 - share) / (len(q) * max(q.var(), 1e-300)))
    else:
        check_count("samples", samples, least=2)
        errors = draw_refits(partial(_error, slim(fit)), fit, samples, seed, client, progress)
        share -= float(np.mean(errors))
        half = stdtrit(samples - 1, 0.5 + level / 2) * np.std(errors, ddof=1) * np.sqrt(1 + 1 / samples)
    low, high = np.clip([share - half, share + half], 0, 1).tolist()
    return low, high


def _error(fit: "Fit", memory: int | None, seed: int) -> float:
    """Return by how much a refit overstates the share of a simulation's events that were triggered."""
    events, simulation = simulated(fit, seed)
    if events is None:
        return -float((simulation.parent >= 0).sum() / max(len(simulation.parent), 1))
    return refit(fit, events, memory, warm=True).branching_ratio - float((simulation.parent >= 0).mean())
