"""Profile likelihoods of the entries of one column of K."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from mstpp._core.arrays import Array, batches
from mstpp._core.concave import curvature, maximise, maximise_pinned, objective, projected_step, row_runs
from mstpp.fitting.edges.small_profiles import small_profile

# The 95% point of a chi-square with one degree of freedom.
CRITICAL = 3.841458820694124
_GENTLE = 0.9
_DENSE_ENTRIES = 30_000_000
# Beyond this size, it is quicker to solve all of a column's refits together, by matrix products.
_COMPILED_ENTRIES = 40_000
_MOST_VARIABLES = 96
# Up to this many sources, a refit frees every one, however far it is from entering.
_ALL_FREE = 32
_ENTRANTS = 12
# In expected children.
_WEAK = 20


@dataclass(frozen=True)
class Column:
    """One target's events, whose `intensity` is ``design @ weight + background * count``.

    A source of weight 1 is expected to trigger `cost` of them.
    """

    design: Any
    intensity: Array
    weight: Array
    cost: Array
    background: Array
    count: float

    def profiles(self, tested: Array, rivals: Array | None, allowed: Any) -> Array:
        """Return the estimate, ratio and bounds of each `tested` source, as four rows.

        The first of them may each have a rival, which is a further column that costs 1.
        """
        design, weight, cost, found = self.design, self.weight, self.cost, []
        priority = self._priority(tested, allowed)
        contested = 0 if rivals is None else rivals.shape[1]
        for run in batches(1 + (np.arange(len(tested)) < contested), _MOST_VARIABLES * 2 // 3):
            batch = tested[run]
            others = np.setdiff1d(np.flatnonzero(priority), batch, assume_unique=True)
            others = others[np.argsort(-priority[others], kind="stable")]
            free = np.concatenate([batch, others[: _MOST_VARIABLES - len(batch)]])
            # The rest move together, in proportion, which keeps the problem small.
            rest = weight.copy()
            rest[free] = 0
            extras = [(self.background, 1.0, self.count)] + [(design @ rest, cost @ rest, 1.0)] * bool(rest.any())
            if rivals is not None and run.start < contested:
                extras += [(column, 1.0, 0.0) for column in rivals[:, run].T if column.any()]
            X = self._relative(free, np.column_stack([column for column, _, _ in extras]))
            costs, start = (np.append(values[free], [e[k] for e in extras]) for k, values in ((1, cost), (2, weight)))
            found.append(_profile(X, costs, start, len(batch), len(free)))
        return np.concatenate(found, axis=1)

    def _relative(self, free: Array, extra: Array) -> Any:
        """Return the `free` columns of the design and then `extra`, as shares of each event's intensity."""
        design, inverse = self.design, (1 / self.intensity)[:, None]
        if sparse.issparse(design) and len(extra) * len(free) > _DENSE_ENTRIES:
            return sparse.hstack([design[:, free], sparse.csr_array(extra)], format="csr") * inverse
        X = np.empty((len(extra), len(free) + extra.shape[1]))
        for run in row_runs(design, len(X)):
            part = design[run][:, free].toarray() if sparse.issparse(design) else design[run].take(free, axis=1)
            np.multiply(np.hstack([part, extra[run]]), inverse[run], out=X[run])
        return X

    def _priority(self, tested: Array, allowed: Any) -> Array:
        """Rank the sources that may take over from a dropped edge: those with weight, then those that may enter."""
        design, weight, cost = self.design, self.weight, self.cost
        nearness = (1 / self.intensity) @ design / cost * allowed
        if len(weight) > _ALL_FREE:
            near = np.zeros(len(weight), bool)
            # See who would enter if the tested edges were dropped, and if only the weak ones were.
            for dropped in (tested, tested[(weight * cost)[tested] < _WEAK]):
                lost = np.zeros(len(weight))
                lost[dropped] = weight[dropped]
                without = np.maximum(self.intensity - design @ lost, 1e-9 * self.intensity)
                entering = (1 / without) @ design / cost * (weight == 0) * allowed
                near |= entering > np.partition(np.append(entering, [1.0] * _ENTRANTS), -_ENTRANTS)[-_ENTRANTS]
            nearness *= near
        return np.where(weight > 0, 1 + weight * cost, np.minimum(nearness, 1))


def _profile(X: Any, cost: Array, start: Array, tested: int, background: int) -> Array:
    """Return the estimate, likelihood ratio against 0, and 95% bounds of the first `tested` variables.

    The problem is that of `mstpp._core.concave`, and variable `background` is positive at every event.
    """
    X = sparse.csr_array(X) if sparse.issparse(X) else X
    start = start.copy()
    start[background] = max(start[background], 1e-3)
    if X.shape[0] * X.shape[1] <= _COMPILED_ENTRIES:
        return small_profile(np.ascontiguousarray(X.T), cost, start, tested, background, CRITICAL)
    best = maximise(X, cost, start)
    top, rate = objective(X, cost, best)
    scale, shape = curvature(X, rate)
    scale, gradient = np.maximum(scale, 1e-6 * cost), (1 / rate) @ X - cost
    peaks = [(X[run, :tested] * (1 / rate[run])[:, None]).max(axis=0) for run in row_runs(X, len(rate))]
    peak = peaks[0].toarray() if sparse.issparse(X) else np.max(peaks, axis=0)

    def refit(pinned: Array, values: Array, thetas: Array) -> tuple[Array, Array, Array]:
        each = np.arange(len(pinned))
        change, thetas[pinned, each] = values - thetas[pinned, each], values
        # The quadratic model of the optimum gives the first step, unless some event would lose most of its intensity.
        moved = (thetas - best[:, None]) * scale[:, None]
        step = projected_step(shape, thetas * scale[:, None], (gradient / scale)[:, None] - shape @ moved, pinned)
        gentle = (best[pinned] - values) * peak[pinned] < _GENTLE
        floor = np.outer(np.arange(len(best)) == background, thetas[background] / 2)
        thetas = np.where(gentle, np.maximum(thetas + step / scale[:, None], floor), thetas)
        # There, what a lowered edge carried starts out as background, so that no event is left without a cause.
        thetas[background] += ~gentle * np.maximum(-change, 0) * cost[pinned] / cost[background]
        thetas, value, slope = maximise_pinned(X, cost, shape, thetas, pinned, float(top))
        return thetas, 2 * np.maximum(top - value, 0), slope

    ratio, positive = np.zeros(tested), np.flatnonzero(best[:tested] > 0)
    if len(positive):
        ratio[positive] = refit(positive, np.zeros(len(positive)), np.tile(best[:, None], len(positive)))[1]
    ratio[ratio < 1e-6] = 0

    # Both bounds are sought together, by Newton steps on the root of the ratio, which is nearly linear.
    clear = np.flatnonzero(ratio > CRITICAL)
    pinned, upper = np.concatenate([np.arange(tested), clear]), np.arange(tested + len(clear)) < tested
    estimate, floor = best[pinned], CRITICAL / 2 / cost[pinned]
    reach = np.minimum(np.sqrt(CRITICAL) / scale[pinned], 2 * np.sqrt(CRITICAL * (estimate + floor) / cost[pinned]))
    bound = np.where(
        upper, estimate + np.maximum(reach, floor), estimate * np.maximum(np.exp(-reach / (estimate + 1e-300)), 0.05)
    )
    inner, outer = estimate.copy(), np.where(upper, np.inf, 0.0)
    thetas, live = np.tile(best[:, None], len(pinned)), np.arange(len(pinned))
    for _ in range(25):
        thetas[:, live], drop, slope = refit(pinned[live], bound[live], thetas[:, live])
        inner[live], outer[live] = np.where(drop < CRITICAL, (bound[live], outer[live]), (inner[live], bound[live]))
        miss = np.sqrt(CRITICAL) - np.sqrt(drop)
        with np.errstate(divide="ignore", invalid="ignore"):
            proposal = bound[live] - miss * np.sqrt(drop) / slope
            inside = (proposal - inner[live]) * (outer[live] - proposal) >= 0
        halved = np.where(np.isinf(outer[live]), 3 * bound[live], (inner[live] + outer[live]) / 2)
        bound[live] = np.where(inside, proposal, halved)
        live = live[~inside | (np.abs(miss) > 0.15)]
        if not len(live):
            break
    lower = np.zeros(tested)
    lower[clear] = bound[tested:]
    return np.array([best[:tested], ratio, lower, bound[:tested]])


def conditional_upper(edge: Array, share: Array, count: Array) -> Array:
    """Return the factor on each edge's weight at its upper 95% bound, with all other weights held.

    Edge ``edge[k]`` carries ``share[k]`` of one event's intensity, and edge e expects ``count[e]`` children.
    """
    # Starting beyond the bound, Newton's steps on a concave function approach it from that side.
    extra = 1 + 2 * (CRITICAL + np.sqrt(CRITICAL * count)) / count
    for _ in range(5):
        gain = extra[edge] * share
        value = np.bincount(edge, np.log1p(gain), len(count)) - extra * count + CRITICAL / 2
        slope = np.bincount(edge, share / (1 + gain), len(count)) - count
        extra = np.where(slope < 0, extra - value / np.minimum(slope, -1e-300), 2 * extra)
    return 1 + extra
