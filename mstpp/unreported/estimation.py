"""Estimate a Hawkes process from the part of it that was reported."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import count
from time import perf_counter
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
import shapely
from threadpoolctl import threadpool_limits

from mstpp._core.arrays import Seed
from mstpp.backgrounds import Learnt, Uniform
from mstpp.errors import DataWarning, FitWarning, InputError, check_count, import_extra
from mstpp.events import Events, Region
from mstpp.fitting import Hawkes
from mstpp.simulation.result import most_events
from mstpp.unreported.moments import match_moments
from mstpp.unreported.places import Centres, choose_scatter
from mstpp.unreported.process import MOST_BRANCHING, Parameters, Sample, Scene
from mstpp.unreported.reporting import Districts, Reporting, check_rate, resolve
from mstpp.unreported.result import Correction

Method: TypeAlias = Literal["moments", "wgan"]
Background: TypeAlias = Literal["learnt", "uniform"] | Centres
Progress: TypeAlias = Callable[[str, int, int | None], None]

_FEWEST_EVENTS = 50
_FEW_EVENTS = 1000


def correct(
    events: Events,
    reporting: Any,
    *,
    by: Any = None,
    method: Method = "moments",
    background: Background = "learnt",
    starts_empty: bool | None = None,
    bootstrap: int = 40,
    starts: int = 4,
    rounds: int = 150,
    seed: Seed = 0,
    progress: Progress | None = None,
) -> Correction:
    """Estimate the whole process behind `events`, each of which was reported independently with a known rate.

    The model is that of Das et al. (2025), with all nodes pooled:
    ``lambda(t, s) = background_rate * map(s) + branching_ratio * sum_i Exponential(t - t_i) * Gaussian(s - s_i)``,
    where the sum runs over all events, reported or not.

    Parameters
    ----------
    events : Events
        With or without places.
    reporting : float, mapping or Districts
        One rate in (0, 1], a rate for each label, or polygons with rates.
    by : str or (events,) array, optional
        The input column that a mapping's labels refer to, or the labels themselves. By default, the nodes.
    method : "moments" or "wgan"
        Match weighted pair counts, or train the paper's Wasserstein GAN (needs the ``unreported`` extra).
    background : "learnt", "uniform" or Centres
        The map: learnt from the rate-weighted events, even over the region, or given.
    starts_empty : bool, optional
        Whether the process began with the record, as a simulation does. By default the record's opening decides.
    bootstrap : int
        For `moments`, the simulated records behind the intervals.
    starts, rounds : int
        For `wgan`, how many generators to train, and how many updates each gets.
    progress : callable, optional
        Called with the stage's name, the steps done, and their total or None.
    """
    job = _Job(method, background, starts_empty, bootstrap, starts, rounds, progress or (lambda *_: None))
    (result,) = job.run(events, [(reporting, by)], seed)
    return result


def correct_over_rates(
    events: Events,
    rates: Sequence[float] = (0.1, 0.2, 0.3, 0.5, 0.7, 1.0),
    *,
    method: Method = "moments",
    background: Background = "learnt",
    starts_empty: bool | None = None,
    bootstrap: int = 40,
    starts: int = 4,
    rounds: int = 150,
    seed: Seed = 0,
    progress: Progress | None = None,
) -> dict[float, Correction]:
    """Return what `correct` gives at each of `rates`, for when the true rate is unknown. Naive EM runs once."""
    ordered = sorted({check_rate(rate) for rate in rates})
    check_count("The number of rates", len(ordered))
    job = _Job(method, background, starts_empty, bootstrap, starts, rounds, progress or (lambda *_: None))
    return dict(zip(ordered, job.run(events, [(rate, None) for rate in ordered], seed), strict=True))


@dataclass(frozen=True)
class _Job:
    method: Method
    background: Background
    starts_empty: bool | None
    bootstrap: int
    starts: int
    rounds: int
    progress: Progress

    def __post_init__(self) -> None:
        if self.method not in ("moments", "wgan"):
            raise InputError(f"method must be 'moments' or 'wgan', but it is {self.method!r}.")
        check_count("bootstrap", self.bootstrap, 5)
        check_count("starts", self.starts)
        check_count("rounds", self.rounds, 4)
        if self.method == "wgan":
            for module in ("equinox", "optax"):
                import_extra(module, "unreported")

    def run(self, events: Events, cases: list[tuple[Any, Any]], seed: Seed) -> list[Correction]:
        if not isinstance(events, Events):
            raise InputError(f"Events are needed, not a {type(events).__name__}. Pass it through mstpp.read_events.")
        rates = [resolve(events, reporting, by) for reporting, by in cases]
        if len(events) < _FEWEST_EVENTS:
            raise InputError(f"The correction needs at least {_FEWEST_EVENTS} events, but there are {len(events)}.")
        scenes = [self._scene(events, case[0], rate) for case, rate in zip(cases, rates, strict=True)]
        began = perf_counter()
        naive, naive_warnings = self._naive(events, scenes[0])
        seconds = {"naive": perf_counter() - began}
        results = []
        for rate, scene in zip(rates, scenes, strict=True):
            began = perf_counter()
            with threadpool_limits(1):
                result = self._estimate(events, rate, scene, naive, np.random.default_rng(seed))
            found = [*_cautions(result), *naive_warnings]
            seconds["fit"] = perf_counter() - began
            results.append(replace(result, warnings=tuple(map(str, found)), seconds=dict(seconds)))
            for warning in found:
                warnings.warn(warning, stacklevel=3)
        return results

    def _scene(self, events: Events, reporting: Any, rates: Reporting) -> Scene:
        if (total := rates.weights.sum()) > most_events() / 4:
            raise InputError(
                f"These rates imply {total:.3g} events in all, too many to simulate in memory. "
                "Check the rates, or use a shorter stretch of the record (--from, --to)."
            )
        region = home = None if events.xy is None else events.region
        if isinstance(reporting, Districts) and region is not None:
            home = Region.polygon(shapely.intersection(region.shape, shapely.union_all(reporting.polygons)))
        scatter = choose_scatter(self.background, events, rates.weights, home)
        tick = events.clock.tick if events.clock.lattice else 0.0
        scene = Scene(events.window, region, scatter, rates.rule, float(rates.rates.max()), tick, self.starts_empty)
        if isinstance(self.background, Centres) and scene.visible_share() < 0.01:
            raise InputError("Almost none of the centres' mass lies where the events do. Check their units and sigma.")
        return scene

    def _naive(self, events: Events, scene: Scene) -> tuple[Parameters, list[Warning]]:
        pooled = replace(events, node=np.zeros(len(events), np.int32), nodes=("all",))
        preset = Hawkes.parametric if scene.spatial else Hawkes.temporal
        model = preset(background=Uniform() if self.background == "uniform" else Learnt())
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            warnings.simplefilter("ignore", FitWarning)
            fit = model.fit(pooled, progress=lambda stage, done, total: self.progress("naive EM", done, total))
        # With given centres, both estimates count background events beyond the region too.
        share = scene.visible_share() if isinstance(self.background, Centres) else 1.0
        rate = float(fit.background_counts.sum()) / events.duration / share
        naive = Parameters(rate, float(fit.K.sum()), fit.mean_lag, fit.mean_distance)
        return naive, [FitWarning(f"Naive EM: {message}") for message in fit.warnings]

    def _estimate(
        self, events: Events, rates: Reporting, scene: Scene, naive: Parameters, rng: np.random.Generator
    ) -> Correction:
        data, steps = Sample(events.t, events.xy, rates.weights), count(1)
        reported = np.bincount(rates.group, minlength=len(rates.rates))
        columns = {"group": list(rates.names), "rate": rates.rates, "reported": reported}
        groups = pd.DataFrame({**columns, "estimated": reported / rates.rates})
        parts: dict[str, Any] = {"events": events, "method": self.method, "naive": naive, "groups": groups}
        if self.method == "moments":
            found = match_moments(
                events, data, scene, self.bootstrap, rng, lambda: self.progress("simulating", next(steps), None)
            )._asdict()
        else:
            from mstpp.unreported.wgan import train_wgan

            total = self.starts * self.rounds
            found = train_wgan(
                events,
                data,
                scene,
                naive,
                self.starts,
                self.rounds,
                rng,
                lambda: self.progress("training", next(steps), total),
            )._asdict()
        return Correction(**parts, _scene=found.pop("scene"), **found)


def _cautions(result: Correction) -> list[Warning]:
    found: list[Warning] = [FitWarning(message) for message in result.warnings]
    estimate, events = result.estimate, result.events
    if len(events) < _FEW_EVENTS:
        found.append(DataWarning(f"There are only {len(events):,} reported events, so the estimates are rough."))
    if not result.converged:
        remedy = "Raise the number of rounds." if result.method == "wgan" else "The model may not suit these events."
        found.append(FitWarning(f"The {result.method} estimate had not settled when it stopped. {remedy}"))
    if estimate.branching_ratio > MOST_BRANCHING - 0.005:
        found.append(FitWarning("The branching ratio reached its upper limit. The reporting rates may be too low."))
    if (lifetime := estimate.mean_lag / (1 - estimate.branching_ratio)) > events.duration / 5:
        found.append(
            FitWarning(
                f"A family of events lasts about {lifetime:.3g}, and the record only {events.duration:.3g}. "
                "Triggering that slow cannot be told from a drifting background."
            )
        )
    return found
