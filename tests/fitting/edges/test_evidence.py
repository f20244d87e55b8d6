import numpy as np
import pytest
from scipy.integrate import quad

from mstpp.fitting.edges.evidence import Block, Sums, log_evidence, next_weight


@pytest.mark.parametrize(("events", "strength"), [(1, 50.0), (5, 0.3), (30, 20.0), (400, 2.0)])
def test_an_edges_evidence_is_the_integral_over_its_weight(events, strength):
    ratio, exposure, mean = (
        strength * np.random.default_rng(0).exponential(1, events),
        np.array([3.0 * events]),
        np.array([0.1]),
    )
    block = Block.empty(np.arange(events), np.zeros(events, int), np.ones(events), np.ones(1))
    block.add(np.arange(events, dtype=np.int32), np.zeros(events, np.int32), ratio, np.zeros(1))
    block._update_counts = lambda triggered: None

    def measured(weight):
        block.measure(weight, sums := np.zeros((1, 4)))
        return Sums(*sums.T)

    weight = np.array([0.05])
    for _ in range(60):
        weight = next_weight(weight, measured(weight), exposure, mean)
    found = log_evidence(weight, measured(weight), exposure, mean)[0]

    def relative(k):
        return np.exp(np.log1p(k * ratio).sum() - k * exposure[0] - k / 0.1 - found) / 0.1

    assert quad(relative, 0, 20 * weight[0], points=weight)[0] == pytest.approx(1, abs=0.06)
