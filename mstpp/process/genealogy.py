"""Simulated events, each with its parent."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mstpp._core.arrays import Array

# The parent of an event that nothing triggered, and of one whose parent is not among the events.
BACKGROUND = -1
UNSEEN = -2


class Genealogy(NamedTuple):
    """Events in any order. `parent` is a position among all events so far, or `BACKGROUND` or `UNSEEN`."""

    node: Array
    t: Array
    xy: Array | None
    parent: Array
    mark: Array | None = None

    @classmethod
    def founders(cls, node: Array, t: Array, xy: Array | None, mark: Array | None = None) -> "Genealogy":
        """Return events that have no parents."""
        return cls(node.astype(np.int32, copy=False), t, xy, np.full(len(t), BACKGROUND), mark)

    @classmethod
    def joined(cls, parts: Sequence["Genealogy"]) -> "Genealogy":
        """Return the events of all `parts`, in turn."""
        node, t, xy, parent, mark = zip(*parts, strict=True)
        places = None if xy[0] is None else np.concatenate(xy)
        marks = None if mark[0] is None else np.concatenate(mark)
        return cls(np.concatenate(node), np.concatenate(t), places, np.concatenate(parent), marks)

    def take(self, index: Array) -> "Genealogy":
        """Return the events at `index`, with `parent` as it is."""
        xy = None if self.xy is None else self.xy[index]
        mark = None if self.mark is None else self.mark[index]
        return Genealogy(self.node[index], self.t[index], xy, self.parent[index], mark)

    def keep(self, index: Array) -> "Genealogy":
        """Return the events at `index`, with parents renumbered. A parent that is left out becomes `UNSEEN`."""
        # The two spare entries at the end let the negative codes map to themselves.
        position = np.full(len(self.t) + 2, UNSEEN)
        position[BACKGROUND] = BACKGROUND
        position[index] = np.arange(len(index))
        kept = self.take(index)
        return kept._replace(parent=position[kept.parent])
