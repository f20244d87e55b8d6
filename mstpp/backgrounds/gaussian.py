"""The two backgrounds of Yuan et al. (2019): constant in time, and sums of Gaussian bumps in space."""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from mstpp._core.arrays import Array, spread
from mstpp.backgrounds.base import Background, Evidence, Shape
from mstpp.backgrounds.bumps import UNIFORM_SHARE, Bumps, bump_sums, bumps_in_reach
from mstpp.backgrounds.separable import Separable
from mstpp.backgrounds.tents import SPREAD_IN_SPACINGS, TentMap
from mstpp.backgrounds.timing import Timing
from mstpp.errors import InputError, check_count, check_positive
from mstpp.kernels import Gaussian

# A tied spread has settled once a round changes it by less than this share.
_SETTLED_WIDTH = 0.005
_BUMPS_PER_EVENT = 300
_BUMPS_ALWAYS_AFFORDABLE = 30_000_000


@dataclass(frozen=True, kw_only=True)
class AdaptiveKDE(Background):
    """mu_v(s) = gamma_v / T * sum_i p_i * Gaussian(s - s_i; d_i), one map for all nodes (Equation 3.2).

    p_i is the probability that event i is background. The bandwidth d_i is the distance to its
    `neighbours`-th nearest event, and at least the resolution of the places. Each event's own bump
    is left out of its intensity.
    """

    neighbours: int = 50

    def __post_init__(self) -> None:
        check_count("neighbours", self.neighbours)

    def learn(self, evidence: Evidence, previous: Shape | None) -> Shape:
        xy, region = _places(evidence, self)
        # Events at one place share a bump, so a busy venue costs no more than a single event.
        distinct, place = np.unique(xy[:, 0] + 1j * xy[:, 1], return_inverse=True)
        centres = np.column_stack([distinct.real, distinct.imag])
        if previous is None:
            furthest = KDTree(xy).query(centres, k=[min(self.neighbours + 1, len(xy))], workers=-1)[0][:, 0]
            widths = np.maximum(furthest, evidence.events.resolution)
        else:
            widths = _bumps(previous).widths
        own = evidence.weights / evidence.weights.sum()
        mixing = sparse.csr_array([[1 - UNIFORM_SHARE]])
        bumps = Bumps(region, centres, widths, np.bincount(place, own), np.zeros(len(centres), np.int32), mixing)
        height = bump_sums(centres, centres, widths, bumps.loads).toarray()[place, 0]
        held_out = np.maximum(height - own / (2 * np.pi * widths[place] ** 2), 0) / np.maximum(1 - own, 1e-12)
        return _shape(evidence, bumps, (1 - UNIFORM_SHARE) * held_out + UNIFORM_SHARE / region.area)


@dataclass(frozen=True, kw_only=True)
class GaussianBumps(Background):
    """mu_v(s) = sum_i beta[u_i, v] / T * Gaussian(s - s_i; eta), over events i of every node u_i (section 3.1).

    A bump is left out of the intensity at its own centre, which would otherwise drive `eta` to 0.
    Where an event would have more than a few hundred bumps within reach, an even sample of the
    events carries them.

    Parameters
    ----------
    eta : float, optional
        The spread of the bumps, held fixed. By default it is learnt.
    tied : bool
        Give `eta` and the Gaussian space kernel's sigma one value, as the paper does.
    """

    eta: float | None = None
    tied: bool = False

    def __post_init__(self) -> None:
        if self.eta is not None:
            check_positive("eta", self.eta)

    def learn(self, evidence: Evidence, previous: Shape | None) -> Shape:
        xy, region = _places(evidence, self)
        events, nodes = evidence.events, len(evidence.counts)
        if previous is None:
            eta = self.eta or _pilot_width(evidence)
            carriers = _carriers(xy, eta)
            centres, group = xy[carriers], events.node[carriers]
        else:
            old = _bumps(previous)
            eta, centres, group = self._next_eta(evidence, old), old.centres, old.group
        weights, widths = 1 / np.bincount(group)[group], np.full(len(group), eta)
        loads = sparse.csr_array((weights, group, np.arange(len(group) + 1)), (len(group), nodes))
        heights = bump_sums(xy, centres, widths, loads, apart=True)
        mixing, held_out = _fit_beta(evidence, heights, UNIFORM_SHARE / region.area)
        shape = _shape(evidence, Bumps(region, centres, widths, weights, group, mixing), held_out)
        if not self.tied:
            return shape
        moving = previous is not None and abs(eta / _bumps(previous).widths[0] - 1) >= _SETTLED_WIDTH
        return replace(shape, moving=bool(moving), space=Gaussian(eta, fixed=("sigma",)))

    def _next_eta(self, evidence: Evidence, old: Bumps) -> float:
        """Take an EM step on eta, doubled in length unless tied, since a bandwidth converges slowly."""
        if self.eta is not None:
            return self.eta
        events, eta = evidence.events, float(old.widths[0])
        moments = bump_sums(_places(evidence, self)[0], old.centres, old.widths, old.loads, moment=True)
        scale = evidence.counts[events.node] / events.duration / (evidence.rate + evidence.triggered)
        count, squares = evidence.weights.sum(), scale @ (moments * old.mixing[events.node]).sum(axis=1)
        if self.tied and evidence.offspring is not None:
            return max(
                float(np.sqrt((squares + evidence.offspring[1]) / (2 * (count + evidence.offspring[0])))),
                events.resolution,
            )
        return max(float(squares / (2 * count) / eta), events.resolution)


def _bumps(shape: Shape) -> Bumps:
    return cast(Bumps, cast(Separable, shape.background).places)


def _places(evidence: Evidence, background: Background) -> tuple[Any, Any]:
    if not evidence.spatial:
        raise InputError(f"{type(background).__name__} is a map, but the model has no space. Use Learnt or Uniform.")
    return evidence.events.xy, evidence.events.region


def _shape(evidence: Evidence, bumps: Bumps, held_out: Array) -> Shape:
    events = evidence.events
    background = Separable(np.ones(len(events.nodes)), Timing(events.window[0], events.duration), bumps)
    return Shape(background, held_out / events.duration)


def _pilot_width(evidence: Evidence) -> float:
    """Return a first eta: the spread of the tent map that best predicts places that it has not seen."""
    events = evidence.events
    xy: Any = events.xy
    distinct = np.unique(xy[:, 0] + 1j * xy[:, 1])
    distinct = distinct[np.random.default_rng(0).permutation(len(distinct))[:50_000]]
    places, extent = (
        np.column_stack([distinct.real, distinct.imag]),
        float(np.ptp(xy, axis=0).max()) or events.resolution,
    )
    blocks = [slice(k * len(places) // 10, (k + 1) * len(places) // 10) for k in range(10)]

    def score(spacing: float) -> float:
        tents = TentMap(places, np.ones(len(places)), np.zeros(len(places), np.int32), 1, spacing)
        return float(np.log(np.nan_to_num(tents.held_out_by_block(blocks)) + UNIFORM_SHARE / extent**2).sum())

    return max(SPREAD_IN_SPACINGS * max(extent / 2.0 ** np.arange(1, 13), key=score), events.resolution)


def _carriers(xy: Array, eta: float) -> Array:
    """Choose the events that carry bumps: all of them if that is affordable, else an even sample."""
    affordable = max(_BUMPS_PER_EVENT, _BUMPS_ALWAYS_AFFORDABLE / len(xy))
    share = min(1.0, affordable / bumps_in_reach(xy, eta))
    return spread(len(xy), int(np.ceil(share * len(xy))))


def _fit_beta(evidence: Evidence, heights: sparse.csr_array, floor: float) -> tuple[sparse.csr_array, Array]:
    """Return each node's shares of the other nodes' bumps, by EM, and the density that they give at each event."""
    events, nodes = evidence.events, len(evidence.counts)
    pair = np.repeat(events.node.astype(np.int64), np.diff(heights.indptr)) * nodes + heights.indices
    pairs, column = np.unique(pair, return_inverse=True)
    design, target = sparse.csr_array((heights.data, column, heights.indptr), (len(events), len(pairs))), pairs // nodes
    scale, shares = evidence.counts[events.node] / events.duration, np.ones(len(pairs))
    for step in range(60):
        if step:
            shares *= (scale / (scale * (design @ shares + floor) + evidence.triggered)) @ design
        shares *= (1 - UNIFORM_SHARE) / np.maximum(np.bincount(target, shares, nodes), 1e-300)[target]
    return sparse.csr_array((shares, (target, pairs % nodes)), (nodes, nodes)), design @ shares + floor
