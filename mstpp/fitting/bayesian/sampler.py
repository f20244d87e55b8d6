"""One chain of the Gibbs sampler for the network Hawkes process of Linderman and Adams."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, cast

import jax
import numpy as np
from scipy import sparse
from scipy.special import expit, logit

from mstpp._core.arrays import Array, ranges
from mstpp.fitting.bayesian.design import Design
from mstpp.fitting.bayesian.kernels import Walk, draw_histogram
from mstpp.kernels.base import Kernel
from mstpp.kernels.histogram import Histogram
from mstpp.kernels.joint import JointKernel, Product
from mstpp.process.conditional import Intensities, Process
from mstpp.process.exposure import Exposure

# Only a new kernel needs a pass over all pairs, so kernels are drawn once in this many sweeps.
_SWEEPS_PER_KERNEL = 5
_TYPICAL_WEIGHT = 0.1


@dataclass(frozen=True)
class Slab:
    """The chance of an edge and the mean of its weight, each learnt if None, and the shape of the weight's gamma."""

    probability: float | None
    mean: float | None
    shape: float


@dataclass
class Draws:
    """What a chain keeps: means over its sweeps, and lists with one item for each sweep or kernel draw."""

    probability: Array
    counts: Array
    p_pair: Array
    p_background: Array
    weights: list[sparse.csr_array] = field(default_factory=list)
    kernels: list[tuple[JointKernel, ...]] = field(default_factory=list)
    trace: list[dict[str, float]] = field(default_factory=list)


class Chain:
    """The sampler's state, which starts at `start`, or with `empty` at a network with no edges.

    Loops and other edges form two classes, each with its own chance of an edge and scale of weights.
    """

    def __init__(
        self,
        start: Process,
        intensities: Intensities,
        design: Design,
        prior: Slab,
        rng: np.random.Generator,
        empty: bool,
    ) -> None:
        self.events, self.design, self.prior, self.rng = start.events, design, prior, rng
        events, self.dispersal = start.events, start.triggering.dispersal
        self.window = Exposure(events, self.dispersal.support)
        step = min(5 / np.sqrt((1 - intensities.p_background).sum() + 1), 1.0)
        # A margin is named by its channel (1 for the kernel within a node) and its axis (0 for time, 1 for space).
        self.walks = {
            (channel, axis): Walk(margin, events.resolution if axis else events.clock.tick, step)
            for channel, kernel in enumerate(self.kernels)
            for axis, margin in enumerate(kernel.margins)
        }
        shape = intensities.background / np.maximum(start.background_counts, 1e-300)[events.node]
        # The floor keeps ratios finite at an event where the background is 0.
        self.shape = np.maximum(shape, 1e-12 * intensities.total / len(events) + 1e-100)
        self.counts = events.counts.astype(float) if empty else np.maximum(start.background_counts, 1e-3)
        self.weight, self.unlisted_weight = np.zeros(len(design.loop)), np.zeros(len(events.nodes))
        if not empty:
            self.weight[design.variable] = design.edges.weights(start.triggering.K)
        self.kind = design.loop.astype(np.intp)
        self.chance = np.full(2, prior.probability or 0.5)
        self.rate = np.full(2, prior.shape / (prior.mean or _TYPICAL_WEIGHT))
        self._evaluate_kernels()

    @property
    def kernels(self) -> tuple[JointKernel, ...]:
        """The kernel for all pairs, and perhaps a second for those within a node."""
        return self.dispersal.kernels

    def run(self, warmup: int, draws: int, tick: Callable[[], None]) -> Draws:
        """Sweep `warmup` times, then keep `draws` sweeps. `tick` is called after each."""
        design = self.design
        kept = Draws(
            np.zeros(len(self.weight)), np.zeros(len(self.counts)), np.zeros(len(design.lag)), np.zeros(len(self.shape))
        )
        shares = np.zeros(len(design.cell_child))
        for sweep in range(-warmup, draws):
            probability = self._draw_edges()
            chosen, intensity = self._draw_parents()
            if sweep >= 0:
                # Means of conditional probabilities are less noisy than means of the draws themselves.
                kept.probability += probability / draws
                kept.counts += self.counts / draws
                kept.p_background += self._background() / intensity / draws
                shares += self.weight[design.cell_weight] / intensity[design.cell_child]
                kept.weights.append(sparse.csr_array(self.weight[None].astype(np.float32)))
                kept.trace.append(self._summary(intensity))
            self._draw_rates(chosen)
            if sweep % _SWEEPS_PER_KERNEL == _SWEEPS_PER_KERNEL - 1 or sweep == draws - 1:
                if sweep >= 0:
                    kept.p_pair += self.values * np.repeat(shares / draws, np.diff(design.cell_starts))
                    kept.kernels.append(self.kernels)
                    shares[:] = 0
                self._draw_kernels(chosen, tune=sweep < 0)
            tick()
        return kept

    def intensity(self) -> Array:
        """Return the intensity at each event."""
        terms = self.weight[self.design.cell_weight] * self.sums
        return self._background() + np.bincount(self.design.cell_child, terms, len(self.shape))

    def log_likelihood(self, intensity: Array) -> float:
        """Return the whole log-likelihood of the state, given its `intensity`."""
        return float(np.log(intensity).sum() - self.counts.sum() - self._offspring())

    def move_to(self, weight: Array, counts: Array, kernels: tuple[JointKernel, ...]) -> None:
        """Set the state to the given parameters."""
        self.weight, self.counts, self.dispersal = weight, counts, replace(self.dispersal, kernels=kernels)
        self.unlisted_weight = np.zeros(len(counts))
        self._evaluate_kernels()

    def _background(self) -> Array:
        return self.counts[self.events.node] * self.shape

    def _offspring(self) -> float:
        return float(self.weight @ self.exposure + self.unlisted_weight @ self.node_exposure)

    def _summary(self, intensity: Array) -> dict[str, float]:
        summary = {
            "log_likelihood": self.log_likelihood(intensity),
            "edges": np.count_nonzero(self.weight),
            "branching_ratio": 1 - np.mean(self._background() / intensity),
        }
        for prefix, kernel in zip(("", "self_"), self.kernels, strict=False):
            for name, margin in zip(("time", "space"), kernel.margins, strict=False):
                for parameter in margin.free:
                    value = np.ravel(getattr(margin, parameter))
                    # A histogram is followed by its mean bin.
                    label, number = (parameter, value[0]) if len(value) == 1 else ("bin", value @ np.arange(len(value)))
                    summary[f"{prefix}{name}_{label}"] = number
        return summary

    def _evaluate_kernels(self) -> None:
        design = self.design

        self.values = self.dispersal.density(design.lag, design.reach, design.own)
        self.node_exposure = self.window.of(self.kernels[0])
        self.sums = np.add.reduceat(self.values, design.cell_starts[:-1]) if len(self.values) else np.empty(0)
        self.round_sums = [self.sums[step.cells] for step in design.rounds]
        each = self.window.along(self.kernels, design.edges.source, design.edges.loops)
        self.exposure = np.bincount(design.variable, each, len(self.weight))

    def _draw_edges(self) -> Array:
        """Switch each edge on or off with the parents summed out, and return its conditional probability."""
        rng, weight = self.rng, self.weight
        slab = np.where(weight > 0, weight, rng.gamma(self.prior.shape, size=len(weight)) / self.rate[self.kind])
        log_odds, noise = logit(self.chance)[self.kind] - slab * self.exposure, rng.logistic(size=len(weight))
        background, intensity = self._background(), self.intensity()
        for step, sums in zip(self.design.rounds, self.round_sums, strict=True):
            run = step.weights
            added = slab[run].take(step.weight) * sums
            without = intensity.take(step.child) - weight[run].take(step.weight) * sums
            np.maximum(without, background.take(step.child), out=without)
            log_odds[run] += np.bincount(step.weight, np.log1p(added / without), run.stop - run.start)
            weight[run] = slab[run] * (noise[run] < log_odds[run])
            intensity[step.child] = without + weight[run].take(step.weight) * sums
        return expit(log_odds)

    def _draw_parents(self) -> tuple[Array, Array]:
        """Return the cell that holds each triggered event's parent, and the intensity at every event."""
        design = self.design
        terms = self.weight[design.cell_weight] * self.sums
        triggered = np.bincount(design.cell_child, terms, len(self.shape))
        intensity = triggered + self._background()
        children = np.flatnonzero(self.rng.random(len(intensity)) * intensity < triggered)
        return self._choose(terms / intensity[design.cell_child], design.child_starts, children), intensity

    def _choose(self, shares: Array, starts: Array, runs: Array) -> Array:
        """Draw one item from each of `runs`, in proportion to `shares`."""
        total, first, last = np.concatenate([[0], np.cumsum(shares)]), starts[runs], starts[runs + 1]
        return np.clip(np.searchsorted(total, self.rng.uniform(total[first], total[last])) - 1, first, last - 1)

    def _draw_rates(self, chosen: Array) -> None:
        """Draw the weights, the backgrounds and the priors' own parameters, all of which are conjugate."""
        rng, design, events, prior = self.rng, self.design, self.events, self.prior
        children, on = np.bincount(design.cell_weight[chosen], minlength=len(self.weight)), self.weight > 0
        drawn = rng.gamma(prior.shape + children[on]) / (self.rate[self.kind[on]] + self.exposure[on])
        self.weight[on] = np.maximum(drawn, 1e-30)
        triggered = np.bincount(events.node[design.cell_child[chosen]], minlength=len(self.counts))
        self.counts = rng.gamma(1 + events.counts - triggered) / (1 + 1 / np.maximum(events.counts, 1e-9))

        # An unlisted edge has no children for certain, so a source's number of them and their sum are drawn whole.
        barren = self.chance[0] * (self.rate[0] / (self.rate[0] + self.node_exposure)) ** prior.shape
        unlisted = rng.binomial(design.unlisted, barren / (barren + 1 - self.chance[0]))
        self.unlisted_weight = rng.gamma(prior.shape * unlisted) / (self.rate[0] + self.node_exposure)
        present = np.bincount(self.kind[on], minlength=2) + np.array([unlisted.sum(), 0])
        if prior.mean is None:
            total = np.bincount(self.kind, self.weight, 2) + np.array([self.unlisted_weight.sum(), 0])
            self.rate = rng.gamma(1 + prior.shape * present) / (_TYPICAL_WEIGHT / prior.shape + total)
        if prior.probability is None:
            possible = np.bincount(self.kind, minlength=2) + np.array([design.unlisted.sum(), 0])
            self.chance = np.clip(rng.beta(1 + present, 1 + possible - present), 1e-15, 1 - 1e-15)

    def _draw_kernels(self, chosen: Array, tune: bool) -> None:
        """Draw histograms given the parents, then other kernels with the parents summed out, which mixes far faster."""
        design = self.design
        free = [place for place, walk in self.walks.items() if walk.centre.free]
        binned = [place for place in free if self.walks[place].centre.binned]
        with jax.enable_x64(True):
            if binned:
                shares = self.values / np.repeat(np.maximum(self.sums, 1e-300), np.diff(design.cell_starts))
                pair = self._choose(shares, design.cell_starts, chosen)
            for channel, axis in binned:
                seen = (design.lag, *design.reach)[axis][pair[self._in_channel(pair, channel)]]
                margin = cast(Histogram, self.kernels[channel].margins[axis])
                self._set(channel, axis, draw_histogram(self.rng, margin, seen, self._compensator(channel, axis)))
            if len(free) > len(binned):
                self._walk([place for place in free if place not in binned], tune)
        if free:
            self._evaluate_kernels()

    def _walk(self, places: list[tuple[int, int]], tune: bool) -> None:
        design, channels = self.design, []
        cells = np.flatnonzero(self.weight[design.cell_weight])
        for channel in range(len(self.kernels)):
            live = cells[self._in_channel(design.cell_starts[cells], channel)]
            first, size = design.cell_starts[live], design.cell_starts[live + 1] - design.cell_starts[live]
            pair = ranges(first, size)
            arguments = [design.lag[pair]], [reach[pair] for reach in design.reach]
            channels.append(
                (
                    np.repeat(design.cell_child[live], size),
                    np.repeat(self.weight[design.cell_weight[live]], size),
                    arguments,
                )
            )

        def terms(channel: int, without: int | None = None) -> Array:
            _, product, arguments = channels[channel]
            for axis, margin in enumerate(self.kernels[channel].margins):
                if axis != without:
                    product = product * np.asarray(margin.density(*arguments[axis]))
            return product

        for channel, axis in places:
            rest = self._background()
            if len(channels) > 1:
                rest += np.bincount(channels[1 - channel][0], terms(1 - channel), len(rest))
            child, _, arguments = channels[channel]
            likelihood = partial(
                _log_likelihood, rest, child, terms(channel, axis), arguments[axis], self._compensator(channel, axis)
            )
            margin = self.kernels[channel].margins[axis]
            self._set(channel, axis, self.walks[channel, axis].advance(self.rng, margin, likelihood, tune))

    def _set(self, channel: int, axis: int, margin: Kernel) -> None:
        kernels = list(self.kernels)
        kernels[channel] = _with_margin(kernels[channel], axis, margin)
        self.dispersal = replace(self.dispersal, kernels=tuple(kernels))

    def _in_channel(self, pair: Array, channel: int) -> Array | slice:
        return slice(None) if len(self.kernels) == 1 else self.design.own[pair] == channel

    def _compensator(self, channel: int, axis: int) -> Callable[[Kernel], float]:
        """Return the expected number of children in a channel, as a function of one margin of its kernel."""
        edges, sent = self.design.edges, self.weight[self.design.variable]
        if len(self.kernels) > 1:
            sent = sent * ((edges.source == edges.target) == channel)
        sent = np.bincount(edges.source, sent, len(self.counts)) + self.unlisted_weight * (channel == 0)
        kernel = self.kernels[channel]
        return lambda margin: float(sent @ self.window.of(_with_margin(kernel, axis, margin)))


def _with_margin(kernel: JointKernel, axis: int, margin: Any) -> Product:
    return Product(kernel.time, margin) if axis else Product(margin, kernel.space)


def _log_likelihood(
    rest: Array,
    child: Array,
    factor: Array,
    arguments: list[Array],
    compensator: Callable[[Kernel], float],
    margin: Kernel,
) -> float:
    triggered = np.bincount(child, factor * np.asarray(margin.density(*arguments)), len(rest))
    return float(np.log(rest + triggered).sum() - compensator(margin))
