from dataclasses import dataclass, replace
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
import shapely

import mstpp
from mstpp import Events, FitWarning, InputError, Region, kernels
from mstpp.cox import VAE, CoxHawkes
from mstpp.cox.inference import sampling_cautions
from tests.cox import town

SUPPORT = {"max_lag": 8.0, "max_distance": 0.8}


@pytest.fixture(scope="module")
def events():
    return town.draw(7, background=300, K=0.5)


@pytest.fixture(scope="module")
def by_svi(events):
    return CoxHawkes.hawkes().fit(events)


@pytest.fixture(scope="module")
def by_nuts(events):
    return CoxHawkes.hawkes().fit(events, method="nuts", chains=2, warmup=100, draws=300)


def test_recovers_the_network_the_kernels_and_the_background(fit):
    assert fit.converged and len(fit.history) < 5000 and fit.warnings == ()
    assert fit.K.toarray() == pytest.approx(town.K, abs=0.1)
    assert (fit.time.rate, fit.space.sigma) == pytest.approx((town.RATE, town.SIGMA), rel=0.15)
    weight = fit.posterior.loc["weights[income]"]
    assert abs(weight["mean"] - town.WEIGHT) < 3 * weight["sd"] < 0.25
    assert fit.triggered_share == pytest.approx(1 - 600 / len(fit.events), abs=0.04)
    assert fit.triggered_share == pytest.approx(fit.branching_ratio, abs=0.02)
    t, xy = np.linspace(1, 199, 100), town.raster(0.3)
    assert np.corrcoef(np.log(fit.background.intensity(np.zeros(100, int), t)), town.season(t))[0, 1] > 0.9
    field = town.on_cells(fit.draws["space_field"].mean(axis=(0, 1)), xy)
    assert np.corrcoef(field, town.hill(xy))[0, 1] > 0.8


def test_a_conjugate_posterior_has_the_right_mean_and_width(events):
    # Counting the likelihood twice would move the mean by many standard deviations.
    model = CoxHawkes.poisson(priors={"rate": dist.Gamma(400.0, 400.0)})
    row = model.fit(events, draws=2000).posterior.loc["rate"]
    shape, rate = 400 + len(events), 400 + town.DURATION
    assert row["mean"] == pytest.approx(shape / rate, rel=0.005)
    assert row["sd"] == pytest.approx(shape**0.5 / rate, rel=0.08)


def test_svi_agrees_with_nuts(by_svi, by_nuts):
    exact = by_nuts.posterior
    assert (abs(by_svi.posterior["mean"] - exact["mean"]) < 0.3 * exact["sd"]).all()
    assert by_svi.posterior["sd"].to_numpy() == pytest.approx(exact["sd"].to_numpy(), rel=0.2)


def test_diagnostics_agree_with_arviz(by_nuts, fit):
    import arviz

    data, table = by_nuts.to_arviz(), by_nuts.posterior
    assert by_nuts.converged and sampling_cautions(by_nuts) == []
    assert data.sample_stats["diverging"].shape == (2, 300)
    for name in ("time_rate", "space_sigma"):
        assert table.loc[name, "r_hat"] == pytest.approx(float(arviz.rhat(data, method="split")[name]), abs=0.005)
        assert table.loc[name, "effective_size"] == pytest.approx(float(arviz.ess(data, method="mean")[name]), rel=0.2)
    exported = fit.to_arviz().posterior
    assert float(exported["K"].sel(source="north", target="south").mean()) == pytest.approx(fit.K[0, 1])
    assert list(exported["weights"]["covariate"]) == ["income"]


def test_unfinished_inference_gives_warnings(events, by_nuts):
    with pytest.warns(FitWarning, match="SVI had not converged after 30 steps"):
        assert not CoxHawkes.hawkes().fit(events, max_steps=30, draws=10).converged
    with pytest.warns(FitWarning) as caught:
        short = CoxHawkes.poisson().fit(events, method="nuts", warmup=1, draws=6)
    assert not short.converged
    assert "The chains disagree" in str(caught[0].message) and "effective sample size" in str(caught[1].message)
    assert "2 of 600 draws diverged" in sampling_cautions(replace(by_nuts, diverged=np.eye(2, 300, dtype=bool)))[0]


def test_a_coarse_clock_gets_a_warning(events):
    with pytest.warns(FitWarning, match="The clock is coarse"):
        CoxHawkes.hawkes().fit(replace(events, t=np.floor(events.t)), draws=10)


def test_the_seed_decides_the_draws(events):
    first, again, other = (CoxHawkes.poisson().fit(events, draws=10, seed=seed).draws["rate"] for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_the_defaults_do_not_depend_on_units(fit):
    def moved(xy):
        return 1000 * xy + 500_000

    old, wards = fit.events, town.wards()
    region, window = Region.polygon(shapely.transform(town.SHAPE, moved)), (1e6, 1e6 + 24 * town.DURATION)
    events = Events.from_arrays(1e6 + 24 * old.t, moved(old.xy), old.node, window=window, region=region)
    wards = wards.set_geometry(shapely.transform(wards.geometry.to_numpy(), moved)).assign(income=wards["income"] * 7)
    other = fit.model.fit(events, covariates=wards, draws=300)
    assert other.K.toarray() == pytest.approx(fit.K.toarray(), abs=0.01)
    assert (24 * other.time.rate, other.space.sigma / 1000) == pytest.approx((fit.time.rate, fit.space.sigma), rel=0.02)
    assert other.log_likelihood + len(old) * np.log(24e6) == pytest.approx(fit.log_likelihood, abs=2)


@dataclass(frozen=True)
class Stretched(kernels.TimeKernel):
    scale: Any = None
    shape: Any = None
    powers: ClassVar = {"scale": 1, "shape": 0}

    def density(self, lag):
        x = lag / self.scale
        return self.shape / self.scale * x ** (self.shape - 1) * jnp.exp(-(x**self.shape))

    def integral(self, limit):
        return -jnp.expm1(-((limit / self.scale) ** self.shape))

    def sample(self, rng, size):
        return self.scale * rng.weibull(self.shape, size)


def test_a_kernel_of_ones_own_with_separate_spreads(events, tmp_path):
    region = Region.polygon(shapely.transform(town.SHAPE, lambda xy: xy * [2, 1]))
    stretched = replace(events, xy=events.xy * [2, 1], region=region)
    fit = CoxHawkes.hawkes(time=Stretched(), space=kernels.AxisGaussian()).fit(stretched, draws=200)
    assert (fit.time.scale, fit.time.shape) == pytest.approx((1 / town.RATE, 1), rel=0.2)
    assert (fit.space.sigma_x, fit.space.sigma_y) == pytest.approx((2 * town.SIGMA, town.SIGMA), rel=0.2)
    fit.save(tmp_path / "fit.npz")
    assert mstpp.load(tmp_path / "fit.npz").time == fit.time
    assert len(fit.simulate().events) == pytest.approx(len(events), rel=0.3)


def test_a_histogram_kernel_and_a_fixed_one(events):
    space = kernels.Gaussian(town.SIGMA, fixed="sigma")
    fit = CoxHawkes.hawkes(time=kernels.TimeHistogram(bins=6), space=space, **SUPPORT).fit(events, draws=200)
    assert fit.space == space and "space_sigma" not in fit.draws
    edges = fit.time.edges
    assert fit.time.integral(edges) == pytest.approx(1 - np.exp(-town.RATE * edges), abs=0.08)
    assert np.isfinite(fit.log_expected_likelihood(events))


def test_an_lgcp_with_the_vae_prior_finds_the_season_and_the_hill():
    events, t, xy = town.draw(8, background=900, K=0.0), np.linspace(1, 199, 100), town.raster(0.3)
    model = CoxHawkes.lgcp(time_field=VAE.shipped("time"), space_field=VAE.shipped("space"))
    fit = model.fit(events, covariates=town.wards(), draws=100)
    assert fit.converged and fit.K.nnz == 0
    assert np.corrcoef(np.log(fit.background.intensity(np.zeros(100, int), t)), town.season(t))[0, 1] > 0.9
    assert np.corrcoef(town.on_cells(fit.draws["space_field"].mean(axis=(0, 1)), xy), town.hill(xy))[0, 1] > 0.5


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"alpha": dist.Beta(2.0, 2.0)}, "no parameter 'alpha'.* K"),
        ({"K": 0.5}, "continuous numpyro distribution"),
        ({"K": dist.Normal()}, "allows negative values"),
        ({"K": dist.LogNormal(np.zeros(3))}, "must broadcast"),
    ],
)
def test_bad_priors_are_refused(events, priors, message):
    with pytest.raises(InputError, match=message):
        CoxHawkes.hawkes(priors=priors, **SUPPORT).fit(events)


def test_bad_settings_and_events_are_refused(events):
    for attempt, message in [
        (lambda: CoxHawkes(time=kernels.Gaussian()), "must be a TimeKernel"),
        (lambda: CoxHawkes(max_lag=-1), "max_lag must be a positive"),
        (lambda: CoxHawkes().fit(events, method="em"), "'svi' or 'nuts'"),
        (lambda: CoxHawkes().fit(events, chains=0), "chains must be"),
        (lambda: CoxHawkes().fit("events.csv"), "read_events"),
        (lambda: CoxHawkes().fit(Events.from_arrays(events.t)), "no places"),
        (lambda: CoxHawkes().fit(replace(events, t=np.ones(len(events)))), "same time"),
        (lambda: CoxHawkes().fit(replace(events, nodes=tuple(range(201)))), "at most 200"),
    ]:
        with pytest.raises(InputError, match=message):
            attempt()
