"""Install the package as users do, and run it away from the checkout.

The new environments borrow this one's copies of the dependencies, which would take minutes to download. The
optional ones are hidden, so that the commands must work with what a plain install brings.
"""

import json
import os
import shutil
import site
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
OPTIONAL = ("numpyro", "optax", "equinox", "geopandas", "arviz", "dask", "distributed", "pyarrow", "openpyxl", "pytest")


def run(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHONPATH", "GIT_"))}
    environment["XDG_CACHE_HOME"] = str(cwd)
    done = subprocess.run(list(map(str, command)), cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def pip(*arguments, cwd):
    run(sys.executable, "-m", "pip", *arguments, "--quiet", "--no-deps", cwd=cwd)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A copy of the working tree's package, with the files that its build reads."""
    folder = tmp_path_factory.mktemp("source")
    shutil.copytree(ROOT / "mstpp", folder / "mstpp", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    return folder


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    pip("wheel", source, cwd=folder)
    return next(folder.glob("mstpp-*.whl"))


@pytest.fixture
def git_url(source):
    if shutil.which("git") is None:
        pytest.skip("git is not installed")
    run("git", "init", cwd=source)
    run("git", "add", ".", cwd=source)
    settings = ("-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false")
    run("git", *settings, "commit", "--message", "Copy the package", cwd=source)
    return f"git+{source.as_uri()}"


def test_the_wheel_holds_every_file(wheel, source):
    files = {path.relative_to(source).as_posix() for path in (source / "mstpp").rglob("*") if path.is_file()}
    with zipfile.ZipFile(wheel) as archive:
        assert files | {"mstpp/py.typed"} <= set(archive.namelist())


@pytest.mark.parametrize("origin", ["wheel", "git_url"])
def test_simulate_then_fit(origin, request, tmp_path):
    home = tmp_path / "environment"
    venv.create(home, symlinks=os.name != "nt")
    scripts, packages = (Path(sysconfig.get_path(name, "venv", {"base": home})) for name in ("scripts", "purelib"))
    # A path in a .pth file brings its packages, but not its own .pth files, which point to the checkout.
    lines = [*site.getsitepackages(), f"import sys; sys.modules.update(dict.fromkeys({OPTIONAL}))"]
    (packages / "borrowed.pth").write_text("\n".join(lines))
    pip(
        "--python", home, "install", "--ignore-installed", "--no-compile", request.getfixturevalue(origin), cwd=tmp_path
    )
    assert run(scripts / "python", "-c", "import mstpp; print(mstpp.__file__)", cwd=tmp_path).startswith(str(packages))

    run(scripts / "mstpp", "simulate", "--out", "events.csv", "--events", 400, "--nodes", 3, cwd=tmp_path)
    run(scripts / "mstpp", "fit", "events.csv", "--out", "results", cwd=tmp_path)
    rows = len((tmp_path / "events.csv").read_text().splitlines()) - 1
    assert json.loads((tmp_path / "results/summary.json").read_text())["events_used"] == rows
    assert f"{rows:,} events" in (tmp_path / "results/report.html").read_text("utf-8")


@pytest.mark.parametrize("arguments", [["--help"], ["fit", "--help"], ["cox", "--help"]], ids=" ".join)
def test_help_needs_no_heavy_library(arguments, tmp_path):
    program = "import sys; sys.modules.update(jax=None, pandas=None, scipy=None); from mstpp.cli import main; main()"
    assert "Usage" in run(sys.executable, "-c", program, *arguments, cwd=tmp_path)
