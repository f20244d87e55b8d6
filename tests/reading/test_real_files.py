"""The commands in datasets/README.md read the real files as their publishers describe them."""

import pytest

from mstpp import read_events

FILES = {
    "gowalla-nyc/checkins.tsv.gz": ({"node": 0, "time": 1, "lat": 2, "lon": 3}, 138_957, 7115, {}),
    "chicago-shootings/2022.csv": ({}, 2124, 1, {}),
    "chicago-shootings/2023.csv": ({}, 1809, 1, {}),
    "dc-gunfire/2006-2013.csv": ({}, 24_205, 1, {}),
    "chicago-crime-2014/crimes.csv": ({}, 6957, 27, {"missing location": 73}),
    "chicago-assaults/assaults.csv.gz": ({"node": "loc_cat"}, 148_636, 13, {}),
    "vancouver-crime-2020/crimes.zip": ({}, 37_512, 9, {"missing location": 1, "placeholder location": 3750}),
    "mexico-conflict/events.csv": ({}, 18_957, 69, {}),
    "parkfield-quakes/catalog.csv": ({}, 9991, 1, {}),
}


@pytest.mark.parametrize("name", FILES)
def test_every_row_is_used_or_counted(data, name):
    columns, rows, nodes, dropped = FILES[name]
    events = read_events(data / name, keep=False, **columns)
    assert (events.rows_read, len(events.nodes), events.dropped) == (rows, nodes, dropped)
    assert events.xy is not None
