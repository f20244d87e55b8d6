from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
import pytest

import mstpp
from experiments.scenes import blocks, shared_habits
from mstpp import Hawkes
from mstpp.backgrounds import AdaptiveKDE, GaussianBumps, Uniform
from mstpp.fitting.support.choice import choose_support
from mstpp.kernels import Exponential, Gaussian, PowerLaw, RadialPowerLaw, TimeKernel
from tests.scenes import ONE_WAY, one_way


@pytest.fixture(scope="module")
def events():
    return one_way(1000)


@pytest.mark.parametrize("model", [Hawkes.nonparametric(), Hawkes.parametric()], ids=["nonparametric", "parametric"])
def test_a_one_way_network_comes_back_the_right_way_round(events, model):
    fit = model.fit(events)
    assert fit.converged
    assert fit.self_time is None
    np.testing.assert_allclose(fit.K.toarray(), ONE_WAY, atol=0.06)
    assert fit.mean_lag == pytest.approx(1.0, rel=0.1)
    assert fit.mean_distance == pytest.approx(0.02 * np.sqrt(np.pi / 2), rel=0.1)
    assert fit.spectral_radius == pytest.approx(0.2, abs=0.05)
    assert fit.warnings == ()


def test_the_temporal_model_recovers_a_sparse_record():
    fit = Hawkes.temporal().fit(one_way(20_000, rate=0.1))
    np.testing.assert_allclose(fit.K.toarray(), ONE_WAY, atol=0.06)
    assert fit.time.rate == pytest.approx(1.0, rel=0.1)


@pytest.mark.parametrize("background", [AdaptiveKDE(), GaussianBumps(), GaussianBumps(tied=True)], ids=repr)
def test_the_papers_backgrounds_recover_the_network(background):
    fit = Hawkes.parametric(background=background).fit(one_way(200))
    np.testing.assert_allclose(fit.K.toarray(), ONE_WAY, atol=0.13)
    assert np.all(np.diff(fit.history) >= 0)
    if getattr(background, "tied", False):
        assert fit.space.sigma == fit.background.places.widths[0]


def test_power_laws_are_recovered():
    events = mstpp.simulate(0.6, 4.0, PowerLaw(0.1, 1.2), RadialPowerLaw(0.01, 1.5), duration=800, confine=True).events
    fit = Hawkes(time=PowerLaw(), space=RadialPowerLaw(), background=Uniform()).fit(events)
    assert fit.K[0, 0] == pytest.approx(0.6, abs=0.04)
    found = [fit.time.scale, fit.time.tail, fit.space.scale, fit.space.tail]
    np.testing.assert_allclose(found, [0.1, 1.2, 0.01, 1.5], rtol=0.25)


@dataclass(frozen=True)
class Rayleigh(TimeKernel):
    scale: float | None = None
    powers: ClassVar = {"scale": 1}

    def density(self, lag):
        return lag / self.scale**2 * jnp.exp(-0.5 * (lag / self.scale) ** 2)

    def integral(self, limit):
        return 1 - jnp.exp(-0.5 * (limit / self.scale) ** 2)

    def sample(self, rng, size):
        return rng.rayleigh(self.scale, size)


def test_a_users_own_kernel_is_fitted_and_saved(tmp_path):
    events = mstpp.simulate(0.5, 2.0, Rayleigh(0.7), Gaussian(0.02), duration=600, confine=True).events
    fit = Hawkes.parametric(time=Rayleigh(), background=Uniform()).fit(events)
    assert fit.time.scale == pytest.approx(0.7, rel=0.08)
    fit.save(tmp_path / "fit.npz")
    assert mstpp.load(tmp_path / "fit.npz").time == fit.time


def test_a_fixed_parameter_stays(events):
    fit = Hawkes.parametric(time=Exponential(2.0, fixed=("rate",)), background=Uniform()).fit(events)
    assert fit.time.rate == 2.0
    assert fit.space.sigma == pytest.approx(0.02, rel=0.1)


def test_own_kernels_separate_by_themselves_when_they_differ():
    quick = mstpp.simulate(0.4, 2.0, Exponential(10.0), Gaussian(0.01), duration=600, seed=1).events
    slow = mstpp.simulate([[0, 0.5], [0, 0]], 2.0, Exponential(1.0), Gaussian(0.03), duration=600, seed=2).events
    t, xy = np.concatenate([quick.t, slow.t]), np.concatenate([quick.xy, slow.xy])
    events = mstpp.Events.from_arrays(t, xy, np.concatenate([quick.node + 2, slow.node]))
    fit = Hawkes().fit(events)
    assert fit.self_time.quantile(0.5) == pytest.approx(np.log(2) / 10, rel=0.2)
    assert fit.time.quantile(0.5) == pytest.approx(np.log(2), rel=0.2)
    assert np.all(np.diff(fit.history) >= 0)
    assert Hawkes(separate_self=False).fit(events).self_time is None


def test_the_default_support_holds_a_faint_wide_kernel():
    _, events = blocks(seed=2)
    support = choose_support(events, spatial=True)
    assert Exponential(0.6).integral(support.max_lag) > 0.9
    assert Gaussian(0.3**0.5).integral(support.max_distance) > 0.9


def test_shared_haunts_and_meal_times_invent_no_edges():
    K, events = shared_habits(seed=0)

    def true_and_false(model):
        edges = model.fit(events).edges.query("q_value < 0.05")
        planted = K[edges.source, edges.target] > 0
        return planted.sum(), (~planted).sum()

    true, false = true_and_false(Hawkes())
    assert true >= 9
    assert false <= 2
    assert true_and_false(Hawkes(background=AdaptiveKDE()))[1] > 20
