"""The sampler of unknown nodes, against the likelihood of every possible labelling."""

from dataclasses import replace
from itertools import islice, product

import numpy as np
import pytest

import mstpp
from mstpp.analysis.attribution.imputation import CHAINS, sample
from mstpp.analysis.attribution.posterior import label_posterior
from mstpp.kernels import Exponential, Gaussian
from mstpp.kernels.joint import Product
from mstpp.pairs.support import Support
from mstpp.process.dispersal import Dispersal
from tests.scenes import FEUDS, feuds, hiding

K = np.array([[0.3, 0.9, 0.0], [0.1, 0.0, 0.2], [0.6, 0.05, 0.5]])
NODE = np.array([0, -1, -1, 2, -1, -1, 1, -1])
UNKNOWN = np.flatnonzero(NODE < 0)
END = 3.0
# The rate of decay and the spread: between nodes, and within one.
RATE, SIGMA = (1.0, 3.0), (0.3, 0.15)


def likelihood(node, t, xy, background):
    value = 1.0
    for j in range(len(t)):
        intensity = background[j, node[j]]
        for i in range(j):
            rate, sigma = (each[int(node[i] == node[j])] for each in (RATE, SIGMA))
            term = K[node[i], node[j]] * rate * np.exp(-rate * (t[j] - t[i]))
            if xy is not None:
                term *= np.exp(-((xy[j] - xy[i]) ** 2).sum() / (2 * sigma**2)) / (2 * np.pi * sigma**2)
            intensity += term
        children = sum(K[node[j], v] * (1 - np.exp(-RATE[int(v == node[j])] * (END - t[j]))) for v in range(3))
        value *= intensity * np.exp(-children)
    return value


@pytest.mark.parametrize("spatial", [True, False])
def test_draws_and_probabilities_follow_the_exact_posterior(spatial):
    rng = np.random.default_rng(0)
    t, xy = np.sort(rng.uniform(0, END, len(NODE))), rng.normal(0, 0.15, (len(NODE), 2)) if spatial else None
    background = rng.uniform(0.02, 0.3, (len(NODE), 3))
    exact = np.zeros((3,) * len(UNKNOWN))
    for guess in product(range(3), repeat=len(UNKNOWN)):
        node = NODE.copy()
        node[UNKNOWN] = guess
        exact[guess] = likelihood(node, t, xy, background)
    exact /= exact.sum()

    events = mstpp.Events.from_arrays(t, xy, nodes=range(3), window=(0, END))
    events.node[:] = NODE
    kernels = [Product(Exponential(r), Gaussian(s) if spatial else None) for r, s in zip(RATE, SIGMA, strict=True)]
    dispersal = Dispersal(tuple(kernels), Support(50.0, 5.0 if spatial else None))
    base = background[np.arange(len(NODE)), NODE]
    posterior = label_posterior(events, K, dispersal, base, background[UNKNOWN], memory=10**9)
    nodes, probabilities = map(np.array, zip(*islice(posterior.sweeps(rng), 4000), strict=True))

    margins = [np.moveaxis(exact, k, 0).reshape(3, -1).sum(axis=1) for k in range(len(UNKNOWN))]
    assert probabilities.mean(axis=0) == pytest.approx(np.array(margins), abs=0.03)
    first_two = np.bincount(3 * nodes[:, UNKNOWN[0]] + nodes[:, UNKNOWN[1]], minlength=9) / len(nodes)
    assert first_two == pytest.approx(exact.reshape(9, -1).sum(axis=1), abs=0.03)
    assert (nodes[:, NODE >= 0] == NODE[NODE >= 0]).all()


def test_under_the_true_model_the_surest_guesses_are_as_right_as_they_claim():
    dispersal, gaps = Dispersal((Product(Exponential(1.0), Gaussian(0.02)),), Support(8.0, 0.1)), []
    for seed in range(12):
        truth = feuds(seed=seed)
        hidden = hiding(truth, 0.5, seed).node == 4
        events, rates = replace(truth, node=np.where(hidden, -1, truth.node)), np.full((len(truth), 4), 0.5)
        posterior = label_posterior(events, FEUDS, dispersal, rates[:, 0], rates[hidden], memory=10**9)
        _, probability = sample(posterior, CHAINS, np.random.default_rng(seed))
        claimed, right = probability.max(axis=1), probability.argmax(axis=1) == truth.node[hidden]
        gaps.extend((claimed - right)[claimed > 0.9])
    assert len(gaps) > 1000 and abs(np.mean(gaps)) < 0.02
