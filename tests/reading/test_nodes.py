"""Which column is taken for the node. A doubtful guess gives one node and a note, and never leaves out a row."""

import numpy as np
import pandas as pd
import pytest

from mstpp import read_events
from tests.reading.sample import CLEAN, NODE, SIZE, TIME, assert_clean, read

PLAIN = CLEAN.drop(columns="node")
ROW = np.arange(SIZE)
SOME_BLANK = NODE.mask(ROW % 4 == 0)


@pytest.mark.parametrize("name", ["uid", "user", "person_id", "label"])
@pytest.mark.parametrize("ids", [ROW + 500, np.minimum(ROW, SIZE - 3)], ids=["distinct", "nearly distinct"])
def test_an_events_id_is_not_the_node(name, ids):
    assert_clean(read(PLAIN.assign(**{name: ids, "offense_type": NODE})))
    assert_clean(read(PLAIN.assign(**{name: ids})), node=None)
    assert len(read(PLAIN.assign(**{name: ids}), node=name).nodes) == len(set(ids))


def test_many_users_whose_first_rows_all_differ():
    table = pd.DataFrame({"user": np.tile(np.arange(1500), 3), "t": np.sqrt(np.arange(4500))})
    assert len(read(table).nodes) == len(read_events(table).nodes) == 1500


@pytest.mark.parametrize(
    "columns",
    [
        {"Author": NODE, "Magnitude": ROW / 10},
        {"agency": NODE},
        {"LSOA code": NODE},
        {"area_code": NODE},
        {"incident_number": NODE},
        {"type": NODE, "class": NODE[::-1].to_numpy()},
    ],
    ids=lambda columns: next(iter(columns)),
)
def test_a_doubtful_column_is_only_mentioned(columns):
    events, name = read(PLAIN.assign(**columns)), next(iter(columns))
    assert_clean(events, node=None)
    assert f"--node could name: {name}" in events.notes[0]
    assert_clean(read(PLAIN.assign(**columns), node=name))


@pytest.mark.parametrize("name", ["author", "type", "group", "anything"])
def test_a_doubtful_column_is_given_up_before_any_row(name):
    assert_clean(read(PLAIN.assign(**{name: NODE})))
    events = read(PLAIN.assign(**{name: SOME_BLANK}))
    assert_clean(events, node=None)
    assert f"--node {name}" in events.notes[0] and "node" not in events.columns
    assert read(PLAIN.assign(**{name: SOME_BLANK}), node=name).dropped == {"missing node": SIZE // 4}


def test_a_plain_header_keeps_its_column_despite_blanks():
    assert read(PLAIN.assign(gang=SOME_BLANK)).dropped == {"missing node": SIZE // 4}


def test_a_measurement_is_not_the_node():
    assert_clean(read(PLAIN.assign(mark=ROW % 7 / 4)), node=None)


def test_districts_are_the_nodes_of_events_without_places():
    assert read({"date": TIME, "district": NODE}).columns["node"] == "district"


def tracks(gaps):
    fixes = pd.Timestamp("2024-05-01") + pd.to_timedelta(np.cumsum(gaps, axis=1).ravel().round(), unit="s")
    animal = np.repeat(["Lynx 1", "Lynx 2"], gaps.shape[1])
    return {"event-id": range(gaps.size), "timestamp": fixes, "individual-local-identifier": animal}


@pytest.mark.parametrize("jitter", [0, 40])
def test_fixes_on_a_schedule_are_reported(jitter):
    rng = np.random.default_rng(0)
    events = read(tracks(7200 * rng.choice([1, 2], (2, 100), p=[0.85, 0.15]) + rng.normal(0, jitter, (2, 100))))
    assert events.nodes == ("Lynx 1", "Lynx 2")
    assert "2 hours" in events.warnings[0] and "schedule are not events" in events.warnings[0]


@pytest.mark.parametrize("per_day", [0.3, 1.25, 5])
def test_random_events_on_a_coarse_clock_are_no_schedule(per_day):
    table = tracks(np.random.default_rng(0).exponential(86_400 / per_day, (2, 300)))
    assert "schedule" not in " ".join(read(table | {"timestamp": table["timestamp"].floor("D")}).warnings)
