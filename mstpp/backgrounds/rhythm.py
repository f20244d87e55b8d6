"""Learn when background events happen: by hour of day, by day of week, and in slow trends.

Each factor is a mixture of smoothed rates at several widths, shared or a node's own. It is kept
only if it predicts left-out events clearly better than no factor.
"""

from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise

import numpy as np
from scipy.linalg import toeplitz

from mstpp._core.arrays import Array, spread
from mstpp.backgrounds.base import Evidence
from mstpp.backgrounds.mixing import NEEDED_GAIN, Mixture
from mstpp.backgrounds.timing import Steps, Timing
from mstpp.events import Events

# The length of a day if plain times count days, hours, minutes or seconds.
_DAYS = (1.0, 24.0, 1440.0, 86400.0)
_SCREENED_EVENTS = 60_000
# After the window, a trend holds its recent mean, with a half-life of this share of the window.
_HALF_LIFE = 0.05


@dataclass(frozen=True)
class _Option:
    """A factor to try: its steps, the widths to smooth them by (in steps), and whether nodes share it or own it."""

    steps: Steps
    widths: tuple[float, ...]
    shared: bool
    own: bool


def learn_timing(evidence: Evidence, elsewhere: Array, rhythm: bool, trend: bool) -> tuple[Timing, Array]:
    """Return the timing, and its left-out density at each event. `elsewhere` is each event's density in space."""
    events = evidence.events
    timing, product = Timing(events.window[0], events.duration), np.ones(len(events))
    expected = evidence.counts[events.node] * elsewhere
    for rivals in (_rhythms(events) if rhythm else []) + (_trends(events, evidence.max_lag) if trend else []):
        scale = expected * product / timing.total(events.node)
        tried = [found for option in rivals if (found := _try(option, evidence, timing, scale))]
        if tried:
            _, steps, held_out = max(tried, key=lambda found: found[0])
            timing, product = replace(timing, factors=(*timing.factors, steps)), product * held_out
    when = product / timing.total(events.node)
    if not timing.factors:
        return timing, when
    # A product is too low where several factors are low at once. Any slow kernel would gain by filling those troughs.
    candidates = np.array([np.full(len(events), 1 / events.duration), when])
    weights = Mixture(candidates, expected, evidence.triggered).pooled()[0]
    return replace(timing, floor=float(weights[0])), weights @ candidates


def _rhythms(events: Events) -> list[list[_Option]]:
    daily, weekly, tick = [], [], events.clock.tick

    def cycle(name: str, length: float, slots: int) -> Steps:
        return Steps(name, length / slots, True, np.ones((1, slots)), zone=events.timezone, start=events.window[0])

    for day in (1.0,) if events.dates else _DAYS:
        if not 6 <= events.duration / day <= 40_000:
            continue
        # A step that is no whole number of ticks would catch more ticks at some hours than at others.
        fitting = [slots for slots in (48, 24, 1) if tick < day / 1000 or _whole(day / slots / tick)]
        if fitting and fitting[0] > 1:
            widths = tuple(hours * fitting[0] / 24 for hours in (0.3, 0.8, 2.0))
            daily.append(_Option(cycle("hour of day", day, fitting[0]), widths, True, True))
        if fitting and events.duration >= 21 * day:
            slots, widths = (168, (2.0, 6.0, 15.0)) if fitting[0] > 1 else (7, (0.3, 0.8))
            weekly.append(_Option(cycle("day of week", 7 * day, slots), widths, True, False))
    return [daily, weekly]


def _trends(events: Events, max_lag: float) -> list[list[_Option]]:
    options = []
    for name, most, own in (("trend", 512, False), ("own trend", 128, True)):
        width = events.duration / most
        if events.clock.lattice:
            width = np.ceil(width / events.clock.tick - 1e-6) * events.clock.tick
        # A trend as quick as the triggering would be mistaken for it.
        narrowest = max(2 * max_lag / width, 1.0)
        count = int(np.ceil((events.duration - events.clock.slack) / width - 1e-6))
        widths = tuple(w for w in narrowest * 3.0 ** np.arange(5) if w <= count / 3)
        if widths and (len(events.nodes) > 1 or not own):
            steps = Steps(name, float(width), False, np.ones((1, count)))
            if events.clock.months:
                steps = replace(steps, slack=events.clock.slack / width)
            options.append([_Option(steps, widths, not own, own)])
    return options


def _whole(ratio: float) -> bool:
    return round(ratio) >= 1 and abs(ratio - round(ratio)) < 0.01


def _try(option: _Option, evidence: Evidence, timing: Timing, scale: Array) -> tuple[float, Steps, Array] | None:
    """Return the gain, the factor and its left-out values, or None if it does not earn its place."""
    events, nodes = evidence.events, len(evidence.counts)
    index = option.steps.index(events.t - timing.start)
    exposure = timing.pooled_mass(option.steps, evidence.counts)
    exposure, counted = exposure / exposure.sum(), evidence.weights
    if option.own and (own := timing.own_mass(option.steps, events.node, index)) is not None:
        # An event counts for less in its node's busy hours, or a quick trend would learn the node's rhythm again.
        counted = counted * exposure[index] / np.maximum(own, 1e-300)
    smoothers = _smoothers(option, exposure)
    owners = [(np.zeros_like(events.node), 1)] * option.shared + [(events.node, nodes)] * (option.own and nodes > 1)
    blocks = _blocks(evidence, option.steps.width * len(exposure)) if option.steps.periodic else None
    rates = [_Rates(index, *owner, counted, smoothers, blocks) for owner in owners]

    def mixture(chosen: Array) -> Mixture:
        candidates = np.vstack([np.ones(len(chosen), np.float32), *(rate.held_out(chosen) for rate in rates)])
        return Mixture(candidates, scale[chosen], evidence.triggered[chosen])

    mixed = mixture(spread(len(events), _SCREENED_EVENTS))
    pooled, gain = mixed.pooled()
    if gain < NEEDED_GAIN:
        return None
    if len(events) > _SCREENED_EVENTS:
        mixed = mixture(np.arange(len(events)))
    differs = nodes > 1 and option.own and pooled[-len(smoothers) :].any()
    weights = mixed.by_node(pooled, events.node, nodes) if differs else pooled[None]
    tables = [np.ones((1, len(exposure))), *(table for rate in rates for table in rate.tables())]
    values = reduce(np.add, (weights[:, [k]] * tables[k] for k in np.flatnonzero(pooled)))
    if not option.steps.periodic:
        values = np.column_stack([values, values @ _recent(len(exposure))])
    return gain, replace(option.steps, values=values), mixed.blend(weights, events.node)


def _blocks(evidence: Evidence, cycle: float) -> list[slice]:
    """Return runs of events to leave out together, since an event's own parents and children share its hour.

    Each is a whole number of cycles. Without a part of one, the rhythm would be too low just where its events are.
    """
    events = evidence.events
    wanted = np.clip(4 * evidence.max_lag, events.duration / 64, events.duration / 8)
    length = max(round(wanted / cycle), 1) * cycle
    ends = (np.arange(1, np.ceil(events.duration / length)) + 0.0137) * length
    cuts = np.unique([0, *np.searchsorted(events.t, events.window[0] + ends), len(events)])
    return [slice(start, stop) for start, stop in pairwise(cuts)]


def _recent(steps: int) -> Array:
    """Return the weights on a trend's steps that give its value after the window. Its last alone would be noisy."""
    weights = 0.5 ** (np.arange(steps)[::-1] / (_HALF_LIFE * steps))
    return weights / weights.sum()


def _smoothers(option: _Option, exposure: Array) -> list[Array]:
    """Return matrices that turn shares of events in each step into smooth rates whose mean under `exposure` is 1."""
    apart = np.arange(len(exposure))
    if option.steps.periodic:
        apart = np.minimum(apart, len(exposure) - apart)
    kernels = [toeplitz(np.exp(-0.5 * np.minimum(apart / width, 12) ** 2)) for width in option.widths]
    if not option.steps.periodic:
        kernels = [kernel * _balance(kernel, exposure) for kernel in kernels]
    return [kernel / (kernel @ exposure)[:, None] for kernel in kernels]


def _balance(kernel: Array, exposure: Array) -> Array:
    """Return column weights under which a flat rate stays flat (Sinkhorn scaling).

    Without them a trend sags by 30% at the window's end, and forecasts hold that value.
    """
    weights = np.ones(len(exposure))
    for _ in range(20):
        weights = np.sqrt(weights / (kernel @ (weights * exposure)))
    return weights


class _Rates:
    """Smoothed rates for each `owner`. An event's left-out rate omits its block, or without `blocks` only itself."""

    def __init__(
        self,
        index: Array,
        owner: Array,
        owners: int,
        weights: Array,
        smoothers: list[Array],
        blocks: list[slice] | None,
    ) -> None:
        self._index, self._owner, self._weights, self._smoothers, self._blocks = (
            index,
            owner,
            weights,
            smoothers,
            blocks,
        )
        self._owners = owners
        self._counts = self._count(slice(None), np.arange(owners))

    def _count(self, run: slice, owners: Array) -> Array:
        """Return the weight of a `run` of events in each step, for some of the `owners`."""
        steps, row = len(self._smoothers[0]), np.full(self._owners, len(owners))
        row[owners] = np.arange(len(owners))
        cell = row[self._owner[run]] * steps + self._index[run]
        return np.bincount(cell, self._weights[run], (len(owners) + 1) * steps).reshape(-1, steps)[:-1]

    def tables(self) -> list[Array]:
        return [
            _shares(self._counts @ smoother, self._counts.sum(axis=1, keepdims=True)) for smoother in self._smoothers
        ]

    def held_out(self, chosen: Array) -> Array:
        result = np.empty((len(self._smoothers), len(chosen)), np.float32)
        owner, index = self._owner[chosen], self._index[chosen]
        if self._blocks is None:
            own = self._weights[chosen]
            rest = self._counts.sum(axis=1)[owner] - own
            for k, smoother in enumerate(self._smoothers):
                result[k] = _shares((self._counts @ smoother)[owner, index] - own * smoother[index, index], rest)
            return result
        for block in self._blocks:
            part = slice(*np.searchsorted(chosen, [block.start, block.stop]))
            present, which = np.unique(owner[part], return_inverse=True)
            rest = self._counts[present] - self._count(block, present)
            for k, smoother in enumerate(self._smoothers):
                result[k, part] = _shares((rest @ smoother)[which, index[part]], rest.sum(axis=1)[which])
        return result


def _shares(rate: Array, total: Array) -> Array:
    """Divide by the total; an owner with no events to go by gets the plain rate."""
    return np.where(total > 1e-6, np.maximum(rate, 0) / np.maximum(total, 1e-6), 1.0)
