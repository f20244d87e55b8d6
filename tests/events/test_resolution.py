"""A clock of calendar months, whose ticks are not evenly spaced."""

import numpy as np
import pandas as pd
import pytest

import mstpp
from mstpp.backgrounds import rhythm
from mstpp.checks import split
from mstpp.output.report.data import timeline

MONTHS = pd.date_range("2019-01-01", periods=48, freq="MS")
EACH = 5

pytestmark = pytest.mark.filterwarnings("ignore::mstpp.DataWarning", "ignore::mstpp.FitWarning")


@pytest.fixture
def events():
    return mstpp.read_events(pd.DataFrame({"date": MONTHS.repeat(EACH)}), places=False)


def test_a_split_falls_on_the_first_of_a_month(events):
    for count, month in enumerate(MONTHS[1:], 1):
        early, _ = split(events, month)
        assert (len(early), early.window[1]) == (EACH * count, events.t[EACH * count])


def test_each_month_has_its_own_step_of_a_trend(events):
    steps = rhythm._trends(events, max_lag=30.0)[0][0].steps
    np.testing.assert_array_equal(steps.index(events.t - events.window[0]), np.arange(48).repeat(EACH))


def test_equal_months_draw_a_level_timeline(events):
    drawn = timeline(mstpp.Hawkes.temporal().fit(events))
    total = np.add(drawn["background"], drawn["triggered"])
    np.testing.assert_allclose(total, total[0], rtol=0.05)
