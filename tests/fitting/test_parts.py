"""Parts of a user's own, and answers that must not hang on how the nodes are stored or named."""

from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm

import mstpp
from experiments.scenes import sparse_network
from mstpp import BayesianHawkes, Hawkes, checks
from mstpp.backgrounds import Background, FittedBackground, Shape, Uniform
from mstpp.kernels import Exponential, Gaussian, TimeKernel
from tests.scenes import one_way


@dataclass(frozen=True)
class Weibull(TimeKernel):
    scale: float | None = None
    shape: float | None = None
    powers = {"scale": 1, "shape": 0}  # noqa: RUF012

    def density(self, lag):
        scaled = lag / self.scale
        return self.shape / self.scale * scaled ** (self.shape - 1) * jnp.exp(-(scaled**self.shape))

    def integral(self, limit):
        return -jnp.expm1(-((limit / self.scale) ** self.shape))

    def sample(self, rng, size):
        return self.scale * rng.weibull(self.shape, size)


@dataclass(frozen=True)
class LogNormal(TimeKernel):
    scale: float | None = None
    shape: float | None = None
    powers = {"scale": 1, "shape": 0}  # noqa: RUF012

    def density(self, lag):
        return norm.pdf(jnp.log(lag / self.scale) / self.shape) / (lag * self.shape)

    def integral(self, limit):
        return norm.cdf(jnp.log(limit / self.scale) / self.shape)

    def sample(self, rng, size):
        return self.scale * rng.lognormal(0, self.shape, size)


@pytest.mark.parametrize("kind", [Weibull, LogNormal])
def test_a_kernel_with_no_value_at_lag_0_is_fitted(kind):
    events = mstpp.simulate(0.5, 3.0, kind(0.5, 0.7), Gaussian(0.02), duration=400, seed=1).events
    fit = Hawkes.parametric(time=kind(), background=Uniform()).fit(events)
    assert (fit.time.scale, fit.time.shape, fit.K[0, 0]) == pytest.approx((0.5, 0.7, 0.5), rel=0.15)
    assert fit.edges["q_value"][0] < 1e-6
    assert checks.time_residuals(fit).p_value > 0.01


@dataclass(frozen=True, eq=False)
class Rising(FittedBackground):
    """A rate of `slope * t` for each of two nodes, over the unit square. It does not say how to scale itself."""

    slope: float

    def intensity(self, node, t, xy=None):
        return self.slope * t

    def integral(self, node, t):
        return self.slope * t**2 / 2

    def sample(self, rng, start, end):
        size = rng.poisson(self.slope * (end**2 - start**2))
        return rng.integers(2, size=size), np.sqrt(rng.uniform(start**2, end**2, size)), rng.random((size, 2))


@dataclass(frozen=True)
class LearntRise(Background):
    def learn(self, evidence, previous):
        return Shape.of(Rising(evidence.weights.sum() / evidence.events.duration**2), evidence)


@pytest.mark.parametrize("background", [Rising(0.03), LearntRise()], ids=["given", "learnt"])
def test_a_background_of_ones_own_is_fitted_saved_simulated_and_forecast(background, tmp_path):
    K = [[0, 0.4], [0, 0]]
    events = mstpp.simulate(K, Rising(0.1), Exponential(2.0), Gaussian(0.01), duration=100).events
    Hawkes.parametric(background=background).fit(events).save(tmp_path / "fit.npz")
    fit = mstpp.load(tmp_path)
    np.testing.assert_allclose(fit.K.toarray(), K, atol=0.06)
    np.testing.assert_allclose(fit.background_counts, 500, rtol=0.12)
    assert len(mstpp.simulation.simulate_fit(fit).events) == pytest.approx(len(events), rel=0.1)
    assert checks.forecast(fit, 10, samples=100).expected == pytest.approx(2.4 * 105, rel=0.12)


def test_an_empty_node_changes_nothing_under_shrinkage():
    events = sparse_network(3000, nodes=255)[1]
    # The prior is centred before the fit has converged, so a start far from the answer would blur the comparison.
    start = {"time": Exponential(1.3), "space": Gaussian(0.033), "max_lag": 3.0, "max_distance": 0.1}
    model = Hawkes(**start, background=Uniform(), shrinkage=0.3, tolerance=1e-9)
    fit, wider = model.fit(events), model.fit(replace(events, nodes=tuple(range(256))))
    assert wider.branching_ratio == pytest.approx(fit.branching_ratio, abs=1e-4)
    assert abs(wider.K[:255, :255] - fit.K).max() < 1e-3


def test_a_node_with_no_events_has_no_bayesian_edges():
    events = mstpp.simulate(0.5 * np.eye(8), 1.0, Exponential(1.0), Gaussian(0.02), duration=40).events
    fit = BayesianHawkes(draws=40, warmup=10).fit(replace(events, nodes=(*events.nodes, "empty")))
    assert len(fit.edges) >= 8
    assert "empty" not in {*fit.edges["source"], *fit.edges["target"]}


def test_later_events_keep_their_nodes_when_their_labels_are_text():
    early, late = checks.split(one_way(40))
    fit, as_text = Hawkes.parametric().fit(early), replace(late, nodes=tuple(map(str, late.nodes)))
    assert checks.held_out(fit, as_text).log_likelihood == checks.held_out(fit, late).log_likelihood
