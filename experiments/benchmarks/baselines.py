"""The plain NumPy programs that the engine is measured against. Both fit histogram kernels on a uniform background."""

from collections.abc import Iterator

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


def dense_em(events: mstpp.Events, lags: Array, radii: Array) -> Iterator[float]:
    """Yield the log-likelihood at each step of plain EM over the events-by-events matrix, with these bin edges."""
    t, node, nodes, volume = events.t, events.node, len(events.nodes), events.duration * events.region.area
    lag, distance = t - t[:, None], np.hypot(*(axis - axis[:, None] for axis in events.xy.T))
    shape = len(lags) - 1, len(radii) - 1
    near = (lag > 0) & (lag <= lags[-1]) & (distance <= radii[-1])
    cell = np.where(near, _bins(lags, lag) * shape[1] + _bins(radii, distance), np.prod(shape))
    edge = node[:, None].astype(np.intp) * nodes + node
    del lag, distance, near

    # For each node and lag bin, how many of its events see that bin before the window ends.
    seen = np.eye(nodes)[node].T @ np.clip((events.window[1] - t[:, None] - lags[:-1]) / np.diff(lags), 0, 1)
    K, counts = np.full((nodes, nodes), 0.25 / nodes) + 0.25 * np.eye(nodes), events.counts / 2
    time, space = (np.full(bins, 1 / bins) for bins in shape)
    while True:
        P = K.ravel()[edge]
        P *= np.append(np.outer(time / np.diff(lags), space / np.diff(np.pi * radii**2)), 0)[cell]
        intensity = counts[node] / volume + P.sum(axis=0)
        yield float(np.log(intensity).sum() - counts.sum() - K.sum(axis=1) @ seen @ time)
        P /= intensity
        counts = np.bincount(node, counts[node] / volume / intensity, nodes)
        offspring = np.bincount(edge.ravel(), P.ravel()).reshape(nodes, nodes)
        cells = np.bincount(cell.ravel(), P.ravel())[:-1].reshape(shape)
        time, space = cells.sum(axis=1) / (K.sum(axis=1) @ seen), cells.sum(axis=0) / cells.sum()
        time /= time.sum()
        K = offspring / (seen @ time)[:, None]


def _bins(edges: Array, reach: Array) -> Array:
    return np.clip(np.searchsorted(edges, reach) - 1, 0, len(edges) - 2)
