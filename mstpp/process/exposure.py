"""How much of an event's offspring could have been observed: those in the window and within the support."""

import numpy as np

from mstpp._core.arrays import Array
from mstpp.events import Events
from mstpp.kernels.joint import JointKernel, Parents
from mstpp.pairs.support import Support


class Exposure:
    """The events as parents, in groups that share a node and the longest lag at which a child could be seen.

    Only events within `max_lag` of the window's end lose offspring to it, so the rest make one group for each node
    and each of the `classes` of marks. With `retained`, each event counts by that share: the part of its offspring
    that is not lost over a border.
    """

    def __init__(
        self, events: Events, support: Support, retained: Array | None = None, classes: Array | None = None
    ) -> None:
        self._nodes, self._max_distance = len(events.nodes), support.max_distance
        size = np.ones(len(events)) if retained is None else retained
        classes = np.zeros(len(events), np.uint8) if classes is None else classes
        late, kinds = (
            int(np.searchsorted(events.t, events.window[1] - support.max_lag)),
            int(classes.max(initial=0)) + 1,
        )
        early = np.bincount(
            classes[:late].astype(int) * self._nodes + events.node[:late], size[:late], kinds * self._nodes
        )
        self._node = np.append(events.node[late:], np.tile(np.arange(self._nodes), kinds))
        self._classes = np.append(classes[late:], np.repeat(np.arange(kinds), self._nodes))
        self._size = np.append(size[late:], early)
        self._lags = np.append(events.window[1] - events.t[late:], np.full(len(early), support.max_lag))

    def of(self, kernel: JointKernel) -> Array:
        """Return each node's expected number of children along an edge of weight 1."""
        if len(kernel.parts) == 1:
            return np.bincount(self._node, self._size * kernel.mass(self._lags, self._max_distance), self._nodes)
        mass = np.empty(len(self._lags))
        for k, (part, fertility) in enumerate(zip(kernel.parts, kernel.fertility, strict=True)):
            mass[self._classes == k] = fertility * part.mass(self._lags[self._classes == k], self._max_distance)
        return np.bincount(self._node, self._size * mass, self._nodes)

    def along(self, kernels: tuple[JointKernel, ...], source: Array, loops: Array) -> Array:
        """Return the same for edges from each `source`. Those that `loops` picks out use the last of the `kernels`."""
        exposure = self.of(kernels[0]).take(source)
        if len(kernels) > 1:
            exposure[loops] = self.of(kernels[-1]).take(source[loops])
        return exposure

    def parents(self, outgoing: Array) -> Parents:
        """Return what a kernel's M-step needs, where the weights of each node's edges sum to `outgoing`."""
        return Parents(self._lags, self._size * outgoing[self._node], self._max_distance, self._classes)
