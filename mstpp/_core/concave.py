"""Maximise ``sum(log(X @ theta)) - cost @ theta`` over theta >= 0.

Given the kernels, each column of K is a problem of this form, and so are a background's mixing
weights. X is dense or sparse, with one row for each event.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls

from mstpp._core.arrays import Array, runs

_RIDGE = 1e-9
_TINY = 1e-300
_STARVED = 1e-100
_STALE = 0.15
# Smaller problems afford a fresh Hessian at every step.
_LARGE = 200_000
_TILE = 1024
_ROUNDS = 4
_SLIGHT = 0.01
# A likelihood ratio of twice this has a p-value that rounds to 0.
_CERTAIN = 750


def objective(X: Any, cost: Array, theta: Array, floor: Array | None = None) -> tuple[Array, Array]:
    """Return the objective and the rates ``X @ theta + floor``, for one theta or for one in each column."""
    rate = np.maximum(X @ theta if floor is None else X @ theta + floor, _TINY)
    return np.log(rate).sum(axis=0) - cost @ theta, rate


def row_runs(X: Any, if_sparse: int) -> list[slice]:
    """Cut a dense X into runs of rows that stay in the cache. Slicing a sparse one is dear, so its runs are longer."""
    return runs(X.shape[0], max(if_sparse, _TILE) if sparse.issparse(X) else _TILE)


def curvature(X: Any, rate: Array) -> tuple[Array, Array]:
    """Return minus the Hessian as ``outer(scale, scale) * shape``, with `shape` positive definite, diagonal 1."""
    hessian = np.zeros((X.shape[1], X.shape[1]))
    for run in row_runs(X, X.shape[0]):
        scaled = X[run] * (1 / rate[run])[:, None]
        hessian += (scaled.T @ scaled).toarray() if sparse.issparse(X) else scaled.T @ scaled
    scale = np.sqrt(np.maximum(np.diag(hessian), _TINY))
    shape = hessian / scale / scale[:, None]
    np.fill_diagonal(shape, 1 + _RIDGE)
    return scale, shape


def maximise(X: Any, cost: Array, theta: Array, tolerance: float = 1e-6, floor: Array | None = None) -> Array:
    """Return the maximiser, with exact zeros, by damped Newton steps from `theta`."""
    value, rate = objective(X, cost, theta, floor)
    if (rate <= _STARVED).any():
        # Newton's steps can only double a rate, so a start that leaves an event without a cause is lifted.
        theta = theta + 0.01 / cost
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
        if length < 1:
            # A few events can change the curvature wholly, while the rates as a whole stay put.
            measured_at = None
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
    thetas, slopes, lengths = thetas.copy(), np.zeros(len(pinned)), np.ones(len(pinned))
    values, gradients, scales = _expansion(X, cost, thetas)
    live, stuck = np.arange(len(pinned)), list[int]()
    steps, shortest, slack = (60, 1e-3, 1e-2) if X.shape[0] * X.shape[1] > _LARGE else (12, 0.05, 1e-3)
    # With few events for each variable the Hessian is nearly singular, and further rounds only cycle.
    rounds = _ROUNDS if X.shape[0] > 2 * X.shape[1] else 1
    for _ in range(steps):
        theta, gradient, scale, each = thetas[:, live], gradients[:, live], scales[:, live], np.arange(len(live))
        step = projected_step(shape, theta * scale, gradient / scale, pinned[live], rounds)
        promise, gap = np.abs(np.einsum("mc,mc->c", gradient / scale, step)), top - values[live]
        near = promise < slack + 2e-3 * np.maximum(gap - 100, 0) + 0.05 * np.maximum(gap - _CERTAIN, 0)

        # This near, the quadratic model says well what the last step would gain, and it need not be taken.
        bent = shape @ step
        values[live[near]] += np.maximum(np.einsum("mc,mc->c", gradient / scale - bent / 2, step), 0)[near]
        slopes[live] = (gradient - bent * scale)[pinned[live], each]
        live, trial = live[~near], np.maximum(theta + lengths[live] * step / scale, 0)[:, ~near]
        if not len(live):
            break

        value, gradient, scale = _expansion(X, cost, trial)
        better = value > values[live]
        for kept, found in ((thetas, trial), (values, value), (gradients, gradient), (scales, scale)):
            kept[..., live[better]] = found[..., better]
        lengths[live] = np.where(better, np.minimum(3 * lengths[live], 1), 0.3 * lengths[live])
        stuck.extend(live[lengths[live] < shortest])
        if not len(live := live[lengths[live] >= shortest]):
            break
    for c in (*stuck, *live):
        free, held = np.arange(len(cost)) != pinned[c], X @ np.eye(len(cost))[pinned[c]]
        thetas[free, c] = maximise(X[:, free], cost[free], thetas[free, c], 1e-4, held * thetas[pinned[c], c])
        values[c], rate = objective(X, cost, thetas[:, c])
        slopes[c] = (held / rate).sum() - cost[pinned[c]]
    return thetas, values, slopes


def _expansion(X: Any, cost: Array, thetas: Array) -> tuple[Array, Array, Array]:
    """Return each column's objective, gradient and root curvatures."""
    value, gradient, bend = -(cost @ thetas), np.tile(-cost[:, None], thetas.shape[1]), np.zeros(thetas.shape)
    for run in row_runs(X, 1_000_000 // thetas.shape[1]):
        rows = X[run]
        rate = rows @ thetas
        np.maximum(rate, 1e-150, out=rate)
        value += np.log(rate).sum(axis=0)
        gradient += rows.T @ np.reciprocal(rate, out=rate)
        bend += (rows * rows).T @ np.square(rate, out=rate)
    return value, gradient, np.maximum(np.sqrt(bend), 1e-6 * cost[:, None])


def projected_step(shape: Array, theta: Array, gradient: Array, pinned: Array, rounds: int = _ROUNDS) -> Array:
    """Return Newton's step for each column, with no variable below zero and the pinned one held.

    Some `rounds` of the primal-dual active set method find the variables that end at 0. `shape` has a unit diagonal.
    """
    movable = np.arange(len(shape))[:, None] != pinned
    free, step, live = movable & (theta + gradient > 0), np.zeros(theta.shape), np.arange(len(pinned))
    for _ in range(rounds):
        step[:, live] = np.where(free | ~movable, 0.0, -theta)[:, live]
        # Each column's free variables go first, which keeps the systems small.
        used = np.argsort(~free[:, live].T, axis=1, kind="stable")[:, : free[:, live].sum(axis=0).max()]
        mask = free[used, live[:, None]]
        systems = shape[used[:, :, None], used[:, None, :]] * (mask[:, :, None] & mask[:, None, :])
        systems[:, np.arange(used.shape[1]), np.arange(used.shape[1])] = 1 + 1e-6
        pull = (gradient - shape @ step)[used, live[:, None]] * mask
        step[used, live[:, None]] += np.linalg.solve(systems, pull[:, :, None])[:, :, 0]
        wrong = movable & (np.where(free, -theta - step, gradient - shape @ step) > _SLIGHT)
        free, live = free ^ wrong, np.flatnonzero(wrong.any(axis=0))
        if not len(live):
            break
    return np.maximum(step, -theta)
