"""Dates before 1677, which the nanoseconds of pandas cannot hold."""

import json

import numpy as np
import pandas as pd
import pytest

import mstpp
from mstpp.checks import split
from mstpp.cli import main
from mstpp.events.dates import to_dates, to_days
from tests.scenes import one_way


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, arguments)))
    assert stop.value.code == 0


@pytest.fixture(scope="module", params=["1348", "0079"])
def year(request):
    return request.param


@pytest.fixture(scope="module")
def folder(year, tmp_path_factory):
    """A fit to the first 40 days of `year`."""
    events, folder = one_way(40), tmp_path_factory.mktemp("old")
    dates = to_dates(to_days(f"{year}-01-01") + events.t, "s").astype(str)
    pd.DataFrame({"time": dates, "x": events.xy[:, 0], "y": events.xy[:, 1]}).to_csv(folder / "e.csv", index=False)
    window = ("--from", f"{year}-01-01", "--to", f"{year}-02-09")
    run("fit", folder / "e.csv", "--out", folder / "out", "--model", "parametric", "--background", "uniform", *window)
    return folder / "out"


def test_the_summary_and_the_report(folder, year):
    assert json.loads((folder / "summary.json").read_text())["window"][0] == f"{year}-01-01T00:00:00"
    assert f"1 January {int(year)}" in (folder / "report.html").read_text("utf-8")


def test_a_forecast_and_its_backtest(folder, year, capsys):
    run("forecast", folder, "--horizon", "5d", "--backtest", 1, "--samples", 20)
    assert f"From {year}-02-10 00:00 to {year}-02-15 00:00" in capsys.readouterr().out
    assert {np.datetime64(start, "D") for start in pd.read_csv(folder / "backtest.csv").start} == {
        np.datetime64(f"{year}-02-05")
    }


def test_a_declustered_catalogue_can_be_read_again(folder):
    run("decluster", folder, "--network", 0.5)
    again = mstpp.read_events(folder / "declustered.csv")
    np.testing.assert_allclose(again.t, mstpp.load(folder / "fit.npz").events.t, rtol=0, atol=1e-8)


def test_a_date_as_an_argument(folder, year):
    early, _ = split(mstpp.load(folder / "fit.npz").events, f"{year}-01-21")
    assert early.duration == 20
