"""The manual's examples run, its links lead somewhere, and it names every flag and public name."""

import re
import shlex
import shutil
from importlib import import_module
from pathlib import Path

import pytest
import typer

import mstpp
from mstpp import cli

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "datasets" / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize("page", ["README.md", "docs/models.md", "docs/scaling.md"])
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "datasets", tmp_path / "datasets")
    monkeypatch.chdir(tmp_path)
    variables = {"__name__": __name__}
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.M | re.S):
        if language == "python":
            exec(compile(code, page, "exec"), variables)
        for line in re.findall(r"^mstpp (.*)", code, re.M) if language == "sh" else []:
            with pytest.raises(SystemExit) as stop:
                cli.main(shlex.split(line))
            assert stop.value.code == 0, line
    assert variables["fit"].converged
    assert variables["fit"].mean_lag == pytest.approx(2, rel=0.2)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings], path


def test_every_flag_is_documented():
    text = " ".join(page.read_text("utf-8") for page in PAGES)
    commands = typer.main.get_command(cli._app()).commands.values()
    options = [[*option.opts, *option.secondary_opts] for command in commands for option in command.params]
    named = set(re.findall(r"--[\w-]+", text))
    assert [flags for flags in options if flags[0].startswith("--") and not named.intersection(flags)] == []


def test_the_api_page_lists_exactly_the_public_names():
    top, packages = (ROOT / "docs" / "api.md").read_text("utf-8").split("## Its packages")
    assert {name for cell in re.findall(r"^\| (`.*?) \|", top, re.M) for name in re.findall(r"\w+", cell)} == set(
        mstpp.__all__
    )
    rows = re.findall(r"^\| \[?`(mstpp\.\w+)`.*? \| (.*)", packages, re.M)
    assert {name for name, _ in rows} == {f"mstpp.{name}" for name in mstpp._PACKAGES}
    for name, cell in rows:
        assert set(re.findall(r"`(\w+)`", cell)) == set(import_module(name).__all__)


def test_the_citation_has_the_version():
    assert re.findall(r"^version: (.*)", (ROOT / "CITATION.cff").read_text("utf-8"), re.M) == [mstpp.__version__]
