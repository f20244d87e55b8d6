"""A fit at the parameters that simulated its events, which needs no fitting."""

import numpy as np

import mstpp
from mstpp.backgrounds.uniform import FittedUniform
from mstpp.kernels import Exponential, Gaussian


def known_fit(K, size):
    """Simulate about `size` background events over 100 mean lags, at a density that is the same for any size."""
    side, nodes = np.sqrt(size / 50), K.shape[0]
    background = FittedUniform(np.full(nodes, size / nodes / 100), 0.0, mstpp.Region.box(0, 0, side, side))
    kernels = Exponential(1.0), Gaussian(0.05)
    events = mstpp.simulate(K, background, *kernels, duration=100, region=background.region, confine=True).events
    return mstpp.Fit.from_parameters(events, K, *kernels, background)
