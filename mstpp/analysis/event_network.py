"""The network whose nodes are events."""

from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from mstpp._core.arrays import Array
from mstpp.errors import InputError
from mstpp.events import Events
from mstpp.fitting.attributed import best_guesses
from mstpp.graph import to_igraph, to_networkx

if TYPE_CHECKING:
    import igraph
    import networkx

    from mstpp.fitting import Fit

_NOT_XML = "[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]"


@dataclass(frozen=True, eq=False)
class EventNetwork:
    """``adjacency[i, j]`` links event i to a later event j. Both are positions in `events`, which are in time order.

    In an export, an event is named by its input row, and has its `node`, `time`, `p_background`, and
    `x`, `y` or `lat`, `lon`. Dates are ISO 8601 text. After attribution an unknown node is the likeliest one,
    which is a statistical guess, and its `guess_probability` is NaN only where the node was recorded.
    """

    adjacency: sparse.csr_array
    events: Events
    p_background: Array
    guess_probability: Array | None = None

    def _attributes(self) -> pd.DataFrame:
        frame = self.events.to_frame().set_index("row").assign(p_background=self.p_background)
        if self.guess_probability is not None and np.isfinite(self.guess_probability).any():
            frame["guess_probability"] = self.guess_probability
        if self.events.dates:
            frame["time"] = np.datetime_as_string(frame["time"].to_numpy(), unit="ms")
        return frame

    def _networkx(self, attributes: pd.DataFrame) -> "networkx.DiGraph":
        graph: Any = to_networkx(self.adjacency, nodes=self.events.row.tolist())
        graph.add_nodes_from(attributes.to_dict("index").items())
        return graph

    def to_networkx(self) -> "networkx.DiGraph":
        """Return the network with a `weight` on each edge."""
        return self._networkx(self._attributes())

    def to_igraph(self) -> "igraph.Graph":
        """Return the network with a `weight` on each edge, and each event's input row as `name`."""
        graph = to_igraph(self.adjacency, nodes=self.events.row.tolist())
        for name, values in self._attributes().items():
            graph.vs[name] = values.tolist()
        return graph

    def write_graphml(self, path: str | PathLike[str]) -> None:
        """Write the network for Gephi and the like. Labels become text, with U+FFFD for characters that XML forbids."""
        import networkx

        attributes = self._attributes()
        attributes["node"] = attributes["node"].map(str).str.replace(_NOT_XML, "\ufffd", regex=True)
        networkx.write_graphml(self._networkx(attributes), path, named_key_ids=True)


def links(P: sparse.csc_array, threshold: float) -> sparse.csr_array:
    """Return the entries of P off its diagonal that are at least `threshold`."""
    kept = np.flatnonzero(P.data >= threshold if threshold else P.data > 0)
    parent, child = P.indices[kept], np.searchsorted(P.indptr, kept, side="right") - 1
    other = parent != child
    return sparse.csr_array((P.data[kept[other]], (parent[other], child[other].astype(parent.dtype))), P.shape)


def check_threshold(threshold: float) -> None:
    """Refuse a threshold that is not a probability."""
    if not 0 <= threshold <= 1:
        raise InputError(f"threshold is a probability, so from 0 to 1, but it is {threshold!r}. A usual value is 0.1.")


def event_network(fit: "Fit", *, threshold: float = 0.1, binary: bool = False) -> EventNetwork:
    """Link each event to those that it triggered with probability `threshold` or more (Yuan et al. 2019, section 4.4).

    An edge weighs that probability, or 1 if `binary`.
    """
    check_threshold(threshold)
    adjacency = links(fit.P, threshold)
    if binary:
        adjacency.data[:] = 1
    events, probability = best_guesses(fit)
    return EventNetwork(adjacency, events, fit.p_background, probability)
