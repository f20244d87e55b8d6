"""Every fast path against a loop over all pairs and quadrature."""

from dataclasses import replace

import numpy as np
import pytest

from mstpp import Events, Fit, Hawkes
from mstpp.backgrounds import Uniform
from mstpp.kernels import (
    AxisGaussian,
    Exponential,
    Gaussian,
    Laplace,
    PowerLaw,
    RadialHistogram,
    RadialPowerLaw,
    TimeHistogram,
)
from tests import slow
from tests.scenes import one_way

ALL = {"max_lag": 20.0, "max_distance": 3.0}
MODELS = {
    "nonparametric": Hawkes(time=TimeHistogram(bins=8), space=RadialHistogram(bins=8), **ALL),
    "parametric": Hawkes.parametric(**ALL),
    "parametric, cut short": Hawkes.parametric(max_lag=1.5, max_distance=0.08),
    "temporal by recursion": Hawkes.temporal(),
    "temporal at a fixed rate": Hawkes.temporal(time=Exponential(1.0, fixed=("rate",))),
    "temporal by pairs": Hawkes.temporal(max_lag=20.0),
    "temporal histogram": Hawkes.temporal(time=TimeHistogram(bins=6), max_lag=5.0),
    "power laws": Hawkes(time=PowerLaw(), space=RadialPowerLaw(tail=2.0, fixed=("tail",)), **ALL),
    "two spreads": Hawkes(time=TimeHistogram(bins=5), space=AxisGaussian(), **ALL),
    "separate parametric": Hawkes(time=Exponential(), space=Laplace(), separate_self=True, **ALL),
    "separate mixed": Hawkes(time=Exponential(), space=RadialHistogram(bins=5), separate_self=True, **ALL),
}


@pytest.fixture(scope="module")
def events():
    events = one_way(15, sigma=0.04)
    t = events.t.copy()
    t[50:53] = t[50]
    return Events.from_arrays(t, events.xy, events.node, window=events.window)


@pytest.mark.parametrize("name", MODELS)
def test_likelihood_and_P_match_the_loop(events, name):
    fit = replace(MODELS[name], background=Uniform(), shrinkage=0).fit(events)
    likelihood, P = slow.likelihood_and_P(fit)
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(likelihood, abs=1e-8)
    np.testing.assert_allclose(fit.P.toarray(), P, atol=1e-8)
    np.testing.assert_allclose(fit.P.sum(axis=0), 1, atol=1e-9)
    assert np.all(np.diff(fit.history) >= 0)
    assert fit.log_likelihood >= fit.history[-1] - 1e-9
    triggered = fit.triggering(events.node, events.t, events.xy)
    np.testing.assert_allclose(triggered / fit.intensity_at_events, 1 - np.diag(P), atol=1e-8)

    others = P - np.diag(np.diag(P))
    parents = fit.parents.set_index("row").loc[events.row]
    np.testing.assert_allclose(parents.p_parent, others.max(axis=0), atol=1e-8)
    clear = others.max(axis=0) > 1e-6
    named = np.argsort(events.row)[parents.parent_row[clear].to_numpy(int)]
    np.testing.assert_allclose(others[named, np.flatnonzero(clear)], others.max(axis=0)[clear], atol=1e-8)


@pytest.mark.parametrize("name", ["parametric", "parametric, cut short", "temporal by recursion", "power laws"])
def test_no_nearby_parameters_are_better(events, name):
    fit = replace(MODELS[name], background=Uniform(), tolerance=1e-10, shrinkage=0).fit(events)
    parts = {"K": fit.K, "time": fit.time, "space": fit.space, "background": fit.background}
    support = {"max_lag": fit.max_lag, "max_distance": fit.max_distance}
    assert Fit.from_parameters(events, **parts, **support).log_likelihood == pytest.approx(fit.log_likelihood, abs=1e-8)
    for factor in (0.99, 1.01):
        changes = [{"K": fit.K * factor}, {"background": fit.background.scaled(factor)}]
        for part in ("time", "space"):
            for parameter in parts[part].free if parts[part] else ():
                changes.append({part: replace(parts[part], **{parameter: getattr(parts[part], parameter) * factor})})
        for change in changes:
            assert Fit.from_parameters(events, **parts | change, **support).log_likelihood < fit.log_likelihood + 1e-5


def test_many_nodes_and_a_child_with_more_pairs_than_a_block_holds():
    rng = np.random.default_rng(0)
    t = np.concatenate([np.zeros(17_000), rng.uniform(0.1, 2, 40)])
    events = Events.from_arrays(t, rng.random((len(t), 2)), rng.integers(0, 300, len(t)), window=(0, 2))
    kernels = {"time": Exponential(1.0, fixed=("rate",)), "space": Gaussian(0.3, fixed=("sigma",))}
    fit = Hawkes(**kernels, background=Uniform(), **ALL, max_iterations=4).fit(events)
    K = fit.K.toarray()
    for j in range(17_000, len(t)):
        lag, squared = events.t[j] - events.t[:j], ((events.xy[j] - events.xy[:j]) ** 2).sum(axis=1)
        terms = K[events.node[:j], events.node[j]] * np.exp(-lag - squared / 0.18) / (0.18 * np.pi)
        assert fit.intensity_at_events[j] == pytest.approx(fit.background_at_events[j] + terms.sum(), rel=1e-10)
