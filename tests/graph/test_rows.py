import numpy as np
import pytest

from mstpp.graph.matrices import highest_in_runs, stable_order


@pytest.mark.parametrize("most", [1, 2, 7, 1000])
def test_the_highest_of_each_run_with_the_earlier_among_equals(most):
    rng = np.random.default_rng(0)
    sizes = rng.integers(20, size=60)
    starts, values = np.append(0, np.cumsum(sizes)), rng.choice([-np.inf, -1, 0, 0.5, 2, 3], sizes.sum())
    for start, size in zip(starts, sizes, strict=False):
        kept = np.flatnonzero(highest_in_runs(starts, values, most)[start : start + size])
        assert kept.tolist() == sorted(np.argsort(-values[start : start + size], kind="stable")[:most])


def test_stable_order():
    labels = np.random.default_rng(0).choice([0, 1, 70_000, 2**31 - 1], 500)
    assert stable_order(labels).tolist() == np.argsort(labels, kind="stable").tolist()
