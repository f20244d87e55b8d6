from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from mstpp import InputError, read_events
from tests.reading.sample import CLEAN, SIZE, TIME, assert_clean, read, with_times, written

SECONDS = (TIME - pd.Timestamp(0)) // pd.Timedelta(seconds=1)
SERIAL = (TIME - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
HHMM = TIME.dt.hour * 100 + TIME.dt.minute
CHICAGO = TIME.dt.tz_localize("UTC").dt.tz_convert("America/Chicago")
PARTS = {name: getattr(TIME.dt, name) for name in ("year", "month", "day", "hour", "minute")}
EVEN = np.arange(SIZE) % 2 == 0

FORMS = [
    *("%FT%TZ", "%FT%T.000", "%F %R", "%Y/%m/%d %T+00", "%F %T UTC", "%Y%m%dT%H%M%SZ", "%Y%m%d%H%M%S", "%Y%m%d%H%M"),
    *("%m/%d/%Y %I:%M:%S %p", "%-m/%-d/%y %-I:%M %p", "%-m/%-d/%Y %-H:%M", "%d/%m/%Y %R", "%d.%m.%y %H.%M"),
    *("%d-%m-%Y %T", "%d-%b-%y %R", "%d%b%Y:%T", "%B %-d, %Y at %-I:%M%p", "%A, %-d %B %Y %R", "%b %d %Y %I:%M%p"),
    *("%a, %d %b %Y %T GMT", "%a %b %d %T +0000 %Y", "%c", "%R %d/%m/%Y", "%Y年%m月%d日 %R", "%d/%m/%Y %Hh%M"),
    *("%d.%m.%Y, %R Uhr", "%F %H%M", "%d-%b-%y %I.%M.%S.000000000 %p", "%m/%d/%Y %-I:%M\u202f%p", "%Y:%m:%d %T"),
]


@pytest.mark.parametrize("form", FORMS)
def test_written_dates(form):
    assert_clean(read(with_times({"time": written(form)})))


COLUMNS = {
    "epoch seconds": {"time": SECONDS},
    "epoch milliseconds": {"time": SECONDS * 1000},
    "epoch nanoseconds": {"time": SECONDS * 10**9},
    "grouped epoch seconds": {"time": SECONDS.map("{:,}".format)},
    "excel serial": {"time": SERIAL},
    "excel serial and fraction": {"date": SERIAL // 1, "time": SERIAL % 1},
    "offsets across a clock change": {"time": CHICAGO.astype(str)},
    "zone names across a clock change": {"time": written("%F %T %Z", CHICAGO)},
    "two formats": {"time": written("%F %T").where(EVEN, written("%d %b %Y %I:%M %p"))},
    "dates and excel serials": {"time": written("%F %T").where(np.arange(SIZE) % 3 > 0, SERIAL.astype(str))},
    "date and clock": {"date": written("%F"), "time": written("%R")},
    "clock and date": {"time": written("%-I:%M %p"), "date": written("%d/%m/%Y")},
    "date, clock and half": {"date": written("%F"), "time": written("%I:%M"), "ampm": written("%p")},
    "date, integer and half": {"date": written("%F"), "time": written("%-I%M"), "ampm": written("%p")},
    "date and integer": {"date": written("%F"), "time": HHMM},
    "date and float": {"date": written("%F"), "time": HHMM * 1.0},
    "date and six digits": {"date": written("%Y%m%d"), "time": HHMM * 100},
    "date and a clock in 1899": {"date": written("%F 00:00:00"), "time": written("1899-12-30 %T")},
    "date and a clock in 1970": {"date": written("%F"), "time": written("1970-01-01 %T")},
    "date and a full time": {"date": written("%F"), "time": written("%F %T")},
    "epoch date and integer": {"date": SECONDS // 86400 * 86_400_000, "time": HHMM},
    "date, hour and minute": {"date": written("%F"), "hour": PARTS["hour"], "minute": PARTS["minute"]},
    "parts": PARTS,
    "parts in another order": dict(reversed(PARTS.items())),
    "parts with month names": PARTS | {"month": written("%b")},
    "parts and a clock": {name: PARTS[name] for name in ("day", "month", "year")} | {"time": written("%R")},
    "parts and a half": PARTS | {"hour": written("%I"), "am/pm": written("%p")},
}


@pytest.mark.parametrize("form", COLUMNS)
def test_columns_guessed_or_named(form):
    table = with_times(COLUMNS[form])
    assert_clean(read(table))
    if form != "date and a full time":
        assert_clean(read(table, time=",".join(COLUMNS[form])))


def test_a_year_and_a_month():
    table = with_times({name: PARTS[name] for name in ("year", "month")})
    assert_clean(read(table, time="year,month"), time=TIME.dt.to_period("M").dt.start_time)


def test_zones_of_a_data_frame():
    assert_clean(read_events(CLEAN.assign(time=CHICAGO)))


def test_a_named_zone_gives_true_gaps_across_a_clock_change():
    zoned = read(with_times({"time": written("%F %T", CHICAGO)}), timezone="America/Chicago")
    # Without its zone, the table gives its times in UTC.
    assert_clean(replace(zoned, timezone=None))
    events = read("time\n2024-03-10 01:30\n2024-03-10 03:30\n2024-11-03 01:30\n", timezone="America/Chicago")
    assert events.t[1] - events.t[0] == pytest.approx(1 / 24)
    assert "clock change" in events.warnings[0]


def test_one_late_row_settles_the_order_for_all():
    events = read("time\n" + "01/02/2024\n03/02/2024\n" * 1500 + "13/02/2024\n")
    assert set(events.to_frame()["time"].dt.month) == {2}


def test_the_order_is_never_guessed():
    text = "time\n01/02/2024\n03/02/2024\n"
    with pytest.raises(InputError, match="--date-order dmy or mdy"):
        read(text)
    assert np.diff(read(text, date_order="dmy").t) == 2
    assert np.diff(read(text, date_order="mdy").t) == 60


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"time": written("%d/%m/%Y").where(EVEN, written("%m/%d/%Y"))}, "day-first.*month-first"),
        ({"time": written("%d/%m/%Y").where(TIME.dt.day > 12, written("%Y-%d-%m"))}, "spreadsheet.*--date-order"),
        ({"time": written("%FT%TZ").where(EVEN, written("%F %T"))}, "--timezone"),
        ({"time": written("%R")}, "without dates"),
        ({"time": written("%M:%S.0")}, "without dates|cannot be read"),
        ({"time": written("%d-%b")}, "cannot be read"),
        ({"date": written("%F"), "time": written("%H.%M")}, "decimal hours"),
    ],
)
def test_doubtful_times_are_refused(columns, message):
    with pytest.raises(InputError, match=message):
        read(with_times(columns))


def test_dates_that_a_spreadsheet_swapped_are_put_back():
    half_converted = written("%d/%m/%Y %R").where(TIME.dt.day > 12, written("%Y-%d-%m %R"))
    events = read(with_times({"time": half_converted}), date_order="dmy")
    assert_clean(events)
    assert "swapped" in events.warnings[0]


def test_a_clock_without_am_and_pm_is_reported():
    assert "AM or PM" in " ".join(read(with_times({"time": written("%F %I:%M")})).warnings)


@pytest.mark.parametrize(
    ("cell", "reason"),
    [
        ("", "missing time"),
        ("2024-02-30 10:00", "unreadable time"),
        ("2024-03-01 25:00", "unreadable time"),
        ("1900-01-01 00:00", "placeholder date"),
        ("1970-01-01", "placeholder date"),
        ("9999-12-31", "placeholder date"),
    ],
)
def test_bad_times_are_counted(cell, reason):
    extra = pd.DataFrame({"node": ["Ana"], "time": cell, "lat": 41.85, "lon": -87.65})
    assert_clean(read(pd.concat([CLEAN.assign(time=written("%F %T")), extra])), dropped={reason: 1})


def test_plain_numbers_keep_their_units():
    events = read("t\n-3\n0.5\n1200\n")
    assert (events.t.tolist(), events.dates) == ([-3, 0.5, 1200], False)
    assert read({"time": SECONDS}, time_format="number").t[0] == SECONDS.min()


@pytest.mark.parametrize(
    ("start", "end", "first", "after"),
    [
        ("2024-03-01", "2024-03-02", "2024-03-01", "2024-03-03"),
        ("2024-03", "2024-03", "2024-03-01", "2024-04-01"),
        ("1 March 2024 00:06", "2024-03-20T12:00-06:00", "2024-03-01 00:06", "2024-03-20 18:00"),
    ],
)
def test_window(start, end, first, after):
    events = read(CLEAN, start=start, end=end)
    assert events.dropped == {"before --from": (first > TIME).sum(), "after --to": (after <= TIME).sum()}
    assert events.duration == pytest.approx((pd.Timestamp(after) - pd.Timestamp(first)) / pd.Timedelta(days=1))


def test_a_coarse_clock_is_reported():
    assert "whole days" in " ".join(read(with_times({"date": written("%F")})).warnings)
