"""The model that users build: fields, covariates, repeat places and triggering, each of which is optional."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from time import perf_counter
from typing import Any, Literal, TypedDict, Unpack

import jax
from threadpoolctl import threadpool_limits

from mstpp._core.records import UNSAVED, Record
from mstpp.cox.cautions import cautions
from mstpp.cox.covariates import Covariates, read_covariates
from mstpp.cox.fields import VAE, Field, GaussianProcess
from mstpp.cox.result import CoxFit
from mstpp.cox.scoring import OUTSIDE
from mstpp.errors import (
    DataWarning,
    FitWarning,
    InputError,
    check_count,
    check_positive,
    import_extra,
    unsupported_marks,
)
from mstpp.events import Events
from mstpp.kernels import Exponential, Gaussian, SpaceKernel, TimeKernel

# K has a posterior for every pair of nodes, and each draw of it is kept.
_MOST_NODES = 200


class Settings(TypedDict, total=False):
    """The arguments of `CoxHawkes`, which its presets take too."""

    time: TimeKernel
    space: SpaceKernel
    trigger: bool
    time_field: Field | None
    space_field: Field | None
    repeat_places: bool
    max_lag: float | None
    max_distance: float | None
    priors: Mapping[str, Any]


@dataclass(frozen=True, eq=False, kw_only=True)
class CoxHawkes(Record):
    """A Hawkes process on a log-Gaussian Cox background (Miscouridou et al. 2023; Manring et al. 2025, Equation 6).

    ``lambda_v(t, s) = exp(a_v + f_t(t)) * (exp(f_s(s) + X(s) @ w) + repeat places at s)
    + sum over t_i < t of K[u_i, v] * time(t - t_i) * space(s - s_i)``

    The nodes share the fields f_t and f_s and the weights w of the covariates X. Each has its own intercept a_v.

    Parameters
    ----------
    time, space : kernels from `mstpp.kernels`, or your own
    trigger : bool
        Without it, K is 0.
    time_field, space_field : GaussianProcess, VAE or None
        The priors of f_t and f_s. None makes a field flat.
    repeat_places : bool
        Let the background return to where events have been, so that a fixed address is not taken
        for contagion. The papers' model has no such term.
    max_lag, max_distance : float, optional
        The furthest that a child lies from its parent, in the events' units. By default they follow the kernels.
    priors : dict of numpyro distributions
        Priors in the events' units, by the names that `CoxFit.draws` uses: ``K``, ``time_rate``,
        ``space_sigma``, ``rate``, ``weights``, ``mixture``, ``space_field_length`` and so on.
        They are not saved with a fit.
    """

    time: TimeKernel = field(default_factory=Exponential)
    space: SpaceKernel = field(default_factory=Gaussian)
    trigger: bool = True
    time_field: Field | None = field(default_factory=GaussianProcess)
    space_field: Field | None = field(default_factory=GaussianProcess)
    repeat_places: bool = True
    max_lag: float | None = None
    max_distance: float | None = None
    priors: Mapping[str, Any] = field(default_factory=dict, metadata=UNSAVED)

    def __post_init__(self) -> None:
        for name, kind in (("time", TimeKernel), ("space", SpaceKernel)):
            if not isinstance(getattr(self, name), kind):
                raise InputError(
                    f"{name} must be a {kind.__name__} from mstpp.kernels, but it is {getattr(self, name)!r}. "
                    "For no triggering, pass trigger=False."
                )
        for dimension, name in enumerate(("time_field", "space_field"), 1):
            part = getattr(self, name)
            if not isinstance(part, Field | None):
                raise InputError(f"{name} must be a GaussianProcess, a VAE or None, but it is {part!r}.")
            if isinstance(part, VAE) and part.dimension != dimension:
                raise InputError(f"{name} was given {part!r}, which was trained for the other axis. Swap the two.")
        for name in ("max_lag", "max_distance"):
            if getattr(self, name) is not None:
                check_positive(name, getattr(self, name))
        if not isinstance(self.priors, Mapping):
            raise InputError(f"priors must map parameters' names to distributions, but it is {self.priors!r}.")

    @property
    def controlled(self) -> bool:
        """Whether an edge must beat a control for fixed places."""
        return self.repeat_places

    @classmethod
    def poisson(cls, **settings: Unpack[Settings]) -> "CoxHawkes":
        """A constant rate; with covariates, Poisson regression."""
        return replace(cls(trigger=False, time_field=None, space_field=None, repeat_places=False), **settings)

    @classmethod
    def lgcp(cls, **settings: Unpack[Settings]) -> "CoxHawkes":
        """A log-Gaussian Cox process: the two fields, with no triggering and no repeat places."""
        return replace(cls(trigger=False, repeat_places=False), **settings)

    @classmethod
    def hawkes(cls, **settings: Unpack[Settings]) -> "CoxHawkes":
        """Triggering on a background that is constant, or follows the covariates alone."""
        return replace(cls(time_field=None, space_field=None, repeat_places=False), **settings)

    def fit(
        self,
        events: Events,
        *,
        covariates: Any = None,
        method: Literal["svi", "nuts"] = "svi",
        draws: int = 1000,
        chains: int = 4,
        warmup: int = 300,
        max_steps: int = 10_000,
        seed: int = 0,
        progress: Callable[[str, int, int | None], None] | None = None,
    ) -> CoxFit:
        """Draw from the posterior. Events outside ``events.region`` are left out and counted.

        Parameters
        ----------
        events : Events
        covariates : Covariates, path or GeoDataFrame, optional
            See `read_covariates`, which also picks columns.
        method : {"svi", "nuts"}
            SVI fits a multivariate normal guide. NUTS starts from that guide, and is exact but far slower.
        draws : int
            Posterior draws; for NUTS, in each chain.
        chains, warmup : int
            For NUTS: the chains, and the steps of each that are discarded.
        max_steps : int
            The most steps of SVI, which stops sooner once it has converged.
        progress : callable, optional
            Called with the stage's name, the steps done, and their total or None.
        """
        import_extra("numpyro", "cox")
        from mstpp.cox.inference import Run, infer, sampling_cautions
        from mstpp.cox.problem import Problem

        began = perf_counter()
        if method not in ("svi", "nuts"):
            raise InputError(f"method must be 'svi' or 'nuts', but it is {method!r}.")
        counts = {"draws": (draws, 4), "chains": (chains, 1), "warmup": (warmup, 1), "max_steps": (max_steps, 1)}
        for name, (value, least) in {**counts, "seed": (seed, 0)}.items():
            check_count(name, value, least)
        inside = _usable(events)
        if events.mark is not None:
            raise unsupported_marks("Cox-Hawkes")
        if covariates is not None and not isinstance(covariates, Covariates):
            covariates = read_covariates(covariates, inside)
        # The matrices are small, and idle BLAS threads would spin against XLA's.
        with jax.enable_x64(True), threadpool_limits(1):
            run = Run(method, draws, chains, warmup, max_steps, seed)
            fit, evident = infer(Problem(self, inside, covariates), run, progress or (lambda *_: None))
            found = [*cautions(fit, evident), *map(FitWarning, sampling_cautions(fit))]
        if len(inside) < len(events):
            found.insert(
                0, DataWarning(f"{len(events) - len(inside):,} events lie outside the region, and were left out.")
            )
        for warning in found:
            warnings.warn(warning, stacklevel=2)
        return replace(fit, warnings=tuple(map(str, found)), seconds={"fit": perf_counter() - began})


def _usable(events: Events) -> Events:
    """Return the events within their region, or refuse them."""
    if not isinstance(events, Events):
        raise InputError(
            f"fit needs Events, but was given a {type(events).__name__}. Pass it through mstpp.read_events."
        )
    if events.xy is None or events.region is None:
        raise InputError("The events have no places, which a Cox model needs. Name their columns, or use mstpp fit.")
    if len(events.nodes) > _MOST_NODES:
        raise InputError(
            f"There are {len(events.nodes):,} nodes, and a Cox model takes at most {_MOST_NODES}. "
            "Keep the busiest (--min-events), merge them, or use mstpp fit."
        )
    inside = events.select(events.region.contains(*events.xy.T), OUTSIDE)
    if len(inside) < 2:
        raise InputError(f"A fit needs at least 2 events in the region, but it holds {len(inside)} of {len(events)}.")
    if inside.t[0] == inside.t[-1]:
        raise InputError("All events have the same time. Check the time column.")
    return inside
