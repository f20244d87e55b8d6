"""Cut a record into short streams, and find how a score of those streams depends on the parameters."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mstpp._core.arrays import Array
from mstpp.process.genealogy import Genealogy
from mstpp.unreported.process import MEAN_OVER_SIGMA, Parameters, Sample

# The critic reads this many events of a stream. Twice as many are kept, to fill in when some are removed.
LENGTH = 24
_SLOTS = 2 * LENGTH
_TYPICAL_EVENTS = 10


@dataclass(frozen=True)
class Tiling:
    """Boxes in time and space that are `size` (lag, x, y) across. The events of one box are a stream.

    `unit` is the rough scale of triggering. Where even small boxes are crowded, only a share `keep`
    of the events is read, in real and generated records alike.
    """

    unit: Array
    size: Array
    keep: float = 1.0

    @classmethod
    def suited_to(cls, data: Sample, guess: Parameters, duration: float) -> "Tiling":
        """Choose boxes a few kernels wide, in which a typical event has about ten companions."""
        sigma = (guess.mean_distance or 1.0) / MEAN_OVER_SIGMA
        unit = np.array([guess.mean_lag, sigma, sigma])
        for factor in 3 * 1.15 ** np.arange(30):
            tiling = cls(unit, np.minimum(unit * factor * [1, 1.3, 1.3], [duration / 4, np.inf, np.inf]))
            sizes = tiling.runs(data, np.random.default_rng(0))[2]
            if (typical := sizes @ sizes / sizes.sum()) >= _TYPICAL_EVENTS:
                break
        return replace(tiling, keep=min(1.0, 0.75 * LENGTH / typical))

    def runs(self, sample: Sample, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Return events sorted by box and then time, and where each box's run starts and how long it is."""
        shift, kept = rng.random(3), np.flatnonzero(rng.random(len(sample.t)) < self.keep)
        points = coordinates(sample)[kept]
        if not len(points):
            return kept, kept, kept
        cell = ((points - points.min(axis=0)) / self.size + shift).astype(np.int64)
        key = (cell[:, 0] * (cell[:, 1].max() + 1) + cell[:, 1]) * (cell[:, 2].max() + 1) + cell[:, 2]
        order = np.argsort(key, kind="stable")
        starts = np.flatnonzero(np.diff(key[order], prepend=-1))
        return kept[order], starts, np.diff(starts, append=len(order))

    def cut(self, sample: Sample, rng: np.random.Generator) -> Array:
        """Return (streams, slots) positions in `sample`, padded with -1. The grid's origin is random."""
        order, starts, sizes = self.runs(sample, rng)
        slot = np.arange(_SLOTS)
        return np.where(slot < sizes[:, None], order[np.minimum(starts[:, None] + slot, len(order) - 1)], -1)

    def gaps(self, sample: Sample, rng: np.random.Generator) -> Array:
        """Return the times between successive events of each stream."""
        order, starts, _ = self.runs(sample, rng)
        return np.delete(np.diff(sample.t[order]), starts[1:] - 1)

    def pad(self, sample: Sample, streams: Array) -> tuple[Array, Array]:
        """Return (streams, LENGTH, 3) offsets from each stream's first event, in units, and the mask of real slots."""
        streams = np.take_along_axis(streams, np.argsort(streams < 0, axis=1, kind="stable")[:, :LENGTH], axis=1)
        mask = streams >= 0
        points = np.zeros((*streams.shape, 3))
        points[mask] = coordinates(sample, streams[mask])
        # Offsets are taken in float64, since epoch times and UTM metres do not fit in float32.
        return ((points - points[:, :1]) / self.unit * mask[..., None]).astype(np.float32), mask.astype(np.float32)


def coordinates(sample: Sample, index: Array | slice = slice(None)) -> Array:
    """Return (n, 3) times and places, with places of 0 where there are none."""
    t = sample.t[index]
    return np.column_stack([t, np.zeros((len(t), 2)) if sample.xy is None else sample.xy[index]])


def gradient(
    score: Callable[[Array], Array],
    streams: Array,
    everything: Genealogy,
    seen: Array,
    parameters: Parameters,
    rng: np.random.Generator,
    most: int,
) -> Array:
    """Estimate the gradient of the expected sum of ``score(streams)``, in the coordinates of `to_point`.

    Every event is a point of a Poisson process: the background's, or its parent's. By Mecke's
    formula, the gradient is the expected sum over events of the gradient of that process's log
    intensity, times the score that would be lost with the event and all its descendants. It is
    exact for parameters that change how many events there are, as differentiating the events'
    coordinates is not. At most `most` of the losses are evaluated, chosen at random.
    """
    stream, slot = np.nonzero(streams >= 0)
    if not len(stream):
        return np.zeros(4)
    event, bit, lineage = seen[streams[stream, slot]], 1 << slot, []
    while len(event):
        lineage.append((stream * len(everything.t) + event, bit))
        alive = everything.parent[event] >= 0
        stream, event, bit = stream[alive], everything.parent[event[alive]], bit[alive]
    keys, bits = map(np.concatenate, zip(*lineage, strict=True))
    keys, which = np.unique(keys, return_inverse=True)
    stream, ancestor = np.divmod(keys, len(everything.t))
    descendants = np.zeros(len(keys), np.int64)
    np.bitwise_or.at(descendants, which, bits)

    # Ancestors with the same descendants in a stream share one evaluation.
    losses, which = np.unique(stream + 1j * descendants, return_inverse=True)
    slopes = np.zeros((len(losses), 4))
    np.add.at(slopes, which, _log_intensity_slopes(everything, ancestor, parameters))
    chosen = rng.permutation(len(losses))[:most]
    stream, removed = losses.real[chosen].astype(np.int64), losses.imag[chosen].astype(np.int64)
    without = np.where(removed[:, None] >> np.arange(streams.shape[1]) & 1, -1, streams[stream])
    return (score(streams)[stream] - score(without)) @ slopes[chosen] * len(losses) / len(chosen)


def _log_intensity_slopes(everything: Genealogy, event: Array, parameters: Parameters) -> Array:
    parent = everything.parent[event]
    child, odds = parent >= 0, parameters.branching_ratio / (1 - parameters.branching_ratio)
    by_lag = child * ((everything.t[event] - everything.t[parent]) / parameters.mean_lag - 1)
    by_sigma = np.zeros(len(event))
    if everything.xy is not None and parameters.mean_distance is not None:
        step = (everything.xy[event] - everything.xy[parent]) * MEAN_OVER_SIGMA / parameters.mean_distance
        by_sigma = child * (np.square(step).sum(axis=1) - 2)
    return np.column_stack([~child, child / odds - ~child - by_lag - by_sigma / 2, by_lag, by_sigma])
