import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import mstpp
from mstpp import InputError, checks
from mstpp.cox import CoxFit
from mstpp.plots import cox as plots
from tests.cox import town


def test_edges_have_credible_intervals_and_tests(fit):
    edges = fit.edges.set_index(["source", "target"])
    assert set(edges.index[edges["q_value"] < 0.01]) == {("north", "north"), ("north", "south"), ("south", "south")}
    interval = edges.loc[("north", "south"), ["lower", "upper"]].to_numpy(float)
    assert interval == pytest.approx(np.quantile(fit.draws["K"][..., 0, 1], [0.025, 0.975]))
    assert fit.P.sum(axis=0) == pytest.approx(1)


def test_a_saved_fit_gives_the_same_answers(fit, tmp_path):
    fit.save(tmp_path / "fit.npz")
    loaded, test = mstpp.load(tmp_path / "fit.npz"), town.draw(3, background=40)
    assert isinstance(loaded, CoxFit)
    pd.testing.assert_frame_equal(loaded.posterior, fit.posterior)
    pd.testing.assert_frame_equal(loaded.edges, fit.edges)
    assert loaded.log_expected_likelihood(test) == fit.log_expected_likelihood(test)
    assert np.array_equal(loaded.simulate(seed=3).events.xy, fit.simulate(seed=3).events.xy)


def test_posterior_simulations_resemble_the_data(fit):
    drawn, data = [fit.simulate(seed=seed).events for seed in range(12)], fit.events
    assert np.mean([one.counts for one in drawn], axis=0) == pytest.approx(data.counts, rel=0.08)
    t, xy = np.concatenate([one.t for one in drawn]), np.vstack([one.xy for one in drawn])
    assert town.REGION.contains(*xy.T).all()
    assert np.mean(t < 100) == pytest.approx(np.mean(data.t < 100), abs=0.04)
    assert town.income(xy).mean() == pytest.approx(town.income(data.xy).mean(), abs=1)
    assert xy.mean(axis=0) == pytest.approx(data.xy.mean(axis=0), abs=0.2)
    ahead = fit.simulate(horizon=30.0).events
    assert ahead.window == (200, 230) and len(ahead) > 0


def test_the_backgrounds_integral_and_sampler_follow_its_rate_beyond_the_window(fit):
    background, t = fit.background, 150 + (np.arange(30_000) + 0.5) / 100
    rate = sum(background.intensity(np.full(len(t), node), t) for node in (0, 1))
    ends = [background.integral(np.arange(2), np.full(2, end)).sum() for end in (150.0, 450.0)]
    assert ends[1] - ends[0] == pytest.approx(rate.sum() / 100, rel=1e-5)
    times = background.scaled(np.full(2, 20.0)).sample(np.random.default_rng(0), 150.0, 450.0)[1]
    expected = 20 * rate.reshape(6, -1).sum(axis=1) / 100
    assert (np.abs(np.histogram(times, 6, (150, 450))[0] - expected) < 4 * np.sqrt(expected)).all()


def test_the_general_checks_accept_the_fit(fit):
    assert checks.time_residuals(fit).p_value > 0.01


def test_plots_show_the_fit_in_the_users_units(fit):
    def axes():
        return Figure().add_subplot()

    rates = plots.temporal_field(fit, ax=axes()).lines[0].get_ydata()[:-1]
    assert rates.mean() * town.DURATION == pytest.approx(fit.background_counts.sum(), rel=0.03)
    image = plots.spatial_field(fit, ax=axes()).images[0].get_array()
    assert image.mean() * town.SHAPE.area == pytest.approx(rates.mean() * fit.background.mixture[0], rel=0.03)
    for axis in ("time", "space"):
        x, y = plots.decay(fit, axis, ax=axes()).lines[0].get_data()
        assert y.sum() * (x[1] - x[0]) == pytest.approx(fit.triggered_share, rel=0.1)
    weight = plots.covariate_weights(fit, ax=axes()).containers[0][0].get_xdata()
    assert weight == pytest.approx([np.median(fit.draws["weights"])])
    assert plots.trace(fit, "K[north, south]", ax=axes()).lines[0].get_ydata() == pytest.approx(
        fit.draws["K"][0, :, 0, 1]
    )
    assert plots.posterior(fit, "time_rate", ax=axes()).get_xlabel() == "time_rate (1 / input units)"
    with pytest.raises(InputError, match="no parameter 'alpha'"):
        plots.posterior(fit, "alpha", ax=axes())
