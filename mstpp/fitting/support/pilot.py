"""A rough fit of the multiscale kernel, which shows the other models where triggering lies.

It ignores the nodes and takes a sample of the events as children. Their pairs are counted once in the staircase's
cells, so a step of EM is two products with a small sparse matrix.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mstpp._core.arrays import Array, spread
from mstpp.backgrounds import Learnt
from mstpp.backgrounds.base import Evidence
from mstpp.backgrounds.mixing import NEEDED_GAIN
from mstpp.events import Events
from mstpp.fitting.support.staircase import lengthened
from mstpp.kernels.cells import Cells
from mstpp.kernels.joint import KernelStatistics, Parents, Widths
from mstpp.kernels.multiscale import Multiscale
from mstpp.pairs.support import Support

_MOST_CHILDREN, _MOST_PAIRS = 20_000, 500_000
_LEAPS = 3
_MOST_LENGTHENINGS = 3
_ANY_WIDTH = Widths((0.0, np.inf), (0.0, np.inf))


class Pilot(NamedTuple):
    """A kernel, and the share of the events that it triggers.

    Among the sampled events, `gain` is its log-likelihood over the background alone, and `children` its expected
    children in each cell.
    """

    kernel: Multiscale
    triggered: float
    gain: float
    children: Array


def pilot_fit(events: Events, cells: Cells) -> Pilot | None:
    """Fit the kernel against a learnt background, lengthening the staircase while it cuts the kernel off.

    None says that the kernel explains no more than it would of noise.
    """
    pooled = replace(events, node=np.zeros_like(events.node), nodes=events.nodes[:1])
    # The background is learnt once and first, so its trend is kept too slow to take what a longer step would find.
    reach = float(np.sqrt(cells.steps[0][0] * cells.lags[-1]))
    rate = len(events) * Learnt().learn(Evidence.at_start(pooled, reach, cells.distances is not None), None).at_events
    sample = _Sample.of(events, cells, rate)
    pilot = sample.improved(Multiscale.started(cells), 0.5)
    pilot = sample.improved(pilot.kernel.thrifty(1), pilot.triggered)
    if pilot.gain < NEEDED_GAIN + pilot.kernel.degrees_of_freedom / 2:
        return None
    for _ in range(_MOST_LENGTHENINGS):
        if (longer := lengthened(events, (pilot.kernel,), pilot.triggered)) is None:
            break
        kernel = pilot.kernel.within(longer.steps)
        sample = _Sample.of(events, kernel.cells, rate)
        pilot = sample.improved(kernel, pilot.triggered)
    # Full thrift drops the shapes that noise has filled. On a sample, it also understates a faint share.
    return sample.improved(pilot.kernel.thrifty(2), pilot.triggered)._replace(triggered=pilot.triggered)


@dataclass(frozen=True)
class _Sample:
    """Each sampled event's earlier events in each cell, its rate if none were triggered, and the time left after it."""

    pairs: sparse.csr_array
    rate: Array
    remaining: Array

    @classmethod
    def of(cls, events: Events, cells: Cells, rate: Array) -> "_Sample":
        child, pairs = (_pairs_in_time if cells.distances is None else _pairs_in_space)(events, cells)
        return cls(pairs, rate[child], events.window[1] - events.t[child])

    def improved(self, kernel: Multiscale, triggered: float) -> Pilot:
        """Return the fit after some steps of EM, with a leap after every two."""
        pilot = self._scored(kernel, triggered)
        for _ in range(_LEAPS):
            once = self._stepped(pilot)
            pilot = self._leapt(pilot, once, self._stepped(once))
        return pilot

    def _scored(self, kernel: Multiscale, triggered: float) -> Pilot:
        """The E-step."""
        in_window = max(float(kernel.mass(self.remaining, None).mean()), 1e-12)
        height = triggered / in_window * (kernel.cell_mass / kernel.cells.sizes).ravel()
        intensity = np.maximum((1 - triggered) * self.rate + self.pairs @ height, 1e-300)
        children = (height * (1 / intensity @ self.pairs)).reshape(kernel.cell_mass.shape)
        return Pilot(kernel, triggered, float(np.log(intensity / self.rate).sum()), children)

    def _stepped(self, pilot: Pilot) -> Pilot:
        kernel, children, size = pilot.kernel, float(pilot.children.sum()), len(self.rate)
        padded = np.pad(pilot.children, ((1, 1), (0, 0) if kernel.cells.distances is None else (1, 1)))
        statistics = KernelStatistics(padded, np.empty(0), np.empty(0))
        kernel = kernel.updated(statistics, Parents(self.remaining, np.ones(size), None), _ANY_WIDTH)
        return self._scored(kernel, children / size / (1 + kernel.toll(children)))

    def _leapt(self, *path: Pilot) -> Pilot:
        """Extend a `path` of three fits along its curve, as far as that helps (SQUAREM).

        A wide shape is much like the background, so EM alone is slow to choose between them.
        """
        start, middle, end = (np.sqrt(each.triggered * each.kernel.weights) for each in path)
        move, bend, last = middle - start, end - 2 * middle + start, path[-1]
        length = float(np.linalg.norm(move)) / max(float(np.linalg.norm(bend)), 1e-12)
        while length > 1:
            shares = (start + 2 * length * move + length**2 * bend) ** 2
            if (triggered := float(shares.sum())) < 1:
                leap = self._scored(replace(last.kernel, weights=shares / triggered), triggered)
                if self._objective(leap) > self._objective(last):
                    return leap
            length /= 2
        return last

    def _objective(self, pilot: Pilot) -> float:
        return pilot.gain - pilot.kernel.penalty(pilot.triggered * len(self.rate))


def _pairs_in_time(events: Events, cells: Cells) -> tuple[Array, sparse.csr_array]:
    """Return a sample of the events, and their pairs in each cell. Without places, no pair need be listed."""
    child = spread(len(events), _MOST_CHILDREN)
    before = np.searchsorted(events.t, events.t[child] - cells.lags[: cells.reach[0] + 1, None])
    pairs = sparse.csr_array(-np.diff(before, axis=0).T, dtype=float)
    pairs.resize(len(child), cells.inside.size)
    return child, pairs


def _pairs_in_space(events: Events, cells: Cells) -> tuple[Array, sparse.csr_array]:
    """Return as large a sample of the events as has few enough pairs, and their pairs in each cell."""
    search, xy = Support.under(cells.steps).search(events), np.asarray(events.xy)
    size = np.ceil(len(events) * _MOST_PAIRS / max(search.estimate(), 1))
    child = spread(len(events), int(min(size, _MOST_CHILDREN)))
    found = search.all_pairs(events.t[child], xy[child])
    bins = [
        binner(np.asarray(values)).astype(np.intp) - 1
        for binner, values in zip(cells.binners, (found.lag, found.distance), strict=True)
    ]
    cell, starts = np.ravel_multi_index(bins, cells.inside.shape, mode="clip"), np.append(0, np.cumsum(found.counts))
    return child, sparse.csr_array((np.ones(len(cell)), cell, starts), (len(child), cells.inside.size))
