from dataclasses import replace

import pandas as pd
import pytest

import mstpp
from mstpp.cli import main
from mstpp.events.projection import Projection
from mstpp.simulation import example

pytestmark = pytest.mark.filterwarnings("ignore::mstpp.DataWarning", "ignore::mstpp.FitWarning")


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(["forecast", *map(str, arguments)])
    return stop.value.code


@pytest.fixture(scope="module")
def events():
    return replace(
        example(800, 3)[0].events, nodes=("=1+1", "$x$", "007"), dates=True, projection=Projection(40.0, -74.0)
    )


def test_writes_counts_hot_spots_and_a_map(events, tmp_path, capsys):
    mstpp.Hawkes.parametric().fit(events).save(tmp_path / "fit.npz")
    assert run(tmp_path, "--horizon", "2w", "--cell-size", "500m", "--backtest", 2) == 0
    nodes, cells = pd.read_csv(tmp_path / "forecast.csv"), pd.read_csv(tmp_path / "hot_spots.csv")
    assert list(nodes["node"]) == ["'=1+1", "$x$", "007"]
    assert nodes["expected"].sum() == pytest.approx(len(events) * 14 / 365, rel=0.3)
    assert cells["expected"].is_monotonic_decreasing
    assert cells["lat"].between(39.9, 40.1).all()
    assert (tmp_path / "forecast.png").read_bytes().startswith(b"\x89PNG")
    assert len(pd.read_csv(tmp_path / "backtest.csv")) == 4
    assert "cells of side 500 m" in capsys.readouterr().out


def test_without_space_and_bad_input(events, tmp_path, capsys):
    assert run(tmp_path, "--horizon", "7d") == 2
    assert "no fit.npz" in capsys.readouterr().err
    mstpp.Hawkes.temporal().fit(events).save(tmp_path / "fit.npz")
    for bad in (["--horizon", "soon"], ["--horizon", "7d", "--cell-size", "1km"], ["--horizon", "7d", "--level", 90]):
        assert run(tmp_path, *bad) == 2
    assert not (tmp_path / "forecast.csv").exists()
    assert run(tmp_path, "--horizon", "7d") == 0
    assert sorted(path.name for path in tmp_path.glob("[!.]*")) == ["fit.npz", "forecast.csv"]
