"""Quarters, weeks and days that are counted from the start of a year, and other parts that are easily lost."""

import numpy as np
import pandas as pd
import pytest

from mstpp import InputError
from tests.reading.sample import SIZE, TIME, assert_clean, read, with_times, written

# Steps of 23 days reach a 53rd week, and weeks that start in the year before their own.
DAY = pd.Series(pd.Timestamp("2020-12-31") + pd.to_timedelta(23 * np.arange(-40, SIZE - 40), unit="D"))
MONDAY = DAY - pd.to_timedelta(DAY.dt.day_of_week, unit="D")
QUARTER = DAY.dt.to_period("Q").dt.start_time
ISO = DAY.dt.isocalendar()


@pytest.mark.parametrize(
    ("columns", "time"),
    [
        ({"year": ISO.year, "week": ISO.week}, MONDAY),
        ({"onset_week": ISO.week, "onset_year": ISO.year}, MONDAY),
        ({"week": written("%G-W%V", DAY)}, MONDAY),
        ({"date": written("%G-W%V-%u", DAY)}, DAY),
        ({"year": DAY.dt.year, "quarter": DAY.dt.quarter}, QUARTER),
        ({"period": DAY.dt.to_period("Q").astype(str)}, QUARTER),
        ({"year": DAY.dt.year, "Day of year": DAY.dt.day_of_year}, DAY),
        ({"year": TIME.dt.year, "doy": TIME.dt.day_of_year, "hour": TIME.dt.hour, "min": TIME.dt.minute}, TIME),
        ({"BEGIN_YEARMONTH": written("%Y%m"), "BEGIN_DAY": TIME.dt.day, "BEGIN_TIME": written("%H%M")}, TIME),
        (
            {"start_year": 2024, "start_month": TIME.dt.month, "start_day": TIME.dt.day, "start_time": written("%H%M")},
            TIME,
        ),
    ],
    ids=lambda case: ",".join(case) if isinstance(case, dict) else "",
)
def test_the_time_is_guessed_or_named(columns, time):
    for named in (None, list(columns)):
        events = read(with_times(columns), time=named)
        assert_clean(events, time=time)
        assert "leave out" not in " ".join(events.notes)


def test_a_week_that_its_year_lacks_is_counted():
    week = ISO.week.where(ISO.index != SIZE - 1, 53)
    assert read(with_times({"year": ISO.year, "week": week})).dropped == {"unreadable time": 1}


def test_a_weekday_is_not_taken_for_an_hour():
    table = with_times({"year": ISO.year, "week": ISO.week, "weekday": ISO.day})
    assert "leave out weekday" in " ".join(read(table).notes)
    with pytest.raises(InputError, match="no further part"):
        read(table, time="year,week,weekday")


def test_bare_days_count_from_the_start_of_the_year_only_when_that_is_asked():
    table = with_times({"year": DAY.dt.year, "day": DAY.dt.day_of_year})
    assert read(table).dates is False
    assert_clean(read(table, time="year,day"), time=DAY)


@pytest.mark.parametrize(
    ("columns", "named"),
    [
        ({"year": DAY.dt.year, "date": written("%m%d", DAY)}, "year"),
        ({"day": np.arange(SIZE) // 9, "time": np.arange(SIZE) % 9 * 9000}, "day"),
        ({"time": TIME, "millisecond": np.arange(SIZE)}, "millisecond"),
        ({"time": TIME, "timezone": ["UTC", "Asia/Tokyo"] * (SIZE // 2)}, "timezone"),
    ],
)
def test_a_part_that_is_left_out_is_named(columns, named):
    assert f"leave out {named}." in " ".join(read(with_times(columns)).notes)


@pytest.mark.parametrize("columns", [{"utc_offset": -5}, {"year": TIME.dt.year, "hour": TIME.dt.hour}])
def test_a_column_that_adds_nothing_to_the_time_is_not_named(columns):
    assert read(with_times({"time": TIME, **columns})).notes == ()
