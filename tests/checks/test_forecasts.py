from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse, stats

import mstpp
from mstpp import checks
from mstpp.backgrounds import Uniform
from mstpp.backgrounds.uniform import FittedUniform
from mstpp.checks.forecasting import summarise
from mstpp.kernels import Exponential, Gaussian
from mstpp.simulation import simulate_fit

pytestmark = pytest.mark.filterwarnings("ignore::mstpp.DataWarning", "ignore::mstpp.FitWarning")


def after_a_burst(weight):
    """Twenty events at one place, just before the end."""
    region, t = mstpp.Region.box(0, 0, 1, 1), np.sort(np.random.default_rng(0).uniform(99.5, 100, 20))
    events = mstpp.Events.from_arrays(t, np.tile([0.75, 0.25], (20, 1)), window=(0, 100), region=region)
    return mstpp.Fit.from_parameters(
        events, [[weight]], Exponential(1.0), Gaussian(0.02), FittedUniform(np.ones(1), 0, region)
    )


def test_mean_follows_the_closed_form():
    fit = after_a_burst(0.6)
    now, steady = 1 + 0.6 * np.exp(fit.events.t - 100).sum(), 1 / 0.4
    mean = steady * 3 + (now - steady) * (1 - np.exp(-0.4 * 3)) / 0.4
    result = checks.forecast(fit, 3, cell_size=0.1, samples=20_000)
    assert result.expected == pytest.approx(mean, rel=0.01)
    assert result.window == (100, 103)
    assert result.cells.loc[0, ["rank", "x", "y"]].tolist() == pytest.approx([1, 0.75, 0.25])
    assert result.cells["expected"].sum() == pytest.approx(result.expected, rel=0.01)


def test_without_triggering_the_interval_is_poisson():
    result = checks.forecast(after_a_burst(0.0), 30, samples=5000, level=0.8)
    assert (result.lower, result.upper) == pytest.approx(stats.poisson.interval(0.8, 30), abs=1)


def test_agrees_with_futures_drawn_one_at_a_time(simulate, at_truth):
    fit = at_truth(simulate(100))
    counts = np.array([simulate_fit(fit, horizon=30, seed=seed).events.counts for seed in range(400)])
    nodes = checks.forecast(fit, 30).nodes
    np.testing.assert_allclose(nodes["expected"], counts.mean(axis=0), rtol=0.06)
    held = ((counts >= nodes["lower"].to_numpy()) & (counts <= nodes["upper"].to_numpy())).mean()
    assert 0.87 < held < 0.95


def test_a_background_that_cannot_be_scaled(simulate, at_truth):
    fit = at_truth(simulate(100))

    class Plain:
        integral, sample = fit.background.integral, fit.background.sample

    expected = checks.forecast(replace(fit, background=Plain()), 30, samples=400).expected
    assert expected == pytest.approx(checks.forecast(fit, 30).expected, rel=0.05)


def test_a_loaded_fit_gives_the_same_results(simulate, tmp_path):
    early, late = checks.split(simulate(200))
    fit = mstpp.Hawkes().fit(early)
    fit.save(tmp_path / "fit.npz")
    loaded = mstpp.load(tmp_path / "fit.npz")
    assert checks.forecast(loaded, 5).cells.equals(checks.forecast(fit, 5).cells)
    assert not checks.forecast(fit, 5, seed=1).cells.equals(checks.forecast(fit, 5).cells)
    assert checks.time_residuals(loaded).p_value == checks.time_residuals(fit).p_value
    assert checks.space_residuals(loaded).p_value == checks.space_residuals(fit).p_value
    assert checks.held_out(loaded, late).log_likelihood == checks.held_out(fit, late).log_likelihood


def test_a_seasonal_rate_is_carried_on_from_where_it_ended():
    events = mstpp.simulation.poisson(lambda t: 40 + 20 * np.cos(2 * np.pi * t / 365), bound=60, duration=1095).events
    assert checks.forecast(mstpp.Hawkes.temporal(max_lag=0.5).fit(events), 7).expected == pytest.approx(420, rel=0.08)


def test_summaries_match_dense_quantiles():
    counts = np.random.default_rng(0).poisson(np.geomspace(0.001, 20, 60), (500, 60))
    found = summarise(sparse.csc_array(counts), 0.9)
    np.testing.assert_array_equal(
        [found["lower"], found["upper"]], np.quantile(counts, [0.05, 0.95], axis=0, method="inverted_cdf")
    )
    np.testing.assert_allclose(found["p_any"], (counts > 0).mean(axis=0))


@pytest.mark.parametrize(
    ("weight", "settings", "message"),
    [
        (3.0, {"horizon": 50, "samples": 20}, "explosive"),
        (0.5, {"horizon": 1, "samples": 10**12}, "Ask for fewer"),
        (0.5, {"horizon": -1}, "positive"),
        (0.5, {"horizon": 1e9}, "too long"),
        (0.5, {"horizon": 1, "level": 90}, "between 0 and 1"),
        (0.5, {"horizon": 1, "cell_size": 1e-6}, "larger cells"),
    ],
)
def test_refusals(weight, settings, message):
    with pytest.raises(mstpp.InputError, match=message):
        checks.forecast(after_a_burst(weight), **settings)


MODEL = mstpp.Hawkes.parametric(background=Uniform())


@pytest.fixture(scope="module")
def contagious():
    return mstpp.simulate(0.8, 2.0, Exponential(0.3), Gaussian(0.01), duration=300, confine=True).events


def test_backtest_rewards_real_triggering(contagious):
    table = checks.backtest(MODEL, contagious, 2, folds=12, refit_every=6, samples=200)
    totals = table.groupby("method")[["observed", "hits"]].sum()
    assert (totals["observed"] == (contagious.t >= 276).sum()).all()
    assert totals.loc["model", "hits"] > 1.5 * totals.loc["static", "hits"]


def test_backtest_never_sees_the_future(contagious):
    fewer = contagious.select((contagious.t < 295) | (contagious.xy[:, 0] < 0.3))
    first, second = (
        checks.backtest(MODEL, events, 5, folds=2, refit_every=2, samples=50) for events in (contagious, fewer)
    )
    assert first["expected"].equals(second["expected"])
    assert not first["observed"].equals(second["observed"])


def test_backtest_without_space(contagious):
    table = checks.backtest(mstpp.Hawkes.temporal(), contagious, 5, folds=2, refit_every=2)
    assert len(table) == 4
    assert "hits" not in table
    with pytest.raises(mstpp.InputError, match="fewer folds"):
        checks.backtest(MODEL, contagious, 50)
