"""The result of a fit."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal, Protocol, Self, runtime_checkable

import numpy as np
import pandas as pd
from scipy import sparse

from mstpp._core.arrays import Array, spectral_radius
from mstpp._core.machine import memory_budget
from mstpp._core.progress import Progress, silent
from mstpp._core.records import UNSAVED, Record
from mstpp.backgrounds.base import FittedBackground
from mstpp.errors import InputError
from mstpp.events import Events
from mstpp.fitting.archive import write_archive
from mstpp.fitting.edges.assessment import Assessment, assess_edges
from mstpp.fitting.prior import EdgePrior
from mstpp.kernels import SpaceKernel, TimeKernel
from mstpp.kernels.cells import Steps
from mstpp.kernels.joint import JointKernel, Product
from mstpp.pairs.support import Support
from mstpp.process.conditional import Intensities, Process
from mstpp.process.design import Design
from mstpp.process.dispersal import Dispersal
from mstpp.process.parents import likeliest, parent_probabilities
from mstpp.process.triggering import Triggering

if TYPE_CHECKING:
    import networkx


@runtime_checkable
class _Constrains(Protocol):
    def edge_prior(self, events: Events) -> EdgePrior: ...


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Record):
    """A fitted model: ``lambda_v(t, s) = background_v(t, s) + sum_i K[u_i, v] * time(t - t_i) * space(s - s_i)``.

    `P`, `parents` and `edges` are worked out on first use.

    Attributes
    ----------
    events : Events
        The data, in time order. ``events.row`` maps positions in `P` to rows of the input.
    model
        The settings that gave this fit.
    K : (nodes, nodes) sparse array
        ``K[u, v]`` is the mean number of events of v that one event of u triggers.
    time, space : kernels
        `space` is None for a temporal model. Both are cut off at `max_lag` and `max_distance`. For the multiscale
        model, or with marks, they are the margins of the kernel, as histograms, and their product is not the kernel.
    self_time, self_space : kernels or None
        The kernels within a node, where they were fitted apart.
    background : FittedBackground
    background_at_events, intensity_at_events : (events,) arrays
        The background rate and the whole intensity at each event. A learnt background leaves the event itself out.
    log_likelihood : float
        The whole log-likelihood, for intensities per unit of time and area of `events`.
    history : array
        The objective at each step of EM, once the support and the background's shape were settled. It never falls.
    max_parents : int or None
        The most parents that `P` keeps for an event. By default all are kept if they fit in memory.

    Examples
    --------
    Here `fit` is that of the example under `Hawkes`, in which a triggers b.

    >>> fit.nodes
    ['a', 'b']
    >>> fit.K.toarray().round(1).tolist()
    [[0.0, 0.5], [0.0, 0.0]]
    >>> fit.p_triggering < 0.05, round(fit.branching_ratio, 1)
    (True, 0.2)
    """

    events: Events
    K: sparse.csr_array
    time: TimeKernel
    space: SpaceKernel | None
    background: FittedBackground
    max_lag: float
    max_distance: float | None
    background_at_events: Array
    intensity_at_events: Array
    log_likelihood: float
    model: Any = None
    self_time: TimeKernel | None = None
    self_space: SpaceKernel | None = None
    history: Array = field(default_factory=lambda: np.empty(0))
    converged: bool = True
    shrinkage: float = 0.0
    warnings: tuple[str, ...] = ()
    seconds: dict[str, float] = field(default_factory=dict)
    max_parents: int | None = None
    memory: int | None = field(default=None, metadata=UNSAVED)
    stored_P: sparse.csc_array | None = None
    stored_edges: dict[str, Array] | None = None
    stored_p_triggering: float | None = None
    ratio_without_trend: float | None = None
    joint_kernels: tuple[JointKernel, ...] = ()
    staircase: Steps = ()
    left_out_weights: sparse.csr_array | None = field(default=None, metadata=UNSAVED)
    known_design: Design | None = field(default=None, metadata=UNSAVED)

    @classmethod
    def from_parameters(
        cls,
        events: Events,
        K: Any,
        time: TimeKernel,
        space: SpaceKernel | None,
        background: FittedBackground,
        *,
        max_lag: float | None = None,
        max_distance: float | None = None,
    ) -> "Fit":
        """Return the result at known parameters. By default the support holds all but 1e-6 of each kernel."""
        K = sparse.csr_array(K, dtype=float)
        if K.shape != (len(events.nodes),) * 2 or not (K.data >= 0).all():
            raise InputError(
                f"K must be {len(events.nodes)} by {len(events.nodes)} and not negative, but has shape {K.shape}."
            )
        support = Support(
            max_lag or min(time.quantile(1 - 1e-6), events.duration),
            None if space is None else max_distance or space.quantile(1 - 1e-6),
        )
        process = Process(events, background, Triggering(K, Dispersal((Product(time, space),), support)))
        intensities = process.at_events()
        with np.errstate(divide="ignore"):
            log_likelihood = float(np.log(intensities.total).sum()) - process.integral(*events.window)
        return cls(**fit_fields(process, intensities), log_likelihood=log_likelihood)

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({len(self.events):,} events, {len(self.nodes):,} nodes, "
            f"branching ratio {self.branching_ratio:.3f}, log-likelihood {self.log_likelihood:.1f})"
        )

    @property
    def nodes(self) -> list[Hashable]:
        """Node labels, in K's order."""
        return list(self.events.nodes)

    def kernels(self, own: bool = False) -> tuple[TimeKernel, SpaceKernel | None]:
        """Return the time and space kernels between different nodes, or with `own` within one."""
        return (self.self_time, self.self_space) if own and self.self_time is not None else (self.time, self.space)

    @cached_property
    def process(self) -> Process:
        """The fitted model and its events, as the rest of the package uses them. Its type is private."""
        return Process(self.events, self.background, Triggering(self.K, self._dispersal()))

    def _dispersal(self) -> Dispersal:
        if self.joint_kernels:
            marked = None if self.events.mark is None else self.events
            return Dispersal(
                self.joint_kernels, Support(self.max_lag, self.max_distance, self.staircase), marked=marked
            )
        kernels = [Product(self.time, self.space)]
        if self.self_time is not None:
            kernels.append(Product(self.self_time, self.self_space))
        return Dispersal(tuple(kernels), Support(self.max_lag, self.max_distance))

    @property
    def intensities(self) -> Intensities:
        """`background_at_events` and `intensity_at_events`, as a pair."""
        return Intensities(self.background_at_events, self.intensity_at_events, self.left_out_weights)

    @cached_property
    def edge_prior(self) -> EdgePrior:
        """The constraints under which K was fitted. Its type is private."""
        return self.model.edge_prior(self.events) if isinstance(self.model, _Constrains) else EdgePrior()

    @property
    def background_counts(self) -> Array:
        """Each node's expected number of background events in the window."""
        return self.process.background_counts

    @cached_property
    def p_background(self) -> Array:
        """The probability that each event is background: the diagonal of `P`."""
        return self.intensities.p_background if self.stored_P is None else self.stored_P.diagonal()

    @property
    def branching_ratio(self) -> float:
        """The expected share of events that were triggered."""
        return float(1 - self.p_background.mean())

    @property
    def branching_range(self) -> tuple[float, float]:
        """The share triggered with and without the learnt trend, the smaller first. The data cannot choose."""
        shares = [self.branching_ratio, self.ratio_without_trend or self.branching_ratio]
        return min(shares), max(shares)

    @cached_property
    def spectral_radius(self) -> float:
        """The largest eigenvalue of K. At 1 or more, the process would grow without end."""
        return spectral_radius(self.K)

    @property
    def mean_lag(self) -> float:
        """The mean time from parent to child, within `max_lag`."""
        return self._mean(0, self.max_lag)

    @property
    def mean_distance(self) -> float | None:
        """The mean distance from parent to child, within `max_distance`."""
        return None if self.max_distance is None else self._mean(1, self.max_distance)

    def _mean(self, axis: int, limit: float) -> float:
        dispersal = self.process.triggering.dispersal
        other, own = (dispersal.kernel(own).margins[axis].mean(limit) for own in (False, True))
        within, total = self.K.diagonal() @ self.events.counts, self.K.sum(axis=1) @ self.events.counts
        return float(other + (own - other) * (within / total if total > 0 else 0.0))

    def triggering(self, node: Array, t: Array, xy: Array | None = None) -> Array:
        """Return the intensity that the fitted events add for each node at (n,) times and (n, 2) places.

        Without `xy`, return the rate per unit time over all places.
        """
        places = None if xy is None else np.asarray(xy, float)
        return self.process.triggering.intensity(self.events, np.asarray(node), np.asarray(t, float), places)

    @cached_property
    def P(self) -> sparse.csc_array:
        """``P[i, j]`` is the probability that event i triggered event j, and ``P[j, j]`` that j is background."""
        return self._found_P(None, silent) if self.stored_P is None else self.stored_P

    def _found_P(self, client: Any, progress: Progress) -> sparse.csc_array:
        budget = memory_budget(self.memory)
        return parent_probabilities(self.process, self.intensities, self.max_parents, budget, client, progress)

    @cached_property
    def p_left_out(self) -> Array:
        """What each column of `P` lacks of 1: the probability of the parents that it does not list."""
        missing = 1 - np.add.reduceat(self.P.data, self.P.indptr[:-1])
        return np.where(missing > 1e-9, missing, 0.0)

    @cached_property
    def parents(self) -> pd.DataFrame:
        """Each event's `row`, `node`, `p_background`, likeliest `parent_row` and `p_parent`, in input order."""
        events = self.events
        parent, probability = likeliest(self.P)
        parent_row = pd.arrays.IntegerArray(events.row[parent].astype(np.int64), parent < 0)
        columns = {"row": events.row, "node": self._labels(events.node), "p_background": self.p_background}
        frame = pd.DataFrame({**columns, "parent_row": parent_row, "p_parent": probability}, copy=False)
        return frame.take(np.argsort(events.row, kind="stable")).reset_index(drop=True)

    @cached_property
    def edge_arrays(self) -> dict[str, Array]:
        """The columns of `edges`, with `source` and `target` as positions in `nodes`."""
        return self._assessment.edges if self.stored_edges is None else self.stored_edges

    @property
    def p_triggering(self) -> float:
        """The p-value of there being any triggering at all. No edge has a smaller q-value."""
        if self.stored_edges is None:
            return self._assessment.p_triggering
        # For a fit that was saved without it, the least q-value is Simes's test of all edges.
        least = float(self.stored_edges["q_value"].min(initial=1))
        return least if self.stored_p_triggering is None else self.stored_p_triggering

    @cached_property
    def _assessment(self) -> Assessment:
        return self._assess(None, silent)

    def _assess(self, client: Any, progress: Progress) -> Assessment:
        controlled, learnt = getattr(self.model, "controlled", False), self.model is not None
        known = self.known_design
        design = known if known is not None and known.serves(self.process) else Design(self.process, self.memory)
        given = self.process, design, self.background_at_events, self.edge_prior
        assessment = assess_edges(*given, controlled, learnt, client, progress)
        design.forget()
        return assessment

    def compute(self, *names: Literal["edges", "P"], client: Any = None, progress: Progress | None = None) -> None:
        """Work out `edges` or `P` now and not on first use, with a Dask `client` and `progress` as in `Hawkes.fit`."""
        # This is where `cached_property` keeps its values.
        known, progress = vars(self), progress or silent
        if "edges" in names and self.stored_edges is None and "_assessment" not in known:
            known["_assessment"] = self._assess(client, progress)
        if "P" in names and self.stored_P is None and "P" not in known:
            known["P"] = self._found_P(client, progress)

    def assessed(self, only_if_done: bool = False) -> Self:
        """Return the fit with its tests stored, so that no copy of it runs them again."""
        if only_if_done and "_assessment" not in vars(self):
            return self
        return replace(self, stored_edges=self.edge_arrays, stored_p_triggering=self.p_triggering, known_design=None)

    @cached_property
    def edges(self) -> pd.DataFrame:
        """One row for each positive entry of K, surest first.

        `p_value` tests the edge by its likelihood ratio, `q_value` is the false-discovery rate over
        all pairs of nodes, and `lower` and `upper` bound a 95% interval for `weight`.
        """
        columns = self.edge_arrays
        return pd.DataFrame(
            {**columns, "source": self._labels(columns["source"]), "target": self._labels(columns["target"])}
        )

    def _labels(self, positions: Array) -> Any:
        return pd.Series(self.events.labels).infer_objects().array.take(positions)

    def graph(self) -> "networkx.DiGraph":
        """Return the network, with `events` on each node and the columns of `edges` on each edge."""
        import networkx

        graph = networkx.DiGraph()
        graph.add_nodes_from(
            (label, {"events": int(n)}) for label, n in zip(self.nodes, self.events.counts, strict=True)
        )
        columns, labels = dict(self.edge_arrays), self.events.labels
        ends = labels[columns.pop("source")], labels[columns.pop("target")]
        graph.add_edges_from(zip(*ends, pd.DataFrame(columns).to_dict("records"), strict=True))
        return graph

    def save(self, path: str | PathLike[str]) -> None:
        """Write the whole fit to one ``.npz`` file, which `mstpp.load` reads."""
        # With its P and edges stored, a reload computes neither again.
        write_archive(replace(self.assessed(), stored_P=self.P), path)


def fit_fields(process: Process, intensities: Intensities) -> dict[str, Any]:
    """Return the fields of a `Fit` that hold its model. They are flat, since their names are the saved format."""
    dispersal = process.triggering.dispersal
    other, *own = dispersal.kernels
    return {
        "events": process.events,
        "K": process.triggering.K,
        "time": other.time,
        "space": other.space,
        "self_time": own[0].time if own else None,
        "self_space": own[0].space if own else None,
        "joint_kernels": () if isinstance(other, Product) else dispersal.kernels,
        "staircase": dispersal.support.steps,
        "background": process.background,
        "max_lag": dispersal.support.max_lag,
        "max_distance": dispersal.support.max_distance,
        "background_at_events": intensities.background,
        "intensity_at_events": intensities.total,
        "left_out_weights": intensities.weights,
    }
