"""The saved fit: NumPy arrays and one JSON header in a zip file, with a format version and no pickle."""

import json
import math
import zipfile
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from mstpp._core.arrays import Array
from mstpp._core.atomic import whole_file
from mstpp._core.records import Record, decode, encode
from mstpp._core.version import __version__
from mstpp.errors import InputError

Checked = TypeVar("Checked")

FORMAT = 2

_HEADER = "mstpp"
_MOST_GROWTH = 100


def write_archive(fit: Record, path: str | PathLike[str]) -> None:
    """Write `fit`, whole or not at all."""
    arrays: dict[str, Any] = {}
    body = encode(fit, arrays)
    header = json.dumps({"format": FORMAT, "version": __version__, "fit": body}, allow_nan=False)
    arrays[_HEADER] = np.frombuffer(header.encode(), np.uint8)
    # Probabilities barely compress, and trying would take longer than the fit.
    with whole_file(path) as temporary, temporary.open("wb") as file:
        np.savez(file, **arrays)


def read_archive(path: Path, check: Callable[[object, int], Checked]) -> Checked:
    """Return what `check` makes of the saved record and its format. Any error of `check` counts as damage."""
    if not path.is_file():
        raise InputError(f"There is no saved fit at {path}. Give the folder or the fit.npz that mstpp fit wrote.")
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            raise InputError(f"{path} is not a saved fit. Give the fit.npz that mstpp fit or Fit.save wrote.")
        try:
            with zipfile.ZipFile(file) as archive:
                return _read(_Arrays(archive, path), path, check)
        except (InputError, MemoryError):
            raise
        except Exception as error:
            # Damage can surface as almost any error of zipfile, zlib, NumPy, JSON or a class's own checks.
            raise InputError(f"{path} is cut short or damaged ({error}). Copy it again, or repeat the fit.") from error


class _Arrays:
    """The arrays of an archive, each checked against the file's size before memory is set aside for it."""

    def __init__(self, archive: zipfile.ZipFile, path: Path) -> None:
        self._archive = archive
        unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > max(_MOST_GROWTH * path.stat().st_size, 10_000_000):
            raise InputError(f"{path} would unpack to {unpacked:,} bytes, far more than a saved fit of its size can.")

    def __contains__(self, key: str) -> bool:
        return f"{key}.npy" in self._archive.namelist()

    def __getitem__(self, key: str) -> Array:
        with self._archive.open(f"{key}.npy") as member:
            first = np.lib.format.read_magic(member) == (1, 0)
            shape, _, dtype = (np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0)(
                member
            )
            if dtype.kind not in "biuf":
                raise ValueError(f"{key} does not hold numbers")
            if math.prod(shape) * dtype.itemsize > self._archive.getinfo(f"{key}.npy").file_size:
                raise ValueError(f"{key} is shorter than it claims")
            member.seek(0)
            return np.lib.format.read_array(member, allow_pickle=False)


def _read(arrays: _Arrays, path: Path, check: Callable[[object, int], Checked]) -> Checked:
    if _HEADER not in arrays:
        raise InputError(
            f"{path} is an archive, but not a saved fit. Give the fit.npz that mstpp fit or Fit.save wrote."
        )
    header = json.loads(arrays[_HEADER].tobytes())
    if header["format"] > FORMAT:
        raise InputError(
            f"{path} has format {header['format']}, from the newer mstpp {header.get('version')}, and this version "
            f"reads up to format {FORMAT}. Upgrade mstpp."
        )
    return check(decode(header["fit"], arrays), header["format"])
