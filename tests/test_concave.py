import numpy as np
import pytest

from mstpp.concave import curvature, maximise, maximise_pinned, objective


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
