"""What a release offered is still offered: names, arguments, flags, saved classes, and the columns of output files."""

import json
from dataclasses import dataclass
from pathlib import Path

import pytest

import mstpp
from mstpp._core.records import Record
from mstpp.kernels import Exponential
from tests.released import surface

RELEASES = {path.stem: json.loads(path.read_text()) for path in sorted(Path(__file__).parent.glob("*.json"))}
# These were only ever in checkpoints, which one version writes and reads.
NEVER_IN_A_FIT = {"Shape", "Support", "Start", "State", "_Held"}

pytestmark = pytest.mark.parametrize("release", RELEASES.values(), ids=RELEASES)


def lost(before, now):
    """Each name that is gone, or that has lost one of its items."""
    return [name for name, items in before.items() if name not in now or not set(items) <= set(now[name])]


def accepts(now, before):
    """Say whether every call that suited the arguments `before` suits those of `now`."""
    by_position = [[name for name, positional, _ in arguments if positional] for arguments in (before, now)]
    required = [{name for name, _, needed in arguments if needed} for arguments in (before, now)]
    return (
        {name for name, *_ in before} <= {name for name, *_ in now}
        and by_position[1][: len(by_position[0])] == by_position[0]
        and required[1] <= required[0]
    )


def test_names_and_arguments(release):
    now = surface.api()
    assert [name for name in release["api"] if name not in now] == []
    assert [name for name, before in release["api"].items() if before and not accepts(now[name], before)] == []


def test_flags_and_their_choices(release):
    assert lost(release["flags"], surface.flags()) == []


def test_saved_classes_and_their_fields(release):
    in_fits = {name: fields for name, fields in release["saved"].items() if name not in NEVER_IN_A_FIT}
    assert lost(in_fits, surface.saved_classes()) == []


def test_output_files_and_their_columns(release, tmp_path):
    assert lost(release["outputs"], surface.outputs(tmp_path)) == []


def test_no_class_of_the_package_can_take_a_saved_name(release):
    mstpp.load(surface.SAVED / "format-1" / "parametric.npz")
    for name in set(release["saved"]) - NEVER_IN_A_FIT:
        with pytest.raises(TypeError, match=f"already has a saved class called {name}"):
            type(name, (Record,), {"__module__": "mstpp.elsewhere"})

    # A user's class has a name of its own, however it is called.
    dataclass(frozen=True)(type("Exponential", (Exponential,), {"__module__": __name__}))
    assert type(mstpp.load(surface.SAVED / "format-1" / "parametric.npz").time) is Exponential
