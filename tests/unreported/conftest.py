import pytest

import mstpp
from mstpp.kernels import Exponential, Gaussian
from mstpp.unreported import Parameters


@pytest.fixture(scope="session")
def truth():
    return Parameters(40.0, 0.6, 2.0, 0.1 * 1.2533)


@pytest.fixture(scope="session")
def whole():
    """About 30,000 events in a square, before any go unreported."""
    events = mstpp.simulate(0.6, 40, Exponential(0.5), Gaussian(0.1), duration=300, region=(0, 0, 16, 16)).events
    return events.select(events.region.contains(*events.xy.T), "outside")
