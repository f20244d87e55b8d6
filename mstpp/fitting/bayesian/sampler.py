"""One chain of the Gibbs sampler for the network Hawkes process of Linderman and Adams."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax
import numpy as np
from scipy import sparse
from scipy.special import expit, logit

from mstpp._core.arrays import Array, ranges
from mstpp.fitting.bayesian.design import Design
from mstpp.fitting.bayesian.kernels import Walk, draw_histogram
from mstpp.fitting.exposure import Exposure
from mstpp.fitting.result import Fit
from mstpp.kernels.histogram import Histogram

# Only a new kernel needs a pass over all pairs, so kernels are drawn once in this many sweeps.
_SWEEPS_PER_KERNEL = 5
_TYPICAL_WEIGHT = 0.1


@dataclass(frozen=True)
class Prior:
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
    kernels: list[list[Any]] = field(default_factory=list)
    trace: list[dict[str, float]] = field(default_factory=list)


class Chain:
    """The sampler's state, which starts at the fit `start`, or with `empty` at a network with no edges.

    Loops and other edges form two classes, each with its own chance of an edge and scale of weights.
    """

    def __init__(self, start: Fit, design: Design, prior: Prior, rng: np.random.Generator, empty: bool) -> None:
        self.start, self.design, self.prior, self.rng = start, design, prior, rng
        events = start.events
        self.window = Exposure(events, start.max_lag, start.max_distance)
        # A channel is a time and a space kernel: one for all pairs, and perhaps a second for those within a node.
        self.kernels: list[Any] = [
            list(start.kernels(own)) for own in (False, True)[: 1 + (start.self_time is not None)]
        ]
        step = min(5 / np.sqrt(start.branching_ratio * len(events) + 1), 1.0)
        self.walks = {
            (channel, part): Walk(kernel, events.resolution if part else events.clock.tick, step)
            for channel, kernels in enumerate(self.kernels)
            for part, kernel in enumerate(kernels)
            if kernel is not None
        }
        shape = start.background_at_events / np.maximum(start.background_counts, 1e-300)[events.node]
        # The floor keeps ratios finite at an event where the background is 0.
        self.shape = np.maximum(shape, 1e-12 * start.intensity_at_events / len(events) + 1e-100)
        self.counts = events.counts.astype(float) if empty else np.maximum(start.background_counts, 1e-3)
        self.weight, self.unlisted_weight = np.zeros(len(design.loop)), np.zeros(len(events.nodes))
        if not empty and len(design.tie):
            self.weight[design.tie] = start.K[design.source, design.target]
        self.kind = design.loop.astype(np.intp)
        self.chance = np.full(2, prior.probability or 0.5)
        self.rate = np.full(2, prior.shape / (prior.mean or _TYPICAL_WEIGHT))
        self._evaluate_kernels()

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
                    kept.kernels.append([tuple(kernels) for kernels in self.kernels])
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

    def move_to(self, weight: Array, counts: Array, kernels: list[Any]) -> None:
        """Set the state to the given parameters."""
        self.weight, self.counts, self.kernels = weight, counts, kernels
        self.unlisted_weight = np.zeros(len(counts))
        self._evaluate_kernels()

    def _background(self) -> Array:
        return self.counts[self.start.events.node] * self.shape

    def _offspring(self) -> float:
        return float(self.weight @ self.exposure + self.unlisted_weight @ self.node_exposure)

    def _summary(self, intensity: Array) -> dict[str, float]:
        summary = {
            "log_likelihood": self.log_likelihood(intensity),
            "edges": np.count_nonzero(self.weight),
            "branching_ratio": 1 - np.mean(self._background() / intensity),
        }
        for prefix, kernels in zip(("", "self_"), self.kernels, strict=False):
            for name, kernel in zip(("time", "space"), kernels, strict=True):
                for parameter in () if kernel is None else kernel.free:
                    value = np.ravel(getattr(kernel, parameter))
                    # A histogram is followed by its mean bin.
                    label, number = (parameter, value[0]) if len(value) == 1 else ("bin", value @ np.arange(len(value)))
                    summary[f"{prefix}{name}_{label}"] = number
        return summary

    def _evaluate_kernels(self) -> None:
        design = self.design

        def density(kernels: Any, which: Any) -> Array:
            time, space = kernels
            values = np.asarray(time.density(design.lag[which]))
            return values if space is None else values * np.asarray(space.density(*(r[which] for r in design.reach)))

        with jax.enable_x64(True):
            self.values = np.array(density(self.kernels[0], slice(None)))
            if len(self.kernels) > 1:
                self.values[design.own] = density(self.kernels[1], design.own)
            self.node_exposure, own = self.window.of(*self.kernels[0]), self.window.of(*self.kernels[-1])
        self.sums = np.add.reduceat(self.values, design.cell_starts[:-1]) if len(self.values) else np.empty(0)
        self.round_sums = [self.sums[step.cells] for step in design.rounds]
        each = np.where(design.source == design.target, own[design.source], self.node_exposure[design.source])
        self.exposure = np.bincount(design.tie, each, len(self.weight))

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
        rng, design, events, prior = self.rng, self.design, self.start.events, self.prior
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
        binned = [place for place in free if isinstance(self.walks[place].centre, Histogram)]
        with jax.enable_x64(True):
            if binned:
                shares = self.values / np.repeat(np.maximum(self.sums, 1e-300), np.diff(design.cell_starts))
                pair = self._choose(shares, design.cell_starts, chosen)
            for channel, part in binned:
                seen = (design.lag, *design.reach)[part][pair[self._in_channel(pair, channel)]]
                kernel = self.kernels[channel][part]
                self.kernels[channel][part] = draw_histogram(self.rng, kernel, seen, self._cost(channel, part))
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
            for part, kernel in enumerate(self.kernels[channel]):
                if kernel is not None and part != without:
                    product = product * np.asarray(kernel.density(*arguments[part]))
            return product

        for channel, part in places:
            rest = self._background()
            if len(channels) > 1:
                rest += np.bincount(channels[1 - channel][0], terms(1 - channel), len(rest))
            child, _, arguments = channels[channel]
            likelihood = partial(
                _log_likelihood, rest, child, terms(channel, part), arguments[part], self._cost(channel, part)
            )
            self.kernels[channel][part] = self.walks[channel, part].advance(
                self.rng, self.kernels[channel][part], likelihood, tune
            )

    def _in_channel(self, pair: Array, channel: int) -> Any:
        return slice(None) if len(self.kernels) == 1 else self.design.own[pair] == channel

    def _cost(self, channel: int, part: int) -> Callable[[Any], float]:
        """Return the expected number of children in a channel, as a function of its time (0) or space (1) kernel."""
        design, sent = self.design, self.weight[self.design.tie]
        if len(self.kernels) > 1:
            sent = sent * ((design.source == design.target) == channel)
        sent = np.bincount(design.source, sent, len(self.counts)) + self.unlisted_weight * (channel == 0)
        time, space = self.kernels[channel]
        return lambda kernel: float(sent @ (self.window.of(time, kernel) if part else self.window.of(kernel, space)))


def _log_likelihood(
    rest: Array, child: Array, factor: Array, arguments: list[Array], cost: Callable[[Any], float], kernel: Any
) -> float:
    triggered = np.bincount(child, factor * np.asarray(kernel.density(*arguments)), len(rest))
    return float(np.log(rest + triggered).sum() - cost(kernel))
