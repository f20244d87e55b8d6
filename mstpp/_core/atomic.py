"""Write one file so that it appears whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mstpp.errors import InputError


@contextmanager
def whole_file(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a temporary path with the same suffix, which replaces `path` if the block ends without an error."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if path.exists() and not path.is_file():
        # A pipe or a device cannot be replaced, only written to.
        yield path
        return
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".mstpp-{os.getpid()}-{path.name}")
    try:
        yield temporary
        flush_to_disk(temporary)
        with naming_a_lock(path):
            temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def naming_a_lock(path: Path) -> Iterator[None]:
    """Explain a refusal to change `path`. Windows refuses while another program has the file open."""
    try:
        yield
    except PermissionError as error:
        raise InputError(
            f"{path} cannot be replaced, probably because it is open in another program, such as Excel. "
            "Nothing was changed: close it, and run the command again."
        ) from error


def flush_to_disk(path: Path) -> None:
    """Wait until a file is on the disk, which is when some file systems first report that they are full."""
    with path.open("rb+") as file:
        os.fsync(file.fileno())
