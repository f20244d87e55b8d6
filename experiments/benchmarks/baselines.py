"""The plain NumPy sweep that the engine is measured against, for histogram kernels."""

import numpy as np

import mstpp
from mstpp._core.arrays import Array
from mstpp.pairs.search import PairSearch


class FlatSweep:
    """One E-step by gathers and `bincount` over a flat list of pairs, which is built beforehand."""

    def __init__(self, fit: mstpp.Fit) -> None:
        self.fit, events, parts = fit, fit.events, []
        for pairs in PairSearch.over(events, fit.max_lag, fit.max_distance).pairs(events.t, events.xy):
            edge = events.node[pairs.parent].astype(np.intp) * len(events.nodes) + events.node[pairs.child]
            parts.append((pairs.child, edge, _bins(fit.time.edges, pairs.lag), _bins(fit.space.edges, pairs.distance)))
        self.child, self.edge, self.lag_bin, self.distance_bin = map(np.concatenate, zip(*parts, strict=True))

    def __call__(self) -> tuple[float, list[Array]]:
        """Return the sum of log intensities, and the expected children by edge, by lag bin and by distance bin."""
        fit = self.fit
        share = fit.K.toarray().ravel()[self.edge]
        share *= (fit.time.mass / fit.time.sizes)[self.lag_bin]
        share *= (fit.space.mass / fit.space.sizes)[self.distance_bin]
        intensity = fit.background_at_events + np.bincount(self.child, share, len(fit.events))
        share /= intensity[self.child]
        counts = [np.bincount(index, share) for index in (self.edge, self.lag_bin, self.distance_bin)]
        return float(np.log(intensity).sum()), counts


def _bins(edges: Array, reach: Array) -> Array:
    return np.clip(np.searchsorted(edges, reach) - 1, 0, len(edges) - 2)
