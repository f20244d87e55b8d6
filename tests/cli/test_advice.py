"""The option that a message recommends, typed as a user would type it, settles that message's case."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
import typer

import mstpp
from mstpp import InputError
from mstpp.cli import _app
from mstpp.cli.options import Reading, reads_events
from tests.reading.sample import CLEAN, LAT, LON, NODE, SIZE, TIME, assert_clean, with_times, written

EAST, NORTH = pyproj.Transformer.from_crs(4326, 32616, always_xy=True).transform(LON, LAT)
DAY = TIME.dt.normalize()
EARLY = pd.Series(pd.to_datetime({"year": 2024, "month": 1 + np.arange(SIZE) % 5, "day": 6 + np.arange(SIZE) % 7}))
WHO_AND_WHEN = {"node": NODE, "time": TIME}


@pytest.fixture
def attempt(tmp_path):
    """Read a table with the options of the commands. Return its events, if any, and all that was said."""

    def read(table, options=""):
        pd.DataFrame(table).to_csv(tmp_path / "events.csv", index=False)
        app, found = typer.Typer(), []

        @app.command()
        @reads_events
        def command(reading: Reading, space: bool = True) -> None:
            found.append(reading.read(tmp_path / "events.csv", places=space))

        try:
            app(shlex.split(options), standalone_mode=False)
        except InputError as error:
            return None, str(error)
        return found[0], " ".join((*found[0].notes, *found[0].warnings))

    return read


# The table, what its message must say, and the options that follow from that, if they are not those very words.
ADVICE = {
    "no time": (with_times({"a": written("%Y%m%d%H%M")}), "name one with --time", "--time a"),
    "two times": (with_times({"a": TIME, "b": DAY}), "a, b. Choose one with --time", "--time a"),
    "one name twice": (
        pd.concat([CLEAN, DAY.rename("time")], axis=1),
        "1 (time), 4 (time). Choose one with --time",
        "--time '1 (time)'",
    ),
    "a zone": (
        with_times({"time": written("%FT%T").where(TIME.index > 9, written("%FT%TZ"))}),
        "--timezone, such as UTC",
        "--timezone UTC",
    ),
    "two nodes": ({"user": NODE, "gang": NODE[::-1].to_numpy(), **CLEAN.iloc[:, 1:]}, "with --node", "--node user"),
    "a doubtful node": (CLEAN.rename(columns={"node": "agency"}), "--node could name: agency", "--node agency"),
    "one coordinate": (CLEAN.rename(columns={"lon": "b"}), "name it with --lon", "--lon b"),
    "no coordinates": (CLEAN.rename(columns={"lat": "a", "lon": "b"}), "--lat and --lon", "--lat a --lon b"),
    "swapped": ({**WHO_AND_WHEN, "lat": LON, "lon": LAT}, "swap --lat and --lon", "--lat lon --lon lat"),
    "a swapped pair": (
        {**WHO_AND_WHEN, "the spot": "(" + LON.astype(str) + ", " + LAT.astype(str) + ")"},
        "--x 'the spot' --y 'the spot' --crs degrees",
        None,
    ),
    "metres": ({**WHO_AND_WHEN, "x": EAST, "y": NORTH}, "--crs EPSG:", "--crs EPSG:32616"),
    "metres called degrees": (
        {**WHO_AND_WHEN, "lon": EAST, "lat": NORTH},
        "name them with --x and --y",
        "--x lon --y lat --crs EPSG:32616",
    ),
    "metres in one column": (
        {**WHO_AND_WHEN, "shape": [f"POINT ({x} {y})" for x, y in zip(EAST, NORTH, strict=True)]},
        "--crs EPSG:",
        "--crs EPSG:32616",
    ),
}


@pytest.mark.parametrize("case", ADVICE)
def test_advice_gives_the_events_exactly(attempt, case):
    table, advice, options = ADVICE[case]
    assert advice in attempt(table)[1]
    events, said = attempt(table, options or advice)
    assert_clean(events)
    assert advice not in said


@pytest.mark.parametrize(
    ("column", "advice", "time"),
    [
        (written("%d/%m/%Y", EARLY), "--date-order dmy", EARLY),
        ((DAY - pd.Timestamp("1960-01-01")).dt.days, "--time-format stata", DAY),
    ],
)
def test_advice_on_dates(attempt, column, advice, time):
    table = with_times({"date": column})
    refused, said = attempt(table)
    assert refused is None and advice in said
    assert_clean(attempt(table, advice)[0], time=time)


@pytest.mark.parametrize(
    ("table", "advice", "size"),
    [
        (CLEAN.assign(node=""), "--node none", SIZE),
        (CLEAN.assign(lat="", lon=""), "--no-space", SIZE),
        (CLEAN.assign(lat="by the", lon="river"), "--no-space", SIZE),
        (CLEAN.drop(columns="lon"), "--no-space", SIZE),
        (CLEAN.assign(lat=LAT.mask(NODE == "Ana")), "--no-space", SIZE),
        (CLEAN.assign(lat=LAT.mask(LAT.index == 5, 10.5)), "--keep-far", SIZE),
        (pd.concat([CLEAN, CLEAN[:4]]), "--drop-duplicates", SIZE),
        (CLEAN.rename(columns={"node": "type"}).replace("Ana", ""), "--node type", (NODE != "Ana").sum()),
        (with_times({"date": 22_000 + np.arange(SIZE)}), "--time-format number", SIZE),
        ({**WHO_AND_WHEN, "x": LON, "y": LAT}, "--crs planar", SIZE),
        ({**WHO_AND_WHEN, "x": LAT, "y": LON - 30}, "--crs planar", SIZE),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_advice_that_is_typed_word_for_word(attempt, table, advice, size):
    assert advice in attempt(table)[1]
    events, said = attempt(table, advice)
    assert len(events) == size
    assert advice not in said


def test_every_option_that_the_source_mentions_exists():
    root = typer.main.get_command(_app())
    options = [option for command in (root, *root.commands.values()) for option in command.params]
    known = {"--help", *(flag for option in options for flag in (*option.opts, *option.secondary_opts))}
    for path in Path(mstpp.__file__).parent.rglob("*.py"):
        mentioned = set(re.findall(r"(?<=[ \"/])--[a-z]+(?:-[a-z]+)*(?![-a-z])", path.read_text("utf-8")))
        assert mentioned <= known, path
