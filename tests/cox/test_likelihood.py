from dataclasses import replace

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats
from scipy.special import logsumexp

from mstpp import DataWarning, Events, InputError, kernels
from mstpp.cox import CoxHawkes, GaussianProcess, read_covariates
from mstpp.cox.likelihood import terms
from mstpp.cox.problem import Problem
from tests.cox import town

K = np.array([[0.5, 0.2], [0.05, 0.4]])
LIMITS = (12.0, 1.5)
KERNELS = {
    "gaussian": (kernels.Exponential(0.3), kernels.Gaussian(0.5), town.exponential(0.3), town.gaussian(0.5, 0.5)),
    "axes": (kernels.Exponential(0.1), kernels.AxisGaussian(0.7, 0.3), town.exponential(0.1), town.gaussian(0.7, 0.3)),
    "power law and laplace": (
        kernels.PowerLaw(scale=2.0, tail=1.5),
        kernels.Laplace(0.3),
        lambda lag: 1.5 * 2**1.5 / (2 + lag) ** 2.5,
        lambda dx, dy: np.exp(-np.hypot(dx, dy) / 0.3) / (2 * np.pi * 0.09),
    ),
}


@pytest.mark.parametrize("name", KERNELS)
def test_matches_a_loop_over_all_pairs_with_quadrature(name, monkeypatch):
    if name == "axes":
        # As if the pairs were so many that they are summed in blocks.
        monkeypatch.setattr("mstpp.cox.likelihood._UNBLOCKED_PAIRS", 0)
        monkeypatch.setattr("mstpp.cox.likelihood._BLOCK", 32)
    time, space, *densities = KERNELS[name]
    events, rng = town.draw(1, background=90), np.random.default_rng(1)
    # Tied times must not trigger each other.
    events = replace(events, t=np.floor(events.t * 2) / 2)
    fields = {"time_field": GaussianProcess(8), "space_field": GaussianProcess(5)}
    model = CoxHawkes(time=time, space=space, repeat_places=False, max_lag=LIMITS[0], max_distance=LIMITS[1], **fields)
    values = {"rate": np.array([0.2, 0.3]), "K": K, "weights": np.array([0.4]), "mixture": np.ones(1)}
    values |= {"time_field": rng.normal(size=8), "space_field": rng.normal(size=25)}
    values |= {f"time_{key}": value for key, value in time.parameters.items()}
    values |= {f"space_{key}": value for key, value in space.parameters.items()}
    with jax.enable_x64(True):
        problem = Problem(model, events, read_covariates(town.wards(), events))
        data = problem.target(np.array(LIMITS)).data
        found = float(jax.jit(terms, static_argnums=0)((time, space), values, *data[1:]).log_likelihood)

    def height(xy):
        return np.exp(
            town.on_cells(values["space_field"], xy) + 0.4 * town.income(xy) / problem.grid.covariates.spreads[0]
        )

    levels, total = np.exp(values["time_field"]), height(town.raster(0.02)).sum() * 0.02**2
    expected = town.slow_log_likelihood(
        events,
        lambda t: np.outer(levels[(t // 25).astype(int)] / levels.mean(), values["rate"]),
        lambda xy: height(xy) / total,
        K,
        *densities,
        LIMITS,
    )
    assert found == pytest.approx(expected, abs=0.05)


def test_the_posterior_is_the_prior_times_the_likelihood_once():
    events = town.draw(2, background=80, K=0.4)
    values = {"K": 0.45, "time_rate": 0.8, "space_sigma": 0.2, "rate": 0.35}
    model = CoxHawkes.hawkes(max_lag=LIMITS[0], max_distance=LIMITS[1], priors=dict.fromkeys(values, dist.LogNormal()))
    with jax.enable_x64(True):
        target = Problem(model, events, None).target(np.array(LIMITS))
        potential = target.gradient(target.position(values))[0]
    likelihood = town.slow_log_likelihood(
        events,
        lambda t: np.full((len(t), 1), 0.35),
        lambda xy: np.full(len(xy), 1 / town.SHAPE.area),
        np.array([[0.45]]),
        town.exponential(0.8),
        town.gaussian(0.2, 0.2),
        LIMITS,
    )
    assert -potential == pytest.approx(likelihood + stats.norm.logpdf(np.log(list(values.values()))).sum(), abs=0.05)


@pytest.fixture(scope="module")
def two_draws(fit):
    """The fit with two draws and no share for repeat places, whose maps have tests of their own."""
    draws = {name: values[:, :2] for name, values in fit.draws.items()}
    draws["intercept"] = draws["intercept"] - np.log(draws["node_mixture"][..., 0])
    draws["node_mixture"] = np.zeros_like(draws["node_mixture"])
    draws["node_mixture"][..., 0] = 1
    return replace(fit, draws=draws)


@pytest.mark.parametrize("season", [True, False])
def test_held_out_score_matches_the_slow_loop_and_the_reported_parameters(two_draws, season):
    fit, logs = two_draws, []
    test = town.draw(3, background=40, window=(0.0, 20.0) if season else (200.0, 220.0))
    for k in range(2):
        one = {name: values[0, k] for name, values in fit.draws.items()}

        def in_time(t, one=one):
            waves = np.cos(np.pi * np.outer(np.arange(0.5, 20) / 20, np.arange(1, 7)))
            common = np.exp(one["time_field"])
            levels = common[:, None] * np.exp(waves @ one["node_trend"].T)
            levels *= common.mean() / levels.mean(axis=0)
            fading = np.exp((200 - t[:, None]) / fit.background.memory)
            later = common.mean() + (levels[-1] - common.mean()) * fading
            return (levels[(t // 10).astype(int)] if season else later) * np.exp(one["intercept"])

        def in_space(xy, one=one):
            zones = fit.background.grid.covariates
            standardised = (town.income(xy) - zones.means[0]) / zones.spreads[0]
            return np.exp(town.on_cells(one["space_field"], xy) + one["weights"][0] * standardised)

        densities = town.exponential(one["time_rate"]), town.gaussian(one["space_sigma"], one["space_sigma"])
        limits, history = (fit.max_lag, fit.max_distance), None if season else fit.events
        logs.append(town.slow_log_likelihood(test, in_time, in_space, one["K"], *densities, limits, history))
    assert fit.log_expected_likelihood(test) == pytest.approx(logsumexp(logs) - np.log(2), abs=0.05)


def test_a_later_year_can_be_scored_as_a_new_season(two_draws):
    test = town.draw(3, background=40)
    later = replace(test, t=test.t + 1000, window=(1000.0, 1200.0))
    score = two_draws.log_expected_likelihood(test)
    assert two_draws.log_expected_likelihood(later, season=True) == pytest.approx(score)
    assert two_draws.log_expected_likelihood(later) != pytest.approx(score, abs=0.5)
    with pytest.raises(InputError, match="before the fitted ones end"):
        two_draws.log_expected_likelihood(test, season=False)


def test_test_events_that_cannot_be_scored_are_counted(two_draws):
    test = town.draw(3, background=40)
    # One is in the lake, and one belongs to a new node. The nodes also come in another order.
    more = Events.from_arrays(
        [*test.t, 5, 6],
        [*test.xy, (3, 3), (1, 1)],
        [*(1 - test.node), 0, 2],
        nodes=("south", "north", "east"),
        window=test.window,
    )
    with pytest.warns(DataWarning, match=f"2 of {len(more)} test events"):
        assert two_draws.log_expected_likelihood(more) == pytest.approx(two_draws.log_expected_likelihood(test))
    with pytest.raises(InputError, match="No test event lies in"):
        two_draws.log_expected_likelihood(replace(test, xy=test.xy + 100))
    with pytest.raises(InputError, match="Read both files in the same way"):
        two_draws.log_expected_likelihood(replace(test, dates=True))
