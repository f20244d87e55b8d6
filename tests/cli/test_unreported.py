import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely

import mstpp
from mstpp.cli import main
from mstpp.events.projection import Projection
from mstpp.kernels import Exponential, Gaussian


def run(folder, reporting, *arguments):
    command = ["unreported", folder / "events.csv", "--out", folder / "out", "--reporting", reporting, *arguments]
    with pytest.raises(SystemExit) as stop:
        main([*map(str, command), "--bootstrap", "5"])
    return stop.value.code


def summary(folder):
    return json.loads((folder / "out/summary.json").read_text())


@pytest.fixture
def folder(tmp_path):
    """Dated events about 40 N 74 W, of which 30% are reported in the west and 60% in the east."""
    events = mstpp.simulate(0.5, 20, Exponential(1), Gaussian(0.1), window=(19e3, 19150), region=(-5, -5, 5, 5)).events
    table = replace(events, dates=True, projection=Projection(40.0, -74.0)).to_frame()[["time", "lat", "lon"]]
    table["side"] = np.where(table["lon"] < -74, "west", "east")
    kept = np.random.default_rng(1).random(len(table)) < table["side"].map({"west": 0.3, "east": 0.6})
    table[kept].to_csv(tmp_path / "events.csv", index=False)
    return tmp_path


def write_districts(path, rates):
    boxes = {"west": shapely.box(-75, 39, -74, 41), "east": shapely.box(-74, 39, -73, 41)}
    features = [
        {"type": "Feature", "properties": {"name": name, "rate": rate}, "geometry": boxes[name].__geo_interface__}
        for name, rate in rates.items()
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


@pytest.mark.parametrize(
    "text", ["Side,victimisation rate,reporting rate\nwest,0.1,30%\neast,0.1,60%\n", "west;0,3\neast;0,6\n", None]
)
def test_tables_and_polygons(folder, capsys, text):
    if text is None:
        file = write_districts(folder / "rates.geojson", {"west": 0.3, "east": 0.6})
    else:
        (file := folder / "rates.csv").write_text(text)
    assert run(folder, file, *["--by", "side"] * (text is not None and ";" in text)) == 0
    found, groups = summary(folder), pd.read_csv(folder / "out/groups.csv", index_col="group")
    assert groups["rate"].to_dict() == {"west": 0.3, "east": 0.6}
    assert groups["reported"].sum() == found["events_used"]
    assert (found["background_rate"], found["branching_ratio"]) == pytest.approx((20, 0.5), rel=0.15)
    assert found["naive"]["background_rate"] < 15
    assert (found["time_unit"], found["distance_unit"]) == ("days", "km")
    assert "naive EM" in (shown := capsys.readouterr().out)
    assert "mean number" in found["branching_ratio_is"] and found["branching_ratio_is"] in shown


def test_several_rates_with_given_centres(folder):
    (folder / "centres.csv").write_text("lat,lon,sigma\n40,-74,4\n")
    assert run(folder, "0.3,60%", "--background", folder / "centres.csv") == 0
    assert summary(folder)["branching_ratio"] is None
    assert [each["reporting_rate"] for each in summary(folder)["by_rate"]] == [0.3, 0.6]
    assert len(pd.read_csv(folder / "out/estimates.csv")) == 8


def test_wgan_writes_its_starts(folder):
    pytest.importorskip("equinox")
    assert run(folder, 0.45, "--method", "wgan", "--starts", 1, "--rounds", 4) == 0
    assert not summary(folder)["converged"]
    assert len(pd.read_csv(folder / "out/history.csv")) == 4


def test_bad_input_writes_nothing(folder, capsys):
    (folder / "short.csv").write_text("side,rate\nwest,0.3\n")
    (folder / "blank.csv").write_text("side,rate\nwest,0.3\neast,\n")
    for arguments, message in [
        (["30"], "write 0.3"),
        (["0"], "above 0"),
        (["0,3"], "Write 0.3"),
        (["most"], "no such file"),
        ([folder / "short.csv"], "lacks side 'east'"),
        ([folder / "blank.csv"], "The rate of 'east'"),
        ([write_districts(folder / "west.geojson", {"west": 0.3})], "lie in no district"),
        (["0.3", "--by", "side"], "drop --by"),
        (["0.3", "--background", "flat"], "no such file"),
        (["0.3", "--background", folder / "short.csv"], "no column lat"),
    ]:
        assert run(folder, *arguments) == 2
        assert message in capsys.readouterr().err
    assert not (folder / "out").exists()
