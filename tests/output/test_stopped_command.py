"""The real command, in a process of its own, stopped while it writes over earlier results."""

import signal
import subprocess
import sys

import pytest

from mstpp.cli import main

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")

# The report is made last, when every other file of the new results has been written.
PROGRAM = """
import resource, signal, sys
import mstpp.plots
from mstpp.cli import main

def stop(*arguments, **settings):
    {action}
    return "x" * 100_000

mstpp.plots.report_html = stop
main(sys.argv[1:])
"""


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if not path.name.startswith(".")}


def succeed(*arguments):
    with pytest.raises(SystemExit) as stopped:
        main(list(map(str, arguments)))
    assert stopped.value.code == 0


@pytest.fixture(scope="module")
def command(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stopped")
    succeed("simulate", "--out", folder / "events.csv", "--events", 200, "--nodes", 2)
    return ["fit", folder / "events.csv", "--model", "temporal", "--background", "uniform", "--out"]


@pytest.mark.parametrize(
    ("action", "status", "message"),
    [
        ("signal.raise_signal(signal.SIGKILL)", -getattr(signal, "SIGKILL", 0), ""),
        ("signal.raise_signal(signal.SIGINT)", 130, ""),
        ("resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))", 2, "Error: File too large"),
    ],
    ids=["kill", "ctrl-c", "no room"],
)
def test_earlier_results_survive(command, tmp_path, action, status, message):
    succeed(*command, tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    again = [*command, tmp_path, "--symmetric"]
    done = subprocess.run([sys.executable, "-c", PROGRAM.format(action=action), *again], capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    assert message in done.stderr and "Traceback" not in done.stderr
    assert contents(tmp_path) == before

    succeed(*again)
    after = contents(tmp_path)
    assert after.keys() == before.keys()
    assert after["edges.csv"] != before["edges.csv"] and after["notes.txt"] == b"mine"
    assert [path.name for path in tmp_path.glob(".*")] == [".mstpp-files.json"]
