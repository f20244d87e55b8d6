"""The network Hawkes process of Linderman and Adams (2014): a spike-and-slab prior on K."""

import warnings
from dataclasses import dataclass, field, fields, replace
from itertools import count
from os import PathLike
from time import perf_counter
from typing import Any

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from mstpp._core.machine import memory_budget, thread_map
from mstpp._core.progress import Progress, silent
from mstpp.errors import FitWarning, InputError, check_count, check_positive, unsupported_marks
from mstpp.events import Events
from mstpp.fitting.bayesian.design import arrange
from mstpp.fitting.bayesian.kernels import mean_kernel
from mstpp.fitting.bayesian.result import BayesianFit, summarise_edges
from mstpp.fitting.bayesian.sampler import Chain, Draws, Slab
from mstpp.fitting.cautions import cautions
from mstpp.fitting.model import Hawkes
from mstpp.fitting.result import Fit, fit_fields
from mstpp.kernels import Exponential, Gaussian, SpaceKernel, TimeKernel
from mstpp.pairs.support import Support
from mstpp.process.conditional import Intensities, Process
from mstpp.process.triggering import Triggering

_KEPT_MASS = 0.999
_MOST_R_HAT = 1.1


@dataclass(frozen=True, eq=False, kw_only=True)
class BayesianHawkes(Hawkes):
    """A Hawkes model in which each edge exists or not, fitted by Gibbs sampling.

    ``K[u, v] = A[u, v] * W[u, v]``, where ``A ~ Bernoulli(edge_probability)`` and ``W`` is gamma with
    shape `weight_shape` and mean `mean_weight`. An EM fit sets the support and the background's shape;
    A, W, the kernels and each node's background rate are sampled. Every setting of `Hawkes` applies,
    except `shrinkage`. The kernels default to an exponential and a Gaussian.

    Parameters
    ----------
    edge_probability, mean_weight : float, optional
        By default both are learnt, apart for a node's edge to itself and for other edges.
    weight_shape : float
        1 makes the weights exponential. Larger values rule out edges that exist but are tiny.
    draws, warmup : int
        The sweeps that each chain keeps, and those that it discards first.
    chains : int
        They start in turn from the EM fit and from a network with no edges.
    seed : int
    """

    time: TimeKernel = field(default_factory=Exponential)
    space: SpaceKernel | None = field(default_factory=Gaussian)
    edge_probability: float | None = None
    mean_weight: float | None = None
    weight_shape: float = 1.0
    draws: int = 400
    warmup: int = 150
    chains: int = 2
    seed: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.shrinkage not in (0, "pooled"):
            raise InputError("The Bayesian model takes no shrinkage, since its prior shrinks K already. Drop it.")
        if self.mixture:
            raise InputError("The Bayesian model cannot sample the multiscale kernel. Give it time and space kernels.")
        check_positive("weight_shape", self.weight_shape)
        for name in ("edge_probability", "mean_weight"):
            if getattr(self, name) is not None:
                check_positive(name, getattr(self, name))
        if self.edge_probability is not None and self.edge_probability >= 1:
            raise InputError(f"edge_probability must be below 1, but it is {self.edge_probability!r}.")
        for name, least in (("draws", 4), ("warmup", 0), ("chains", 1), ("seed", 0)):
            check_count(name, getattr(self, name), least)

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
    ) -> BayesianFit:
        """Sample the posterior. The arguments are those of `Hawkes.fit`.

        `start`, `checkpoint` and `client` serve the EM fit alone. The sampler runs in this process,
        and refuses pairs that do not fit in `memory`.
        """
        began = perf_counter()
        if getattr(events, "mark", None) is not None:
            raise unsupported_marks("The Bayesian model")
        plain = Hawkes(**{item.name: getattr(self, item.name) for item in fields(Hawkes)})
        with warnings.catch_warnings():
            # They would describe a fit that the user never sees.
            warnings.filterwarnings("ignore", category=UserWarning)
            first = plain.fit(
                events,
                start=start,
                memory=memory,
                max_parents=max_parents,
                checkpoint=checkpoint,
                client=client,
                progress=progress,
            )
        fit = self._sample(first, progress or silent)
        found = list(cautions(fit, penalised=True))
        worst = fit.posterior.loc[fit.posterior["r_hat"].idxmax()]
        if worst["r_hat"] > _MOST_R_HAT:
            message = (
                f"The chains disagree: R-hat is {worst['r_hat']:.2f} for {worst['parameter']}, and should be below "
                f"{_MOST_R_HAT}. Treat the probabilities as rough, or raise draws and warmup."
            )
            found.append(FitWarning(message))
        for warning in found:
            warnings.warn(warning, stacklevel=2)
        return replace(
            fit,
            converged=bool(worst["r_hat"] <= _MOST_R_HAT),
            warnings=tuple(map(str, found)),
            seconds={"fit": perf_counter() - began},
        )

    def _trimmed(self, triggering: Triggering) -> Triggering:
        """Cut a support that the user did not set where the kernels have almost nothing left: pairs cost time."""
        dispersal, support = triggering.dispersal, triggering.dispersal.support

        def cut(axis: int, limit: float) -> float:
            margins = [kernel.margins[axis] for kernel in dispersal.kernels]
            return limit if margins[0].binned else min(limit, max(margin.quantile(_KEPT_MASS) for margin in margins))

        max_distance = support.max_distance and (self.max_distance or cut(1, support.max_distance))
        trimmed = Support(self.max_lag or cut(0, support.max_lag), max_distance)
        return replace(triggering, dispersal=replace(dispersal, support=trimmed))

    def _sample(self, first: Fit, progress: Progress) -> BayesianFit:
        start, done = replace(first.process, triggering=self._trimmed(first.process.triggering)), count(1)
        # Each chain has its own work arrays, as long as the pairs.
        budget = memory_budget(first.memory) / (0.5 + self.chains / 4)
        design = arrange(start.events, start.triggering.dispersal, self.edge_prior(start.events), budget)
        prior, total = Slab(self.edge_probability, self.mean_weight, self.weight_shape), self.warmup + self.draws
        streams = np.random.default_rng(self.seed).spawn(self.chains)
        chains = [Chain(start, first.intensities, design, prior, rng, k % 2 == 1) for k, rng in enumerate(streams)]

        def run(chain: Chain) -> Draws:
            return chain.run(self.warmup, self.draws, lambda: progress("sampling", next(done), total * self.chains))

        with threadpool_limits(1):
            return self._result(first, chains[0], list(thread_map(run, chains)))

    def _result(self, start: Fit, chain: Chain, kept: list[Draws]) -> BayesianFit:
        design, n = chain.design, len(start.events)
        probability, counts, p_pair, p_background = (
            np.mean([getattr(draws, name) for draws in kept], axis=0)
            for name in ("probability", "counts", "p_pair", "p_background")
        )
        weights = sparse.vstack([row for draws in kept for row in draws.weights], format="csr").tocsc()
        edges = summarise_edges(design, weights, probability, len(kept))
        # The sampler's prior makes no allowance for a flexible kernel, or for the choice of its support.
        edges["q_value"] = np.maximum(edges["q_value"], start.p_triggering)
        K = design.edges.matrix(edges["weight"])
        order = np.lexsort((edges["source"], -edges["weight"], edges["p_value"]))
        order = order[edges["weight"][order] > 0]

        sampled = [kernels for draws in kept for kernels in draws.kernels]
        kernels = tuple(mean_kernel(draws) for draws in zip(*sampled, strict=True))
        mean = np.zeros(len(design.loop))
        mean[design.variable] = edges["weight"]
        chain.move_to(mean, counts, kernels)
        intensity, background = chain.intensity(), start.background_counts

        child, every = np.repeat(design.cell_child, np.diff(design.cell_starts)), np.arange(n)
        listed = np.flatnonzero(p_pair)
        if start.max_parents is not None:
            listed = listed[np.lexsort((-p_pair[listed], child[listed]))]
            listed = listed[np.arange(len(listed)) - np.searchsorted(child[listed], child[listed]) < start.max_parents]
        ends = np.append(design.parent[listed], every), np.append(child[listed], every)
        factors = np.divide(counts, background, out=np.zeros(len(background)), where=background > 0)
        process = Process(start.events, start.background.scaled(factors), Triggering(K, chain.dispersal))
        return BayesianFit(
            **fit_fields(process, Intensities(chain.counts[start.events.node] * chain.shape, intensity)),
            model=self,
            log_likelihood=chain.log_likelihood(intensity),
            max_parents=start.max_parents,
            memory=start.memory,
            stored_P=sparse.csc_array((np.append(p_pair[listed], p_background), ends), (n, n)),
            stored_edges={name: values[order] for name, values in edges.items()},
            ratio_without_trend=start.ratio_without_trend,
            stored_p_triggering=start.p_triggering,
            trace={
                name: np.array([[sweep[name] for sweep in draws.trace] for draws in kept], float)
                for name in kept[0].trace[0]
            },
        )
