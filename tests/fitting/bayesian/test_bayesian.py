import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.special import betaln, logsumexp, roots_genlaguerre

import mstpp
from mstpp.backgrounds import Learnt, Uniform
from mstpp.fitting.bayesian import design as bayesian_design
from mstpp.fitting.bayesian.model import BayesianHawkes
from mstpp.fitting.bayesian.result import effective_draws, split_r_hat
from mstpp.kernels import AxisGaussian, Exponential, Gaussian, RadialHistogram, TimeHistogram

pytestmark = pytest.mark.filterwarnings("ignore::mstpp.DataWarning", "ignore::mstpp.FitWarning")

TINY = mstpp.Events.from_arrays(
    [0.4, 0.6, 3.0, 3.2, 3.2, 7.5, 7.7, 9.6],
    [[0.2, 0.2], [0.3, 0.2], [0.8, 0.5], [0.7, 0.6], [0.1, 0.9], [0.5, 0.5], [0.5, 0.3], [0.4, 0.4]],
    [0, 1, 0, 1, 0, 1, 1, 0],
    window=(0, 10),
    region=mstpp.Region.box(0, 0, 1, 1),
)
HELD = {"time": Exponential(2.0, fixed="rate"), "background": Uniform(), "max_lag": 2.0, "mean_weight": 0.5}
LONG = {"draws": 3000, "warmup": 50, "chains": 1}
TRUE_K = np.array([[0.3, 0.3, 0, 0], [0, 0, 0.4, 0], [0, 0, 0, 0], [0, 0, 0, 0.4]])


def exact(events, weights, *, sigma=None, rate=2.0, chance=0.3, mean=0.5):
    """Sum over every network, integrating weights and backgrounds by a quadrature that is exact for polynomials.

    `weights` lists the entries of K that each free weight fills. Returns the log evidence, each weight's
    probability and mean, and P.
    """
    n, nodes, end = len(events), len(events.nodes), events.window[1]
    g, exposure = np.zeros((n, n)), np.zeros(nodes)
    for i in range(n):
        inside = 1 if sigma is None else 1 - np.exp(-(0.6**2) / (2 * sigma**2))
        exposure[events.node[i]] += (1 - np.exp(-rate * min(2.0, end - events.t[i]))) * inside
        for j in range(n):
            lag, squared = events.t[j] - events.t[i], np.sum((events.xy[i] - events.xy[j]) ** 2)
            if 0 < lag <= 2.0:
                g[i, j] = rate * np.exp(-rate * lag)
                if sigma is not None:
                    g[i, j] *= (squared <= 0.6**2) * np.exp(-squared / (2 * sigma**2)) / (2 * np.pi * sigma**2)
    points, shares = roots_genlaguerre(3, 0)
    logs, summaries = [], []
    for on in itertools.product([0, 1], repeat=len(weights)):
        present = [entries for entries, there in zip(weights, on, strict=True) if there]
        priors = np.array([*(1 / events.counts), *[1 / mean] * len(present)])
        rates = priors + np.array([1] * nodes + [sum(exposure[u] for u, _ in entries) for entries in present])
        grid = np.array(list(itertools.product(range(3), repeat=len(rates))))
        values, K = points[grid] / rates, np.zeros((len(grid), nodes, nodes))
        for k, entries in enumerate(present):
            for u, v in entries:
                K[:, u, v] = values[:, nodes + k]
        terms = K[:, events.node][:, :, events.node] * g + np.eye(n) * values[:, None, events.node] / end
        mass = shares[grid].prod(axis=1) * terms.sum(axis=1).prod(axis=1) * np.prod(priors / rates)
        if chance is None:
            kinds = [
                np.array([a for a, ((u, v), *_) in zip(on, weights, strict=True) if (u == v) == loop])
                for loop in (0, 1)
            ]
            log_prior = sum(betaln(1 + a.sum(), 1 + len(a) - a.sum()) for a in kinds)
        else:
            log_prior = sum(on) * np.log(chance) + (len(on) - sum(on)) * np.log(1 - chance)
        logs.append(np.log(mass.sum()) + log_prior)
        mass /= mass.sum()
        P = np.tensordot(mass, terms / terms.sum(axis=1, keepdims=True), 1)
        summaries.append((np.array(on), np.array([mass @ K[:, u, v] for (u, v), *_ in weights]), P))
    posterior = np.exp(logs - logsumexp(logs))
    return logsumexp(logs), *(np.tensordot(posterior, part, 1) for part in zip(*summaries, strict=True))


EVERY = [[(0, 0)], [(0, 1)], [(1, 0)], [(1, 1)]]


def sampled(fit, weights, column):
    table = fit.edges.set_index(["source", "target"])[column]
    return np.array([table[entries[0]] for entries in weights])


@pytest.mark.parametrize(
    ("settings", "weights", "truth"),
    [
        ({"space": None}, EVERY, {}),
        ({"space": Gaussian(0.25, fixed="sigma"), "max_distance": 0.6}, EVERY, {"sigma": 0.25}),
        ({"space": None, "symmetric": True}, [[(0, 0)], [(0, 1), (1, 0)], [(1, 1)]], {}),
        ({"space": None, "mask": [(0, 1), (1, 1)]}, [[(0, 1)], [(1, 1)]], {}),
        ({"space": None, "edge_probability": None}, EVERY, {"chance": None}),
    ],
)
def test_matches_exact_enumeration(settings, weights, truth):
    fit = BayesianHawkes(**(HELD | LONG | {"edge_probability": 0.3} | settings)).fit(TINY)
    _, probability, mean, P = exact(TINY, weights, **truth)
    assert len(fit.edges) == sum(map(len, weights))
    np.testing.assert_allclose(sampled(fit, weights, "probability"), probability, atol=0.04)
    np.testing.assert_allclose(sampled(fit, weights, "weight"), mean, atol=0.03)
    np.testing.assert_allclose(fit.P.toarray(), P, atol=0.04)


def test_unlisted_edges_still_inform_the_prior(monkeypatch):
    monkeypatch.setattr(bayesian_design, "_ALL_LISTED", 0)
    events = TINY.select(np.arange(8) < 4)
    fit = BayesianHawkes(**HELD, **LONG, space=None).fit(events)
    assert fit.K[1, 0] == 0
    assert sampled(fit, [[(0, 1)]], "probability")[0] == pytest.approx(
        exact(events, EVERY, chance=None)[1][1], abs=0.04
    )


def test_kernel_posterior_matches_quadrature():
    settings = HELD | {"time": Exponential(), "space": None, "mask": [(0, 1)]}
    centre = mstpp.Hawkes(**{k: v for k, v in settings.items() if k != "mean_weight"}).fit(TINY).time.rate
    fit = BayesianHawkes(**settings, **LONG | {"draws": 6000}, edge_probability=0.9).fit(TINY)
    logs = np.linspace(-7, 7, 57)
    density = np.exp([exact(TINY, [[(0, 1)]], rate=centre * np.exp(x), chance=0.9)[0] - x**2 / 8 for x in logs])
    mean = density @ logs / density.sum()
    drawn = np.log(fit.trace["time_rate"] / centre)
    assert drawn.mean() == pytest.approx(mean, abs=0.2)
    assert drawn.std() == pytest.approx(np.sqrt(density @ (logs - mean) ** 2 / density.sum()), rel=0.2)


@pytest.fixture(scope="module")
def events():
    return mstpp.simulate(TRUE_K, 0.5, Exponential(2.0), Gaussian(0.03), duration=400, confine=True).events


@pytest.fixture(scope="module")
def fit(events):
    return BayesianHawkes(background=Learnt(fixed_places=False)).fit(events)


def test_recovers_network_and_kernels(fit):
    edges = fit.edges
    sure = edges[edges["probability"] > 0.9]
    assert set(zip(sure["source"], sure["target"], strict=True)) == set(zip(*TRUE_K.nonzero(), strict=True))
    np.testing.assert_allclose(fit.K.toarray(), TRUE_K, atol=0.1)
    assert fit.time.rate == pytest.approx(2, rel=0.2)
    assert fit.space.sigma == pytest.approx(0.03, rel=0.15)
    assert fit.converged
    np.testing.assert_allclose(fit.P.sum(axis=0), 1)
    np.testing.assert_allclose(edges["p_value"], 1 - edges["probability"])
    np.testing.assert_allclose(edges["q_value"], edges["p_value"].expanding().mean(), atol=1e-9)


def test_log_likelihood_is_that_of_the_means(fit):
    again = mstpp.Fit.from_parameters(
        fit.events, fit.K, fit.time, fit.space, fit.background, max_lag=fit.max_lag, max_distance=fit.max_distance
    )
    assert fit.log_likelihood == pytest.approx(again.log_likelihood, abs=1e-4)


def test_survives_saving(fit, tmp_path):
    fit.save(tmp_path / "fit.npz")
    loaded = mstpp.load(tmp_path / "fit.npz")
    assert loaded.edges.equals(fit.edges)
    assert loaded.posterior.equals(fit.posterior)


@pytest.mark.parametrize(
    "settings",
    [
        {"time": TimeHistogram(bins=6), "space": RadialHistogram(bins=6)},
        {"time": TimeHistogram(bins=6), "space": AxisGaussian(), "separate_self": True},
    ],
)
def test_other_kernels(events, settings):
    fit = BayesianHawkes(**settings, draws=60, warmup=40).fit(events, max_parents=1)
    np.testing.assert_allclose(fit.K.toarray(), TRUE_K, atol=0.12)
    assert fit.mean_lag == pytest.approx(0.5, rel=0.3)
    assert np.diff(fit.P.indptr).max() == 2


def test_seed_decides_the_draws(events):
    model = BayesianHawkes(draws=10, warmup=5)
    first, same, other = (replace(model, seed=seed).fit(events).K.toarray() for seed in (1, 1, 2))
    assert (first == same).all()
    assert (first != other).any()


def test_short_chains_are_reported(events):
    with pytest.warns(mstpp.FitWarning, match="chains disagree"):
        assert not BayesianHawkes(draws=10, warmup=0).fit(events).converged


@pytest.mark.parametrize("settings", [{"max_lag": 0.01}, {"mask": sparse.csr_array((2, 2))}])
def test_no_pairs_means_no_triggering(settings):
    assert BayesianHawkes(**settings, space=None, draws=10, warmup=5).fit(TINY).branching_ratio == pytest.approx(0)


def test_diagnostics_on_known_chains():
    noise = np.random.default_rng(0).normal(size=(4, 4000))
    sticky = noise.copy()
    for k in range(1, 4000):
        sticky[:, k] += 0.8 * sticky[:, k - 1]
    assert effective_draws(sticky) == pytest.approx(16000 * 0.2 / 1.8, rel=0.25)
    assert split_r_hat(noise) < 1.01 < 1.3 < split_r_hat(noise + np.arange(4)[:, None])


@pytest.mark.parametrize(
    "settings", [{"shrinkage": "auto"}, {"edge_probability": 1}, {"draws": 2}, {"mean_weight": -1}]
)
def test_bad_settings(settings):
    with pytest.raises(mstpp.InputError):
        BayesianHawkes(**settings)


def test_too_many_pairs_are_refused(events):
    with pytest.raises(mstpp.InputError, match="in memory"):
        BayesianHawkes(space=None, max_lag=300).fit(events, memory="50MB")
