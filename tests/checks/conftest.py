import numpy as np
import pytest

import mstpp
from mstpp.backgrounds.uniform import FittedUniform
from mstpp.kernels import Exponential, Gaussian

K = np.array([[0.3, 0.3, 0.0], [0.0, 0.2, 0.3], [0.1, 0.0, 0.3]])
RATES = np.array([0.6, 0.3, 0.4])
REGION = mstpp.Region.box(0, 0, 1, 1)


@pytest.fixture(scope="session")
def at_truth():
    """Return the fit, at the simulation's parameters but for any changes, of the given events."""

    def fit(events, **changes):
        parts = {"K": K, "time": Exponential(2.0), "space": Gaussian(0.04), "max_lag": 8.0, "max_distance": 0.25}
        return mstpp.Fit.from_parameters(events, background=FittedUniform(RATES, 0.0, REGION), **parts | changes)

    return fit


@pytest.fixture(scope="session")
def simulate():
    def events(duration, seed=0):
        return mstpp.simulate(
            K, RATES, Exponential(2.0), Gaussian(0.04), duration=duration, nodes="abc", seed=seed
        ).events

    return events


@pytest.fixture(scope="session")
def slow():
    """The intensity and its integral for a fit of `at_truth`, by a loop over all events."""

    class Slow:
        @staticmethod
        def terms(fit, node):
            for source, t, xy in zip(fit.events.node, fit.events.t, fit.events.xy, strict=True):
                yield fit.K[source, node], t, xy, *fit.kernels(source == node)

        def intensity(self, fit, node, at, place):
            total = RATES[node] * (min(place) >= 0 and max(place) <= 1)
            for weight, t, xy, time, space in self.terms(fit, node):
                if 0 < at - t <= fit.max_lag and np.hypot(*(place - xy)) <= fit.max_distance:
                    total += weight * time.density(at - t) * space.density(*(place - xy))
            return total

        def integral(self, fit, node, until):
            total = RATES[node] * until
            for weight, t, _, time, space in self.terms(fit, node):
                total = total + weight * time.integral(np.clip(until - t, 0, fit.max_lag)) * space.integral(
                    fit.max_distance
                )
            return total

    return Slow()
