import numpy as np

from experiments.cox_common import Process, checkerboard
from mstpp.cox import CoxHawkes


def test_a_support_that_hides_weak_slow_triggering_grows():
    rng = np.random.default_rng(0)
    covariates, weights = checkerboard(rng, 10, 3), rng.normal(0, 0.3, 3)
    process = Process(background=1050, K=0.25, decay=0.5, sigma=0.05, lengths=(10, 0.1))
    events = process.draw(0, process.draw_background(0, covariates, weights))
    fit = CoxHawkes(repeat_places=False).fit(events, covariates=covariates, draws=200)
    assert fit.max_lag > 3 / process.decay
    assert fit.posterior.loc["time_rate", "lower"] < process.decay < fit.posterior.loc["time_rate", "upper"]
