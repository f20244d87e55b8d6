"""A multiscale fit that starts from an earlier one."""

import numpy as np
import pytest

from experiments.scenes import blocks
from mstpp import Events, Hawkes
from mstpp.fitting.em.start import make_plan
from tests.scenes import one_way

MODEL = Hawkes.multiscale()


@pytest.fixture(scope="module")
def events():
    """The kernel is too long for the first staircase."""
    return blocks(seed=2)[1]


@pytest.fixture(scope="module")
def earlier(events):
    return MODEL.fit(events.select(events.t < 220, window=(0, 220)))


def started(model, events, earlier):
    plan, kernels = make_plan(model._settings(events), events, earlier and earlier.process)
    return plan.support, kernels[0]


def test_it_starts_with_the_earlier_kernel_on_a_staircase_that_holds_it(events, earlier):
    support, kernel = started(MODEL, events, earlier)
    assert kernel.time.quantile(0.5) == pytest.approx(earlier.time.quantile(0.5), rel=0.1)
    assert kernel.space.quantile(0.5) == pytest.approx(earlier.space.quantile(0.5), rel=0.1)
    lag, offset = earlier.process.triggering.dispersal.kernels[0].sample(np.random.default_rng(0), 5000)

    def held(support):
        return np.any([(lag <= long) & (np.hypot(*offset.T) <= wide) for long, wide in support.steps], axis=0).mean()

    assert held(support) > 0.999
    assert held(started(MODEL, events, None)[0]) < 0.95


def test_it_reaches_the_same_fit_at_no_greater_cost(events, earlier):
    cold, warm = [], []
    fresh = MODEL.fit(events, progress=lambda stage, done, total: cold.append(stage))
    continued = MODEL.fit(events, start=earlier, progress=lambda stage, done, total: warm.append(stage))
    assert continued.branching_ratio == pytest.approx(fresh.branching_ratio, abs=0.03)
    # The background is learnt afresh, and here that takes most of the sweeps.
    assert warm.count("fitting") < 1.1 * cold.count("fitting")


def test_new_limits_and_a_new_clock_are_kept(events, earlier):
    support, _ = started(Hawkes.multiscale(max_lag=1.0, max_distance=0.05), events, earlier)
    assert (support.max_lag, support.max_distance) == (1.0, 0.05)
    support, kernel = started(Hawkes.multiscale(space=None), Events.from_arrays(np.floor(events.t)), earlier)
    assert support.max_lag % 1 == kernel.cells.lags[0] == 0.5
    assert kernel.cell_mass.sum() == pytest.approx(1)


@pytest.mark.parametrize("other", [Hawkes.parametric(), Hawkes.multiscale(space=None)])
def test_a_kernel_of_another_kind_is_passed_over(other):
    events = one_way(30)
    kernel, plain = started(MODEL, events, other.fit(events))[1], started(MODEL, events, None)[1]
    np.testing.assert_array_equal(kernel.weights, plain.weights)
