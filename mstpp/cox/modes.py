"""Find the best of several modes, and a support that holds its kernels.

Quick contagion, a slow return to the same address, and a field that is too coarse can each explain
the same clusters, so the search starts from kernels of each kind.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from mstpp._core.arrays import Array
from mstpp.cox.likelihood import Parameters, with_parameters
from mstpp.cox.priors import AXES, HYPERPARAMETERS
from mstpp.cox.problem import Problem
from mstpp.cox.target import Target
from mstpp.errors import InputError

# With less gain in log-likelihood than this, the kernels' widths are no reason to shrink the support.
_EVIDENT = 6.0
# A kernel whose time scale is over this share of the window can stand in for a map of fixed places.
_SLOW = 1 / 16


@dataclass(frozen=True)
class Mode:
    """A point `x` of `target`, whose pairs reach `limits`."""

    target: Target
    limits: Array
    x: Array

    @property
    def potential(self) -> float:
        """Minus the log of the posterior density."""
        return self.target.gradient(self.x)[0]


def best_mode(problem: Problem) -> Mode:
    """Return the best mode. If its kernel is slow and wider than any map, try again with maps widened to match.

    Such a kernel may only be supplying the map that the background lacks. Beside that map, it keeps the excess in time.
    """
    mode = _best_of_starts(problem)
    if problem.places is None or not problem.structure.kernels:
        return mode
    values = mode.target.details(mode.x)[0]
    time, space = (with_parameters(*both, values) for both in zip(problem.structure.kernels, AXES, strict=True))
    # These quantiles are an exponential's mean and a Gaussian's sigma.
    lag, spread = time.quantile(0.63), space.quantile(0.39)
    if lag < _SLOW * problem.events.duration or spread <= problem.places.widest_spread:
        return mode
    problem.map_places(spread)
    wider = _best_of_starts(problem)
    if wider.potential < mode.potential:
        return wider
    problem.map_places()
    return mode


def _best_of_starts(problem: Problem) -> Mode:
    """Climb from each start, and fit the support to the best."""
    first = problem.first_limits
    starts = [(first, [problem.first_widths])]
    if problem.structure.kernels:
        slow = np.where(problem.held, first, [problem.extent[0], first[1]])
        slow = problem.affordable(slow, 0.15, distance_first=True)
        starts[0][1].append(first / [3, 3])
        starts.append((slow, [slow / [4, 4], slow / [100, 4], np.array([slow[0] / 4, 2 * problem.floors[1]])]))
    # One length for both supports' pairs saves a compilation.
    room = int(1.05 * max(problem.pairs(limits) for limits, _ in starts)) if len(starts) > 1 else 0
    found = []
    for limits, choices in starts:
        target, allowed = problem.target(limits, room), problem.widths(limits)
        for widths in choices:
            start = problem.start(np.clip(widths, 1.2 * allowed[:, 0], allowed[:, 1] / 1.2))
            found.append(_climbed(Mode(target, limits, target.position(start))))
    mode = min(found, key=lambda one: one.potential)
    if not np.isfinite(mode.potential):
        raise InputError(
            "The posterior or its gradient is not finite at any start. Check the priors, and that a kernel of "
            "your own is written with jax.numpy."
        )
    for attempt in range(4):
        if (moved := resized(problem, mode, may_shrink=attempt < 2)) is None:
            break
        mode = _climbed(moved)
    return mode


def _climbed(mode: Mode) -> Mode:
    # The joint mode overstates a field's variance, so the fields' hyperparameters wait for SVI.
    free = ~np.isin(mode.target.names, HYPERPARAMETERS)
    # The data pin down the few global parameters far more tightly than most of the noise behind the fields.
    unit = np.where(np.char.endswith(mode.target.names, "_noise"), 1.0, 0.3) * free

    def objective(step: Array) -> tuple[float, Array]:
        value, gradient = mode.target.gradient(mode.x + unit * step)
        return min(value, 1e30), gradient * unit

    history: list[float] = []

    def stop_when_level(intermediate_result: OptimizeResult) -> None:
        history.append(intermediate_result.fun)
        if len(history) > 20 and history[-20] - history[-1] < 0.1:
            raise StopIteration

    options = {"maxiter": 400, "ftol": 0, "maxcor": 20}
    found = minimize(
        objective, np.zeros(len(unit)), jac=True, method="L-BFGS-B", callback=stop_when_level, options=options
    )
    return Mode(mode.target, mode.limits, mode.x + unit * found.x)


def triggering_is_evident(mode: Mode) -> bool:
    """Say whether removing the triggers, and giving their events to the background, would clearly lose likelihood."""
    terms, real = mode.target.details(mode.x)[1], np.asarray(mode.target.data.background.real) > 0
    gain = np.log1p(terms.triggered[real] / np.maximum(terms.background[real], 1e-300)).sum()
    return bool(gain - real.sum() * np.log1p(terms.triggered_count / terms.background_count) > _EVIDENT)


def resized(problem: Problem, mode: Mode, may_shrink: bool) -> Mode | None:
    """Return `mode` on a support that suits its kernels better, or None if the present one will do."""
    if not problem.structure.kernels or problem.held.all():
        return None
    values, terms = mode.target.details(mode.x)
    kernels = [with_parameters(*both, values) for both in zip(problem.structure.kernels, AXES, strict=True)]
    known = triggering_is_evident(mode) | np.array([not kernel.free for kernel in kernels])
    # The fewer the offspring, the further the posterior reaches beyond the mode.
    margin = 1.1 + 4 / np.sqrt(terms.triggered_count + 4)
    reach = np.array([min(kernel.quantile(0.999), 5 * kernel.quantile(0.9)) for kernel in kernels])
    wanted = np.clip(margin * reach, 6 * problem.floors, problem.extent)
    # Growing needs no evidence, since a support that cuts a kernel short may be what hides it.
    cut_short = np.minimum(reach, problem.extent) > mode.limits
    movable = (known | cut_short) & ~problem.held
    change = cut_short | (may_shrink & (wanted < mode.limits / 2))
    if not (change & movable).any():
        return None
    limits = problem.affordable(np.where(movable, wanted, mode.limits))
    if np.allclose(limits, mode.limits, rtol=0.15, atol=0):
        return None
    room = len(mode.target.data.trigger.lag) if mode.target.data.trigger else 0
    target = problem.target(limits, room if room < 2 * problem.pairs(limits) else 0)
    return Mode(target, limits, target.position(_within(values, problem, limits)))


def _within(values: Parameters, problem: Problem, limits: Array) -> Parameters:
    """Move the kernels' widths inside the default priors of a new support."""
    values = dict(values)
    for axis, kernel, (low, high) in zip(AXES, problem.structure.kernels, problem.widths(limits), strict=True):
        for name in kernel.free:
            if power := kernel.powers[name]:
                key = f"{axis}_{name}"
                values[key] = np.clip(values[key] ** (1 / power), 1.05 * low, high / 1.05) ** power
    return values
