"""Fold time, so that the same moment of several other weeks falls together.

A place that is always busy brings as many close pairs after a shift of whole weeks as before it, and triggering does
not. In folded time, one search finds an event's pairs at every such shift, its own time included.
"""

from dataclasses import dataclass, replace

import numpy as np

from mstpp._core.arrays import Array
from mstpp.events import Events

# An event is compared with about this many times. A pair then counts for at most 16 to 1 against a fixed place.
SHIFTS = 16
# With fewer whole weeks than this in the window, shifts are by whole days instead.
_FEWEST_SHIFTS = 4
# Folded times are rounded to this share of the window, so that times which should tie do.
_GRAIN = 1e-10


def rhythm_length(events: Events) -> float:
    """Return the shortest shift that keeps the events' rhythms: a week, a day, a tick of the clock, or else 0."""
    units = [7.0, 1.0] if events.dates else []
    tick = events.clock.tick * events.clock.lattice
    return next((unit for unit in units if tick < 1.01 * unit <= events.duration / _FEWEST_SHIFTS), tick)


@dataclass(frozen=True, eq=False)
class Fold:
    """The time of `events`, wound round a circle of length `period`."""

    events: Events
    period: float

    @classmethod
    def of(cls, events: Events) -> "Fold":
        """Fold the window about `SHIFTS` times, by whole rhythms."""
        period, unit = events.duration / SHIFTS, rhythm_length(events)
        return cls(events, max(round(period / unit), 1) * unit if unit else period)

    def phase(self, t: Array) -> Array:
        """Return where each time falls on the circle. Phases follow the wall clock."""
        grain, start = _GRAIN * self.events.duration, self.events.window[0]
        elapsed = self.events.wall_clock(t) - start
        phase = elapsed - np.floor((elapsed + grain) / self.period) * self.period
        return np.round(phase / grain) * grain

    def shifted(self, t: Array) -> tuple[Array, Array]:
        """Return the (shifts, n) times that share a phase with each of `t`, and which of them lie in the window."""
        start, end = self.events.window
        first = t - np.floor((t - start) / self.period + _GRAIN) * self.period
        times = first + self.period * np.arange(int(self.events.duration / self.period) + 1)[:, None]
        # On a coarse clock, the window ends on the first tick that was not observed.
        return times, (times < end - self.events.clock.tick / 2) | (np.abs(times - t) < self.period / 2)

    def history(self, chosen: Array, max_lag: float) -> Events:
        """Return the events at positions `chosen` in folded time, with earlier laps that reach back to `max_lag`.

        Their `row` is their position among the unfolded events.
        """
        events, phase = self.events, self.phase(self.events.t[chosen])
        order = np.argsort(phase, kind="stable")
        laps = np.arange(-np.ceil(max_lag / self.period), 1)
        t = (laps[:, None] * self.period + phase[order]).ravel()
        position = np.tile(chosen[order], len(laps))[t >= -max_lag]
        window = (laps[0] * self.period, self.period)
        return replace(events.take(position), t=t[t >= -max_lag], row=position, window=window, timezone=None)
