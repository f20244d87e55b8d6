"""Forecasts of a background that drifts, and maps that keep learning."""

import numpy as np
import pytest

from mstpp import Events, Hawkes, checks
from mstpp.backgrounds import Learnt


def weekly(rates, seed):
    rng = np.random.default_rng(seed)
    week = np.repeat(np.arange(len(rates)), rng.poisson(rates))
    return Events.from_arrays(
        19_000 + 7 * (week + rng.random(len(week))), window=(19_000, 19_000 + 7 * len(rates)), dates=True
    )


def backtested(events, **settings):
    model = Hawkes.temporal(background=Learnt(**settings), max_lag=0.05)
    return checks.backtest(model, events, 7, folds=52, refit_every=26, samples=400).query("method == 'model'")


def test_intervals_hold_under_seasons_and_weather():
    weeks = np.arange(260)
    rates = 100 * np.exp(0.4 * np.sin(2 * np.pi * weeks / 52.18) + np.random.default_rng(0).normal(0, 0.12, 260))
    drifting, steady = (backtested(weekly(rates, 1), trend=trend) for trend in (True, False))
    assert drifting["covered"].sum() >= 42 > 30 > steady["covered"].sum()
    # Chance and the weather alone make a mean error of 13.
    assert (drifting["expected"] - drifting["observed"]).abs().mean() < 17


def test_a_steady_record_gets_no_more_doubt_than_poissons():
    table = backtested(weekly(np.full(260, 100.0), 2))
    assert (table["upper"] - table["lower"]).mean() == pytest.approx(2 * 1.645 * 10, rel=0.15)
    assert table["expected"].std() < 2


def test_maps_learn_a_new_address_only_after_it_is_scored():
    rng = np.random.default_rng(0)
    t, addresses = np.sort(rng.uniform(0, 100, 2000)), rng.random((60, 2))
    address = np.where((t > 80) & (rng.random(2000) < 0.5), 0, rng.integers(1, 60, 2000))
    early, late = checks.split(Events.from_arrays(t, addresses[address], window=(0, 100)))
    fit = Hawkes.parametric(max_lag=0.01).fit(early)
    learning, frozen = (checks.held_out(fit, late, frozen=each).events for each in (False, True))
    first = learning["t"] < 81
    np.testing.assert_allclose(learning["log_intensity"][first], frozen["log_intensity"][first])
    assert learning["log_intensity"].mean() > frozen["log_intensity"].mean() + 1
