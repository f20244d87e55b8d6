"""Profile likelihoods of a small column of K, compiled. Among many nodes there are tens of thousands of these.

The problem is that of `mstpp._core.concave`, with one row of `X` for each variable and one column for each event.
"""

import numpy as np

from mstpp._core.arrays import Array
from mstpp._core.compiled import compiled

_ENOUGH, _MOST_STEPS = 1e-5, 200
_RIDGE, _TINY = 1e-7, 1e-150
# A bound is taken one last step further once the root of its ratio is this near to the root of the critical value.
_NEAR = 0.15


@compiled
def small_profile(X: Array, cost: Array, start: Array, tested: int, background: int, critical: float) -> Array:
    """Return the estimate, likelihood ratio against 0, and bounds of the first `tested` variables, as four rows."""
    best, found = start.copy(), np.zeros((4, tested))
    top = _climb(X, cost, best, len(best))
    rate = _rates(X, best)
    for k in range(tested):
        found[0, k] = best[k]
        if best[k] > 0:
            ratio = 2 * (top - _refit(X, cost, best.copy(), k, 0.0, background))
            found[1, k] = ratio if ratio >= 1e-6 else 0.0
        floor, curvature = critical / 2 / cost[k], _slopes(X[k], rate)[1]
        reach = np.sqrt(critical * min(1 / max(curvature, _TINY), 4 * (best[k] + floor) / cost[k]))
        found[3, k] = _bound(X, cost, best, k, best[k] + max(reach, floor), top, background, critical)
        if found[1, k] > critical:
            guess = best[k] * max(np.exp(-reach / best[k]), 0.05)
            found[2, k] = _bound(X, cost, best, k, guess, top, background, critical)
    return found


@compiled
def _bound(
    X: Array, cost: Array, best: Array, k: int, bound: float, top: float, background: int, critical: float
) -> float:
    """Improve a first `bound` by Newton's steps on the root of the ratio, which is nearly linear."""
    theta, inner, outer = best.copy(), best[k], np.inf if bound > best[k] else 0.0
    for _ in range(25):
        drop = 2 * max(top - _refit(X, cost, theta, k, bound, background), 0.0)
        inner, outer = (bound, outer) if drop < critical else (inner, bound)
        miss, slope = np.sqrt(critical) - np.sqrt(drop), _slopes(X[k], _rates(X, theta))[0] - cost[k]
        proposal = bound - miss * np.sqrt(drop) / slope
        if (proposal - inner) * (outer - proposal) > 0:
            bound = proposal
            if abs(miss) <= _NEAR:
                break
        else:
            bound = 3 * bound if np.isinf(outer) else (inner + outer) / 2
    return bound


@compiled
def _refit(X: Array, cost: Array, theta: Array, pinned: int, value: float, background: int) -> float:
    # What a lowered edge carried starts out as background, so that no event is left without a cause.
    theta[background] += max(theta[pinned] - value, 0.0) * cost[pinned] / cost[background]
    theta[pinned] = value
    return _climb(X, cost, theta, pinned)


@compiled
def _climb(X: Array, cost: Array, theta: Array, pinned: int) -> float:
    """Move `theta` to its best, but for any variable `pinned`, and return the objective there.

    Steps on one variable at a time find which are positive, and Newton's steps on those settle the rivalries.
    """
    value = -np.inf
    for _ in range(_MOST_STEPS):
        _each_in_turn(X, cost, theta, pinned)
        before, value = value, _all_at_once(X, cost, theta, pinned)
        if value - before < _ENOUGH:
            break
    return value


@compiled
def _rates(X: Array, theta: Array) -> Array:
    rate = np.full(X.shape[1], _TINY)
    for k in range(len(theta)):
        if theta[k] > 0:
            for event in range(len(rate)):
                rate[event] += theta[k] * X[k, event]
    return rate


@compiled
def _objective(X: Array, cost: Array, theta: Array) -> float:
    value = 0.0
    for rate in _rates(X, theta):
        value += np.log(rate)
    for k in range(len(theta)):
        value -= cost[k] * theta[k]
    return value


@compiled
def _slopes(x: Array, rate: Array) -> tuple[float, float, float]:
    """Return the sum of ``x / rate``, that of its squares, and its peak."""
    total = squares = peak = 0.0
    for event in range(len(x)):
        if x[event] > 0:
            share = x[event] / rate[event]
            total, squares, peak = total + share, squares + share * share, max(peak, share)
    return total, squares, peak


@compiled
def _each_in_turn(X: Array, cost: Array, theta: Array, pinned: int) -> None:
    rate = _rates(X, theta)
    for k in range(len(theta)):
        total, squares, peak = _slopes(X[k], rate)
        slope = total - cost[k]
        if k == pinned or (slope <= 0 and theta[k] == 0):
            continue
        # Neither step can overshoot, and both are exact for a variable that one event depends on.
        step = slope * total / (cost[k] * squares) if slope > 0 else slope / max(squares - slope * peak, _TINY)
        step = max(step, -theta[k])
        theta[k] += step
        for event in range(len(rate)):
            rate[event] = max(rate[event] + step * X[k, event], 1e-15 * rate[event])


@compiled
def _all_at_once(X: Array, cost: Array, theta: Array, pinned: int) -> float:
    """Take Newton's step on the positive variables, as far as the first that reaches 0. Return the objective."""
    free, size = np.empty(len(theta), np.int64), 0
    for k in range(len(theta)):
        free[size] = k
        size += theta[k] > 0 and k != pinned
    rate, value = _rates(X, theta), _objective(X, cost, theta)
    if size == 0:
        return value
    shares, slope = np.empty((size, len(rate))), np.empty(size)
    for row in range(size):
        slope[row] = -cost[free[row]]
        for event in range(len(rate)):
            shares[row, event] = X[free[row], event] / rate[event]
            slope[row] += shares[row, event]
    step, length, before = _solved(np.dot(shares, shares.T), slope), 1.0, theta.copy()
    for row in range(size):
        if step[row] < 0:
            length = min(length, -theta[free[row]] / step[row])
    # The last try is no step at all.
    for share in (1.0, 0.3, 0.1, 0.03, 0.01, 0.0):
        for row in range(size):
            moved = before[free[row]] + share * length * step[row]
            theta[free[row]] = moved * (moved > 1e-12 * before[free[row]])
        found = _objective(X, cost, theta)
        if found > value:
            return found
    return value


@compiled
def _solved(matrix: Array, vector: Array) -> Array:
    """Solve by elimination, in place. The `matrix` is often singular, so its diagonal gets a ridge."""
    size = len(vector)
    for k in range(size):
        matrix[k, k] = matrix[k, k] * (1 + _RIDGE) + _TINY
    for k in range(size):
        for row in range(k + 1, size):
            factor = matrix[k, row] / matrix[k, k]
            if factor != 0:
                vector[row] -= factor * vector[k]
                for column in range(row, size):
                    matrix[row, column] -= factor * matrix[k, column]
    for k in range(size - 1, -1, -1):
        for column in range(k + 1, size):
            vector[k] -= matrix[k, column] * vector[column]
        vector[k] /= matrix[k, k]
    return vector
