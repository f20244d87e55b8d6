"""A results folder whose files change all at once, and in which other people's files are never touched.

A hidden list in each folder records what mstpp wrote there. No system call renames several files,
so for the moment of the change every result is a link through one pointer, and moving that pointer
is the change. A kill at any step leaves all the earlier results or all the new ones.

Without such links, as on Windows, the earlier results are all moved aside before any new one is moved
in. A failure moves them back at once, and after a kill the next run does.
"""

import errno
import hashlib
import json
import os
import shutil
import signal
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mstpp._core.atomic import flush_to_disk, naming_a_lock
from mstpp.errors import InputError

_LIST = ".mstpp-files.json"
_WORK = ".mstpp-writing"
_SAMPLED_BYTES = 4_000_000


def check_folder(folder: str | os.PathLike[str], names: Iterable[str | Path] = ()) -> None:
    """Refuse a folder that cannot be written, or in which one of `names` is locked or not mstpp's own."""
    folder = Path(folder)
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, so results cannot go in {folder}. Choose another folder with --out.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"There is no permission to write in {nearest}. Choose another folder with --out.")
    ours = _written(folder)
    for name in map(Path, names):
        path = folder / name
        taken = path.exists() or (path.is_symlink() and path.readlink() != _link_target(name))
        if taken and name not in ours and name.name != _LIST:
            raise InputError(
                f"{path} would be overwritten, and mstpp did not write it or it was changed since. "
                "Move it, or choose another folder with --out."
            )
        if path.is_file() and os.access(path, os.W_OK):
            # A lock is better found before a long fit than after it.
            with naming_a_lock(path):
                path.open("rb+").close()


@contextmanager
def results_folder(folder: str | os.PathLike[str], *, add: bool = False) -> Iterator[Path]:
    """Give an empty folder to write in. If the block ends without an error, its files move to `folder` together.

    Earlier results of mstpp there are removed in the same step, unless `add` is true.
    """
    folder = Path(folder)
    check_folder(folder)
    existed = folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    staging = folder / _WORK / "new"
    with _locked(folder):
        _settle(folder)
        try:
            staging.mkdir(parents=True)
            yield staging
            check_folder(folder, _files(staging))
            _write_lists(staging, _read_list(folder) if add else {})
            new = _files(staging)
            for name in new:
                flush_to_disk(staging / name)
            with _uninterrupted():
                _switch(folder, new, set() if add else _written(folder) - set(new))
        finally:
            with _uninterrupted():
                _settle(folder)
                if not existed:
                    with suppress(OSError):
                        folder.rmdir()


def _files(folder: Path) -> list[Path]:
    return sorted(path.relative_to(folder) for path in folder.rglob("*") if path.is_file())


def _fingerprint(path: Path) -> str:
    """Return the size and a hash of both ends, which tell a replaced or edited file without reading gigabytes."""
    size = path.stat().st_size
    with path.open("rb") as file:
        digest = hashlib.sha256(file.read(_SAMPLED_BYTES))
        file.seek(max(file.tell(), size - _SAMPLED_BYTES))
        digest.update(file.read())
    return f"{size}:{digest.hexdigest()[:32]}"


def _read_list(folder: Path) -> dict[str, str]:
    try:
        path = folder / _LIST if (folder / _LIST).exists() else folder / _WORK / "aside" / _LIST
        entries = dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}
    # A list may have come with a folder from elsewhere, so it can name only what is directly inside.
    inside = {path.name for path in folder.iterdir()}
    return {name: mark for name, mark in entries.items() if name in inside}


def _write_lists(staging: Path, earlier: dict[str, str]) -> None:
    entries = dict(earlier)
    for path in sorted(staging.iterdir()):
        entries[path.name] = "folder" if path.is_dir() else _fingerprint(path)
        if path.is_dir():
            _write_lists(path, {})
    (staging / _LIST).write_text(json.dumps(entries, indent=1), encoding="utf-8")


def _written(folder: Path) -> set[Path]:
    """Return the files under `folder` that are as mstpp wrote them."""
    names = {Path(_LIST)} if (folder / _LIST).is_file() else set()
    for name, mark in _read_list(folder).items():
        path = folder / name
        if mark == "folder" and path.is_dir() and not path.is_symlink():
            names.update(name / inner for inner in _written(path))
        elif path.is_file() and _fingerprint(path) == mark:
            names.add(Path(name))
    return names


def _switch(folder: Path, new: list[Path], stale: set[Path]) -> None:
    work, names = folder / _WORK, [*new, *sorted(stale)]
    (work / "names").write_text(json.dumps([list(map(str, new)), list(map(str, stale))]), encoding="utf-8")
    for name in names:
        for root in (work / "old", work / "aside", folder):
            (root / name).parent.mkdir(parents=True, exist_ok=True)
    if _prepare_links(folder, names):
        _switch_by_links(folder, names)
    else:
        _switch_by_moves(folder, new, names)


def _prepare_links(folder: Path, names: list[Path]) -> bool:
    """Point the pointer at hard links to the earlier results, and return whether this system allows all that."""
    work = folder / _WORK
    try:
        # Windows may let a link to a folder be made, but never replaced.
        for probe in ("probe", "next probe"):
            os.symlink("old", work / probe, target_is_directory=True)
        os.replace(work / "next probe", work / "probe")
        os.link(work / "names", work / "hard probe")
        for name in names:
            if (folder / name).exists():
                os.link(folder / name, work / "old" / name)
        os.symlink("old", work / "current", target_is_directory=True)
    except (OSError, NotImplementedError) as error:
        if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
            raise
        return False
    return True


def _switch_by_links(folder: Path, names: list[Path]) -> None:
    work = folder / _WORK
    for name in names:
        os.symlink(_link_target(name), work / "link")
        with naming_a_lock(folder / name):
            os.replace(work / "link", folder / name)
    os.symlink("new", work / "link", target_is_directory=True)
    os.replace(work / "link", work / "current")


def _switch_by_moves(folder: Path, new: list[Path], names: list[Path]) -> None:
    """While the marker "moving" exists, `_settle` undoes these moves."""
    work = folder / _WORK
    (work / "moving").touch()
    for name in _lists_last(names):
        if (folder / name).exists():
            with naming_a_lock(folder / name):
                os.replace(folder / name, work / "aside" / name)
    for name in reversed(_lists_last(new)):
        with naming_a_lock(folder / name):
            os.replace(work / "new" / name, folder / name)
    (work / "moving").unlink()


def _lists_last(names: Iterable[Path]) -> list[Path]:
    """Order names so that each list leaves after the files that it vouches for."""
    return sorted(names, key=lambda name: (name.name == _LIST, -len(name.parts), name))


def _link_target(name: Path) -> Path:
    return Path(*[".."] * (len(name.parts) - 1), _WORK, "current", name)


def _settle(folder: Path) -> None:
    """Leave plain files, all earlier or all new, after a change that may be unfinished. Remove the work folder."""
    work = folder / _WORK
    if not work.is_dir() or work.is_symlink():
        return
    new, stale = _changing(work)
    if (work / "moving").exists():
        _undo_moves(folder, new, new | stale)
        (work / "moving").unlink()
    elif (work / "current").is_symlink():
        _replace_links(folder, new | stale)
        (work / "current").unlink()
    for inner in sorted({parent for name in new | stale for parent in name.parents[:-1]}, reverse=True):
        with suppress(OSError):
            (folder / inner).rmdir()
    shutil.rmtree(work)


def _changing(work: Path) -> tuple[set[Path], set[Path]]:
    """Return the new and the stale names of a change, or none if it never began. All lie inside the folder."""
    try:
        parts = [set(map(Path, part)) for part in json.loads((work / "names").read_bytes())]
    except (FileNotFoundError, ValueError):
        return set(), set()
    new, stale = ({name for name in part if not name.is_absolute() and ".." not in name.parts} for part in parts)
    return new, stale


def _replace_links(folder: Path, names: set[Path]) -> None:
    for name in _lists_last(names):
        path, source = folder / name, folder / _WORK / "current" / name
        if path.is_symlink() and path.readlink() == _link_target(name):
            if source.exists():
                os.replace(source, path)
            else:
                path.unlink()


def _undo_moves(folder: Path, new: set[Path], names: set[Path]) -> None:
    work = folder / _WORK
    for name in _lists_last(new):
        if (folder / name).exists() and not (work / "new" / name).exists():
            os.replace(folder / name, work / "new" / name)
    for name in reversed(_lists_last(names)):
        if (work / "aside" / name).exists() and not (folder / name).exists():
            os.replace(work / "aside" / name, folder / name)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Make a second run that writes to the same folder wait."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):
            fcntl.flock(handle, fcntl.LOCK_EX)
        yield
    finally:
        os.close(handle)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C and a polite kill until the block ends."""
    held: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    handlers = {number: signal.signal(number, lambda number, _: held.append(number)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler or signal.SIG_DFL)
        if held:
            signal.raise_signal(held[0])
