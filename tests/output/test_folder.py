"""Whatever stops a run, the folder holds all the earlier results or all the new ones, and everyone else's files."""

import errno
import itertools
import os
import shutil
import signal
import threading
from pathlib import Path

import pytest

from mstpp import InputError
from mstpp.output import check_folder, results_folder, whole_file

OLD = {"edges.csv": "old edges", "motifs.csv": "old motifs", "groups/a/edges.csv": "old a"}
NEW = {"edges.csv": "new edges", "report.html": "new report", "groups/b/edges.csv": "new b"}
FOREIGN = {"notes.txt": "mine", "groups/a/map.png": "mine too", "drafts/edges.csv": "and mine"}
STEPS = ("mkdir", "link", "symlink", "replace", "unlink", "rmdir", "fsync")


def put(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def run(folder, files, **settings):
    with results_folder(folder, **settings) as staging:
        put(staging, files)


def seen(folder):
    paths = {path.relative_to(folder).as_posix(): path for path in folder.rglob("*") if path.is_file()}
    return {name: path.read_text() for name, path in paths.items() if ".mstpp" not in name}


def assert_tidy(folder, files):
    assert seen(folder) == files
    assert not [path for path in folder.rglob("*") if path.is_symlink() or path.name == ".mstpp-writing"]


def before_each_step(patch, action):
    """Call `action` before every system call that changes a folder, except those that it makes itself."""
    busy = []

    def watched(call):
        def step(*arguments, **settings):
            if not busy:
                busy.append(True)
                try:
                    action(call.__name__)
                finally:
                    busy.clear()
            return call(*arguments, **settings)

        return step

    for name in STEPS:
        patch.setattr(os, name, watched(getattr(os, name)))


@pytest.fixture
def folder(tmp_path):
    run(tmp_path / "out", OLD)
    put(tmp_path / "out", FOREIGN)
    return tmp_path / "out"


def test_a_run_replaces_only_earlier_results(folder):
    run(folder, NEW)
    assert_tidy(folder, NEW | FOREIGN)


def test_adding_keeps_earlier_results_until_the_next_run(folder):
    run(folder, {"forecast.csv": "soon"}, add=True)
    assert_tidy(folder, OLD | FOREIGN | {"forecast.csv": "soon"})
    run(folder, NEW)
    assert_tidy(folder, NEW | FOREIGN)


@pytest.mark.parametrize("links", [True, False])
def test_a_kill_at_any_step(folder, tmp_path, monkeypatch, links):
    """A kill leaves the folder as it stands, so a copy taken before each step is what a kill there would leave."""
    copies = []

    def copy(step):
        copies.append(shutil.copytree(folder, tmp_path / f"killed-{len(copies)}", symlinks=True))
        if step == "link" and not links:
            raise OSError(errno.EPERM, "This file system has no links")

    with monkeypatch.context() as patch:
        before_each_step(patch, copy)
        run(folder, NEW)
    assert_tidy(folder, NEW | FOREIGN)
    assert (seen(copies[0]), seen(copies[-1])) == (OLD | FOREIGN, NEW | FOREIGN)
    for killed in copies:
        if not links:
            # Without links, files may be missing until the next run puts them back, but two runs' never mix.
            assert any(seen(killed).items() <= (files | FOREIGN).items() for files in (OLD, NEW))
            check_folder(killed, [*OLD, *NEW])
            run(killed, {}, add=True)
        assert seen(killed) in (OLD | FOREIGN, NEW | FOREIGN)
        check_folder(killed, [*OLD, *NEW])
        run(killed, OLD)
        assert_tidy(killed, OLD | FOREIGN)


@pytest.mark.parametrize("trouble", ["ctrl-c", "full disk"])
def test_trouble_at_any_step(folder, monkeypatch, trouble):
    outcomes = set()
    for moment in itertools.count():
        steps = []

        def strike(step, steps=steps, moment=moment):
            steps.append(step)
            if trouble == "ctrl-c" and len(steps) == moment + 1:
                signal.raise_signal(signal.SIGINT)
            # A full disk stays full, but files can still be renamed and removed.
            if trouble == "full disk" and len(steps) > moment and step in ("mkdir", "link", "symlink", "fsync"):
                raise OSError(errno.ENOSPC, "No space left on device")

        with monkeypatch.context() as patch:
            before_each_step(patch, strike)
            try:
                run(folder, NEW)
                failed = False
            except (KeyboardInterrupt, OSError):
                failed = True
        if len(steps) <= moment:
            break
        changed = seen(folder) != OLD | FOREIGN
        assert_tidy(folder, (NEW if changed else OLD) | FOREIGN)
        assert failed if trouble == "ctrl-c" else failed != changed
        outcomes.add(changed)
        run(folder, OLD)
    assert outcomes == {False, True}


def under_windows(patch, links, locked=None):
    """Windows needs a privilege to make links, never replaces one to a folder, and leaves an open file alone."""
    replace, unlink = os.replace, os.unlink

    def refuse(*paths):
        if locked is not None and str(locked) in map(str, paths):
            raise PermissionError(errno.EACCES, "The file is being used by another process")

    def replacing(source, target):
        refuse(source, target)
        if links != "replaceable" and os.path.isdir(target):
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    def no_links(*_, **__):
        raise OSError(errno.EINVAL, "A required privilege is not held")

    patch.setattr(os, "replace", replacing)
    patch.setattr(os, "unlink", lambda path, **settings: refuse(path) or unlink(path, **settings))
    if links == "none":
        patch.setattr(os, "symlink", no_links)


@pytest.mark.parametrize("links", ["none", "fixed"])
def test_a_run_under_the_rules_of_windows(folder, monkeypatch, links):
    under_windows(monkeypatch, links)
    run(folder, NEW)
    assert_tidy(folder, NEW | FOREIGN)


@pytest.mark.parametrize("links", ["none", "fixed", "replaceable"])
@pytest.mark.parametrize("name", OLD)
def test_a_file_that_is_open_elsewhere_is_named_and_nothing_changes(folder, monkeypatch, links, name):
    with monkeypatch.context() as patch:
        under_windows(patch, links, folder / name)
        with pytest.raises(InputError, match=f"{name} cannot be replaced.*open in another program"):
            run(folder, NEW)
    assert_tidy(folder, OLD | FOREIGN)
    run(folder, NEW)
    assert_tidy(folder, NEW | FOREIGN)


def test_a_lock_is_found_before_the_work(folder, monkeypatch):
    opened = Path.open

    def shared_for_reading(path, mode="r", **settings):
        if path.name == "edges.csv" and "+" in mode:
            raise PermissionError(errno.EACCES, "The file is being used by another process")
        return opened(path, mode, **settings)

    monkeypatch.setattr(Path, "open", shared_for_reading)
    with pytest.raises(InputError, match=r"edges\.csv cannot be replaced"):
        check_folder(folder, NEW)


def test_one_file_that_is_open_elsewhere(tmp_path, monkeypatch):
    put(tmp_path, {"events.csv": "old"})
    under_windows(monkeypatch, "none", tmp_path / "events.csv")
    with pytest.raises(InputError, match=r"events\.csv cannot be"), whole_file(tmp_path / "events.csv") as draft:
        draft.write_text("new")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"events.csv": "old"}


@pytest.mark.parametrize("name", ["report.html", "edges.csv"], ids=["foreign", "edited"])
def test_a_file_in_the_way_is_never_overwritten(folder, name):
    put(folder, {name: "my work"})
    with pytest.raises(InputError, match=f"{name} would be overwritten"):
        run(folder, NEW)
    assert_tidy(folder, OLD | FOREIGN | {name: "my work"})


def test_a_link_in_the_way_is_never_overwritten(folder):
    (folder / "report.html").symlink_to("on-a-disk-that-is-unplugged")
    with pytest.raises(InputError, match="would be overwritten"):
        run(folder, NEW)


def test_an_edited_result_is_not_cleared_away(folder):
    put(folder, {"motifs.csv": "with my comments"})
    run(folder, NEW)
    assert_tidy(folder, NEW | FOREIGN | {"motifs.csv": "with my comments"})


def test_a_copied_folder_can_be_written_again(folder, tmp_path):
    run(shutil.copytree(folder, tmp_path / "copy"), NEW)
    assert_tidy(tmp_path / "copy", NEW | FOREIGN)
    assert_tidy(folder, OLD | FOREIGN)


def test_a_failed_first_run_leaves_nothing(tmp_path):
    with pytest.raises(ZeroDivisionError), results_folder(tmp_path / "out") as staging:
        put(staging, NEW)
        raise ZeroDivisionError
    assert not list(tmp_path.iterdir())


def test_a_file_is_not_a_folder(folder):
    with pytest.raises(InputError, match="is a file"):
        check_folder(folder / "notes.txt" / "results")


def test_two_runs_take_turns(folder):
    second = threading.Thread(target=run, args=(folder, OLD))
    with results_folder(folder) as staging:
        second.start()
        second.join(0.2)
        put(staging, NEW)
    second.join()
    assert_tidy(folder, OLD | FOREIGN)


def test_one_file_is_whole_or_unchanged(tmp_path):
    put(tmp_path, {"fit.npz": "old"})
    with pytest.raises(KeyboardInterrupt), whole_file(tmp_path / "fit.npz") as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"fit.npz": "old"}
