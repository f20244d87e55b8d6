"""A results folder whose files change all at once, and in which other people's files are never touched.

A hidden list in each folder records what mstpp wrote there. No system call renames several files,
so for the moment of the change every result is a link through one pointer, and moving that pointer
is the change. A kill at any step leaves all the earlier results or all the new ones.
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

from mstpp._core.atomic import flush_to_disk
from mstpp.errors import InputError

_LIST = ".mstpp-files.json"
_WORK = ".mstpp-writing"
_SAMPLED_BYTES = 4_000_000


def check_folder(folder: str | os.PathLike[str], names: Iterable[str | Path] = ()) -> None:
    """Refuse a folder that cannot be written, or in which one of `names` is a file that mstpp did not write."""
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
        entries = dict(json.loads((folder / _LIST).read_bytes()))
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
        for root in (work / "old", folder):
            (root / name).parent.mkdir(parents=True, exist_ok=True)
    try:
        os.link(work / "names", work / "probe")
        for name in names:
            if (folder / name).exists():
                os.link(folder / name, work / "old" / name)
        os.symlink("old", work / "current", target_is_directory=True)
    except (OSError, NotImplementedError) as error:
        if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
            raise
        # This file system has no links. The marker has the next run finish the renames if a kill cuts them short.
        (work / "rename").touch()
        return
    for name in names:
        os.symlink(_link_target(name), work / "link")
        os.replace(work / "link", folder / name)
    os.symlink("new", work / "link", target_is_directory=True)
    os.replace(work / "link", work / "current")


def _link_target(name: Path) -> Path:
    return Path(*[".."] * (len(name.parts) - 1), _WORK, "current", name)


def _settle(folder: Path) -> None:
    """Turn the links that a change left, finished or not, back into plain files, and remove the work folder."""
    work = folder / _WORK
    if not work.is_dir() or work.is_symlink():
        return
    renaming = (work / "rename").exists()
    if renaming or (work / "current").is_symlink():
        new, stale = (set(map(Path, part)) for part in json.loads((work / "names").read_bytes()))
        names = [name for name in new | stale if not name.is_absolute() and ".." not in name.parts]
        unwanted = stale & _written(folder) if renaming else set()
        # The lists go last, so that they still vouch for the earlier files if this is cut short.
        for name in sorted(names, key=lambda name: (name.name == _LIST, -len(name.parts))):
            path, source = folder / name, work / ("new" if renaming else "current") / name
            linked = path.is_symlink() and path.readlink() == _link_target(name)
            if (renaming or linked) and source.exists():
                os.replace(source, path)
            elif linked or name in unwanted:
                path.unlink()
        for inner in sorted({parent for name in names for parent in name.parents[:-1]}, reverse=True):
            with suppress(OSError):
                (folder / inner).rmdir()
        (work / ("rename" if renaming else "current")).unlink()
    shutil.rmtree(work)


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
