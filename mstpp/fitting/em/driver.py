"""The one EM driver. It owns the order of work, stopping and checkpoints; the parts own their updates.

A fit first warms up: short climbs alternate with relearning the background's shape, and a parametric
kernel's support widens until it cuts off next to nothing. Then it climbs to convergence with both held.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mstpp._core.arrays import Array
from mstpp._core.progress import Progress
from mstpp._core.records import Record
from mstpp.backgrounds.base import Evidence, Shape
from mstpp.events import Events
from mstpp.fitting.em.acceleration import climb
from mstpp.fitting.em.checkpoint import Checkpoint
from mstpp.fitting.em.narrowing import LEFT_OUT, narrowed, pruned
from mstpp.fitting.em.problem import Parameters, Problem
from mstpp.fitting.em.separation import worth_separating
from mstpp.fitting.em.settings import Settings
from mstpp.fitting.em.shrinkage import choose_strength
from mstpp.fitting.em.start import Plan, carried_over, first_parameters, make_plan, widened
from mstpp.fitting.prior import EdgePrior
from mstpp.kernels.joint import JointKernel, Product
from mstpp.process.conditional import Intensities, Process
from mstpp.process.dispersal import Dispersal
from mstpp.process.triggering import Triggering

_WARM_SWEEPS = 6
_CLIMB_SWEEPS = 40
# The tolerance is for each event, but a small file is held to no less than this many events' worth.
_FEWEST_EVENTS = 1000
# Among many nodes, thousands of edges rest on one event each, and trade it among themselves for ever. So each live
# edge beyond the first number loosens the tolerance as the second number of events would.
_MANY_EDGES, _EVENTS_PER_EDGE = 20_000, 300
# The warm-up ends when relearning the background moves the share triggered by less than this.
_SETTLED = 0.002
# Rounds are dear on large files, where they also matter least: the most rounds for up to so many events.
_MOST_ROUNDS = {50_000: 25, 200_000: 8, np.inf: 3}
_LAST_WIDENING = 12
# Below this many events, a climb can afford to polish ten times past the tolerance.
_CHEAP_EVENTS = 200_000
# Before convergence, pairs within and between nodes must differ by this log-likelihood for each triggered event.
_PLAIN_DIFFERENCE = 0.01


@dataclass(frozen=True, eq=False)
class State(Record):
    """All that the rest of a fit depends on. K follows the edges of the problem that `plan` gives."""

    plan: Plan
    shape: Shape
    parameters: Parameters
    prior: EdgePrior
    rounds: int = 0
    branching: float = -1.0
    warm: bool = False
    sweeps: int = 0
    history: tuple[float, ...] = ()
    converged: bool = False


class Estimate(NamedTuple):
    """What EM arrives at."""

    process: Process
    intensities: Intensities
    log_likelihood: float
    state: State


class Driver:
    """One fit of `settings` to `events`, within a `budget` of bytes and perhaps on the workers of a Dask `client`."""

    problem: Problem

    def __init__(self, settings: Settings, events: Events, budget: int, client: Any, progress: Progress) -> None:
        self.settings, self.events, self.budget, self.client, self.progress = settings, events, budget, client, progress
        self.spatial = settings.kernel.space is not None
        self.enough = settings.tolerance * max(len(events), _FEWEST_EVENTS)

    def run(self, earlier: Process | None, checkpoint: Checkpoint) -> Estimate:
        """Fit from the checkpoint if it holds a state, else from the `earlier` fit, else from the data."""
        state = checkpoint.read()
        if state is None:
            state = self._begin(earlier)
        else:
            self.progress("resuming", state.sweeps, None)
            self._open(state.plan, state.parameters.kernels, state.prior, state.sweeps)
            self.problem.set_background(state.shape.at_events)
        while not state.converged and (self.problem.sweeps < self.settings.max_iterations or not state.history):
            checkpoint.offer(state)
            state = self._converge(state) if state.warm else self._warm_up(state)
            state = replace(state, sweeps=self.problem.sweeps)
        checkpoint.offer(state, last=True)
        return self._estimate(state)

    def _estimate(self, state: State) -> Estimate:
        events, parameters = self.events, state.parameters
        if state.converged and parameters.intensity is not None:
            log_likelihood, intensity = state.history[-1], parameters.intensity
        else:
            parameters, log_likelihood, intensity = pruned(self.problem, parameters)
        dispersal = Dispersal(parameters.kernels, state.plan.final_support(events, parameters.kernels[0]))
        triggering = Triggering(self.problem.edges.matrix(parameters.K), dispersal)
        process = Process(events, state.shape.background.scaled(parameters.counts), triggering)
        intensities = Intensities(parameters.counts[events.node] * state.shape.at_events, intensity)
        return Estimate(process, intensities, float(log_likelihood), state)

    def _begin(self, earlier: Process | None) -> State:
        settings, events = self.settings, self.events
        self.progress("choosing the support", 0, None)
        plan, kernels = make_plan(settings, events, earlier)
        self._open(plan, kernels, settings.prior, 0)
        self.progress("learning the background", 0, None)
        shape = settings.background.learn(Evidence.at_start(events, plan.reach, self.spatial), None)
        self.problem.set_background(shape.at_events)
        known = None if earlier is None else carried_over(earlier, events)
        return State(plan, shape, first_parameters(self.problem, _imposed(kernels, shape), known), settings.prior)

    def _open(self, plan: Plan, kernels: tuple[JointKernel, ...], prior: EdgePrior, sweeps: int) -> None:
        self.progress("finding pairs", 0, None)
        self.problem = plan.problem(self.events, kernels, prior, self.budget, self.client)
        self.problem.sweeps = sweeps

    def _climb(self, parameters: Parameters, sweeps: int) -> tuple[Parameters, list[float]]:
        if (smaller := narrowed(self.problem, parameters)) is None:
            return self._climb_on(self.problem, parameters, sweeps)
        problem, parameters, live = smaller
        K = parameters.K.copy()
        parameters, values = self._climb_on(problem, replace(parameters, K=K[live]), sweeps)
        K[live], self.problem.sweeps = parameters.K, problem.sweeps
        return replace(parameters, K=K), values

    def _climb_on(self, problem: Problem, start: Parameters, sweeps: int) -> tuple[Parameters, list[float]]:
        roots = len(start.K) + len(start.counts)

        def step(vector: Array) -> tuple[float, Array]:
            value, following = problem.step(problem.unpack(vector, start.kernels))
            self.progress("fitting", problem.sweeps, None)
            packed = problem.pack(following)
            # Roots keep their signs, so that the map is smooth through 0.
            np.copysign(packed[:roots], vector[:roots], out=packed[:roots])
            return value if np.isfinite(value) else -np.inf, packed

        sweeps = max(2, min(sweeps, self.settings.max_iterations - problem.sweeps))
        enough = self.enough / 10 if len(self.events) < _CHEAP_EVENTS else self.enough
        vector, values = climb(step, problem.pack(start), sweeps, enough)
        return problem.unpack(vector, start.kernels), values

    def _improve(self, state: State) -> tuple[Parameters, Evidence]:
        """Return better parameters, and what the background can learn from them."""
        parameters, offspring = state.parameters, None
        if _is_fixed(parameters) and (solved := self.problem.solved(parameters)):
            parameters, intensity = solved, self.problem.intensity(solved)
        else:
            parameters = self._climb(parameters, _WARM_SWEEPS)[0]
            statistics = self.problem.sweep(parameters, detail=True)[1]
            intensity, offspring = np.asarray(statistics.intensity), statistics.kernels[0].space
        rate = parameters.counts[self.events.node] * state.shape.at_events
        triggered = np.maximum(intensity - rate, 0)
        evidence = Evidence(self.events, state.plan.reach, self.spatial, parameters.counts, rate, triggered, offspring)
        return parameters, evidence

    def _warm_up(self, state: State) -> State:
        settings, state = self.settings, replace(state, rounds=state.rounds + 1)
        most = next(rounds for size, rounds in _MOST_ROUNDS.items() if len(self.events) <= size)
        last = state.rounds >= most or self.problem.sweeps >= settings.max_iterations / 2
        if _has_nothing_to_learn(state) and not settings.shrinkage:
            return replace(state, warm=True)
        parameters, evidence = self._improve(state)
        branching = 1 - float(evidence.weights.mean())
        steady = abs(branching - state.branching) < _SETTLED
        state = replace(state, parameters=parameters, branching=branching)

        if not state.shape.settled:
            shape = settings.background.learn(evidence, state.shape)
            steady &= not shape.moving
            imposed = replace(parameters, kernels=_imposed(parameters.kernels, shape))
            state = replace(state, shape=shape, parameters=imposed)
            self.problem.set_background(shape.at_events)
        if state.rounds <= _LAST_WIDENING and (wider := widened(state.plan, self.events, parameters.kernels)):
            return self._reopened(state, wider)
        if not (last or steady or _has_nothing_to_learn(state)):
            return state
        if not state.shape.settled and self._separates(state.plan, state.parameters, _PLAIN_DIFFERENCE):
            # Kernels of their own move much triggering about, so the background gets more rounds.
            return replace(state, parameters=_separated(state.parameters), rounds=most // 2)
        return replace(self._shrunk(state) if settings.shrinkage else state, warm=True)

    def _reopened(self, state: State, plan: Plan) -> State:
        """Return the state on the pairs of another plan."""
        K, sweeps, kernels = (
            self.problem.edges.matrix(state.parameters.K),
            self.problem.sweeps,
            state.parameters.kernels,
        )
        # The old pairs go before the new ones come.
        del self.problem
        self._open(plan, kernels, state.prior, sweeps)
        self.problem.set_background(state.shape.at_events)
        return replace(
            state, plan=plan, parameters=replace(state.parameters, K=first_parameters(self.problem, kernels, K).K)
        )

    def _shrunk(self, state: State) -> State:
        """Return the state under a prior that is centred on its own mean weights."""
        problem, strength = self.problem, self.settings.shrinkage
        parameters = self._climb(state.parameters, _CLIMB_SWEEPS // 2)[0]
        if strength == "auto":
            sweeps = problem.sweeps
            strength = choose_strength(problem, parameters, state.shape.at_events)
            problem.sweeps = sweeps
        problem.prior = problem.centred_prior(parameters, float(strength))
        return replace(state, parameters=problem.step(parameters)[1], prior=problem.prior)

    def _converge(self, state: State) -> State:
        solved = self.problem.solved(state.parameters)
        if solved is not None and _is_fixed(solved):
            log_likelihood = float(np.log(self.problem.intensity(solved)).sum()) - self.problem.compensator(solved)
            return replace(state, parameters=solved, history=(log_likelihood,), converged=True)
        parameters, values = self._climb(solved or state.parameters, _CLIMB_SWEEPS)
        before = state.history[-1] if state.history else -np.inf
        # A climb starts where the last one ended, so its first value is new only after an exact solve.
        history = (*state.history, *(value for value in values if value > before))
        gain = values[-1] - (values[0] if solved is None else before)
        crowd = max(int(np.count_nonzero(parameters.K > LEFT_OUT)) - _MANY_EDGES, 0)
        enough = self.enough + _EVENTS_PER_EDGE * self.settings.tolerance * crowd
        converged = bool(gain < enough and self.problem.sweeps < self.settings.max_iterations)
        if self._separates(state.plan, parameters, 0.0 if converged else _PLAIN_DIFFERENCE):
            parameters, converged = _separated(parameters), False
        return replace(state, parameters=parameters, history=history, converged=converged)

    def _separates(self, plan: Plan, parameters: Parameters, margin: float) -> bool:
        undecided = plan.may_separate and len(parameters.kernels) == 1
        return undecided and worth_separating(self.problem.sweep(parameters)[1].kernels, margin)


def _has_nothing_to_learn(state: State) -> bool:
    return state.shape.settled and not any(state.plan.elastic)


def _is_fixed(parameters: Parameters) -> bool:
    return not len(parameters.kernels[0].to_vector())


def _separated(parameters: Parameters) -> Parameters:
    return replace(parameters, kernels=parameters.kernels * 2)


def _imposed(kernels: tuple[JointKernel, ...], shape: Shape) -> tuple[JointKernel, ...]:
    """Return the kernels with any space kernel that the background imposes."""
    return kernels if shape.space is None else tuple(Product(kernel.time, shape.space) for kernel in kernels)
