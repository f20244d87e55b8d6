import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import minimize

from mstpp._core.concave import curvature, maximise, maximise_pinned, objective


@pytest.mark.parametrize("seed", range(10))
def test_pinned_problems_reach_what_plain_em_reaches_on_lopsided_designs(seed):
    rng = np.random.default_rng(seed)
    X = rng.lognormal(0, 4, (40, 12)) * (rng.random((40, 12)) < 0.2)
    X[:, -1], cost = 1e-3, rng.uniform(0.5, 2, 12)
    best = maximise(X, cost, np.ones(12))
    pinned = np.flatnonzero(best[:-1])
    thetas = np.tile(best[:, None], len(pinned))
    thetas[-1] += 1
    thetas[pinned, np.arange(len(pinned))] = 0
    values = maximise_pinned(X, cost, curvature(X, X @ best)[1], thetas, pinned)[1]

    slow = (np.arange(12)[:, None] != pinned).astype(float)
    for _ in range(3000):
        slow *= X.T @ (1 / (X @ slow)) / cost[:, None]
    np.testing.assert_allclose(values, np.log(X @ slow).sum(axis=0) - cost @ slow, atol=2e-3)
    assert objective(X, cost, best)[0] > values.max()


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_tall_design_gives_what_a_general_optimiser_gives(form):
    rng = np.random.default_rng(0)
    X = rng.exponential(1, (30_000, 8)) * (rng.random((30_000, 8)) < 0.3)
    X[:, -1], cost = 1.0, np.array([6e3, 7e3, 8e3, 8.5e3, 9e3, 1e4, 2e4, 3e4])

    def slow(held):
        limits = [(0, 0) if k == held else (1e-12, None) for k in range(8)]
        found = minimize(
            lambda theta: (cost @ theta - np.log(X @ theta).sum(), cost - (1 / (X @ theta)) @ X),
            np.full(8, 0.2), jac=True, bounds=limits, options={"ftol": 1e-14},
        )  # fmt: skip
        return -found.fun

    best = maximise(form(X), cost, np.ones(8))
    top, pinned = objective(X, cost, best)[0], np.flatnonzero(best[:-1])
    thetas = np.where(np.arange(8)[:, None] == pinned, 0, best[:, None])
    values = maximise_pinned(form(X), cost, curvature(form(X), X @ best)[1], thetas, pinned)[1]
    assert top == pytest.approx(slow(None), abs=1e-3)
    np.testing.assert_allclose(values, [slow(held) for held in pinned], rtol=0, atol=1e-2)


def test_a_start_that_leaves_an_event_without_a_cause_still_reaches_the_maximum():
    X, cost = np.array([[1.0, 0], [3, 0], [0, 2]]), np.array([4.0, 0.5])
    np.testing.assert_allclose(maximise(X, cost, np.array([1.0, 0])), [2, 1] / cost, rtol=1e-5)
