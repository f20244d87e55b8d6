"""`Triggering` against slow formulas, and its three faces against each other."""

import numpy as np
import pytest
from scipy import sparse

import mstpp
from mstpp import Region, checks
from mstpp.cox import CoxHawkes
from mstpp.kernels import AxisGaussian, Exponential, Gaussian, PowerLaw, TimeHistogram
from mstpp.kernels.joint import Product
from mstpp.pairs.support import Support
from mstpp.process.dispersal import Dispersal
from mstpp.process.genealogy import Genealogy
from mstpp.process.triggering import Triggering
from tests import slow
from tests.scenes import ONE_WAY, one_way

BETWEEN, OWN = Product(PowerLaw(0.5, 1.2), AxisGaussian(0.05, 0.1)), Product(Exponential(2.0), AxisGaussian(0.1, 0.03))
SUPPORT, NARROW = Support(3.0, 0.2), Region.box(0, 0, 0.15, 1)


def triggering(region=None):
    return Triggering(sparse.csr_array(ONE_WAY), Dispersal((BETWEEN, OWN), SUPPORT, region))


def test_the_intensity_is_the_sum_over_pairs():
    events, expected = one_way(12, sigma=0.05), []
    for t, xy, node in zip(events.t, events.xy, events.node, strict=True):
        total = 0.0
        for i in np.flatnonzero((events.t < t) & (events.t >= t - 3) & (np.hypot(*(events.xy - xy).T) <= 0.2)):
            kernel = OWN if events.node[i] == node else BETWEEN
            density = slow.time_density(kernel.time, t - events.t[i]) * slow.space_density(
                kernel.space, *(xy - events.xy[i])
            )
            total += ONE_WAY[events.node[i], node] * density
        expected.append(total)
    np.testing.assert_allclose(triggering().intensity(events, events.node, events.t, events.xy), expected, rtol=1e-9)


@pytest.mark.parametrize("region", [None, NARROW], ids=["open", "narrow"])
def test_the_integral_the_exposure_and_the_children_agree(region):
    events, model, rng = one_way(30), triggering(region), np.random.default_rng(0)
    events = events.select(NARROW.contains(*events.xy.T))
    integral = model.integral(events, *events.window)

    exposure = model.dispersal.exposure(events)
    assert (ONE_WAY * np.where(np.eye(5), exposure[1][:, None], exposure[0][:, None])).sum() == pytest.approx(integral)

    parents = Genealogy.founders(events.node, events.t, events.xy).take(np.tile(np.arange(len(events)), 3000))
    children = model.children(rng, parents, events.window[1], lambda _: None)
    assert len(children.t) / 3000 == pytest.approx(integral, rel=0.03)

    t = np.linspace(*events.window, 6000)
    rate = sum(model.intensity(events, np.full(len(t), node), t, None) for node in range(5))
    assert np.trapezoid(rate, t) == pytest.approx(integral, rel=0.01)


def test_a_cox_fit_in_a_narrow_region_forecasts_the_observed_rate():
    region = Region.box(0, 0, 0.25, 2)
    events = mstpp.simulate(
        0.8, 3.0, Exponential(1.0), Gaussian(0.08), duration=400, region=region, confine=True
    ).events
    fit = CoxHawkes.hawkes(max_lag=8.0, max_distance=0.35).fit(events, draws=50, max_steps=300)
    assert fit.K[0, 0] == pytest.approx(0.8, abs=0.08)
    assert checks.forecast(fit, 100, samples=100).expected == pytest.approx(len(events) / 4, rel=0.1)
    assert checks.time_residuals(fit).table["expected"][0] == pytest.approx(len(events), rel=0.03)
    assert len(mstpp.simulation.simulate_fit(fit).events) == pytest.approx(len(events), rel=0.2)
    # The likelihood that JAX differentiates restates the integral.
    share = fit.process.triggering.integral(events, *events.window) / fit.process.integral(*events.window)
    assert share == pytest.approx(fit.triggered_share, abs=0.01)


def test_a_histogram_that_jax_traces_is_the_same_kernel():
    import jax

    edges, mass, lag = [0, 1, 3, 7], np.array([0.5, 0.3, 0.2]), np.array([0.5, 2, 6.5, 8])
    with jax.enable_x64(True):
        traced = jax.jit(
            lambda mass: (TimeHistogram(edges, mass).density(lag), TimeHistogram(edges, mass).integral(lag))
        )
        np.testing.assert_allclose(traced(mass), [[0.5, 0.15, 0.05, 0], [0.25, 0.65, 0.975, 1]])
