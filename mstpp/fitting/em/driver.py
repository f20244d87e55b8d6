"""The one EM driver. It owns the order of work, stopping and checkpoints; the parts own their updates.

A fit first warms up: short climbs alternate with relearning the background's shape, and a parametric
kernel's support widens until it cuts off next to nothing. Then it climbs to convergence with both held.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from mstpp._core.arrays import Array
from mstpp._core.records import Record
from mstpp.backgrounds.base import Evidence, Shape
from mstpp.events import Events
from mstpp.fitting.em.acceleration import climb
from mstpp.fitting.em.checkpoint import Checkpoint
from mstpp.fitting.em.narrowing import live_edges
from mstpp.fitting.em.problem import DORMANT, Parameters, Prior, Problem
from mstpp.fitting.em.shrinkage import centred_prior, choose_strength
from mstpp.fitting.em.start import Start, first_parameters, plan, widened
from mstpp.fitting.em.updates import worth_separating
from mstpp.kernels import Gaussian
from mstpp.pairs.blocks import Channel, Layout
from mstpp.pairs.engine import PairEngine
from mstpp.pairs.recursion import RecursionEngine

if TYPE_CHECKING:
    from mstpp.fitting.model import Hawkes

Progress = Callable[[str, int, int | None], None]

_WARM_SWEEPS = 6
_CLIMB_SWEEPS = 40
_MANY_EDGES = 20_000
_EVENTS_PER_EDGE = 300
# The warm-up ends when relearning the background moves the branching ratio by less than this.
_SETTLED = 0.002
# Before convergence, pairs within and between nodes must differ by this log-likelihood for each triggered event.
_PLAIN_DIFFERENCE = 0.01


@dataclass(frozen=True, eq=False)
class State(Record):
    """All that the rest of a fit depends on. `K` follows the keys of the engine that `start` gives."""

    start: Start
    shape: Shape
    K: Array
    counts: Array
    kernels: tuple[tuple[Any, Any], ...]
    prior: tuple[float, ...] = ()
    rounds: int = 0
    branching: float = -1.0
    warm: bool = False
    sweeps: int = 0
    history: tuple[float, ...] = ()
    converged: bool = False
    intensity: Array | None = None

    @property
    def parameters(self) -> Parameters:
        """The current estimate."""
        return Parameters(self.K, self.counts, tuple(Channel(*pair) for pair in self.kernels), self.intensity)

    def moved(self, at: Parameters) -> "State":
        """Return the state with another estimate."""
        return replace(self, K=at.K, counts=at.counts, kernels=at.channels, intensity=at.intensity)


class Driver:
    """One fit of `model` to `events`."""

    problem: Problem

    def __init__(self, model: "Hawkes", events: Events, budget: int, client: Any, progress: Progress) -> None:
        self.model, self.events, self.budget, self.client, self.progress = model, events, budget, client, progress
        self.spatial = model.space is not None
        self.enough = model.tolerance * max(len(events), 1000)

    def run(self, earlier: Any, checkpoint: Checkpoint) -> State:
        """Fit from the checkpoint if it holds a state, else from the `earlier` fit, else from the data."""
        state = checkpoint.read()
        if state is None:
            state = self._begin(earlier)
        else:
            self.progress("resuming", state.sweeps, None)
            self._open(state.start, state.parameters.channels)
            self.problem.set_background(state.shape.at_events)
            self.problem.prior, self.problem.sweeps = Prior(*state.prior), state.sweeps
        while not state.converged and (self.problem.sweeps < self.model.max_iterations or not state.history):
            checkpoint.offer(state)
            state = self._converge(state) if state.warm else self._warm_up(state)
            state = replace(state, sweeps=self.problem.sweeps)
        return state

    def finish(self, state: State) -> tuple[Parameters, float, Array]:
        """Return the final parameters, log-likelihood and intensities, with dying edges set to exactly 0."""
        problem, at = self.problem, state.parameters
        if state.converged and at.intensity is not None:
            return at, state.history[-1], at.intensity
        likelihood, found = problem.sweep(at, detail=True)
        if not problem.prior.strength:
            shrinking = problem.best_K(found.offspring, at.channels) < at.K * (1 - 1e-3)
            offspring = (
                found.offspring
                if problem.mirror is None
                else np.maximum(found.offspring, found.offspring[problem.mirror])
            )
            for negligible in (1e-2, 1e-5):
                pruned = replace(at, K=np.where(shrinking & (offspring < negligible) | (offspring < 1e-12), 0.0, at.K))
                if np.array_equal(pruned.K, at.K):
                    break
                pruned_likelihood, pruned_found = problem.sweep(pruned, detail=True)
                if pruned_likelihood >= likelihood:
                    at, likelihood, found = pruned, pruned_likelihood, pruned_found
                    break
        return at, likelihood, found.intensity  # type: ignore[return-value]

    def matrix(self, K: Array) -> sparse.csr_array:
        """Return K along the engine's keys as a matrix."""
        problem, nodes, kept = self.problem, len(self.events.nodes), K > 0
        return sparse.csr_array((K[kept], (problem.source[kept], problem.target[kept])), (nodes, nodes))

    def _begin(self, earlier: Any) -> State:
        self.progress("choosing the support", 0, None)
        start, channels = plan(self.model, self.events, earlier)
        self._open(start, channels)
        self.progress("learning the background", 0, None)
        shape = self.model.background.learn(Evidence.at_start(self.events, start.reach, self.spatial), None)
        self.problem.set_background(shape.at_events)
        at = first_parameters(self.problem, _tied(channels, shape), earlier)
        return State(start, shape, at.K, at.counts, at.channels)

    def _open(self, start: Start, channels: tuple[Channel, ...]) -> None:
        self.progress("finding pairs", 0, None)
        model, events = self.model, self.events
        sweeps = self.problem.sweeps if hasattr(self, "problem") else 0
        # The old pairs go before the new ones come.
        self.__dict__.pop("problem", None)
        allowed = None
        if model.mask is not None:
            mask = model.allowed(events).tocoo()
            allowed = np.sort(mask.col.astype(np.int64) * len(events.nodes) + mask.row)
        channels = channels[:1] * 2 if start.may_separate else channels
        layout = Layout(len(events.nodes), channels, start.max_lag, start.max_distance, events.projection, allowed)
        engine = (
            RecursionEngine(events)
            if start.recursive
            else PairEngine(events, layout, self.budget, self.client, model.symmetric)
        )
        self.problem = Problem(events, layout, engine, model.symmetric)
        self.problem.sweeps = sweeps

    def _climb(self, at: Parameters, sweeps: int) -> tuple[Parameters, list[float]]:
        chosen = None if isinstance(self.problem.engine, RecursionEngine) else live_edges(self.problem, at)
        if chosen is None:
            return self._climb_on(self.problem, at, sweeps)
        at, live = chosen
        problem, K = self.problem.narrowed(live), at.K.copy()
        at, values = self._climb_on(problem, replace(at, K=K[live]), sweeps)
        K[live], self.problem.sweeps = at.K, problem.sweeps
        return replace(at, K=K), values

    def _climb_on(self, problem: Problem, at: Parameters, sweeps: int) -> tuple[Parameters, list[float]]:
        squared = len(at.K) + len(at.counts)

        def step(vector: Array) -> tuple[float, Array]:
            value, following = problem.step(problem.unpack(vector, at.channels))
            self.progress("fitting", problem.sweeps, None)
            packed = problem.pack(following)
            # Roots keep their signs, so that the map is smooth through 0.
            np.copysign(packed[:squared], vector[:squared], out=packed[:squared])
            return value if np.isfinite(value) else -np.inf, packed

        sweeps = max(2, min(sweeps, self.model.max_iterations - problem.sweeps))
        # A small fit can afford to polish well past the tolerance.
        vector, values = climb(step, problem.pack(at), sweeps, self.enough / (10 if len(self.events) < 200_000 else 1))
        return problem.unpack(vector, at.channels), values

    def _improve(self, at: Parameters) -> tuple[Parameters, Any, Array | None]:
        """Return better parameters, the intensities under them, and the statistics of a Gaussian space kernel."""
        if not at.channels[0].time.free and (solved := self.problem.solved(at)):
            return solved, solved.intensity, None
        at = self._climb(at, _WARM_SWEEPS)[0]
        found = self.problem.sweep(at, detail=True)[1]
        return at, found.intensity, found.kernels[0][1] if isinstance(at.channels[0].space, Gaussian) else None

    def _warm_up(self, state: State) -> State:
        model, events = self.model, self.events
        state = replace(state, rounds=state.rounds + 1)
        most = 3 if len(events) > 200_000 else 8 if len(events) > 50_000 else 25
        last = state.rounds >= most or self.problem.sweeps >= model.max_iterations / 2
        if state.shape.settled and not any(state.start.elastic) and not model.shrinkage:
            return replace(state, warm=True)
        at, intensity, offspring = self._improve(state.parameters)
        rate = at.counts[events.node] * state.shape.at_events
        branching = 1 - float(np.mean(rate / intensity))
        steady = abs(branching - state.branching) < _SETTLED
        state = replace(state.moved(at), branching=branching)

        if not state.shape.settled:
            triggered = np.maximum(intensity - rate, 0)
            evidence = Evidence(events, state.start.reach, self.spatial, at.counts, rate, triggered, offspring)
            shape = model.background.learn(evidence, state.shape)
            steady &= abs((shape.sigma or 1) / (state.shape.sigma or 1) - 1) < 0.005
            state = replace(state, shape=shape, kernels=_tied(at.channels, shape))
            self.problem.set_background(shape.at_events)
        if state.rounds <= 12 and (wider := widened(state.start, events, at.channels)):
            K = self.matrix(at.K)
            self._open(wider, at.channels)
            self.problem.set_background(state.shape.at_events)
            return replace(state, start=wider, K=first_parameters(self.problem, at.channels, K).K)
        if not (last or steady or (state.shape.settled and not any(state.start.elastic))):
            return state
        if not state.shape.settled and self._separates(state.start, state.parameters, _PLAIN_DIFFERENCE):
            # Kernels of their own move much triggering about, so the background gets more rounds.
            return replace(state, kernels=state.kernels * 2, rounds=most // 2)
        if model.shrinkage:
            at = self._climb(state.parameters, _CLIMB_SWEEPS // 2)[0]
            sweeps = self.problem.sweeps
            strength = (
                choose_strength(self.problem, at, state.shape.at_events)
                if model.shrinkage == "auto"
                else model.shrinkage
            )
            self.problem.prior = prior = centred_prior(self.problem, at, float(strength))
            self.problem.sweeps = sweeps
            state = replace(state.moved(self.problem.step(at)[1]), prior=(prior.strength, prior.within, prior.between))
        return replace(state, warm=True)

    def _converge(self, state: State) -> State:
        at = state.parameters
        solved = self.problem.solved(at)
        if solved is not None and not at.channels[0].time.free:
            likelihood = float(np.log(solved.intensity).sum()) - self.problem.expected(solved)  # type: ignore[arg-type]
            return replace(state.moved(solved), history=(likelihood,), converged=True)
        at, values = self._climb(solved or at, _CLIMB_SWEEPS)
        before = state.history[-1] if state.history else -np.inf
        # A climb starts where the last one ended, so its first value is new only after an exact solve.
        history = (*state.history, *(value for value in values if value > before))
        gain = values[-1] - (values[0] if solved is None else before)
        # Among many nodes, thousands of edges rest on one event each, and trade it among themselves for ever.
        crowd = max(int(np.count_nonzero(at.K > DORMANT)) - _MANY_EDGES, 0)
        enough = self.enough + _EVENTS_PER_EDGE * self.model.tolerance * crowd
        converged = bool(gain < enough and self.problem.sweeps < self.model.max_iterations)
        if self._separates(state.start, at, 0.0 if converged else _PLAIN_DIFFERENCE):
            at, converged = replace(at, channels=at.channels * 2), False
        return replace(state.moved(at), history=history, converged=converged)

    def _separates(self, start: Start, at: Parameters, margin: float) -> bool:
        undecided = start.may_separate and len(at.channels) == 1
        return undecided and worth_separating(self.problem.sweep(at)[1].kernels, margin)


def _tied(channels: tuple[Channel, ...], shape: Shape) -> tuple[Channel, ...]:
    if shape.sigma is None:
        return channels
    return tuple(Channel(time, Gaussian(shape.sigma, fixed=("sigma",))) for time, _ in channels)
