import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest

import mstpp
from mstpp.cli import main
from tests.analysis.ties.towns import town


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, arguments)))
    return stop.value.code


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """A folder with results and some known ties, for people named 000, 001 and so on."""
    root = tmp_path_factory.mktemp("town")
    t, xy, node, friends = town(40)
    names = np.array([f"{k:03}" for k in range(40)])
    pd.DataFrame({"user": names[node], "t": t, "x": xy[:, 0], "y": xy[:, 1]}).to_csv(root / "events.csv", index=False)
    pd.DataFrame(names[friends[::2]], columns=["source", "target"]).to_csv(root / "known.csv", index=False)
    assert run("fit", root / "events.csv", "--node", "user", "--model", "parametric", "--out", root / "out") == 0
    return root, set(map(tuple, names[friends]))


@pytest.fixture
def out(fitted, tmp_path):
    return shutil.copytree(fitted[0] / "out", tmp_path / "out")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if not path.name.startswith(".")}


def without_ties(page):
    return re.sub(rb'(?s)<section id="ties">.*?</section>', b"", page)


def test_known_ties_change_only_what_is_about_ties(fitted, out, capsys):
    before, known = contents(out), fitted[0] / "known.csv"
    assert run("ties", out, "--known", known) == 0
    printed, after = capsys.readouterr().out, contents(out)
    assert {name for name in after if after[name] != before[name]} == {"ties.csv", "report.html", "summary.json"}
    assert without_ties(after["report.html"]) == without_ties(before["report.html"])
    summary = json.loads(after["summary.json"])
    found = summary.pop("ties")
    assert summary == json.loads(before["summary.json"])
    for text in (printed, after["report.html"].decode()):
        assert f"Cross-validated AUC: {found['auc']:.3f}" in text and "assumed to be a random 25%" in text

    table = pd.read_csv(out / "ties.csv", dtype={"a": str, "b": str})
    assert table.known.sum() == found["known_ties"] == len(pd.read_csv(known))
    best = table[~table.known].head(10)
    assert len(set(zip(best.a, best.b, strict=True)) & fitted[1]) >= 8
    assert f"{best.a.iloc[0]} - {best.b.iloc[0]}" in printed

    assert run("ties", out, "--known", known, "--known-share", 0.5) == 0
    assert "given as a random 50%" in capsys.readouterr().out
    assert run("ties", out) == 0
    assert contents(out)["ties.csv"] == before["ties.csv"]
    assert contents(out)["report.html"].count(b'<section id="ties">') == 1


def test_a_folder_with_only_a_saved_fit(fitted, tmp_path):
    mstpp.load(fitted[0] / "out").save(tmp_path / "fit.npz")
    assert run("ties", tmp_path, "--known", fitted[0] / "known.csv") == 0
    assert set(contents(tmp_path)) == {"fit.npz", "ties.csv"}


@pytest.mark.filterwarnings("always::mstpp.DataWarning")
def test_unknown_names_and_duplicates_are_warned_of(fitted, out, tmp_path, capsys):
    lines = (fitted[0] / "known.csv").read_text().splitlines()
    (tmp_path / "known.csv").write_text("\n".join([*lines, lines[1], "001,zed"]))
    assert run("ties", out, "--known", tmp_path / "known.csv") == 0
    warned = capsys.readouterr().err
    assert "1 duplicate tie" in warned and "such as 'zed'" in warned


@pytest.mark.parametrize(
    ("text", "message"), [("001,002\n", "Too few known ties"), ("1,2\n2,3\n", "like '000'"), (None, "cannot be read")]
)
def test_bad_known_ties_change_nothing(out, tmp_path, capsys, text, message):
    before = contents(out)
    if text is not None:
        (tmp_path / "known.csv").write_text(text)
    assert run("ties", out, "--known", tmp_path / "known.csv") == 2
    assert message in capsys.readouterr().err
    assert contents(out) == before


def test_one_node_is_refused(tmp_path, capsys):
    events = mstpp.Events.from_arrays(np.random.default_rng(0).uniform(0, 100, 200))
    mstpp.Hawkes.temporal().fit(events).save(tmp_path / "fit.npz")
    assert run("ties", tmp_path) == 2
    assert "one node" in capsys.readouterr().err
