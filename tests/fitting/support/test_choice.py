"""The box that the models other than the multiscale one take from the staircase."""

from dataclasses import astuple

import numpy as np
import pytest

import mstpp
from experiments.known_answers import noise
from mstpp import Events
from mstpp.fitting.support import staircase
from mstpp.fitting.support.choice import choose_support
from mstpp.kernels import Exponential, Gaussian
from mstpp.pairs.support import Support
from tests.scenes import one_way


@pytest.fixture(scope="module")
def events():
    return one_way(400)


def pairs_for_each(events, scales):
    return Support(scales.max_lag, scales.max_distance).search(events).estimate() / len(events)


def test_the_box_holds_the_kernel_and_little_else(events):
    scales = choose_support(events, spatial=True)
    assert Exponential(1.0).integral(scales.max_lag) > 0.99
    assert Gaussian(0.02).integral(scales.max_distance) > 0.99
    assert pairs_for_each(events, scales) < 10
    assert (scales.lag_scale, scales.distance_scale) == pytest.approx((1.0, 0.02), rel=0.4)


def test_without_places_the_box_outgrows_the_first_step():
    events = mstpp.simulate(0.8, 4.0, Exponential(0.5), duration=1000).events
    scales = choose_support(events, spatial=False)
    assert scales.max_distance is None
    assert Exponential(0.5).integral(staircase.first_cells(events, False, None, None).steps[0][0]) < 0.8
    assert Exponential(0.5).integral(scales.max_lag) > 0.9


def test_the_box_follows_the_units(events):
    moved = Events.from_arrays(events.t * 37 + 500, events.xy / 900 - 4, window=np.array(events.window) * 37 + 500)
    expected = np.array(astuple(choose_support(events, spatial=True))) * ([37, 1 / 900] * 3)
    np.testing.assert_allclose(astuple(choose_support(moved, spatial=True)), expected, rtol=1e-3)


def test_a_given_limit_is_kept_and_the_other_still_holds_the_kernel(events):
    long, wide = choose_support(events, True, max_lag=300.0), choose_support(events, True, max_distance=5.0)
    assert (long.max_lag, wide.max_distance) == (300.0, 5.0)
    assert Gaussian(0.02).integral(long.max_distance) > 0.9
    assert Exponential(1.0).integral(wide.max_lag) > 0.9


@pytest.mark.parametrize("seed", range(4))
def test_noise_gets_a_small_box_that_ends_between_ticks(seed):
    events = noise(seed)
    scales = choose_support(events, spatial=True)
    assert 1 < pairs_for_each(events, scales) < 20
    assert (scales.max_lag % 1 == 0.5) == events.clock.lattice


def test_a_swarm_stays_within_the_budget(monkeypatch):
    events = mstpp.simulate(0.95, 0.3, Exponential(1.0), Gaussian(0.01), duration=1000).events
    free = pairs_for_each(events, choose_support(events, spatial=True))
    monkeypatch.setattr(staircase, "_PAIRS_ALWAYS_AFFORDABLE", 0)
    monkeypatch.setattr(staircase, "_PAIRS_PER_EVENT", free / 4)
    assert free / 20 < pairs_for_each(events, choose_support(events, spatial=True)) <= free / 4
