"""Maximise ``sum(log(X @ theta)) - cost @ theta`` over theta >= 0.

Given the kernels, each column of K is a problem of this form, and so are a background's mixing
weights. X is dense or sparse, with one row for each event.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls

from mstpp.arrays import Array

_RIDGE = 1e-9
_TINY = 1e-300
_STALE = 0.15
# Smaller problems afford a fresh Hessian at every step.
_LARGE = 200_000


def objective(X: Any, cost: Array, theta: Array, floor: Array | None = None) -> tuple[Array, Array]:
    """Return the objective and the rates ``X @ theta + floor``, for one theta or for one in each column."""
    rate = np.maximum(X @ theta if floor is None else X @ theta + floor, _TINY)
    return np.log(rate).sum(axis=0) - cost @ theta, rate


def curvature(X: Any, rate: Array) -> tuple[Array, Array]:
    """Return minus the Hessian as ``outer(scale, scale) * shape``, with `shape` positive definite, diagonal 1."""
    scaled = X * (1 / rate)[:, None]
    hessian = scaled.T @ scaled
    hessian = hessian.toarray() if sparse.issparse(hessian) else hessian
    scale = np.sqrt(np.maximum(np.diag(hessian), _TINY))
    shape = hessian / scale / scale[:, None]
    np.fill_diagonal(shape, 1 + _RIDGE)
    return scale, shape


def maximise(X: Any, cost: Array, theta: Array, tolerance: float = 1e-6, floor: Array | None = None) -> Array:
    """Return the maximiser, with exact zeros, by damped Newton steps from `theta`."""
    value, rate = objective(X, cost, theta, floor)
    measured_at = None
    for _ in range(200):
        # The Hessian is the dear part, and an old one serves while the rates stay near where it was measured.
        if measured_at is None or X.shape[0] * X.shape[1] < _LARGE or np.std(np.log(rate / measured_at)) > _STALE:
            scale, shape = curvature(X, rate)
            # A variable that no event needs has no curvature; this floor sends it to zero in one step.
            scale, root, measured_at = np.maximum(scale, 1e-6 * cost), cholesky(shape, check_finite=False), rate
        gradient = (1 / rate) @ X - cost
        target = root @ (theta * scale) + solve_triangular(root, gradient / scale, trans="T", check_finite=False)
        step = nnls(root, target, maxiter=50 * len(theta))[0] / scale - theta
        promise = gradient @ step
        for length in 0.5 ** np.arange(30):
            trial, trial_rate = objective(X, cost, theta + length * step, floor)
            # A rate that one step nearly wipes out would take many steps to climb back.
            if trial >= value + 0.1 * length * promise - 1e-9 and (trial_rate >= 1e-3 * rate).all():
                break
        else:
            break
        theta, value, rate = theta + length * step, trial, trial_rate
        if promise < tolerance:
            break
    return np.maximum(theta, 0)


def maximise_pinned(
    X: Any, cost: Array, shape: Array, thetas: Array, pinned: Array, top: float = -np.inf
) -> tuple[Array, Array, Array]:
    """Solve many problems at once: column c of `thetas` starts one in which ``theta[pinned[c]]`` is held.

    They share the Hessian's `shape` at the free optimum, each rescaled to its own diagonal, so a
    step for all of them costs three matrix products. A problem that this does not suit is finished
    on its own. Returns the solutions, their objectives, and the slope along each pinned variable.

    A problem that lies far below `top`, the free optimum, is solved only to a share of that gap.
    """
    squares = X * X
    thetas, slopes = thetas.copy(), np.zeros(len(pinned))
    values, rate = objective(X, cost, thetas)
    live, stuck = np.arange(len(pinned)), list[int]()
    steps, lengths = (40, 6) if X.shape[0] * X.shape[1] > _LARGE else (8, 3)
    for _ in range(steps):
        theta, each = thetas[:, live], np.arange(len(live))
        inverse = 1 / np.maximum(rate, 1e-150)
        gradient = X.T @ inverse - cost[:, None]
        inverse *= inverse
        scale = np.maximum(np.sqrt(squares.T @ inverse), 1e-6 * cost[:, None])
        slopes[live] = gradient[pinned[live], each]
        gradient[pinned[live], each] = 0
        step = _projected_step(shape, theta * scale, gradient / scale, pinned[live]) / scale
        promise = np.einsum("mc,mc->c", gradient, step)
        moving = np.abs(promise) > 1e-4 + 2e-3 * np.maximum(top - values[live] - 100, 0)
        live, theta, step = live[moving], theta[:, moving], step[:, moving]

        rate, waiting = np.empty((X.shape[0], len(live))), np.arange(len(live))
        for length in 0.3 ** np.arange(lengths):
            if not len(waiting):
                break
            trial = np.maximum(theta[:, waiting] + length * step[:, waiting], 0)
            value, trial_rate = objective(X, cost, trial)
            better = value > values[live[waiting]]
            thetas[:, live[waiting[better]]], values[live[waiting[better]]] = trial[:, better], value[better]
            if length == 1:
                rate = trial_rate
            else:
                rate[:, waiting] = trial_rate
            waiting = waiting[~better]
        if len(waiting):
            stuck.extend(live[waiting])
            live, rate = np.delete(live, waiting), np.delete(rate, waiting, axis=1)
        if not len(live):
            break
    for c in (*stuck, *live):
        free, held = np.arange(len(cost)) != pinned[c], X @ np.eye(len(cost))[pinned[c]]
        thetas[free, c] = maximise(X[:, free], cost[free], thetas[free, c], 1e-4, held * thetas[pinned[c], c])
        values[c], rate = objective(X, cost, thetas[:, c])
        slopes[c] = (held / rate).sum() - cost[pinned[c]]
    return thetas, values, slopes


def _projected_step(shape: Array, theta: Array, gradient: Array, pinned: Array) -> Array:
    """Newton's step on the variables clear of zero; the others go to zero (Bertsekas 1982). Unit diagonal assumed."""
    free = theta + gradient > 0
    step = np.where(free, 0.0, -theta)
    free[pinned, np.arange(len(pinned))] = False
    used = np.flatnonzero(free.any(axis=1))
    mask = free[used].T
    systems = shape[np.ix_(used, used)] * (mask[:, :, None] & mask[:, None, :])
    systems[:, np.arange(len(used)), np.arange(len(used))] = 1 + 1e-6
    step[used] += np.linalg.solve(systems, (gradient[used].T * mask)[:, :, None])[:, :, 0].T
    return step
