"""The design and its control, against sums over every pair."""

import numpy as np
import pytest

from mstpp import Events, Fit
from mstpp.backgrounds.uniform import FittedUniform
from mstpp.kernels import Exponential, Gaussian
from mstpp.process.design import Design


@pytest.mark.parametrize("space", [Gaussian(0.1), None], ids=["pairs", "recursion"])
def test_the_control_is_the_mean_over_shifts_by_whole_weeks(space):
    rng, time = np.random.default_rng(0), Exponential(0.4)
    events = Events.from_arrays(
        19_000 + rng.uniform(0, 224, 300),
        rng.random((300, 2)),
        rng.integers(3, size=300),
        window=(19_000, 19_224),
        dates=True,
    )
    background = FittedUniform(np.ones(3), 19_000, events.region)
    fit = Fit.from_parameters(events, np.full((3, 3), 0.1), time, space, background, max_lag=224, max_distance=2)
    design, every = Design(fit.process), np.arange(300)

    apart = np.hypot(*(events.xy[:, None] - events.xy).transpose(2, 0, 1))
    near = 1.0 if space is None else np.exp(-(apart**2) / 0.02) / (0.02 * np.pi)
    lag, by_source = events.t[:, None] - events.t, np.eye(3)[events.node]

    def density(lag):
        return np.where(lag > 0, 0.4 * np.exp(-0.4 * np.abs(lag)), 0) * near

    np.testing.assert_allclose(design.sums(every).toarray(), density(lag) @ by_source, rtol=1e-8, atol=1e-12)
    # 224 days are 16 fortnights.
    folded = sum(density(lag % 14 + 14 * lap) for lap in range(16)) * (1 - np.eye(300)) / 16
    np.testing.assert_allclose(
        design.control_sums(every, np.arange(3)).toarray(), folded @ by_source, rtol=1e-5, atol=1e-9
    )
