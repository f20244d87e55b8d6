"""Run the inference, and turn its draws into a fit."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpyro.diagnostics import effective_sample_size, split_gelman_rubin

from mstpp._core.arrays import Array
from mstpp._core.progress import Progress
from mstpp.cox import nuts
from mstpp.cox.likelihood import smooth_parts
from mstpp.cox.modes import Mode, best_mode, resized, triggering_is_evident
from mstpp.cox.problem import Problem
from mstpp.cox.result import CoxFit, point_estimate
from mstpp.cox.svi import fit_guide
from mstpp.fitting.result import fit_fields
from mstpp.pairs.support import Support
from mstpp.process.conditional import Intensities

_MOST_R_HAT = 1.05
_FEWEST_EFFECTIVE = 100


@dataclass(frozen=True)
class Run:
    """The settings of the inference, which `CoxHawkes.fit` describes."""

    method: str
    draws: int
    chains: int
    warmup: int
    max_steps: int
    seed: int


def infer(problem: Problem, run: Run, progress: Progress) -> tuple[CoxFit, bool]:
    """Return the fit, and whether it shows triggering beyond doubt. 64-bit JAX must be on."""
    rng = np.random.default_rng(run.seed)
    progress("finding the best mode", 0, None)
    mode = best_mode(problem)
    for last in (False, True):
        guide, bounds, converged = fit_guide(
            mode.target, mode.x, rng, run.max_steps, lambda n: progress("fitting by SVI", n, None)
        )
        mode = replace(mode, x=guide.mean)
        if last or (wider := resized(problem, mode, may_shrink=False)) is None:
            break
        mode = wider

    diagnostics: dict[str, Any] = {}
    if run.method == "nuts":
        total, sizes = run.chains * (run.warmup + run.draws), (run.chains, run.warmup, run.draws)
        positions, diverged = nuts.sample(
            mode.target, guide, rng, sizes, lambda n: progress("sampling by NUTS", n, total)
        )
    else:
        positions = guide.mean + guide.spread(rng.normal(size=(1, run.draws, len(guide.mean))))
    progress("summarising the draws", 0, None)
    draws, background = _summarised(problem, mode, positions)
    if run.method == "nuts":
        diagnostics = {"diverged": diverged, **_mixing(draws)}
        worst = max(np.max(values) for values in diagnostics["r_hat"].values())
        converged = bool(worst <= _MOST_R_HAT)

    kernels = problem.structure.kernels or (problem.model.time, problem.model.space)
    events, support = problem.events, Support(*mode.limits.tolist())
    process = point_estimate(events, problem.grid, problem.places, kernels, support, draws)
    triggered = process.triggering.intensity(events, events.node, events.t, problem.xy)
    fit = CoxFit(
        **fit_fields(process, Intensities(background, background + triggered)),
        model=problem.model,
        log_likelihood=float(draws["log_likelihood"].mean()),
        history=bounds,
        converged=converged,
        method=run.method,
        draws=draws,
        parameter_count=len(guide.mean),
        **diagnostics,
    )
    return fit, problem.model.trigger and triggering_is_evident(mode)


def _summarised(problem: Problem, mode: Mode, positions: Array) -> tuple[dict[str, Array], Array]:
    """Return each quantity as (chains, draws, ...), and the mean background at the events."""
    rows, background = [], np.zeros(len(problem.events))
    for x in positions.reshape(-1, positions.shape[-1]):
        values, terms = mode.target.details(x)
        levels, _, log_total = smooth_parts(values, problem.background, np)
        in_time = np.log(levels.max()) - values["time_field"].max()
        mixtures = values["node_mixture" if "node_mixture" in values else "mixture"]
        values["intercept"] = np.log(values["rate"] * mixtures[..., 0]) + in_time - log_total
        if "node_mixture" in values:
            values["mixture"] = np.average(mixtures, axis=0, weights=values["rate"])
        values["log_likelihood"] = terms.log_likelihood
        if problem.model.trigger:
            values["triggered_share"] = terms.triggered_count / (terms.triggered_count + terms.background_count)
        rows.append(values)
        background += terms.background[: len(background)]
    draws = {
        name: np.array([row[name] for row in rows]).reshape(*positions.shape[:2], *np.shape(value))
        for name, value in rows[0].items()
        if not name.endswith("_noise")
    }
    return draws, background / len(rows)


def _mixing(draws: dict[str, Array]) -> dict[str, dict[str, Array]]:
    """Return the split R-hat and the effective sample size of each quantity that varies."""
    varying = {name: values for name, values in draws.items() if values.size and np.ptp(values) > 0}
    with np.errstate(invalid="ignore", divide="ignore"):
        return {
            "r_hat": {name: np.nan_to_num(split_gelman_rubin(x), nan=np.inf) for name, x in varying.items()},
            "effective_size": {name: np.nan_to_num(effective_sample_size(x)) for name, x in varying.items()},
        }


def sampling_cautions(fit: CoxFit) -> list[str]:
    """Say what the inference itself left in doubt."""
    if fit.diverged is None:
        return [] if fit.converged else [f"SVI had not converged after {len(fit.history)} steps. Raise max_steps."]
    found = []
    r_hat, name = max((np.max(values), name) for name, values in fit.r_hat.items())
    if r_hat > _MOST_R_HAT:
        found.append(f"The chains disagree: R-hat is {r_hat:.2f} for {name}. Run more warm-up and draws.")
    size, name = min((np.min(values), name) for name, values in fit.effective_size.items())
    if size < _FEWEST_EFFECTIVE:
        found.append(f"The effective sample size of {name} is only {size:.0f}. Take more draws.")
    if fit.diverged.any():
        found.append(
            f"{fit.diverged.sum()} of {fit.diverged.size} draws diverged, so the posterior's tails may be missed. "
            "Run more warm-up, or set tighter priors."
        )
    return found
