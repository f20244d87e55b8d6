"""Seeded property tests: the standard library writes the files, and the reader must give back what was written."""

import contextlib
import csv
import datetime
import gzip
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mstpp import InputError
from mstpp.reading.times.dates import parse_dates
from mstpp.reading.values.numbers import parse_numbers
from tests.reading.sample import TEXT, read
from tests.reading.test_forms import SAME

seeded = settings(max_examples=60, derandomize=True, database=None, deadline=None)
instants = st.datetimes(datetime.datetime(1972, 1, 1), datetime.datetime(2037, 1, 1)).map(
    lambda instant: instant.replace(microsecond=0, fold=0)
)
CLOCKS = st.sampled_from([" %H:%M:%S", "T%H:%M:%S", " %I:%M:%S %p", ", %H.%M.%S"])
ORDERED = {"dmy": ["%d/%m/%Y", "%d.%m.%y", "%d-%m-%Y"], "mdy": ["%m/%d/%Y", "%m-%d-%y"]}


def parsed(texts, order=None):
    stamps = parse_dates(pd.Series(texts, dtype=object), order)
    micro = stamps.date + np.nan_to_num(stamps.clock) - np.nan_to_num(stamps.offset)
    return [datetime.datetime(1970, 1, 1) + datetime.timedelta(microseconds=each) for each in micro]


@seeded
@given(
    st.lists(
        st.tuples(instants, st.sampled_from(["%Y-%m-%d", "%d %B %Y", "%b %d, %Y", "%d-%b-%y"]), CLOCKS), min_size=1
    )
)
def test_plain_dates_in_any_mixture_of_forms(rows):
    assert parsed([instant.strftime(date + clock) for instant, date, clock in rows]) == [row[0] for row in rows]


@seeded
@given(instants, st.integers(-12 * 4, 14 * 4))
def test_offsets(instant, quarters):
    zone = datetime.timezone(datetime.timedelta(minutes=15 * quarters))
    local = instant.replace(tzinfo=datetime.UTC).astimezone(zone)
    assert parsed([local.isoformat(), local.strftime("%a, %d %b %Y %H:%M:%S %z")]) == [instant] * 2


@seeded
@given(st.lists(instants, min_size=1, max_size=6), st.sampled_from(list(ORDERED)), CLOCKS, st.data())
def test_day_and_month_are_right_or_asked_for(times, order, clock, data):
    form = data.draw(st.sampled_from(ORDERED[order])) + clock
    texts = [instant.strftime(form) for instant in times]
    assert parsed(texts, order) == times
    try:
        assert parsed(texts) == times
    except InputError as error:
        assert "--date-order" in str(error)
        assert "%y" in form or all(instant.day <= 12 for instant in times)


@seeded
@given(st.integers(1, 9999), st.integers(0, 13), st.integers(0, 32))
def test_only_days_of_the_calendar_are_dates(year, month, day):
    text = f"{year:04}-{month:02}-{day:02}"
    try:
        expected = (datetime.date(year, month, day) - datetime.date(1970, 1, 1)).days * 86_400e6
    except ValueError:
        expected = np.nan
    np.testing.assert_equal(parse_dates(pd.Series([text])).date[0], expected)


@seeded
@given(st.lists(st.integers(-(10**10), 10**10), min_size=1), st.integers(1, 5), st.sampled_from([",.", ".,", " ,"]))
def test_numbers_are_right_or_asked_for(whole, decimals, marks):
    values = [each / 10**decimals for each in whole]
    column = pd.Series([f"{value:,.{decimals}f}".translate(str.maketrans(",.", marks)) for value in values])
    assert parse_numbers(column, marks[1]).tolist() == values
    try:
        assert parse_numbers(column).tolist() == values
    except InputError as error:
        assert "--decimal" in str(error)


labels = st.text(st.sampled_from("aZé07 .,;|\t\n\"'=#<-"), min_size=1, max_size=8).filter(
    lambda label: label == label.strip() and not label.startswith(('="', "'")) and "\n" not in label[4:]
)
rows = st.tuples(labels, instants, st.integers(1000, 9000), st.integers(1000, 9000))


@seeded
@given(
    rows=st.lists(rows, min_size=1, max_size=12),
    columns=st.permutations(range(4)),
    delimiter=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ending=st.sampled_from(["\n", "\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.booleans(),
    packed=st.booleans(),
)
def test_any_table_comes_back(rows, columns, delimiter, decimal, quoting, ending, encoding, title, packed):
    file = io.StringIO(newline="")
    writer = csv.writer(file, delimiter=delimiter, quoting=quoting, lineterminator=ending)
    writer.writerows([["Incidents"], []] * title)
    body = [(node, time, *(f"{v / 100:.2f}".replace(".", decimal) for v in xy)) for node, time, *xy in rows]
    writer.writerows([row[c] for c in columns] for row in [("Node", "Time", "X", "Y"), *body])
    content = file.getvalue().encode(encoding)
    events = read(gzip.compress(content) if packed else content, crs="planar", keep_far=True)
    found = events.to_frame().sort_values("row").drop(columns="row")
    assert list(found.itertuples(index=False, name=None)) == [(n, t, x / 100, y / 100) for n, t, x, y in rows]


@seeded
@given(
    st.lists(
        st.tuples(st.integers(1, 80), st.integers(0, 3), st.sampled_from(["", "?", "0", "x", "1e999"])), max_size=9
    )
)
def test_every_row_is_used_or_counted(damage):
    table = [line.split(",") for line in TEXT.splitlines()]
    for row, column, cell in damage:
        table[row][column] = cell
    events = read("\n".join(map(",".join, table)))
    assert events.rows_read == 80
    assert set(range(80)) - {row - 1 for row, *_ in damage} <= set(events.row)
    assert np.isfinite(events.t).all() and np.isfinite(events.xy).all()


@pytest.mark.parametrize(
    "form", ["csv", "decimal commas", "utf-16", "gzip", "xz", "zip", "excel", "parquet", "geojson", "stata"]
)
def test_damage_never_gives_a_traceback(form):
    rng, content = np.random.default_rng(0), SAME[form]
    content = content.encode() if isinstance(content, str) else content
    for _ in range(15):
        damaged = bytearray(content[: rng.integers(len(content))] if rng.random() < 0.2 else content)
        for at in rng.integers(len(damaged), size=rng.integers(1, 4)):
            damaged[at] = rng.integers(256)
        with contextlib.suppress(InputError):
            assert np.isfinite(read(bytes(damaged)).t).all()
