"""What mstpp fit says first, and its control."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mstpp
from experiments import scenes
from tests.cli.test_fit import run, summary_of
from tests.scenes import one_way


def test_noise_is_said_to_show_nothing(tmp_path, capsys):
    rng = np.random.default_rng(0)
    table = {
        "node": rng.choice(list("abc"), 500),
        "time": rng.uniform(0, 99, 500),
        "x": rng.random(500),
        "y": rng.random(500),
    }
    pd.DataFrame(table).to_csv(tmp_path / "noise.csv", index=False)
    assert run(tmp_path / "noise.csv", "--out", tmp_path / "out") == 0
    said, page = capsys.readouterr().out, (tmp_path / "out/report.html").read_text()
    assert summary_of(tmp_path / "out")["p_triggering"] > 0.05
    for text in (said, page):
        assert "No sign of triggering" in text and "With the times shuffled: 0 links" in text
        assert not any(finding in text for finding in ("Mean lag", "Mean distance", "Communities", "The network<"))


def test_the_control_can_be_left_out_and_warns_when_it_finds_links(tmp_path, capsys, monkeypatch):
    one_way(100).to_frame().drop(columns="row").to_csv(tmp_path / "events.csv", index=False)
    assert run(tmp_path / "events.csv", "--out", tmp_path / "out", "--no-control") == 0
    assert "control" not in summary_of(tmp_path / "out")
    for step in ("shuffled", "_out_of_step"):
        monkeypatch.setattr(mstpp.checks.shuffled_control, step, lambda events, seed: events)
    assert run(tmp_path / "events.csv", "--out", tmp_path / "out") == 0
    summary = summary_of(tmp_path / "out")
    assert summary["control"]["significant_edges"] == summary["significant_edges"] == 4
    assert "The control failed" in capsys.readouterr().err


def test_without_places_the_control_keeps_the_hour_and_loses_the_triggering():
    events = one_way(4000, rate=0.1)
    fit = mstpp.Hawkes.temporal().fit(replace(events, dates=True))
    control = mstpp.checks.control(fit)
    assert fit.p_triggering < 1e-6 < 0.05 < control.p_triggering
    assert len(control.events) == 2000
    np.testing.assert_allclose(np.sort(control.events.t % 7), np.sort(events.t[-2000:] % 7), atol=1e-8)


def test_marks_reach_the_summary_and_the_report(tmp_path, capsys):
    scenes.aftershocks(0, 1000).to_frame().drop(columns=["row", "node"]).to_csv(tmp_path / "events.csv", index=False)
    assert run(tmp_path / "events.csv", "--mark", "mark", "--out", tmp_path / "out") == 0
    summary = summary_of(tmp_path / "out")
    assert 1 < summary["marks"]["slope"] < 2
    assert summary["by_scale"][-1]["triggered"] == pytest.approx(summary["branching_ratio"])
    assert "What the mark does" in (tmp_path / "out/report.html").read_text()
    assert run(tmp_path / "events.csv", "--mark", "mark", "--model", "temporal", "--out", tmp_path / "out") == 2
    assert "does not support marks" in capsys.readouterr().err
