"""The model that users build: a time kernel, a space kernel and a background."""

import warnings
from dataclasses import dataclass, field, replace
from os import PathLike
from time import perf_counter
from types import NoneType
from typing import Any, Literal, TypedDict, Unpack

import numpy as np
import pandas as pd
from scipy import sparse
from threadpoolctl import threadpool_limits

from mstpp._core.arrays import Array
from mstpp._core.machine import memory_budget, release_memory
from mstpp._core.progress import Progress, silent
from mstpp._core.records import Record
from mstpp.backgrounds import GaussianBumps, Learnt
from mstpp.backgrounds.base import Background, FittedBackground, Given
from mstpp.errors import FitWarning, InputError, check_count, check_positive, unsupported_marks
from mstpp.events import Events
from mstpp.fitting.cautions import cautions
from mstpp.fitting.em import settings as em
from mstpp.fitting.em.checkpoint import Checkpoint
from mstpp.fitting.em.driver import Driver
from mstpp.fitting.prior import EdgePrior, mask_matrix
from mstpp.fitting.result import Fit, fit_fields
from mstpp.kernels import Exponential, Gaussian, RadialHistogram, SpaceKernel, TimeHistogram, TimeKernel
from mstpp.kernels.base import Kernel
from mstpp.kernels.joint import Product


class Settings(TypedDict, total=False):
    """The arguments of `Hawkes`, which its presets take too."""

    time: TimeKernel
    space: SpaceKernel | None
    background: Background | FittedBackground
    max_lag: float | None
    max_distance: float | None
    separate_self: bool | None
    symmetric: bool
    mask: Any
    shrinkage: float | Literal["auto", "pooled"]
    tolerance: float
    max_iterations: int
    mixture: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class Hawkes(Record):
    """A multivariate spatiotemporal Hawkes model (Yuan et al. 2019, Equation 3.1), fitted by EM.

    ``lambda_v(t, s) = background_v(t, s) + sum over t_i < t of K[u_i, v] * time(t - t_i) * space(s - s_i)``

    Parameters
    ----------
    time, space : kernels from `mstpp.kernels`
        With ``space=None``, places are ignored.
    background : from `mstpp.backgrounds`
        A `FittedBackground` is a known shape, of which only each node's amount is learnt.
    max_lag, max_distance : float, optional
        The furthest that a child lies from its parent, in the events' units. By default they come from the data.
    separate_self : bool, optional
        Learn one pair of kernels for a node's own events, and another for other nodes' events. By
        default, histogram kernels are separated if the two kinds of pair clearly differ.
    symmetric : bool
        Require ``K[u, v] == K[v, u]``.
    mask : optional
        The edges that may exist: a list of (source, target) labels, a DataFrame with those two
        columns, or a (nodes, nodes) array in the order of ``events.nodes``.
    shrinkage : "pooled", float or "auto"
        "pooled" learns from all edges how many exist and how heavy they are, so that chance does not inflate K.
        0 is plain maximum likelihood. A larger number draws each entry of K toward the mean weight, with the force
        of so many children, and "auto" chooses that on held-out events.
    tolerance : float
        Stop when a run of steps gains less log-likelihood than this for each event. An edge beyond the
        first 20,000 counts as 300 events.
    max_iterations : int
        The most sweeps over the pairs.
    mixture : bool
        In place of two histograms, learn one smooth mixture over lag and distance together. See `multiscale`.

    Examples
    --------
    >>> from mstpp.kernels import Exponential, Gaussian
    >>> K = [[0, 0.5], [0, 0]]  # Each event of a triggers half an event of b.
    >>> drawn = mstpp.simulate(K, 2.0, Exponential(1.0), Gaussian(0.01), duration=200, nodes=["a", "b"])
    >>> fit = mstpp.Hawkes.multiscale().fit(drawn.events)
    >>> fit.edges.query("q_value < 0.05")[["source", "target", "weight"]].round(1)
      source target  weight
    0      a      b     0.5
    """

    time: TimeKernel = field(default_factory=TimeHistogram)
    space: SpaceKernel | None = field(default_factory=RadialHistogram)
    background: Background | FittedBackground = field(default_factory=Learnt)
    max_lag: float | None = None
    max_distance: float | None = None
    separate_self: bool | None = None
    symmetric: bool = False
    mask: Any = None
    shrinkage: float | Literal["auto", "pooled"] = "pooled"
    tolerance: float = 1e-6
    max_iterations: int = 2000
    mixture: bool = False

    def __post_init__(self) -> None:
        kinds: dict[str, list[type]] = {
            "time": [TimeKernel],
            "space": [SpaceKernel, NoneType],
            "background": [Background, FittedBackground],
        }
        for name, allowed in kinds.items():
            if not isinstance(part := getattr(self, name), tuple(allowed)):
                raise InputError(
                    f"{name} must be a {allowed[0].__name__}, but it is {part!r}. "
                    "See mstpp.kernels and mstpp.backgrounds."
                )
        for name in ("max_lag", "max_distance", "tolerance"):
            if getattr(self, name) is not None:
                check_positive(name, getattr(self, name))
        if self.shrinkage not in (0, "auto", "pooled"):
            check_positive("shrinkage", self.shrinkage)
        check_count("max_iterations", self.max_iterations)
        if self.space is None and self.max_distance is not None:
            raise InputError("max_distance is set, but a temporal model ignores places. Drop one of the two.")
        tied = isinstance(self.background, GaussianBumps) and self.background.tied
        if tied and (type(self.space) is not Gaussian or self.separate_self or self.space.fixed):
            raise InputError("Tying eta to sigma needs one Gaussian space kernel whose sigma is learnt.")
        if self.mixture and not all(map(_is_open_histogram, Product(self.time, self.space).margins)):
            raise InputError(
                "The multiscale model learns its own kernel. Leave out time and space, or give space=None."
            )
        if isinstance(self.mask, pd.DataFrame):
            ends = self.mask[["source", "target"]] if {"source", "target"} <= set(self.mask) else self.mask.iloc[:, :2]
            object.__setattr__(self, "mask", list(ends.itertuples(index=False, name=None)))
        if sparse.issparse(self.mask) or isinstance(self.mask, np.ndarray):
            object.__setattr__(self, "mask", sparse.csr_array(self.mask != 0))
        elif self.mask is not None:
            object.__setattr__(self, "mask", tuple(map(tuple, self.mask)))
            if any(len(edge) != 2 for edge in self.mask):
                raise InputError("A mask lists (source, target) pairs. To give a matrix, use a NumPy array.")

    @classmethod
    def multiscale(cls, **settings: Unpack[Settings]) -> "Hawkes":
        """One smooth kernel over lag and distance together, on a support that follows from the density of the events.

        It is the command's default. `max_lag` and `max_distance` cap its support, and ``space=None`` ignores places.
        Its `tolerance` is 2e-5, since neighbouring shapes go on trading weight long after the kernel has settled.
        """
        return replace(cls(mixture=True, tolerance=2e-5), **settings)

    @classmethod
    def nonparametric(cls, **settings: Unpack[Settings]) -> "Hawkes":
        """Histogram kernels in time and space (Algorithm 3.2), as in ``Hawkes()``."""
        return cls(**settings)

    @classmethod
    def parametric(cls, **settings: Unpack[Settings]) -> "Hawkes":
        """An exponential kernel in time and a Gaussian in space (Algorithm 3.1)."""
        return replace(cls(time=Exponential(), space=Gaussian()), **settings)

    @classmethod
    def temporal(cls, **settings: Unpack[Settings]) -> "Hawkes":
        """An exponential kernel in time, and no space (Equation 2.2)."""
        return replace(cls(time=Exponential(), space=None), **settings)

    def allowed(self, events: Events) -> sparse.csr_array:
        """Return `mask` as a boolean matrix in the order of ``events.nodes``; for a symmetric model, both ways."""
        mask = mask_matrix(self.mask, events.nodes)
        return sparse.csr_array(mask + mask.T) if self.symmetric else mask

    def edge_prior(self, events: Events) -> EdgePrior:
        """Return what the settings say of K, for the nodes of `events`."""
        return EdgePrior(self.symmetric, None if self.mask is None else self.allowed(events))

    @property
    def controlled(self) -> bool:
        """Whether an edge must beat a control for fixed places."""
        return isinstance(self.background, Background) and self.background.controlled

    def fit(
        self,
        events: Events,
        *,
        start: Fit | None = None,
        memory: float | str | None = None,
        max_parents: int | None = None,
        checkpoint: str | PathLike[str] | None = None,
        client: Any = None,
        progress: Progress | None = None,
    ) -> Fit:
        """Fit the model. The same events always give the same answer.

        Parameters
        ----------
        events : Events
        start : Fit, optional
            An earlier fit, on these or fewer events, whose K, kernels and support to start from.
        memory : bytes or a size such as "4GB", optional
            Pairs beyond this budget are kept in a temporary file. The default is half of the machine's memory.
        max_parents : int, optional
            Keep only this many parents for each event in P.
        checkpoint : path, optional
            Save progress here. The same call continues from it, even from the end: delete it once the fit is saved.
        client : dask.distributed.Client, optional
            Hold and sweep the pairs on its workers.
        progress : callable, optional
            Called with the stage's name, the steps done, and their expected total or None.
        """
        began = perf_counter()
        self._check(events, start)
        if max_parents is not None:
            check_count("max_parents", max_parents)
        budget, earlier = memory_budget(memory), None if start is None else start.process
        origin = None if start is None else (start.K, start.time, start.space)
        saved = Checkpoint(checkpoint, (self, events.content, origin))
        # The sweeps use every core already, and idle BLAS threads would spin against them.
        with threadpool_limits(1):
            estimate = Driver(self._settings(events), events, budget, client, progress or silent).run(earlier, saved)
        release_memory()
        fit = Fit(
            **fit_fields(estimate.process, estimate.intensities),
            model=self,
            log_likelihood=estimate.log_likelihood,
            history=np.array(estimate.state.history),
            converged=estimate.state.converged,
            shrinkage=estimate.state.prior.strength,
            known_design=estimate.design,
            ratio_without_trend=estimate.ratio_without_trend,
            max_parents=max_parents,
            memory=budget,
        )
        doubts = list(cautions(fit, penalised=bool(self.shrinkage)))
        if saved.refused:
            doubts.append(FitWarning("A checkpoint from other data or settings was found, and was not used."))
        for warning in doubts:
            warnings.warn(warning, stacklevel=2)
        fit = fit.assessed(only_if_done=True)
        return replace(fit, warnings=tuple(map(str, doubts)), seconds={"fit": perf_counter() - began})

    def _settings(self, events: Events) -> em.Settings:
        return em.Settings(
            kernel=Product(self.time, self.space),
            background=Given(self.background) if isinstance(self.background, FittedBackground) else self.background,
            prior=self.edge_prior(events),
            max_lag=self.max_lag,
            max_distance=self.max_distance,
            separate_self=self.separate_self,
            shrinkage=self.shrinkage,
            tolerance=self.tolerance,
            max_iterations=self.max_iterations,
            mixture=self.mixture,
        )

    def _check_marks(self, mark: Array) -> None:
        tied = isinstance(self.background, GaussianBumps) and self.background.tied
        if tied or (not self.mixture and any(part.binned for part in Product(self.time, self.space).margins)):
            raise unsupported_marks("This model")
        if np.isnan(mark).all() or np.nanmin(mark) == np.nanmax(mark):
            raise InputError("The marks are all blank, or all the same, so they can explain nothing. Leave out --mark.")

    def _check(self, events: Events, start: Fit | None) -> None:
        if not isinstance(events, Events):
            raise InputError(
                f"fit needs Events, but was given a {type(events).__name__}. Pass it through mstpp.read_events."
            )
        if len(events) < 2:
            raise InputError(f"A fit needs at least 2 events, but there {'is 1' if len(events) else 'are none'}.")
        if events.t[0] == events.t[-1]:
            raise InputError(
                "All events have the same time, so none can have triggered another. Check the time column."
            )
        if events.mark is not None:
            self._check_marks(events.mark)
        if self.space is not None and events.xy is None:
            raise InputError(
                "The events have no places. Name their columns, or use the temporal model (--model temporal)."
            )
        if start is None:
            return
        units = {"times": (start.events.time_unit, events.time_unit)}
        if self.space is not None and start.space is not None:
            units["distances"] = (str(start.events.distance_unit), str(events.distance_unit))
        for name, (before, now) in units.items():
            if before != now:
                raise InputError(
                    f"The fit to start from has {name} in {before}, but these events have them in {now}. "
                    "Read both files in the same way, so that their units agree."
                )


def _is_open_histogram(kernel: Kernel) -> bool:
    return kernel.binned and kernel.bin_edges is None
