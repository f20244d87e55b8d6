from dataclasses import replace

import numpy as np
import pytest
import shapely
from scipy import stats

import mstpp
from mstpp import checks
from mstpp.backgrounds import Uniform
from mstpp.backgrounds.uniform import FittedUniform
from mstpp.checks.grid import Grid
from mstpp.kernels import Exponential, Gaussian, PowerLaw, TimeHistogram

pytestmark = pytest.mark.filterwarnings("ignore::mstpp.DataWarning", "ignore::mstpp.FitWarning")


def poisson_fit(events, rates, space=None):
    background = FittedUniform(np.asarray(rates, float), events.window[0], events.region)
    return mstpp.Fit.from_parameters(events, np.zeros((len(rates),) * 2), Exponential(1.0), space, background)


def test_intensity_matches_a_loop(simulate, at_truth, slow):
    fit = at_truth(simulate(30))
    t, xy = np.append(fit.events.t[::4], 31.0), np.vstack([fit.events.xy[::4] + 0.01, [0.5, 0.5]])
    each = np.array([[slow.intensity(fit, node, *query) for query in zip(t, xy, strict=True)] for node in range(3)])
    np.testing.assert_allclose(checks.intensity(fit, t, xy, node="b"), each[1])
    np.testing.assert_allclose(checks.intensity(fit, t, xy), each.sum(axis=0))
    slope = (slow.integral(fit, 2, t + 0.011) - slow.integral(fit, 2, t + 0.0109)) / 1e-4
    np.testing.assert_allclose(checks.intensity(fit, t + 0.01095, node="c"), slope, rtol=1e-3)
    assert checks.intensity(fit, 5, xy).shape == (len(xy),)


def test_intensity_takes_dates(simulate, at_truth):
    fit = at_truth(replace(simulate(30), dates=True))
    assert checks.intensity(fit, "1970-01-11 12:00") == checks.intensity(fit, 10.5)


@pytest.mark.parametrize(
    "arguments", [{"t": "2020-01-01"}, {"t": np.nan}, {"t": 1, "node": "z"}, {"t": [1, 2, 3], "xy": np.ones((2, 2))}]
)
def test_intensity_refuses_bad_queries(simulate, at_truth, arguments):
    with pytest.raises(mstpp.InputError):
        checks.intensity(at_truth(simulate(10)), **arguments)


@pytest.mark.parametrize(
    "time", [Exponential(2.0), PowerLaw(0.01, 0.3), TimeHistogram([0, 0.1, 1, 9], [0.5, 0.3, 0.2])]
)
@pytest.mark.parametrize("own", [{}, {"self_time": Exponential(9.0), "self_space": Gaussian(0.2)}])
def test_rescaled_gaps_match_a_loop(simulate, at_truth, slow, time, own):
    fit = replace(at_truth(simulate(60), time=time), **own)
    residuals = checks.time_residuals(fit)
    for node, row in enumerate(residuals.table.itertuples()):
        clock = slow.integral(fit, node, np.append(fit.events.t[fit.events.node == node], 60))
        np.testing.assert_allclose(residuals.gaps[residuals.node == node][1:], np.diff(clock[:-1]), atol=1e-3)
        assert row.expected == pytest.approx(clock[-1], abs=1e-3)
        reference = stats.kstest(np.diff(clock[:-1], prepend=0), "expon")
        assert row.statistic == pytest.approx(reference.statistic, abs=1e-3)
        assert row.p_value == pytest.approx(reference.pvalue, abs=0.02)
    assert list(checks.time_residuals(fit, nodes=["c"]).table["node"]) == ["c"]


def test_true_model_passes_and_poisson_fails(simulate, at_truth):
    true, wrong = [], []
    for seed in range(30):
        events = simulate(400, seed)
        fits = at_truth(events), poisson_fit(events, events.counts / 400, Gaussian(0.04))
        for found, fit in zip((true, wrong), fits, strict=True):
            found.append(
                [check(fit, seed=seed + 99).p_value for check in (checks.time_residuals, checks.space_residuals)]
            )
    assert stats.kstest(np.array(true), "uniform", axis=0).pvalue.min() > 0.01
    assert (np.array(wrong)[:, 0] < 0.05).all()


def test_many_small_nodes_do_not_bias_the_pooled_test():
    events = mstpp.simulate(np.zeros((1000, 1000)), 0.03, Exponential(1.0), duration=100).events
    assert checks.time_residuals(poisson_fit(events, np.full(1000, 0.03))).p_value > 0.01


def test_a_coarse_clock_is_spread_and_reported():
    t = np.floor(np.random.default_rng(0).uniform(0, 500, 2000))
    residuals = checks.time_residuals(poisson_fit(mstpp.Events.from_arrays(t), [4.0]))
    assert residuals.p_value > 0.01
    assert "share a tick" in residuals.notes[0]


def test_a_histogram_fits_triggering_on_a_coarse_clock():
    t = mstpp.simulate(0.6, 1.5, TimeHistogram([1, 4], [1.0]), duration=1500).events.t
    events = mstpp.Events.from_arrays(np.floor(t))
    assert checks.time_residuals(mstpp.Hawkes(space=None, background=Uniform(), max_lag=6).fit(events)).p_value > 0.01


def test_ties_without_a_clock_are_reported():
    t = np.repeat(np.random.default_rng(0).uniform(0, 100, 200), 2)
    residuals = checks.time_residuals(poisson_fit(mstpp.Events.from_arrays(t), [4.0]))
    assert residuals.p_value < 1e-6
    assert "200 events have the same time" in residuals.notes[0]


def test_super_thinning_finds_a_missed_hot_spot():
    rng, region = np.random.default_rng(0), mstpp.Region.polygon(shapely.Polygon([(0, 0), (2, 0), (0, 2)]))
    xy = np.vstack([region.sample(rng, 2000), rng.normal([0.5, 1.0], 0.03, (100, 2))])
    events = mstpp.Events.from_arrays(rng.uniform(0, 100, 2100), xy, window=(0, 100), region=region)
    residuals = checks.space_residuals(poisson_fit(events, [21.0], Gaussian(0.1)))
    worst = residuals.cells.loc[residuals.cells["z"].idxmax()]
    assert residuals.p_value < 1e-3
    assert np.hypot(worst["x"] - 0.5, worst["y"] - 1) < residuals.cell_size
    assert residuals.cells["expected"].sum() == pytest.approx(2100)
    with pytest.raises(mstpp.InputError, match="ignores places"):
        checks.space_residuals(poisson_fit(events, [21.0]))


def test_grid_holds_its_border_and_nothing_beyond():
    grid = Grid.over(mstpp.Region.box(0, 0, 3, 2), 1.0, 0)
    assert list(grid.index(np.array([[0, 0], [3, 2], [1.5, 0.5], [-0.1, 1], [1e300, 0]]))) == [0, 5, 2, -1, -1]
    assert list(grid.index(grid.centres)) == list(range(6))
