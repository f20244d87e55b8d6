"""No time is changed or cut in silence: centuries, parts, whole months, and other programs' counts."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

from mstpp import InputError
from mstpp.events.units import format_duration
from tests.reading.sample import LAT, LON, SIZE, TIME, assert_clean, read, with_times, written

EXACT = TIME + pd.to_timedelta(np.arange(SIZE) % 60, unit="s")
DAY = TIME.dt.floor("D")
PARTS = [getattr(EXACT.dt, name) for name in ("year", "month", "day", "hour", "minute", "second")]
MONTHS = pd.Series(pd.date_range("2021-07-01", periods=10, freq="MS").repeat(SIZE // 10))
LONG = pd.Series(pd.date_range("2020-11-03", periods=SIZE, freq="11D"))


def dates(events):
    return np.datetime_as_string(np.sort(events.t).astype("M8[D]")).tolist()


def years(events):
    return [int(date[:4]) for date in dates(events)]


def parts(names):
    return dict(zip(names.split(), PARTS, strict=False))


def test_early_years_are_as_written_or_counted():
    events = read({"year": [-200, 14, 79, 365, 1356, 1908], "month": 8, "day": 24})
    assert years(events) == [14, 79, 365, 1356, 1908]
    assert events.dropped == {"date before the year 1": 1}
    assert "as written" in " ".join(events.notes)


@pytest.mark.parametrize("form", ["parts", "24/08/{:02}", "24-Aug-{:02}"])
@pytest.mark.parametrize(
    "full", [range(1946, 1999, 4), range(1925, 1961, 5), range(1985, 2021, 5), range(2029, 2033), range(1950, 1956)]
)
def test_two_digit_years_stay_together(full, form):
    short = [year % 100 for year in full]
    table = {"yr": short, "mo": 8, "dy": 24} if form == "parts" else {"date": [form.format(year) for year in short]}
    events = read(table, date_order="dmy")
    assert years(events) == list(full)
    assert f"{full[0]} to {full[-1]}" in " ".join(events.notes)


def test_an_unknown_year_does_not_make_the_others_ancient():
    events = read({"yr": [91, 92, 93, 94, 9999], "mo": 8, "dy": 24})
    assert (years(events), events.rows_read) == ([1991, 1992, 1993, 1994], 5)


def test_short_years_in_text_take_the_century_of_the_others_or_are_counted():
    assert years(read({"date": ["24/08/1851", "24/08/52", "24/08/1853"]})) == [1851, 1852, 1853]
    events = read({"date": ["24/08/79", "24/08/1356", "24/08/1755", "24/08/1908"]})
    assert (years(events), events.dropped) == ([1356, 1755, 1908], {"unreadable time": 1})


@pytest.mark.parametrize(
    "names", ["year month day hr mn sec", "Year Mo Da Ho Mi Se", "yyyy mm dd hh mi ss", "YY MM DD h m s"]
)
def test_every_part_is_used(names):
    table = with_times(parts(names))
    assert_clean(read(table), time=EXACT)
    assert_clean(read(table, time=names.split()), time=EXACT)


def test_one_abbreviation_for_month_and_minute():
    text = pd.DataFrame(with_times(parts("yyyy mm dd hh MINUTE ss"))).to_csv(index=False).replace("MINUTE", "mm")
    assert_clean(read(text), time=EXACT)


@pytest.mark.parametrize("missing", [["second"], ["minute", "second"]])
def test_blank_parts_at_the_end_are_zero(missing):
    table, blank = parts("year month day hour minute second"), np.arange(SIZE) % 3 == 0
    events = read(with_times(table | {name: table[name].mask(blank) for name in missing}))
    assert_clean(events, time=EXACT.mask(blank, EXACT.dt.floor("h" if "minute" in missing else "min")))
    assert "read as 0" in events.notes[0]


def test_decimal_years_beside_a_month_and_a_day():
    table = parts("a b c d e f") | {"a": 2024 + EXACT.dt.day_of_year / 366}
    assert_clean(read(with_times(table), time="a,b,c,d,e,f"), time=EXACT)
    rounded = read({"year": [2020.5, 2021.0, 2021.0], "month": [7, 12, 1], "day": [2, 31, 1]})
    assert dates(rounded) == ["2020-07-02", "2020-12-31", "2021-01-01"]


@pytest.mark.parametrize(
    ("columns", "named"),
    [
        (parts("year month day hour minute second"), "year,month,day"),
        (parts("year month day hour minute second"), "year,month,day,hour"),
        (parts("year month day hour minute q"), None),
        ({"date": written("%F"), **dict(zip(("hour", "minute", "second"), PARTS[3:], strict=True))}, "date"),
        ({"date": written("%F"), "clock": written("%T", EXACT)}, "date"),
        ({"month": written("%Y-%m"), "day": PARTS[2], "time": written("%T", EXACT)}, "month"),
    ],
)
def test_a_part_left_over_is_named_with_the_option_that_uses_it(columns, named):
    notes = " ".join(read(with_times(columns), time=named).notes)
    advised = shlex.split(re.search(r"part of the time: --time (\S+)", notes)[1])[0]
    assert_clean(read(with_times(columns), time=advised), time=EXACT)


def test_a_part_that_cannot_be_used_is_named():
    assert "leave out msec" in read(with_times(parts("year month day hour minute second") | {"msec": 250})).notes[0]
    assert "leave out year" in read(with_times({"year": LONG.dt.year, "day": LONG.dt.day_of_year})).notes[0]


def test_a_month_and_its_day_apart():
    assert_clean(read(with_times({"yearmonth": written("%Y%m"), "day": PARTS[2]})), time=DAY)


@pytest.mark.parametrize(
    "columns",
    [
        {"Month": written("%Y-%m", MONTHS)},
        {"date": written("%Y%m", MONTHS)},
        {"month": written("%Y%m", MONTHS)},
        {"date": written("%b %Y", MONTHS)},
        {"date": written("%F", MONTHS)},
        {"year": MONTHS.dt.year, "month": MONTHS.dt.month},
    ],
)
def test_whole_months(columns):
    events = read(with_times(columns))
    assert_clean(events, time=MONTHS)
    assert str(np.datetime64(int(events.window[1]), "D")) == "2022-05-01"
    assert "whole months" in " ".join(events.warnings)
    assert [format_duration(days, events) for days in (9, 28, 61)] == ["under a month", "1 month", "2 months"]


@pytest.mark.parametrize(
    ("first", "step", "months", "end"),
    [
        ("2020-01-01", "QS", 3, "2022-07-01"),
        ("2011-01-01", "YS", 12, "2021-01-01"),
        ("2021-01-31", "ME", 1, "2021-11-30"),
    ],
)
def test_other_steps_of_the_calendar(first, step, months, end):
    events = read({"date": pd.date_range(first, periods=10, freq=step).repeat(3)})
    assert (events.clock.months, str(np.datetime64(int(events.window[1]), "D"))) == (months, end)
    np.testing.assert_array_equal(events.clock.floor(events.t + 27.5, events.t[0]), events.t)


def test_months_in_a_zone_with_summer_time():
    assert read({"date": written("%Y-%m", MONTHS)}, timezone="Europe/Rome").clock.months == 1


@pytest.mark.parametrize("form", ["%y%m%d", "%d%m%Y", "%m%d%Y", "%Y%j"])
@pytest.mark.parametrize("name", ["date", "time"])
def test_dates_in_digits(form, name):
    order = "ymd" if form == "%y%m%d" else None
    assert_clean(read(with_times({name: written(form, LONG).astype(int)}), date_order=order), time=LONG)


def test_years_and_weeks():
    monday = LONG - pd.to_timedelta(LONG.dt.day_of_week, unit="D")
    assert_clean(read(with_times({"week": written("%G%V", LONG)})), time=monday)


@pytest.mark.parametrize("start", [100_100, 202_100, 2_021_001, 10_102_000])
def test_plain_numbers_that_resemble_dates_stay_numbers(start):
    assert read({"time": start + np.arange(SIZE) * 3 // 4 + 30}).dates is False


@pytest.mark.parametrize(
    ("form", "origin"), [("stata", "1960-01-01"), ("epoch-d", "1970-01-01"), ("mjd", "1858-11-17")]
)
def test_the_origin_of_a_day_count_is_asked_for(form, origin):
    table = with_times({"date": (DAY - pd.Timestamp(origin)).dt.days})
    with pytest.raises(InputError, match=rf"in 2024 as [^;]*--time-format {form}\)"):
        read(table)
    assert_clean(read(table, time_format=form), time=DAY)


def test_excel_dates_that_no_other_origin_explains():
    early = DAY - pd.DateOffset(years=28)
    assert_clean(read(with_times({"date": (early - pd.Timestamp("1899-12-30")).dt.days})), time=early)


@pytest.mark.parametrize(("form", "unit"), [("sas-s", "1s"), ("stata-ms", "1ms")])
def test_epoch_times_in_the_future_may_count_from_1960(form, unit):
    late = TIME + pd.DateOffset(years=40)
    table = with_times({"time": (late - pd.Timestamp("1960-01-01")) // pd.Timedelta(unit)})
    assert f"--time-format {form}" in read(table).warnings[0]
    assert_clean(read(table, time_format=form), time=late)


@pytest.mark.parametrize(
    ("own", "other"),
    [
        ("origintime", "modificationtime"),
        ("Date of symptom onset", "Date of sample tested"),
        ("onset_date", "lab_date"),
    ],
)
def test_the_events_own_time_wins(own, other):
    assert_clean(read(with_times({other: TIME + pd.Timedelta(days=3), own: TIME})))


def test_epoch_times_without_a_header():
    seconds = (TIME - pd.Timestamp(0)) // pd.Timedelta(seconds=1)
    events = read(pd.DataFrame([np.arange(SIZE) % 4, np.arange(SIZE) % 3, seconds]).T.to_csv(header=False, index=False))
    assert (events.columns, events.to_frame()["time"].tolist()) == ({"time": "2"}, sorted(TIME))
    placed = pd.DataFrame({0: seconds, 1: LAT, 2: LON}).to_csv(header=False, index=False)
    assert_clean(read(placed, lat=1, lon=2), node=None)
