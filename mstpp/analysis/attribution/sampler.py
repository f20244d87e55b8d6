"""Draw the unknown nodes of events from their joint posterior, with the model's parameters held.

The likelihood has one factor for each event c, its intensity: ``base[c, z_c] + sum_i K[z_i, z_c] g_ic``
over its possible parents i of unknown node. Give each link a fixed share of the base, and the factor is a
sum over links, with one more term for no link. A sweep draws one term for each event. The chosen links
make a forest, on which all the nodes are then drawn at once and exactly, by passing messages up the
trees and sampling down them. A whole chain of unsolved events can thus change sides in one step.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from mstpp._core.arrays import Array, groups
from mstpp.analysis.trees import ancestry


@dataclass(frozen=True, eq=False)
class Links:
    """Pairs of an unknown `parent` and any later `child`, in order of child, with the kernel's value on each.

    `own` is its value if the two have the same node, and `other` if not.
    """

    parent: Array
    child: Array
    other: Array
    own: Array


@dataclass(frozen=True, eq=False)
class LabelPosterior:
    """The joint posterior of the nodes of the events whose `node` is -1. All events are in time order.

    Attributes
    ----------
    node : (n,) int array
    K : (nodes, nodes) array
    links : Links
    base : (n,) array
        The intensity at each known event, from the background and its known parents.
    bases : (unknown, nodes) array
        The same at each unknown event, for each node that it may have.
    offspring : (unknown, nodes) array
        The number of children that it would be expected to have. A node is less likely if they are missing.
    """

    node: Array
    K: Array
    links: Links
    base: Array
    bases: Array
    offspring: Array

    def sweeps(self, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
        """Yield, without end, every event's node, and (unknown, nodes) probabilities whose mean is the posterior."""
        node = self.node.copy()
        node[self._unknown] = _draw(rng, _normalised(self.bases))
        while True:
            node, probability = self._draw_nodes(rng, self._draw_links(rng, node))
            yield node, probability

    @cached_property
    def _unknown(self) -> Array:
        return np.flatnonzero(self.node < 0)

    @cached_property
    def _slot(self) -> Array:
        """Each unknown event's row in `bases`."""
        return np.cumsum(self.node < 0) - 1

    @cached_property
    def _between(self) -> Array:
        return self.K - np.diag(self.K.diagonal())

    @cached_property
    def _share(self) -> Array:
        """Each link's share of its child's base. Any shares are exact; these let a strong link be chosen often."""
        links, base = self.links, self.base.copy()
        base[self._unknown] = self.bases.max(axis=1)
        most = links.own * self.K.diagonal().max() + links.other * self._between.max()
        return most / (base + np.bincount(links.child, most, len(base))).take(links.child)

    def _draw_links(self, rng: np.random.Generator, node: Array) -> Array:
        """Return the links that are chosen: at most one for each child."""
        links, base = self.links, self.base.copy()
        base[self._unknown] = self.bases[np.arange(len(self.bases)), node[self._unknown]]
        source, target = node.take(links.parent), node.take(links.child)
        triggered = self.K.take(source * len(self.K) + target) * np.where(source == target, links.own, links.other)
        intensity = base + np.bincount(links.child, triggered, len(base))
        chance = (base.take(links.child) * self._share + triggered) / intensity.take(links.child)
        total = np.concatenate([[0], np.cumsum(chance)])
        first, stop = self._runs_of_children
        chosen = total.searchsorted(total[first] + rng.random(len(first)), "right") - 1
        return chosen[chosen < stop]

    @cached_property
    def _runs_of_children(self) -> tuple[Array, Array]:
        first = np.flatnonzero(np.diff(self.links.child, prepend=-1))
        return first, np.append(first[1:], len(self.links.child))[: len(first)]

    def _draw_nodes(self, rng: np.random.Generator, chosen: Array) -> tuple[Array, Array]:
        links, count = self.links, len(self.bases)
        to_known = self.node[links.child[chosen]] >= 0
        inner = chosen[~to_known]
        link, parent = np.full((2, count), -1)
        link[self._slot[links.child[inner]]], parent[self._slot[links.child[inner]]] = (
            inner,
            self._slot[links.parent[inner]],
        )
        (_, roots), *generations = groups(ancestry(parent, np.ones(count, int))[1])

        # The log-likelihood of all that descends from each event, for each node that it may have.
        below = self._from_known_children(chosen[to_known]) - self.offspring
        for _, members in reversed(generations):
            np.add.at(below, parent[members], np.log(self._message(members, link[members], _relative(below[members]))))

        probability, drawn = _relative(below), np.empty(count, np.int32)
        probability[roots] = _normalised(probability[roots] * self.bases[roots])
        drawn[roots] = _draw(rng, probability[roots])
        for _, members in generations:
            source, taken = drawn[parent[members]], link[members]
            term = self._share[taken, None] * self.bases[members] + links.other[taken, None] * self._between[source]
            term[np.arange(len(members)), source] += links.own[taken] * self.K[source, source]
            probability[members] = _normalised(probability[members] * term)
            drawn[members] = _draw(rng, probability[members])
        node = self.node.copy()
        node[self._unknown] = drawn
        return node, probability

    def _from_known_children(self, chosen: Array) -> Array:
        """Return the sum of the logs of the chosen terms, for each unknown parent and each node that it may have."""
        links, each = self.links, np.arange(len(chosen))
        child, target = links.child[chosen], self.node[links.child[chosen]]
        term = links.other[chosen, None] * self._between.T[target]
        term[each, target] = links.own[chosen] * self.K[target, target]
        whose = (np.ones(len(chosen)), (self._slot[links.parent[chosen]], each))
        gain = np.log1p(term / (self._share[chosen] * self.base[child])[:, None])
        return sparse.csr_array(whose, (len(self.bases), len(chosen))) @ gain

    def _message(self, members: Array, taken: Array, likelihood: Array) -> Array:
        """Return each link's term, summed over its unknown child's nodes, for each node that its parent may have."""
        untriggered = self._share[taken] * (likelihood * self.bases[members]).sum(axis=1)
        other = self.links.other[taken, None] * (likelihood @ self._between.T)
        return untriggered[:, None] + other + self.links.own[taken, None] * likelihood * self.K.diagonal()


def _relative(logs: Array) -> Array:
    return np.exp(logs - logs.max(axis=1, keepdims=True))


def _normalised(weights: Array) -> Array:
    return weights / weights.sum(axis=1, keepdims=True)


def _draw(rng: np.random.Generator, probability: Array) -> Array:
    """Draw one column for each row."""
    return (probability.cumsum(axis=1)[:, :-1] <= rng.random(len(probability))[:, None]).sum(axis=1)
