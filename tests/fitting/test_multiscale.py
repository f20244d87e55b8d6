"""The multiscale model and marks: the arithmetic against sums over every pair, and what is planted coming back."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mstpp
from experiments import scenes
from mstpp import BayesianHawkes, Events, Hawkes, analysis, checks
from mstpp.analysis.scales import mark_slope
from mstpp.backgrounds import Uniform
from mstpp.cox import CoxHawkes
from mstpp.fitting.support.staircase import first_cells
from mstpp.pairs.search import PairSearch
from mstpp.simulation import simulate_fit
from tests.scenes import ONE_WAY, one_way


@pytest.fixture(scope="module")
def quakes():
    events = scenes.aftershocks(0, founders=2500)
    return replace(events, mark=np.where(np.arange(len(events)) % 200, events.mark, np.nan))


@pytest.fixture(scope="module", params=["multiscale", "parametric"])
def marked(request, quakes):
    return getattr(Hawkes, request.param)().fit(quakes)


def test_the_staircase_search_finds_the_pairs_under_its_steps():
    rng, steps = np.random.default_rng(0), ((0.5, 0.8), (3.0, 0.2), (40.0, 0.03))
    t, xy = np.sort(rng.uniform(0, 100, 700)), rng.random((700, 2))
    pairs = PairSearch(t, xy, 40, 0.8, steps=steps, since=t[300]).all_pairs(t[300:], xy[300:])
    lag, apart = t[300:, None] - t, np.hypot(*(xy[300:, None] - xy).transpose(2, 0, 1))
    wanted = (lag > 0) & np.any([(lag <= longest) & (apart <= widest) for longest, widest in steps], axis=0)
    assert sorted(zip(pairs.child, pairs.parent, strict=True)) == sorted(zip(*np.nonzero(wanted), strict=True))


@pytest.mark.parametrize("settings", [{}, {"separate_self": True}, {"space": None}, {"symmetric": True}], ids=str)
@pytest.mark.parametrize("marks", [False, True], ids=["plain", "marked"])
def test_the_sweep_agrees_with_a_sum_over_every_pair(settings, marks):
    events = one_way(30)
    events = replace(events, mark=np.random.default_rng(0).integers(3, size=len(events)) * 1.0 if marks else None)
    fit = Hawkes.multiscale(background=Uniform(), shrinkage=0, **settings).fit(events)
    dispersal, K, total = fit.process.triggering.dispersal, fit.K.toarray(), fit.background_at_events.copy()
    for i in range(len(events)):
        later = np.flatnonzero(events.t > events.t[i])
        reach = (np.hypot(*(events.xy[later] - events.xy[i]).T),) if fit.space else ()
        for own in (False, True):
            kernel = dispersal.kernel(own).parts[dispersal.classes(events)[i]]
            weight = K[events.node[i], events.node[later]] * dispersal.fertility(events, own)[i]
            total[later] += (
                weight
                * kernel.density(events.t[later] - events.t[i], reach)
                * ((events.node[later] == events.node[i]) == own)
            )
    np.testing.assert_allclose(fit.intensity_at_events, total, rtol=1e-9)
    np.testing.assert_allclose(fit.P.sum(axis=0), 1, rtol=1e-9)
    assert fit.log_likelihood == pytest.approx(np.log(total).sum() - fit.process.integral(*events.window))


def test_a_one_way_network_comes_back():
    fit = Hawkes.multiscale().fit(one_way(1000))
    np.testing.assert_allclose(fit.K.toarray(), ONE_WAY, atol=0.06)
    assert fit.mean_lag == pytest.approx(1.0, rel=0.1)
    assert fit.mean_distance == pytest.approx(0.02 * np.sqrt(np.pi / 2), rel=0.1)
    assert fit.warnings == ()


def test_a_quick_wide_kernel_is_told_from_a_slow_narrow_one():
    (quick, slow), events = scenes.two_scales(0)
    fit = Hawkes.multiscale().fit(events)
    near = fit.branching_ratio * fit.space.mass_within(0.01)
    assert (fit.branching_ratio - near, near) == pytest.approx((quick, slow), abs=0.03)
    # The kernel is a density, and draws from it follow its cells.
    kernel = fit.process.triggering.dispersal.kernels[0]
    assert np.sum(kernel.table[1:-1, 1:-1] * kernel.cells.sizes) == pytest.approx(1)
    lag, offset = kernel.sample(np.random.default_rng(0), 20_000)
    assert np.median(lag[np.hypot(*offset.T) < 0.01]) == pytest.approx(8 * np.log(2), rel=0.25)
    assert np.median(lag[np.hypot(*offset.T) > 0.03]) == pytest.approx(0.02 * np.log(2), rel=0.25)


def test_the_cells_follow_a_gaussian_closely():
    cells = first_cells(one_way(200), True, None, None)
    k, grid = len(cells.in_space) // 3, np.linspace(0, cells.distances[-1], 20_001)
    spread = cells.distances[-1] / 2 / 2 ** (k / 2)
    stepped = np.interp(grid**2, cells.distances**2, np.append(0, cells.in_space[k].cumsum()))
    assert np.abs(np.diff(stepped + np.exp(-0.5 * (grid / spread) ** 2))).sum() < 0.05


def test_limits_cap_the_support():
    fit = Hawkes.multiscale(max_lag=0.7, max_distance=0.03).fit(one_way(200))
    assert 0.5 < fit.max_lag <= 0.7 and 0.02 < fit.max_distance <= 0.03


@pytest.mark.parametrize("model", [Hawkes.multiscale, Hawkes.nonparametric])
def test_repeats_after_a_set_delay_have_that_lag(model):
    rng = np.random.default_rng(0)
    t, xy = 19_000.0 + rng.integers(400, size=300), rng.uniform(0, 20, (300, 2))
    events = Events.from_arrays(np.append(t, t + 5), np.vstack([xy, xy]), dates=True)
    assert model(max_lag=5, max_distance=0.5).fit(events).mean_lag == pytest.approx(5, abs=0.15)


def test_children_grow_and_spread_with_the_mark(marked):
    table = analysis.by_mark(marked)
    assert mark_slope(table) == pytest.approx(1.5, rel=0.15)
    assert table["events"].sum() == len(marked.events)
    assert table["median_distance"].iloc[-1] > 2 * table["median_distance"].iloc[1]
    assert np.average(table["children"], weights=table["events"]) == pytest.approx(marked.K[0, 0], rel=0.01)


def test_marks_that_mean_nothing_have_no_slope(quakes):
    fit = Hawkes.multiscale().fit(replace(quakes, mark=np.random.default_rng(0).permutation(quakes.mark)))
    assert abs(mark_slope(analysis.by_mark(fit))) < 0.4


def test_a_simulation_draws_marks_that_breed_as_fitted(marked, tmp_path):
    marked.save(tmp_path / "fit.npz")
    runs = [simulate_fit(mstpp.load(tmp_path), seed=seed) for seed in range(5)]
    mark = np.concatenate([run.events.mark for run in runs])
    born = np.concatenate([np.bincount(run.parent[run.parent >= 0], minlength=len(run.events)) for run in runs])
    assert born.mean() == pytest.approx(marked.K[0, 0], rel=0.15)
    assert born[mark > 1].mean() > 4 * born[mark < 0.3].mean()
    assert checks.forecast(marked, 20).expected == pytest.approx(len(marked.events) / 50, rel=0.25)
    assert checks.time_residuals(marked).statistic < 0.03


@pytest.mark.parametrize("model", [Hawkes(), BayesianHawkes(), CoxHawkes()], ids=lambda each: type(each).__name__)
def test_other_models_refuse_marks(model, quakes):
    with pytest.raises(mstpp.InputError, match="does not support marks"):
        model.fit(quakes)


def test_blank_marks_are_counted_and_words_refused():
    table = pd.DataFrame({"time": [3.0, 1.0, 2.0], "x": [0, 1, 2], "y": [2, 0, 1], "size": ["4.5", "", "2"]})
    events = mstpp.read_events(table, mark="size")
    np.testing.assert_array_equal(events.mark, [np.nan, 2, 4.5])
    assert "blank in 1 of the rows" in " ".join(events.notes)
    with pytest.raises(mstpp.InputError, match="'large'"):
        mstpp.read_events(table.assign(size=["1", "large", "2"]), mark="size")
