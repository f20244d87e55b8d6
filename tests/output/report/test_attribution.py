"""mstpp fit --attribute, from a file with unsolved rows to the report."""

import json

import numpy as np
import pandas as pd
import pytest

from mstpp.cli import main
from mstpp.fitting.attributed import CAUTION
from tests.scenes import feuds, hiding

QUICK = ("--model", "parametric", "--background", "uniform", "--max-lag", 8, "--max-distance", 0.1)


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, arguments)))
    return stop.value.code


@pytest.fixture
def table(tmp_path):
    """Shuffled rows, of which the unsolved ones are blank or labelled "?"."""
    truth = feuds()
    table = hiding(truth, 0.4).to_frame().drop(columns="row").assign(truly=truth.labels[truth.node])
    table = table.sample(frac=1, random_state=0).reset_index(drop=True)
    table["node"] = table["node"].mask((table["node"] == "?") & (table.index % 2 == 0))
    table.drop(columns="truly").to_csv(tmp_path / "events.csv", index=False)
    return table


def test_unsolved_rows_are_named_and_always_called_a_guess(table, tmp_path, capsys, show):
    out, unsolved = tmp_path / "out", table["node"].fillna("?") == "?"
    assert run("fit", tmp_path / "events.csv", "--attribute", "--unknown", "?", "--out", out, *QUICK) == 0
    printed = capsys.readouterr().out
    assert CAUTION in printed and "missing at random" in printed
    assert f"{table['node'].isna().sum()} blank rows and {(table['node'] == '?').sum()} labelled '?'" in printed

    listed = pd.read_csv(out / "attribution.csv")
    top = listed.groupby("row").first()
    assert list(listed) == ["row", "node", "probability"] and top.index.equals(table.index[unsolved])
    assert np.mean(top["node"] == table["truly"][unsolved]) > 0.45
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["events_used"], summary["nodes"]) == (len(table), 4)
    assert summary["attribution"]["unknown_events"] == unsolved.sum()

    page = show((out / "report.html").read_text("utf-8"))
    section = page.locator("#attribution").inner_text()
    assert CAUTION in section and f"{summary['attribution']['check']['right']:.0%} were named rightly" in section
    rows, nodes = (page.locator(f"#chain-table tbody td:nth-child({k})").all_inner_texts() for k in (2, 3))
    guesses = {int(row): text[2] for row, text in zip(rows, nodes, strict=True) if "a guess" in text}
    assert guesses and guesses == {int(row): top["node"][int(row)] for row in rows if unsolved[int(row)]}
    assert page.locator("#chain-map .guessed").count() == len(guesses)

    for command in (["decluster", out, "--events", tmp_path / "events.csv"], ["patterns", out, "--samples", 0]):
        assert run(*command) == 0
        assert CAUTION in capsys.readouterr().out
    assert pd.read_csv(out / "declustered.csv")["guessed_node"].notna().equals(unsolved)


def test_without_the_flag_the_count_of_blank_rows_names_it(table, tmp_path, capsys):
    assert run("fit", tmp_path / "events.csv", "--out", tmp_path / "out", *QUICK) == 0
    assert f"{table['node'].isna().sum()} left out: missing node (mstpp fit --attribute" in capsys.readouterr().out
    assert not (tmp_path / "out" / "attribution.csv").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--unknown", "?"], "Add --attribute"),
        (["--attribute", "--by", "x"], "cannot be used with --by"),
        (["--attribute", "--node", "none"], "nothing to attribute"),
    ],
)
def test_flags_that_do_not_go_together_are_refused(flags, message, table, tmp_path, capsys):
    assert run("fit", tmp_path / "events.csv", "--out", tmp_path / "out", *flags) == 2
    assert message in capsys.readouterr().err
