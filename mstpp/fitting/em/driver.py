"""The one EM driver. It owns the order of work, stopping and checkpoints; the parts own their updates.

A fit first warms up: short climbs alternate with relearning the background's shape, and a parametric
kernel's support widens until it cuts off next to nothing. Then fixed places join the background, and it climbs to
convergence with both held. Last, with the kernels held too, the edges are pooled. All but that last stage may work on a
sample of the events.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from mstpp._core.arrays import Array
from mstpp._core.machine import release_memory
from mstpp._core.progress import Progress
from mstpp.backgrounds.base import Evidence, Shape
from mstpp.events import Events
from mstpp.fitting.edges.pooling import pool_edges
from mstpp.fitting.em.acceleration import climb
from mstpp.fitting.em.checkpoint import Checkpoint
from mstpp.fitting.em.finish import Start, extended, finish
from mstpp.fitting.em.narrowing import LEFT_OUT, narrowed, pruned
from mstpp.fitting.em.pooled import PooledPrior
from mstpp.fitting.em.problem import Parameters, Problem
from mstpp.fitting.em.sample import FIRST_SIZE, Sample
from mstpp.fitting.em.separation import worth_separating
from mstpp.fitting.em.settings import Settings
from mstpp.fitting.em.shrinkage import choose_strength
from mstpp.fitting.em.start import Plan, carried_over, first_parameters, make_plan, widened
from mstpp.fitting.em.state import Estimate, State
from mstpp.fitting.prior import EdgePrior
from mstpp.kernels.joint import JointKernel, Product
from mstpp.process.conditional import Intensities, Process
from mstpp.process.design import Design
from mstpp.process.dispersal import Dispersal
from mstpp.process.triggering import Triggering

_WARM_SWEEPS = 6
_CLIMB_SWEEPS = 40
# The fit without a trend ends once a round changes the number of background events by less than this share.
_ROUNDS_WITHOUT_TREND, _SWEEPS_WITHOUT_TREND, _SETTLED_WITHOUT_TREND = 15, 8, 0.02
# The tolerance is for each event, but a small file is held to no less than this many events' worth.
_FEWEST_EVENTS = 1000
# Among many nodes, thousands of edges rest on one event each, and trade it among themselves for ever. So each live
# edge beyond the first number loosens the tolerance as the second number of events would.
_MANY_EDGES, _EVENTS_PER_EDGE = 20_000, 300
# The warm-up ends when a round moves the share triggered, and a mixture's mean log intensity, by less than this.
_SETTLED = 0.002
# Rounds are dear on large files, where they also matter least: the most rounds for up to so many events.
_MOST_ROUNDS = {40_000: 25, 200_000: 8, np.inf: 3}
_LAST_WIDENING = 12
# A penalty on the shapes of a kernel would hold it near its start, if it had not first found the data.
_ROUNDS_WITHOUT_THRIFT = 1
# Below this many events, a climb can afford to polish ten times past the tolerance.
_CHEAP_EVENTS = 200_000
# Before convergence, pairs within and between nodes must differ by this log-likelihood for each triggered event.
_PLAIN_DIFFERENCE = 0.01
# With the kernels held, a staircase is cut down to all but this share of them.
_SPARED = 0.003


class Driver:
    """One fit of `settings` to `events`, within a `budget` of bytes and perhaps on the workers of a Dask `client`."""

    problem: Problem
    # What the climbs are for, and the sweeps that they should have taken by the end, as far as can be told.
    _stage, _planned = "fitting", 0

    def __init__(self, settings: Settings, events: Events, budget: int, client: Any, progress: Progress) -> None:
        self.settings, self.events, self.budget, self.client, self.progress = settings, events, budget, client, progress
        self.spatial = settings.kernel.space is not None
        self.pooled = settings.shrinkage == "pooled"
        # Any other fit ends with EM's own K, or ties each column of K to the others.
        thinned = settings.mixture and self.pooled and not settings.prior.symmetric
        self.sample = Sample(events, FIRST_SIZE if thinned else len(events))

    @property
    def enough(self) -> float:
        """A gain in log-likelihood that is not worth another climb."""
        return self.settings.tolerance * max(len(self.sample.children), _FEWEST_EVENTS)

    def run(self, earlier: Process | None, checkpoint: Checkpoint) -> Estimate:
        """Fit from the checkpoint if it holds a state, else from the `earlier` fit, else from the data."""
        state = checkpoint.read()
        if state is None:
            state = self._begin(earlier)
        else:
            self.progress("resuming", state.sweeps, None)
            self.sample = Sample(self.events, state.sample_size)
            self._open(state.plan, state.parameters.kernels, state.prior, state.sweeps)
            self._enter(state)
        while not state.converged and (self.problem.sweeps < self.settings.max_iterations or not state.history):
            checkpoint.offer(state)
            release_memory()
            self._planned = self.problem.sweeps + _CLIMB_SWEEPS + self._rounds_left(state) * (_WARM_SWEEPS + 1)
            state = self._converge(state) if state.warm else self._warm_up(state)
            state = replace(state, sweeps=self.problem.sweeps)
        checkpoint.offer(state, last=True)
        rise = self._rise_without_trend(state)
        estimate = self._pooled_estimate(state) if self.pooled else self._estimate(state)
        if rise is None:
            return estimate
        ratio = 1 - estimate.intensities.p_background.mean() + rise
        return estimate._replace(ratio_without_trend=float(np.clip(ratio, 0, 1)))

    def _rise_without_trend(self, state: State) -> float | None:
        """Return how much more of the events is triggered once any trend is dropped, and K and the kernels adapt."""
        steady = self.settings.background.without_trend(state.shape)
        if steady is None:
            return None
        self._stage, self._planned = "fitting without the trend", _ROUNDS_WITHOUT_TREND * _SWEEPS_WITHOUT_TREND
        self.progress(self._stage, 0, self._planned)
        problem, parameters, sweeps, events = self.problem, state.parameters, self.problem.sweeps, self.sample.children
        rate = parameters.counts[events.node] * state.at_events
        triggered = np.maximum(problem.intensity(parameters) - rate, 0)
        evidence = Evidence(events, state.plan.reach, self.spatial, parameters.counts, rate, triggered)
        change = steady.learn(evidence, state.shape).at_events / state.shape.at_events
        problem.set_background(state.at_events * change)
        self._pool_plainly(state.prior)
        # Edges that had died must be able to return.
        trial = replace(
            first_parameters(problem, parameters.kernels, problem.edges.matrix(parameters.K)), counts=parameters.counts
        )
        problem.sweeps = 0
        for _ in range(_ROUNDS_WITHOUT_TREND):
            before, trial = trial, self._climb_on(problem, problem.solved(trial) or trial, _SWEEPS_WITHOUT_TREND)[0]
            if abs(before.counts.sum() - trial.counts.sum()) < _SETTLED_WITHOUT_TREND * trial.counts.sum():
                break
        self._enter(state)
        problem.sweeps = sweeps
        return float(parameters.counts.sum() - trial.counts.sum()) / len(events)

    def _process(self, state: State, parameters: Parameters, trim: bool = False) -> Process:
        """Return the process at these parameters. With `trim`, a staircase is cut down to what the kernels use."""
        events, kernels, edges, K = self.events, parameters.kernels, self.problem.edges, parameters.K
        support = state.plan.final_support(events, kernels[0])
        dispersal = Dispersal(kernels, support, marked=None if events.mark is None else events)
        dispersal = dispersal.core(_SPARED) if trim else dispersal
        if events.mark is not None:
            # The sweep's weights are for a typical mark, and K is the mean over a source's own events.
            K = K * dispersal.mean_fertility[(edges.source == edges.target).astype(int), edges.source]
        return Process(events, state.shape.background.scaled(parameters.counts), Triggering(edges.matrix(K), dispersal))

    def _pooled_estimate(self, state: State) -> Estimate:
        process, edges = self._process(state, state.parameters, trim=True), int(self.problem.free.sum())
        del self.problem
        release_memory()
        prior, background = state.prior, self.settings.background
        if self.sample.whole:
            start = Start(process, state.shape, Design(process, self.budget), edges)
        else:
            start = extended(process, self.sample, prior, background, state.plan.reach, self.budget, self.progress)
        process, intensities = finish(start, prior, background.controlled, self.progress)
        log_likelihood = float(np.log(intensities.total).sum()) - process.integral(*self.events.window)
        return Estimate(process, intensities, log_likelihood, state, design=start.design)

    def _estimate(self, state: State) -> Estimate:
        events, parameters = self.events, state.parameters
        if state.converged and parameters.intensity is not None:
            log_likelihood, intensity = state.history[-1], parameters.intensity
        else:
            parameters, log_likelihood, intensity = pruned(self.problem, parameters)
        intensities = Intensities(parameters.counts[events.node] * state.at_events, intensity)
        return Estimate(self._process(state, parameters), intensities, float(log_likelihood), state)

    def _begin(self, earlier: Process | None) -> State:
        settings, sample = self.settings, self.sample
        self.progress("choosing the support", 0, None)
        plan, kernels = make_plan(settings, self.events, earlier, len(sample.children) / len(self.events))
        self._open(plan, kernels, settings.prior, 0)
        self.progress("learning the background", 0, None)
        shape = settings.background.learn(Evidence.at_start(sample.children, plan.reach, self.spatial), None)
        self.problem.set_background(shape.at_events)
        known = None if earlier is None else sparse.csr_array(carried_over(earlier, self.events) * sample.share)
        parameters = first_parameters(self.problem, _imposed(kernels, shape), known)
        return State(plan, shape, parameters, settings.prior, sample.size)

    def _open(self, plan: Plan, kernels: tuple[JointKernel, ...], prior: EdgePrior, sweeps: int) -> None:
        self.progress("finding pairs", 0, None)
        self.problem = plan.problem(self.sample, kernels, prior, self.budget, self.client)
        self.problem.sweeps = sweeps
        self._pool_plainly(prior)

    def _pool_plainly(self, prior: EdgePrior) -> None:
        if self.pooled:
            pooled = PooledPrior.of(prior, self.problem.edges, self.problem.free, self.sample)
            self.problem.prior = pooled if pooled.strength else prior

    def _enter(self, state: State) -> State:
        """Give the problem the state's background, and any prior that its pooled edges set."""
        problem = self.problem
        problem.set_background(state.at_events)
        if state.pooled_K is not None:
            problem.prior = PooledPrior.around(state.prior, problem.edges, problem.free, self.sample, state.pooled_K)
        return state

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
            self.progress(self._stage, problem.sweeps, max(self._planned, problem.sweeps))
            packed = problem.pack(following)
            # Roots keep their signs, so that the map is smooth through 0.
            np.copysign(packed[:roots], vector[:roots], out=packed[:roots])
            return value if np.isfinite(value) else -np.inf, packed

        sweeps = max(2, min(sweeps, self.settings.max_iterations - problem.sweeps))
        enough = self.enough / 10 if len(self.events) < _CHEAP_EVENTS and not self.settings.mixture else self.enough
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
        events = self.sample.children
        rate = parameters.counts[events.node] * state.shape.at_events
        triggered = np.maximum(intensity - rate, 0)
        evidence = Evidence(events, state.plan.reach, self.spatial, parameters.counts, rate, triggered, offspring)
        return parameters, evidence

    @property
    def _most_rounds(self) -> int:
        return next(rounds for size, rounds in _MOST_ROUNDS.items() if len(self.sample.children) <= size)

    def _rounds_left(self, state: State) -> int:
        return 0 if state.warm else max(self._most_rounds - state.rounds, 1)

    def _warm_up(self, state: State) -> State:
        settings, state = self.settings, replace(state, rounds=state.rounds + 1)
        last = state.rounds >= self._most_rounds or self.problem.sweeps >= settings.max_iterations / 2
        shrinks = bool(settings.shrinkage) and not self.pooled
        if state.has_nothing_to_learn and not shrinks and not settings.background.controlled:
            return replace(state, warm=True)
        if state.rounds > _ROUNDS_WITHOUT_THRIFT:
            state = state.thrifty(1)
        parameters, evidence = self._improve(state)
        branching = 1 - float(evidence.weights.mean())
        score = float(np.log(evidence.rate + evidence.triggered).mean())
        # A mixture can trade its shapes at a constant share. A formula that goes on gaining is drifting into a map.
        gaining = settings.mixture and score - state.score >= _SETTLED
        steady = abs(branching - state.branching) < _SETTLED and not gaining
        state = replace(state, parameters=parameters, branching=branching, score=score)

        if not state.shape.settled:
            shape = settings.background.learn(evidence, state.shape)
            steady &= not shape.moving
            imposed = replace(parameters, kernels=_imposed(parameters.kernels, shape))
            state = replace(state, shape=shape, parameters=imposed)
            self.problem.set_background(shape.at_events)
        if state.plan.support.steps and state.rounds <= _ROUNDS_WITHOUT_THRIFT:
            return state
        if not self.sample.whole and (larger := self.sample.enough_for(self._least_share(state))) is not self.sample:
            self.sample = larger
            del self.problem
            return self._begin(None)
        if state.rounds <= _LAST_WIDENING and (
            wider := widened(state.plan, self.events, state.parameters.kernels, branching)
        ):
            return self._reopened(state, wider)
        if not (last or steady or state.has_nothing_to_learn):
            return state
        if not state.shape.settled and self._separates(state.plan, state.parameters, _PLAIN_DIFFERENCE):
            # Kernels of their own move much triggering about, so the background gets more rounds.
            return replace(state, parameters=_separated(state.parameters), rounds=self._most_rounds // 2)
        if settings.background.controlled:
            state = self._controlled(state)
        return replace(self._shrunk(state.thrifty(2)) if shrinks else state.thrifty(2), warm=True)

    def _least_share(self, state: State) -> float:
        """Return the share of the sample that is triggered, by the rarer kind of edge if the two kinds differ."""
        if len(state.parameters.kernels) == 1 and not self._separates(state.plan, state.parameters, _PLAIN_DIFFERENCE):
            return state.branching
        kinds = self.problem.sweep(state.parameters)[1].kernels
        return min(float(kind.cells.sum()) for kind in kinds) / len(self.sample.children)

    def _controlled(self, state: State) -> State:
        """Return the state with fixed places in its background, so that the kernels need not explain them."""
        node, watched, rate = self.sample.children.node, self.sample.watched, np.zeros(len(self.events))
        rate[watched] = state.parameters.counts[node] * state.shape.at_events
        process = self._process(state, state.parameters, trim=True)
        release_memory()
        # These sums are used once, so they get no memory to be kept in.
        pooled = pool_edges(process, Design(process, 1, watched), rate, state.prior, True, 0.0, self.progress)
        shape = pooled.intensities.background[watched] / pooled.counts[node]
        K = self.problem.edges.weights(pooled.K) if self.pooled else None
        return self._enter(replace(state, with_fixed_places=shape, pooled_K=K))

    def _reopened(self, state: State, plan: Plan) -> State:
        """Return the state on the pairs of another plan."""
        K, sweeps = self.problem.edges.matrix(state.parameters.K), self.problem.sweeps
        kernels = tuple(kernel.within(plan.support.steps) for kernel in state.parameters.kernels)
        # The old pairs go before the new ones come.
        del self.problem
        self._open(plan, kernels, state.prior, sweeps)
        self.problem.set_background(state.shape.at_events)
        parameters = replace(first_parameters(self.problem, kernels, K), counts=state.parameters.counts)
        return replace(state, plan=plan, parameters=parameters)

    def _shrunk(self, state: State) -> State:
        """Return the state under a prior that is centred on its own mean weights."""
        problem, strength = self.problem, self.settings.shrinkage
        parameters = self._climb(state.parameters, _CLIMB_SWEEPS // 2)[0]
        if strength == "auto":
            sweeps = problem.sweeps
            strength = choose_strength(problem, parameters, state.at_events)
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


def _is_fixed(parameters: Parameters) -> bool:
    return not len(parameters.kernels[0].to_vector())


def _separated(parameters: Parameters) -> Parameters:
    return replace(parameters, kernels=parameters.kernels * 2)


def _imposed(kernels: tuple[JointKernel, ...], shape: Shape) -> tuple[JointKernel, ...]:
    """Return the kernels with any space kernel that the background imposes."""
    return kernels if shape.space is None else tuple(Product(kernel.time, shape.space) for kernel in kernels)
